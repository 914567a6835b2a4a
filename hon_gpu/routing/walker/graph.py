"""The state graph, with what the walker needs to know of each edge and state."""

from dataclasses import dataclass, replace

import numpy as np

from hon_gpu.model import state_graph as layers
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.routing.walker.elimination import Elimination, plan_elimination
from hon_gpu.support.arrays import Flags, Floats, Ints
from hon_gpu.support.device import on_host


@dataclass(frozen=True, eq=False)
class WalkerGraph:
    """A start state for each node, which nothing leads to, and then layers 2 to `order` (at order 1, layer 1)."""

    tail: Ints
    head: Ints
    probability: Floats
    """count(x, v) / count(x)."""
    link: Ints
    """The model's link that each edge runs along."""
    first_step: Flags
    last: Ints
    """The node that each state ends in."""
    ending: Floats
    """ends(x) / count(x)."""
    state_at: Ints
    """The state of each window. The start states come first, and the windows of j nodes from `offset[j]` on."""
    offset: Ints

    def __len__(self) -> int:
        return len(self.last)

    def stop(self, anywhere: bool) -> Floats:
        """The weight of stopping in each state: as the trips did, or 1 `anywhere`. A walk takes at least one step."""
        stop = np.ones(len(self)) if anywhere else self.ending.copy()
        stop[self.state_at[: self.offset[0]]] = 0
        return stop


def walker_graph(model: MultiOrderModel, order: int) -> WalkerGraph:
    counts = fitted(model).counts
    graph = layers.state_graph(counts, [1, *range(min(order, 2), order + 1)])
    # offset[0] is where the start states end.
    offset = np.array([graph.first_state[1], *graph.first_state[-order - 1 : -1]])
    links = [np.arange(counts.num_windows(2))]
    for size in range(3, order + 2):
        links.append(links[-1][on_host(counts.windows(size).suffix)])
    states = [counts.windows(size) for size in graph.sizes]
    visits = np.concatenate([on_host(windows.count) for windows in states])
    return WalkerGraph(
        tail=graph.tail,
        head=graph.head,
        probability=graph.count / visits[graph.tail],
        link=np.concatenate([links[size - 1] for size in graph.sizes]),
        first_step=graph.tail < offset[0],
        last=graph.last,
        ending=np.concatenate([on_host(windows.ends) for windows in states]) / visits,
        state_at=np.arange(len(graph)),
        offset=offset,
    )


def planned_graph(model: MultiOrderModel, order: int) -> tuple[WalkerGraph, Elimination]:
    """The graph with its states in the order of elimination, and the plan for that."""

    def build() -> tuple[WalkerGraph, Elimination]:
        graph = walker_graph(model, order)
        plan = plan_elimination(len(graph), graph.tail, graph.head)
        # Edges sorted by their new tail read memory in order.
        states, edges = np.argsort(plan.rank), np.argsort(plan.edge_slot)
        renumbered = replace(
            graph,
            tail=plan.rank[graph.tail[edges]],
            head=plan.rank[graph.head[edges]],
            probability=graph.probability[edges],
            link=graph.link[edges],
            first_step=graph.first_step[edges],
            last=graph.last[states],
            ending=graph.ending[states],
            state_at=plan.rank,
        )
        return renumbered, plan._replace(edge_slot=plan.edge_slot[edges])

    return fitted(model).cached(("flow graph", order), build)
