"""A route choice's coefficients, each with its unit, and as the time that it is worth."""

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.report.page import Column, PageTable
from hon_gpu.routing.choice.features import CHANGES, TURNS, Feature
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of


def coefficient_table(choice: RouteChoice) -> PageTable:
    facts, table = facts_of(choice), choice.coefficients
    features, roads = facts.utility.features, facts.roads
    columns = [
        Column("Feature", table.index.tolist(), None),
        Column("Coefficient", table["estimate"]),
        Column("For each", [_unit(feature, roads) for feature in features], None),
    ]
    columns += [Column("Standard error", table["std_error"])] if table["std_error"].notna().any() else []
    caption = (
        "What a feature adds to a route's utility. Below 0 it deters: a route with 1 less utility is taken 2.7 times "
        "less often."
    )
    if (time := facts.routes.time_coefficient or 0) < 0 and len(features) > 1:
        columns.append(Column(f"Worth, in {_unit(Feature('time'), roads)} of driving", table["estimate"] / time))
    if any(feature.value is not None for feature in features):
        caption += " A class counts on top of the other features, and against the classes that are not listed."
    return PageTable("coefficients", "The route choice", caption, columns)


def _unit(feature: Feature, roads: RoadGraph) -> str:
    if feature.value is not None:
        return f"{_unit(Feature(feature.measure), roads)} in that class"
    if feature.column in ("time", "free_flow_time", "length"):
        measure = "length" if feature.column == "length" else "time"
        return roads.units.get(measure, f"{measure} unit")
    if feature.column in TURNS and feature.column != "sharpness":
        return "change" if feature.column in CHANGES else "turn"
    return "link" if feature.column == "step" else f"unit of {feature.column}"
