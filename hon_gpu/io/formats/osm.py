"""OpenStreetMap's ways as links.

Ways are split into parts where they meet. Part p is stretch 2p along its way and 2p + 1 against it, so `stretch ^ 1` is
the way back, which starts where the stretch ends.
"""

from collections.abc import Collection
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hon_gpu.core.ids import examples
from hon_gpu.core.road_graph import with_synonyms
from hon_gpu.errors import InputError
from hon_gpu.io.formats import osm_tags
from hon_gpu.io.formats.osm_extract import Extract, read_extract
from hon_gpu.io.formats.osm_turns import Stretch, allowed_turns, banned_runs, past_barriers
from hon_gpu.io.networks.network_records import NetworkRecords, nodes_frame
from hon_gpu.io.text.source import Source
from hon_gpu.io.trips.routes import to_lists
from hon_gpu.matching.plane import ground_distances
from hon_gpu.support.arrays import Floats, Ints, among, changes, ranges, stable_order, sum_by


class _Stretches(NamedTuple):
    start: Ints
    """The place of its first node among those of the extract's ways."""
    tail: Ints
    """That node's id."""
    way: Ints
    length: Floats
    sides: pd.DataFrame
    """Its `modes`, which may be none, and their `code`; its `speed` and `lanes`."""


def read_osm_network(source: Source, link_modes: Collection[str] | None) -> NetworkRecords:
    """The roads that one of the modes may use, by default cars."""
    wanted = with_synonyms(link_modes or ["car"])
    modes = [mode for mode in osm_tags.MODES if mode in wanted or "all" in wanted]
    if unknown := wanted - with_synonyms([*osm_tags.MODES, "all"]):
        raise InputError(f"link_modes for OpenStreetMap are 'car', 'bike' and 'walk', not {examples(sorted(unknown))}")
    extract = read_extract(source, tuple(modes))
    if not len((stretches := _stretches(extract)).tail):
        raise InputError(
            f"{source.name} has no road for {' or '.join(modes)} (link_modes=) whose nodes are in the file; check that "
            "it is a whole extract with roads"
        )
    barriers = _part_at_barriers(extract, stretches.tail, len(modes))
    restricted = _restricted(extract, stretches, barriers)
    runs = banned_runs(source.name, extract.restrictions, restricted) + past_barriers(barriers, restricted)
    chained, link = _chains(stretches, [stretch.head for _, run, _ in runs for stretch in run[:-1]])
    links, link_of = _links(extract, stretches, chained, link), np.full(len(stretches.tail), -1)
    link_of[chained] = link
    turns, banned = allowed_turns(links, link_of, runs, modes)
    ends = np.append(chained[changes(link)], chained[np.append(changes(link)[1:], True)] ^ 1)
    ids, first = np.unique(stretches.tail[ends], return_index=True)
    nodes = nodes_frame(ids.tolist(), extract.points[stretches.start[ends[first]]])
    return NetworkRecords(links, nodes, "EPSG:4326", turns=turns, banned=banned, units={"length": "m", "time": "s"})


def _stretches(extract: Extract) -> _Stretches:
    """Split the ways at the nodes that they share, at barriers, and where they leave the extract."""
    codes = pd.factorize(np.append(extract.nodes, np.fromiter(extract.barriers, np.int64)))[0]
    shared, inside = np.bincount(codes)[codes] > 1, ~np.isnan(extract.points[:, 0])
    steps = np.flatnonzero((np.diff(extract.way) == 0) & inside[:-1] & inside[1:])
    opens = (np.diff(steps, prepend=-2) > 1) | shared[steps]
    start = np.column_stack([steps[opens], steps[np.roll(opens, -1)] + 1]).ravel()
    length = sum_by(opens.cumsum() - 1, ground_distances(extract.points[steps], extract.points[steps + 1]), opens.sum())
    sides = pd.DataFrame([side for kind in extract.kinds for side in kind[1:]], columns=["modes", "speed", "lanes"])
    sides = sides.assign(code=pd.factorize(sides["modes"])[0], usable=sides["modes"].astype(bool)).astype(
        {"lanes": np.float64}
    )
    way = extract.way[start]
    sides = sides.iloc[2 * extract.ways["kind"].to_numpy()[way] + np.arange(len(way)) % 2]
    return _Stretches(start, extract.nodes[start], way, length.repeat(2), sides)


def _part_at_barriers(extract: Extract, tail: Ints, num_modes: int) -> dict[int, list[str]]:
    """A barrier that stops every mode becomes two dead ends. One on a junction is left out: it bars an unknown arm."""
    arms: dict[int, list[int]] = {}
    for stretch in np.flatnonzero(among(tail, np.fromiter(extract.barriers, np.int64))).tolist():
        arms.setdefault(int(tail[stretch]), []).append(stretch)
    barriers = {node: extract.barriers[node] for node, some in arms.items() if len(some) == 2}
    taken = set(extract.nodes[extract.nodes <= 0].tolist())
    for node in [node for node, stopped in barriers.items() if len(stopped) == num_modes]:
        tail[arms[node][1]] = twin = next(twin for twin in count(-abs(node), -1) if twin not in taken)
        taken.add(twin)
    return barriers


def _restricted(extract: Extract, stretches: _Stretches, barriers: Collection[int]) -> list[Stretch]:
    """Those that a restriction or a barrier may concern."""
    named = [way for one in extract.restrictions for way in (*one.from_ways, *one.via_ways, *one.to_ways)]
    way, tail = extract.ways["id"].to_numpy()[stretches.way], stretches.tail
    head, nodes = tail[np.arange(len(tail)) ^ 1], np.fromiter(barriers, np.int64)
    concerned = among(way, np.array(named, np.int64)) | among(tail, nodes) | among(head, nodes)
    rows = np.flatnonzero(concerned & stretches.sides["usable"].to_numpy())
    columns = rows, way[rows], tail[rows], head[rows], stretches.sides["modes"].to_numpy()[rows]
    return list(map(Stretch, *(column.tolist() for column in columns)))


def _chains(stretches: _Stretches, kept: list[int]) -> tuple[Ints, Ints]:
    """Join stretches across each node at which one road merely goes on, and that is not `kept`.

    Gives the usable stretches, link by link, and the link of each.
    """
    code, node = stretches.sides["code"].to_numpy(), pd.factorize(stretches.tail)[0]
    leaving = np.flatnonzero((np.bincount(node)[node] == 2) & ~among(stretches.tail, np.array(kept, np.int64)))
    one, other = leaving[stable_order(node[leaving])].reshape(-1, 2).T
    onward = (one ^ 1 != other) & (code[one ^ 1] == code[other]) & (code[other ^ 1] == code[one])
    before = np.arange(len(node))
    before[one[onward]], before[other[onward]] = other[onward] ^ 1, one[onward] ^ 1
    first, place, lowest = _starts(before)
    usable = np.flatnonzero(stretches.sides["usable"])
    if len(rings := usable[before[first[usable]] != first[usable]]):
        # A ring that meets no other road gets a node, the same for both directions.
        openers = rings[lowest[rings] == rings]
        openers = openers[np.unique(openers // 2, return_index=True)[1]]
        cut = np.flatnonzero(among(node, node[openers]))
        before[cut] = cut
        first, place, _ = _starts(before)
    chained = usable[np.lexsort((place[usable], first[usable]))]
    return chained, changes(first[chained]).cumsum() - 1


def _starts(before: Ints) -> tuple[Ints, Ints, Ints]:
    """Go back by ever longer leaps. Gives each stretch's first, the steps from there, and the lowest on the way."""
    lowest = np.arange(len(before))
    steps = (before != lowest).astype(np.int64)
    for _ in range(len(before).bit_length()):
        if not steps[before].any():
            break
        before, steps, lowest = before[before], steps + steps[before], np.minimum(lowest, lowest[before])
    return before, steps, lowest


def _links(extract: Extract, stretches: _Stretches, chained: Ints, link: Ints) -> pd.DataFrame:
    opens, sides, ways = changes(link), stretches.sides.iloc[chained], extract.ways.iloc[stretches.way[chained]]
    firsts, each, speeds = np.flatnonzero(opens), stretches.length[chained], sides["speed"].to_numpy()
    first, last = chained[firsts], chained[np.roll(opens, -1)]
    length, time = np.add.reduceat(each, firsts), np.add.reduceat(each / speeds, firsts)
    varies = (np.minimum.reduceat(speeds, firsts) < np.maximum.reduceat(speeds, firsts)) & (time > 0)
    longest = np.flatnonzero(each == np.maximum.reduceat(each, firsts)[link])
    longest, name = longest[changes(link[longest])], np.full(len(firsts), None)
    # The longest stretch names the link, or else the first that has a name, or else likewise a number.
    for names in (ways["ref"].to_numpy(), ways["name"].to_numpy()):
        for rows in (np.arange(len(link)), longest):
            named = rows[pd.notna(names[rows])]
            named = named[changes(link[named])]
            name[link[named]] = names[named]

    way_ids = pa.array(ways["id"].to_numpy()).cast(pa.string())
    new = ~pd.DataFrame({"link": link, "way": ways["id"].to_numpy()}).duplicated().to_numpy()
    place = (
        stretches.start[first & ~1]
        - np.searchsorted(extract.way, stretches.way[first])
        + ways["first"].to_numpy()[firsts]
    )
    columns = {
        "id": _joined(
            way_ids.take(firsts), "#", pa.array(place).cast(pa.string()), pc.if_else(first % 2 == 1, "r", "")
        ),
        "source": stretches.tail[first],
        "target": stretches.tail[last ^ 1],
        "length": length,
        "free_flow_time": time,
        "modes": list(map(",".join, sides["modes"].to_numpy()[firsts])),
        "geometry": _lines(extract.points, stretches.start[chained], stretches.start[chained ^ 1], link),
        "speed": np.divide(length, time, out=speeds[firsts], where=varies),
        "lanes": np.fmin.reduceat(sides["lanes"].to_numpy(), firsts),
        "name": name.tolist(),
        "road_class": pa.array([kind.road_class for kind in extract.kinds]).take(ways["kind"].to_numpy()[longest]),
        "osm_way": pc.binary_join(to_lists(way_ids.filter(new), np.bincount(link[new])), ","),
    }
    return pd.DataFrame({key: one.to_pandas() if isinstance(one, pa.Array) else one for key, one in columns.items()})


def _lines(points: Floats, start: Ints, end: Ints, link: Ints) -> pa.Array:
    """Each link's WKT, from stretches that run between these places, up or down."""
    stretch, step = ranges(1 - changes(link), np.abs(end - start) + 1)
    units = np.rint(np.nan_to_num(points) * 1e7).astype(np.int64).T
    x, y = (
        _joined(
            pc.if_else(axis < 0, "-", ""),
            pc.binary_replace_slice(pc.ascii_lpad(pa.array(np.abs(axis)).cast(pa.string()), 8, "0"), -7, -7, "."),
        )
        for axis in units
    )
    corners = _joined(x, " ", y).cast(pa.large_string()).take(start[stretch] + step * np.sign(end - start)[stretch])
    first, between, last = (pa.scalar(text, corners.type) for text in ("LINESTRING (", ", ", ")"))
    return _joined(first, pc.binary_join(to_lists(corners, np.bincount(link[stretch])), between), last)


def _joined(*parts: pa.Array | pa.Scalar | str) -> pa.Array:
    kind = next(part.type for part in parts if not isinstance(part, str))
    return pc.binary_join_element_wise(*parts, pa.scalar("", kind))
