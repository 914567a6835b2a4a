"""Route an origin-destination demand: its volumes, a link's users, and the harm of closures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.routing.choice.route_choice import RouteChoice
from hon_gpu.routing.result import FlowResult
from hon_gpu.routing.router import FlowStudy, Router
from hon_gpu.routing.traffic import Conditions
from hon_gpu.support.checks import check_choice, check_whole
from hon_gpu.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class Flows(FlowResult):
    """Where the trips of a demand go. With a closure or a scenario, all volumes are those after it."""

    _study: FlowStudy = field(kw_only=True)

    def write(self, folder: PathLike, *, report: bool = True, gis: str | Sequence[str] = ()) -> None:
        """Write what `hon-gpu flows` writes, all of it or nothing. `gis` adds "gpkg", "geojson" or both."""
        from hon_gpu.workflows.flow_files import write_study

        write_study(self._study, folder, report=report, gis=gis)


def flows(
    model: MultiOrderModel | RouteChoice,
    demand: Any,
    *,
    order: int | None = None,
    closed: Iterable[Any] = (),
    closed_nodes: Iterable[Any] = (),
    scenario: Any = None,
    zones: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    value_of_time: float | None = None,
    counts: Any = None,
    method: str | None = None,
    discount: float | None = None,
    link_factors: bool | None = None,
    client: Any = None,
) -> Flows:
    """Spread each trip of the demand over all its routes, by their probabilities.

    A model with a network routes by `fit_route_choice(model, order=order)`. One without, and `discount=` or
    `link_factors=`, route by the walker, which follows observed steps alone and serves only closures.

    Args:
        demand: A table or file with `origin`, `destination` and `trips`; or the trips of `Paths`, a model or a choice.
        closed: Links, each as (source, target) or by its id. At level "links", two ids are a turn.
        closed_nodes: Nodes, with all their links.
        scenario: The network as it would be, or a table of changes to it.
        zones: Where the demand's zones are: a table, a dict, polygons, a file of these or of SUMO's TAZ, or "zone_id".
        congestion: Whether travellers delay each other. By default they do wherever capacities and period are known.
        hours: The length of the demand's period. By default it comes from the departures, or the demand's file.
        lane_capacity: Cars an hour in a lane, for links that state no capacity. By default 1,600.
        value_of_time: The toll that an hour is worth, by which a scenario's tolls count.
        counts: Traffic counts for that period, to set beside the volumes before any change.
        method: "route choice" or "walker". The result records which it was.
        client: A `dask.distributed.Client`, whose workers then share the destinations.

    Example:
        >>> import hon_gpu as hon
        >>> model = hon.fit(hon.Paths.from_sequences([["s", "a", "t"], ["s", "b", "t"]], weights=[9, 1]), max_order=2)
        >>> demand = pd.DataFrame({"origin": ["s"], "destination": ["t"], "trips": [100]})
        >>> flows(model, demand).nodes.round(6).to_dict()
        {'a': 90.0, 'b': 10.0, 's': 0.0, 't': 0.0}
        >>> round(flows(model, demand, closed=[("s", "a")]).affected, 6)
        90.0
    """
    conditions = Conditions(scenario, zones, congestion, hours, value_of_time, client, counts, lane_capacity)
    router = Router(model, demand, conditions, method=method, order=order, discount=discount, link_factors=link_factors)
    study = router.study(closed, closed_nodes)
    return Flows(**vars(study.result), _study=study)


def select_link(
    model: MultiOrderModel | RouteChoice,
    demand: Any,
    link: Any,
    *,
    order: int | None = None,
    closed: Iterable[Any] = (),
    closed_nodes: Iterable[Any] = (),
    scenario: Any = None,
    zones: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    value_of_time: float | None = None,
    method: str | None = None,
    discount: float | None = None,
    link_factors: bool | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Whose trips use a link, which is (source, target) or an id. The options are those of `flows`.

    There is a row for each pair that may use it, largest first: `origin`, `destination`, the pair's `trips`, and
    `volume`, their expected traversals of the link. The volumes add up to the link's flow.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([["s", "a", "t"], ["s", "b", "t"]], weights=[9, 1])
    >>> select_link(hon.fit(paths, max_order=2), paths.demand(), ("s", "a")).round(6).values.tolist()
    [['s', 't', 10.0, 9.0]]
    """
    conditions = Conditions(scenario, zones, congestion, hours, value_of_time, client, None, lane_capacity)
    router = Router(model, demand, conditions, method=method, order=order, discount=discount, link_factors=link_factors)
    return router.select_link(link, closed, closed_nodes)


def rank_closures(
    model: MultiOrderModel | RouteChoice,
    demand: Any,
    *,
    top: int = 20,
    by: str | None = None,
    order: int | None = None,
    zones: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    method: str | None = None,
    discount: float | None = None,
    link_factors: bool | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Find the `top` stretches of road whose closure does most harm, and list them with the worst first.

    Harm is the trips `cut_off`, and then what the others lose: their `hours_lost` where times are known, or else
    their `extra_length`, in `.attrs["length_unit"]`. `by` insists on "hours" or "length". The other columns are the
    link's open `volume`, the trips `affected`, and the street's `name`. All are as `flows` would
    give them, whose options these are. The index is (source, target), or the link's id at level "links". Without a
    network, the busiest links are tried.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([["s", "a", "t"], ["s", "b", "c", "t"]], weights=[9, 1])
    >>> rank_closures(hon.fit(paths, max_order=2), paths.demand(), top=2)["extra_length"].round(6).to_dict()
    {('a', 't'): 9.0, ('s', 'a'): 9.0}
    """
    top, conditions = (
        check_whole("top", top),
        Conditions(None, zones, congestion, hours, None, client, None, lane_capacity),
    )
    check_choice("by", by, (None, "length", "hours"))
    router = Router(model, demand, conditions, method=method, order=order, discount=discount, link_factors=link_factors)
    return router.rank_closures(top, by)
