"""Coordinates in metres: of longitudes and latitudes, and of other systems."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import import_extra

EARTH_RADIUS = 6_371_009.0
DEGREES = "EPSG:4326"

_IN_DEGREES = re.compile(r"EPSG:4326|WGS ?84|(OGC:)?CRS84", re.IGNORECASE)


@dataclass(frozen=True)
class Plane:
    """The stereographic projection about a centre. Within 1,000 km of it, lengths are right to 0.7 %."""

    axes: Floats
    """The unit vectors east, north and up at the centre."""

    @classmethod
    def about(cls, degrees: Floats) -> "Plane":
        x, y, z = _unit_vectors(degrees).sum(axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls(_unit_vectors(np.array([[lon + 90, 0], [lon, lat + 90], [lon, lat]])))

    def project(self, degrees: Floats) -> Floats:
        local = _unit_vectors(degrees) @ self.axes.T
        return np.asarray(2 * EARTH_RADIUS * local[:, :2] / np.maximum(1 + local[:, 2:], 1e-3))


def ground_distances(starts: Floats, ends: Floats) -> Floats:
    """Along great circles, between rows of longitude and latitude."""
    chords = np.linalg.norm(_unit_vectors(starts) - _unit_vectors(ends), axis=1)
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1)))


def could_be_degrees(points: Floats) -> np.ndarray:
    return np.asarray((np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90))


def to_degrees(points: Floats, crs: Any, whose: str) -> Floats:
    """Longitudes and latitudes. Any other system needs pyproj."""
    name = f"EPSG:{crs}" if str(crs).isdecimal() else str(crs).strip()
    if _IN_DEGREES.fullmatch(name):
        return points
    pyproj = import_extra("pyproj", "geo", f"{whose} coordinate system {name!r:.80}")
    try:
        transformer = pyproj.Transformer.from_crs(name, DEGREES, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{whose} coordinate system {name!r:.80} is unknown; give a code such as 'EPSG:32633' as crs="
        ) from error
    degrees = np.column_stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy()))
    return np.where(np.isfinite(degrees), degrees, np.nan)


def _unit_vectors(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    across = np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])
