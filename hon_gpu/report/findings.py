"""An analysis in plain words. Every sentence must hold for every outcome."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.report.page import ranks
from hon_gpu.report.scene import scene_of_model
from hon_gpu.report.words import (
    Finding,
    Words,
    counted,
    first_place,
    fixed,
    listing,
    number,
    ordinal,
    percent,
    places,
    say,
)

_NAMED = 3
_TOP = 20
METHODS = {
    "paper": "the paper's test",
    "calibrated": "the calibrated test",
    "permutation": "the permutation test",
    "holdout": "the smoothed loss on held-out trips",
}


def analysis_findings(analysis: AnalysisResult, words: Words) -> list[Finding]:
    findings = [
        _memory(analysis, words),
        _prediction(analysis),
        _turning(analysis, words),
        _importance(analysis, words),
        _missed(analysis, words),
        _flows(analysis, words),
    ]
    return [finding for finding in findings if finding is not None]


def _memory(analysis: AnalysisResult, words: Words) -> Finding:
    highest, by_method = analysis.model.max_order, analysis.summary["order_by_method"]
    if highest == 1:
        return Finding("Memory", "Memory was not tested", "Only order 1 was fitted. A higher --max-order tests for it.")
    # An order that was asked for is no evidence.
    order = by_method.get(analysis.summary["order_method"], analysis.optimal_order)
    body = _choices(by_method, highest)
    if (favoured := analysis.favoured_order) is not None:
        headline = f"Held-out trips clearly favour order {favoured} over order {analysis.order}"
        body += f" The rankings are for order {analysis.order}; the map has both, and --order {favoured} switches."
    elif order > 1:
        reach = "at least the last" if max(by_method.values()) > order or order == highest else "the last"
        headline = f"The next step depends on {reach} {order} {words.node}s"
    elif max(by_method.values()) > 1:
        headline = "The methods disagree on whether there is memory"
    else:
        headline = "No memory was found"
        body += " Memory may still be there, but too weak to show in this many trips."
    if favoured is None and len({analysis.order, *by_method.values()}) > 1:
        body += f" This page shows order {analysis.order}."
    account = analysis.model.account
    if account is not None and account.inferred and max(by_method.values()) > 1:
        inferred = counted(sum(account.inferred.values()), "step")
        body += f" Quickest routes were inferred for {inferred}, which can pass for memory."
    return Finding("Memory", headline, body)


def _choices(by_method: dict[str, int], highest: int) -> str:
    orders = list(dict.fromkeys(by_method.values()))
    if len(orders) == 1:
        return f"Of orders 1 to {highest}, {_methods(by_method, orders[0])} agree on order {orders[0]}."
    chosen = [f"order {order} by {_methods(by_method, order)}" for order in orders]
    return f"Of orders 1 to {highest}, the choice is {', '.join(chosen[:-1])}, and {chosen[-1]}."


def _methods(by_method: dict[str, int], order: int) -> str:
    *others, last = (METHODS[method] for method, its in by_method.items() if its == order)
    return f"{', '.join(others)} and {last}" if others else last


def _prediction(analysis: AnalysisResult) -> Finding:
    orders, order = analysis.orders, analysis.favoured_order or analysis.order
    if orders["accuracy"].isna().any():
        body = "It is judged on trips that the model has not seen, and there are too few to hold half of them out."
        return Finding("Prediction", "Prediction was not scored", body)
    # On sparse trips, counts alone may fail where the smoothed model, by which the order is favoured, does well.
    smoothed = analysis.favoured_order is not None or orders["accuracy"][order] < orders["accuracy"][1]
    accuracy = orders["smoothed_accuracy" if smoothed else "accuracy"]
    plain, ours, best = accuracy[1], accuracy[order], accuracy.idxmax()
    split = f", split by {analysis.summary['split_by']}" if analysis.summary["split_by"] else ""
    body = (
        f"The {'smoothed ' * int(smoothed)}model was fitted on half of the trips and judged on the other half{split}."
    )
    if percent(accuracy[best]) not in (percent(ours), percent(plain)):
        body += f" Order {best} is the most accurate, with {percent(accuracy[best])}."
    if order == 1:
        return Finding("Prediction", f"{percent(plain)} of next steps are predicted without memory", body)
    if ours > plain and percent(ours) != percent(plain):
        fewer = percent((ours - plain) / (1 - plain))
        headline = f"Memory lifts right predictions from {percent(plain)} to {percent(ours)}"
        return Finding("Prediction", headline, f"Order {order} avoids {fewer} of the errors of order 1. {body}")
    lead = f"Order {order} gets {percent(ours)} of next steps right, and order 1 gets {percent(plain)}."
    verdict = "no better" if percent(ours) == percent(plain) else "worse"
    return Finding("Prediction", f"Order {order} predicts {verdict} than order 1", f"{lead} {body}")


def shows_memory(analysis: AnalysisResult) -> bool:
    """Whether any method finds some. If none does, the junction that leads does so by chance."""
    return bool(max(analysis.summary["order_by_method"].values()) > 1)


def _turning(analysis: AnalysisResult, words: Words) -> Finding | None:
    memory, scene = analysis.memory_ranking, scene_of_model(analysis.model)
    if (analysis.favoured_order or analysis.order) == 1 or not shows_memory(analysis) or memory is None or memory.empty:
        return None
    following = places(scene, memory.index[1 : _NAMED + 1])
    wrong, departures, chance = memory[["misdirected", "departures", "misdirected_by_chance"]].iloc[0]
    body = say(
        "A model without memory sends {} of its {} the wrong way ({}){}.{} Choose one to see where its travellers go "
        "next, by where they came from.",
        *(number(wrong), counted(departures, "traveller"), percent(wrong / departures)),
        "" if np.isnan(chance) else f". Chance explains {number(chance)} of them",
        say(" Next come{} {}.", "s" * (len(following) == 1), listing(following)) if following else "",
    )
    headline = say("Memory matters most at {} {}", words.node, first_place(scene, memory.index))
    return Finding("Where memory matters", headline, body)


def _importance(analysis: AnalysisResult, words: Words) -> Finding:
    scene, order = scene_of_model(analysis.model), analysis.order
    column = f"betweenness_attributed_{order}"
    nodes, links = (_leaders(table[column]) for table in (analysis.nodes, analysis.links))
    visits = analysis.nodes["visits"]
    template = "No {} is visited more than {}." if _is_tied(visits) else "The most visited {} is {}."
    busiest = say(template, words.node, places(scene, _leaders(visits))[0])
    if nodes.empty:
        body = say("At order {}, no best route passes through any {}. {}", order, words.node, busiest)
        return Finding("What matters most", f"No {words.node} stands out by betweenness", body)
    named = [
        say("{}{} {}", noun, "s" * (len(index) > 1), listing(places(scene, index)))
        for noun, index in ((words.node, nodes), (words.link, links))
        if len(index)
    ]
    body = say("At order {}, betweenness is highest for {}. {}", order, Markup(", and for ").join(named), busiest)
    template = (
        "{} {} ties for the highest betweenness" if _is_tied(analysis.nodes[column]) else "{} {} is the most central"
    )
    if resampled := analysis.summary["bootstrap"]:
        ends = analysis.nodes[["betweenness_rank_low", "betweenness_rank_high"]][analysis.nodes.index.isin(nodes[:1])]
        span = " to ".join(dict.fromkeys(map(ordinal, ends.iloc[0])))
        body += f" The leader ranks {span} in 95% of {resampled['replicates']:,} resamples of the trips."
    elif analysis.summary["samples"]:
        body += " The scores are estimates, so close ranks may be swapped."
    return Finding("What matters most", say(template, words.node.capitalize(), first_place(scene, nodes)), body)


def _leaders(values: pd.Series) -> pd.Index:
    return ranks(values[values > 0]).sort_values(kind="stable").index[:_NAMED]


def _is_tied(values: pd.Series) -> bool:
    return int((ranks(values) == 1).sum()) > 1


def _missed(analysis: AnalysisResult, words: Words) -> Finding | None:
    """The leaders by betweenness at the chosen order that are not among the leaders at order 1."""
    order, scene = analysis.order, scene_of_model(analysis.model)
    if order == 1:
        return None
    counts, risers = [], []
    for noun, table in ((words.node, analysis.nodes), (words.link, analysis.links)):
        scores = table[f"betweenness_attributed_{order}"]
        ours, plain = ranks(scores), ranks(table["betweenness_attributed_1"])
        leading = (ours <= min(_TOP, max(1, len(table) // 4))) & (scores > 0)
        top = int(leading.sum())
        rise = (plain / ours)[leading & (plain > top)].sort_values(ascending=False, kind="stable")
        if len(rise):
            some = "all" if len(rise) == top else len(rise)
            counts.append(f"{some} of the top {top} {noun}s" if top > 1 else f"the top {noun}")
            place = int(table.index.get_indexer(rise.index[:1])[0])
            sentence = "{} {} ranks {} with memory, but {} without."
            positions = ordinal(ours.iloc[place]), ordinal(plain.iloc[place])
            risers.append(say(sentence, noun.capitalize(), places(scene, rise.index[:1])[0], *positions))
    tau = analysis.orders["betweenness_tau_attributed"]
    fit = ""
    if np.isfinite([tau[1], tau[order]]).all():
        fit = (
            f"The ranking of {words.node}s agrees with the observed counts by τ\xa0=\xa0{fixed(tau[order], 2)} with "
            f"memory, and {fixed(tau[1], 2)} without; 1 would be perfect."
        )
        if tau[order] <= 0:
            fit += " At 0 or less, betweenness is no guide to where these trips go."
    if not counts:
        body = f"What leads by betweenness at order {order} is among the leaders at order 1 as well. {fit}"
        return Finding("With and without memory", "The same places lead", body)
    body = say("This is by betweenness. {} {}", Markup(" ").join(risers), fit)
    # Only a ranking that fits the counts better can show what the other misses.
    if fit and round(tau[order], 2) > round(tau[1], 2):
        return Finding("What a memoryless model misses", f"It misses {' and '.join(counts)}", body)
    verdict = "no better" if fixed(tau[order], 2) == fixed(tau[1], 2) else "worse"
    headline = f"Memory changes {' and '.join(counts)}" + f", and fits the counts {verdict}" * bool(fit)
    return Finding("With and without memory", headline, body)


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
