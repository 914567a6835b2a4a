"""Time and memory of exact attributed betweenness at each order of one model."""

from typing import Any

import pandas as pd

import hon_gpu as hon
from benchmarks.contests import same_scores
from benchmarks.datasets import fresh_copy
from benchmarks.measure import Footprint, footprint, in_child
from benchmarks.results import Absent, Quantity, Table, WrongAnswer, attempt
from benchmarks.settings import Settings
from hon_gpu.model.multi_order import MultiOrderModel

_MOST_STATES_CHECKED_WHOLE = 20_000
_SAMPLES = 512


def betweenness_by_order(settings: Settings, name: str, trips: str, model: MultiOrderModel) -> Table:
    table = Table(name, f"Exact attributed betweenness over state pairs, as the states grow: {trips}")
    for order, (engine, found) in enumerate(in_child(_all_orders, model, settings.device, settings.repeats).value, 1):
        layer = model.layer(order)
        row: dict[str, Any] = {"Order": order, "States": layer.num_states, "Edges": layer.num_edges, "Engine": engine}
        if isinstance(found, Footprint):
            row |= found.cells() | {"Added a state": Quantity(found.added_bytes / max(layer.num_states, 1), "B")}
        else:
            row["Time"] = found
        table.rows.append(row)
    large = any(row["States"] > _MOST_STATES_CHECKED_WHOLE for row in table.rows)
    sampled = f"; past {_MOST_STATES_CHECKED_WHOLE:,} states, on {_SAMPLES} sampled sources" if large else ""
    table.notes.append(f"The scores are checked against our Brandes engine{sampled}.")
    return table


def _all_orders(model: MultiOrderModel, device: str, repeats: int) -> list[tuple[str | None, Footprint | Absent]]:
    warm_up = hon.fit(hon.Paths.from_sequences(map(list, ["sat", "sbt", "tsb"])), max_order=1, device=device)
    for engine in ("sweep", "brandes"):
        hon.betweenness(warm_up, engine=engine)
    return [measure_order(model, order, device, repeats) for order in range(1, model.max_order + 1)]


def measure_order(
    model: MultiOrderModel, order: int, device: str, repeats: int
) -> tuple[str | None, Footprint | Absent]:
    """The engine that "auto" chose, and what it took."""

    def betweenness(source: MultiOrderModel, **options: Any) -> pd.Series:
        scores: pd.Series = hon.betweenness(source, order=order, pairs="states", **options)
        return scores

    states = model.layer(order).num_states
    samples = _SAMPLES if states > _MOST_STATES_CHECKED_WHOLE else None
    expected = betweenness(fresh_copy(model, "cpu"), samples=samples, engine="brandes").to_numpy()
    engines: dict[str, None] = {}

    def check(scores: pd.Series) -> None:
        engine = scores.attrs["engine"]
        engines[engine] = None
        if samples is None:
            right = same_scores(scores.to_numpy(), expected)
        else:
            again = betweenness(fresh_copy(model, device), samples=samples, engine=engine)
            # All sources together give each node at least what the sampled ones do.
            at_least = (scores.to_numpy() >= expected * samples / states * (1 - 1e-9)).all()
            right = same_scores(again.to_numpy(), expected) and at_least
        if not right:
            raise WrongAnswer(f"at order {order}, engine {engine} differs from our Brandes engine")

    found = attempt(footprint, betweenness, repeats=repeats, setup=lambda: fresh_copy(model, device), check=check)
    return " and ".join(engines) or None, found
