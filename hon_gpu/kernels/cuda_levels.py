"""A hierarchy, laid out for the GPU as one acyclic graph in levels.

A vertex has one row for the climb to it and, if it is swept, one for the descent; a free arc joins the two. No arc
stays within a level, so the GPU takes all rows of a level and all sources of a batch at once.
"""

from typing import NamedTuple

import numpy as np

from hon_gpu.kernels.demand import Demand
from hon_gpu.kernels.hierarchy import Arcs, Hierarchy
from hon_gpu.kernels.jit import kernel
from hon_gpu.kernels.problem import Floats, Ints, first_of_each


class Levels(NamedTuple):
    """All that the CUDA sweep needs. The arcs into row r are `arcs_in[first_in[r] : first_in[r + 1]]`."""

    first_row: Ints
    """Level l has the rows from `first_row[l]` up to `first_row[l + 1]`."""
    num_loaded: int
    """The arcs that take flow come first, in the order of `sweep_batch`'s result. The free ones follow."""
    tail: Ints
    head: Ints
    cost: Ints
    routes: Floats
    first_in: Ints
    arcs_in: Ints
    first_out: Ints
    arcs_out: Ints
    demand: Demand
    """By row: sources are rows of the climb, and targets rows of the descent."""


def in_levels(hierarchy: Hierarchy) -> Levels:
    up, down, demand = hierarchy.up, hierarchy.down, hierarchy.demand
    num_climbed, swept = len(hierarchy.rank), np.arange(len(down.first) - 1)
    size = num_climbed + len(swept)
    tail = np.concatenate([_owners(up), num_climbed + down.other.astype(np.int64), swept])
    head = np.concatenate([up.other.astype(np.int64), num_climbed + _owners(down), num_climbed + swept])

    place = np.concatenate([hierarchy.rank, hierarchy.rank.max(initial=0) + 1 + swept])
    level = np.zeros(size, np.int64)
    _raise_levels(np.argsort(place[tail]), tail, head, level)
    row = np.empty(size, np.int64)
    row[np.argsort(level, kind="stable")] = np.arange(size)
    tail, head = row[tail], row[head]

    target_weight = np.zeros(size)
    target_weight[row[num_climbed:]] = demand.target_weight
    return Levels(
        np.append(0, np.bincount(level).cumsum()),
        len(up.other) + len(down.other),
        tail,
        head,
        np.concatenate([up.cost, down.cost, np.zeros_like(swept)]),
        np.concatenate([up.routes, down.routes, np.ones(len(swept))]),
        *_by_row(head, size),
        *_by_row(tail, size),
        demand._replace(
            source=row[demand.source].astype(np.uint32),
            target_weight=target_weight,
            cut_target=row[num_climbed:][demand.cut_target].astype(np.uint32),
        ),
    )


def _owners(arcs: Arcs) -> Ints:
    return np.repeat(np.arange(len(arcs.first) - 1), np.diff(arcs.first.astype(np.int64)))


def _by_row(rows: Ints, size: int) -> tuple[Ints, Ints]:
    return first_of_each(rows, size).astype(np.int64), np.argsort(rows, kind="stable")


@kernel
def _raise_levels(arcs_in_order: Ints, tail: Ints, head: Ints, level: Ints) -> None:
    for arc in arcs_in_order:
        level[head[arc]] = max(level[head[arc]], level[tail[arc]] + 1)
