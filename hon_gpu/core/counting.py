"""Count the windows of trips with batched tensor operations, on the trips' device.

A window of j + 1 nodes is a pair of windows of j nodes that overlap: its prefix and its suffix. Few such pairs are
possible on a road network, so each gets a slot, and counting is a histogram with no sort. Where the slots would
outnumber the visits, only those in use are numbered.
"""

import os

import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.windows import WindowCounts, Windows

_SLOTS_PER_VISIT = 4

# A forked process inherits torch's OpenMP team without its threads, and would wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def count_windows(nodes: Tensor, lengths: Tensor, weights: Tensor, node_ids: pd.Index, longest: int) -> WindowCounts:
    """Count windows of 1 to `longest` nodes.

    `nodes` holds the trips end to end. Every weight is positive, and every node is visited.

    Take the trips a-b-c, twice, and b-c-b. Their windows of two nodes are ab, bc and cb. Each can go on only with a
    window that starts where it ends, so size 3 has three slots: ab·bc, bc·cb and cb·bc. The last stays empty.

    >>> nodes, lengths, weights = torch.tensor([0, 1, 2, 1, 2, 1]), torch.tensor([3, 3]), torch.tensor([2.0, 1.0])
    >>> counts = count_windows(nodes, lengths, weights.double(), pd.Index(["a", "b", "c"]), 3)
    >>> counts.windows(2).count.tolist()
    [2.0, 3.0, 1.0]
    >>> triples = counts.windows(3)
    >>> triples.prefix.tolist(), triples.suffix.tolist(), triples.count.tolist()
    ([0, 1], [1, 2], [2.0, 1.0])
    """
    stop = lengths.cumsum(0)
    first = stop - lengths
    visit_weights = None
    if not bool((weights == 1).all()):
        visit_weights = torch.repeat_interleave(weights, lengths, output_size=nodes.numel())

    def last_position(size: int) -> Tensor:
        return torch.maximum(stop - size, first)

    def starts_and_ends(ids: Tensor, size: int, num_windows: int) -> tuple[Tensor, Tensor]:
        return _tally(ids[first], weights, num_windows), _tally(ids[last_position(size)], weights, num_windows)

    # ids[i] is the window that starts at visit i. One past the last id stands for "runs over the trip's end".
    ids, num_nodes = nodes.to(torch.int32), len(node_ids)
    each_node = torch.arange(num_nodes, device=nodes.device)
    empty = torch.zeros_like(each_node)
    count = _tally(ids, visit_weights, num_nodes)
    by_size = [Windows(empty, empty, each_node, count, *starts_and_ends(ids, 1, num_nodes))]

    for size in range(2, longest + 1):
        below = by_size[-1]
        first_child = below.first_child(len(by_size[-2]) if size > 2 else 1)
        # A prefix has one slot for each window that can be its suffix, so slots are in lexicographic order.
        slot_stop = (first_child[below.suffix + 1] - first_child[below.suffix]).cumsum(0)
        shift = slot_stop - first_child[below.suffix + 1]
        num_slots = int(slot_stop[-1]) if len(below) else 0

        narrow = num_slots + len(below) < 2**31
        shifts = torch.cat([shift, shift.new_full((1,), num_slots)]).to(torch.int32 if narrow else torch.int64)
        slots = shifts.index_select(0, ids)
        slots[:-1] += ids[1:]
        slots.clamp_max_(num_slots).index_fill_(0, last_position(size - 1), num_slots)

        used, count, ids = _number_slots(slots, num_slots, visit_weights)
        prefix = _search(slot_stop, used)
        suffix = used - shift[prefix]
        by_size.append(Windows(prefix, suffix, below.last[suffix], count, *starts_and_ends(ids, size, used.numel())))
    return WindowCounts(node_ids, tuple(by_size))


def _number_slots(slots: Tensor, num_slots: int, weights: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """Return the slots in use, their counts, and each visit's rank among them.

    >>> [part.tolist() for part in _number_slots(torch.tensor([4, 1, 5, 4, 5]), 5, None)]  # 5 is a trip's end
    [[1, 4], [1.0, 2.0], [1, 0, 2, 1, 2]]
    """
    if num_slots > _SLOTS_PER_VISIT * slots.numel():
        used, ids = _unique(slots)
        # The last slot stands for the trips' ends, so it is always in use.
        used = used[:-1].long()
        return used, _tally(ids, weights, used.numel()), ids
    totals = _histogram(slots, weights, num_slots)
    used = totals.nonzero().view(-1)
    rank = slots.new_full((num_slots + 1,), used.numel())
    rank[used] = torch.arange(used.numel(), dtype=slots.dtype, device=slots.device)
    return used, totals[used].double(), rank.index_select(0, slots)


def _unique(slots: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct slots in order, and each one's rank. On the CPU, pandas' hash table is thrice as fast as torch's."""
    if slots.device.type != "cpu":
        used, ranks = torch.unique(slots, return_inverse=True)
        return used, ranks
    ranks, used = pd.factorize(slots.numpy(), sort=True, size_hint=2**16)
    return torch.from_numpy(used), torch.from_numpy(ranks).to(slots.dtype)


def _search(stops: Tensor, ascending: Tensor) -> Tensor:
    """The run that holds each place. NumPy starts each search from the one before."""
    if stops.device.type != "cpu":
        return torch.searchsorted(stops, ascending, right=True)
    return torch.from_numpy(stops.numpy().searchsorted(ascending.numpy(), "right"))


def _tally(ids: Tensor, weights: Tensor | None, size: int) -> Tensor:
    # Whole numbers below 2^53 add up exactly in float64, in any order.
    return _histogram(ids, weights, size).double()


def _histogram(ids: Tensor, weights: Tensor | None, size: int) -> Tensor:
    """The weight of each id below `size`. Ids equal to `size` are left out."""
    if ids.device.type == "cpu":
        return torch.bincount(ids, weights, minlength=size + 1)[:size]
    # On a GPU, `bincount` would wait for the least and the greatest id to reach the host.
    values = torch.ones_like(ids, dtype=torch.int64) if weights is None else weights
    return values.new_zeros(size + 1).index_add_(0, ids, values)[:size]
