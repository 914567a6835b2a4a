"""Flows, closures and scenarios in plain words. Every sentence must hold for every outcome."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from hon_gpu.core.ids import texts, to_index
from hon_gpu.report.study_view import StudyView
from hon_gpu.report.words import (
    Finding,
    counted,
    fixed,
    listing,
    number,
    percent,
    say,
    signed,
    street_on_map,
)
from hon_gpu.routing.choice.route_choice import facts_of
from hon_gpu.routing.counts import GOOD_GEH
from hon_gpu.routing.result import ROUTE_CHOICE, UNROUTED, FlowResult
from hon_gpu.support.flags import with_flags

_NAMED = 3
_MOST_LISTED = 4
_NEGLIGIBLE = 1e-4
"""A route choice gives every link a trace of traffic. A change below this share of the largest is no finding."""
_UNROUTED = {
    "no route": "no route",
    "unknown node": "an origin or destination that is not known",
    "same node": "the same origin and destination",
}


def flow_findings(view: StudyView) -> list[Finding]:
    changes = [*_hours(view), _change(view), *_shifts(view)] if view.change else []
    others = (_congestion, _counts, _selected, _ranking, _demand, _volumes)
    return changes + [finding for tell in others if (finding := tell(view)) is not None]


def _change(view: StudyView) -> Finding:
    result, topic, doing = view.result, view.change.capitalize(), _what_changes(view)
    affected, cut_off = view.shown(result.affected), view.shown(result.cut_off)
    if not affected:
        template = (
            "The scenario {}. No trip meets that." if result.scenario else "{} changes nothing: no trip would use it."
        )
        return Finding(topic, "No trip is affected", say(template, doing))
    template = (
        "The scenario {}. That affects {} of the demand. {}" if result.scenario else "{} affects {} of the demand. {}"
    )
    harm = _harm(result, affected, cut_off, result.extra_length, result.extra_time, not result.scenario)
    body = say(template, doing, percent(result.affected / result.trips), harm)
    if view.shown(result.relocated):
        body += (
            f" Apart from these figures, {counted(result.relocated, 'trip')} that started or ended on a closed road "
            "must use its nearest open junction."
        )
    stranded = f", and {number(cut_off)} cut off" * bool(cut_off)
    return Finding(topic, f"{_trips(result.affected)} affected{stranded}", body)


def _hours(view: StudyView) -> list[Finding]:
    """The bill, with what it rests on. A lower bound says so in its headline."""
    result = view.result
    if result.time_unit != "s" or not view.shown(result.affected) or not view.shown(result.extra_time):
        return []
    time, bound = _duration(abs(result.extra_time), "s"), bool(result.lower_bound)
    headline = f"{'At least ' * bound}{time} lost" if result.extra_time > 0 else f"{'About ' * bound}{time} saved"
    how = {"queues": "with queues", "BPR": "with the network's curves of delay", None: "without congestion"}
    body = f"This is travel time, by {result.times.replace(' ', '-')} times and {how[result.congestion]}."
    if result.totals is not None and (today := result.totals["before"]["vehicle_hours"] * 3600):
        share = percent(abs(result.extra_time) / today)
        body += f" It is {share} of the {_duration(today, 's')} that all trips took before."
    if abs(logsum := view.shown(result.logsum_hours * 3600)) > 0:
        verb = "lose" if logsum > 0 else "gain"
        body += f" By the logsum, which also counts what travellers like about routes, they {verb} "
        body += f"{_duration(abs(logsum), 's')}."
    if bound:
        body += f" The true figure is likely {'higher' if result.extra_time > 0 else 'different'}: "
        body += f"{'; '.join(result.lower_bound)}."
    return [Finding("Time", headline, with_flags(body))]


def _what_changes(view: StudyView) -> Markup:
    result, lines, words = view.result, view.lines, view.words

    def named(noun: str, rows: pd.DataFrame) -> list[Markup]:
        roads = np.array(view.roads_of(rows), dtype=object)
        if len(rows) and all(roads) and len(streets := dict.fromkeys(roads)) <= _MOST_LISTED:
            return [listing([_street(view, noun, road, rows[roads == road]) for road in streets])]
        if len(rows) > _MOST_LISTED + 1:
            return [say("{} ({} and others)", counted(len(rows), noun), Markup(", ").join(view.names(rows[:_NAMED])))]
        return [say("{}{} {}", noun, "s" * (len(rows) > 1), listing(view.names(rows)))] if len(rows) else []

    closed = lines[(lines["state"] == "closed").to_numpy()]
    if view.scene.nodes_are_lines:
        others = named(words.link, pd.DataFrame(index=view.closed_steps))
    else:
        others = named(words.node, pd.DataFrame(index=to_index(result.closed_nodes)))
        # The links of a closed node go without saying.
        at_nodes = (texts(closed.index.get_level_values(end)).isin(texts(result.closed_nodes)) for end in (0, 1))
        closed = closed[~np.any(list(at_nodes), axis=0)]
    shut = Markup(" and ").join([*named(words.line, closed), *others])
    if not result.scenario:
        return say("Closing {}", shut)
    parts = [say("closes {}", shut)] if shut else []
    for verb, state in (("adds", "new"), ("changes", "changed")):
        parts += [say("{} {}", verb, name) for name in named(words.line, lines[(lines["state"] == state).to_numpy()])]
    for verb, change in (("bans", "ban"), ("allows", "allow")):
        turns = view.changed_names(view.changes[view.changes["change"] == change])
        if len(turns) > _MOST_LISTED:
            parts.append(say("{} {}", verb, counted(len(turns), "turn")))
        elif turns:
            parts.append(say("{} the turn{} {}", verb, "s" * (len(turns) > 1), listing(turns)))
    return Markup(", and ").join(parts) or Markup("closes, adds and changes no link")


def _street(view: StudyView, noun: str, road: str, rows: pd.DataFrame) -> Markup:
    if len(rows) == 1:
        return view.first(rows)
    return (
        say("{} ({})", street_on_map(road), counted(len(rows), noun))
        if noun == view.words.line
        else listing(view.names(rows))
    )


def _shifts(view: StudyView) -> list[Finding]:
    if not view.shown(view.result.affected):
        return []
    findings, noun, change = [], view.words.line, view.lines["change"].to_numpy()
    for topic, verb, sign in (("Where traffic goes", "gains", 1), ("Where traffic leaves", "loses", -1)):
        most = view.lines.assign(size=sign * change)[sign * change > _NEGLIGIBLE * np.abs(change).max()]
        most = _leading(view, most, "size")
        if most.empty:
            findings.append(Finding(topic, f"No {noun} {verb} {'through ' * _only_through(view)}traffic", ""))
            continue
        headline = say("{} {} {}", view.first(most, noun.capitalize()), verb, counted(most["size"].iloc[0], "trip"))
        body = say("The largest changes: {}.", listing(view.names(most, [*map(signed, most["change"])])))
        findings.append(Finding(topic, headline, body))
    return findings


def _leading(view: StudyView, rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """A few with the largest values. A street is named once, for its next links would say the same."""
    top = rows.nlargest(100 * _NAMED, by)
    roads = pd.Series(view.roads_of(top), dtype=object)
    return top[((roads == "") | ~roads.duplicated()).to_numpy()][:_NAMED]


def _only_through(view: StudyView) -> bool:
    """The walker's volume of a link that is the model's node leaves out the trips that start or end there."""
    return view.scene.nodes_are_lines and view.result.method != ROUTE_CHOICE


def _trips(amount: float) -> str:
    return counted(amount, "trip") + (" is" if number(amount) == "1" else " are")


def _distance(length: float, unit: str) -> str:
    if unit == "m":
        return f"{number(length)} m" if length < 999.5 else f"{number(length / 1000)} km"
    return counted(length, "step" if unit == "steps" else "length unit")


def _duration(time: float, unit: str) -> str:
    if unit != "s":
        return counted(time, "time unit")
    size, name = (1, "second") if time < 90 else (60, "minute") if time < 5400 else (3600, "hour")
    return counted(time / size, name)


def _harm(result: FlowResult, affected: float, cut_off: float, length: float, time: float, diverts: bool = True) -> str:
    stranded = f"{_trips(cut_off) if cut_off else 'No trip is'} left without a route."
    diverted, congested = affected - cut_off, result.gap is not None
    if diverted <= 1e-9 * affected and not congested:
        return stranded

    def extras(trips: float) -> str:
        parts = [(length, _distance, result.length_unit), (time, _duration, result.time_unit)]
        known = [(value, show, unit) for value, show, unit in parts if abs(value) >= 0.005 * min(affected, 1)]
        return " and ".join(
            f"{show(max(abs(value) / trips, 0.001), unit)} {'more' if value > 0 else 'less'}"
            for value, show, unit in known
        )

    if not extras(1):
        return f"{stranded} On average, the other trips are as long as before."
    # Congestion also delays trips that keep their route, so the total is not that of the diverted ones.
    if congested or not diverts:
        return f"{stranded} In all, the trips{' that still have one' * bool(cut_off)} take {extras(1)}."
    return f"{stranded} A diverted trip takes {extras(diverted)} on average, which makes {extras(1)} in all."


def _congestion(view: StudyView) -> Finding | None:
    result, lines = view.result, view.lines
    if result.gap is None:
        return None
    over, fullest = int((lines["volume_over_capacity"] > 1).sum()), _leading(view, lines, "volume_over_capacity")
    fullest = fullest[(fullest["volume_over_capacity"] > 0).to_numpy()]
    state = f"{counted(over, 'link') if over else 'No link'} {'are' if over > 1 else 'is'} over capacity"
    if "volume_over_capacity_before" in lines:
        before = int((lines["volume_over_capacity_before"] > 1).sum())
        state += f", against {before or 'none'} before" if before != over else ", as many as before" * (over > 0)
    loads = listing(view.names(fullest, [*map(percent, fullest["volume_over_capacity"])]))
    body = say("The fullest: {}. ", loads) if len(fullest) else Markup()
    if result.periods > 1:
        body += f"A link counts by the fullest of the {result.periods} periods into which the demand is cut. "
    if result.converged:
        return Finding("Congestion", state, body + "The volumes are an equilibrium.")
    warning = f"The search stopped at a gap of {result.gap:.1g}, so every figure on this page is provisional."
    return Finding("Congestion", "These volumes did not converge", say("{} {}. {}", warning, state, body))


def _counts(view: StudyView) -> Finding | None:
    if (counts := view.counts) is None or counts.empty:
        return None
    good, worst = int((counts["geh"] < GOOD_GEH).sum()), counts.nlargest(1, "geh")
    body = say(
        "A match is a GEH under {}. {} puts {} on the counted links, against {} counted. The worst fit is {}, with {} "
        "against {} (GEH {}).",
        *(number(GOOD_GEH), f"Without the {view.change}, the model" if view.change else "The model"),
        *(counted(counts["modelled"].sum(), "trip"), number(counts["counted"].sum()), view.names(worst)[0]),
        *(number(worst["modelled"].iloc[0]), number(worst["counted"].iloc[0]), fixed(worst["geh"].iloc[0], 1)),
    )
    return Finding("Traffic counts", f"The model matches {good:,} of {counted(len(counts), 'count')}", body)


def _demand(view: StudyView) -> Finding:
    result = view.result
    account = result.account
    left = account[account.index.isin(UNROUTED)]
    headline = f"{number(result.routed)} of {counted(result.trips, 'trip')} routed"
    if left.empty and result.trips:
        headline = f"All {number(result.trips)} trips are routed" if result.trips > 1 else "The demand is routed"
    shortest = float(account.get("shortest route", 0.0))
    body = "The demand has no trips."
    if result.trips:
        learned = max(result.routed - shortest, 0.0) / result.trips
        body = f"{percent(learned)} of the demand follows the route choice of the observed trips."
    if result.trips and view.study.choice is not None:
        how = "fitted to observed trips" if facts_of(view.study.choice).fitted else "stated, not fitted to trips"
        body = f"The demand follows a route choice that was {how}."
    if shortest:
        body += f" {percent(shortest / result.trips)} takes the shortest route, because the observed trips show no way."
    if result.totals is not None and len(result.totals) and result.routed:
        units = {"vehicle_km": "km", "vehicle_hours": "hours"}
        totals = (f"{number(total)} {units[str(name)]}" for name, total in result.totals["after"].items())
        body += f" {f'With the {view.change}, it' if view.change else 'It'} takes {' and '.join(totals)} in all"
        body += f", by {result.times.replace(' ', '-')} times." if result.time_unit == "s" else "."
    if len(left):
        reasons = (f"{counted(trips, 'trip')} with {_UNROUTED[str(reason)]}" for reason, trips in left.items())
        body += f" Not routed: {', and '.join(reasons)}."
    return Finding("Demand", headline, body)


def _volumes(view: StudyView) -> Finding | None:
    words, on_links = view.words, view.scene.nodes_are_lines
    kinds = [(words.line, view.lines), (words.link if on_links else words.node, view.volumes(nodes=not on_links))]
    busiest = [(noun, _leading(view, rows[(rows["volume"] > 0).to_numpy()], "volume")) for noun, rows in kinds]
    busiest = [(noun, top) for noun, top in busiest if len(top)]
    if not busiest:
        return None
    lists = (
        say("The busiest {}s: {}.", noun, listing(view.names(top, [*map(number, top["volume"])])))
        for noun, top in busiest
    )
    noun, top = busiest[0]
    trips = counted(top["volume"].iloc[0], "through trip" if _only_through(view) else "trip")
    headline = say("{} carries {}", view.first(top, noun.capitalize()), trips)
    return Finding(f"Volumes with the {view.change}" if view.change else "Volumes", headline, Markup(" ").join(lists))


def _selected(view: StudyView) -> Finding | None:
    if (selected := view.study.selected) is None:
        return None
    if "link" in selected:
        selected = selected.groupby(["origin", "destination"], as_index=False, sort=False)["volume"].sum()
    used, name = (
        selected[view.shown(selected["volume"]) > 0].sort_values("volume", ascending=False, kind="stable"),
        view.selected_name,
    )
    if used.empty:
        return Finding("Whose trips", say("No trip uses {}", name), "No route of this demand passes it.")
    total = float(used["volume"].sum())
    origin, destination = (view.ends(used[end][:1])[0] for end in ("origin", "destination"))
    # Nearly every pair has some chance of passing, so their whole number would say nothing.
    pairs = counted(1 + int((used["volume"].cumsum() < 0.9 * total).sum()), "pair")
    body = say(
        "Nine in ten come from {} of origin and destination. The largest is {} to {}, with {} of the volume.",
        *(pairs, origin, destination, percent(float(used["volume"].iloc[0]) / total)),
    )
    name, trips = name[:1].upper() + name[1:], counted(total, "trip")
    if view.study.selected_before:
        return Finding("Whose trips", say("{} carried {} before the {}", name, trips, view.change), body)
    return Finding(
        "Whose trips",
        say(
            "{} {} {}{}",
            name,
            "carry" if len(view.study.selected_links) > 1 else "carries",
            trips,
            f" with the {view.change}" * bool(view.change),
        ),
        body,
    )


def _ranking(view: StudyView) -> Finding | None:
    if (ranking := view.study.ranking) is None or ranking.empty:
        return None
    worst = ranking.iloc[0]
    affected, cut_off, length = view.shown(worst[["affected", "cut_off", "extra_length"]])
    harm = _harm(view.result, affected, cut_off, length, worst.get("extra_time", np.nan))
    body = (
        f"Each {'stretch of road' if view.study.choice else 'of the busiest links'} was closed alone, in one direction"
        f"{', in the network as it was' * bool(view.change)}. {_trips(affected)} affected. {harm}"
    )
    body += " Its detour overflows, so that is the least that it costs." * bool(worst.get("overflows", False))
    loss = (
        "cuts off the most trips"
        if cut_off > 0
        else "costs the most time"
        if ranking.attrs["by"] == "hours"
        else "adds the most distance"
    )
    if "converged" in ranking and (stopped := int((~ranking["converged"]).sum())):
        body += f" {counted(stopped, 'closure')} did not converge, so this order is provisional."
    return Finding("Closures ranked", say("Closing {} {}", view.first(ranking, "link"), loss), body)
