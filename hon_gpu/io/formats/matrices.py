"""Matrices of demand between zones: Visum's O and V formats, and OMX."""

import logging
import math
import re
from collections.abc import Iterator, Mapping
from itertools import chain, islice, starmap
from sys import intern
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples
from hon_gpu.errors import HonError, InputError, LimitError
from hon_gpu.io.networks.demand_table import demand_frame, matrix_demand, with_period
from hon_gpu.io.text.lines import read_text
from hon_gpu.io.text.source import Source
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import import_extra
from hon_gpu.support.log import log
from hon_gpu.support.numbers import checked_number
from hon_gpu.support.times import DAY

MAX_ZONES = 20_000
"""Along each side of an OMX matrix, whose file may be tiny however many cells it declares."""

_VISUM = re.compile(r"\s*\$([OV][MNR]*)\s*(;|$)", re.MULTILINE)
_ROWS_AT_ONCE = 256

_Line = tuple[str, list[str]]
"""Where a line is, and its cells."""


def is_visum(source: Source) -> bool:
    return source.kind == "text" and bool(_VISUM.match(source.head_text))


def read_visum(source: Source) -> pd.DataFrame:
    """After `$O` or `$V` come a mode (with M), a period and a factor, then the cells. `*` starts a comment.

    $O lists `origin destination trips`. $V lists the number of zones, their ids, and the whole matrix by rows.
    """
    text = read_text(source)
    if (form := _VISUM.match(text)) is None:
        raise InputError(f"{source.name} does not start with $O or $V, as Visum's matrices do")
    lines = _data_lines(source.name, text)
    head, factor, period = list(islice(lines, "M" in form[1], 2 + ("M" in form[1]))), 1.0, [math.nan]
    if [len(cells) for _, cells in head] == [2, 1]:
        head, factor, period = [], _amount(head[1][0], head[1][1][0]), list(map(_seconds, head[0][1]))
    demand = (_listed_cells if form[1][0] == "O" else _square_cells)(source.name, chain(head, lines))
    with np.errstate(over="ignore"):
        demand["trips"] *= factor
        if not math.isfinite(demand["trips"].sum()):
            raise InputError(f"{source.name}: its trips are too many to add up")
    return with_period(demand, period[0], period[-1] + DAY * (period[-1] < period[0]))


def _data_lines(name: str, text: str) -> Iterator[_Line]:
    started = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        # A later section, such as $NAMES, holds no trips.
        if line.startswith("$") and started:
            return
        if line and line[0] not in "*$":
            started = True
            yield f"{name}, line {number:,}", line.split()


def _seconds(text: str) -> float:
    """Visum writes half past seven as 7.30."""
    clock = re.fullmatch(r"(\d{1,4})(?:[.:]([0-5]\d)(?:[.:]\d\d)?|(\.\d*))?", text)
    return math.nan if clock is None else 3600 * float(clock[1] + (clock[3] or "")) + 60 * int(clock[2] or 0)


def _listed_cells(name: str, lines: Iterator[_Line]) -> pd.DataFrame:
    origins, destinations, trips = [], [], []
    for where, cells in lines:
        if len(cells) != 3:
            raise InputError(f"{where}: expected `origin destination trips`, not {' '.join(cells)!r:.40}")
        origins.append(intern(cells[0]))
        destinations.append(intern(cells[1]))
        trips.append(_amount(where, cells[2]))
    return demand_frame(origins, destinations, trips, "zones")


def _square_cells(name: str, lines: Iterator[_Line]) -> pd.DataFrame:
    cells = ((where, cell) for where, some in lines for cell in some)
    count = int(_amount(*next(cells, (name, ""))))
    zones = [zone for _, zone in islice(cells, min(count, MAX_ZONES))]
    trips = np.fromiter(starmap(_amount, cells), np.float64)
    if len(zones) != count or len(trips) != count**2:
        raise InputError(f"{name} does not have the {count:,} ids and rows that it states; is it cut off?")
    return matrix_demand(name, (zones, zones), [trips.reshape(count, count)], "zones")


def _amount(where: str, text: str) -> float:
    return checked_number(text, "an entry", where, 0)


def is_omx(source: Source) -> bool:
    return source.head.startswith(b"\x89HDF\r\n")


def read_omx(source: Source, named: Mapping[str, str]) -> pd.DataFrame:
    """An HDF5 file with matrices under /data, and the zones' ids under /lookup. `named` chooses among them."""
    h5py = import_extra("h5py", "omx", f"reading {source.name}")
    if source.compression:
        raise InputError(f"{source.name} is a compressed OMX file; unpack it")
    try:
        with h5py.File(source.path, "r") as file:
            matrices, lookups = (_datasets(h5py, file, *group) for group in (("data", 2), ("lookup", 1)))
            return _from_omx(source.name, matrices, lookups, named)
    except HonError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"cannot read {source.name} as OMX ({error!s:.200}); export it again") from error


def _datasets(h5py: Any, file: Any, group: str, dimensions: int) -> dict[str, Any]:
    """Those that lie in the file itself: HDF5 can also point into other files."""

    def members(parent: Any) -> dict[str, Any]:
        return {name: parent[name] for name in parent if isinstance(parent.get(name, getlink=True), h5py.HardLink)}

    found = members(file).get(group)
    return {
        name: data
        for name, data in (members(found) if isinstance(found, h5py.Group) else {}).items()
        if isinstance(data, h5py.Dataset) and data.ndim == dimensions and not (data.external or data.is_virtual)
    }


def _from_omx(name: str, matrices: dict[str, Any], lookups: dict[str, Any], named: Mapping[str, str]) -> pd.DataFrame:
    if not matrices:
        raise InputError(f"{name} has no matrix under /data, so it is no OMX file")
    matrix = _chosen(name, "matrices", matrices, named.get("trips"), "trips=NAME")
    if max(matrix.shape) > MAX_ZONES:
        raise LimitError(f"{name} has more zones than the limit of {MAX_ZONES:,}")
    ids = []
    for axis, size in enumerate(matrix.shape):
        wanted = named.get(("origin", "destination")[axis]) or named.get(("destination", "origin")[axis])
        fitting = {
            key: data for key, data in lookups.items() if len(data) == size and data.attrs.get("DIM", axis) == axis
        }
        # Lookups such as a zone's district repeat, and its area has decimals. They are no ids.
        values = {key: [_plain_id(value) for value in data[:].tolist()] for key, data in fitting.items()}
        whole = (key for key, zones in values.items() if len(set(zones)) == size and float not in map(type, zones))
        distinct = {key: values[key] for key in (*whole, wanted) if key in values}
        if distinct or wanted:
            ids.append(_chosen(name, "lookups", distinct, wanted, "origin=NAME,destination=NAME"))
        else:
            ids.append(list(range(1, size + 1)))
            log.log(logging.INFO if axis else logging.WARNING, "%s has no ids, so its zones count from 1", name)

    def block(start: int) -> Floats:
        trips = np.array(matrix[start : start + _ROWS_AT_ONCE], dtype=np.float64)
        trips[np.isnan(trips) | (trips == matrix.attrs.get("NA", np.nan))] = 0
        if (trips < 0).any() or np.isinf(trips).any():
            raise InputError(f"{name}: the matrix {matrix.name!r:.60} has cells that are negative or infinite")
        return trips

    return matrix_demand(name, ids, map(block, range(0, len(matrix), _ROWS_AT_ONCE)), "zones")


def _chosen(name: str, what: str, choices: dict[str, Any], wanted: str | None, cure: str) -> Any:
    if wanted is None and len(choices) == 1:
        return next(iter(choices.values()))
    if wanted not in choices:
        raise InputError(f"{name} has the {what} {examples(choices, 30) or '(none)'}; choose with columns='{cure}'")
    return choices[wanted]


def _plain_id(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return int(value) if isinstance(value, float) and value.is_integer() else value
