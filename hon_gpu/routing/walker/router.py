"""Flows, a link's users and ranked closures by the walker."""

from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.routing.result import Flows, most_harmful_first, same_ends, settled
from hon_gpu.routing.walker.fallbacks import Routing, method_names, route, walking_methods
from hon_gpu.routing.walker.harm import Harm, harm_between
from hon_gpu.routing.walker.low_rank import low_rank_harm
from hon_gpu.routing.walker.places import Places, find_places
from hon_gpu.routing.walker.roads import Pairs, match_demand, roads_of
from hon_gpu.routing.walker.walker import Walker
from hon_gpu.routing.walker.weights import WalkerWeights
from hon_gpu.support.arrays import Flags, sum_by
from hon_gpu.support.log import log
from hon_gpu.support.progress import task

_NOTE = (
    "Routes and detours can only follow steps that observed trips took, and know nothing of time, modes or banned "
    "turns. With a network, and neither a discount nor link factors, the route choice uses all of its roads."
)


class WalkerRouter:
    """Answers the questions about one demand by the walker."""

    def __init__(self, weights: WalkerWeights, demand: Any, scale: float = 1.0) -> None:
        self._weights, self._model, self._roads = weights, weights.model, roads_of(weights.model)
        pairs, table = match_demand(demand, self._roads)
        self._pairs = Pairs(pairs.origin, pairs.destination, pairs.trips * scale)
        self._table = table.assign(trips=self._pairs.trips)

    def flows(self, closed: Any = (), closed_nodes: Any = ()) -> Flows:
        choice, pairs, table, roads = self._weights, self._pairs, self._table, self._roads
        places = find_places(self._model, closed, closed_nodes)
        notes = [_NOTE]
        if circular := pairs.trips @ ((pairs.origin == pairs.destination) & (pairs.origin >= 0)):
            notes.append(f"{same_ends(circular)}. Such trips are routed as round trips.")
            log.warning("%s", notes[-1])
        before = after = route(choice, pairs, link_values=roads.length if places else None)
        if places:
            after = route(
                choice, pairs, closed=places.link_flags(roads), earliest=before.method, link_values=roads.length
            )
        harm = harm_between(before, after)

        used = before.link_volumes + after.link_volumes > 0
        used[places.links] = True
        node_rows, node_index, link_rows, link_index = roads.listing(places.node_flags(roads), used)
        nodes = [pd.Series(side.node_volumes(roads)[node_rows], node_index, name="volume") for side in (before, after)]
        links = [pd.Series(side.link_volumes[link_rows], link_index, name="volume") for side in (before, after)]
        method = pd.Categorical.from_codes(after.method, method_names(choice.order))
        ends = (roads.node_ids[end[places.links]].tolist() for end in (roads.tail, roads.head))
        return Flows(
            nodes=nodes[1],
            links=links[1],
            pairs=table.assign(method=method, affected=pairs.trips * harm.affected),
            order=choice.order,
            discount=choice.discount,
            link_factors=choice.factors is not None,
            closed=list(zip(*ends, strict=True)),
            closed_nodes=roads.node_ids[places.nodes].tolist(),
            node_change=(nodes[1] - nodes[0]).rename("change"),
            link_change=(links[1] - links[0]).rename("change"),
            cut_off=float(pairs.trips @ harm.cut_off),
            extra_length=float(pairs.trips @ harm.extra_length),
            length_unit=roads.length_unit,
            notes=tuple(notes),
        )

    def select_link(self, link: Any, closed: Any = (), closed_nodes: Any = (), *, before: bool = False) -> pd.DataFrame:
        pairs, roads = self._pairs, self._roads
        watched, places = find_places(self._model, [link]), find_places(self._model, closed, closed_nodes)
        # At level "links" the link is a node of the model: a trip uses it by entering it, or by starting on it.
        counted = np.isin(np.arange(roads.num_links), watched.links) | np.isin(roads.head, watched.nodes)
        without = places.link_flags(roads) if places and not before else None
        routing = route(self._weights, pairs, closed=without, link_values=counted.astype(np.float64), volumes=False)
        volume = pairs.trips * (routing.expected + (np.isin(pairs.origin, watched.nodes) & routing.routed))
        users = self._table.assign(volume=volume)[volume > 0]
        return _stamped(users.sort_values("volume", ascending=False, kind="stable", ignore_index=True))

    def rank_closures(self, top: int) -> pd.DataFrame:
        choice, model, pairs, roads = self._weights, self._model, self._pairs, self._roads
        before = route(choice, pairs, link_values=roads.length)

        node_rows, node_index, link_rows, link_index = roads.listing(
            np.zeros(roads.num_nodes, dtype=bool), before.link_volumes > 0
        )
        if model.level == "links":
            # Trips are on a link when they enter it, and when they start there.
            entering = sum_by(roads.head, before.link_volumes, roads.num_nodes)
            starting = sum_by(roads.tail, before.volumes[1], roads.num_nodes)
            rows, index, volume = node_rows, node_index.rename("link"), (entering + starting)[node_rows]
        else:
            rows, index, volume = link_rows, link_index, before.link_volumes[link_rows]
        busiest = np.argsort(-settled(volume), kind="stable")[: min(top, np.count_nonzero(volume))]

        walkers: dict[int, Walker] = {}
        totals = np.zeros((len(busiest), 3))
        with task("Ranking closures", len(busiest), "links") as advance:
            for place, row in enumerate(rows[busiest]):
                one, none = np.array([row]), np.zeros(0, dtype=np.int64)
                closed = (Places(none, one) if model.level == "links" else Places(one, none)).link_flags(roads)
                harm = _harm(choice, walkers, pairs, before, closed)
                totals[place] = np.stack([harm.affected, harm.cut_off, harm.extra_length]) @ pairs.trips
                advance(1)
        table = pd.DataFrame(totals, index=index[busiest], columns=["affected", "cut_off", "extra_length"])
        table.insert(0, "volume", volume[busiest])
        table = most_harmful_first(table, "extra_length")
        table.attrs["length_unit"] = roads.length_unit
        return _stamped(table)


def _stamped(table: pd.DataFrame) -> pd.DataFrame:
    table.attrs.update(engine="walker", device="cpu", notes=[_NOTE])
    return table


def _harm(choice: WalkerWeights, walkers: dict[int, Walker], pairs: Pairs, before: Routing, closed: Flags) -> Harm:
    """Most pairs are answered from the open `walkers`, which all closures share. Only the rest are routed again."""
    lengths = roads_of(choice.model).length
    harm = Harm(*np.zeros((3, len(pairs))))
    pending = before.routed.copy()
    for method, (order, anywhere) in enumerate(walking_methods(choice.order)):
        rows = np.flatnonzero(before.method == method)
        if len(rows):
            if order not in walkers:
                walkers[order] = choice.walker(order)
            sound, harm.affected[rows], harm.extra_length[rows] = low_rank_harm(
                walkers[order], anywhere, closed, lengths, pairs.take(rows), before.log_h[rows], before.expected[rows]
            )
            pending[rows[sound]] = False
    rows = np.flatnonzero(pending)
    earlier = before.take(rows)
    after = route(choice, pairs.take(rows), closed=closed, earliest=earlier.method, link_values=lengths, volumes=False)
    rest = harm_between(earlier, after)
    harm.affected[rows], harm.cut_off[rows], harm.extra_length[rows] = rest.affected, rest.cut_off, rest.extra_length
    return harm
