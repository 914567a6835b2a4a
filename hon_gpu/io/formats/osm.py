"""OpenStreetMap's ways as links and turns."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count, groupby, pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples
from hon_gpu.core.road_graph import with_synonyms
from hon_gpu.errors import InputError
from hon_gpu.io.formats import osm_tags
from hon_gpu.io.formats.osm_extract import Extract, Restriction, Side, Way, read_extract
from hon_gpu.io.networks.network_records import NetworkRecords, nodes_frame
from hon_gpu.io.text.source import Source
from hon_gpu.matching.plane import ground_distances
from hon_gpu.support.log import log


@dataclass(eq=False, slots=True)
class _Stretch:
    """A part of a way that meets no other way between its ends, in one direction."""

    way: Way
    start: int
    """The place in the way of its first node, in the way's own direction."""
    backward: bool
    nodes: list[int]
    length: float
    side: Side
    link: int = -1

    def reverses(self, other: "_Stretch") -> bool:
        return self.way is other.way and self.start == other.start and self.backward != other.backward


def read_osm_network(source: Source, link_modes: Collection[str] | None) -> NetworkRecords:
    """The roads that one of the modes may use, by default cars."""
    wanted = with_synonyms(link_modes or ["car"])
    modes = [mode for mode in osm_tags.MODES if mode in wanted or "all" in wanted]
    if unknown := wanted - with_synonyms([*osm_tags.MODES, "all"]):
        raise InputError(f"link_modes for OpenStreetMap are 'car', 'bike' and 'walk', not {examples(sorted(unknown))}")
    extract = read_extract(source, tuple(modes))
    stretches = _stretches(extract, len(modes))
    if not stretches:
        raise InputError(
            f"{source.name} has no road for {' or '.join(modes)} (link_modes=) whose nodes are in the file; check that "
            "it is a whole extract with roads"
        )
    runs = _banned_runs(source.name, extract.restrictions, stretches) + _past_barriers(extract.barriers, stretches)
    chains = _chains(stretches, {stretch.nodes[-1] for _, run, _ in runs for stretch in run[:-1]})
    corners = {node: f"{lon:.7f} {lat:.7f}" for node, (lon, lat) in extract.places.items()}
    links = pd.DataFrame([_link(chain, corners) for chain in chains]).astype({"lanes": np.float64})
    ends = np.unique(links[["source", "target"]]).tolist()
    turns, banned = _turns(links, runs, modes)
    nodes = nodes_frame(ends, [extract.places[node] for node in ends])
    return NetworkRecords(links, nodes, "EPSG:4326", turns=turns, banned=banned, units={"length": "m", "time": "s"})


def _stretches(extract: Extract, num_modes: int) -> list[_Stretch]:
    """Split the ways at the nodes that they share, at barriers, and where they leave the extract."""
    ways = [way for number in sorted(extract.ways) for way in extract.ways[number]]
    uses = Counter([*extract.barriers, *(node for way in ways for node in way.nodes)])
    parts = []
    for way in ways:
        for inside, run in groupby(enumerate(way.nodes), lambda entry: entry[1] in extract.places):
            places = [place for place, _ in run]
            if inside and len(places) > 1:
                stops = [places[0], *(place for place in places[1:-1] if uses[way.nodes[place]] > 1), places[-1]]
                parts += [(way, way.first + start, way.nodes[start : stop + 1]) for start, stop in pairwise(stops)]
    if not parts:
        return []
    _part_at_barriers(extract, [nodes for *_, nodes in parts], num_modes)
    points = np.array([extract.places[node] for *_, nodes in parts for node in nodes])
    along = np.append(0, ground_distances(points[:-1], points[1:]))
    firsts = np.cumsum([0, *(len(nodes) for *_, nodes in parts[:-1])])
    along[firsts] = 0
    return [
        _Stretch(way, start, backward, nodes[::-1] if backward else nodes, length, way.sides[backward])
        for (way, start, nodes), length in zip(parts, np.add.reduceat(along, firsts).tolist(), strict=True)
        for backward in (False, True)
        if way.sides[backward].modes
    ]


def _part_at_barriers(extract: Extract, parts: list[list[int]], num_modes: int) -> None:
    """A barrier that stops every mode becomes two dead ends. One on a junction is left out: it bars an unknown arm."""
    arms = defaultdict(list)
    for nodes, end in product(parts, (0, -1)):
        if nodes[end] in extract.barriers:
            arms[nodes[end]].append((nodes, end))
    extract.barriers = {node: extract.barriers[node] for node, some in arms.items() if len(some) == 2}
    for node in [node for node, stopped in extract.barriers.items() if len(stopped) == num_modes]:
        nodes, end = arms[node][1]
        nodes[end] = next(twin for twin in count(-abs(node), -1) if twin not in extract.places)
        extract.places[nodes[end]] = extract.places[node]


def _chains(stretches: list[_Stretch], kept: set[int]) -> list[list[_Stretch]]:
    """Join stretches into links, across each node at which one road merely goes on and that is not `kept`."""
    entering, leaving = defaultdict(list), defaultdict(list)
    for stretch in stretches:
        leaving[stretch.nodes[0]].append(stretch)
        entering[stretch.nodes[-1]].append(stretch)
    following: dict[_Stretch, _Stretch] = {}
    for node, arrivals in entering.items():
        departures = leaving[node]
        if node in kept or len(arrivals) != len(departures) or len(arrivals) > 2:
            continue
        onward = {one: other for one, other in product(arrivals, departures) if not one.reverses(other)}
        roads = {(stretch.way.id, stretch.start) for stretch in arrivals + departures}
        if any(stretch.nodes[0] == node for stretch in arrivals):
            continue
        alike = all(one.side.modes == other.side.modes for one, other in onward.items())
        if len(roads) == 2 and len(onward) == len(arrivals) and alike:
            following |= onward
    chains: list[list[_Stretch]] = []
    followers = set(following.values())
    for first in sorted(stretches, key=followers.__contains__):
        if first.link >= 0:
            continue
        if first in followers:
            # A ring that meets no other road gets a node here, for both directions.
            for arrival in entering[first.nodes[0]]:
                following.pop(arrival, None)
            for departure in leaving[first.nodes[0]]:
                chains.append(_follow(departure, following, len(chains)))
        else:
            chains.append(_follow(first, following, len(chains)))
    return chains


def _follow(first: _Stretch, following: dict[_Stretch, _Stretch], link: int) -> list[_Stretch]:
    chain = [first]
    while chain[-1] in following:
        chain.append(following[chain[-1]])
    for stretch in chain:
        stretch.link = link
    return chain


def _link(chain: list[_Stretch], corners: dict[int, str]) -> dict[str, Any]:
    first = longest = chain[0]
    nodes, length, time, speed, lanes, name, ref = first.nodes[:1], 0.0, 0.0, first.side.speed, None, None, None
    for stretch in chain:
        way, side = stretch.way, stretch.side
        nodes += stretch.nodes[1:]
        length, time = length + stretch.length, time + stretch.length / side.speed
        speed = length / time if time and side.speed != speed else speed
        lanes = min(lanes, side.lanes) if lanes and side.lanes else lanes or side.lanes
        name, ref, longest = name or way.name, ref or way.ref, stretch if stretch.length > longest.length else longest
    return {
        "id": f"{first.way.id}#{first.start}{'r' * first.backward}",
        "source": nodes[0],
        "target": nodes[-1],
        "length": length,
        "free_flow_time": time,
        "modes": ",".join(first.side.modes),
        "geometry": f"LINESTRING ({', '.join(map(corners.__getitem__, nodes))})",
        "speed": speed,
        "lanes": lanes,
        "name": longest.way.name or name or longest.way.ref or ref,
        "road_class": longest.way.road_class,
        "osm_way": ",".join(dict.fromkeys(str(stretch.way.id) for stretch in chain)),
    }


_Run = tuple[str, list[_Stretch], bool]
"""A mode, the stretches of a restriction from first to last, and whether they are the only way to go on."""


def _past_barriers(barriers: dict[int, list[str]], stretches: list[_Stretch]) -> list[_Run]:
    """Where some modes pass a barrier, the others are banned from going on."""
    leaving = defaultdict(list)
    for stretch in stretches:
        if stretch.nodes[0] in barriers:
            leaving[stretch.nodes[0]].append(stretch)
    steps = ([one, other] for one in stretches for other in leaving.get(one.nodes[-1], ()) if not one.reverses(other))
    return [(mode, step, False) for step in steps for mode in barriers[step[0].nodes[-1]]]


def _banned_runs(name: str, restrictions: list[Restriction], stretches: list[_Stretch]) -> list[_Run]:
    of_way = defaultdict(list)
    for stretch in stretches:
        of_way[stretch.way.id].append(stretch)
    runs, unclear = [], 0
    for restriction in restrictions:
        for from_way, to_way in product(restriction.from_ways, restriction.to_ways):
            found = _runs_of(restriction, of_way[from_way], to_way, of_way)
            for mode, kind in restriction.kinds.items():
                usable = [run for run in found if all(mode in stretch.side.modes for stretch in run)]
                if from_way == to_way and len(usable) > 1:
                    usable = [run for run in usable if run[0].reverses(run[-1]) == kind.endswith("u_turn")]
                elif len(usable) > 1:
                    usable, unclear = [], unclear + 1
                runs += [(mode, run, kind.startswith("only_")) for run in usable]
    if unclear:
        log.warning("%s: %d turn restrictions are left out, since their ways do not end at the turn", name, unclear)
    return runs


def _runs_of(
    restriction: Restriction, starts: list[_Stretch], to_way: int, of_way: dict[int, list[_Stretch]]
) -> list[list[_Stretch]]:
    """The runs that start on the `from` way, follow every `via` way without turning back, and enter the `to` way."""
    unused = [stretch for way in restriction.via_ways for stretch in of_way[way]]
    found = []
    for start in starts:
        if not restriction.via_ways and start.nodes[-1] not in restriction.via_nodes:
            continue
        run = [start]
        while True:
            if {stretch.way.id for stretch in run[1:]} == set(restriction.via_ways):
                exits = [[*run, stretch] for stretch in of_way[to_way] if stretch.nodes[0] == run[-1].nodes[-1]]
                if exits:
                    found += exits
                    break
            onward = (stretch for stretch in unused if stretch.nodes[0] == run[-1].nodes[-1] and stretch not in run)
            step = next((stretch for stretch in onward if not stretch.reverses(run[-1])), None)
            if step is None:
                break
            run.append(step)
    return found


def _turns(links: pd.DataFrame, runs: list[_Run], modes: list[str]) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The allowed turns, and the banned windows. An `only_` restriction bans every way of leaving its run."""
    ids, heads = links["id"].tolist(), links["target"].tolist()
    leaving = links.groupby("source").indices
    banned: dict[tuple[int, ...], set[str]] = defaultdict(set)
    prescribed: dict[tuple[str, tuple[int, ...]], set[int]] = defaultdict(set)
    for mode, run, only in runs:
        rows = tuple(stretch.link for stretch in run)
        if not only:
            banned[rows].add(mode)
        for size in range(1, len(rows)) if only else ():
            prescribed[mode, rows[:size]].add(rows[size])
    for (mode, start), allowed in prescribed.items():
        for row in set(leaving[heads[start[-1]]].tolist()) - allowed:
            banned[(*start, row)].add(mode)

    def joined(some: Collection[str]) -> str:
        return ",".join(mode for mode in modes if mode in some)

    turns = [
        (ids[before], ids[after], joined(set(modes) - banned.get((before, after), set())))
        for before in (range(len(ids)) if any(len(rows) == 2 for rows in banned) else ())
        for after in leaving.get(heads[before], ())
    ]
    windows = [(tuple(ids[row] for row in rows), joined(some)) for rows, some in banned.items() if len(rows) > 2]
    allowed_turns = pd.DataFrame([turn for turn in turns if turn[2]], columns=["from_link", "to_link", "modes"])
    return allowed_turns if turns else None, pd.DataFrame(windows, columns=["links", "modes"]) if windows else None
