"""How much memory do the trips have?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy.special import chdtrc

from hon_gpu.core.paths import Paths
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError, LimitError
from hon_gpu.model.contexts import Contexts, distinct_steps
from hon_gpu.model.contingency import has_whole_counts, require_whole_counts
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.left_out import left_out_losses
from hon_gpu.model.likelihood import counts_for
from hon_gpu.model.multi_order import MultiOrderModel, check_model, fitted
from hon_gpu.model.observations import independent_counts, shuffles_of
from hon_gpu.model.permutation import PermutationTest, chance_test
from hon_gpu.model.shuffles import scatter
from hon_gpu.model.smoothing import charged_log, step_model, with_prior
from hon_gpu.support.checks import check_choice, check_share, check_whole
from hon_gpu.support.log import log

METHODS = ("predictive", "paper", "calibrated", "permutation", "holdout")

_STD_ERRORS = 3
_DECISIVE = 10.0
"""A gain in the log-likelihood of unseen steps that shows memory, however small a share of the loss it is."""


@dataclass(frozen=True, repr=False, eq=False)
class OrderChoice:
    """The chosen `order`, and the `table` behind it, indexed by order."""

    order: int
    table: pd.DataFrame
    method: str

    def __repr__(self) -> str:
        return f"{self._headline}\n{self.table}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline}</p>{self.table.to_html()}"

    @property
    def _headline(self) -> str:
        return f"Order {self.order}, by the {self.method} method"


def select_order(
    model: MultiOrderModel,
    *,
    method: str = "predictive",
    significance: float = 0.05,
    test: Paths | MultiOrderModel | None = None,
    margin: float = 0.01,
    seed: int = 0,
) -> OrderChoice:
    """Choose the order that the trips support.

    "predictive" takes the order that best predicts other people's trips, among 1 and those whose permutation test has
    a p-value below `significance`. Of orders within the share `margin` of the least `loss`, it takes the lowest. The
    table has that loss, the `permutation_p_value` of the orders that had to be tested, and the paper's columns.
    Where chance is not defined, as with fractional weights, the paper's test decides, and `.method` says so.

    All tests but the paper's count a person's repeated route once.

    "paper" and "calibrated" test order k - 1 against k by a likelihood ratio, and take the largest k with a p-value
    below `significance`, else 1. The table has `log_likelihood`, `statistic`, `added_dof` and `p_value`. The paper's
    test rejects too seldom; the calibrated one keeps to its level where most possible walks are observed.

    "permutation" keeps to its level on sparse data too. It compares the G `statistic` of each layer with that of
    tables drawn at random by `seed`, and takes the last order before the first test that does not reject. The table
    also has the draws' `null_mean`, the `z` score, the number of `draws` and the `p_value`. It needs whole weights.

    "holdout" compares the smoothed `loss` on the `test` trips, which the model must not have seen. It takes the lowest
    order whose loss is within the share `margin` of the least, or within one `std_error` of it. With `margin=0` it
    takes the least.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]], weights=[4, 4])
    >>> select_order(hon.fit(paths, max_order=2)).order
    2
    """
    check_model(model)
    check_choice("method", method, METHODS)
    significance = check_share("significance", significance)
    margin, seed = check_share("margin", margin, allow_zero=True), check_whole("seed", seed, least=0)
    fitted(model).require_counts("select_order")
    if (method == "holdout") != (test is not None):
        raise InputError(
            "method='holdout' and test= go together: train, test = paths.split(0.5), fit on train, and pass test=test"
        )
    if test is not None:
        table = _holdout_table(with_prior(model, "interpolated"), counts_for(model, test, model.max_order))
        least = table["loss"].min()
        # Of orders that differ by rounding alone, the lowest is the simplest.
        allowed = np.fmax(margin * least, table["std_error"]) if margin else 1e-12 * least
        order = (table["loss"] <= least + allowed).idxmax()
    elif method == "permutation":
        table = _permutation_table(fitted(model), significance, seed)
        order = 1 + (table["p_value"].iloc[1:] < significance).cummin().sum()
    else:
        calibrated = method == "calibrated"
        table = _test_table(independent_counts(fitted(model)) if calibrated else fitted(model).counts, calibrated)
        order = max(table.index[table["p_value"] < significance], default=1)
    if method == "predictive":
        try:
            order, ours = _predictive(fitted(model), significance, margin, seed)
            table = ours.join(table)
        except (InputError, LimitError) as obstacle:
            log.warning("The order is that of the paper's test, because %s.", obstacle)
            method = "paper"
    return OrderChoice(int(order), table, method)


def order_with_memory(model: MultiOrderModel, order: int | None, job: str) -> int:
    """The checked order of a job that sets a layer's counts against those of a lower one."""
    fitted(model).require_counts(job)
    if (order := fitted(model).order(order)) < 2:
        cure = "give order=2 or higher" if model.max_order > 1 else "fit with max_order=2 or higher"
        raise InputError(f"{job} compares an order with a lower one, so order 1 is too low; {cure}")
    return order


def _predictive(model: Fitted, significance: float, margin: float, seed: int) -> tuple[int, pd.DataFrame]:
    require_whole_counts(independent_counts(model), "the permutation test")
    losses, std_error, steps = left_out_losses(model)
    table = _by_order({"loss": losses, "permutation_p_value": np.nan})
    # A person's routes may differ and still share most of their steps, which the permutation test cannot know.
    loss = table["loss"][losses[0] - losses >= _STD_ERRORS * std_error]
    while True:
        good = loss <= loss.min() * (1 + margin + 1e-12)
        # Chains share their contacts, so none is ever unseen, and only a clear gain counts.
        good[1] &= model.contacts or (loss[1] - loss.min()) * steps < _DECISIVE
        if (order := int(good.idxmax())) == 1:
            return order, table
        test = chance_test(model, order, significance, seed)
        table.loc[order, "permutation_p_value"] = test.p_value
        if test.p_value < significance and (not model.contacts or _is_clear(model, order, margin)):
            return order, table
        loss = loss.drop(order)


def _is_clear(model: Fitted, order: int, margin: float) -> bool:
    """Whether the contacts' tables scatter by that share more than those of any shuffle."""
    shuffles = shuffles_of(model)
    return shuffles is None or bool(scatter(model.counts, order)[0] > (1 + margin) * shuffles.dispersion(order).max())


def _holdout_table(model: MultiOrderModel, test: WindowCounts) -> pd.DataFrame:
    if not len(test.windows(2)):
        raise InputError("the test trips have no step: each is a single node")
    steps, distribution = distinct_steps(fitted(model).counts, test, model.max_order), step_model(model, "interpolated")
    states, depth = steps.contexts.states, steps.contexts.depth
    by_order = (Contexts(states[:order], depth.clamp_max(order)) for order in range(1, model.max_order + 1))
    logs = torch.stack([charged_log(distribution.probability(contexts, steps.targets)) for contexts in by_order])
    totals, num_steps = (logs * steps.weights).sum(dim=1), float(steps.weights.sum())
    # Orders are compared on the same steps, so what counts is the spread of their difference.
    behind = logs - logs[int(totals.argmax())]
    behind -= (behind * steps.weights).sum(dim=1, keepdim=True) / num_steps
    spread = (behind.square() * steps.weights).sum(dim=1).sqrt().cpu().numpy()
    log_likelihood = totals.cpu().numpy()
    return _by_order(
        {
            "log_likelihood": log_likelihood,
            "loss": -log_likelihood / num_steps,
            "std_error": spread / num_steps if has_whole_counts(test) else np.nan,
        }
    )


def _permutation_table(model: Fitted, significance: float, seed: int) -> pd.DataFrame:
    require_whole_counts(independent_counts(model), "the permutation test")
    tests = [PermutationTest(np.nan, np.nan, np.nan, 0, np.nan)]
    tests += [chance_test(model, order, significance, seed) for order in range(2, model.counts.longest)]
    return _by_order(dict(zip(PermutationTest._fields, zip(*tests, strict=True), strict=True)))


def _test_table(counts: WindowCounts, calibrated: bool) -> pd.DataFrame:
    nodes, links = counts.windows(1), counts.windows(2)
    first_shares = counts.shares(1, nodes.starts if calibrated else None)
    shorter = counts.shares(2)
    # The log-likelihood at order 1, then what each further order adds. Summing the gains step by step, rather than
    # subtracting two large totals, keeps a gain of nothing at exactly 0.
    gains = [torch.xlogy(nodes.starts, first_shares).sum() + torch.xlogy(links.count, shorter).sum()]
    for order in range(2, counts.longest):
        edges, states = counts.windows(order + 1), counts.windows(order)
        longer = counts.shares(order + 1)
        gain = torch.xlogy(edges.count, longer / shorter[edges.suffix]).sum()
        if calibrated:
            gain = gain + torch.xlogy(states.starts, counts.shares(order, states.starts) / shorter).sum()
        gains.append(gain.clamp_min(0))
        shorter = longer
    added = torch.stack(gains).cpu().numpy()
    statistic = np.append(np.nan, 2 * added[1:])
    dof = [0, *_added_degrees(counts, calibrated)]
    p_value = [chdtrc(float(min(d, 10**300)), x) if d else 1.0 for d, x in zip(dof[1:], statistic[1:], strict=True)]
    return _by_order(
        {
            "log_likelihood": added.cumsum(),
            "statistic": statistic,
            "added_dof": pd.Series(dof, dtype=np.int64 if max(dof) < 2**63 else object),
            "p_value": [np.nan, *p_value],
        }
    )


def _added_degrees(counts: WindowCounts, calibrated: bool) -> list[int]:
    """For orders 2 and up: the walks of that many steps, less the constraints that probabilities sum to 1."""
    tail, head = counts.windows(2).prefix.cpu().numpy(), counts.windows(2).suffix.cpu().numpy()

    def one_step_earlier(walks_from: np.ndarray) -> np.ndarray:
        if walks_from.dtype != object and int(walks_from.max()) * len(tail) >= 2**63:
            walks_from = walks_from.astype(object)  # Python's integers cannot overflow.
        longer = np.zeros_like(walks_from)
        np.add.at(longer, tail, walks_from[head])
        return longer

    walks = np.bincount(tail, minlength=counts.num_nodes)
    continuing = (walks > 0).astype(np.int64)
    degrees = []
    for _ in range(2, counts.longest):
        walks, continuing = one_step_earlier(walks), one_step_earlier(continuing)
        degrees.append(int(walks.sum()) - int(continuing.sum() if calibrated else np.count_nonzero(walks)))
    return degrees


def _by_order(columns: dict[str, object]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="order"))
