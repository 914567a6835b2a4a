"""The smaller problem that our engines route, and the way from its flows back to those that were asked for."""

from collections.abc import Collection

import numpy as np

from hon_gpu.analytics.betweenness.folding import EdgeFlows, Folding, plain_demand
from hon_gpu.analytics.betweenness.forks import share_forks
from hon_gpu.analytics.betweenness.problem import Problem, Solution, passing_through
from hon_gpu.analytics.betweenness.pruning import Pruning


class Reduction:
    """Shares forks, cuts off trees and folds forced moves, where the flows `of` "edges" or "vertices" allow it.

    What is left is to route the `demand` on the graph of `routed`.
    """

    def __init__(self, problem: Problem, of: Collection[str], *, keep_costs: bool) -> None:
        self.of, self.num_vertices = of, problem.num_vertices
        self.whole, self.steps = problem, None
        # Sources of different groups cannot share their routing, and no move is forced where states lead to sinks.
        if problem.num_groups > 1 or len(problem.targets) < problem.num_vertices:
            self.routed, self.demand = problem, plain_demand(problem)
            return
        if not keep_costs and "edges" not in of and (problem.cost == 1).all():
            self.whole = share_forks(problem)
        pruning = Pruning(self.whole)
        folding = Folding(pruning.trunk)
        self.routed, self.demand, self.steps = pruning.trunk, folding.demand, (pruning, folding)

    def restore(self, flows: EdgeFlows) -> Solution:
        if self.steps:
            pruning, folding = self.steps
            edges, sent = pruning.graft(folding.unfold(flows))
        else:
            # What a source sends to itself crosses no edge.
            edges, sent = flows.edges, flows.sent - (flows.sent > 0) * self.demand.target_weight
        return Solution(
            edges if "edges" in self.of else np.zeros(0),
            passing_through(self.whole, edges, sent)[: self.num_vertices] if "vertices" in self.of else np.zeros(0),
        )
