"""All of the paper's figures for one analysis."""

from dataclasses import dataclass
from typing import Any

from hon_gpu.analytics.analysis import AnalysisResult
from hon_gpu.report import charts
from hon_gpu.report.page import Picture
from hon_gpu.report.scene import scene_of_model

_ROUTES = 3
_SCORES = {"betweenness": ("Betweenness", "through"), "pagerank": ("PageRank", "visits")}
_TRUTHS = {"through": "the trips that pass through", "visits": "the visits"}
_MOST_CURVES = 5


@dataclass(frozen=True, eq=False)
class FigureSpec:
    name: str
    title: str
    caption: str
    function: str
    """Its name in both `plot` and `charts`."""
    source: Any
    options: dict[str, Any]


def page_figures(analysis: AnalysisResult) -> list[Picture]:
    pictures = []
    for plan in figure_specs(analysis):
        wide = plan.function == "network"
        source = scene_of_model(plan.source) if wide else plan.source
        pictures.append(Picture(plan.title, plan.caption, getattr(charts, plan.function)(source, **plan.options), wide))
    return pictures


def figure_specs(analysis: AnalysisResult) -> list[FigureSpec]:
    model, orders = analysis.model, analysis.orders
    routes = sorted(analysis.examples, key=len, reverse=True)[: len(analysis.examples) // 2 + _ROUTES]
    routes = routes[:: max(1, len(routes) // _ROUTES)][:_ROUTES]
    plans = [
        FigureSpec(
            "network",
            "The network, with example routes",
            "Each route is one of the trips, from its dot to its square.",
            *("network", model, {"routes": routes}),
        ),
        FigureSpec(
            "trip_lengths",
            "Trip lengths",
            "The trips, by their number of steps.",
            "trip_lengths",
            model.trip_lengths,
            {},
        ),
    ]
    if orders["accuracy"].notna().any():
        for measure, caption in (
            ("accuracy", "The share of next steps in held-out trips that are predicted right."),
            ("loss", "On held-out trips; lower is better. Smoothing allows for steps that were never seen."),
        ):
            title = f"{measure.capitalize()} by order"
            plans.append(FigureSpec(measure, title, caption, "prediction", orders, {"measure": measure}))
    for score, (name, truth) in _SCORES.items():
        for measure, symbol, better in (("tau", "τ", "higher"), ("kl", "KL divergence", "lower")):
            caption = f"Against {_TRUTHS[truth]}; {better} is better."
            draw = "agreement", orders, {"score": score, "measure": measure}
            plans.append(FigureSpec(f"{score}_{measure}", f"{name}: {symbol} by order", caption, *draw))
    return plans + _density_specs(analysis)


def _density_specs(analysis: AnalysisResult) -> list[FigureSpec]:
    orders = list(analysis.orders.index)
    if len(orders) > _MOST_CURVES:
        orders = sorted({1, 2, 3, analysis.favoured_order or analysis.order, orders[-1]})
    plans = []
    for score, (name, truth) in _SCORES.items():
        for weighting in analysis.weightings:
            scores = {order: analysis.nodes[f"{score}_{weighting}_{order}"] for order in orders}
            title = f"{name} density, {weighting.replace('_', '-')}"
            caption = f"Each order's scores, beside {_TRUTHS[truth]}. Zeros are left out."
            draw = "density", scores, {"truth": analysis.nodes[truth]}
            plans.append(FigureSpec(f"{score}_density_{weighting}", title, caption, *draw))
    return plans
