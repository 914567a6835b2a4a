"""A road network."""

from functools import cached_property

import numpy as np
import pandas as pd

from hon_gpu.data.ids import canonical, examples, find, texts
from hon_gpu.errors import InputError


class Network:
    """Nodes and directed links, with what is known of them. Make one with `read_network`.

    `nodes` is indexed by id, in the order of the ids' text, and has the columns `x` and `y`. `links` has a row for
    each link, parallel ones included: `id`, `source`, `target`, `length`, `free_flow_time`, `modes` (joined by
    commas) and `geometry` (WKT). What is unknown is missing, and so is `crs` (None) unless the input states it.
    """

    def __init__(self, links: pd.DataFrame, nodes: pd.DataFrame | None = None, crs: str | None = None) -> None:
        nodes = pd.DataFrame(columns=["x", "y"]) if nodes is None else nodes
        places, node_ids = canonical([*links["source"].tolist(), *links["target"].tolist(), *nodes.index.tolist()])
        self._tail, self._head, listed = np.split(places, [len(links), 2 * len(links)])
        coordinates = np.full((len(node_ids), 2), np.nan)
        coordinates[listed] = nodes.reindex(columns=["x", "y"]).to_numpy(dtype=np.float64)
        self.nodes = pd.DataFrame(coordinates, index=node_ids.rename("node"), columns=["x", "y"])
        columns = ["id", "source", "target", "length", "free_flow_time", "modes", "geometry"]
        self.links = links.reindex(columns=columns).reset_index(drop=True)
        self.links = self.links.astype({"length": np.float64, "free_flow_time": np.float64})
        self.crs = crs

    def __repr__(self) -> str:
        return f"<Network: {len(self.nodes):,} nodes, {len(self.links):,} links, crs {self.crs or 'unknown'}>"

    @property
    def node_ids(self) -> pd.Index:
        return self.nodes.index

    def _at_level(self, level: str) -> "Network":
        """The graph on which trips of that level move."""
        return self if level == "nodes" else self._link_graph

    @cached_property
    def _cost_name(self) -> str:
        """What "shortest" means here: "free_flow_time" where all are known, else "length", else "steps"."""
        return next((name for name in ("free_flow_time", "length") if self.links[name].notna().all()), "steps")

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
        return Network(arriving.merge(leaving, on="node"), middles, self.crs)

    def _steps_among(self, node_ids: pd.Index) -> pd.DataFrame:
        """`_steps` between the given ids, with `tail` and `head` as positions in them."""
        place = find(self.node_ids, node_ids)
        steps = self._steps.assign(tail=place[self._steps["tail"]], head=place[self._steps["head"]])
        return steps[(steps["tail"] >= 0) & (steps["head"] >= 0)].sort_values(["tail", "head"]).reset_index(drop=True)
