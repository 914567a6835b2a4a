"""Match GPS points to a network."""

from collections.abc import Sequence
from typing import Any, Literal

from hon_gpu.core.paths import Paths
from hon_gpu.errors import InputError
from hon_gpu.io.read_paths import read_paths


def match_gps(
    points: Any,
    network: Any,
    *,
    level: Literal["nodes", "links"] = "nodes",
    crs: Any = None,
    modes: str | Sequence[str] | None = None,
    gps_error: float | None = None,
    route_choice: Any = None,
    point_columns: str | Sequence[str] | None = None,
    max_gap: Any = None,
    interval: Any = None,
    **options: Any,
) -> Paths:
    """The likeliest route of each GPS track on the network, by a hidden Markov model.

    `points` is one or more files, a DataFrame or a GeoDataFrame: with a point in each row, a line in each row, or GPX.
    `network` is a Network with coordinates, or what `read_network` reads. Routes obey its directions, modes and turns.
    A trip is cut where no route is plausible. `.account` gives the share of points matched, their distance from the
    road, the links that no point lies on, and the trips cut or dropped, by reason.

    level: whether the trips list "nodes" or "links".
    crs: the points' coordinate system, unless they are longitudes and latitudes, or in that of the network.
    modes: the mode of travel, by default "car".
    gps_error: the noise in metres, as a standard deviation along each axis. By default it is estimated for each trip.
    route_choice: a `RouteChoice` on this network, whose likely routes then join sparse points.
    point_columns: the columns of longitude (or x) and latitude (or y), if their names are unusual.
    max_gap: cut a trip at a longer pause, in seconds or such as "30min". By default 15 minutes.
    interval: the seconds between points that have no times, as those of a line. They count from the row's departure.

    Other options are those of `read_paths`, such as `trip_column` and `time_column`.

    >>> import pandas as pd
    >>> from hon_gpu import Network
    >>> nodes = pd.DataFrame({"x": [0, 200, 200], "y": [0, 0, 200]}, index=["a", "b", "c"])
    >>> roads = Network(pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]}), nodes)
    >>> list(match_gps(pd.DataFrame({"x": [10, 120, 204], "y": [3, -4, 150]}), roads))
    [('a', 'b', 'c')]
    """
    if network is None:
        raise InputError("match_gps needs a network with coordinates, such as an OpenStreetMap extract")
    stated = {name: value for name, value in locals().items() if name not in ("points", "options")}
    return read_paths(points, **{"format": "points", **options, **stated})
