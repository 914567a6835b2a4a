"""The page of `flows`: its map and its tables."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from hon_gpu.core.ids import texts, to_index
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.demo import DEMO_NOTES
from hon_gpu.model.multi_order import fitted
from hon_gpu.report import charts
from hon_gpu.report.coefficients import coefficient_table
from hon_gpu.report.facts import input_facts, page_notes
from hon_gpu.report.flow_findings import flow_findings
from hon_gpu.report.map_data import Histories, MapContent, MapLayer, speed_layers
from hon_gpu.report.page import TOP_ROWS, Column, Page, PageTable, Picture, top_rows
from hon_gpu.report.scene import scene_of_model, scene_of_network
from hon_gpu.report.study_view import StudyView
from hon_gpu.report.words import counted, fixed, number, percent, say, signed, signed_percent, words_for
from hon_gpu.routing.choice.route_choice import facts_of
from hon_gpu.routing.counts import GOOD_GEH
from hon_gpu.routing.result import ROUTE_CHOICE
from hon_gpu.routing.router import FlowStudy
from hon_gpu.routing.travel_times import timed_roads

_ENDS = ("origin", "destination")
_LOADS = (0.25, 0.5, 0.75, 1.0, 1.25)
_LEADING = 7
"""So many losses, and as many gains, fit into the rows that are printed."""
_LENGTHS = {"m": "m", "length": "length units", "steps": "steps"}
_TIMES = {"s": "s", "time": "time units"}


def flow_page(study: FlowStudy, files: Sequence[str] = (), warnings: Sequence[str] = ()) -> Page:
    model, result, roads, level = study.model, study.result, study.roads, study.level
    simulated = [DEMO_NOTES[name] for name in files if name in DEMO_NOTES]
    scene = scene_of_model(model) if model is not None else scene_of_network(cast(RoadGraph, roads), level)
    view = StudyView(study, scene, words_for(level, roads is not None, bool(simulated)))

    notes = [*simulated, *result.notes, *warnings]
    if result.gap is None:
        notes.append("These flows follow route choice alone. They know nothing of congestion or capacity.")
    elif view.change:
        notes.append(
            "The demand is held fixed: nobody changes mode, time or destination. Against simulated closures, the hours "
            "lost were off by a sixth to a half with queues, and mostly too low; no real closure has been compared."
        )
    between = " between zones" * (study.conditions.zones is not None)
    how = "" if result.gap is None else ", with congestion" if result.converged else ", with congestion (not converged)"
    return Page(
        title=f"What the {view.change} changes" if view.change else "Where the traffic goes",
        subtitle=f"A demand of {counted(result.trips, 'trip')}{between}{how}",
        scene=scene,
        words=view.words,
        notes=page_notes(notes, None if model is None else model.account, {}),
        findings=flow_findings(view),
        facts=_facts(view, files),
        map=partial(_map, view),
        tables=_tables(view),
        figures=partial(_figures, view),
        terms="flow_terms.html",
    )


def _facts(view: StudyView, files: Sequence[str]) -> dict[str, list[str]]:
    study, result = view.study, view.result
    facts = input_facts(study.model, study.roads, view.words, files, 1.0, None)
    ends = "origin and destination" if study.conditions.zones is None else "zones"
    period = f", over {counted(result.hours, 'hour')}" * (result.gap is not None or result.counts is not None)
    facts["Demand"] = [f"{counted(result.trips, 'trip')} in {counted(len(result.pairs), 'pair')} of {ends}{period}."]
    if study.choice is None:
        factors = " and a fitted factor for each link" * result.link_factors
        facts["Route choice"] = [f"Order {result.order}, with a discount of {number(result.discount)} a step{factors}."]
    elif facts_of(study.choice).fitted:
        memory = f", with effects up to order {result.order}" if result.order else ", without memory"
        facts["Route choice"] = [f"Over all routes of the network, fitted to observed trips{memory}."]
        if (view.change or study.ranking is not None) and study.choice.habit:
            facts["Route choice"].append("Drivers who must leave a road keep to the rest of their route if they can.")
    else:
        facts["Route choice"] = ["Over all routes of the network, by stated coefficients. No trips were observed."]
    if study.scale != 1:
        facts["Scale"] = [f"The demand and its volumes are multiplied by {study.scale:,g}. Observed counts are not."]
    return facts


def _map(view: StudyView) -> MapContent:
    result, model, lines = view.result, view.study.model, view.lines
    marked: list[tuple[str, pd.Index]] = []
    if view.change:
        others = view.closed_steps if view.scene.nodes_are_lines else to_index(result.closed_nodes)
        marked = [(state, lines.index[(lines["state"] == state).to_numpy()]) for state in ("closed", "new", "changed")]
        turns = view.changed_lines(view.changes[view.changes["to_target"].notna()]).index
        # A line that stands for a closed link and a new one beside it is neither.
        closed, new = marked[0][1], marked[1][1]
        marked[:2] = ("closed", closed[~closed.isin(new)]), ("new", new[~new.isin(closed)])
        marked += [("changed", new[new.isin(closed)]), ("changed", turns[~turns.isin([*closed, *new])])]
        marked = [(state, index) for state, index in (("closed", others), *marked) if len(index)]
    opened = marked[0][1][:1] if marked else lines["volume"].nlargest(1).index
    layers = [*_volume_layers(view), *_congestion_layers(view), *_question_layers(view)]
    if model is None:
        return MapContent(layers, result.order, None, opened, marked, zones=view.zones)
    counts = fitted(model).counts
    traversals = pd.Series(model.layer(1).edge_weight.cpu().numpy(), index=counts.link_index())
    for name, values in (("Traversals", traversals), ("Visits", counts.visits(1, interior=False))):
        layers.append(MapLayer("Observed", f"{name} by the trips that the model was fitted on", values))
    layers += speed_layers(timed_roads(model))
    title = "Where the observed trips went next" + f", before the {view.change}" * bool(view.change)
    histories = Histories(model, min(max(result.order, 2), model.max_order), title)
    return MapContent(layers, result.order, histories, opened, marked, zones=view.zones)


def _joined(values: pd.Series, how: str = "sum") -> pd.Series:
    """Parallel links are one line on the map."""
    if values.index.is_unique:
        return values
    return pd.Series(values.groupby(level=list(range(values.index.nlevels)), sort=False).agg(how))


def _volume_layers(view: StudyView) -> list[MapLayer]:
    layers = []
    for table in (view.lines, *[view.volumes(nodes=True)] * (not view.scene.nodes_are_lines)):
        after = _joined(table["volume"])
        if not view.change:
            layers.append(MapLayer("Flows", "Expected volume of the demand", after, label="Volume"))
            continue
        before, change = _joined(table["volume_before"]), _joined(table["change"])
        top, most = (float(np.abs(values).max(initial=0)) for values in (np.append(after, before), change.to_numpy()))
        signs = ("traffic leaves", "traffic goes")
        layers += [
            MapLayer("Change", f"Change in volume with the {view.change}", change, signs=signs, top=most),
            MapLayer("Before", f"Expected volume without the {view.change}", before, top=top),
            MapLayer("After", f"Expected volume with the {view.change}", after, top=top),
        ]
    return layers


def _congestion_layers(view: StudyView) -> list[MapLayer]:
    result, lines = view.result, view.lines
    if result.gap is None:
        return []
    when = f" with the {view.change}" * bool(view.change) + " (not converged)" * (not result.converged)
    load, label = _joined(lines["volume_over_capacity"], "max"), _measure("time", result.time_unit)
    time = _joined(lines["time"].where((lines["volume"] > 0).to_numpy()), "min")
    return [
        MapLayer(
            "Load",
            f"Volume over capacity{when}",
            load,
            label="Volume over capacity",
            limits=_LOADS,
            missing="closed, or no capacity",
        ),
        MapLayer("Time", f"Time along each link{when}, in {_TIMES[result.time_unit]}", time, label=label),
    ]


def _question_layers(view: StudyView) -> list[MapLayer]:
    study, layers = view.study, []
    if view.counts is not None:
        title = f"GEH of the modelled against the counted volume; under {GOOD_GEH:g} is a match"
        geh = _joined(view.counts["geh"], "max")
        layers.append(MapLayer("GEH", title, geh, limits=(GOOD_GEH, 2 * GOOD_GEH), missing="not counted"))
    if study.selected is not None and study.conditions.zones is None:
        for end in _ENDS:
            volumes = view.shown(study.selected["volume"].groupby(texts(study.selected[end]).to_numpy()).sum())
            title = f"The {end}s of the trips on {view.selected_name.striptags()}{_when_selected(view)}"
            label = f"Its trips that {'start' if end == 'origin' else 'end'} here"
            layers.append(MapLayer(f"{end.capitalize()}s", title, volumes, label=label, missing="none of its trips"))
    if study.ranking is not None:
        places = pd.Series(np.arange(1, len(study.ranking) + 1), study.ranking.index)
        title = "The ranked closures, where 1 does the most harm"
        layers.append(MapLayer("Closures", title, places, label="Rank by harm", is_rank=True, missing="not ranked"))
    return layers


def _when_selected(view: StudyView) -> str:
    return f" {'before' if view.study.selected_before else 'with'} the {view.change}" * bool(view.change)


def _tables(view: StudyView) -> list[PageTable]:
    study, result, words, on_links = view.study, view.result, view.words, view.scene.nodes_are_lines
    tables = [] if study.ranking is None else [_ranking(view, study.ranking)]
    tables += [_changes(view)] if len(view.changes) else []
    tables += [
        _volumes(view, "links", words.line, view.lines),
        _volumes(view, "nodes", words.link if on_links else words.node, view.volumes(nodes=not on_links)),
    ]
    if view.counts is not None:
        tables.append(_counts(view, view.counts))
    if view.change:
        tables.append(_pairs(view, "affected", "Affected trips", result.pairs, "affected", "pairs.csv"))
    if study.selected is not None:
        title = say("Whose trips use {}{}", view.selected_name, _when_selected(view))
        tables.append(_pairs(view, "selected", title, study.selected, "volume", "select_link.csv"))
    if result.method == ROUTE_CHOICE and not view.change:
        tables.append(_pairs(view, "pairs", "The largest demands", result.pairs, "trips", "pairs.csv"))
    tables.append(_pairs(view, "unrouted", "Trips that were not routed", result.unrouted, "trips", "unrouted.csv"))
    return [
        *tables,
        *_totals(view),
        _account(view) if study.choice is None else coefficient_table(study.choice),
    ]


def _changes(view: StudyView) -> PageTable:
    top = view.changes[:TOP_ROWS]
    kinds = {"close": "Closed", "add": "New", "ban": "Turn banned", "allow": "Turn allowed"}
    columns = [
        Column("Where", view.changed_names(top), None),
        Column("What", [kinds.get(*row) for row in zip(top["change"], top["column"], strict=True)], None),
        *(
            Column(when.capitalize(), list(map(_value, top[when].where(top[when].notna(), ""))), None)
            for when in ("before", "after")
        ),
    ]
    caption = "Values are in the network's own units."
    caption += f" scenario.csv has all {len(view.changes):,} changes." * (len(top) < len(view.changes))
    return PageTable("changes", "What the scenario changes", caption, columns)


def _value(value: object) -> str:
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def _volumes(view: StudyView, name: str, noun: str, table: pd.DataFrame) -> PageTable:
    loads = ["volume_over_capacity"] * ("volume_over_capacity" in table)
    if view.change:
        table = table.assign(size=table["change"].abs(), loss=-table["change"])
        top = top_rows(table, ["size", "change", "loss", "volume_before", "volume", *loads])
        losses, gains = (
            top[side].rank(method="first", ascending=False).to_numpy() <= _LEADING for side in ("loss", "change")
        )
        top = top.iloc[np.argsort(~((losses | gains) & (top["size"].to_numpy() > 0)), kind="stable")]
        columns = [
            Column("Change", top["change"], signed),
            Column("Before", top["volume_before"]),
            Column("After", top["volume"]),
        ]
        caption = "In trips. The largest losses and gains come first."
    else:
        top = top_rows(table, ["volume", *loads])
        columns, caption = [Column("Volume", top["volume"], sorted="descending")], "In trips."
    measures = {
        "volume_over_capacity": ("Load", percent),
        "time": (_measure("time", view.result.time_unit), number),
    }
    for column, (title, show) in measures.items() if loads else ():
        columns += [Column(f"{title}, before", top[f"{column}_before"], show)] if f"{column}_before" in top else []
        columns.append(Column(title + ", after" * bool(view.change), top[column], show))
    if "state" in top and (top["state"] != "").any():
        columns.append(Column("State", top["state"].tolist(), None))
    if len(top) < len(table):
        caption += (
            f" These are the top {TOP_ROWS} by any volume or change, of {len(table):,}."
            if view.change
            else f" These are the busiest of {len(table):,}."
        )
    return PageTable(name, f"{noun.capitalize()}s", caption, [*view.name_columns(noun, top), *columns])


def _measure(name: str, unit: str | None) -> str:
    """A column's title. A unit that is unknown goes by the measure's own name."""
    return name.capitalize() + f", {unit}" * (unit not in (name, None))


def _pairs(view: StudyView, name: str, title: str, pairs: pd.DataFrame, by: str, file: str) -> PageTable:
    listed, result = pairs[view.shown(pairs[by]) > 0], view.result
    top, zone = listed.nlargest(TOP_ROWS, by), " zone" * (view.study.conditions.zones is not None)
    columns = [Column(end.capitalize() + zone, view.ends(top[end]), None) for end in _ENDS]
    columns += [Column("Link", top["link"].tolist(), None)] if "link" in top else []
    for column in dict.fromkeys([by, "trips"]):
        columns.append(Column(column.capitalize(), top[column], sorted="descending" if column == by else None))
    caption = "By origin and destination."
    for column, unit in (("length", result.length_unit), ("time", result.time_unit)):
        if column in top:
            columns.append(Column(_measure(column, unit), top[column]))
            caption = "By origin and destination. Lengths and times are means for one trip."
        if f"extra_{column}" in top:
            each = top[f"extra_{column}"] / top["routed"].where(top["routed"] > 0)
            columns.append(Column(f"Extra {_measure(column, unit).lower()}", each.round(3), signed))
    if "reason" in top.columns:
        columns.append(Column("Reason", top["reason"].tolist(), None))
    caption += f" These are the {len(top)} largest; {file} has all." * (len(top) < len(listed))
    return PageTable(name, title, caption, columns)


def _ranking(view: StudyView, ranking: pd.DataFrame) -> PageTable:
    unit, by_hours = ranking.attrs["length_unit"], ranking.attrs.get("by") == "hours"
    ranking = ranking.assign(**view.shown(ranking.select_dtypes(float)))
    in_km = Column("Extra km", view.shown(ranking["extra_length"] / 1000), signed)
    losses = [in_km if unit == "m" else Column(f"Extra {_LENGTHS[unit]}", ranking["extra_length"], signed)]
    if "hours_lost" in ranking:
        losses.insert(0 if by_hours else 1, Column("Hours lost", ranking["hours_lost"], signed))
    elif "extra_time" in ranking:
        losses.append(Column("Extra time units", ranking["extra_time"], signed))
    columns = [
        *view.name_columns("link", ranking),
        Column("Rank", range(1, len(ranking) + 1), sorted="ascending", is_rank=True, aside=True),
        Column("Cut off", ranking["cut_off"]),
        *losses,
        Column("Affected", ranking["affected"]),
        Column("Volume", ranking["volume"]),
    ]
    if "overflows" in ranking and ranking["overflows"].any():
        columns.append(Column("Detour overflows", ["yes" if over else "no" for over in ranking["overflows"]], None))
    if "converged" in ranking and not ranking["converged"].all():
        columns.append(Column("Converged", ["yes" if done else "no" for done in ranking["converged"]], None))
    loss = "hours lost by" if by_hours else "extra length of"
    caption = f"Each link is closed alone, in one direction. Harm is the trips cut off, and then the {loss} the rest."
    return PageTable("closures", "Closures, by harm", caption, columns)


def _counts(view: StudyView, counts: pd.DataFrame) -> PageTable:
    top = counts.nlargest(TOP_ROWS, "geh")
    columns = [
        *view.name_columns("link", top),
        Column("GEH", top["geh"], lambda geh: fixed(geh, 1), sorted="descending"),
        Column("Counted", top["counted"]),
        Column("Modelled", view.shown(top["modelled"])),
    ]
    caption = "The worst fit first" + f", against the volumes without the {view.change}" * bool(view.change) + "."
    caption += f" counts.csv has all {len(counts):,}." * (len(top) < len(counts))
    return PageTable("counts", "Traffic counts", caption, columns)


def _figures(view: StudyView) -> list[Picture]:
    if (counts := view.counts) is None or counts.empty:
        return []
    observed, modelled, geh = (counts[name].to_numpy() for name in ("counted", "modelled", "geh"))
    source = charts.against_counts(observed, modelled, geh < GOOD_GEH, GOOD_GEH)
    return [
        Picture("Modelled against counted", "A dot for each count. Above the line, the model has too much.", source)
    ]


def _totals(view: StudyView) -> list[PageTable]:
    if (totals := view.result.totals) is None or not view.change:
        return []
    columns = [
        Column("Total", [name.replace("_", "-").capitalize() for name in totals.index], None),
        Column("Extra", view.shown(totals["extra"]), signed),
        Column("Share of before", totals["extra"] / totals["before"], signed_percent),
        Column("Before", totals["before"]),
        Column("After", totals["after"]),
    ]
    caption = (
        f"Of all trips in {counted(view.result.hours, 'hour')}. " * (view.result.gap is not None)
        + "The extra is that of the trips with a route both before and after, so a trip that is cut off saves nothing."
    )
    return [PageTable("totals", "Totals", caption, columns)]


def _account(view: StudyView) -> PageTable:
    account = view.result.account
    columns = [
        Column("Method, or why there is none", [method.capitalize() for method in account.index], None),
        Column("Trips", account),
        Column("Share", account / (view.result.trips or 1.0), percent),
    ]
    return PageTable(
        "account", "How the trips were routed", "Each trip takes the first method that finds a route.", columns
    )
