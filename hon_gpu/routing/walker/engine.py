"""The walker as an engine of the router."""

from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.errors import InputError
from hon_gpu.routing.closure import Closure
from hon_gpu.routing.result import Closable, FlowResult, same_ends, settled
from hon_gpu.routing.walker.fallbacks import Harm, Routing, harm_between, method_names, route, walking_methods
from hon_gpu.routing.walker.low_rank import low_rank_harm
from hon_gpu.routing.walker.step_graph import WalkerDemand, match_demand, step_graph
from hon_gpu.routing.walker.walker import Walker
from hon_gpu.routing.walker.weights import WalkerWeights
from hon_gpu.support.arrays import Flags, Floats, sum_by
from hon_gpu.support.log import log

_NOTE = (
    "Routes and detours can only follow steps that observed trips took, and know nothing of time, modes or banned "
    "turns. With a network, and neither a discount nor link factors, the route choice uses all of its roads."
)


class WalkerEngine:
    """Loads one demand by the walker."""

    def __init__(self, weights: WalkerWeights, demand: Any, scale: float = 1.0) -> None:
        self._weights, self._steps = weights, step_graph(weights.model)
        pairs, table = match_demand(demand, self._steps)
        self._pairs = WalkerDemand(pairs.origin, pairs.destination, pairs.trips * scale)
        self.pairs, self.closure, self.notes = table.assign(trips=self._pairs.trips), self._steps.closure, [_NOTE]
        self.made_by = {"engine": "walker", "device": "cpu"}
        if circular := self._pairs.trips @ ((pairs.origin == pairs.destination) & (pairs.origin >= 0)):
            self.notes.append(f"{same_ends(circular)}. Such trips are routed as round trips.")
            log.warning("%s", self.notes[-1])

    def compare(self, closure: Closure) -> FlowResult:
        weights, pairs, steps = self._weights, self._pairs, self._steps
        before = after = route(weights, pairs, link_values=steps.length if closure else None)
        if closure:
            closed = closure.link_flags(steps.graph)
            after = route(weights, pairs, closed=closed, earliest=before.method, link_values=steps.length)
        harm, used = harm_between(before, after), before.link_volumes + after.link_volumes > 0
        used[closure.links] = True
        node_rows, node_index, link_rows, link_index = steps.listing(closure.nodes, used)
        method = pd.Categorical.from_codes(after.method, method_names(weights.order))
        nodes = [pd.Series(side.node_volumes(steps)[node_rows], node_index, name="volume") for side in (after, before)]
        links = [pd.Series(side.link_volumes[link_rows], link_index, name="volume") for side in (after, before)]
        return FlowResult(
            nodes[0],
            nodes[1],
            links[0],
            links[1],
            pairs=self.pairs.assign(method=method, affected=pairs.trips * harm.affected),
            order=weights.order,
            discount=weights.discount,
            link_factors=weights.factors is not None,
            **closure.named(steps.graph),
            cut_off=float(pairs.trips @ harm.cut_off),
            extra_length=float(pairs.trips @ harm.extra_length),
            length_unit=steps.length_unit,
        )

    def users(self, watched: Closure, closure: Closure | None) -> Floats:
        pairs, steps = self._pairs, self._steps
        # At level "links" the link is a node of the model: a trip uses it by entering it, or by starting on it.
        entering = np.isin(steps.head, watched.nodes) & ~(
            np.isin(steps.tail, watched.nodes) & (steps.tail != steps.head)
        )
        counted = np.isin(np.arange(steps.num_links), watched.links) | entering
        if len(np.union1d(steps.tail[watched.links], steps.head[watched.links])) > 2:
            raise InputError("the walker cannot tell who enters a street; name one of its links, or give level='links'")
        without = closure.link_flags(steps.graph) if closure else None
        routing = route(self._weights, pairs, closed=without, link_values=counted.astype(np.float64), volumes=False)
        return pairs.trips * (routing.expected + (np.isin(pairs.origin, watched.nodes) & routing.routed))

    knows_hours = False

    def worst_closures(self, top: int, by: str) -> Closable:
        """The busiest links, since without a network nothing tells of their detours beforehand."""
        pairs, steps, walkers = self._pairs, self._steps, dict[int, Walker]()
        before = route(self._weights, pairs, link_values=steps.length)
        node_rows, node_index, rows, index = steps.listing(np.zeros(0, dtype=np.int64), before.link_volumes > 0)
        volume = before.link_volumes[rows]
        if on_links := steps.level == "links":
            # Trips are on a link when they enter it, and when they start there.
            entering = sum_by(steps.head, before.link_volumes, steps.num_nodes)
            starting = sum_by(steps.tail, before.volumes[1], steps.num_nodes)
            rows, index, volume = node_rows, node_index.rename("link"), (entering + starting)[node_rows]
        busiest = np.argsort(-settled(volume), kind="stable")[: min(top, np.count_nonzero(volume))]
        rows, known = rows[busiest], pd.DataFrame({"volume": volume[busiest]}, index[busiest])

        def harm_of(place: int) -> dict[str, Any]:
            closure = Closure.of(nodes=rows[[place]]) if on_links else Closure.of([rows[[place]]])
            harm = _harm(self._weights, walkers, pairs, before, closure.link_flags(steps.graph))
            return {name: shares @ pairs.trips for name, shares in vars(harm).items()}

        return Closable(known, harm_of, {"length_unit": steps.length_unit})


def _harm(
    choice: WalkerWeights, walkers: dict[int, Walker], pairs: WalkerDemand, before: Routing, closed: Flags
) -> Harm:
    """Most pairs are answered from the open `walkers`, which all closures share. Only the rest are routed again."""
    lengths = step_graph(choice.model).length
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
