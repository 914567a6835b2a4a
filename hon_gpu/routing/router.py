"""The one front of routing: it picks an engine for a demand, and asks it for volumes, a link's users, and harm."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.network import graph_of, warn_of_lost_edits
from hon_gpu.core.paths import Paths
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel, fitted, with_network
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.fit import default_choice, fit_route_choice
from hon_gpu.routing.choice.route_choice import RouteChoice, facts_of
from hon_gpu.routing.choice_engine import ChoiceEngine
from hon_gpu.routing.closure import is_pair
from hon_gpu.routing.result import ROUTE_CHOICE, FlowResult, is_comparison, settled
from hon_gpu.routing.traffic import Conditions, seconds_per_unit
from hon_gpu.routing.walker.engine import WalkerEngine
from hon_gpu.routing.walker.weights import WalkerWeights, best_walker, check_route_options, walker_weights
from hon_gpu.support.checks import check_choice
from hon_gpu.support.progress import silenced, task

Source = MultiOrderModel | RouteChoice


@dataclass(frozen=True, eq=False)
class FlowStudy:
    """A result, with what its files and its report need. All numbers of trips are already multiplied by `scale`."""

    result: FlowResult
    model: MultiOrderModel | None
    """None for a route choice that was stated or loaded."""
    choice: RouteChoice | None
    roads: RoadGraph | None
    """The network to draw, new links included."""
    level: str
    conditions: Conditions
    scale: float
    selected: pd.DataFrame | None = None
    selected_links: Sequence[Any] = ()
    selected_before: bool = False
    """Whether the selected links are closed, so that their users are those from before."""
    ranking: pd.DataFrame | None = None
    zones: pd.DataFrame | None = None
    """As `read_zones` gives them, on `roads`."""


def origin_of(source: Source) -> tuple[MultiOrderModel | None, RoadGraph | None, str]:
    """The model, the network and the level."""
    if isinstance(source, RouteChoice):
        return facts_of(source).model, facts_of(source).roads, facts_of(source).level
    return source, fitted(source).roads, source.level


def route_rule(
    source: Source,
    method: str | None = None,
    order: int | None = None,
    discount: float | None = None,
    link_factors: bool | None = None,
    client: Any = None,
) -> RouteChoice | WalkerWeights:
    """What chooses the routes: by default the route choice, wherever there is a network."""
    check_choice("method", method, (None, ROUTE_CHOICE, "walker"))
    walking = method == "walker" or discount is not None or link_factors is not None
    if isinstance(source, RouteChoice):
        if walking or order not in (None, source.order):
            raise InputError("order, discount and link_factors are for a model; a RouteChoice is already fitted")
        return source
    check_route_options(source, order, discount, link_factors)
    if method == ROUTE_CHOICE:
        if walking:
            raise InputError("discount and link_factors are the walker's; leave them out, or give method='walker'")
        return default_choice(source, order, client=client) or fit_route_choice(source, order, client=client)
    if not walking and fitted(source).roads is not None and (choice := default_choice(source, order, client=client)):
        return choice
    by_default = order is None and discount is None and link_factors is None
    return best_walker(source) if by_default else walker_weights(source, order, discount, link_factors)


def choice_for(source: Source, job: str, order: int | None = None, client: Any = None) -> RouteChoice:
    if origin_of(source)[1] is None:
        raise _needs_network(job)
    choice = route_rule(source, ROUTE_CHOICE, order, client=client)
    assert isinstance(choice, RouteChoice)
    return choice


class Router:
    """Answers the questions about one demand, which `scale` multiplies. The `options` are those of `route_rule`."""

    def __init__(self, source: Source, demand: Any, conditions: Conditions, scale: float = 1.0, **options: Any) -> None:
        rule = route_rule(source, client=conditions.client, **options)
        self._model, self._roads, self._level = origin_of(source)
        self._choice, self._conditions, self._scale = rule if isinstance(rule, RouteChoice) else None, conditions, scale
        warn_of_lost_edits(self._roads)
        self._zones: pd.DataFrame | None = None
        self._engine: ChoiceEngine | WalkerEngine
        if isinstance(rule, RouteChoice):
            assignment = Assignment(rule, demand, conditions, scale)
            self._engine, self._zones = ChoiceEngine(assignment), assignment.zones
            return
        for name in ("scenario", "zones", "value_of_time", "counts", "congestion", "lane_capacity"):
            if (given := getattr(conditions, name)) is not None and given is not False:
                raise _needs_network(f"{name}=")
        self._engine = WalkerEngine(rule, demand, scale)

    def study(self, closed: Any = (), closed_nodes: Any = (), *, select: Sequence[Any] = ()) -> FlowStudy:
        engine, model, roads = self._engine, self._model, self._roads
        result = engine.compare(engine.closure(closed, closed_nodes))
        result = replace(result, notes=tuple(engine.notes), **engine.made_by)  # type: ignore[arg-type]
        if result.scenario and result.network is not None:
            model, roads = model and with_network(model, result.network), graph_of(result.network)
        study = FlowStudy(
            result, model, self._choice, roads, self._level, self._conditions, self._scale, zones=self._zones
        )
        if not select:
            return study
        selected = self.select_link(select, closed, closed_nodes)
        if before := selected.empty and is_comparison(result):
            selected = self.select_link(select, before=True)
        return replace(study, selected=selected, selected_links=select, selected_before=before)

    def select_link(
        self, links: Sequence[Any], closed: Any = (), closed_nodes: Any = (), *, before: bool = False
    ) -> pd.DataFrame:
        """With several links, the column `link` says which."""
        engine, tables = self._engine, []
        for link in links:
            volume = engine.users(engine.closure([link]), None if before else engine.closure(closed, closed_nodes))
            tables.append(
                engine.pairs.assign(volume=volume)[volume > 0].sort_values("volume", ascending=False, kind="stable")
            )
            if len(links) > 1:
                tables[-1].insert(0, "link", link_text(link))
        return self._stamped(pd.concat(tables, ignore_index=True))

    def as_links(self, link: Any) -> list[Any]:
        """A list is several links, unless it is the two ends of one."""
        if not isinstance(link, list | np.ndarray | pd.Index | pd.Series):
            return [link]
        if len(link) == 2 and not any(map(is_pair, link)):
            with suppress(InputError):
                return [tuple(link)] * bool(self._engine.closure([tuple(link)]))
        if not len(link):
            raise InputError("link is an empty list; name one or more")
        return list(link)

    def rank_closures(self, top: int, by: str | None = None) -> pd.DataFrame:
        by = by or ("hours" if self._engine.knows_hours else "length")
        if by == "hours" and not self._engine.knows_hours:
            if self._choice is None:
                raise _needs_network("by='hours'")
            seconds_per_unit(facts_of(self._choice).roads, "ranking by hours")
            raise InputError("ranking by hours needs a free_flow_time on every usable link of the network")
        known, harm_of, units, stranding = self._engine.worst_closures(top, by)
        rows, loss = [], "extra_time" if by == "hours" else "extra_length"
        with task("Ranking closures", len(known), "links") as advance, silenced():
            for place in range(len(known)):
                rows.append(harm_of(place))
                advance(1)
        columns = None if rows else list(dict.fromkeys(["affected", "cut_off", "extra_length", loss]))
        table = pd.concat(
            [known[["volume"]], pd.DataFrame(rows, known.index, columns), known.drop(columns="volume")], axis=1
        )
        losses, cut_off = (table[name].to_numpy(np.float64) for name in (loss, "cut_off"))
        worst = np.sort(np.argsort(-settled(losses + stranding * cut_off), kind="stable")[:top])
        table = table.iloc[worst[np.lexsort([-settled(losses[worst]), -settled(cut_off[worst])])]]
        table.attrs.update(units, by=by)
        return self._stamped(table)

    def vehicles(self, closed: Any, closed_nodes: Any, rng: np.random.Generator) -> Paths:
        if not isinstance(self._engine, ChoiceEngine):
            raise _needs_network("drawing the routes of a demand")
        return self._engine.vehicles(self._engine.closure(closed, closed_nodes), rng)

    def _stamped(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs.update(self._engine.made_by, notes=list(self._engine.notes))
        return table


def _needs_network(option: str) -> InputError:
    return InputError(
        f"{option} needs a route choice on a network; fit the model with network=, and leave out discount and "
        "link_factors"
    )


def link_text(link: Any) -> str:
    return " → ".join(map(str, link)) if is_pair(link) else str(link)
