"""Which features a fit keeps, with what prior, and where its search starts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples
from hon_gpu.errors import InputError
from hon_gpu.routing.choice.curvature import covariances, dependent_features
from hon_gpu.routing.choice.features import CLASS_COLUMN, FINE_TURNS, TURNS, Feature
from hon_gpu.routing.choice.posterior import Point, Posterior
from hon_gpu.support.arrays import Flags, Floats

SAME_AS_TIME, MUCH_LIKE_TIME = 0.85, 0.5
"""Shares of the variance of time among a pair's routes that other features explain."""

_START = {"time": -1.0, "length": -1.0, "step": -0.5, "u_turn": -3.0}
"""Utility on a typical link, where the search starts and where the weak prior is centred."""
_WEAK_PRECISION, _RARE_PRECISION = 1e-2, 1.0
_SAMPLED_PAIRS = 1_000
_RIVALS = ("left_turn", "right_turn", "step", "length", *FINE_TURNS)
"""The last is the first to go."""
_ONE_SPEED = 0.15

Fit = tuple[Posterior, Point, list[Feature]]


def identified(posterior: Posterior, features: list[Feature], *, stated: bool, effects: bool) -> Fit:
    """Give the coefficients their prior, drop the features that say nothing of their own, and find where to start."""
    is_class = np.array([feature.value is not None for feature in features])
    shrunk = is_class & (effects or not stated)
    mean = np.array([_START.get(feature.name, 0.0) for feature in features])
    of_links = np.array([feature.column not in TURNS for feature in features])
    if not mean[of_links].any():
        # Something has to make cycles costly.
        mean -= (posterior.features >= 0).all(axis=0)
    rare = shrunk | ([feature.name in FINE_TURNS for feature in features] & np.array(effects or not stated))
    posterior = replace(posterior, mean=mean, precision=np.where(rare, _RARE_PRECISION, _WEAK_PRECISION * effects))

    # A sample of the pairs is enough to drop a feature, but not to refuse one.
    for some in dict.fromkeys([posterior.sampled(_SAMPLED_PAIRS), posterior]):
        point = inside(some, mean, features)
        dependent = dependent_features(some, point, np.flatnonzero(~shrunk), 1e-7 if stated else 1e-4)
        refused = [place for place in dependent if stated and not is_class[place]]
        if not refused:
            break
    if refused:
        raise _collinear([features[place].name for place in [*dependent[refused[0]], refused[0]]])
    keep = ~np.isin(np.arange(len(features)), list(dependent))
    if shrunk[-1] and features[-1].measure in [feature.name for feature in features]:
        # The classes add up to that feature, so the commonest is the one from which the others differ.
        keep[-1] = False
    if not keep[0] and not (keep & (mean < 0) & of_links).any():
        # The trips had no choice to make, yet a detour has. So the first cost stays, as its prior has it.
        keep[0], posterior.precision[0] = True, _WEAK_PRECISION
    return keeping(posterior, point.parameters, features, keep)


def keeping(posterior: Posterior, start: Floats, features: list[Feature], keep: Flags) -> Fit:
    posterior, features = posterior.keeping(keep), [f for f, kept in zip(features, keep, strict=True) if kept]
    return posterior, inside(posterior, start[keep], features), features


def rivals_of_time(posterior: Posterior, point: Point, features: list[Feature], likeness: float) -> list[str]:
    """The features that must go for the others to explain no more than `likeness` of the routes' times.

    The trips would say little of how to share the weight between them and time, and whatever else draws or repels
    traffic on a few links would settle that. Yet a delay counts by time alone. `point` has no effects.
    """
    names = [feature.name for feature in features]
    tested = [names.index(name) for name in ("time", "u_turn", *_RIVALS) if name in names]
    if "time" not in names or not set(names) & set(_RIVALS):
        return []
    some = posterior.sampled(_SAMPLED_PAIRS)
    covariance = covariances(some, some.at(point.parameters) or point, np.array(tested))
    covariance = (covariance + covariance.T) / 2

    def left(given: list[int]) -> float:
        shares = np.linalg.lstsq(covariance[np.ix_(given, given)], covariance[given, 0], rcond=None)[0]
        return float(covariance[0, 0] - covariance[0, given] @ shares)

    kept, rivals = [1] * ("u_turn" in names), []
    whole, graph = left(kept), posterior.graph
    for place in range(len(kept) + 1, len(tested)):
        name = names[tested[place]]
        # Where links take no time, only steps keep their cycles from being free.
        needed = name == "step" and not (graph.roads.links["free_flow_time"].to_numpy()[graph.open] > 0).all()
        same = whole > 1e-7 and left([*kept, place]) < (1 - likeness) * whole
        if (same and not needed) or (name == "length" and _classes_tell_speed(posterior, features)):
            rivals.append(name)
        else:
            kept.append(place)
    return rivals


def inside(posterior: Posterior, start: Floats, features: list[Feature]) -> Point:
    """The posterior at the least multiple of `start`, or else of the prior's mean, at which the sums converge."""
    for parameters in (start, posterior.mean):
        for factor in 2.0 ** np.arange(8):
            if (point := posterior.at(factor * parameters)) is not None:
                return point
    raise InputError(
        f"with the features {examples([feature.name for feature in features], 10)}, some cycle of links costs nothing, "
        "so routes could loop for ever; add the feature 'step'"
    )


def _classes_tell_speed(posterior: Posterior, features: list[Feature]) -> bool:
    """Whether each class has about one speed, so that time and the classes' lengths add up to length."""
    if not any(feature.value is not None for feature in features):
        return False
    links = posterior.graph.roads.links[posterior.graph.open]
    links = links[(links["free_flow_time"] > 0) & (links["length"] > 0)]
    pace = pd.Series(np.log(links["free_flow_time"] / links["length"]))
    return bool((pace - pace.groupby(links[CLASS_COLUMN].astype(str)).transform("median")).abs().mean() < _ONE_SPEED)


def _collinear(names: list[str]) -> InputError:
    if len(names) == 1:
        return InputError(
            f"the feature {names[0]!r} adds up to the same on every route between the trips' origins and destinations, "
            "so they say nothing of its coefficient; leave it out"
        )
    return InputError(
        f"the features {examples(names, len(names))} cannot be told apart: on the routes between the trips' origins "
        "and destinations, one follows from the rest; leave one out"
    )
