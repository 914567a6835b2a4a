"""Stand-ins for the times and lengths of the few links that have none, or only a placeholder such as 99999."""

from dataclasses import replace

import numpy as np

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.routing.choice.features import KNOWN_SHARE
from hon_gpu.routing.choice.observed import window_name
from hon_gpu.support.arrays import Flags, Floats, Ints

Mends = dict[str, Floats]
"""By column, each link's stand-in, or NaN where it needs none."""

COLUMNS = ("free_flow_time", "length")

_LONG, _SLOW, _LONG_ALONE = 10, 20, 50
"""A placeholder is `_LONG` times what nine links in ten stay under, and `_SLOW` times what the link's other measure
suggests. So a ferry or a motorway is none. With no other measure to go by, it must be `_LONG_ALONE` times."""


def find_mends(roads: RoadGraph, usable: Flags, taken: Flags) -> tuple[Mends, list[str]]:
    """The stand-ins, and a note on each column that has some.

    A huge time on a link that no trip took may be meant to block it, so that stays.
    """
    mends, notes = {}, []
    for column, other in (COLUMNS, COLUMNS[::-1]):
        values, beside = (roads.links[name].to_numpy() for name in (column, other))
        known = usable & np.isfinite(values) & (values >= 0)
        if known.sum() < KNOWN_SHARE * usable.sum() or not (positive := known & (values > 0)).any():
            continue
        long, guess = np.quantile(values[positive], 0.9, method="lower"), np.median(values[positive])
        huge, measured = values > _LONG_ALONE * long, np.isfinite(beside) & (beside > 0)
        if (both := positive & measured).any():
            scaled = beside * np.median(values[both] / beside[both])
            # One placeholder in both columns does not vouch for itself.
            measured &= values != beside
            huge = np.where(measured, (values > _LONG * long) & (values > _SLOW * scaled), huge)
            guess = np.where(measured & (scaled <= _LONG_ALONE * long), scaled, guess)
        if column == "free_flow_time":
            if (blocked := known & huge & ~taken).any():
                notes.append(f"{_some(roads, blocked, column)}. No trip goes there, so it is taken to block the way.")
            huge &= taken
        if (wrong := usable & (huge | ~known)).any():
            mends[column] = np.where(wrong, guess, np.nan)
            first = mends[column][wrong][0]
            notes.append(f"{_some(roads, wrong, column)}. Routes go by a typical value instead, here {first:.3g}.")
    return mends, notes


def mended(roads: RoadGraph, mends: Mends, original: RoadGraph, source: Ints) -> RoadGraph:
    """`roads` with the stand-ins, where a link still has the value of its `source` link in the `original`."""
    columns = {}
    for column, values in mends.items():
        stand_in, old = (np.append(part, np.nan)[source] for part in (values, original.links[column].to_numpy()))
        new = roads.links[column].to_numpy()
        columns[column] = np.where(np.isfinite(stand_in) & ((new == old) | np.isnan(new)), stand_in, new)
    return replace(roads, links=roads.links.assign(**columns)) if columns else roads


def _some(roads: RoadGraph, links: Flags, column: str) -> str:
    rows = np.flatnonzero(links)
    named = ", ".join(f"{window_name(roads, (row,))} ({roads.links[column].iloc[row]:g})" for row in rows[:3])
    count = "One link has" if len(rows) == 1 else f"{len(rows):,} links have"
    return f"{count} no credible {column}: {named}{', ...' * (len(rows) > 3)}"
