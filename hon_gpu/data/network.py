"""A road network."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hon_gpu.data.ids import canonical, examples, find, texts
from hon_gpu.errors import InputError
from hon_gpu.io.network_records import LINK_COLUMNS

if TYPE_CHECKING:
    import networkx


class Network:
    """Nodes and directed links, with what is known of them. Make one with `read_network`.

    `nodes` is indexed by id, in the order of the ids' text. It has the columns `x`, `y` and `through`, which is False
    for a zone that routes may start or end at but not pass. `links` has a row for each link, parallel ones included:
    `id`, `source`, `target`, `length`, `free_flow_time`, `modes` (joined by commas) and `geometry` (WKT). What is
    unknown is missing, and so is `crs` (None) unless the input states it.
    """

    def __init__(
        self,
        links: pd.DataFrame,
        nodes: pd.DataFrame | None = None,
        crs: str | None = None,
        link_ids: pd.DataFrame | None = None,
    ) -> None:
        nodes = pd.DataFrame(columns=["x", "y"]) if nodes is None else nodes
        places, node_ids = canonical([*links["source"].tolist(), *links["target"].tolist(), *nodes.index.tolist()])
        self._tail, self._head, listed = np.split(places, [len(links), 2 * len(links)])
        coordinates = np.full((len(node_ids), 2), np.nan)
        coordinates[listed] = nodes.reindex(columns=["x", "y"]).to_numpy(dtype=np.float64)
        through = np.ones(len(node_ids), dtype=bool)
        if "through" in nodes.columns:
            through[listed] = nodes["through"].to_numpy(dtype=bool)
        self.nodes = pd.DataFrame(coordinates, index=node_ids.rename("node"), columns=["x", "y"])
        self.nodes["through"] = through
        self.links = links.reindex(columns=LINK_COLUMNS).reset_index(drop=True)
        self.links = self.links.astype({"length": np.float64, "free_flow_time": np.float64})
        self.crs = crs
        # The columns of an edge table that may be the ones by which trips name its links, the likeliest first.
        self._link_ids = pd.DataFrame(index=self.links.index) if link_ids is None else link_ids.reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<Network: {len(self.nodes):,} nodes, {len(self.links):,} links, crs {self.crs or 'unknown'}>"

    @property
    def node_ids(self) -> pd.Index:
        return self.nodes.index

    def statistics(self) -> pd.Series:
        """The paper's table 1, for the network taken as undirected, without loops and parallel links.

        The figures are `nodes`, `edges`, `mean_degree`, `density`, `diameter`, `mean_shortest_path`, `clustering`
        and `global_efficiency`. All are exact, and distances are in steps. Pairs with no route between them are left
        out of the diameter and the mean, and have an efficiency of 0. Time grows with nodes × links.

        >>> triangle = Network(pd.DataFrame({"source": ["a", "b", "c"], "target": ["b", "c", "a"]}))
        >>> triangle.statistics()[["edges", "diameter", "clustering"]].tolist()
        [3, 1, 1.0]
        """
        return self._statistics.copy()

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """A graph with an edge for each link, and what is known as attributes. `read_network` reads it back."""
        from hon_gpu.data.to_networkx import network_to_networkx

        return network_to_networkx(self.nodes, self.links, self._tail, self._head, self.crs)

    @cached_property
    def _statistics(self) -> pd.Series:
        from hon_gpu.data.network_statistics import network_statistics

        return network_statistics(len(self.nodes), self._tail, self._head)

    @property
    def _link_id_columns(self) -> dict[str, pd.Series]:
        """The columns that may hold the links' ids, by name, the likeliest first."""
        return {str(name): column for name, column in self._link_ids.items()} or {"id": self.links["id"]}

    def _with_link_ids(self, name: str) -> "Network":
        """The same network, with that column as `links["id"]`."""
        columns = self._link_id_columns
        chosen = name if name in columns else next((key for key in columns if key.lower() == str(name).lower()), None)
        if chosen is None:
            raise InputError(f"link_id is {name!r}, but the network's columns of ids are {examples(columns, 20)}")
        if len(columns) == 1:
            return self
        return Network(self.links.assign(id=columns[chosen]), self.nodes, self.crs, self._link_ids[[chosen]])

    def _at_level(self, level: str) -> "Network":
        """The graph on which trips of that level move."""
        return self if level == "nodes" else self._link_graph

    @cached_property
    def _cost_name(self) -> str:
        """What "shortest" means here: "free_flow_time" where all are known, else "length", else "steps"."""
        known = (name for name in ("free_flow_time", "length") if self.links[name].notna().all())
        return next((name for name in known if self.links[name].any()), "steps")

    @cached_property
    def _steps(self) -> pd.DataFrame:
        """The distinct (tail, head) node indices, sorted, with the `cost` and `length` of the shortest such link."""
        cost = 1.0 if self._cost_name == "steps" else self.links[self._cost_name]
        steps = pd.DataFrame({"tail": self._tail, "head": self._head, "cost": cost, "length": self.links["length"]})
        return steps.sort_values(["tail", "head", "cost"]).drop_duplicates(["tail", "head"]).reset_index(drop=True)

    @cached_property
    def _link_graph(self) -> "Network":
        """Links as nodes, at their midpoints. A step into a link has that link's length and time."""
        ids = self.links["id"]
        if ids.isna().any() or not texts(ids).is_unique:
            repeated = ids[texts(ids).duplicated()].dropna()
            reason = f"some share an id ({examples(repeated)})" if len(repeated) else "some have none"
            raise InputError(f"trips on links need a network whose links each have their own id, but {reason}")
        arriving = pd.DataFrame({"node": self._head, "source": ids})
        leaving = self.links[["length", "free_flow_time", "modes"]].assign(node=self._tail, target=ids)
        coordinates = self.nodes[["x", "y"]].to_numpy()
        middles = pd.DataFrame((coordinates[self._tail] + coordinates[self._head]) / 2, index=ids, columns=["x", "y"])
        turns = arriving[self.nodes["through"].to_numpy()[self._head]].merge(leaving, on="node")
        return Network(turns, middles, self.crs)

    def _steps_among(self, node_ids: pd.Index) -> pd.DataFrame:
        """`_steps` between the given ids, with `tail` and `head` as positions in them."""
        place = find(self.node_ids, node_ids)
        steps = self._steps.assign(tail=place[self._steps["tail"]], head=place[self._steps["head"]])
        return steps[(steps["tail"] >= 0) & (steps["head"] >= 0)].sort_values(["tail", "head"]).reset_index(drop=True)
