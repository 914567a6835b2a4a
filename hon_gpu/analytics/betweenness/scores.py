"""Betweenness of nodes and links: how many best routes pass through each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from hon_gpu.analytics.betweenness.engines import Solver, check_engine
from hon_gpu.analytics.betweenness.graph import RouteGraph
from hon_gpu.analytics.betweenness.problem import Problem, Solution
from hon_gpu.model.fitted import fitted
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.state_graph import project
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.checks import check_choice, check_flag, check_whole
from hon_gpu.support.cluster import check_client
from hon_gpu.support.device import CPU, stamp
from hon_gpu.support.lanes import LANES

NODES, LINKS = 1, 2
"""The sizes of the windows that are scored."""
_KEPT_BITS = 42
_MOST_GROUPS = 8


def betweenness(
    model: MultiOrderModel,
    *,
    order: int | None = None,
    weighted: bool = True,
    pairs: str = "nodes",
    projection: str | None = "last",
    normalized: bool = False,
    samples: int | None = None,
    seed: int = 0,
    engine: str = "auto",
    client: Any = None,
) -> pd.Series:
    """The betweenness of every node: the sum, over ordered pairs, of the share of best routes that pass through it.

        B(v) = Σ σ(s, t | v) / σ(s, t)

    where σ(s, t) counts the best routes from s to t, and σ(s, t | v) their passages through v. It is accumulated source
    by source as in Brandes [1], on road networks over a contraction hierarchy with the sweeps of PHAST [2].

    Args:
        order: The model's order to use, by default its highest.
        weighted: If True, a best route is the most probable, and among those the one with the fewest steps.
            If False, it has the fewest steps.
        pairs: "nodes" joins each node to each other node through the layers 1 to `order`. "states" joins the states
            of the one layer.
        projection: Which node of a state gets its score: the "last", the "first", or "all" in equal shares.
            None gives the scores of the states of layer `order`.
        normalized: Scale the scores to sum to 1, unless all are 0.
        samples: Estimate the scores from this many sources, drawn by `seed`. By default, the scores are exact.
        engine: "sweep" is for road networks, "brandes" for dense ones, and "cugraph" for non-attributed state pairs
            on a GPU. "auto" times them on a large job, and takes the fastest.
        client: A `dask.distributed.Client`, whose workers then share the sources.

    Returns:
        The scores by node id. `.attrs` names the `engine` and the `device` that made them. For a sample, it also has
        the numbers of `samples` and of all `sources`, and the `relative_error`: the scores' standard errors, summed,
        over the sum of the scores.

    Raises:
        LimitError: If a pair has more than 1.8e308 best routes, or if `engine="sweep"` meets a large graph that
            does not contract, or if a GPU that was asked for by name runs out of memory.

    References:
        [1] Brandes, "A faster algorithm for betweenness centrality", J. Mathematical Sociology 25 (2001).
        [2] Delling, Goldberg, Nowatzyk and Werneck, "PHAST: Hardware-accelerated shortest path trees", J. Parallel and
            Distributed Computing 73 (2013).

    Example:
        At order 1, c lies between a or b and d or e. Order 2 knows that no trip went from a to e, or from b to d.

        >>> import hon_gpu as hon
        >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2)
        >>> [float(hon.betweenness(model, order=order)["c"]) for order in (1, 2)]
        [4.0, 2.0]
    """
    check_flag("normalized", normalized)
    routes: dict[str, Any] = {"order": order, "weighted": weighted, "pairs": pairs}
    job = BetweennessJob(model, of=[NODES], **routes, samples=samples, seed=seed, engine=engine, client=client)
    [nodes] = job.run(projection)
    return nodes.normalized() if normalized else nodes.estimate


def link_betweenness(
    model: MultiOrderModel,
    *,
    order: int | None = None,
    weighted: bool = True,
    pairs: str = "nodes",
    projection: str | None = "last",
    normalized: bool = False,
    samples: int | None = None,
    seed: int = 0,
    engine: str = "auto",
    client: Any = None,
) -> pd.Series:
    """The betweenness of every link, by (source, target). The options and limits are those of `betweenness`.

    A step from one state to the next spans `order` links. `projection` gives its score to the "last" of them, which
    is the one travelled, to the "first", or to "all" in equal shares. None gives the scores of the layer's edges.

    Example:
        The link from a to c serves the pairs (a, c) and (a, d).

        >>> import hon_gpu as hon
        >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]]), max_order=2)
        >>> float(hon.link_betweenness(model)["a", "c"])
        2.0
    """
    check_flag("normalized", normalized)
    routes: dict[str, Any] = {"order": order, "weighted": weighted, "pairs": pairs}
    job = BetweennessJob(model, of=[LINKS], **routes, samples=samples, seed=seed, engine=engine, client=client)
    [links] = job.run(projection)
    return links.normalized() if normalized else links.estimate


def both_betweenness(model: MultiOrderModel, **options: Any) -> tuple[pd.Series, pd.Series]:
    """`betweenness` and `link_betweenness` from one computation. The options are those of `BetweennessJob`."""
    nodes, links = BetweennessJob(model, **options).run()
    return nodes.estimate, links.estimate


class Scores(NamedTuple):
    estimate: pd.Series
    std_error: Floats
    """0 where all sources are taken."""
    groups: int = 1
    """How many groups of sources the error was estimated from."""

    def margin(self) -> Floats:
        """Half the width of each score's 95 % interval. It is infinite where one source leaves the error unknown."""
        from scipy.special import stdtrit

        return np.nan_to_num(stdtrit(max(self.groups - 1, 1), 0.975) * self.std_error, nan=np.inf, posinf=np.inf)

    def normalized(self) -> pd.Series:
        return self.estimate / (self.estimate.to_numpy().sum() or 1)


class BetweennessJob:
    """The best routes between the `pairs` of a model, for the scores `of` its nodes, links or both.

    The other options are those of `betweenness`. The `solver` can be prepared and timed before the job is run.
    """

    def __init__(
        self,
        model: MultiOrderModel,
        *,
        of: Sequence[int] = (NODES, LINKS),
        order: int | None = None,
        weighted: bool = True,
        pairs: str = "nodes",
        samples: int | None = None,
        seed: int = 0,
        engine: str = "auto",
        client: Any = None,
    ) -> None:
        order = fitted(model).order(order)
        check_flag("weighted", weighted)
        check_choice("pairs", pairs, ("nodes", "states"))
        check_client(client)
        check_engine(engine, weighted=weighted, pairs=pairs, device=model.device, client=client)
        # The graph is prepared on the host, and the flows come back to it.
        self.counts = fitted(model).cached("counts on the host", lambda: fitted(model).counts.to(CPU))
        self.graph, self.sizes = RouteGraph(self.counts, order, pairs), of
        wanted = {"edges" if size == LINKS or self.graph.has_sinks else "vertices" for size in of}
        problem = self._draw_sources(samples, seed, weighted)
        self.solver = Solver(problem, wanted, engine, fitted(model).placement, client)

    def run(self, projection: str | None = "last") -> list[Scores]:
        """Route from the sources, project the flows to nodes or links, and scale a sample up."""
        check_choice("projection", projection, ("last", "first", "all", None))
        solved = self.solver.solve(lambda flows: [self._project(flows, size, projection) for size in self.sizes])
        problem, count, results = self.solver.problem, self.graph.num_sources, []
        drawn = np.array([len(group) for group in problem.groups])
        for size, totals in zip(self.sizes, zip(*solved.groups, strict=True), strict=True):
            values, errors = _scaled_up(np.array(totals), drawn, count)
            shown = self.graph.states.sizes[-1] + size - 1 if projection is None else size
            index = self.counts.link_index() if shown == size == LINKS else self.counts.state_index(shown)
            scores = stamp(pd.Series(values, index=index, name="betweenness", copy=False), solved.engine, solved.device)
            if len(problem.sources) < count:
                relative_error = float(errors.sum() / (values.sum() or 1))
                scores.attrs.update(samples=len(problem.sources), sources=count, relative_error=relative_error)
            results.append(Scores(scores, errors, len(drawn)))
        return results

    def _draw_sources(self, samples: int | None, seed: int, weighted: bool) -> Problem:
        """A sample is cut at random into groups, whose spread gives the standard error."""
        count, seed = self.graph.num_sources, check_whole("seed", seed, least=0)
        if samples is None or check_whole("samples", samples) >= count:
            return self.graph.problem(np.arange(count), weighted)
        sources = np.random.default_rng(seed).choice(count, samples, replace=False)
        problem = self.graph.problem(sources, weighted, min(max(samples // LANES, 2), _MOST_GROUPS, samples))
        for group in problem.groups:
            sources[group.start : group.stop].sort()
        return problem

    def _project(self, flows: Solution, size: int, projection: str | None) -> Floats:
        scores = self.graph.step_scores(flows) if size == LINKS else self.graph.state_scores(flows)
        if projection is None:
            return scores[max(scores)]
        tensors = {longer: torch.from_numpy(values) for longer, values in scores.items()}
        return project(self.counts, tensors, size, projection).numpy()


def _scaled_up(totals: Floats, drawn: Ints, count: int) -> tuple[Floats, Floats]:
    """The estimate for `count` sources and its standard error, from the totals of groups with `drawn` sources each.

    The variance between the groups' means, each weighted by its size, is an unbiased estimate of that between sources.
    """
    total, size = without_noise(totals.sum(axis=0)), int(drawn.sum())
    if size == count:
        return total, np.zeros_like(total)
    if len(drawn) == 1:
        return total * count, np.full_like(total, np.nan)
    variance = (drawn[:, None] * (totals / drawn[:, None] - total / size) ** 2).sum(axis=0) / (len(drawn) - 1)
    return total * (count / size), count * np.sqrt(variance * (1 / size - 1 / count))


def without_noise(values: Floats) -> Floats:
    """Drop the last bits, which depend on the order of the sums, so that equal scores tie in rankings."""
    digits, power = np.frexp(values)
    return np.ldexp(np.rint(digits * 2.0**_KEPT_BITS), power - _KEPT_BITS)
