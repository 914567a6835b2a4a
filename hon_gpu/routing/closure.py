"""The links, nodes and turns of a network that a user names, to close, change, count or watch them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import examples, texts
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.routing.streets import Street, streets_of
from hon_gpu.support.arrays import Flags, Ints

_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Closure:
    """Rows of a network. A turn is a link in `turn_from`, and the link at the same place in `turn_to`."""

    links: Ints
    nodes: Ints
    turn_from: Ints
    turn_to: Ints

    @classmethod
    def of(cls, links: Iterable[Ints] = (), nodes: Ints = _NONE) -> "Closure":
        return cls(np.unique(np.concatenate([_NONE, *links])), np.unique(nodes), _NONE, _NONE)

    def __bool__(self) -> bool:
        return bool(len(self.links) or len(self.nodes) or len(self.turn_from))

    def named(self, roads: RoadGraph, level: str = "nodes") -> dict[str, Any]:
        """What is closed, as a model's links and nodes, and by the network's ids."""
        nodes, ids = roads.node_ids, roads.link_labels
        link_ids = roads.links["id"].iloc[self.links].dropna().drop_duplicates().tolist()
        if level == "links":
            turns = zip(ids[self.turn_from].tolist(), ids[self.turn_to].tolist(), strict=True)
            return {"closed": list(turns), "closed_nodes": link_ids, "closed_links": link_ids}
        ends = zip(*(nodes[end[self.links]].tolist() for end in (roads.tail, roads.head)), strict=True)
        return {
            "closed": list(dict.fromkeys(ends)),
            "closed_nodes": nodes[self.nodes].tolist(),
            "closed_links": link_ids,
        }

    def link_flags(self, roads: RoadGraph) -> Flags:
        """The links, with all that lead to or from the nodes."""
        flags = np.isin(roads.tail, self.nodes) | np.isin(roads.head, self.nodes)
        flags[self.links] = True
        return np.asarray(flags)

    def steps(self, roads: RoadGraph, previous: Ints, link: Ints) -> Flags:
        """Whether each step from one link to another is closed. Either may be -1, at a route's ends."""
        closed = np.append(self.link_flags(roads), False)[link]
        if len(self.turn_from):
            size = len(roads.tail) + 1
            closed |= np.isin(previous * size + link, self.turn_from * size + self.turn_to) & (link >= 0)
        return np.asarray(closed)


def find_closure(roads: RoadGraph, level: str, closed: Any = (), closed_nodes: Any = ()) -> Closure:
    """At level "nodes" a link is (source, target) or its id. At "links" it is its id, and two ids are a turn."""
    names = LinkNames(roads)
    joined = names.turns if level == "links" else names.between
    listed, nodes = listed_places(closed, closed_nodes, joined)
    if level == "links":
        turns = np.vstack([np.zeros((0, 2), dtype=np.int64), *(names.turn(one) for one in listed if is_pair(one))])
        links = [names.link(one) for one in (*listed, *nodes) if not is_pair(one)]
        return Closure(np.unique(np.concatenate([_NONE, *links])), _NONE, *turns.T)
    return Closure.of(map(names.link, listed), names.nodes(nodes))


class LinkNames:
    """Finds a network's links. Two ends mean all parallel links, and the id of a two-way link both directions.

    A text that is no id may be a street: "Main Street", or "Main Street between First Avenue and Second Avenue".
    """

    def __init__(self, roads: RoadGraph, owner: str = "the network") -> None:
        self._roads, self._owner = roads, owner

    def link(self, name: Any) -> Ints:
        """The rows of (source, target), of an id or of a street."""
        if len(rows := self.between(name) if is_pair(name) else self.with_id(name)):
            return rows
        if not is_pair(name):
            if (street := self.street(name)) is not None:
                return street.rows
            streets, text = streets_of(self._roads), texts([name])[0]
            hint = "; it is the id of a node" if text in self._roads.node_texts else streets.hint(text)
            kind = "link or street" if streets and isinstance(name, str) and not text.isdecimal() else "link"
            shown = f"{name!r:.150}" if isinstance(name, str) else examples([name])
            raise InputError(f"there is no {kind} {shown} in {self._owner}{hint}")
        source, target = (examples([end]) for end in name)
        hint = f"; links are directed, and there is one from {target} to {source}" * bool(len(self.between(name[::-1])))
        raise InputError(f"there is no link from {source} to {target} in {self._owner}{hint}")

    def street(self, name: Any) -> Street | None:
        """None for an id, and for what is no street."""
        return streets_of(self._roads).find(name) if isinstance(name, str) and not len(self.with_id(name)) else None

    def nodes(self, names: list[Any], kind: str = "node") -> Ints:
        if ((rows := self._roads.find_nodes(names)) < 0).any():
            raise InputError(f"there is no {kind} {examples([names[np.argmax(rows < 0)]])} in {self._owner}")
        return np.asarray(rows, dtype=np.int64)

    def turn(self, pair: Any) -> Ints:
        """As `turns`, but either may be a street, and there must be one."""
        rows = (self.with_id(name) if (street := self.street(name)) is None else street.rows for name in pair)
        if not len(found := self._meeting(*rows)):
            first, second = (examples([end]) for end in pair)
            raise InputError(f"there is no turn from link {first} to link {second} in the network")
        return found

    def with_id(self, name: Any) -> Ints:
        return self._roads.links_with_id(name)

    def between(self, pair: Any) -> Ints:
        nodes = self._roads.node_texts
        return self._roads.links_between(*(nodes.get_loc(end) if end in nodes else -1 for end in texts(list(pair))))

    def turns(self, pair: Any) -> Ints:
        """[turns, 2]: the rows with those two ids that meet."""
        return self._meeting(*map(self.with_id, pair))

    def _meeting(self, first: Ints, second: Ints) -> Ints:
        meeting = np.nonzero(self._roads.head[first][:, None] == self._roads.tail[second])
        return np.column_stack([first[meeting[0]], second[meeting[1]]])


def listed_places(closed: Any, closed_nodes: Any, joining: Callable[[Any], Ints]) -> tuple[list[Any], list[Any]]:
    """The entries of both. A bare (1, 2) may be one link or two ids, so it is refused where 1 leads to 2."""
    listed = as_list(closed, "closed", "links, such as [('s', 'a')]")
    if isinstance(closed, tuple) and len(listed) == 2 and len(joining(closed)):
        both = examples(listed)
        raise InputError(
            f"closed=({both}) could be the step from one to the other, or two ids; "
            f"write closed=[({both})] for the step, or closed=[{both}] for the ids"
        )
    return listed, as_list(closed_nodes, "closed_nodes", "ids, such as ['a']")


def as_list(values: Any, name: str, expected: str) -> list[Any]:
    if values is None:
        return []
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping | pd.DataFrame):
        raise InputError(f"{name} must be a list of {expected}, not {values!r:.60}")
    return list(values)


def is_pair(link: Any) -> bool:
    return isinstance(link, tuple | list | np.ndarray) and len(link) == 2
