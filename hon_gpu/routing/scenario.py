"""A network as it would be, beside the network as it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, texts
from hon_gpu.core.network import Network, graph_of, same_cells
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.turns import restate_turns
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.text.rows import hashable, objects
from hon_gpu.support.arrays import Flags, Ints

MAX_PARALLEL = 500
"""Links between two nodes that no id tells apart, if a scenario changes any of them."""

_NO_EFFECT = ("id", "source", "target", "geometry", "name")


def match_links(base: RoadGraph, other: RoadGraph) -> Ints:
    """The row in `base` of each link of `other`, or -1. A link is its two ends, and its id where both have ids.

    Parallel links that no id tells apart are paired by their attributes, whatever their order.
    """
    if same_layout(base, other) and base.link_texts.equals(other.link_texts) and base.link_texts.is_unique:
        return np.arange(len(base.tail))
    count, node_at = len(base.tail), base.node_texts.get_indexer(other.node_texts)
    keys = pd.DataFrame(
        {"tail": np.append(base.tail, node_at[other.tail]), "head": np.append(base.head, node_at[other.head])}
    )
    if all(graph.links["id"].notna().any() for graph in (base, other)):
        keys["id"] = np.concatenate(
            [texts(ids.where(ids.notna(), "")) for ids in (base.links["id"], other.links["id"])]
        )
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    turn = np.concatenate([pd.Series(part).groupby(part).cumcount() for part in np.split(group, [count])])
    place = group * len(group) + turn
    found = np.asarray(pd.Index(place[:count]).get_indexer(place[count:]), dtype=np.int64)
    parallel = np.flatnonzero(np.isin(group, group[turn > 0]))
    if len(parallel):
        _pair_parallel_links(base, other, parallel, group[parallel], found)
    return found


def same_layout(base: RoadGraph, other: RoadGraph, rows: Ints | None = None) -> bool:
    """Whether each row joins the same two nodes in both, and the `rows` that `match_links` gave stay in place."""
    in_place = rows is None or np.array_equal(rows, np.arange(len(base.tail)))
    ends = np.array_equal(base.tail, other.tail) and np.array_equal(base.head, other.head)
    return in_place and ends and base.node_texts.equals(other.node_texts)


def _pair_parallel_links(base: RoadGraph, other: RoadGraph, rows: Ints, group: Ints, found: Ints) -> None:
    """Set `found` so that the fewest values differ, and by the least. `rows` count on from `base` into `other`."""
    from scipy.optimize import linear_sum_assignment

    count, names = len(base.tail), base.links.columns.intersection(other.links.columns).drop(["id", "source", "target"])
    old, new = rows[rows < count], rows[rows >= count] - count
    cells = np.vstack(
        [graph.links[names].iloc[some].to_numpy(dtype=object) for graph, some in ((base, old), (other, new))]
    )
    codes = np.column_stack([pd.factorize(objects(map(hashable, column)))[0] for column in cells.T])
    numbers = np.column_stack([pd.to_numeric(objects(column), errors="coerce").astype(float) for column in cells.T])
    for members in pd.Series(group).groupby(group).indices.values():
        before, after = members[members < len(old)], members[members >= len(old)]
        if not (len(before) and len(after)) or np.array_equal(codes[before], codes[after]):
            continue
        if len(members) > 2 * MAX_PARALLEL:
            raise LimitError(f"more than {MAX_PARALLEL} links join the same two nodes; give each its own id")
        one, two = numbers[before][:, None], numbers[after]
        with np.errstate(invalid="ignore", over="ignore"):
            apart = np.nan_to_num(np.abs(one - two) / (np.abs(one) + np.abs(two)), nan=1)
        cost = ((codes[before][:, None] != codes[after]) * (1 + apart)).sum(axis=2)
        # Among equals, the order decides.
        cost += 1e-12 * np.subtract.outer(np.arange(len(before)), np.arange(len(after))) ** 2
        first, second = linear_sum_assignment(cost)
        found[rows[after] - count] = -1
        found[rows[after[second]] - count] = rows[before[first]]


@dataclass(frozen=True, eq=False)
class Scenario:
    """Results refer to `whole`, which has the links of `before` in their rows, and after them the new ones."""

    before: RoadGraph
    after: RoadGraph
    whole: RoadGraph
    link_at: Ints
    """The row in `whole` of each link of `after`."""

    @classmethod
    def unchanged(cls, roads: RoadGraph) -> "Scenario":
        return cls(roads, roads, roads, np.arange(len(roads.tail)))

    @cached_property
    def changes(self) -> dict[str, Flags]:
        """For each column that differs, the links of `whole` where it does."""
        if self.after is self.before:
            return {}
        kept = np.flatnonzero(self.link_at < len(self.before.tail))
        found = {}
        for name in self.before.links.columns.union(self.after.links.columns, sort=False).drop(
            list(_NO_EFFECT), errors="ignore"
        ):
            old = self.before.links.reindex(columns=[name])[name].iloc[self.link_at[kept]]
            differs = _differ(old, self.after.links.reindex(columns=[name])[name].iloc[kept])
            if differs.any():
                found[str(name)] = np.isin(np.arange(len(self.whole.tail)), self.link_at[kept[differs]])
        return found

    @cached_property
    def added(self) -> Flags:
        return np.arange(len(self.whole.tail)) >= len(self.before.tail)

    @cached_property
    def removed(self) -> Flags:
        return ~np.isin(np.arange(len(self.whole.tail)), self.link_at)

    @cached_property
    def changed(self) -> Flags:
        return np.asarray(np.any([self.added, self.removed, *self.changes.values()], axis=0))


def scenario_of(roads: RoadGraph, scenario: Any) -> Scenario:
    """`scenario` is None, a Network, or a table of changes."""
    if scenario is None:
        return Scenario.unchanged(roads)
    if isinstance(scenario, Network):
        after = graph_of(scenario)
    else:
        from hon_gpu.routing.changes import with_changes

        after = with_changes(roads, scenario)
    _check_units(roads, after)
    link_at = match_links(roads, after)
    new = np.flatnonzero(link_at < 0)
    if len(new) == len(link_at):
        raise InputError(
            f"the scenario has no link of the network: its nodes are {examples(after.node_ids)}, and the network's "
            f"{examples(roads.node_ids)}; make it by editing a copy of the network, as from model.network"
        )
    after = _with_capacity_of_lanes(roads, _with_turns_of(after, new), link_at)
    link_at[new] = len(roads.tail) + np.arange(len(new))
    whole = roads
    if len(new):
        nodes = pd.concat([roads.nodes, after.nodes[roads.find_nodes(after.node_ids) < 0]])
        links = pd.concat([roads.links.astype(object), after.links.iloc[new].astype(object)], ignore_index=True)
        numbers = {name: np.float64 for name in roads.links if roads.links[name].dtype.kind == "f"}
        whole = RoadGraph.build(links.astype(numbers), nodes, roads.crs, units=roads.units)
    return Scenario(roads, replace(after, units=roads.units | after.units), whole, link_at)


def _differ(old: pd.Series, new: pd.Series) -> Flags:
    if same_cells(old, new):
        return np.zeros(len(old), dtype=bool)
    one, other = (column.astype(object).where(column.notna(), None).to_numpy() for column in (old, new))
    return np.asarray(one != other, dtype=bool)


def _check_units(before: RoadGraph, after: RoadGraph) -> None:
    for name in before.units.keys() & after.units.keys():
        if before.units[name] != after.units[name]:
            raise InputError(
                f"the scenario's {name} is in {after.units[name]}, but the network's is in {before.units[name]}; "
                "give both in one unit"
            )


def _with_turns_of(roads: RoadGraph, new: Ints) -> RoadGraph:
    """A new link that no turn names could never be used. So all its turns are allowed."""
    if roads.turns is None or not len(new):
        return roads
    ids = roads.links["id"]
    listed = texts(ids).isin(texts([*roads.turns["from_link"], *roads.turns["to_link"]]))
    free = np.isin(np.arange(len(ids)), new) & ~listed
    return replace(roads, turns=restate_turns(roads.turns, roads.links, ids, free=free))


def _with_capacity_of_lanes(before: RoadGraph, after: RoadGraph, base_row: Ints) -> RoadGraph:
    """Where a link's lanes change and its capacity does not, the capacity changes with the lanes."""
    names = ["lanes", "capacity"]
    if not all(name in graph.links for name in names for graph in (before, after)):
        return after
    old, new = (
        graph.links[names].apply(pd.to_numeric, errors="coerce").to_numpy(np.float64) for graph in (before, after)
    )
    (old_lanes, old_capacity), (lanes, capacity) = old[base_row].T, new.T
    scaled = np.flatnonzero(
        (base_row >= 0) & (capacity == old_capacity) & (old_lanes > 0) & (np.abs(lanes - old_lanes) > 0)
    )
    if not len(scaled):
        return after
    capacity = capacity.copy()
    capacity[scaled] *= lanes[scaled] / old_lanes[scaled]
    return replace(after, links=after.links.assign(capacity=capacity))
