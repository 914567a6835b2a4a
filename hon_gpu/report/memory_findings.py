"""What an analysis says of memory. Every sentence must hold for every outcome."""

import numpy as np

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.report.scene import scene_of_model
from hon_gpu.report.words import Finding, Words, counted, first_place, listing, named_places, number, percent, say

_NAMED = 3


def order_finding(analysis: AnalysisResult, words: Words) -> Finding:
    highest, order = analysis.model.max_order, analysis.best_order
    if highest == 1:
        return Finding("Memory", "Memory was not tested", "Only order 1 was fitted. A higher --max-order tests for it.")
    if analysis.summary["best_order_method"] == "paper":
        body = f"Of orders 1 to {highest}, the paper's test gives order {order}."
    else:
        others = "other people's trips" if analysis.summary["split_by"] else "other trips"
        body = (
            f"Of orders 1 to {highest}, order {order} best predicts {others}, and is beyond chance."
            if order > 1
            else f"No order up to {highest} predicts {others} better than order 1 does, beyond chance."
        )
        repeats = ", which counts every repeat of a person's route," * analysis.summary["memory"]["repeats"]
        verdict = "agrees" if analysis.optimal_order == order else f"gives order {analysis.optimal_order}"
        body += f" The paper's test{repeats} {verdict}."
    if order > 1:
        headline = f"The next step depends on {'at least ' * (order == highest)}the last {order} {words.node}s"
        body += " Not turning round and heading somewhere both count as memory here." * analysis.given_destination
    elif shows_memory(analysis):
        headline = f"Memory shows only at single {words.node}s"
    else:
        headline = "No memory was found"
        body += " Memory may still be there, but too weak to show in this many trips."
    body += f" This page shows order {analysis.order}." * (analysis.order != order)
    account = analysis.model.account
    if account is not None and account.inferred and order > 1:
        inferred = counted(sum(account.inferred.values()), "step")
        body += f" Quickest routes were inferred for {inferred}, which can pass for memory."
    return Finding("Memory", headline, body)


def shows_memory(analysis: AnalysisResult) -> bool:
    """If no test finds any, the junction that leads does so by chance."""
    if analysis.given_destination and analysis.memory is not None and (analysis.memory["q"] < 0.05).any():
        return True
    return analysis.best_order > 1


def prediction_finding(analysis: AnalysisResult) -> Finding:
    accuracy, order = analysis.orders["smoothed_accuracy"], analysis.best_order
    if accuracy.isna().any():
        body = "It is judged on trips that the model has not seen, and there are too few to hold half of them out."
        return Finding("Prediction", "Prediction was not scored", body)
    plain, ours = accuracy[1], accuracy[order]
    sentences: list[str] = []
    if order == 1:
        headline = f"{percent(plain)} of next steps are predicted without memory"
    elif _is_above(ours, plain):
        headline = f"Memory lifts right predictions from {percent(plain)} to {percent(ours)}"
    else:
        verdict = "worse" if _is_above(plain, ours) else "no better"
        headline = f"Order {order} predicts {verdict} than order 1"
        sentences = [f"Order {order} gets {percent(ours)} of next steps right, and order 1 gets {percent(plain)}."]
    more = analysis.summary["accuracy"] or {"without_u_turns": plain, "with_destination": ours}
    if _is_above(onward := more["without_u_turns"], plain):
        sentences.append(f"Merely never turning round gives {percent(onward)}.")
    if order > 2:
        steps = listing([f"{percent(accuracy[lower])} at order {lower}" for lower in range(2, order + 1)])
        sentences.append(f"Memory gives {steps}.")
    if _is_above(heading := more["with_destination"], ours):
        sentences.append(f"Knowing the destination as well gives {percent(heading)}.")
    split = f", split by {analysis.summary['split_by']}" if analysis.summary["split_by"] else ""
    sentences.append(f"The model was fitted on half of the trips and judged on the other half{split}.")
    return Finding("Prediction", headline, " ".join(sentences))


def _is_above(share: float, other: float) -> bool:
    return share > other and percent(share) != percent(other)


def junction_finding(analysis: AnalysisResult, words: Words) -> Finding | None:
    memory, scene, topic = analysis.memory_ranking, scene_of_model(analysis.model), "Where memory matters"
    if memory is None or not shows_memory(analysis):
        return None
    if memory.empty:
        return _nothing_beyond_the_destination(analysis, words) if analysis.given_destination else None
    following = named_places(scene, memory.index[1 : _NAMED + 1])
    wrong, departures, chance = memory[["misdirected", "departures", "misdirected_by_chance"]].iloc[0]
    body = say(
        "A model {} sends {} of its {} the wrong way ({}){}.{}",
        "that knows the destination but not the way in" if analysis.given_destination else "without memory",
        *(number(wrong), counted(departures, "traveller"), percent(wrong / departures)),
        "" if np.isnan(chance) else f". Chance explains {number(chance)} of them",
        say(" Next come{} {}.", "s" * (len(following) == 1), listing(following)) if following else "",
    )
    if analysis.given_destination and not np.isnan(chance):
        body += f" The way in matters at {counted(len(memory), words.node)} in all. {_tested(analysis, words)}"
    return Finding(topic, say("Memory matters most at {}", first_place(scene, memory.index, noun=words.node)), body)


def _nothing_beyond_the_destination(analysis: AnalysisResult, words: Words) -> Finding:
    if analysis.summary["memory"]["too_few"]:
        headline = "Too few trips share a destination to tell"
        body = (
            "Memory is told from heading somewhere by comparing trips to one destination that come in by different "
            f"ways. {_tested(analysis, words)} With more trips, or fewer destinations, memory may well show."
        )
    else:
        headline = f"No {words.node} shows memory beyond the destination"
        body = f"Trips to one destination go on alike, whichever way they came in. {_tested(analysis, words)}"
    return Finding("Where memory matters", headline, body)


def _tested(analysis: AnalysisResult, words: Words) -> str:
    facts = analysis.summary["memory"]
    among = " among the trips to a sample of the destinations" * facts["sampled"]
    steps = f"{counted(facts['steps'], 'step')} at {words.node}s with a choice{among}"
    return f"Of {steps}, {number(facts['tested'])} could be tested." if facts["steps"] else ""
