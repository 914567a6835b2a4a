"""An analysis in plain words. Every sentence must hold for every outcome."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.model.multi_order import fitted
from hon_gpu.report.memory_findings import junction_finding, order_finding, prediction_finding
from hon_gpu.report.page import rank_ranges, ranks
from hon_gpu.report.scene import scene_of_model
from hon_gpu.report.words import (
    Finding,
    Words,
    counted,
    first_place,
    fixed,
    number,
    ordinal,
    percent,
    say,
)

_NAMED = 3
_TOP = 20


def analysis_findings(analysis: AnalysisResult, words: Words) -> list[Finding]:
    findings = [
        order_finding(analysis, words),
        prediction_finding(analysis),
        junction_finding(analysis, words),
        _importance(analysis, words),
        _missed(analysis, words),
        _flows(analysis, words),
    ]
    return [finding for finding in findings if finding is not None]


def _importance(analysis: AnalysisResult, words: Words) -> Finding:
    """What is busiest, what would hurt most to lose, and what betweenness puts first: three different things."""
    scene, visits, traversals = scene_of_model(analysis.model), analysis.nodes["visits"], analysis.links["traversals"]
    template = "{} ties for the most visits" if _is_tied(visits) else "{} is the busiest"
    headline = say(template, first_place(scene, _leaders(visits), noun=words.node.capitalize()))
    body = say(
        "It has {}. {} {} is {}, with {}.{} {}",
        counted(visits.max(), "visit"),
        "One busiest" if _is_tied(traversals) else "The busiest",
        *(words.link, first_place(scene, _leaders(traversals)), counted(traversals.max(), "trip")),
        _dearest(analysis),
        _central(analysis, words),
    )
    return Finding("What matters most", headline, body)


def _dearest(analysis: AnalysisResult) -> Markup:
    closures = None if analysis.flows is None else analysis.flows.closures
    roads = fitted(analysis.model).roads
    if closures is None or closures.empty or roads is None:
        return Markup(" hon-gpu flows --rank-closures 10 tells what would hurt most to lose." * (roads is not None))
    cut_off, affected, extra = closures[["cut_off", "affected", "extra_length"]].iloc[0]
    unit = roads.units.get("length", "")
    if cut_off >= 0.5:
        harm = f"{counted(cut_off, 'trip')} would have no route"
    elif extra > 0 and affected > 0:
        harm = (
            f"{counted(affected, 'trip')} would go {number(extra / affected)} {unit or 'units of length'} further each"
        )
    else:
        return Markup()
    return say(
        " Losing {} would hurt most: {}.",
        first_place(scene_of_model(analysis.model), closures.index, noun="link"),
        harm,
    )


def _central(analysis: AnalysisResult, words: Words) -> Markup:
    scene, order = scene_of_model(analysis.model), analysis.order
    scores = analysis.nodes[f"betweenness_attributed_{order}"]
    if (leaders := _leaders(scores)).empty:
        return say("At order {}, no best route passes through any {}.", order, words.node)
    place = int(scores.index.get_indexer(leaders[:1])[0])
    lead = f"At order {order}, betweenness, which knows no demand,"
    ranges = rank_ranges(analysis.nodes, order)
    if ranges is not None and ranges["high"].iloc[place] > _NAMED:
        return say("{} is too uncertain from these samples to name a leader; more --samples would.", lead)
    verb = "puts" if ranges is None or ranges["high"].iloc[place] == 1 else "has"
    where = f"among the top {_NAMED}" if verb == "has" else "joint first" if _is_tied(scores) else "first"
    visits = analysis.nodes["visits"]
    sentence = say(
        "{} {} {} {}. By visits it is {}, with {}.",
        *(lead, verb, first_place(scene, leaders, noun=words.node), where),
        *(ordinal(ranks(visits).iloc[place]), number(visits.iloc[place])),
    )
    if resampled := analysis.summary["bootstrap"]:
        ends = analysis.nodes[["betweenness_rank_low", "betweenness_rank_high"]].iloc[place]
        span = " to ".join(dict.fromkeys(map(ordinal, ends)))
        sentence += f" The leader ranks {span} in 95% of {resampled['replicates']:,} resamples of the trips."
    return sentence


def _leaders(values: pd.Series) -> pd.Index:
    return ranks(values[values > 0]).sort_values(kind="stable").index[:_NAMED]


def _is_tied(values: pd.Series) -> bool:
    return int((ranks(values) == 1).sum()) > 1


class _Change(NamedTuple):
    share: str
    """Such as "3 of the top 20 links"."""
    example: Markup


def _change(analysis: AnalysisResult, table: pd.DataFrame, noun: str, counts: pd.Series, busy: bool) -> _Change | None:
    """The leaders by betweenness that order 1 does not have. If `busy`, those busier than half of its own."""
    order, scores = analysis.order, table[f"betweenness_attributed_{analysis.order}"]
    ours, plain = ranks(scores), ranks(table["betweenness_attributed_1"])
    leading = (ours <= min(_TOP, max(1, len(table) // 4))) & (scores > 0)
    top = int(leading.sum())
    new = leading & (plain > top)
    if (with_memory := rank_ranges(table, order)) is not None and (without := rank_ranges(table, 1)) is not None:
        new &= (with_memory["high"] <= top) & (without["low"] > top)
    if busy:
        new &= counts > counts[plain <= top].median()
    if not (found := int(new.sum())):
        return None
    place = int((plain / ours).where(new, 0).to_numpy().argmax())
    example = say(
        "{}, with {}, ranks {} with memory, but {} without.",
        first_place(scene_of_model(analysis.model), table.index[[place]], noun=noun.capitalize()),
        *(counted(counts.iloc[place], "trip"), ordinal(ours.iloc[place]), ordinal(plain.iloc[place])),
    )
    some = "all" if found == top else found
    return _Change(f"{some} of the top {top} {noun}s" if top > 1 else f"the top {noun}", example)


def _missed(analysis: AnalysisResult, words: Words) -> Finding | None:
    order, nodes, links = analysis.order, analysis.nodes, analysis.links
    if order == 1:
        return None
    kinds = (nodes, words.node, nodes["through"]), (links, words.link, links["traversals"])
    changed, missed = (
        [change for kind in kinds if (change := _change(analysis, *kind, busy))] for busy in (False, True)
    )
    tau = analysis.orders["betweenness_tau_attributed"]
    fit = ""
    if np.isfinite([tau[1], tau[order]]).all():
        fit = (
            f"The ranking of {words.node}s agrees with the observed counts by τ\xa0=\xa0{fixed(tau[order], 2)} with "
            f"memory, and {fixed(tau[1], 2)} without; 1 would be perfect."
        )
        if tau[order] <= 0:
            fit += " At 0 or less, betweenness is no guide to where these trips go."
    if not changed and analysis.summary["samples"]:
        body = f"Betweenness is sampled, and no change among its leaders is beyond the sampling error. {fit}"
        return Finding("With and without memory", "No change of leaders is settled", body)
    if not changed:
        body = f"What leads by betweenness at order {order} is among the leaders at order 1 as well. {fit}"
        return Finding("With and without memory", "The same places lead", body)
    # Only a ranking that fits the counts better can show what the other misses.
    better = bool(fit) and round(tau[order], 2) > round(tau[1], 2)
    shares, examples = zip(*(missed if better and missed else changed), strict=True)
    share, body = " and ".join(shares), say("This is by betweenness. {} {}", Markup(" ").join(examples), fit)
    if better and missed:
        return Finding("With and without memory", f"A memoryless model misses {share}", body)
    verdict = "no better" if fixed(tau[order], 2) == fixed(tau[1], 2) else "worse"
    ending = ", but not for busier ones" if better else f", and fits the counts {verdict}" * bool(fit)
    return Finding("With and without memory", f"Memory changes {share}{ending}", body)


def _flows(analysis: AnalysisResult, words: Words) -> Finding | None:
    flows = analysis.flows
    if flows is None:
        return None
    if flows.table.empty or pd.isna(flows.table["volume_error"].iloc[-1]):
        reason = flows.note or f"No held-out trip passes through a {words.node}, so there is nothing to compare with."
        return Finding("Flows", "Flows were not judged", reason)
    table, ours = flows.table, flows.table.iloc[-1]
    model = "A route choice" if ours["method"] == "route choice" else f"A model of order {ours['order']}"
    body = f"{model}, fitted on half of the trips, routed the other half from their origins and destinations alone."
    memoryless, shortest = table["volume_error"][table["order"].eq(1)], table["volume_error"][table["order"].isna()]
    error = ours["volume_error"]
    if ours["order"] > 1 and len(memoryless):
        without = memoryless.iloc[-1]
        lead = "Memory helps" if without > error else "Memory makes it worse"
        lead = "Memory adds nothing here" if percent(without) == percent(error) else lead
        body += f" {lead}: without it the error is {percent(without)}."
    if len(shortest):
        better = ", which is better" * bool(shortest.iloc[0] < error and percent(shortest.iloc[0]) != percent(error))
        body += f" Shortest routes are off by {percent(shortest.iloc[0])}{better}."
    headline = f"Predicted {words.node} volumes are off by {percent(ours['volume_error'])} overall"
    return Finding("Flows", headline, body)
