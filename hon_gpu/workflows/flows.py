"""Route an origin-destination demand: its volumes, a link's users, and the harm of closures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.routing.choice.route_choice import RouteChoice
from hon_gpu.routing.result import FlowResult
from hon_gpu.routing.router import FlowStudy, Router, choice_for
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
        closed: Links, each as (source, target), an id or a street's name. At level "links", two ids are a turn.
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
    """Whose trips use a link, which is (source, target), an id or a street's name. The options are those of `flows`.

    There is a row for each pair that may use it, largest first: `origin`, `destination`, the pair's `trips`, and
    `volume`, their expected traversals of the link. The volumes add up to the link's flow. A list of links gives
    the rows of each, with a first column `link`.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([["s", "a", "t"], ["s", "b", "t"]], weights=[9, 1])
    >>> select_link(hon.fit(paths, max_order=2), paths.demand(), ("s", "a")).round(6).values.tolist()
    [['s', 't', 10.0, 9.0]]
    """
    conditions = Conditions(scenario, zones, congestion, hours, value_of_time, client, None, lane_capacity)
    router = Router(model, demand, conditions, method=method, order=order, discount=discount, link_factors=link_factors)
    return router.select_link(router.as_links(link), closed, closed_nodes)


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


def fit_demand(
    model: MultiOrderModel | RouteChoice,
    demand: Any,
    counts: Any,
    *,
    order: int | None = None,
    zones: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Scale and reshape a demand, such as a sample's or an old matrix, until its flows meet the traffic counts.

    It stays as near to the given one as it can, and a pair without trips gets none. The result is a demand table. Its
    `.attrs` have the common `factor`, and Σ|modelled − counted| / Σ counted as `error`; on counts that a fit did not
    see, as `held_out_error`; and on those with one common factor alone, as `common_factor_error`. `notes` names the
    counts that contradict each other. The options are those of `flows`.

    >>> import hon_gpu as hon
    >>> roads = hon.Network(pd.DataFrame({"id": ["ab", "bc"], "source": ["a", "b"], "target": ["b", "c"]}))
    >>> sample = pd.DataFrame({"origin": ["a", "b"], "destination": "c", "trips": [5, 5]})
    >>> fit_demand(RouteChoice.from_coefficients(roads, {"step": -1}), sample, {"ab": 50, "bc": 100})["trips"].tolist()
    [50.0, 50.0]
    """
    from hon_gpu.routing.calibration import fitted_demand

    conditions = Conditions(None, zones, congestion, hours, None, client, counts, lane_capacity)
    return fitted_demand(choice_for(model, "fit_demand", order, client), demand, conditions)


def skims(
    model: MultiOrderModel | RouteChoice,
    zones: Any,
    *,
    demand: Any = None,
    file: PathLike | None = None,
    order: int | None = None,
    closed: Iterable[Any] = (),
    closed_nodes: Iterable[Any] = (),
    scenario: Any = None,
    congestion: bool | None = None,
    hours: float | None = None,
    lane_capacity: float | None = None,
    value_of_time: float | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """One trip's mean `time` and `length`, and the `logsum`, from each zone to each, whether or not trips go there.

    The logsum is ln Σ exp(utility) over the routes, so more is better. All are NaN where there is no route. With a
    `demand` between the zones, times are those of its congestion. `file` also writes the table, as .csv or .omx. The
    other options are those of `flows`. More than 4,000 zones are a `LimitError`.

    >>> import hon_gpu as hon
    >>> roads = hon.Network(pd.DataFrame({"source": ["a", "b"], "target": ["b", "a"], "free_flow_time": [3, 4]}))
    >>> skims(RouteChoice.from_coefficients(roads, {"time": -9}), {1: "a", 2: "b"})["time"].round(6).tolist()
    [0.0, 3.0, 4.0, 0.0]
    """
    from hon_gpu.routing.skims import write_skims, zone_skims

    conditions = Conditions(scenario, zones, congestion, hours, value_of_time, client, None, lane_capacity)
    table = zone_skims(choice_for(model, "skims", order, client), demand, conditions, closed, closed_nodes)
    if file is not None:
        write_skims(table, file)
    return table
