"""A network as the algorithms see it: frozen, with numbered nodes and links, and with what each mode may do."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.ids import canonical, examples, find, texts, to_index
from hon_gpu.core.units import METRES, SECONDS, checked_units
from hon_gpu.errors import InputError
from hon_gpu.support.arrays import Flags, Floats, Ints, among, offsets, ranges

LINK_COLUMNS = ["id", "source", "target", "length", "free_flow_time", "modes", "geometry"]

Modes = Collection[str] | None
"""Names of modes, any of which will do. None stands for every mode."""

# The names that MATSim, SUMO and GMNS have for one mode.
_SAME_MODES = ({"car", "passenger", "auto", "sov"}, {"bike", "bicycle"}, {"walk", "pedestrian"})


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """The tables of a `Network`, which nothing may edit. A node or link is its row. Get one with `graph_of`."""

    links: pd.DataFrame
    nodes: pd.DataFrame
    tail: Ints
    head: Ints
    crs: str | None
    turns: pd.DataFrame | None
    banned: pd.DataFrame | None
    units: dict[str, str]
    id_columns: dict[str, str]
    """The input's columns by which trips may name links, the likeliest first, each with its name in `links`."""

    @classmethod
    def build(
        cls,
        links: pd.DataFrame,
        nodes: pd.DataFrame | None = None,
        crs: str | None = None,
        turns: pd.DataFrame | None = None,
        banned: pd.DataFrame | None = None,
        units: dict[str, str] | None = None,
        id_columns: dict[str, str] | None = None,
    ) -> "RoadGraph":
        """Copy the tables, with the standard columns first and the nodes in the order of their text."""
        _check_columns("links", links, ("source", "target"))
        _check_columns("turns", turns, ("from_link", "to_link"))
        _check_columns("banned", banned, ("links",))
        nodes = pd.DataFrame(columns=["x", "y"]) if nodes is None else nodes
        places, node_ids = canonical([*links["source"].tolist(), *links["target"].tolist(), *nodes.index.tolist()])
        tail, head, listed = np.split(places, [len(links), 2 * len(links)])
        nodes = nodes.set_axis(listed)
        nodes = nodes[~nodes.index.duplicated(keep="last")].reindex(range(len(node_ids)))
        nodes = _with_columns(nodes, ["x", "y", "through"]).astype({"x": np.float64, "y": np.float64})
        nodes["through"] = nodes["through"].astype(object).where(nodes["through"].notna(), True).astype(bool)
        absent: dict[str, None] = {name: None for name in ("id", "modes", "geometry") if name not in links}
        links = _with_columns(links.reset_index(drop=True).assign(**absent), LINK_COLUMNS)
        return cls(
            links.astype({"length": np.float64, "free_flow_time": np.float64}).copy(),
            nodes.set_axis(node_ids.rename("node")).copy(),
            tail,
            head,
            crs,
            None if turns is None else turns.reset_index(drop=True).copy(),
            None if banned is None else banned.reset_index(drop=True).copy(),
            checked_units(units),
            {name: column for name, column in (id_columns or {}).items() if column in links.columns},
        )

    @property
    def node_ids(self) -> pd.Index:
        return self.nodes.index

    @cached_property
    def node_texts(self) -> pd.Index:
        """The nodes' ids as text. An index keeps its hash table, so only the first look-up reads them all."""
        return texts(self.node_ids)

    @cached_property
    def link_texts(self) -> pd.Index:
        return texts(self.links["id"])

    @cached_property
    def link_labels(self) -> pd.Index:
        """The links' ids, or their rows where none has one."""
        ids = self.links["id"]
        return to_index(ids).rename("link") if ids.notna().any() else pd.RangeIndex(len(ids))

    def find_nodes(self, ids: Iterable[Any]) -> Ints:
        """The row of each, or -1."""
        return np.asarray(self.node_texts.get_indexer(texts(ids)), dtype=np.int64)

    def find_links(self, ids: Iterable[Any]) -> Ints:
        """The row of each, or -1 where no link has that id, or several do."""
        (rows, first), place = self._by_id, self._link_names[1].get_indexer(texts(ids)) + 1
        return np.where((place > 0) & (first[place + 1] - first[place] == 1), np.append(rows, -1)[first[place]], -1)

    def links_with_id(self, name: Any) -> Ints:
        (rows, first), names = self._by_id, self._link_names[1]
        text = texts([name])[0]
        place = names.get_loc(text) + 1 if text in names else -1
        return rows[first[place] : first[place + 1]]

    def links_between(self, tail: int, head: int) -> Ints:
        """The parallel links from one node to another, of which -1 has none."""
        rows, first = self._by_tail
        leaving = rows[first[tail] : first[tail + 1]]
        return np.asarray(leaving[self.head[leaving] == head])

    @property
    def link_id_columns(self) -> dict[str, pd.Series]:
        """The columns that may hold the links' ids, by name, the likeliest first."""
        return {name: self.links[column] for name, column in self.id_columns.items()} or {"id": self.links["id"]}

    @property
    def metres(self) -> float | None:
        """Metres in a unit of `length`, if that is known."""
        return METRES.get(self.units.get("length", ""))

    @property
    def seconds(self) -> float | None:
        """Seconds in a unit of `free_flow_time`, if that is known."""
        return SECONDS.get(self.units.get("time", ""))

    @cached_property
    def statistics(self) -> pd.Series:
        from hon_gpu.core.network_statistics import network_statistics

        return network_statistics(len(self.nodes), self.tail, self.head)

    @cached_property
    def cost_name(self) -> str:
        """What "shortest" means here: "free_flow_time" where all are known, else "length", else "steps"."""
        known = (name for name in ("free_flow_time", "length") if self.links[name].notna().all())
        return next((name for name in known if self.links[name].any()), "steps")

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The distinct (tail, head) nodes, sorted, with the `cost` and `length` of the shortest such link."""
        cost = 1.0 if self.cost_name == "steps" else self.links[self.cost_name]
        steps = pd.DataFrame({"tail": self.tail, "head": self.head, "cost": cost, "length": self.links["length"]})
        return steps.sort_values(["tail", "head", "cost"]).drop_duplicates(["tail", "head"]).reset_index(drop=True)

    def steps_among(self, node_ids: pd.Index) -> pd.DataFrame:
        """`steps` between the given ids, with `tail` and `head` as positions in them."""
        place = find(self.node_ids, node_ids)
        steps = self.steps.assign(tail=place[self.steps["tail"]], head=place[self.steps["head"]])
        return steps[(steps["tail"] >= 0) & (steps["head"] >= 0)].sort_values(["tail", "head"]).reset_index(drop=True)

    def at_level(self, level: str) -> "RoadGraph":
        """The graph on which trips of that level move."""
        return self if level == "nodes" else self._line_graph

    def open_to(self, modes: Modes) -> Flags:
        """The links that one of the modes may use."""
        return allows(self.links["modes"], modes)

    def allowed_turns(self, modes: Modes) -> tuple[Ints, Ints]:
        """The (from, to) links, sorted, that meet at a node which is no zone, and that the modes may take in turn."""
        before, after = self._meeting_links
        usable = self.open_to(modes)
        allowed = usable[before] & usable[after]
        # Turns are rules for vehicles: people on foot cross a junction in any direction.
        if self.turns is not None and not (modes and with_synonyms(modes) == with_synonyms(["walk"])):
            turns = self.turns[allows(self.turns["modes"], modes)] if "modes" in self.turns else self.turns
            code, names = self._link_names
            first, second = (names.get_indexer(texts(turns[end])) for end in ("from_link", "to_link"))
            stated, taken = first * len(names) + second, code[before] * len(names) + code[after]
            named = (first >= 0) & (second >= 0)
            anywhere = turns["node"].isna().to_numpy() if "node" in turns else np.ones(len(turns), dtype=bool)
            listed = among(taken, stated[named & anywhere])
            if (here := named & ~anywhere).any():
                at_nodes = [stated[here], self.find_nodes(turns["node"][here])]
                listed |= pd.MultiIndex.from_arrays([taken, self.head[before]]).isin(
                    pd.MultiIndex.from_arrays(at_nodes)
                )
            # A link with no id cannot be named in a turn, so nothing is known against it.
            allowed &= listed | (code[before] < 0) | (code[after] < 0)
        return before[allowed], after[allowed]

    def junction_corrections(self, before: Ints, after: Ints) -> Floats:
        """What each step from one link to another adds to the links' own lengths. Either may be -1, at a route's ends.

        A link's length holds the mean passage through the junction at its end, `junction_length`. A step drives its
        own turn's `length` instead, and a route that ends on the link drives none.
        """
        if self.turns is None or "length" not in self.turns or "junction_length" not in self.links:
            return np.zeros(len(before))
        code, names = self._link_names
        first, second = (names.get_indexer(texts(self.turns[end])) for end in ("from_link", "to_link"))
        lengths = pd.Series(self.turns["length"].to_numpy(np.float64), first * len(names) + second)
        own = (
            lengths[(first >= 0) & (second >= 0)]
            .groupby(level=0)
            .first()
            .reindex(code[before] * len(names) + code[after])
        )
        usual = np.append(self.links["junction_length"].to_numpy(np.float64), 0)[before]
        return np.asarray(np.nan_to_num(np.where(after < 0, 0, own) - usual) * (before >= 0))

    def banned_windows(self, modes: Modes) -> list[tuple[int, ...]]:
        """The runs of three or more links that the modes may not take, although each turn in them is allowed."""
        if self.banned is None:
            return []
        banned = self.banned[allows(self.banned["modes"], modes)] if "modes" in self.banned else self.banned
        code, names = self._link_names
        rows, windows = pd.Series(code).groupby(code).indices | {-1: np.zeros(0, dtype=np.int64)}, []
        for ids in banned["links"]:
            runs: list[tuple[int, ...]] = [()]
            for name in names.get_indexer(texts(ids)):
                onward = [(run, row) for run in runs for row in rows[name].tolist()]
                runs = [(*run, row) for run, row in onward if not run or self.head[run[-1]] == self.tail[row]]
            windows += runs
        return windows

    @cached_property
    def _link_names(self) -> tuple[Ints, pd.Index]:
        """Each link's place among the distinct ids, or -1, and those ids as text."""
        code, names = pd.factorize(self.link_texts.where(self.links["id"].notna().to_numpy()))
        return code.astype(np.int64), pd.Index(names, dtype=object)

    @cached_property
    def _by_id(self) -> tuple[Ints, Ints]:
        code, names = self._link_names
        return _grouped(code + 1, len(names) + 1)

    @cached_property
    def _by_tail(self) -> tuple[Ints, Ints]:
        return _grouped(self.tail, len(self.nodes))

    @cached_property
    def _meeting_links(self) -> tuple[Ints, Ints]:
        leaving, first = self._by_tail
        before, place = ranges(first[self.head], first[self.head + self.nodes["through"].to_numpy()[self.head]])
        return before, leaving[place]

    @cached_property
    def _line_graph(self) -> "RoadGraph":
        """Links as nodes, at their midpoints. A step into a link has that link's length and time."""
        ids = self.links["id"]
        if ids.isna().any() or not self.link_texts.is_unique:
            repeated = ids[self.link_texts.duplicated()].dropna()
            reason = f"some share an id ({examples(repeated)})" if len(repeated) else "some have none"
            raise InputError(f"trips on links need a network whose links each have their own id, but {reason}")
        before, after = self._meeting_links
        turns = self.links[["length", "free_flow_time", "modes"]].iloc[after].reset_index(drop=True)
        ends = {"source": ids.iloc[before].reset_index(drop=True), "target": ids.iloc[after].reset_index(drop=True)}
        coordinates = self.nodes[["x", "y"]].to_numpy()
        middles = pd.DataFrame((coordinates[self.tail] + coordinates[self.head]) / 2, index=ids, columns=["x", "y"])
        return RoadGraph.build(turns.assign(**ends), middles, self.crs, units=self.units)


def with_synonyms(modes: Collection[str]) -> set[str]:
    names = {name.strip().lower() for name in modes}
    return names.union(*(same for same in _SAME_MODES if same & names))


def allows(stated: pd.Series, modes: Modes) -> Flags:
    """Whether each list of modes, joined by commas, has one of `modes`. A missing list, or "all", has them all."""
    if modes is None:
        return np.ones(len(stated), dtype=bool)
    wanted, (codes, lists) = with_synonyms(modes) | {"all"}, pd.factorize(stated)
    found = [not wanted.isdisjoint(name.strip() for name in str(text).lower().split(",")) for text in lists]
    return np.asarray(np.array([*found, True])[codes])


def _grouped(group: Ints, count: int) -> tuple[Ints, Ints]:
    """The rows in the order of their group, and where each group starts among them."""
    rows = np.argsort(group, kind="stable")
    return rows, offsets(group[rows], count)


def _with_columns(table: pd.DataFrame, standard: list[str]) -> pd.DataFrame:
    return table.reindex(columns=[*standard, *(name for name in table.columns if name not in standard)])


def _check_columns(name: str, table: pd.DataFrame | None, needed: tuple[str, ...]) -> None:
    if table is not None and not (isinstance(table, pd.DataFrame) and set(needed) <= set(table.columns)):
        raise InputError(f"a network's {name} must be a DataFrame with the columns {' and '.join(needed)}")


def link_column(roads: RoadGraph, name: str) -> Floats:
    """NaN where the network has no such number."""
    if name not in roads.links:
        return np.full(len(roads.links), np.nan)
    return np.asarray(pd.to_numeric(roads.links[name], errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan))
