"""The next step under a route choice, for a traveller whose destination is known."""

import numpy as np
import pandas as pd

from hon_gpu.core.ids import find
from hon_gpu.routing.choice.facts import Facts
from hon_gpu.support.arrays import Floats, Ints, offsets, ranges, sum_by


class NextSteps:
    """Nodes are positions in `node_ids`, which has all the network's nodes, or at level "links" its links."""

    def __init__(self, facts: Facts, node_ids: pd.Index) -> None:
        self._facts = facts
        graph, self._sums, self._nodes = facts.routes.graph, facts.sums(), len(node_ids)
        self._row, node = np.append(find(node_ids, facts.ids), -1), find(facts.ids, node_ids)
        self._entered = np.append(node[facts.roads.head] if facts.level == "nodes" else node, -1)[graph.link]
        # Of parallel links, a history is taken to have used the likeliest.
        edges = np.flatnonzero(self._entered >= 0)
        edges = edges[np.argsort(-facts.routes.utility[edges], kind="stable")]
        keys, first = np.unique(graph.tail[edges] * self._nodes + self._entered[edges], return_index=True)
        self._steps, self._heads = pd.Index(keys), np.append(graph.head[edges[first]], -1)

    def states(self, visits: Ints, lengths: Ints, order: int) -> Ints:
        """The vertex after each visit, given the last `order` ones, or -1. A step that no route takes starts anew."""
        row, graph = self._row[visits], self._facts.routes.graph
        anew = np.where(row < 0, -1, graph.from_node(row) if self._facts.level == "nodes" else row)
        state, continues = anew, visits >= 0
        continues[lengths.cumsum() - lengths] = False
        for _ in range(order - 1):
            before = np.roll(state, 1)
            moved = self._heads[self._steps.get_indexer(before * self._nodes + visits)]
            state = np.where(continues & (before >= 0) & (moved >= 0), moved, anew)
        return np.asarray(state)

    def probabilities(self, states: Ints, destinations: Ints) -> tuple[Ints, Ints, Floats]:
        """(history, node, probability), given that the trip goes on. A history with no route on is left out."""
        routes, end = self._facts.routes, self._row[destinations]
        known, size = np.flatnonzero((states >= 0) & (end >= 0)), routes.graph.size
        cases, case = np.unique(states[known] * size + self._facts.ends(end, end)[1][known], return_inverse=True)
        owner, edge = routes.graph.edges_from(cases // size)
        owner, edge = owner[self._entered[edge] >= 0], edge[self._entered[edge] >= 0]
        log_weight = routes.utility[edge] + self._sums.log_sums(routes.graph.head[edge], cases[owner] % size)
        leads = np.isfinite(log_weight)
        owner, edge, log_weight = owner[leads], edge[leads], log_weight[leads]
        best = np.full(len(cases), -np.inf)
        np.maximum.at(best, owner, log_weight)
        options, option = np.unique(owner * self._nodes + self._entered[edge], return_inverse=True)
        (owner, node), weight = (
            np.divmod(options, self._nodes),
            sum_by(option, np.exp(log_weight - best[owner]), len(options)),
        )
        first = offsets(owner, len(cases))
        history, listed = ranges(first[case], first[case + 1])
        return known[history], node[listed], (weight / sum_by(owner, weight, len(cases))[owner])[listed]


def next_steps(facts: Facts) -> NextSteps:
    """With nodes as rows of the choice's own `ids`."""
    if "next steps" not in facts.derived:
        facts.derived["next steps"] = NextSteps(facts, facts.ids)
    found: NextSteps = facts.derived["next steps"]
    return found
