"""Every centrality at every order, beside the observed counts."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from hon_gpu.analytics.analysis import WEIGHTINGS
from hon_gpu.analytics.betweenness.scores import BetweennessJob, both_betweenness
from hon_gpu.analytics.bootstrap import Resampler, intervals
from hon_gpu.analytics.compare import compare_values
from hon_gpu.analytics.pagerank import pagerank
from hon_gpu.core.paths import Paths
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.support.jit import THREADS
from hon_gpu.support.progress import task

MOST_EXACT_SECONDS = 600.0

_SAMPLED_SECONDS = 300.0
_FEWEST_SAMPLES = 64
_SURELY_QUICK = 2e9
"""Sources × windows. Below it, no estimate of the time is made."""
_MOST_WINDOWS_KEPT, _MOST_PREPARED_AT_ONCE = 1_000_000, 4
"""The prepared jobs of all layers take about 2 kB for each window of the model."""

_Variant = tuple[int, str]
"""An order, and a key of WEIGHTINGS."""


class Sampling(NamedTuple):
    """How to go about betweenness."""

    samples: int | None
    exact_seconds: float | None
    """How long exact scores would take, where that is the reason to sample."""
    prepared: dict[_Variant, BetweennessJob]
    """`rank_all_orders` takes these out as it runs them."""


@dataclass(frozen=True, eq=False)
class Centralities:
    nodes: pd.DataFrame
    links: pd.DataFrame
    agreement: pd.DataFrame
    """τ and KL against the counts, a row for each order."""
    engines: list[str]
    """Those that computed betweenness, such as "sweep on cpu"."""
    relative_error: float | None
    """Of sampled betweenness: the summed standard errors over the summed scores, in the worst layer."""


def plan_betweenness(model: MultiOrderModel, pairs: str, *, keep_jobs: bool) -> Sampling:
    """Exact where a first batch of each layer shows that to be quick enough, and else from a sample of the sources."""
    counts, variants = fitted(model).counts, _variants(model)
    sources, windows = counts.num_windows(1 if pairs == "nodes" else model.max_order), sum(map(len, counts.by_size))
    if sources * windows < _SURELY_QUICK:
        return Sampling(None, None, {})

    job_of = partial(_job, model, pairs=pairs)

    def prepare(variant: _Variant) -> BetweennessJob:
        job = job_of(variant)
        job.solver.prepare()
        return job

    prepared, enough = {}, MOST_EXACT_SECONDS / len(variants) / 2
    with task("Estimating the time of betweenness"):
        if keep_jobs and windows <= _MOST_WINDOWS_KEPT:
            with ThreadPoolExecutor(min(THREADS, _MOST_PREPARED_AT_ONCE)) as pool:
                prepared = dict(zip(variants[::-1], pool.map(prepare, variants[::-1]), strict=True))
        seconds = sum((prepared.get(one) or job_of(one)).solver.estimate_seconds(enough) for one in variants)
    # A power of two, so that the noise of timing seldom changes the result.
    samples = 2 ** int(math.log2(max(sources * _SAMPLED_SECONDS / seconds, _FEWEST_SAMPLES)))
    is_exact = seconds <= MOST_EXACT_SECONDS or samples >= sources
    return Sampling(None, None, prepared) if is_exact else Sampling(samples, seconds, {})


def rank_all_orders(model: MultiOrderModel, plan: Sampling, *, pairs: str, seed: int, client: Any) -> Centralities:
    counts, orders = fitted(model).counts, range(1, model.max_order + 1)
    nodes = {"visits": counts.visits(1, interior=False), "through": counts.visits(1, interior=True)}
    links = {"traversals": pd.Series(counts.windows(2).count.cpu().numpy(), index=counts.link_index())}
    agreement: dict[int, dict[str, float]] = {order: {} for order in orders}
    job_of = partial(_job, model, pairs=pairs, samples=plan.samples, seed=seed, client=client)
    engines, errors = set(), []
    # Layers differ in time a thousandfold, by engine as much as by size, so no time left is stated.
    with task("Ranking nodes and links", unit=f"of {len(_variants(model))} rankings") as advance:
        for variant in _variants(model):
            order, weighting = variant
            scored = (plan.prepared.pop(variant, None) or job_of(variant)).run()
            of_nodes, of_links = (one.estimate for one in scored)
            if WEIGHTINGS[weighting] and "samples" in of_nodes.attrs:
                for columns, one in zip((nodes, links), scored, strict=True):
                    columns[f"betweenness_margin_{order}"] = pd.Series(one.margin(), one.estimate.index)
            links[f"betweenness_{weighting}_{order}"] = of_links
            engines.add(f"{of_nodes.attrs['engine']} on {of_nodes.attrs['device']}")
            if math.isfinite(of_nodes.attrs.get("relative_error", math.nan)):
                errors.append(of_nodes.attrs["relative_error"])
            ranks = pagerank(model, order=order, weighted=WEIGHTINGS[weighting])
            for name, scores, truth in (("betweenness", of_nodes, "through"), ("pagerank", ranks, "visits")):
                nodes[f"{name}_{weighting}_{order}"] = scores
                found = compare_values(scores.to_numpy(), nodes[truth].to_numpy())
                agreement[order] |= {f"{name}_tau_{weighting}": found.tau, f"{name}_kl_{weighting}": found.kl}
            advance(1)
    table = pd.DataFrame.from_dict(agreement, orient="index").sort_index(axis="columns")
    return Centralities(pd.DataFrame(nodes), pd.DataFrame(links), table, sorted(engines), max(errors, default=None))


def _variants(model: MultiOrderModel) -> list[_Variant]:
    return list(product(range(1, model.max_order + 1), WEIGHTINGS))


def _job(model: MultiOrderModel, variant: _Variant, **options: Any) -> BetweennessJob:
    return BetweennessJob(model, order=variant[0], weighted=WEIGHTINGS[variant[1]], **options)


def with_intervals(
    ranked: Centralities,
    resampler: Resampler,
    order: int,
    count: Callable[[Paths], MultiOrderModel],
    **betweenness_options: Any,
) -> Centralities:
    """Add bootstrap intervals for the attributed scores at that order, and their ranks. `count` fits a replicate."""

    def scores(trips: Paths) -> tuple[pd.Series, ...]:
        model = count(trips)
        return *both_betweenness(model, **betweenness_options), pagerank(model)

    def columns(table: pd.DataFrame, name: str, replicates: Sequence[pd.Series]) -> pd.DataFrame:
        found = intervals(table[f"{name}_attributed_{order}"], replicates)
        return table.join(found.drop(columns="estimate").add_prefix(f"{name}_"))

    of_nodes, of_links, ranks = zip(*resampler.map(scores), strict=True)
    nodes = columns(columns(ranked.nodes, "betweenness", of_nodes), "pagerank", ranks)
    return replace(ranked, nodes=nodes, links=columns(ranked.links, "betweenness", of_links))
