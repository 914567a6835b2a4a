"""`hon-gpu flows`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hon_gpu.cli.console import print_page, say
from hon_gpu.cli.options import DEFAULT_ORDER, GIS_FORMATS, Device, Out, Report, Scale, Scheduler, named_inputs
from hon_gpu.cli.reading import Reading, with_optional_files, with_reading
from hon_gpu.errors import InputError
from hon_gpu.support.checks import check_choice, check_order, check_positive, check_share, check_whole
from hon_gpu.support.flags import with_flags
from hon_gpu.support.result_folder import reserved_folder
from hon_gpu.workflows.notes import taking_notes

if TYPE_CHECKING:
    from hon_gpu.core.network import Network
    from hon_gpu.model.multi_order import MultiOrderModel
    from hon_gpu.routing.choice.route_choice import RouteChoice

_TABLES = ("nodes", "links", "pairs", "unrouted", "by_link", "coefficients")
_ROUTE_FILES = {"sumo": "routes.rou.xml", "matsim": "plans.xml", "csv": "routes.csv"}


def _flag(kind: Any, metavar: str, text: str) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar or None, help=text)]


_Demand: Any = _flag(Path, "FILE", "A table, matrix or demand file. By default, the trips' own demand.")
_DemandColumns: Any = _flag(str, "ROLES", "Its columns, such as origin=A,destination=B,trips=C.")
_Zones: Any = _flag(str, "FILE", "Where its zones are: a table, TAZ file or polygons; or zone_id.")
_Coefficients: Any = _flag(str, "VALUES", "A route choice such as time=-0.5,u_turn=-5, in place of trips.")
_Features: Any = _flag(str, "NAMES", "The features to fit, such as time,u_turn,road_class.")
_Close: Any = _flag(list[str], "LINK", "Close a link, by its id or SOURCE,TARGET, or a street. May be repeated.")
_CloseNode: Any = _flag(list[str], "ID", "Close a node. May be repeated.")
_Scenario: Any = _flag(Path, "FILE", "The network as it would be, read with the network's flags.")
_Changes: Any = _flag(Path, "FILE", "A table of changes to the network.")
_ValueOfTime: Any = _flag(float, "TOLL", "The toll that an hour is worth.")
_Congestion: Any = _flag(bool, "", "Whether roads fill up. By default, wherever capacities and period are known.")
_Hours: Any = _flag(float, "H", "The length of the demand's period. By default, from its departures.")
_RankBy: Any = _flag(str, "LOSS", "Rank them by hours, as by default where times are known, or by length.")
_LaneCapacity: Any = _flag(float, "N", "Vehicles an hour in a lane, for links with no capacity.")
_Counts: Any = _flag(Path, "FILE", "Traffic counts to compare with: link and count.")
_SelectLink: Any = _flag(list[str], "LINK", "List whose trips use this link or street. May be repeated.")
_Skims: Any = _flag(str, "FORMAT", "Also write the times between all zones, as csv or omx.")
_Routes: Any = _flag(str, "FORMAT", "Also draw a route for each trip, for sumo or matsim, or as csv.")
_RankClosures: Any = _flag(int, "N", "Find the N stretches of road whose closure does most harm.")
_Method: Any = _flag(str, "NAME", "What routes the demand: 'route choice', or walker.")
_Discount: Any = _flag(float, "BETA", "Use the walker, with this weight on each step.")
_LinkFactors: Any = _flag(bool, "", "Use the walker, with or without a fitted factor for each link.")
_Gis: Any = _flag(list[str], "FORMAT", "Also write gpkg or geojson. Needs a network.")


@with_optional_files("TRIPS...", "Files of trips, or one saved model or route choice.")
@with_reading
def flows(
    reading: Reading,
    out: Out,
    demand: _Demand = None,
    demand_columns: _DemandColumns = None,
    zones: _Zones = None,
    order: Annotated[
        int | None, typer.Option("--order", "--max-order", metavar="K", help="The memory of the route choice.")
    ] = None,
    coefficients: _Coefficients = None,
    features: _Features = None,
    close: _Close = None,
    close_node: _CloseNode = None,
    scenario: _Scenario = None,
    changes: _Changes = None,
    value_of_time: _ValueOfTime = None,
    congestion: _Congestion = None,
    hours: _Hours = None,
    lane_capacity: _LaneCapacity = None,
    counts: _Counts = None,
    fit_demand: Annotated[bool, typer.Option("--fit-demand", help="First fit the demand to the counts.")] = False,
    skims: _Skims = None,
    routes: _Routes = None,
    select_link: _SelectLink = None,
    rank_closures: _RankClosures = None,
    rank_by: _RankBy = None,
    method: _Method = None,
    discount: _Discount = None,
    link_factors: _LinkFactors = None,
    scale: Scale = 1.0,
    gis: _Gis = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
    report: Report = True,
) -> None:
    """Route a demand as the trips chose their routes, and see what a closure or a scheme does."""
    _check_options(locals())
    asked = {"select_link.csv": select_link, "closures.csv": rank_closures, "counts.csv": counts, "report.html": report}
    asked |= {
        "scenario.csv": scenario or changes,
        "demand.csv": fit_demand,
        f"skims.{skims}": skims,
        _ROUTE_FILES.get(routes or "", ""): routes,
    }
    maps = [f"flows.{ending}" for ending in gis or []]
    names = [*(f"{name}.csv" for name in _TABLES), *(name for name, wanted in asked.items() if wanted), *maps]
    others = [name for name in (demand, zones, scenario, changes, counts) if name is not None]
    with reserved_folder(out, names, named_inputs(reading, *others)), taking_notes() as notes:
        from numpy.random import default_rng

        from hon_gpu.cli.links import check_places, parse_link
        from hon_gpu.core.network import network_of
        from hon_gpu.io.read_demand import read_demand
        from hon_gpu.report.flow_page import flow_page
        from hon_gpu.report.gis import check_gis
        from hon_gpu.routing.calibration import describe_fit, fitted_demand
        from hon_gpu.routing.demand import demand_table
        from hon_gpu.routing.router import Router, choice_for, origin_of
        from hon_gpu.routing.skims import write_skims, zone_skims
        from hon_gpu.routing.traffic import Conditions
        from hon_gpu.support.cluster import connect
        from hon_gpu.support.csv_output import write_csv
        from hon_gpu.workflows.flow_files import write_study

        table = None if demand is None else read_demand(demand, columns=demand_columns)
        network = reading.load_network()
        changed = changes or (scenario and reading.load_network(scenario))
        with connect(scheduler) as client:
            source = origin = _source(reading, network, coefficients, order, device, client)
            if features is not None:
                source, order = _fitted_on(origin, features, order, client), None
            for name in maps:
                check_gis(out / name, None if (roads := origin_of(source)[1]) is None else network_of(roads))
            closed, watched = ([parse_link(source, text) for text in texts or []] for texts in (close, select_link))
            if changed is None:
                check_places(source, [*closed, *watched], close_node or [])
            conditions = Conditions(changed, zones, congestion, hours, value_of_time, client, counts, lane_capacity)
            rule = {"method": method, "order": order, "discount": discount, "link_factors": link_factors}
            given, more = _own_demand(origin) if table is None else table, dict[str, Any]()
            if fit_demand:
                given = fitted_demand(choice_for(source, "--fit-demand", order, client), given, conditions)
                more["demand.csv"] = partial(write_csv, given)
                notes.add(describe_fit(given))
            if skims:
                scaled = demand_table(given).pipe(lambda rows: rows.assign(trips=rows["trips"] * scale))
                found = zone_skims(choice_for(source, "--skims", order, client), scaled, conditions, closed, close_node)
                more[f"skims.{skims}"] = partial(write_skims, found)
            router = Router(source, given, conditions, scale, **rule)
            study = router.study(closed, close_node or [], select=watched)
            if routes:
                more[_ROUTE_FILES[routes]] = router.vehicles(closed, close_node or [], default_rng(0)).save
            if rank_closures is not None:
                study = replace(study, ranking=router.rank_closures(rank_closures, rank_by))
            files = [Path(name).name or str(name) for name in (*reading.files, *others)]
            page = flow_page(study, files, notes.texts)
            written = write_study(study, out, report=report, gis=gis or [], files=files, page=page, more=more)
    if study.model is not None and study.model.account is not None:
        say(with_flags(str(study.model.account)))
    print_page(page)
    say(f"\nEngine: {study.result.engine} on {study.result.device}.")
    say(f"\nWritten to {out}: {', '.join(written)}")


def _check_options(given: dict[str, Any]) -> None:
    """What can be refused before anything is read."""
    checks: dict[str, Any] = {
        **dict.fromkeys(("scale", "hours", "lane_capacity", "value_of_time"), check_positive),
        "order": check_order,
        "skims": lambda name, value: check_choice(name, value, ("csv", "omx")),
        "routes": lambda name, value: check_choice(name, value, tuple(_ROUTE_FILES)),
        "rank_closures": check_whole,
        "discount": lambda name, value: check_share(name, value, allow_one=True),
        "rank_by": lambda name, value: check_choice(name, value, ("length", "hours")),
    }
    for name, check in checks.items():
        if given[name] is not None:
            check(f"--{name.replace('_', '-')}", given[name])
    for ending in given["gis"] or []:
        check_choice("--gis", ending, GIS_FORMATS)
    if given["link_factors"] and given["discount"] is not None:
        raise InputError("link factors are fitted with their own discount; give --link-factors or --discount, not both")
    for name, needed in (("fit_demand", "counts"), ("skims", "zones")):
        if given[name] and given[needed] is None:
            raise InputError(f"--{name.replace('_', '-')} needs --{needed}")
    if given["fit_demand"] and given["scale"] != 1:
        raise InputError("--fit-demand scales the demand by the counts, so leave out --scale")
    if given["scenario"] and given["changes"]:
        raise InputError("give the scenario as a network (--scenario) or as a table (--changes), not both")
    for name in ("demand_columns", "zones"):
        if given["demand"] is None and given[name] is not None:
            raise InputError(f"--{name.replace('_', '-')} describes the demand, so it needs --demand")
    if bool(given["reading"].files) == (given["coefficients"] is not None):
        raise InputError("give either TRIPS to learn the route choice from, or --coefficients to state it")


def _source(
    reading: Reading,
    network: "Network | None",
    coefficients: str | None,
    order: int | None,
    device: str,
    client: Any,
) -> "MultiOrderModel | RouteChoice":
    from hon_gpu.model.fit import fit
    from hon_gpu.model.storage_file import is_saved_model
    from hon_gpu.routing.choice.route_choice import RouteChoice

    if coefficients is not None:
        if network is None:
            raise InputError("--coefficients state how routes on a network are chosen, so they need --network")
        return RouteChoice.from_coefficients(network, _parse_coefficients(coefficients), device=device)
    if any(map(is_saved_model, reading.files)):
        return _saved(reading, network, device)
    options = {"network": network, "device": device, "read_options": reading.options, "client": client}
    return fit(reading.files, max_order=order or DEFAULT_ORDER, **options)


def _saved(reading: Reading, network: "Network | None", device: str) -> "MultiOrderModel | RouteChoice":
    from hon_gpu.core.ids import match
    from hon_gpu.core.network import graph_of
    from hon_gpu.model.multi_order import MultiOrderModel, with_network
    from hon_gpu.workflows.saved import load

    if len(reading.files) > 1:
        raise InputError("give one saved model or files of trips, not several models or both; a demand needs --demand")
    for name in reading.options:
        raise InputError(f"--{name.replace('_', '-')} is for reading trips, but {reading.files[0]} is a saved model")
    saved = load(reading.files[0], device=device)
    if not isinstance(saved, MultiOrderModel):
        if network is not None:
            raise InputError(f"{reading.files[0]} is a route choice, which keeps its network; see --scenario")
        return saved
    if network is not None:
        nodes = graph_of(network).at_level(saved.level).node_ids
        match(saved.node_ids, nodes, "the model", f"the network's {saved.level}")
    return with_network(saved, network) if network else saved


def _fitted_on(source: "MultiOrderModel | RouteChoice", features: str, order: int | None, client: Any) -> "RouteChoice":
    from hon_gpu.routing.choice.fit import fit_route_choice
    from hon_gpu.routing.choice.route_choice import RouteChoice

    if isinstance(source, RouteChoice):
        raise InputError("--features are fitted to trips or a saved model; this route choice has its own")
    return fit_route_choice(source, order, [name.strip() for name in features.split(",")], client=client)


def _parse_coefficients(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, _, value in (part.rpartition("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"--coefficients must read like time=-0.5,u_turn=-5, not {text!r:.80}") from None


def _own_demand(source: "MultiOrderModel | RouteChoice") -> "MultiOrderModel | RouteChoice":
    from hon_gpu.model.multi_order import MultiOrderModel, fitted

    if not isinstance(source, MultiOrderModel):
        return source
    trips = fitted(source).require_trips("routing")
    if not trips.every_destination:
        raise InputError("the model was saved without its demand, for its many pairs; give one with --demand")
    if trips.journeys.empty:
        raise InputError("the trips have no demand to route: each is a single node")
    if left_out := trips.lengths.get(1, 0):
        say(f"The demand leaves out {left_out:,.12g} trips of one node.")
    return source
