"""A model's trips in terms of the network's links: their modes, windows and journeys, and the bans they break."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, find
from hon_gpu.core.moves import Rules
from hon_gpu.core.road_graph import Modes, RoadGraph, allows, with_synonyms
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.choice.graph import ChoiceGraph
from hon_gpu.support.arrays import Flags, Floats, Ints, among, sum_by
from hon_gpu.support.device import on_host

ENDS = ("origin", "destination", "first_link", "last_link")

_CARS = frozenset({"car"})
_COVERED = 0.95
"""The share of the trips' steps that inferred modes must be allowed to take. The rest may be slips of a map matcher."""


class OffNetworkError(InputError):
    """Trips take a step that their network does not have."""


@dataclass(frozen=True, eq=False)
class Observed:
    modes: Modes
    known_as: Ints
    """Nodes cannot tell parallel links apart, so all are counted as the one that `find_link_rows` gives."""
    windows: WindowTree
    longest: int
    """The size up to which windows were counted."""
    count: Floats
    suffix: Ints
    """Each window without its first link, or -1."""
    journeys: pd.DataFrame
    """`origin`, `destination` (the network's nodes), `first_link`, `last_link` (-1 if not given), and `trips`."""
    exceptions: list[tuple[int, ...]]
    """The links, turns and longer windows that trips took although the network bans them."""
    notes: tuple[str, ...]


def find_link_rows(roads: RoadGraph, modes: Modes, tail_nodes: Ints, head_nodes: Ints) -> Ints:
    """The link that is meant by two nodes: one open to the modes, then the quickest. It is -1 if there is none."""
    nodes = len(roads.nodes)
    keys = roads.tail * nodes + roads.head
    ranked = np.lexsort((roads.links["length"], roads.links["free_flow_time"], ~roads.open_to(modes), keys))
    distinct, first = np.unique(keys[ranked], return_index=True)
    wanted = np.where((tail_nodes >= 0) & (head_nodes >= 0), tail_nodes * nodes + head_nodes, -1)
    return np.asarray(np.append(ranked[first], -1)[pd.Index(distinct).get_indexer(wanted)])


def network_modes(roads: RoadGraph) -> Modes:
    """The modes of routes where no trip tells: cars, unless no link is open to them."""
    return _CARS if roads.open_to(_CARS).any() else None


def trip_modes(model: MultiOrderModel) -> Modes:
    """The modes that the trips state, else the fewest that may take their steps, with cars first."""
    return fitted(model).cached("modes", lambda: _trip_modes(model))


def _trip_modes(model: MultiOrderModel) -> Modes:
    roads, trips = fitted(model).roads, fitted(model).trips
    if roads is None:
        return None
    if trips is None:
        return network_modes(roads)
    lists = [table["modes"] for table in (roads.links, roads.turns) if table is not None and "modes" in table]
    named = {
        name.strip().lower() for stated in lists for text in stated.dropna().unique() for name in str(text).split(",")
    }
    step = np.arange(len(roads.links))
    if model.level == "nodes":
        step = find_link_rows(roads, None, roads.tail, roads.head)
    rows, windows = link_rows(model, roads, None), fitted(model).counts.windows(1 + (model.level == "nodes"))
    left = sum_by(rows[rows >= 0], on_host(windows.count)[rows >= 0], len(step))
    tolerated = (1 - _COVERED) * left.sum()

    def uncovered(modes: frozenset[str]) -> Floats:
        return np.where(np.isin(np.arange(len(step)), step[allows(roads.links["modes"], modes)]), 0, left)

    chosen = frozenset(mode for mode in trips.modes or () if with_synonyms([mode]) & named)
    if not chosen and uncovered(_CARS).sum() <= tolerated:
        return _CARS
    while not chosen or uncovered(chosen).sum() > tolerated:
        chosen |= {min(sorted(named - chosen), key=lambda name: uncovered(chosen | {name}).sum())}
    return chosen


def observe(model: MultiOrderModel) -> Observed:
    """For a model with trips and a network."""
    return fitted(model).cached("observed links", lambda: _observe(model))


def _observe(model: MultiOrderModel) -> Observed:
    roads, modes = fitted(model).roads, trip_modes(model)
    assert roads is not None
    rules, known_as = Rules.of(roads, modes), np.arange(len(roads.links))
    if model.level == "nodes":
        known_as = np.where(rules.open, find_link_rows(roads, modes, roads.tail, roads.head), known_as)
    windows, count, suffix = _link_windows(model, roads, modes)
    longest = model.max_order + (model.level == "links")
    exceptions, notes = _exceptions(roads, rules, known_as, windows, count)
    journeys = _journeys(model, modes)
    return Observed(modes, known_as, windows, longest, count, suffix, journeys, exceptions, notes)


def given_links(roads: RoadGraph, modes: Modes, tail_nodes: Ints, head_nodes: Ints) -> Ints:
    """The first or last link of trips that came as links and were turned into nodes.

    It is -1 where that is no longer known and may matter: among parallel links, which may have different turns.
    """
    rows = find_link_rows(roads, modes, tail_nodes, head_nodes)
    if roads.turns is None and roads.banned is None:
        return rows
    meant = find_link_rows(roads, modes, roads.tail, roads.head)[roads.open_to(modes)]
    return np.where(np.bincount(meant, minlength=len(roads.tail) + 1)[rows] > 1, -1, rows)


def hidden_exceptions(graph: ChoiceGraph, rules: Rules, observed: Observed) -> Observed:
    """Lift the bans on windows longer than those counted, if some journey was made which they leave no route."""
    sums = graph.walks.weigh(np.full(len(graph.tail), -np.log(1.0 + np.diff(graph.first_edge).max())))
    assert sums is not None
    stranded = np.isinf(sums.log_sums(*graph.ends_of(observed.journeys)))
    if not stranded.any():
        return observed
    lifted = [window for window in rules.banned if len(window) > observed.longest]
    if observed.longest == 1:
        free = replace(graph.roads, turns=None, nodes=graph.roads.nodes.assign(through=True)).allowed_turns(None)
        lifted += map(tuple, np.column_stack(free)[rules.open[free[0]] & rules.open[free[1]]].tolist())
    note = (
        f"{observed.journeys['trips'][stranded].sum():,.10g} trips break a ban of the network, and the model's windows "
        f"are too short to tell which. So all bans on runs of {observed.longest + 1} or more links are lifted; "
        "fit a higher max_order."
    )
    return replace(observed, exceptions=observed.exceptions + lifted, notes=(*observed.notes, note))


def window_name(roads: RoadGraph, links: tuple[int, ...]) -> str:
    """A window, for a message: by its links' ids, or else by its nodes."""
    ids = roads.links["id"].iloc[list(links)]
    return " → ".join(
        map(str, ids if ids.notna().all() else roads.node_ids[[roads.tail[links[0]], *roads.head[list(links)]]])
    )


def link_rows(model: MultiOrderModel, roads: RoadGraph, modes: Modes) -> Ints:
    """The network's row, or -1, of each of the model's windows of one link."""
    graph = fitted(model).graph
    assert graph is not None
    if model.level == "links":
        return find(model.node_ids, roads.links["id"])
    node, steps = roads.find_nodes(model.node_ids), fitted(model).counts.windows(2)
    return find_link_rows(roads, modes, node[on_host(steps.prefix)], node[on_host(steps.last)])


def _link_windows(model: MultiOrderModel, roads: RoadGraph, modes: Modes) -> tuple[WindowTree, Floats, Ints]:
    counts, links = fitted(model).counts, len(roads.links)
    single, *longer = counts.by_size[model.level == "nodes" :]
    ids = last = link_rows(model, roads, modes)
    _check_on_network(model, 1 + (model.level == "nodes"), ids < 0)
    tree, count, suffix = WindowTree(links), [sum_by(ids, on_host(single.count), links)], [np.full(links, -1)]
    for windows in longer:
        prefix, ending = on_host(windows.prefix), on_host(windows.suffix)
        if len(count) == 1 and model.level == "links":
            _check_on_network(model, 2, roads.head[last[prefix]] != roads.tail[last[ending]])
        last = last[ending]
        tree = tree.grown(ids[prefix], last)
        ids, shorter = tree.extend(ids[prefix], last), ids[ending]
        order = np.argsort(ids)
        count.append(on_host(windows.count)[order])
        suffix.append(shorter[order])
    return tree, np.concatenate(count), np.concatenate(suffix)


def _check_on_network(model: MultiOrderModel, size: int, missing: Flags) -> None:
    if missing.any():
        raise OffNetworkError(
            f"the network lacks {missing.sum():,} of the steps that the trips take, such as "
            f"{examples(fitted(model).counts.state_index(size)[missing], 2)}. Read the trips with "
            "read_paths(..., network=network), which splits them at such steps"
        )


def _journeys(model: MultiOrderModel, modes: Modes) -> pd.DataFrame:
    counts, summary = fitted(model).counts, fitted(model).require_trips("a route choice")
    table = summary.journeys if summary.link_journeys is None else summary.link_journeys
    if model.level == "links":
        # The model's journeys leave out the trips of one link, which its counts have.
        starts = on_host(counts.windows(1).starts)
        alone = starts - on_host(counts.sum_by_prefix(2, counts.windows(2).starts))
        staying = np.flatnonzero(alone > 1e-9 * starts)
        table = pd.concat([table, pd.DataFrame({"origin": staying, "destination": staying, "trips": alone[staying]})])
    return placed_journeys(model, modes, table)


def placed_journeys(model: MultiOrderModel, modes: Modes, table: pd.DataFrame) -> pd.DataFrame:
    """Journeys by the model's `END_NODES`, row for row as `Observed.journeys`."""
    roads, summary = fitted(model).roads, fitted(model).require_trips("a route choice")
    assert roads is not None
    start, end, trips = (table[name].to_numpy() for name in ("origin", "destination", "trips"))
    if model.level == "links":
        first, last = link_rows(model, roads, modes)[np.stack([start, end])]
        origin, destination = roads.tail[first], roads.head[last]
    else:
        node = roads.find_nodes(model.node_ids)
        origin, destination = node[start], node[end]
        first = last = np.full(len(table), -1)
        if summary.link_journeys is not None:
            first = given_links(roads, modes, origin, node[table["second"]])
            last = given_links(roads, modes, node[table["penultimate"]], destination)
    return pd.DataFrame({**dict(zip(ENDS, (origin, destination, first, last), strict=True)), "trips": trips})


def _exceptions(
    roads: RoadGraph, rules: Rules, known_as: Ints, windows: WindowTree, count: Floats
) -> tuple[list[tuple[int, ...]], tuple[str, ...]]:
    links, turns = windows.links, windows.members(2)
    closed = np.flatnonzero((count[:links] > 0) & ~rules.open)
    allowed = known_as[rules.before] * links + known_as[rules.after]
    turns = turns[~among(turns[:, 0] * links + turns[:, 1], allowed)]
    banned = set(rules.banned)

    def times(window: tuple[int, ...]) -> float:
        found = windows.find(known_as[np.array([window])])[0]
        return float(count[found]) if found >= 0 else 0.0

    def avoidable(window: tuple[int, ...]) -> bool:
        twins = [np.flatnonzero(known_as == known_as[link]).tolist() for link in window]
        return not banned.issuperset(product(*twins))

    kinds = {
        "links that are closed to their mode": [(link,) for link in closed.tolist()],
        "turns that the network bans": list(map(tuple, turns[rules.open[turns].all(axis=1)].tolist())),
        "runs of links that the network bans": [run for run in rules.banned if times(run) and not avoidable(run)],
    }
    notes = tuple(
        f"Trips take {kind}, so routes may too: {len(found):,} of them, taken {sum(map(times, found)):,.10g} times, "
        f"such as {window_name(roads, max(found, key=times))}."
        for kind, found in kinds.items()
        if found
    )
    every = [*(window for found in kinds.values() for window in found), *map(tuple, turns.tolist())]
    return list(dict.fromkeys(every)), notes
