"""The little that a map must know of shapes and coordinate systems. It works without the `geo` extra."""

import re

import numpy as np
import pandas as pd

from hon_gpu.core.wkt import shapes
from hon_gpu.support.arrays import Floats

_DEGREES = re.compile(r"^(EPSG:(4326|4258|4269)|WGS ?84|(OGC:)?CRS84)$|^GEOGC(R?S)\[|\+proj=(longlat|latlong)", re.I)


def is_geographic(crs: str | None) -> bool:
    """Whether the system is known to be longitude and latitude. The numbers themselves are never taken as a sign."""
    if not crs:
        return False
    if _DEGREES.search(crs.strip()):
        return True
    try:
        import pyproj
    except ImportError:
        return False
    try:
        return bool(pyproj.CRS.from_user_input(crs).is_geographic)
    except pyproj.exceptions.CRSError:
        return False


def link_bends(geometry: pd.Series, starts: Floats, ends: Floats) -> dict[int, Floats]:
    """The points of each WKT line that lie between its two nodes, in the direction of travel, by row."""
    points, sizes = shapes(geometry.tolist())
    if not len(rows := np.flatnonzero(sizes)):
        return {}
    sizes = sizes[rows]
    stops = sizes.cumsum()
    first, last, start, end = (
        xy @ [1, 1j] for xy in (points[stops - sizes], points[stops - 1], starts[rows], ends[rows])
    )
    backwards = abs(first - end) + abs(last - start) < abs(first - start) + abs(last - end)
    lows, highs = (
        stops - sizes + (first == np.where(backwards, end, start)),
        stops - (last == np.where(backwards, start, end)),
    )
    kept = (sizes > 1) & (lows < highs) & np.logical_and.reduceat(np.isfinite(points).all(axis=1), stops - sizes)
    spans = np.column_stack([rows, lows, highs, np.where(backwards, -1, 1)])[kept].tolist()
    return {row: points[low:high][::step] for row, low, high, step in spans}
