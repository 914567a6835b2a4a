"""Judge next-step predictions on other trips."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from hon_gpu.core.paths import Paths, observed_trips
from hon_gpu.core.placing import check_trips
from hon_gpu.errors import InputError
from hon_gpu.model.contexts import distinct_steps
from hon_gpu.model.jobs import device_job
from hon_gpu.model.likelihood import counts_for
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.smoothing import charged_log, is_tie, step_model, with_prior
from hon_gpu.support.checks import check_flag

if TYPE_CHECKING:
    from hon_gpu.routing.choice.route_choice import RouteChoice


@dataclass(frozen=True, repr=False)
class Score:
    accuracy: float
    """The share of steps whose most probable node is the true one. A tie of m nodes that holds it scores 1/m."""
    loss: float
    """The mean of -ln p."""
    steps: float
    """The weight of all steps."""
    unseen: float
    """The weight of the steps of probability 0, each charged as 1e-10."""

    def __repr__(self) -> str:
        steps = f"{self.steps:,.12g} steps, {self.unseen:,.12g} unseen"
        return f"<Score: accuracy {self.accuracy:.2%}, loss {self.loss:.4f}, {steps}>"


def score(
    model: "MultiOrderModel | RouteChoice",
    paths: Paths | MultiOrderModel,
    *,
    order: int | None = None,
    smoothing: str = "interpolated",
    known_destination: bool = False,
    discount: float | None = None,
) -> Score:
    """Predict every step of the trips from its last `order` nodes, and judge the predictions.

    `smoothing` is "interpolated" (Kneser-Ney) or "none" (the paper's: counts alone, from the longest context that has
    a continuation). For more trips than fit in memory, pass a model fitted on them in place of `paths`.

    With `known_destination=True`, each prediction also knows the trip's last node, as with `predict(destinations=)`.
    The loss then mixes in 1 % of the plain prediction. A `RouteChoice` always knows the destination.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]])
    >>> [score(hon.fit(paths, max_order=2), paths, order=order, smoothing="none").accuracy for order in (1, 2)]
    [0.75, 1.0]
    """
    check_flag("known_destination", known_destination)
    if isinstance(model, MultiOrderModel):
        return _score(model, paths, order, smoothing, known_destination, discount)
    from hon_gpu.analytics.guided import guide_of, judge_choice

    return total_score(*judge_choice(model, paths, *guide_of(model, order, smoothing, discount)))


@device_job("Scoring")
def _score(
    model: MultiOrderModel,
    paths: Any,
    order: int | None,
    smoothing: str,
    known_destination: bool,
    discount: float | None,
) -> Score:
    if known_destination:
        return _score_with_destinations(model, paths, order, smoothing, discount)
    if discount is not None:
        raise InputError("discount shapes predictions with a known destination; give known_destination=True too")
    model = with_prior(model, smoothing)
    order, distribution = fitted(model).order(order), step_model(model, smoothing)
    steps = distinct_steps(fitted(model).counts, counts_for(model, paths, order), order)
    probability = distribution.probability(steps.contexts, steps.targets)
    best, ties = distribution.best(steps.contexts)
    return total_score(
        steps.weights, probability, torch.where((probability > 0) & is_tie(probability, best), 1 / ties, 0)
    )


def _score_with_destinations(
    model: MultiOrderModel, paths: Paths | MultiOrderModel, order: int | None, smoothing: str, discount: float | None
) -> Score:
    # Imported here, so that plain scores need not load Numba.
    from hon_gpu.analytics.guided import judge_steps, model_for_destinations

    if not isinstance(paths, Paths):
        raise InputError(f"known_destination=True needs the trips themselves, as Paths, not {type(paths).__name__}")
    check_trips(paths, model.level, fitted(model).roads, model.node_ids)
    (model, guide), trips = model_for_destinations(model, order, smoothing, discount), observed_trips(paths.to("cpu"))
    if not len(trips):
        raise InputError("there are no trips with a weight above 0")
    return total_score(
        *judge_steps(model, step_model(model, smoothing), trips, fitted(model).order(order), discount, guide)
    )


def total_score(weights: Tensor, probability: Tensor, hits: Tensor) -> Score:
    """Add up steps, given each one's probability and its share of a right answer."""
    if not weights.numel():
        raise InputError("the trips have no step to score: each is a single node")
    columns = torch.stack([torch.ones_like(hits), hits, -charged_log(probability), (probability == 0).double()])
    steps, right, loss, unseen = (columns * weights).sum(dim=1).tolist()
    return Score(right / steps, loss / steps + 0.0, steps, unseen)
