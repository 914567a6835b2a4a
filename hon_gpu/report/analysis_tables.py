"""The tables of an analysis."""

import pandas as pd

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.core.ids import texts
from hon_gpu.report.findings import METHODS, shows_memory
from hon_gpu.report.page import TOP_ROWS, Column, PageTable, name_columns, ranks, top_rows
from hon_gpu.report.scene import scene_of_model
from hon_gpu.report.words import Words, arrowed, fixed, listing, number, on_map, percent, places, signed

_NAMED = 3


def analysis_tables(analysis: AnalysisResult, words: Words) -> list[PageTable]:
    tables = [
        _memory(analysis, words),
        _ranking(analysis, "nodes", words.node, analysis.nodes, {"visits": "Visits", "through": "Passing through"}),
        _ranking(analysis, "links", words.link, analysis.links, {"traversals": "Traversals"}),
        _anomalies(analysis, words),
        _communities(analysis, words),
        _order_tests(analysis),
        _order_measures(analysis),
        _agreement(analysis),
        _flows(analysis.flows.table, words) if analysis.flows is not None and len(analysis.flows.table) else None,
    ]
    return [table for table in tables if table is not None]


def _memory(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (memory := analysis.memory_ranking) is None:
        return None
    history = f"their last {analysis.memory_order} {words.node}s"
    caption = f"The travellers that a model without memory sends the wrong way, given {history}."
    if (memory["neighbours"] > 2).all():
        caption += f" {words.node.capitalize()}s with fewer than three neighbours, as along a road, are left out."
    if not shows_memory(analysis):
        caption += " No method finds memory in these trips, so all of this may be chance."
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
        Column("Neighbours", top["neighbours"]),
    ]
    return PageTable("memory", "Where memory matters most", caption, columns)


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
    top = top_rows(table.assign(**ranked), [*scores, *observed])
    values = [Column(title, top[column]) for column, title in scores.items()]
    values[0] = Column(values[0].title, values[0].values, sorted="descending")
    values[len(orders) : len(orders)] = [Column(title, top[title], is_rank=True) for title in ranked]
    caption = "Scores are weighted by trips, and the ranks are by betweenness."
    if resampled := analysis.summary["bootstrap"]:
        caption += f" A range holds the rank in 95% of {resampled['replicates']:,} resamples of the trips."
        values.insert(len(orders) + 1, _rank_range("Range of rank", top, "betweenness"))
        values += [_rank_range("Range of rank by PageRank", top, "pagerank")] if "pagerank_rank_low" in top else []
    else:
        caption += " Ranks near each other may differ by chance; --bootstrap 200 tells."
    columns = [
        *name_columns(scene_of_model(analysis.model), noun, top.index),
        *(Column(title, top[column]) for column, title in observed.items()),
        *values,
    ]
    if len(top) < len(table):
        caption += f" These are the top {TOP_ROWS} by any count or score; {name}.csv has all {len(table):,}."
    return PageTable(name, f"{noun.capitalize()}s", caption, columns)


def _rank_range(title: str, top: pd.DataFrame, score: str) -> Column:
    ends = top[[f"{score}_rank_low", f"{score}_rank_high"]].to_numpy(dtype=float)
    return Column(title, ["\u2060–\u2060".join(dict.fromkeys(map(number, row))) for row in ends], None)


def _anomalies(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (found := analysis.anomalies) is None:
        return None
    columns = [
        Column("Path", [on_map("paths", row, arrowed(texts(path))) for row, path in enumerate(found["path"])], None),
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
    return PageTable("anomalies", "Anomalies", caption, columns)


def _communities(analysis: AnalysisResult, words: Words) -> PageTable | None:
    if (found := analysis.communities) is None:
        return None
    scene, top = scene_of_model(analysis.model), found[found["module"] <= TOP_ROWS]
    modules = top.assign(shared=found["node"].duplicated(keep=False)).groupby("module")
    leading = [places(scene, pd.Index(nodes[:_NAMED], tupleize_cols=False)) for _, nodes in modules["node"]]
    columns = [
        Column("Community", modules.size().index, sorted="ascending", is_rank=True),
        Column("Share of flow", modules["flow"].sum(), percent),
        Column(f"{words.node.capitalize()}s", modules.size()),
        Column("Also in another", modules["shared"].sum()),
        Column("Busiest", [listing(names) for names in leading], None),
    ]
    count, bits = int(found["module"].max()), found.attrs
    caption = (
        f"Infomap finds {count:,} at order {bits['order']}. With them a step takes {fixed(bits['codelength'], 2)} bits "
        f"to describe, and without them {fixed(bits['one_module_codelength'], 2)}."
    )
    caption += f" These are the first {TOP_ROWS}; communities.csv has all." * (count > TOP_ROWS)
    return PageTable("communities", "Communities", caption, columns)


def _order_tests(analysis: AnalysisResult) -> PageTable:
    orders, by_method = analysis.orders, analysis.summary["order_by_method"]
    names = {method: name.removeprefix("the ").removesuffix(" on held-out trips") for method, name in METHODS.items()}
    chosen_by = [
        ", ".join(names[method] for method, its in by_method.items() if its == order) for order in orders.index
    ]
    columns = [
        Column("Order", orders.index, sorted="ascending", is_rank=True),
        Column("Log-likelihood", orders["log_likelihood"], aside=True),
        Column("Statistic", orders["statistic"], aside=True),
        Column("Added degrees of freedom", orders["added_dof"], aside=True),
        Column("p, paper's test", orders["p_value"], _p_value),
        Column("p, calibrated", orders["calibrated_p_value"], _p_value),
        Column("p, permutation", orders["permutation_p_value"], _p_value),
        Column("Smoothed loss", orders["smoothed_loss"], fixed),
        Column("Chosen by", chosen_by, None),
    ]
    caption = (
        "Each order is tested against the one below, and p below 0.05 speaks for it. The smoothed loss on held-out "
        "trips chooses the lowest order that is about as good as the best. The order that this page shows is marked."
    )
    return PageTable("orders", "Which order", caption, columns, marked=analysis.order - 1)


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
