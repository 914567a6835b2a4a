"""What the tests of chance count: independent choices of a route, in all, by destination or by group of people."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.counting import count_windows
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.route_sample import Routes
from hon_gpu.model.shuffles import Shuffles
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.checks import check_choice
from hon_gpu.support.log import log

_MOST_WAYS_ON, _MOST_WAYS_ON_A_NETWORK = 8, 16
_FEWEST_NODES, _FEWEST_STEPS, _MOST_U_TURNS = 100, 8, 0.05


@dataclass(frozen=True, eq=False)
class Strata:
    """The windows of several sets of routes, kept apart: each node of `counts` is a model's node within one set."""

    counts: WindowCounts
    node: Tensor
    label: Tensor
    """Which set each node belongs to."""

    @classmethod
    def of(cls, model: Fitted, routes: Routes, labels: Ints, weights: Floats, longest: int) -> "Strata":
        nodes, lengths, label, weight = (
            torch.from_numpy(array).to(model.counts.device) for array in (routes.nodes, routes.lengths, labels, weights)
        )
        size = model.counts.num_nodes
        keys = torch.repeat_interleave(label * size, lengths, output_size=len(nodes)) + nodes
        keys, visits = torch.unique(keys, return_inverse=True)
        return cls(count_windows(visits, lengths, weight, pd.RangeIndex(len(keys)), longest), keys % size, keys // size)


def sampled_routes(model: Fitted) -> Routes | None:
    """The routes that count as a choice. None for contacts, and for files from before models kept any."""
    if model.kind != "trips" or model.tallies.sample is None:
        return None
    routes = model.tallies.sample.routes
    return routes if routes.observations.all() else routes.take(np.flatnonzero(routes.observations))


def is_sampled(model: Fitted) -> bool:
    return model.tallies.sample is not None and not model.tallies.sample.whole


def shuffles_of(model: Fitted) -> Shuffles | None:
    if model.kind != "contacts":
        return None
    if model.tallies.sample is None:
        log.warning("This model of contacts has no shuffled times, so tests find memory too readily; make it anew.")
    return None if model.tallies.sample is None else model.tallies.sample.shuffles


def independent_counts(model: Fitted) -> WindowCounts:
    """The model's counts, with a person's repeated route taken once. Where none is repeated, the very same."""
    return model.cached("independent counts", lambda: _without_repeats(model))


def _without_repeats(model: Fitted) -> WindowCounts:
    routes, sample = sampled_routes(model), model.tallies.sample
    if not routes or sample is None or np.array_equal(sample.routes.observations, sample.routes.weights):
        return model.counts
    found = Strata.of(model, routes, np.zeros(len(routes), np.int64), routes.observations, model.counts.longest)
    # The sample may lack nodes. The others keep their order, so every longer window keeps its id.
    (nodes, links, *longer), every = found.counts.by_size, model.counts.windows(1)
    totals = {
        name: torch.zeros_like(every.count).index_add_(0, found.node, getattr(nodes, name))
        for name in ("count", "starts", "ends")
    }
    links = replace(links, prefix=found.node[links.prefix], suffix=found.node[links.suffix])
    by_size = [replace(windows, last=found.node[windows.last]) for windows in (links, *longer)]
    return WindowCounts(model.counts.node_ids, (replace(every, **totals), *by_size))


def by_destination(model: Fitted, longest: int) -> Strata:
    """A trip that did not arrive has no known destination, so it is compared with no other."""
    routes = sampled_routes(model)
    if routes is None or not len(routes := routes.take(np.flatnonzero(routes.arrived))):
        routes = Routes.of_one_visit()
    ends = destinations_of(model, routes)
    return Strata.of(model, routes, np.unique(ends, return_inverse=True)[1], routes.observations, longest)


def destinations_of(model: Fitted, routes: Routes) -> Ints:
    """A number for each route's last node, or for its last link where the trips came as links and so head for one."""
    if model.trips is None or model.trips.link_journeys is None:
        return routes.destinations
    before = routes.nodes[routes.starts + np.maximum(routes.lengths - 2, 0)]
    return routes.destinations * model.counts.num_nodes + before


def check_given(given: str | None) -> None:
    check_choice("given", given, ("auto", "destination", None))


def resolve_given(model: Fitted, given: str | None) -> str | None:
    """ "destination" or None."""
    check_given(given)
    if given is None or (given == "auto" and not runs_on_roads(model)):
        return None
    model.require_trips("a test given the destination")
    if model.tallies.sample is not None:
        return "destination"
    cause = "This model comes from a file that kept no whole routes"
    if given == "destination":
        raise InputError(f"{cause.lower()}, which a test given the destination needs; fit the trips again")
    log.warning("%s, so heading for a destination passes for memory, and repeats count; fit the trips again.", cause)
    return None


def runs_on_roads(model: Fitted) -> bool:
    """Roads have no hubs. Without a network, it also takes long trips over many nodes that seldom turn round."""
    counts = model.counts
    if model.kind != "trips" or not len(steps := counts.windows(2)):
        return False
    ways_on = int(torch.bincount(steps.prefix).max())
    if model.roads is not None:
        return ways_on <= _MOST_WAYS_ON_A_NETWORK
    if ways_on > _MOST_WAYS_ON or counts.num_nodes < _FEWEST_NODES or counts.longest < 3:
        return False
    turns, total = counts.windows(3), float(steps.count.sum())
    u_turns = float(turns.count[steps.prefix[turns.prefix] == turns.last].sum())
    return total >= _FEWEST_STEPS * float(steps.starts.sum()) and u_turns <= _MOST_U_TURNS * total
