"""P(next node | context), plain or smoothed, as batched look-ups.

Both kinds are a chain of stages, from the shortest context to the longest. Each stage keeps a share for the nodes
that it has seen, and passes the rest to the stage before it:

    P(v | context) = kept(context, v) + passed(context) * P(v | shorter context)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import torch
from torch import Tensor

from hon_gpu.core.ids import canonical, find
from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.model.contexts import Contexts
from hon_gpu.model.fitted import Model, fitted
from hon_gpu.support.checks import check_choice

SMOOTHINGS = ("interpolated", "none")
DISCOUNT = 0.75
"""The share of one observation that each count gives up to the next shorter context."""
OFF_NETWORK_SHARE = 1e-3
"""What the empty context keeps for nodes that no link leads to."""
UNSEEN_PROBABILITY = 1e-10
"""What a step of probability 0 is charged as."""
TIE_TOLERANCE = 1e-11
"""Probabilities this close, relatively, differ only by rounding."""

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class _Stage:
    """Row 0 serves a context that is backed off to, row 1 a step's own. A last column serves the unseen id -1."""

    counts: WindowCounts
    size: int
    """The number of nodes in a context."""
    kept: Tensor
    passed: Tensor

    @property
    def windows(self) -> Windows:
        return self.counts.windows(self.size + 1)


class StepModel:
    """The distribution of the next node, under one smoothing. Get it with `step_model`."""

    def __init__(self, model: Model, smoothing: str) -> None:
        counts = fitted(model).counts
        smoothed = smoothing == "interpolated"
        backed_off = [_predecessors(counts, size) for size in range(1, counts.longest)] if smoothed else []
        self.node_shares = counts.shares(1, backed_off[0]) if smoothed else torch.zeros_like(counts.windows(1).count)
        self.links = _network_links(model) if smoothed else None
        self._graphs = [counts] if self.links is None else [counts, self.links]
        self._stages = [] if self.links is None else [_network_stage(self.links)]
        for size in range(1, counts.longest):
            own = counts.windows(size + 1).count
            rows = (backed_off[size] if size < len(backed_off) else own, own)
            self._stages.append(_discounted_stage(counts, size, rows, DISCOUNT if smoothed else 0.0))

    def probability(self, contexts: Contexts, targets: Tensor) -> Tensor:
        """P(target | context) for each of a batch. It is 0 from or to a node that the model lacks."""
        known = (contexts.states[0] >= 0) & (targets >= 0)
        probability = torch.where(known, self.node_shares[targets], 0.0)
        for stage in self._stages_for(contexts):
            context, row = contexts.states[stage.size - 1], (contexts.depth == stage.size).long()
            window = stage.counts.extend(stage.size + 1, context, targets)
            probability = stage.kept[row, window] + stage.passed[row, context] * probability
        return probability

    def best(self, contexts: Contexts) -> tuple[Tensor, Tensor]:
        """The highest probability after each context, and how many nodes have it.

        A node with no kept share cannot beat the best of the stage before, scaled, so no candidates are listed.
        """
        best = self.node_shares.max().expand(contexts.depth.shape)
        ties = is_tie(self.node_shares, self.node_shares.max()).sum().double()
        for stage, (peaks, peak_ties) in zip(self._stages_for(contexts), self._peaks, strict=False):
            context, row = contexts.states[stage.size - 1], (contexts.depth == stage.size).long()
            peak, inherited = peaks[row, context], stage.passed[row, context] * best
            best = torch.maximum(peak, inherited)
            ties = peak_ties[row, context] * is_tie(peak, best) + ties * is_tie(inherited, best)
        return best, ties

    @cached_property
    def commonest(self) -> Tensor:
        """The nodes, by their share in the empty context."""
        return torch.argsort(self.node_shares, descending=True, stable=True)

    @cached_property
    def neighbours(self) -> list[tuple[Tensor, Tensor]]:
        """For the steps that trips took, and for the network's: where each node's begin, and the nodes they lead to."""
        return [(graph.windows(2).first_child(graph.num_nodes), graph.windows(2).last) for graph in self._graphs]

    @cached_property
    def most_neighbours(self) -> int:
        return sum(int(first.diff().max()) for first, _ in self.neighbours)

    def _stages_for(self, contexts: Contexts) -> list[_Stage]:
        return [stage for stage in self._stages if stage.size <= len(contexts.states)]

    @cached_property
    def _peaks(self) -> list[tuple[Tensor, Tensor]]:
        """For each stage and context, the highest probability of a node with a kept share, and how many have it."""
        peaks = []
        shorter = self.node_shares
        for index, stage in enumerate(self._stages):
            windows = stage.windows
            if self.links is not None and index == 1:
                link = self.links.extend(2, windows.prefix, windows.last)
                on_network = self._stages[0]
                below = on_network.kept[0, link] + on_network.passed[0, windows.prefix] * self.node_shares[windows.last]
            else:
                below = shorter[windows.suffix]
            kept, prefix = stage.kept[:, :-1], windows.prefix.expand(2, -1)
            probability = kept + stage.passed[:, windows.prefix] * below
            peak = torch.zeros_like(stage.passed).scatter_reduce_(1, prefix, probability * (kept > 0), "amax")
            at_peak = is_tie(probability, peak[:, windows.prefix]) & (kept > 0)
            peaks.append((peak, torch.zeros_like(peak).scatter_add_(1, prefix, at_peak.double())))
            shorter = probability[0]
        return peaks


def step_model(model: Model, smoothing: str) -> StepModel:
    check_choice("smoothing", smoothing, SMOOTHINGS)
    return fitted(model).cached(("steps", smoothing), lambda: StepModel(model, smoothing))


def with_prior(model: M, smoothing: str) -> M:
    """The model on which to smooth: it also has the network's unvisited nodes, with counts of 0.

    The network is the prior, so a real link to such a node has a chance, and a history may end there.
    """
    check_choice("smoothing", smoothing, SMOOTHINGS)
    if smoothing == "none" or fitted(model).roads is None:
        return model
    return fitted(model).cached("prior", lambda: _with_unvisited_nodes(model)) or model


def _with_unvisited_nodes(model: M) -> M | None:
    counts, graph = fitted(model).counts, fitted(model).graph
    if graph is None or not len(unvisited := graph.node_ids[find(graph.node_ids, counts.node_ids) < 0]):
        return None
    places, node_ids = canonical([*counts.node_ids.tolist(), *unvisited.tolist()])
    # Nodes keep their order, so every longer window keeps its id.
    moved = torch.from_numpy(places[: counts.num_nodes]).to(counts.device)
    nodes, links, *longer = counts.by_size
    every = torch.arange(len(node_ids), device=counts.device)
    tallies = (old.new_zeros(len(every)).index_add_(0, moved, old) for old in (nodes.count, nodes.starts, nodes.ends))
    by_size = (
        Windows(torch.zeros_like(every), torch.zeros_like(every), every, *tallies),
        replace(links, prefix=moved[links.prefix], suffix=moved[links.suffix], last=moved[links.last]),
        *(replace(windows, last=moved[windows.last]) for windows in longer),
    )
    return type(model)(replace(fitted(model), counts=WindowCounts(node_ids, by_size)))


def is_tie(probability: Tensor, best: Tensor) -> Tensor:
    return probability >= best * (1 - TIE_TOLERANCE)


def charged_log(probability: Tensor) -> Tensor:
    """ln p, with the stated charge in place of ln 0."""
    return torch.where(probability > 0, probability, UNSEEN_PROBABILITY).log()


def _predecessors(counts: WindowCounts, size: int) -> Tensor:
    """Kneser-Ney's count of each window: the different nodes seen before it, a trip's start being one."""
    before = torch.bincount(counts.windows(size + 1).suffix, minlength=counts.num_windows(size))
    return before.double() + (counts.windows(size).starts > 0)


def _discounted_stage(counts: WindowCounts, size: int, rows: tuple[Tensor, Tensor], discount: float) -> _Stage:
    prefix = counts.windows(size + 1).prefix
    kept, passed = [], []
    for values in rows:
        # Weights below 1 are shares of something unknown. The rarest step from a context was still seen at least once.
        one_observation = values.new_ones(counts.num_windows(size)).scatter_reduce_(0, prefix, values, "amin")
        given = discount * one_observation[prefix]
        total = counts.sum_by_prefix(size + 1, values)
        kept.append((values - given) / total[prefix])
        passed.append(torch.where(total > 0, counts.sum_by_prefix(size + 1, given) / total, 1.0))
    return _padded_stage(counts, size, torch.stack(kept), torch.stack(passed))


def _network_stage(links: WindowCounts) -> _Stage:
    kept = (1 - OFF_NETWORK_SHARE) * links.shares(2)
    out_links = links.sum_by_prefix(2, links.windows(2).count)
    passed = torch.ones_like(out_links).masked_fill_(out_links > 0, OFF_NETWORK_SHARE)
    return _padded_stage(links, 1, kept.expand(2, -1), passed.expand(2, -1))


def _padded_stage(counts: WindowCounts, size: int, kept: Tensor, passed: Tensor) -> _Stage:
    return _Stage(counts, size, torch.cat([kept, kept.new_zeros(2, 1)], 1), torch.cat([passed, kept.new_ones(2, 1)], 1))


def _network_links(model: Model) -> WindowCounts | None:
    """The network's links between the model's nodes, as windows of two nodes."""
    if (graph := fitted(model).graph) is None:
        return None
    counts = fitted(model).counts
    steps = graph.steps_among(counts.node_ids)
    tail, head = (
        torch.from_numpy(steps[end].to_numpy("int64", copy=True)).to(counts.device) for end in ("tail", "head")
    )
    ones = torch.ones_like(tail, dtype=torch.float64)
    return WindowCounts(counts.node_ids, (counts.windows(1), Windows(tail, head, head, ones, ones, ones)))
