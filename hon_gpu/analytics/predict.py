"""The most probable next nodes after given histories."""

from collections.abc import Iterable, Mapping, Set
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.core.ids import examples, match, texts, to_index
from hon_gpu.core.paths import Paths, visited_nodes
from hon_gpu.core.placing import check_trips
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.sequences import flatten
from hon_gpu.core.windows import expand_ranges
from hon_gpu.errors import InputError
from hon_gpu.model.contexts import Contexts, contexts_at
from hon_gpu.model.jobs import device_job
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.smoothing import StepModel, is_tie, step_model, with_prior
from hon_gpu.support.arrays import Ints
from hon_gpu.support.checks import check_whole
from hon_gpu.support.log import log

if TYPE_CHECKING:
    from hon_gpu.routing.choice.route_choice import RouteChoice

_CANDIDATES_PER_BATCH = 2**20
_WORTH_PRUNING = 4


def predict(
    model: "MultiOrderModel | RouteChoice",
    histories: Paths | Iterable[Iterable[Any]],
    *,
    top: int = 3,
    order: int | None = None,
    smoothing: str = "interpolated",
    destinations: Iterable[Any] | None = None,
    discount: float | None = None,
) -> pd.DataFrame:
    """List the `top` next nodes after each history, of which the last `order` nodes count.

    The columns are `history` (its position), `rank` (from 1), `node` and `probability`. Ties are listed by the id's
    text. Nodes of probability 0 are not listed, so a history that ends at a node unknown to the model has no row.

    `destinations` gives where each history is heading, or None where that is not known. The next node is then
    that of the route choice. Without a network, or with `discount=` or `smoothing="none"`, each node's probability is
    instead weighted by the walker's chance of getting there from it. A `RouteChoice` needs the destinations.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]], weights=[4, 4]), max_order=2)
    >>> predict(model, [["a", "c"]], top=2).values.tolist()
    [[0, 1, 'd', 0.859375], [0, 2, 'c', 0.046875]]
    """
    top = check_whole("top", top)
    if isinstance(model, MultiOrderModel):
        return _predict(model, histories, top, order, smoothing, destinations, discount)
    from hon_gpu.analytics.guided import chosen_steps, guide_of
    from hon_gpu.routing.choice.route_choice import facts_of

    (guide, memory), facts = guide_of(model, order, smoothing, discount), facts_of(model)
    if destinations is None:
        raise InputError("a route choice says how travellers reach a place, so it needs destinations=")
    nodes, lengths = _last_nodes(*coded_histories(histories, facts.ids, facts.names, facts.level, facts.roads), memory)
    states = torch.from_numpy(guide.states(nodes, lengths, memory)[lengths.cumsum() - 1])
    guided = chosen_steps(guide, states, _destination_nodes(facts.ids, destinations, len(states)))
    return ranked_table([best_first(*batch, top) for batch in guided], facts.ids, by_history=True)


@device_job("Prediction")
def _predict(
    model: MultiOrderModel,
    histories: Any,
    top: int,
    order: int | None,
    smoothing: str,
    destinations: Any,
    discount: float | None,
) -> pd.DataFrame:
    guide = None
    if destinations is not None:
        # Imported here, so that plain predictions need not load Numba.
        from hon_gpu.analytics.guided import chosen_steps, guided_steps, model_for_destinations

        model, guide = model_for_destinations(model, order, smoothing, discount)
    elif discount is not None:
        raise InputError("discount shapes predictions with a known destination; give destinations= too")
    else:
        model = with_prior(model, smoothing)
    top, order, distribution = min(top, len(model.node_ids)), fitted(model).order(order), step_model(model, smoothing)
    names = fitted(model).cached("names", lambda: texts(model.node_ids))
    remembered = _last_nodes(
        *coded_histories(histories, model.node_ids, names, model.level, fitted(model).roads), order
    )
    nodes, lengths = (torch.from_numpy(part).to(model.device) for part in remembered)
    last = lengths.cumsum(0) - 1
    contexts = contexts_at(fitted(model).counts, nodes, lengths, order).take(last)
    most_candidates = top + distribution.most_neighbours

    batches, pending = [], contexts.states[0] >= 0
    if destinations is not None:
        targets = _destination_nodes(model.node_ids, destinations, len(pending))
        if guide is None:
            guided: Iterable[tuple[Tensor, ...]] = guided_steps(model, distribution, contexts, targets, discount)
        else:
            states = torch.from_numpy(guide.states(nodes.numpy(), lengths.numpy(), order))[last]
            guided = chosen_steps(guide, states, targets)
        for history, node, probability in guided:
            batches.append(best_first(history, node, probability, top))
            pending[history] = False
    for batch in pending.nonzero().view(-1).split(max(1, _CANDIDATES_PER_BATCH // most_candidates)):
        batches.append(best_first(*_candidates(distribution, contexts, batch, top), top))
    return ranked_table(batches, model.node_ids, by_history=destinations is not None)


def ranked_table(
    batches: list[tuple[Tensor, Tensor, Tensor, Tensor]], ids: pd.Index, *, by_history: bool
) -> pd.DataFrame:
    columns = (torch.cat(column).cpu().numpy() for column in zip(*batches, strict=True))
    table = pd.DataFrame(dict(zip(("history", "rank", "node", "probability"), columns, strict=True)))
    table["node"] = pd.Series(ids[table["node"].to_numpy()], dtype=ids.dtype)
    return table.sort_values("history", kind="stable", ignore_index=True) if by_history else table


def best_first(history: Tensor, node: Tensor, probability: Tensor, top: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Keep the `top` possible nodes of each history, as (history, rank, node, probability)."""
    by_probability = torch.argsort(probability, descending=True, stable=True)
    ranked = by_probability[torch.argsort(history[by_probability], stable=True)]
    history, node, probability = history[ranked], node[ranked], probability[ranked]
    # Nodes are numbered in the order of their text, which settles each run of ties.
    tie_run = ((history != history.roll(1)) | ~is_tie(probability, probability.roll(1))).cumsum(0)
    by_node = torch.argsort(node, stable=True)
    settled = by_node[torch.argsort(tie_run[by_node], stable=True)]
    node, probability = node[settled], probability[settled]
    rank = torch.arange(1, history.numel() + 1, device=history.device) - torch.searchsorted(history, history)
    listed = ((rank <= top) & (probability > 0)).nonzero().view(-1)
    return history[listed], rank[listed], node[listed], probability[listed]


def coded_histories(
    histories: Any, known: pd.Index, names: pd.Index | None, level: str, roads: RoadGraph | None
) -> tuple[Ints, Ints]:
    """The histories end to end, as places in `known` or -1, and their lengths. `names` are its texts, if at hand."""
    if isinstance(histories, Paths):
        check_trips(histories, level, roads, known)
        codes, sizes, ids = visited_nodes(histories).cpu().numpy(), histories.lengths.cpu().numpy(), histories.node_ids
    else:
        codes, sizes, ids = flatten(histories, "history")
    places, stop = (texts(known) if names is None else names).get_indexer(texts(ids)), sizes.cumsum()
    if places.max(initial=-1) < 0:
        match(ids, known, "the histories", "the model")
    last = codes[stop - 1]
    if len(unknown := last[places[last] < 0]):
        some = examples(ids[code] for code in np.unique(unknown))
        log.warning("no prediction for %d histories, which end at a node not in the model (%s)", len(unknown), some)
    return places[codes], sizes


def _last_nodes(visits: Ints, lengths: Ints, order: int) -> tuple[Ints, Ints]:
    """The last `order` nodes of each history, end to end, and how many each has."""
    return visits[np.repeat(lengths.cumsum(), lengths) - np.arange(len(visits)) <= order], lengths.clip(max=order)


def _destination_nodes(known: pd.Index, destinations: Any, count: int) -> Tensor:
    """The model's index of each destination, or -1."""
    if not isinstance(destinations, Iterable) or isinstance(destinations, str | bytes | Set | Mapping):
        raise InputError(f"destinations must be a list with an id for each history, not {destinations!r:.60}")
    ids = to_index(destinations)
    if len(ids) != count:
        raise InputError(f"there are {len(ids):,} destinations for {count:,} histories")
    given, nodes = ~ids.isna(), np.full(count, -1)
    nodes[given] = match(ids[given], known, "the destinations", "the model")
    if len(unknown := ids[given & (nodes < 0)]):
        names = examples(dict.fromkeys(texts(unknown)))
        log.warning("%d histories are predicted without their destination, not in the model (%s)", len(unknown), names)
    return torch.from_numpy(nodes)


def _candidates(distribution: StepModel, contexts: Contexts, batch: Tensor, top: int) -> tuple[Tensor, Tensor, Tensor]:
    """The (history, node, probability) that can make the top: the last node's neighbours, and the commonest nodes."""
    commonest, last, size = distribution.commonest[:top], contexts.states[0][batch], len(distribution.commonest)
    owners = [torch.arange(len(batch), device=batch.device).repeat_interleave(len(commonest))]
    nodes = [commonest.repeat(len(batch))]
    for first_link, heads in distribution.neighbours:
        owner, link = expand_ranges(first_link[last], first_link[last + 1] - first_link[last])
        owners.append(owner)
        nodes.append(heads[link])
    owner, node = torch.cat(owners), torch.cat(nodes)
    if len(owner) > _WORTH_PRUNING * top * len(batch) and top <= _WORTH_PRUNING**2:
        # Sorting costs far more than finding each history's few highest values, and only what reaches them can count.
        probability = left = distribution.probability(contexts.take(batch[owner]), node)
        for _ in range(top):
            least = left.new_zeros(len(batch)).scatter_reduce_(0, owner, left, "amax")[owner]
            left = left * (left < least)
        kept = ((probability >= least * (1 - 1e-6)) & (probability > 0)).nonzero().view(-1)
        owner, node = owner[kept], node[kept]
    pairs = torch.unique(batch[owner] * size + node)
    return pairs // size, pairs % size, distribution.probability(contexts.take(pairs // size), pairs % size)
