"""When a traveller passed the junctions between GPS points."""

import numpy as np

from hon_gpu.support.arrays import Floats, Ints


def passing_times(owners: Ints, places: Floats, times: Floats, routes: Ints, junctions: Floats, first: bool) -> Floats:
    """Interpolate the time at each junction of `routes`, or give NaN outside the route's first and last point.

    `owners` are the points' routes, in order. `places` and `junctions` lie on one axis, along which the routes follow
    each other. Of several times at one place, the `first` counts, or else the last.
    """
    known = ~np.isnan(times)
    owners, places, times = owners[known], places[known], times[known]
    if not len(times):
        return np.full(len(junctions), np.nan)
    # Noise moves a standing car back and forth. The furthest place so far would push it across its stop line.
    places = (np.maximum.accumulate(places) + np.minimum.accumulate(places[::-1])[::-1]) / 2
    after = np.searchsorted(places, junctions, side="left" if first else "right")
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(places) - 1)
    width, seconds = places[high] - places[low], times[high] - times[low]
    between = (owners[low] == routes) & (owners[high] == routes) & (width > 0) & (seconds >= 0)
    share = (junctions - places[low]) / np.where(between, width, 1)
    return np.where(between, times[low] + share * seconds, np.nan)
