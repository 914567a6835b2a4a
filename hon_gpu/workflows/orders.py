"""The order by every method, and the one that `analyze` goes on with."""

from dataclasses import dataclass, replace

import pandas as pd

from hon_gpu.analytics.gains import gains
from hon_gpu.analytics.score import score
from hon_gpu.core.ids import find
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.order import OrderChoice, select_order
from hon_gpu.workflows.halves import Halves

_PERMUTATION_COLUMNS = ["statistic", "z", "p_value"]
_PREDICTION_COLUMNS = ["loss", "accuracy", "smoothed_loss", "smoothed_accuracy"]


@dataclass(frozen=True, eq=False)
class OrderStudy:
    best: OrderChoice
    """What `select_order` gives by default."""
    table: pd.DataFrame
    permutation: pd.DataFrame
    by_method: dict[str, int]
    obstacles: dict[str, str]
    """Why a method gave no order."""
    accuracy: dict[str, float] | None
    """On held-out trips: of order 1 `without_u_turns`, and of the best order `with_destination`."""

    def order_by(self, method: str) -> int:
        if method in self.obstacles:
            raise InputError(f"the order cannot be chosen by {method!r}: {self.obstacles[method]}")
        return self.by_method.get(method, self.best.order)


def study_orders(halves: Halves, seed: int) -> OrderStudy:
    model, train, test = halves.model, halves.train, halves.test
    best = select_order(model, seed=seed)
    paper, calibrated = (select_order(model, method=method) for method in ("paper", "calibrated"))
    chosen, obstacles, orders = {"paper": paper.order, "calibrated": calibrated.order}, {}, paper.table.index
    layers = [model.layer(order) for order in orders]
    sizes = pd.DataFrame([(layer.num_states, layer.num_edges) for layer in layers], orders, ["states", "edges"])

    permutation = pd.DataFrame(index=orders, columns=_PERMUTATION_COLUMNS, dtype=float)
    try:
        permuted = select_order(model, method="permutation", seed=seed)
        chosen["permutation"], permutation = permuted.order, permuted.table[_PERMUTATION_COLUMNS]
    except (InputError, LimitError) as obstacle:
        obstacles["permutation"] = str(obstacle)

    prediction, accuracy = pd.DataFrame(index=orders, columns=_PREDICTION_COLUMNS, dtype=float), None
    if train is not None and test is not None and _can_judge(train, test):
        # What scoring derives is as large as the model, so it is left with a copy that ends here.
        train = MultiOrderModel(replace(fitted(train)))
        chosen["holdout"] = select_order(train, method="holdout", test=test).order
        for order in orders:
            plain, smoothed = (score(train, test, order=order, smoothing=kind) for kind in ("none", "interpolated"))
            prediction.loc[order] = [plain.loss, plain.accuracy, smoothed.loss, smoothed.accuracy]
        if model.max_order > 1 and (more := gains(train, test, best.order)) is not None:
            bases = prediction["smoothed_accuracy"][[1, best.order]]
            accuracy = dict(zip(more._fields, (bases + list(more)).clip(0, 1).tolist(), strict=True))
    else:
        obstacles["holdout"] = "there are too few trips to hold half of them out, so prediction is not scored"
    tests = [paper.table, calibrated.table.drop(columns="log_likelihood").add_prefix("calibrated_")]
    table = pd.concat([sizes, *tests, prediction], axis="columns")
    table["left_out_loss"] = best.table.get("loss", float("nan"))
    return OrderStudy(best, table, permutation.add_prefix("permutation_"), chosen, obstacles, accuracy)


def _can_judge(train: MultiOrderModel, test: MultiOrderModel) -> bool:
    return bool(train.layer(1).num_edges and test.layer(1).num_edges and find(test.node_ids, train.node_ids).max() >= 0)
