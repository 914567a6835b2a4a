"""Links as the command line names them."""

import re
from collections.abc import Sequence
from typing import Any

from hon_gpu.core.ids import examples, find
from hon_gpu.errors import InputError
from hon_gpu.routing.closure import LinkNames, find_closure
from hon_gpu.routing.router import Source, origin_of
from hon_gpu.routing.streets import streets_of
from hon_gpu.routing.walker.step_graph import step_graph

_BETWEEN_ENDS = re.compile(r"\s*(?:->|→|[,:;>])\s*|\s+")


def parse_link(source: Source, text: str) -> str | tuple[str, str]:
    """Read a link's id, a street, or "SOURCE,TARGET". Ids may hold commas themselves, so the network decides."""
    model, network, level = origin_of(source)
    cuts = [(text[: mark.start()], text[mark.end() :]) for mark in _BETWEEN_ENDS.finditer(text)]
    if network is None:
        assert model is not None
        if not cuts and level == "nodes":
            raise InputError(f"there is no link {text!r}: without a network to look up ids in, write SOURCE,TARGET")
        ids, joining = model.node_ids, step_graph(model).names.between
        is_id = level == "links" and find([text], ids)[0] >= 0
    else:
        names = LinkNames(network)
        ids = network.links["id"].drop_duplicates() if level == "links" else network.node_ids
        is_id, joining = len(names.with_id(text)) > 0, names.turns if level == "links" else names.between
    if is_id or not cuts:
        return text
    if len(links := [cut for cut in cuts if len(joining(cut))]) > 1:
        raise InputError(f"{text!r} could be {examples(links)}; write SOURCE->TARGET")
    if not links and network is not None and (streets := streets_of(network)):
        marked = [cut for cut in cuts if text[len(cut[0]) : len(text) - len(cut[1])].strip()]
        known = [(find(cut, ids) >= 0).sum() + (cut in marked) for cut in cuts]
        if streets.knows(text) or max(known) < 2:
            return text
    # Where no cut is a link, the one with the most known ends gives the best error.
    return links[0] if links else max(cuts, key=lambda cut: (find(cut, ids) >= 0).sum())


def check_places(source: Source, links: list[Any], nodes: Sequence[str]) -> None:
    """A mistyped name should not have to wait for the fit."""
    model, network, level = origin_of(source)
    if network is not None:
        find_closure(network, level, links, nodes)
    elif model is not None:
        step_graph(model).closure(links, nodes)
