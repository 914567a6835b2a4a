"""OpenStreetMap's restrictions and barriers as allowed turns and banned runs."""

from collections import defaultdict
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hon_gpu.io.formats.osm_extract import Restriction
from hon_gpu.support.arrays import Ints, ranges
from hon_gpu.support.log import log


class Stretch(NamedTuple):
    """A part of a way that meets no other way between its ends, in one direction."""

    number: int
    """Twice that of the part, plus 1 against the way."""
    way: int
    tail: int
    head: int
    modes: tuple[str, ...]

    def reverses(self, other: "Stretch") -> bool:
        return self.number ^ 1 == other.number


Run = tuple[str, list[Stretch], bool]
"""A mode, the stretches of a restriction from first to last, and whether they are the only way to go on."""


def past_barriers(barriers: dict[int, list[str]], stretches: list[Stretch]) -> list[Run]:
    """Where some modes pass a barrier, the others are banned from going on."""
    leaving = defaultdict(list)
    for stretch in stretches:
        if stretch.tail in barriers:
            leaving[stretch.tail].append(stretch)
    steps = ([one, other] for one in stretches for other in leaving.get(one.head, ()) if not one.reverses(other))
    return [(mode, step, False) for step in steps for mode in barriers[step[0].head]]


def banned_runs(name: str, restrictions: list[Restriction], stretches: list[Stretch]) -> list[Run]:
    of_way = defaultdict(list)
    for stretch in stretches:
        of_way[stretch.way].append(stretch)
    runs, unclear = [], 0
    for restriction in restrictions:
        for from_way, to_way in product(restriction.from_ways, restriction.to_ways):
            found = _runs_of(restriction, of_way[from_way], to_way, of_way)
            for mode, kind in restriction.kinds.items():
                usable = [run for run in found if all(mode in stretch.modes for stretch in run)]
                if from_way == to_way and len(usable) > 1:
                    usable = [run for run in usable if run[0].reverses(run[-1]) == kind.endswith("u_turn")]
                elif len(usable) > 1:
                    usable, unclear = [], unclear + 1
                runs += [(mode, run, kind.startswith("only_")) for run in usable]
    if unclear:
        log.warning("%s: %d turn restrictions are left out, since their ways do not end at the turn", name, unclear)
    return runs


def _runs_of(
    restriction: Restriction, starts: list[Stretch], to_way: int, of_way: dict[int, list[Stretch]]
) -> list[list[Stretch]]:
    """The runs that start on the `from` way, follow every `via` way without turning back, and enter the `to` way."""
    unused = [stretch for way in restriction.via_ways for stretch in of_way[way]]
    found = []
    for start in starts:
        if not restriction.via_ways and start.head not in restriction.via_nodes:
            continue
        run = [start]
        while True:
            if {stretch.way for stretch in run[1:]} == set(restriction.via_ways):
                exits = [[*run, stretch] for stretch in of_way[to_way] if stretch.tail == run[-1].head]
                if exits:
                    found += exits
                    break
            onward = (stretch for stretch in unused if stretch.tail == run[-1].head and stretch not in run)
            step = next((stretch for stretch in onward if not stretch.reverses(run[-1])), None)
            if step is None:
                break
            run.append(step)
    return found


def allowed_turns(
    links: pd.DataFrame, link_of: Ints, runs: list[Run], modes: list[str]
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The allowed turns, and the banned windows. An `only_` restriction bans every way of leaving its run."""
    ids, (tails, heads) = links["id"].to_numpy(), links[["source", "target"]].to_numpy().T
    by_tail = np.argsort(tails, kind="stable")
    first, stop = (np.searchsorted(tails[by_tail], heads, side) for side in ("left", "right"))
    banned: dict[tuple[int, ...], set[str]] = defaultdict(set)
    prescribed: dict[tuple[str, tuple[int, ...]], set[int]] = defaultdict(set)
    for mode, run, only in runs:
        rows = tuple(int(link_of[stretch.number]) for stretch in run)
        if not only:
            banned[rows].add(mode)
        for size in range(1, len(rows)) if only else ():
            prescribed[mode, rows[:size]].add(rows[size])
    for (mode, start), allowed in prescribed.items():
        for row in set(by_tail[first[start[-1]] : stop[start[-1]]].tolist()) - allowed:
            banned[(*start, row)].add(mode)

    def joined(some: Collection[str]) -> str:
        return ",".join(mode for mode in modes if mode in some)

    runs_of_links = [(tuple(ids[list(rows)]), joined(some)) for rows, some in banned.items() if len(rows) > 2]
    windows = pd.DataFrame(runs_of_links, columns=["links", "modes"]) if runs_of_links else None
    if not (turns := {rows: joined(set(modes) - some) for rows, some in banned.items() if len(rows) == 2}):
        return None, windows
    before, places = ranges(first, stop)
    after, allowed_modes = by_tail[places], np.full(len(before), joined(modes), dtype=object)
    allowed_modes[np.searchsorted(before * len(ids) + after, np.array(list(turns)) @ [len(ids), 1])] = [*turns.values()]
    table = pd.DataFrame({"from_link": ids[before], "to_link": ids[after], "modes": allowed_modes})
    return table[allowed_modes != ""], windows
