"""The order by every method, and the one that `analyze` goes on with."""

from dataclasses import dataclass, replace

import pandas as pd

from hon_gpu.analytics.score import score
from hon_gpu.core.ids import find
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.order import select_order
from hon_gpu.workflows.halves import Halves

CLEAR_GAIN = 0.05
"""Held-out trips clearly favour their order where its loss is lower by this share."""

_PERMUTATION_COLUMNS = ["statistic", "z", "p_value"]
_PREDICTION_COLUMNS = ["loss", "accuracy", "smoothed_loss", "smoothed_accuracy"]


@dataclass(frozen=True, eq=False)
class OrderStudy:
    table: pd.DataFrame
    permutation: pd.DataFrame
    by_method: dict[str, int]
    obstacles: dict[str, str]
    """Why a method gave no order."""

    def order_by(self, method: str) -> int:
        if method in self.obstacles:
            raise InputError(f"the order cannot be chosen by {method!r}: {self.obstacles[method]}")
        return self.by_method[method]

    def favoured_over(self, order: int) -> int | None:
        """The held-out trips' order, if it is higher and clearly better."""
        favoured, loss = self.by_method.get("holdout", order), self.table["smoothed_loss"]
        return favoured if favoured > order and loss[favoured] <= (1 - CLEAR_GAIN) * loss[order] else None

    def favour_in_words(self, favoured: int, order: int) -> str:
        accuracy, loss = self.table["smoothed_accuracy"], self.table["smoothed_loss"]
        return (
            f"Held-out trips clearly favour order {favoured} over order {order}: it predicts {accuracy[favoured]:.1%} "
            f"of next steps against {accuracy[order]:.1%}, with a loss of {loss[favoured]:.3f} against "
            f"{loss[order]:.3f}. Its scores are written too, and --order {favoured} shows them throughout."
        )


def study_orders(halves: Halves, seed: int) -> OrderStudy:
    model, train, test = halves.model, halves.train, halves.test
    paper, calibrated = select_order(model), select_order(model, method="calibrated")
    chosen, obstacles, orders = {"paper": paper.order, "calibrated": calibrated.order}, {}, paper.table.index
    layers = [model.layer(order) for order in orders]
    sizes = pd.DataFrame([(layer.num_states, layer.num_edges) for layer in layers], orders, ["states", "edges"])

    permutation = pd.DataFrame(index=orders, columns=_PERMUTATION_COLUMNS, dtype=float)
    try:
        permuted = select_order(model, method="permutation", seed=seed)
        chosen["permutation"], permutation = permuted.order, permuted.table[_PERMUTATION_COLUMNS]
    except (InputError, LimitError) as obstacle:
        obstacles["permutation"] = str(obstacle)

    prediction = pd.DataFrame(index=orders, columns=_PREDICTION_COLUMNS, dtype=float)
    if train is not None and test is not None and _can_judge(train, test):
        # What scoring derives is as large as the model, so it is left with a copy that ends here.
        train = MultiOrderModel(replace(fitted(train)))
        chosen["holdout"] = select_order(train, method="holdout", test=test).order
        for order in orders:
            plain, smoothed = (score(train, test, order=order, smoothing=kind) for kind in ("none", "interpolated"))
            prediction.loc[order] = [plain.loss, plain.accuracy, smoothed.loss, smoothed.accuracy]
    else:
        obstacles["holdout"] = "there are too few trips to hold half of them out, so prediction is not scored"
    tests = [paper.table, calibrated.table.drop(columns="log_likelihood").add_prefix("calibrated_")]
    table = pd.concat([sizes, *tests, prediction], axis="columns")
    return OrderStudy(table, permutation.add_prefix("permutation_"), chosen, obstacles)


def _can_judge(train: MultiOrderModel, test: MultiOrderModel) -> bool:
    return bool(train.layer(1).num_edges and test.layer(1).num_edges and find(test.node_ids, train.node_ids).max() >= 0)
