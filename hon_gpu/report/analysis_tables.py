"""The tables of an analysis."""

from dataclasses import replace

import pandas as pd

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.core.ids import texts, to_index
from hon_gpu.report.memory_findings import shows_memory
from hon_gpu.report.page import TOP_ROWS, Column, PageTable, name_columns, rank_ranges, ranks, top_rows
from hon_gpu.report.scene import scene_of_model
from hon_gpu.report.words import (
    Words,
    arrowed,
    fixed,
    named_places,
    number,
    on_map,
    percent,
    road_names,
    say,
    signed,
)


def analysis_tables(analysis: AnalysisResult, words: Words) -> list[PageTable]:
    tables = [
        _memory(analysis, words),
        _ranking(analysis, "nodes", words.node, analysis.nodes, {"visits": "Visits", "through": "Passing through"}),
        _ranking(analysis, "links", words.link, analysis.links, {"traversals": "Traversals"}),
        _anomalies(analysis, words),
        _odd_trips(analysis),
        _communities(analysis, words),
        _gains(analysis),
        _order_tests(analysis),
        _order_measures(analysis),
        _agreement(analysis),
        _flows(analysis.flows.table, words) if analysis.flows is not None and len(analysis.flows.table) else None,
    ]
    return [table for table in tables if table is not None]


def _memory(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (memory := analysis.memory_ranking) is None or (memory.empty and analysis.given_destination):
        return None
    history = f"their last {analysis.memory_order} {words.node}s"
    if analysis.given_destination:
        caption = f"The travellers that a model sends the wrong way if it knows their destination, but not {history}."
        caption += " U-turns are left out."
    else:
        caption = f"The travellers that a model without memory sends the wrong way, given {history}."
        if (memory["neighbours"] > 2).all():
            caption += f" {words.node.capitalize()}s with fewer than three neighbours, as along a road, are left out."
    caption += _counted_as(analysis)
    if not shows_memory(analysis):
        caption += " No memory is found in these trips as a whole, so all of this may be chance."
    if len(memory) > TOP_ROWS:
        caption += f" These are the first {TOP_ROWS}; memory.csv has all {len(memory):,}."
    top = memory.head(TOP_ROWS)
    corrected = top["misdirected_beyond_chance"].notna().any()
    columns = [
        *name_columns(scene_of_model(analysis.model), words.node, top.index),
        *[Column("Beyond chance", top["misdirected_beyond_chance"], sorted="descending")] * int(corrected),
        Column("Misdirected", top["misdirected"], sorted=None if corrected else "descending"),
        Column("Travellers", top["departures"]),
        Column("Share misdirected", top["misdirected"] / top["departures"], percent),
        Column("q", top["q"], _p_value) if "q" in top else Column("Neighbours", top["neighbours"]),
    ]
    return PageTable("memory", "Where memory matters most", caption, columns)


def _counted_as(analysis: AnalysisResult) -> str:
    facts = analysis.summary["memory"]
    sampled = " Only the trips to a sample of the destinations count." * facts.get("sampled", False)
    return " A person's repeated route counts once." * facts["repeats"] + sampled


def _ranking(
    analysis: AnalysisResult, name: str, noun: str, table: pd.DataFrame, observed: dict[str, str]
) -> PageTable:
    orders = list(dict.fromkeys([analysis.order, analysis.favoured_order or 1, 1]))
    scores = {
        f"{score.lower()}_attributed_{order}": f"{score}, order\xa0{order}"
        for score in ("Betweenness", "PageRank")
        for order in orders
        if f"{score.lower()}_attributed_{order}" in table.columns
    }
    ranked = {f"Rank, order\xa0{order}": ranks(table[f"betweenness_attributed_{order}"]) for order in orders}
    unsettled = {
        order: ranges["high"] > TOP_ROWS for order in orders if (ranges := rank_ranges(table, order)) is not None
    }
    for order, open_ in unsettled.items():
        ranked[f"Rank, order\xa0{order}"] = ranked[f"Rank, order\xa0{order}"].mask(open_)
    # What is busiest leads. Betweenness knows no demand, and a sample of it may settle no rank at all.
    exact = [column for column in scores if not (unsettled and column.startswith("betweenness"))]
    table = table.assign(**ranked)
    settled = table[list(ranked)].notna().any(axis="columns") if unsettled else None
    top = top_rows(table, [*observed, *exact], settled)
    counts = [Column(title, top[column]) for column, title in observed.items()]
    counts[0] = replace(counts[0], sorted="descending")
    values = [Column(title, top[column]) for column, title in scores.items()]
    values[len(orders) : len(orders)] = [Column(title, top[title], is_rank=True) for title in ranked]
    caption = (
        "The busiest come first. Scores are weighted by trips, and the ranks are by betweenness, which knows no demand."
    )
    if unsettled:
        caption += f" It is sampled, so a place has a rank only where it is among the top {TOP_ROWS} beyond doubt."
    if resampled := analysis.summary["bootstrap"]:
        caption += f" A range holds the rank in 95% of {resampled['replicates']:,} resamples of the trips."
        values.insert(len(orders) + 1, _rank_range("Range of rank", top, "betweenness"))
        values += [_rank_range("Range of rank by PageRank", top, "pagerank")] if "pagerank_rank_low" in top else []
    else:
        caption += " Ranks near each other may differ by chance; --bootstrap 200 tells."
    columns = [
        *name_columns(scene_of_model(analysis.model), noun, top.index),
        *counts,
        *values,
    ]
    if len(top) < len(table):
        caption += f" These are the top {TOP_ROWS} by any count or score; {name}.csv has all {len(table):,}."
    return PageTable(name, f"{noun.capitalize()}s", caption, columns)


def _rank_range(title: str, top: pd.DataFrame, score: str) -> Column:
    ends = top[[f"{score}_rank_low", f"{score}_rank_high"]].to_numpy(dtype=float)
    return Column(title, ["\u2060–\u2060".join(dict.fromkeys(map(number, row))) for row in ends], None)


def _anomalies(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (found := analysis.anomalies) is None or (found.empty and analysis.given_destination):
        return None
    roads = road_names(scene_of_model(analysis.model), to_index([path[-2] for path in found["path"]]))
    paths = [arrowed(texts(path)) for path in found["path"]]
    named = [arrowed([road]) if road else path for road, path in zip(roads, paths, strict=True)]
    columns = [
        *[Column("At", [on_map("paths", *row) for row in enumerate(named)], None)] * any(roads),
        Column("Path", [on_map("paths", *row) for row in enumerate(paths)], None, aside=any(roads)),
        Column("Observed", found["observed"]),
        Column("Expected", found["expected"]),
        Column("Difference", found["observed"] - found["expected"], signed),
        Column("q", found["q"], _p_value),
        Column("Order", found["order"], sorted="ascending", is_rank=True),
    ]
    caption = (
        f"The runs of {words.node}s that are taken more or less often than the order below explains, the strongest of "
        "each order first. Choose one to draw it on the map."
    )
    if analysis.given_destination:
        caption += f" Trips are compared with those to the same destination. A {words.node} has one row for each order."
    return PageTable("anomalies", "Anomalies", caption + _counted_as(analysis), columns)


def _odd_trips(analysis: AnalysisResult) -> PageTable | None:
    if (odd := analysis.odd_trips) is None:
        return None
    first = 0 if analysis.anomalies is None else len(analysis.anomalies)
    scene, ends = scene_of_model(analysis.model), []
    for ids in (to_index([route[0], route[-1]]) for route in odd["route"]):
        ends.append(arrowed(road or name for road, name in zip(road_names(scene, ids), texts(ids), strict=True)))
    columns = [
        Column("Trip", [on_map("paths", first + row, name) for row, name in enumerate(ends)], None),
        Column("Surprise", odd["surprise"], sorted="descending"),
        Column("Of the likeliest route", odd["likeliest_surprise"]),
        Column("Steps", odd["route"].map(len) - 1),
        Column("Steps of the likeliest", odd["likeliest"].map(len, na_action="ignore").astype(float) - 1),
    ]
    caption = (
        "Detours, tours and bad matches to the map. The surprise is −ln of a route's probability, given its ends. "
        "Choose one to draw it beside the likeliest route."
    )
    return PageTable("odd", "The oddest trips", caption, columns)


def _communities(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (found := analysis.communities) is None:
        return None
    scene, members = scene_of_model(analysis.model), district_members(found)
    districts = members.groupby("district")
    leading = [named_places(scene, to_index(nodes[:1].tolist()))[0] for _, nodes in districts["node"]]
    button = '<a href="#map" class="place" data-module="{0}">District {0}</a>'
    columns = [
        Column("District", [say(button, district) for district in districts.groups], None),
        Column("Share of flow", districts["flow"].sum(), percent, sorted="descending"),
        Column(f"{words.node.capitalize()}s", districts.size()),
        Column("Communities", found[found["district"] > 0].groupby("district")["module"].nunique()),
        Column("Busiest", leading, None),
    ]
    count, bits = int(found["module"].max()), found.attrs
    caption = (
        f"Infomap finds {count:,} communities at order {bits['order']}, which communities.csv lists. With them a step "
        f"takes {fixed(bits['codelength'], 2)} bits to describe, and without them "
        f"{fixed(bits['one_module_codelength'], 2)}. Choose a district to see it alone on the map."
    )
    return PageTable("communities", "Communities, by district", caption, columns)


def district_members(modules: pd.DataFrame) -> pd.DataFrame:
    """The `flow` of each `node` within each `district`, most first."""
    members = modules[modules["district"] > 0].groupby(["district", "node"], as_index=False, sort=False)["flow"].sum()
    return members.sort_values("flow", ascending=False, kind="stable")


def _order_tests(analysis: AnalysisResult) -> PageTable:
    orders = analysis.orders
    columns = [
        Column("Order", orders.index, sorted="ascending", is_rank=True),
        Column("Loss on other trips", orders["left_out_loss"], fixed),
        Column("p, permutation", orders["permutation_p_value"], _p_value),
        Column("p, paper's test", orders["p_value"], _p_value),
        Column("Log-likelihood", orders["log_likelihood"], aside=True),
        Column("Statistic", orders["statistic"], aside=True),
        Column("Added degrees of freedom", orders["added_dof"], aside=True),
    ]
    caption = (
        "Of the orders whose permutation test has p below 0.05, the lowest with a loss within 1% of the least is "
        "chosen. The last four columns are the paper's test. The order that this page shows is marked."
    )
    return PageTable("orders", "Which order", caption, columns, marked=analysis.order - 1)


def _gains(analysis: AnalysisResult) -> PageTable | None:
    if (more := analysis.summary["accuracy"]) is None:
        return None
    by_order = analysis.orders["smoothed_accuracy"]
    rows = {"No memory": by_order[1], "No memory, but no U-turns": more["without_u_turns"]}
    rows |= {f"Order {order}": share for order, share in by_order.iloc[1:].items()}
    rows[f"Order {analysis.best_order}, and the destination"] = more["with_destination"]
    columns = [Column("The model knows", list(rows), None), Column("Right", list(rows.values()), percent)]
    caption = "The share of the held-out trips' next steps that the smoothed model predicts."
    return PageTable("gains", "Where the gain comes from", caption, columns)


def _order_measures(analysis: AnalysisResult) -> PageTable:
    orders = analysis.orders
    columns = [
        Column("Order", orders.index, sorted="ascending", is_rank=True),
        Column("Accuracy", orders["accuracy"], percent),
        Column("Smoothed accuracy", orders["smoothed_accuracy"], percent),
        Column("Loss, counts alone", orders["loss"], fixed),
        Column("States", orders["states"]),
        Column("Edges", orders["edges"]),
    ]
    caption = "Prediction on held-out trips. orders.csv has every measure."
    return PageTable("measures", "What each order gives", caption, columns, marked=analysis.order - 1)


def _agreement(analysis: AnalysisResult) -> PageTable:
    orders = analysis.orders
    columns = [
        Column(f"{score} {symbol}{unweighted}", orders[f"{score.lower()}_{measure}_{weighting}"], fixed)
        for weighting, unweighted in (("attributed", ""), ("non_attributed", ", unweighted"))
        for score in ("Betweenness", "PageRank")
        for measure, symbol in (("tau", "τ"), ("kl", "KL"))
    ]
    columns.insert(0, Column("Order", orders.index, sorted="ascending", is_rank=True))
    caption = "A higher τ and a lower KL divergence are better. The paper calls unweighted scores non-attributed."
    return PageTable("agreement", "Scores against the observed counts", caption, columns, marked=analysis.order - 1)


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value)


def _flows(table: pd.DataFrame, words: Words) -> PageTable:
    columns = [
        Column("Method", [str(method).capitalize() for method in table["method"]], None),
        Column("Order", table["order"].where(table["order"].fillna(0) > 0), is_rank=True),
        Column("Volume error", table["volume_error"], percent),
        Column("Kendall's τ", table["tau"], fixed),
        Column("Total over true total", table["total_ratio"], fixed),
    ]
    caption = (
        f"{words.node.capitalize()} volumes for the held-out half of the trips, against their true counts. The volume "
        "error is the sum of the differences over the sum of the counts. The map shows the marked method."
    )
    return PageTable("flows", "Flows", caption, columns, marked=len(table) - 1)
