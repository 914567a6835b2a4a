"""A model from a road network alone, whose states are all of its walks."""

from collections.abc import Collection, Iterator
from itertools import chain

import numpy as np
import torch

from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.core.windows import WindowCounts, Windows, expand_ranges
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.multi_order import Fitted, MultiOrderModel
from hon_gpu.support.arrays import Ints, distinct, offsets, sum_by
from hon_gpu.support.checks import check_flag, check_order, check_type
from hon_gpu.support.device import DeviceLike, Placement

MAX_WALKS = 50_000_000
"""The most walks in a topology model, over all its layers. Building them takes about 3 GB."""


def from_topology(
    network: Network,
    *,
    max_order: int = 3,
    u_turns: bool = True,
    modes: str | Collection[str] | None = None,
    device: DeviceLike = "auto",
) -> MultiOrderModel:
    """Build layers whose states are all walks of up to `max_order` nodes in the network, each with weight 1.

    A walk keeps to the links that are open to one of `modes`: by default cars, unless no link allows them, or "all".
    It takes only allowed turns, holds no banned route, and passes through no zone. Layer k knows the rules that span
    up to k + 1 nodes, so turns and zones count from order 2. `u_turns=False` leaves out the walks that hold a → b → a.

    The model has no counts, so likelihood, order selection and flows refuse it. More than 50 million walks are a
    `LimitError`.
    """
    check_type("network", network, Network, "make one with read_network")
    max_order = check_order("max_order", max_order)
    check_flag("u_turns", u_turns)
    placement, roads = Placement.of(device), graph_of(network)
    walks = _LinkWalks(roads, _checked_modes(roads, modes), max_order, u_turns)
    counts = placement.run("Listing walks", lambda target: _node_walks(roads, walks, target))
    return MultiOrderModel(Fitted(counts, None, roads, automatic=placement.automatic))


def _checked_modes(roads: RoadGraph, modes: str | Collection[str] | None) -> Modes:
    if modes is None:
        return ["car"] if roads.open_to(["car"]).any() else None
    names = modes.split(",") if isinstance(modes, str) else modes
    if not isinstance(names, Collection) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"modes must be a name such as 'car', a list of names, or 'all', not {modes!r:.60}")
    if "all" not in names and not roads.open_to(names).any():
        raise InputError(f"no link of the network is open to {modes!r}; its links' modes are in network.links['modes']")
    return None if "all" in names else names


class _LinkWalks:
    """The allowed walks as runs of links, since parallel links may differ in their turns."""

    def __init__(self, roads: RoadGraph, modes: Modes, longest: int, u_turns: bool) -> None:
        rows = np.flatnonzero(roads.open_to(modes))
        keys = roads.tail[rows] * len(roads.nodes) + roads.head[rows]
        ruled = roads.turns is not None or roads.banned is not None
        rows = rows[np.argsort(keys, kind="stable") if ruled else np.unique(keys, return_index=True)[1]]
        self.tail, self.head, self.longest = roads.tail[rows], roads.head[rows], longest
        self.parallel = len(rows) > len(distinct(keys))
        self.before = self.after = np.zeros(0, dtype=np.int64)
        self.banned: list[Ints] = []
        self._num_nodes, self._u_turns = len(roads.nodes), u_turns
        if longest > 1:
            place = np.full(len(roads.links), -1)
            place[rows] = np.arange(len(rows))
            before, after = place[np.stack(roads.allowed_turns(modes))] if ruled else self._meeting(roads)
            turns = np.lexsort((after, before)) if ruled else np.arange(len(before))
            turns = turns if u_turns else turns[self.tail[before[turns]] != self.head[after[turns]]]
            self.before, self.after = before[turns], after[turns]
            self.banned = [place[list(run)] for run in roads.banned_windows(modes) if (place[list(run)] >= 0).all()]
        # Walks are counted before they are listed, by the link on which each ends.
        ending, total = np.ones(len(rows)), float(self._num_nodes + len(rows))
        for order in range(2, longest + 1):
            ending = sum_by(self.after, ending[self.before], len(rows))
            total += ending.sum()
            self._check_size(total, order)

    def by_size(self, device: torch.device) -> Iterator[Windows]:
        """The walks of 2 links, then of 3, and so on. Each is two shorter ones that overlap, so a ban carries on."""
        prefix, suffix = (torch.from_numpy(links).to(device) for links in (self.before, self.after))
        last, num_below = suffix, len(self.tail)
        # Each banned run is followed from its first link, for as long as it is a walk.
        runs = [(int(run[0]), run) for run in self.banned]
        for size in range(2, self.longest + 1):
            if runs := [(walk, run) for walk, run in runs if len(run) >= size and len(prefix)]:
                keys = (prefix * len(self.tail) + last).cpu().numpy()
                wanted = np.array([walk * len(self.tail) + run[size - 1] for walk, run in runs])
                keep = ~np.isin(keys, wanted[[len(run) == size for _, run in runs]])
                keys, kept = np.append(keys[keep], np.iinfo(np.int64).max), torch.from_numpy(keep).to(device)
                found = np.searchsorted(keys, wanted)
                runs = [
                    (int(at), run) for at, key, (_, run) in zip(found, wanted, runs, strict=True) if keys[at] == key
                ]
                prefix, suffix, last = prefix[kept], suffix[kept], last[kept]
            walks = _walks(prefix, suffix, last)
            yield walks
            if size < self.longest:
                first_child = walks.first_child(num_below)
                prefix, suffix = expand_ranges(first_child[walks.suffix], first_child.diff()[walks.suffix])
                last, num_below = walks.last[suffix], len(walks)

    def _meeting(self, roads: RoadGraph) -> tuple[Ints, Ints]:
        first = offsets(self.tail, self._num_nodes)
        width = (np.diff(first) * roads.nodes["through"].to_numpy())[self.head]
        self._check_size(float(width.sum() - len(width)), 2)
        before, after = expand_ranges(torch.from_numpy(first[self.head]), torch.from_numpy(width))
        return before.numpy(), after.numpy()

    def _check_size(self, total: float, order: int) -> None:
        if total > MAX_WALKS:
            raise LimitError(
                f"a topology model of order {order} has some {total:,.0f} walks on this network, past the limit of "
                f"{MAX_WALKS:,}; use max_order={order - 1}" + (", or try u_turns=False" if self._u_turns else "")
            )


def _node_walks(roads: RoadGraph, walks: _LinkWalks, device: torch.device) -> WindowCounts:
    """A walk of j links is a window of j + 1 nodes. Those that differ only in parallel links become one."""
    nodes = torch.arange(len(roads.nodes), device=device)
    tail, head = (torch.from_numpy(ends).to(device) for ends in (walks.tail, walks.head))
    by_size, window = [_walks(torch.zeros_like(nodes), torch.zeros_like(nodes), nodes)], nodes
    longer = ((run.prefix, run.suffix, head[run.last]) for run in walks.by_size(device))
    for prefix, suffix, last in chain([(tail, head, head)], longer):
        if walks.parallel:
            keys, inverse = torch.unique(window[prefix] * len(nodes) + last, return_inverse=True)
            suffix = torch.zeros_like(keys).index_put_((inverse,), window[suffix])
            prefix, last, window = keys // len(nodes), keys % len(nodes), inverse
        by_size.append(_walks(prefix, suffix, last))
    return WindowCounts(roads.node_ids.rename(None), tuple(by_size))


def _walks(prefix: torch.Tensor, suffix: torch.Tensor, last: torch.Tensor) -> Windows:
    ones = torch.ones_like(last, dtype=torch.float64)
    return Windows(prefix, suffix, last, count=ones, starts=ones, ends=ones)
