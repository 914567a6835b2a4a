"""The inputs of the `breadth` section. Each is made when a job first asks for it, off the clock."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

import hon_gpu as hon
from benchmarks.city_trips import write_trips
from benchmarks.datasets import Dataset
from benchmarks.results import attempt
from benchmarks.settings import Settings
from benchmarks.towns import town
from hon_gpu.core.network import graph_of
from hon_gpu.support.arrays import Ints

ORDER = 3
TRACKS = 200

_BLOCK_METRES, _GPS_NOISE, _SECONDS_A_NODE = 140.0, 5.0, 10.0
_LINKS_OF_A_PAGE, _MEAN_CLICKS = 40, 6


@dataclass(frozen=True, eq=False)
class Scene:
    """Simulated trips on roads, and simulated clicks on a dense graph of pages."""

    dataset: Dataset
    pages: int
    folder: Path
    device: str

    @classmethod
    def small(cls, settings: Settings) -> "Scene":
        return cls._in_town(settings, 12, 1000, pages=100)

    @classmethod
    def large(cls, settings: Settings) -> "Scene":
        file = attempt(settings.data_file, "matsim/porto_pt/output_network.xml.gz")
        if not isinstance(file, Path):
            return cls._in_town(settings, 124, 50_000, pages=4600)
        (folder := settings.scratch / "porto").mkdir()
        network, trips = hon.read_network(file), folder / "trips.parquet"
        write_trips(network, 50_000, trips)
        name = "50,000 simulated trips on Porto's network"
        return cls(
            Dataset(name, hon.read_paths(trips, network=network), network, trips, file), 4600, folder, settings.device
        )

    @classmethod
    def _in_town(cls, settings: Settings, side: int, trips: int, pages: int) -> "Scene":
        (folder := settings.scratch / f"town_{side}").mkdir()
        scene = cls(town(side, trips, folder), pages, folder, settings.device)
        scene.network.nodes[["x", "y"]] = _BLOCK_METRES * np.column_stack(
            np.divmod(scene.network.node_ids.astype(int), side)
        )
        return scene

    @property
    def network(self) -> hon.Network:
        assert self.dataset.network is not None
        return self.dataset.network

    @property
    def paths(self) -> hon.Paths:
        return self.dataset.paths

    def new_model(self) -> hon.MultiOrderModel:
        return self.dataset.new_model(ORDER, self.device)

    @cached_property
    def model(self) -> hon.MultiOrderModel:
        """One that is in use, and so keeps what it has derived."""
        return self.new_model()

    @cached_property
    def choice(self) -> hon.RouteChoice:
        return hon.fit_route_choice(self.model)

    @cached_property
    def demand(self) -> pd.DataFrame:
        return self.paths.demand()

    @cached_property
    def volumes(self) -> pd.Series:
        return hon.flows(self.choice, self.demand).links.sort_values(ascending=False)

    @cached_property
    def routes(self) -> list[tuple[Any, ...]]:
        """Those of the first thousand trips that have a few steps."""
        return [route for route in self.paths[:1000] if len(route) > 4]

    @cached_property
    def clicks(self) -> Dataset:
        """Walks that favour popular pages."""
        rng, count = np.random.default_rng(0), 16 * self.pages
        popular = 1 / np.arange(10, self.pages + 10)
        links = rng.choice(self.pages, (self.pages, _LINKS_OF_A_PAGE), p=popular / popular.sum())
        walks = [rng.integers(self.pages, size=count)]
        for _ in range(4 * _MEAN_CLICKS):
            walks.append(links[walks[-1], rng.integers(_LINKS_OF_A_PAGE, size=count)])
        lengths = 2 + rng.geometric(1 / (_MEAN_CLICKS - 2), count)
        paths = hon.Paths.from_sequences(
            walk[:length] for walk, length in zip(np.transpose(walks).tolist(), lengths, strict=True)
        )
        return Dataset(f"{count:,} walks on {self.pages:,} pages", paths, None, self.folder)

    @cached_property
    def times(self) -> csr_array:
        """The network for SciPy."""
        roads = graph_of(self.network)
        ends = roads.tail.astype(np.int32), roads.head.astype(np.int32)
        return csr_array((roads.links["free_flow_time"].to_numpy() + 1e-3, ends), (len(roads.nodes),) * 2)

    def rows_of(self, nodes: Any) -> Ints:
        return np.asarray(self.network.node_ids.get_indexer(nodes))

    @cached_property
    def visits(self) -> pd.DataFrame:
        """A row for each visit, with a time."""
        trip = np.repeat(np.arange(len(self.paths)), self.paths.lengths.numpy())
        step = np.arange(len(trip)) - trip.searchsorted(trip)
        node = self.paths.node_ids[self.paths.node_sequence.numpy().ravel()]
        return pd.DataFrame({"trip_id": trip, "node": node, "time": 8 * 3600 + trip % 3600 + _SECONDS_A_NODE * step})

    @cached_property
    def points(self) -> pd.DataFrame:
        """A noisy GPS point at each node of some trips."""
        visits = self.visits[self.visits["trip_id"] < TRACKS]
        places = self.network.nodes.loc[visits["node"], ["x", "y"]].to_numpy()
        x, y = np.random.default_rng(0).normal(places, _GPS_NOISE).T
        return visits.drop(columns="node").assign(x=x, y=y)

    def as_csv(self, name: str, table: pd.DataFrame) -> Path:
        table.to_csv(file := self.folder / f"{name}.csv", index=False)
        return file
