"""Times as people write them: seconds, `25:10:00`, and dates in local spellings."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hon_gpu.support.arrays import Floats
from hon_gpu.support.arrow import is_text, plain_type, text_bytes, trimmed
from hon_gpu.support.numbers import parse_numbers, plain_numbers, shown_decimal

DAY = 86_400.0

_CLOCK = (
    r"(?s)^(?P<before>.*?)[T\s,_]*(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?(?P<after>(?:[^\d:].*)?)$"
)
_HALF_DAY = re.compile(r"\s*([ap])\.? ?m\b\.?")
_OFFSET = re.compile(r"\s*(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?(?:\[.*\]|\s*\(.*\)| [a-z]{3,4})?(?=\s|$)")
# Offsets matter only where they change within a trip, so a name shared by two zones does no harm.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8, "ist": 5, "aest": 10, "aedt": 11, "uhr": 0, "h": 0}
# How the months start in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|maer|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_UNITS = {"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3}
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Times(NamedTuple):
    """Seconds. NaN stands for a cell that is empty, or is no time in that reading."""

    day_first: Floats
    month_first: Floats
    clock: Floats
    """The time of day as written, which may be past 24:00."""
    dated: NDArray[np.bool_]

    @property
    def zone(self) -> Floats:
        """What to add to either reading for the local time, or 0 where there is no time."""
        ahead = np.rint(self.clock - np.fmax(self.day_first, self.month_first))
        ahead -= DAY * np.floor((ahead + 10.5 * 3600) / DAY)
        return np.where(np.isnan(ahead), 0, ahead)

    @property
    def local(self) -> Floats:
        """The seconds whose remainder by a day is the time as written. A date is day first if it can be."""
        return np.where(np.isnan(self.day_first), self.month_first, self.day_first) + self.zone


def number_unit(values: Floats) -> tuple[str, float]:
    """The unit in which these numbers, if they count from 1970, are dates before the year 5000."""
    known = np.abs(values[np.isfinite(values)])
    size = float(np.median(known)) if len(known) else 0.0
    return next(((name, scale) for name, scale in _UNITS.items() if size >= 1e8 * scale), ("seconds", 1.0))


def numeric_times(cells: pa.Array) -> Floats | None:
    """As `as_numbers`, but with a decimal comma too."""
    numbers = as_numbers(cells)
    if numbers is None and is_text(cells.type) and shown_decimal(cells[:200]) == ",":
        return parse_numbers(cells, ",")
    return numbers


def counts_days(numbers: Floats, trip_ids: Callable[[], pa.Array], *, clock_too: bool = False) -> bool:
    """A spreadsheet's 45356.3333 could be seconds, but then a trip's visits would follow each other within one.

    `clock_too` also takes 0.3333 for a time of day.
    """
    if not (len(numbers) > 1 and np.isfinite(numbers).all()):
        return False
    dates, clock = ((numbers > 32_874) & (numbers < 55_000)).all(), ((numbers >= 0) & (numbers < 1.25)).all()
    if not (dates or (clock and clock_too)):
        return False
    trips = trip_ids().dictionary_encode().indices.to_numpy()
    order = np.lexsort((numbers, trips))
    steps = np.diff(numbers[order])[np.diff(trips[order]) == 0]
    if not len(steps) or np.median(steps) >= 0.5 or np.allclose(numbers, np.round(numbers, 1), rtol=0):
        return False
    # A sensor ticks evenly, and for longer than a few seconds.
    ticking = (np.abs(steps - np.median(steps)) < np.median(steps) / 5).mean() > 0.8
    return not (ticking and steps.sum() > 3 * (trips.max() + 1))


def parse_times(cells: pa.Array, per_second: float | None = None) -> Times:
    """Numbers are seconds, or counts of `per_second` to the second; by default their size decides."""
    cells = plain_type(cells)
    if pa.types.is_temporal(cells.type) and not pa.types.is_interval(cells.type):
        return _typed(cells)
    numbers = as_numbers(cells)
    if numbers is None and is_text(cells.type):
        return _written(trimmed(cells), per_second)
    return _counted(np.full(len(cells), np.nan) if numbers is None else numbers, per_second)


def as_numbers(cells: pa.Array) -> Floats | None:
    """The cells as numbers, if that is what they all are."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    return plain_numbers(cells) if is_text(cells.type) else None


def _counted(numbers: Floats, per_second: float | None) -> Times:
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    known = numbers[~np.isnan(numbers)]
    if len(known) and known.min() >= 1.97e13 and known.max() < 2.1e13:
        digits = pa.array(np.nan_to_num(numbers).astype(np.int64)).cast(pa.string())
        return _typed(pc.strptime(digits, "%Y%m%d%H%M%S", "s", error_is_null=True))
    seconds = numbers / (per_second or number_unit(numbers)[1])
    dated = seconds >= 1e8
    return Times(seconds, seconds, np.where(dated, seconds % DAY, seconds), dated)


def _typed(cells: pa.Array) -> Times:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    dated = pa.types.is_timestamp(cells.type)

    def seconds(values: pa.Array) -> Floats:
        counts = values.view(pa.int32() if values.type.bit_width == 32 else pa.int64())
        return np.asarray(counts.to_numpy(zero_copy_only=False) / _PER_SECOND[values.type.unit])

    instants = seconds(cells)
    local = seconds(pc.local_timestamp(cells)) if dated and cells.type.tz else instants
    return Times(
        instants, instants, local - DAY * np.floor(local / DAY) if dated else local, np.full(len(cells), dated)
    )


def _plain_clock(cells: pa.Array) -> Floats | None:
    """The seconds, if every cell is empty or like `25:10:00`, as in timetables."""
    known = cells.drop_null()
    if not len(known) or pc.min_max(pc.binary_length(known)).as_py() != {"min": 8, "max": 8}:
        return None
    digits = np.frombuffer(text_bytes(known), np.uint8).reshape(-1, 8) - np.frombuffer(b"00:00:00", np.uint8)
    if (digits > np.array([9, 9, 0, 5, 9, 0, 5, 9], np.uint8)).any():
        return None
    clock = np.full(len(cells), np.nan)
    clock[cells.is_valid().to_numpy(zero_copy_only=False)] = digits @ np.array([36e3, 3600, 0, 600, 60, 0, 10, 1])
    return clock


def _written(cells: pa.Array, per_second: float | None) -> Times:
    if (clock := _plain_clock(cells)) is not None:
        return Times(clock, clock, clock, np.zeros(len(cells), dtype=bool))
    try:
        # Arrow is slow to fail on many cells.
        cells[:10].cast(pa.timestamp("us"))
        return _typed(cells.cast(pa.timestamp("us")))
    except pa.ArrowInvalid:
        pass
    encoded = cells.fill_null("").dictionary_encode()
    text = encoded.dictionary
    parts = pc.extract_regex(text, _CLOCK)
    before, hours, minutes, seconds, after = parts.flatten()
    hours, minutes, seconds = (
        np.nan_to_num(parse_numbers(pc.replace_substring(part, ",", "."), ".")) for part in (hours, minutes, seconds)
    )
    timed = parts.is_valid().to_numpy(zero_copy_only=False)
    numbers = _counted(parse_numbers(text, shown_decimal(text) or "."), per_second)
    counted = ~np.isnan(numbers.clock)
    # Few cells differ in more than their clock time, so Python can read the rest.
    rests = pc.coalesce(pc.binary_join_element_wise(before, after, "\n"), pc.if_else(counted, "", text))
    rests = rests.dictionary_encode()
    read = np.array([_around_clock(rest) for rest in rests.dictionary.to_pylist()]).reshape(-1, 5)
    day_first, month_first, offset, half, dated = read[rests.indices.to_numpy()].T
    hours = np.where(half >= 0, hours % 12 + 12 * half, hours)
    clock = hours * 3600 + minutes * 60 + seconds
    clock[(~timed & (dated == 0)) | (np.isnan(day_first) & np.isnan(month_first))] = np.nan
    written = Times(day_first + clock - offset, month_first + clock - offset, clock, dated > 0)
    places = encoded.indices.to_numpy()
    return Times(*(np.where(counted, one, other)[places] for one, other in zip(numbers, written, strict=True)))


def _around_clock(text: str) -> tuple[float, float, float, int, bool]:
    """The date in both readings, the zone's offset, 0 for AM, 1 for PM or else -1, and whether there is a date."""
    if len(text) > 100:
        return np.nan, np.nan, 0.0, -1, False
    folded = "".join(char for char in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(char))
    before, _, after = folded.partition("\n")
    half, offset = -1, 0.0
    if found := _HALF_DAY.match(after):
        half, after = "ap".index(found[1]), after[found.end() :]
    for place, words in enumerate((("上午", "午前", "오전"), ("下午", "午後", "오후"))):
        half = place if any(word in text for word in words) else half
    if found := _OFFSET.match(after):
        offset, after = float(f"{found[1]}1") * (int(found[2]) * 3600 + int(found[3] or 0) * 60), after[found.end() :]
    elif (words_after := after.split()) and words_after[0] in _ZONES:
        offset, after = _ZONES[words_after[0]] * 3600.0, " ".join(words_after[1:])
    rest = f"{before} {after}".strip()
    if found := re.fullmatch(r"(?:(\d{1,5}) days?)?", rest):
        days = int(found[1] or 0) * DAY
        return days, days, offset, half, False
    return (*_date(rest), offset, half, True)


def _date(text: str) -> tuple[float, float]:
    numbers = re.findall(r"[0-9]+", text)
    words = re.findall(r"[a-z]{3,}", text)
    months = [month for word in words for month, starts in enumerate(_MONTHS, 1) if re.match(starts, word)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        numbers = [f"{_year(year):04}", str(months[-1]), day]
    if len(numbers) != 3:
        return np.nan, np.nan
    first, second, third = numbers
    if len(first) == 4:
        return (_midnight(int(first), int(second), int(third)),) * 2
    day_first = _midnight(_year(third), int(second), int(first))
    # No country writes the month first with dots.
    return day_first, day_first if "." in text else _midnight(_year(third), int(first), int(second))


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 70 else 1900)


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY
    except (ValueError, OverflowError):
        return np.nan
