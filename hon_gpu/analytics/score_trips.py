"""How surprising each trip is, and the oddest trips beside their likeliest routes."""

import numpy as np
import pandas as pd

from hon_gpu.analytics.guided import choice_of, trip_losses
from hon_gpu.core.paths import Paths
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.routing.choice.likelihood import likeliest_routes, log_probabilities, placed_trips
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.travel_times import trip_durations
from hon_gpu.support.checks import check_whole


def score_trips(model: MultiOrderModel | RouteChoice, paths: Paths) -> pd.DataFrame:
    """A row for each trip, in order, with its `surprise`, its `duration` and its `expected_duration` in seconds.

    The surprise is −ln P(route | its origin and destination), by the route choice, so detours and bad map matches
    have the highest. It is infinite for a trip that the network does not allow. A model without a network adds up
    the losses of the trip's steps, as `score(known_destination=True)` has them. A duration that is unknown is NaN.

    >>> import hon_gpu as hon
    >>> links = pd.DataFrame({"source": list("sasb"), "target": list("atbt"), "free_flow_time": [1, 1, 1, 2]})
    >>> choice = hon.RouteChoice.from_coefficients(hon.Network(links), {"time": -np.log(9)})
    >>> score_trips(choice, hon.Paths.from_sequences([list("sat"), list("sbt")]))["surprise"].round(4).tolist()
    [0.1054, 2.3026]
    """
    if (choice := choice_of(model)) is not None:
        surprise = 0.0 - log_probabilities(facts_of(choice), paths)
    else:
        assert isinstance(model, MultiOrderModel)
        surprise = trip_losses(model, paths)
    duration, expected = trip_durations(model, paths)
    return pd.DataFrame({"surprise": surprise, "duration": duration, "expected_duration": expected}).rename_axis("trip")


def oddest_trips(model: MultiOrderModel | RouteChoice, paths: Paths, top: int = 10) -> pd.DataFrame:
    """The `top` rows of `score_trips` by surprise, each route once, and none of weight 0.

    Each has its `route` and the `likeliest` between the same ends, as tuples of ids, and `likeliest_surprise`. Those
    two are None and NaN without a route choice, or where it has no such route.
    """
    top, scores, rows = check_whole("top", top), score_trips(model, paths), dict[tuple[object, ...], int]()
    ranked = np.argsort(-scores["surprise"].to_numpy(), kind="stable")
    for row in ranked[paths.weights.cpu().numpy()[ranked] > 0].tolist():
        rows.setdefault(paths[row], row)
        if len(rows) == top:
            break
    table = scores.iloc[list(rows.values())]
    likeliest, surprise = np.full(len(table), None, dtype=object), np.full(len(table), np.nan)
    if (choice := choice_of(model)) is not None and rows:
        facts = facts_of(choice)
        trips = placed_trips(facts, paths[list(rows.values())])
        for place, source, sink in zip(trips.rows, trips.sources, trips.sinks, strict=True):
            for route, log in zip(*likeliest_routes(facts, source, sink, 1), strict=True):
                likeliest[place], surprise[place] = tuple(facts.ids[route].tolist()), 0.0 - log
    routes = pd.Series(list(rows), table.index, dtype=object)
    return table.assign(
        route=routes, likeliest=pd.Series(likeliest, table.index, dtype=object), likeliest_surprise=surprise
    )
