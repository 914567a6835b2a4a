"""The lengths, times, capacities and modes in a table of links, under their standard names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.street_names import listed_names
from hon_gpu.core.units import METRES, SECONDS, split_unit
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.support.arrays import Floats
from hon_gpu.support.log import log

MEASURES = {
    "length": ("length", "length_m", "len", "distance", "dist", "link_length", "length_km"),
    "time": ("free_flow_time", "travel_time", "fftt", "vdf_fftt", "fft"),
    "speed": ("free_speed", "free_flow_speed", "speed_kph", "speed_kmh", "speed", "speed_limit", "maxspeed"),
    "modes": ("modes", "allowed_uses", "allowed_modes"),
    "capacity": ("capacity", "link_capacity", "capacity_vph", "cap"),
    "lanes": ("lanes", "permlanes", "num_lanes", "number_of_lanes", "n_lanes", "lane_count"),
    "name": ("name", "street_name", "road_name"),
    "road_class": ("road_class", "facility_type", "highway", "fclass", "link_type_name", "link_type", "road_type"),
    "b": ("b", "vdf_alpha", "bpr_alpha", "alpha"),
    "power": ("power", "vdf_beta", "bpr_beta", "beta"),
    "toll": ("toll", "vdf_toll"),
}
MODE_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bike"}
"""AequilibraE writes each mode as a letter, with nothing between them."""

_MODE_WORDS = {"all", "auto", "bike", "bus", "car", "hov", "none", "pt", "rail", "ride", "sov", "tram", "truck", "walk"}
_RANKS = [road + end for road in ("motorway", "trunk", "primary", "secondary", "tertiary") for end in ("", "_link")]
_RANKS += ["unclassified", "residential", "living_street", "service"]
_FROM_OPENSTREETMAP = re.compile(r"(?i)k[pm]h|maxspeed")
_AMOUNT = re.compile(r"([0-9]{1,6}(?:\.[0-9]+)?) ?(mph|km/h|kph)?")


@dataclass
class Measures:
    """Reads one direction of a table's links: columns such as `speed_ab` and `speed_ba` have a `side` each."""

    table: Rows
    named: Mapping[str, str]
    stated_units: Mapping[str, str]
    ends: tuple[str, str]
    side: str = "ab"
    units: dict[str, str] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    """The input's column for each standard one that says all that it does."""

    def read(self, *, per_lane: bool) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        if (length := self.find("length")) is not None:
            columns["length"], self.sources["length"] = self.table.amounts(length), length
            self._note_unit("length", self._unit("length", length))
        if (times := self._times(columns.get("length"))) is not None:
            columns["free_flow_time"] = times
        if (modes := self.find("modes")) is not None:
            columns["modes"], self.sources["modes"] = mode_lists(self.table, modes), modes
        for role in ("capacity", "lanes", "b", "power", "toll"):
            if (column := self.find(role)) is not None and not np.isnan(values := self._numbers(role, column)).all():
                columns[role] = values
        if per_lane and "capacity" in columns and "lanes" in columns and "capacity" not in self.named:
            columns["capacity_per_lane"] = columns["capacity"]
            columns["capacity"] = columns["capacity"] * np.fmax(columns["lanes"], 1)
        for role in ("name", "road_class"):
            if (column := self.find(role)) is not None:
                columns[role], self.sources[role] = self.table.labels(column), column
        if "road_class" in columns:
            classes = {text: _one_class(text) for text in columns["road_class"].unique()}
            columns["road_class"] = objects(map(classes.get, columns["road_class"]))
        return columns

    def find(self, role: str) -> str | None:
        """The user's column, or else the first of the usual ones that is not empty."""
        if role in self.named:
            return self.table.header.named(role, self.named[role])
        names = MEASURES[role]
        sided = [form for name in names for form in (f"{name}_{self.side}", f"{self.side}_{name}")]
        found = [self.table.header.find(name) for name in (*names, *sided)]
        if role in ("length", "time", "speed"):
            stems = {plain_name(name) for name in (*names, role)}
            split = {column: split_unit(role, column) for column in self.table.header.columns}
            found += [column for column, (stem, unit) in split.items() if unit and plain_name(stem) in stems]
        return next((name for name in found if name and name not in self.ends and not self.table.is_empty(name)), None)

    def _unit(self, measure: str, column: str) -> str | None:
        return split_unit(measure, column)[1] or self.stated_units.get(measure)

    def _note_unit(self, measure: str, unit: str | None) -> None:
        if unit is not None:
            self.units[measure] = unit

    def _times(self, lengths: Floats | None) -> Floats | None:
        time, speed = self.find("time"), self.find("speed")
        if time is None:
            if lengths is None or speed is None:
                return None
            times, unit = self._driving_times(lengths, speed)
            self._note_unit("time", unit)
            return times
        times, self.sources["free_flow_time"] = self.table.amounts(time), time
        self._note_unit("time", self._unit("time", time))
        if lengths is None or speed is None or not np.isnan(times).any():
            return times
        # Gaps are filled from the speeds if the other rows show the factor between the two, as 60 for minutes.
        driving = self._driving_times(lengths, speed)[0]
        both = (times > 0) & (driving > 0)
        ratios = times[both] / driving[both]
        if not both.any() or not np.allclose(ratios, np.median(ratios), rtol=0.02):
            return times
        return np.where(np.isnan(times), driving * np.median(ratios), times)

    def _driving_times(self, lengths: Floats, column: str) -> tuple[Floats, str | None]:
        """Length over speed, and the unit of that if it is known."""
        speeds, unit = self.table.numbers(column, strict=False), self._unit("speed", column)
        in_seconds = bool(_FROM_OPENSTREETMAP.search(column))
        for row, text in self._other_cells(column, speeds):
            if stated := _amounts_in(text):
                speeds[row] = np.mean([value * (1.609344 if mark == "mph" else 1) for value, mark in stated])
                if any(mark for _, mark in stated):
                    unit, in_seconds = "km/h", True
        unit = unit or ("km/h" if in_seconds else None)
        with np.errstate(over="ignore"):
            speeds, length_unit = np.where(speeds > 0, speeds, np.nan), self.units.get("length")
            if unit is None or (length_unit is None and not in_seconds):
                return lengths / speeds, None if unit else self.stated_units.get("time")
            far, per = unit.split("/")
            if far == length_unit and not in_seconds:
                return lengths / speeds, per
            times = lengths * METRES[length_unit or "m"] / (speeds / (SECONDS[per] / METRES[far]))
        if length_unit is None and (times > 0).any() and times[times > 0].max() < 1:
            log.warning(
                "%s: with lengths in metres, every link takes under a second; if they are in another unit, give "
                "units='length=km'",
                self.table.header.name,
            )
        return times, "s" if length_unit else None

    def _numbers(self, role: str, column: str) -> Floats:
        """Several values in a cell, as OSMnx leaves for a merged street, count as their mean."""
        values = self.table.numbers(column, strict=False)
        others = self._other_cells(column, values)
        for row, text in others:
            if stated := _amounts_in(text):
                values[row] = np.mean([value for value, _ in stated])
        if not others:
            self.sources[role] = column
        elif role == "capacity" and (unread := [(row, text) for row, text in others if np.isnan(values[row])]):
            row, text = unread[0]
            log.warning("%s: %r is %.40r, so the link's capacity is missing", self.table.where(row), column, text)
        return values

    def _other_cells(self, column: str, numbers: Floats) -> list[tuple[int, str]]:
        texts = self.table.texts(column) if np.isnan(numbers).any() else []
        return [(int(row), text) for row in np.flatnonzero(np.isnan(numbers)) if (text := texts[row])]


def _one_class(cell: Any) -> Any:
    """OSMnx lists the classes of a merged street in any order. The highest stands for them.

    >>> _one_class("['residential', 'primary_link']"), _one_class("footway;steps"), _one_class("Urban, 2 lanes")
    ('primary_link', 'footway', 'Urban, 2 lanes')
    """
    names = sorted(listed_names(cell)) if isinstance(cell, str | tuple | frozenset) else []
    return next((name for name in (*_RANKS, *names) if name in names), cell)


def _amounts_in(text: str) -> list[tuple[float, str | None]]:
    """The numbers of a cell such as `50|30` or `['30 mph', 'signals']`, each with its unit."""
    found = (_AMOUNT.fullmatch(part.strip(" '\"[]()")) for part in re.split(r"[,;|]", text[:200]))
    return [(float(amount[1]), amount[2]) for amount in found if amount]


def mode_lists(table: Rows, column: str) -> pd.Series:
    """Each row's modes, joined by commas."""
    cells = table.texts(column)
    lists = {text: re.findall(r"[^,;|\s'\"\[\]{}]+", text) for text in set(cells) if text}
    if _are_letters(lists, table.header.find("a_node") is not None):
        lists = {text: [MODE_LETTERS.get(letter, letter) for letter in text] for text in lists}
    joined = {text: ",".join(names) for text, names in lists.items()}
    return objects(joined.get(text or "") for text in cells)


def _are_letters(cells: Iterable[str], from_aequilibrae: bool) -> bool:
    cells = list(cells)
    if not all(text.isalpha() and len(set(text)) == len(text) and text.lower() not in _MODE_WORDS for text in cells):
        return False
    return set("".join(cells)) <= set(MODE_LETTERS) or (from_aequilibrae and any("c" in text for text in cells))
