"""The page of `analyze` and `demo`."""

from functools import partial
from typing import Any

import pandas as pd

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.core.ids import to_index
from hon_gpu.model.multi_order import fitted
from hon_gpu.report.analysis_tables import analysis_tables, district_members
from hon_gpu.report.facts import input_facts, name_files, page_notes, share_matched
from hon_gpu.report.figures import page_figures
from hon_gpu.report.findings import analysis_findings
from hon_gpu.report.map_data import Histories, MapContent, MapLayer, MapPath, speed_layers
from hon_gpu.report.page import Note, Page
from hon_gpu.report.scene import Scene, scene_of_model
from hon_gpu.report.words import Words, counted, number, percent, words_for

MAX_SCORES = 1_500_000
"""Past this many scores, the map offers only the orders in nodes.csv, so that the page can still be mailed."""


def analysis_page(analysis: AnalysisResult) -> Page:
    model, summary, scale = analysis.model, analysis.summary, analysis.summary["scale"]
    scene, words = scene_of_model(model), words_for(model.level, fitted(model).roads is not None, summary["demo"])
    subtitle = counted(model.num_trips, "simulated trip" if summary["demo"] else "trip")
    subtitle += f" from {name_files(summary['files'], 2)}" * bool(summary["files"])
    if (share := share_matched(model.account)) is not None:
        subtitle += f", with {percent(share)} of the GPS points matched to roads"
    return Page(
        title="Memory in the trips",
        subtitle=subtitle,
        scene=scene,
        words=words,
        notes=_notes(analysis),
        findings=analysis_findings(analysis, words),
        facts=input_facts(model, fitted(model).roads, words, summary["files"], scale, summary["network"]),
        map=partial(_map, analysis, scene, words),
        tables=analysis_tables(analysis, words),
        figures=partial(page_figures, analysis),
        terms="analysis_terms.html",
    )


def _map(analysis: AnalysisResult, scene: Scene, words: Words) -> MapContent:
    layers = [
        *_observed(analysis),
        *speed_layers(analysis.links if analysis.model.level == "nodes" else analysis.nodes),
        *_scores(analysis),
        *_flows(analysis),
        *_memory(analysis, words),
        *_anomalies(analysis, scene),
        *_communities(analysis),
    ]
    ranked = analysis.memory_ranking
    opened = analysis.nodes["visits"].nlargest(1).index if ranked is None or ranked.empty else ranked.index[:1]
    histories = Histories(analysis.model, max(analysis.memory_order, analysis.order), scale=analysis.summary["scale"])
    return MapContent(layers, analysis.order, histories, opened, paths=_paths(analysis))


def _notes(analysis: AnalysisResult) -> list[Note]:
    summary = analysis.summary
    layer_of = {text: layer for layer, texts in summary["notes_by_layer"].items() for text in texts}
    return page_notes(summary["notes"], analysis.model.account, layer_of)


def _observed(analysis: AnalysisResult) -> list[MapLayer]:
    trips = "simulated trips" if analysis.summary["demo"] else "trips"
    return [
        MapLayer("Counts", f"Traversals by the {trips}", analysis.links["traversals"], label="Traversals"),
        MapLayer("Counts", f"Visits by the {trips}", analysis.nodes["visits"], label="Visits"),
    ]


def _scores(analysis: AnalysisResult) -> list[MapLayer]:
    orders = list(analysis.orders.index)
    if analysis.nodes.size + analysis.links.size > MAX_SCORES:
        orders = analysis.shown_orders
    layers = []
    for measure, table in (
        ("Betweenness", analysis.links),
        ("Betweenness", analysis.nodes),
        ("PageRank", analysis.nodes),
    ):
        for order in orders:
            for weighting, weighted in analysis.weightings.items():
                title = f"{measure} at order {order}" + ("" if weighted else ", not weighted by trips")
                layers.append(
                    MapLayer(measure, title, table[f"{measure.lower()}_{weighting}_{order}"], order, weighted)
                )
    return layers


def _flows(analysis: AnalysisResult) -> list[MapLayer]:
    if analysis.flows is None:
        return []
    title = "Volumes of the held-out half of the trips, routed by a model of the other half"
    volumes = (values for values in (analysis.flows.links, analysis.flows.nodes) if values is not None)
    return [MapLayer("Flows", title, values, label="Flow of half the trips") for values in volumes]


def _memory(analysis: AnalysisResult, words: Words) -> list[MapLayer]:
    if (memory := analysis.memory) is None:
        return []
    history = f"their last {analysis.memory_order} {words.node}s"
    title = f"Travellers that a model without memory sends the wrong way, given {history}"
    if analysis.given_destination:
        title = f"Travellers sent the wrong way by a model that knows their destination, but not {history}"
    if (beyond := memory["misdirected_beyond_chance"]).isna().all():
        return [MapLayer("Memory", title, memory["misdirected"], label="Misdirected")]
    beyond = beyond.where(memory["q"] < 0.05, 0.0) if "q" in memory else beyond
    return [MapLayer("Memory", f"{title}, beyond chance", beyond.clip(lower=0), label="Misdirected beyond chance")]


def _anomalies(analysis: AnalysisResult, scene: Scene) -> list[MapLayer]:
    if (found := analysis.anomalies) is None or found.empty:
        return []
    # A path says something only of its last step. Rare and common ones of a table mirror each other, so where both
    # end on one link, the common one shows: the travellers are there.
    differences = zip(found["path"], found["observed"] - found["expected"], strict=True)
    largest: dict[Any, float] = {
        path[-1] if scene.nodes_are_lines else path[-2:]: difference
        for path, difference in sorted(differences, key=lambda pair: (pair[1] > 0, abs(pair[1])))
    }
    index = to_index(largest) if scene.nodes_are_lines else pd.MultiIndex.from_tuples(largest)
    values = pd.Series(list(largest.values()), index)
    title = "The last step of each listed anomaly, in trips more or fewer than expected. Where both, more shows"
    signs = ("rarer than expected", "more common")
    return [MapLayer("Anomalies", title, values, label="Largest anomaly", signs=signs, missing="none listed")]


def _paths(analysis: AnalysisResult) -> list[MapPath]:
    """The anomalies, and then the odd trips, as their tables number them."""
    paths, given = [], " with the destination" * analysis.given_destination
    if (found := analysis.anomalies) is not None:
        for order, path, observed, expected in found[["order", "path", "observed", "expected"]].itertuples(index=False):
            text = f"Taken {counted(observed, 'time')}, where order {order - 1}{given} expects {number(expected)}."
            paths.append(MapPath(path, text))
    for route, _, likeliest, _ in [] if analysis.odd_trips is None else analysis.odd_trips.itertuples(index=False):
        paths.append(MapPath(route, "An odd trip. The likeliest route between its ends is dotted.", likeliest or route))
    return paths


def _communities(analysis: AnalysisResult) -> list[MapLayer]:
    if (found := analysis.communities) is None:
        return []
    table = district_members(found).set_index("node")
    shares = table["flow"] / table.groupby(level=0, sort=False)["flow"].transform("sum")
    title = f"Districts of the communities at order {found.attrs['order']}, by their flow. Choose one to see it alone"
    return [MapLayer("Communities", title, shares, label="District", modules=table["district"], missing="in none")]
