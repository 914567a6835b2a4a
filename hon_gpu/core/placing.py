"""Whether trips belong to a network, or to a model."""

from typing import Any

import pandas as pd

from hon_gpu.core.ids import match, texts
from hon_gpu.core.network import graph_of
from hon_gpu.core.paths import Paths, count_paths, network_for
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import among

_OTHER_LEVEL = {"nodes": "links", "links": "nodes"}


def check_trips(
    trips: Any,
    level: str,
    roads: RoadGraph | None,
    known_ids: pd.Index,
    owner: str = "the model",
    counts: WindowCounts | None = None,
) -> None:
    """Refuse trips whose ids mean something else than the `owner`'s do. `counts` are the trips' own, if at hand.

    Nodes and links are often both numbered 1, 2, 3, so ids in common prove nothing. Plain sequences do not say which
    they list, and without a network a reader only guesses. For those, how the steps connect in `roads` decides.
    """
    if not isinstance(trips, Paths):
        raise InputError(f"expected Paths, from read_paths or Paths.from_sequences, not {type(trips).__name__}")
    network = network_for(trips, None)
    own_roads = None if network is None else graph_of(network)
    guessed = trips.level == "nodes" and own_roads is None
    if trips.level != level and not (guessed and (roads is not None or not trips._level_read)):  # noqa: SLF001
        raise level_error(trips.level, level, owner)
    match(trips.node_ids, known_ids, "the trips", owner)
    if roads is None or own_roads is roads or not bool(((trips.lengths > 1) & (trips.weights > 0)).any()):
        return
    if own_roads is not None and level == "links":
        check_link_ids(own_roads, roads, owner)
    counts = count_paths(trips, 2) if counts is None else counts
    if (connected := share_on(roads.at_level(level), counts)) >= 0.5:
        return
    if own_roads is not None:
        raise InputError(
            f"the trips were read with another network: that of {owner} lacks {1 - connected:.0%} of their steps"
        )
    ids = roads.links["id"]
    named = ids.notna().all() and texts(ids).is_unique
    if named and share_on(roads.at_level(_OTHER_LEVEL[level]), counts) >= 0.5:
        raise level_error(_OTHER_LEVEL[level], level, owner)


def check_link_ids(own: RoadGraph, roads: RoadGraph, owner: str) -> None:
    """Two networks may differ, as a scenario does, but an id that both have must mostly name the same link."""
    tables = (graph.links[["id", "source", "target"]].astype(str) for graph in (own, roads))
    both = pd.merge(*tables, on="id").to_numpy()
    if 2 * (both[:, 1:3] != both[:, 3:]).any(axis=1).sum() > len(both):
        raise InputError(
            f"the ids of the trips name other links than those of {owner}; read both with one network and one link_id"
        )


def level_error(found: str, wanted: str, owner: str) -> InputError:
    return InputError(
        f"the trips are over {found}, but {owner} is over {wanted}; "
        f"read them with the same network and level={wanted!r}"
    )


def share_on(graph: RoadGraph, counts: WindowCounts) -> float:
    """The share of the counted steps that the graph has. It is exactly 1 only if it has them all."""
    steps, place, size = counts.windows(2), graph.find_nodes(counts.node_ids), len(graph.node_ids)
    tail, head = place[steps.prefix.cpu().numpy()], place[steps.last.cpu().numpy()]
    known = among(tail * size + head, graph.tail * size + graph.head) & (tail >= 0) & (head >= 0)
    weight = steps.count.cpu().numpy()
    return 1.0 if known.all() else min(float(weight[known].sum() / weight.sum()), 1 - 1e-9)


def lies_on(paths: Paths, roads: RoadGraph) -> bool:
    """Whether the network has every node and step of the observed trips."""
    if paths._placed_on is roads or not bool(paths.weights.any()):  # noqa: SLF001
        return True
    graph, counts = roads.at_level(paths.level), count_paths(paths, 2)
    places = match(counts.node_ids, graph.node_ids, "the trips", f"the network's {paths.level}")
    return bool((places >= 0).all()) and share_on(graph, counts) == 1
