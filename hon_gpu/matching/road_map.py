"""A network as the matcher sees it: short straight pieces in metres, a grid to find them, and the cost of each move."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from hon_gpu.core.moves import Moves, allowed_moves
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.core.wkt import parse_lines
from hon_gpu.errors import InputError, LimitError
from hon_gpu.matching.plane import Plane, could_be_degrees, to_degrees
from hon_gpu.support.arrays import Flags, Floats, Ints, first_of_each, offsets, stable_order

CELL = 80.0
"""The side of the grid's cells in metres, and the greatest length of a piece."""
ROW = 40_507
"""Cell (i, j) is in bucket i + ROW j, modulo the number of buckets, so that empty land takes no memory."""
MAX_PIECES = 50_000_000

# Costs are negative log-probabilities.
RIGHT_ANGLE = 1.0
U_TURN = 8.0
METRES_PER_COST = 300.0
"""On a road of the usual speed. A road that takes twice as long costs twice as much."""

PIECE = np.dtype([(name, "f8") for name in ("x", "y", "east", "north", "length", "offset")] + [("link", "i8")])
"""Its start, its direction, and how far along its link it starts."""
LINK = np.dtype([(name, "f8") for name in ("x", "y", "length", "rate")] + [("first", "i8"), ("last", "i8")])
"""Its start, its cost for each metre, and its first and last piece."""
TURN = np.dtype([(name, "f8") for name in ("cost", "x", "y")])
"""For each move, also the start of the link that it enters: looking that up would miss the cache."""


class Segments(NamedTuple):
    """What the kernels read."""

    pieces: NDArray[Any]
    links: NDArray[Any]
    bucket_first: Ints
    bucket_pieces: Ints
    moves: Moves
    turns: NDArray[Any]
    turn_back: Ints
    """For each state, the move onto the same road in the other direction, or -1."""
    usual_rate: float
    least_rate: float
    """The cost of a metre on an ordinary road, and on the cheapest."""


@dataclass(frozen=True)
class RoadMap:
    roads: Segments
    plane: Plane | None
    """None where the network states no coordinate system, and its coordinates are taken as metres."""
    low: Floats
    high: Floats
    """The corners of the box around the roads, in metres."""
    extent: Floats
    """The same in degrees, for messages."""
    pace: Floats
    """The free-flow time of a metre on each link, over the usual one."""


def prepare(graph: RoadGraph, modes: Modes, utilities: pd.DataFrame | None = None) -> RoadMap:
    """`utilities` is what `RouteChoice.turn_utilities` gives. It replaces the plain liking for fast, straight roads."""
    corners, counts = _shapes(graph)
    usable = graph.open_to(modes) & (counts > 1)
    if not counts.any():
        raise InputError("matching needs the network's coordinates: give its nodes' x and y (nodes=), or its geometry")
    if not usable.any():
        raise InputError(f"no link of the network is open to {', '.join(modes or ())}; choose others with modes=")
    plane = None
    if graph.crs is not None:
        corners = to_degrees(corners, graph.crs, "the network's")
        if not could_be_degrees(corners).all():
            raise InputError(f"the network's coordinates are not in {graph.crs!r:.80}; read it with the right crs=")
        plane = Plane.about(corners[:: 1 + len(corners) // 1000])
    extent = np.array([corners.min(axis=0), corners.max(axis=0)])
    corners = corners if plane is None else plane.project(corners)
    pieces, links = _pieces(corners, counts)
    moves = allowed_moves(graph, modes, usable)
    before, after = moves.link[moves.source], moves.link[moves.target]
    back = _turns_back(graph, links, before, after)
    links["rate"], cost = _plain_costs(graph, pieces, links, before, after, usable)
    pace = np.where(links["rate"] > 0, links["rate"] * METRES_PER_COST, 1)
    if utilities is not None:
        links["rate"], cost = _chosen_costs(graph, utilities, links, before, after, cost)
    cost[back] = np.maximum(cost[back], U_TURN)
    turn_back = np.full(len(moves.link), -1)
    turn_back[moves.source[back]] = np.flatnonzero(back)
    rates = np.quantile(links["rate"][usable], [0.25, 0]).tolist()
    turns = np.empty(len(cost), TURN)
    turns["cost"], turns["x"], turns["y"] = cost, links["x"][after], links["y"][after]
    roads = Segments(pieces, links, *_grid(pieces, usable), moves, turns, turn_back, *rates)
    return RoadMap(roads, plane, corners.min(axis=0), corners.max(axis=0), extent, pace)


def _shapes(graph: RoadGraph) -> tuple[Floats, Ints]:
    """The corners of each link from its tail to its head, end to end, and their number: 0 where none is known."""
    text = pa.array(graph.links["geometry"].astype(object), pa.string(), from_pandas=True)
    try:
        bends, counts = parse_lines(text)
    except ValueError as error:
        raise InputError(f"the network's geometry must be lines in WKT ({error!s:.100})") from error
    nodes = graph.nodes[["x", "y"]].to_numpy()
    tails, heads, stops = nodes[graph.tail], nodes[graph.head], counts.cumsum()
    owner, place = np.repeat(np.arange(len(counts)), counts), np.arange(len(bends))
    if len(bends):
        first, last = bends[np.minimum(stops - counts, len(bends) - 1)], bends[stops - 1]
        drawn, turned = (np.hypot(*(a - tails).T) + np.hypot(*(b - heads).T) for a, b in ((first, last), (last, first)))
        place = np.where((turned < drawn)[owner], (2 * stops - counts - 1)[owner] - place, place)
    # The nodes close any gap between the lines of links that meet, as at SUMO's junctions.
    rows = np.arange(len(counts))
    corners = np.empty((len(bends) + 2 * len(counts), 2))
    corners[stops - counts + 2 * rows], corners[stops + 2 * rows + 1] = tails, heads
    corners[place + 2 * owner + 1] = bends
    owner = np.repeat(rows, counts + 2)
    known = np.isfinite(corners[:, 0] + corners[:, 1])
    known &= (np.bincount(owner[known], minlength=len(rows)) > 1)[owner]
    return corners[known], np.bincount(owner[known], minlength=len(rows))


def _pieces(corners: Floats, counts: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
    owner = np.repeat(np.arange(len(counts)), counts)
    steps = np.diff(corners, axis=0)
    sizes = np.where(owner[1:] == owner[:-1], np.hypot(steps[:, 0], steps[:, 1]), 0)
    if sizes.sum() / CELL > MAX_PIECES:
        raise LimitError(f"the network's roads are longer than the limit of {MAX_PIECES * CELL / 1000:,.0f} km")
    parts = np.ceil(np.where(sizes > 1e-3, sizes, 0) / CELL).astype(np.int64)
    # A link of no length keeps one piece.
    starts = (counts.cumsum() - counts)[counts > 0]
    parts[starts[np.add.reduceat(parts, starts) == 0]] = 1
    segment = np.repeat(np.arange(len(parts)), parts)
    share = (np.arange(len(segment)) - (parts.cumsum() - parts)[segment]) / parts[segment]
    pieces, links = np.empty(len(segment), PIECE), np.zeros(len(counts), LINK)
    for place, (start, direction) in enumerate((("x", "east"), ("y", "north"))):
        step = steps[segment, place]
        pieces[start], pieces[direction] = corners[segment, place] + share * step, step / np.fmax(sizes[segment], 1e-3)
    pieces["length"], pieces["link"] = sizes[segment] / parts[segment], owner[segment]
    first = first_of_each(owner[segment], len(counts)).astype(np.int64)
    along = np.append(0, pieces["length"].cumsum())
    pieces["offset"] = along[:-1] - along[first[owner[segment]]]
    links["first"], links["last"], links["length"] = first[:-1], first[1:] - 1, np.diff(along[first])
    links["x"][counts > 0], links["y"][counts > 0] = corners[starts].T
    return pieces, links


def _grid(pieces: NDArray[Any], usable: Flags) -> tuple[Ints, Ints]:
    """Each piece is listed in the cell of its middle."""
    column, row = (
        np.floor((pieces[start] + pieces[direction] * pieces["length"] / 2) / CELL).astype(np.int64)
        for start, direction in (("x", "east"), ("y", "north"))
    )
    listed, size = np.flatnonzero(usable[pieces["link"]]), 1 << max(len(pieces).bit_length(), 16)
    bucket = (column + ROW * row)[listed] & (size - 1)
    return offsets(bucket, size), listed[stable_order(bucket)]


def _turns_back(graph: RoadGraph, links: NDArray[Any], before: Ints, after: Ints) -> Flags:
    same_length = np.abs(links["length"][before] - links["length"][after]) < 1 + 0.02 * links["length"][before]
    return np.asarray((graph.head[after] == graph.tail[before]) & (before != after) & same_length)


def _plain_costs(
    graph: RoadGraph, pieces: NDArray[Any], links: NDArray[Any], before: Ints, after: Ints, usable: Flags
) -> tuple[Floats, Floats]:
    """The cost of a metre on each link, and of each move."""
    leaving, entering = links["last"][before], links["first"][after]
    cosine = sum(pieces[direction][leaving] * pieces[direction][entering] for direction in ("east", "north"))
    turns = RIGHT_ANGLE * np.maximum(1 - cosine, 0)
    pace = graph.links["free_flow_time"].to_numpy() / np.fmax(graph.links["length"].fillna(0).to_numpy(), 1e-300)
    known = usable & (pace > 0) & (pace < 1e100)
    if not known.any():
        return np.zeros(len(links)), turns
    return np.where(known, np.clip(pace / np.median(pace[known]), 0.2, 3), 1) / METRES_PER_COST, turns


def _chosen_costs(
    graph: RoadGraph, utilities: pd.DataFrame, links: NDArray[Any], before: Ints, after: Ints, plain: Floats
) -> tuple[Floats, Floats]:
    """Split the cost of each turn into the least for entering its link, which is spread along it, and the rest."""
    nodes = [graph.find_nodes(utilities[name]) for name in ("from_node", "via_node", "to_node")]
    stated = (-utilities["utility"]).groupby(nodes).min()
    turns = pd.MultiIndex.from_arrays([graph.tail[before], graph.tail[after], graph.head[after]])
    cost = stated.reindex(turns).to_numpy()
    known = np.isfinite(cost)
    if known.sum() < len(known) / 2:
        raise InputError("route_choice lacks most of the network's turns; fit it on this network, for the same mode")
    least = pd.Series(cost[known]).groupby(after[known]).min().reindex(range(len(links))).to_numpy()
    rate = np.maximum(least, 0) / np.maximum(links["length"], 1)
    rest = np.maximum(cost - np.maximum(least, 0)[after], 0)
    return np.where(np.isnan(rate), np.nanmedian(rate), rate), np.where(known, rest, plain)
