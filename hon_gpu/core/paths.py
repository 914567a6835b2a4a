"""Trips as tensors."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from operator import itemgetter
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from hon_gpu.core.account import FILTERED, ReadAccount
from hon_gpu.core.attributes import departure_seconds, find_attribute, joined_attributes
from hon_gpu.core.counting import count_windows
from hon_gpu.core.filters import as_mask, conditions, passing
from hon_gpu.core.ids import canonical, texts, to_index
from hon_gpu.core.journeys import END_NODES, as_demand, journey_table
from hon_gpu.core.network import Network, graph_of, with_link_id_column
from hon_gpu.core.paths_table import trips_table, write_trips
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.route_files import Trips, is_exchange_file, write_exchange_file
from hon_gpu.core.same_network import shared_network
from hon_gpu.core.sequences import check_times, check_weights, flatten, joined_times, positions
from hon_gpu.core.split import training_weights
from hon_gpu.core.windows import WindowCounts, expand_ranges
from hon_gpu.errors import InputError, LimitError
from hon_gpu.interop.pathpyg import path_data_arrays, to_path_data
from hon_gpu.interop.pyg import to_data, trip_arrays
from hon_gpu.support.arrays import runs_of
from hon_gpu.support.checks import check_flag, check_order, check_share, check_whole
from hon_gpu.support.device import DeviceLike, Placement
from hon_gpu.support.files import PathLike

if TYPE_CHECKING:
    from torch_geometric.data import Data

MAX_COUNT = 2**53
"""Up to here, float64 holds every whole number."""


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Weighted trips, laid end to end. Make them with `read_paths` or `Paths.from_sequences`.

    Every visit has a position. `node_sequence` takes a position to its node's index, `edge_index` joins consecutive
    positions of one trip, and `node_ids` takes an index to the user's id.

    >>> paths = Paths.from_sequences([["a", "c", "d"], ["b", "c"]], weights=[4, 1])
    >>> paths.edge_index.tolist(), paths.node_sequence.view(-1).tolist()
    ([[0, 1, 3], [1, 2, 4]], [0, 2, 3, 1, 2])
    """

    _nodes: Tensor
    lengths: Tensor
    """The number of nodes in each trip."""
    weights: Tensor
    """How many times each trip was observed, as float64."""
    node_ids: pd.Index
    """The ids that the trips visit, in the order of their text."""
    attributes: pd.DataFrame
    """One row for each trip."""
    level: str = "nodes"
    """Whether the ids are a network's "nodes" or its "links"."""
    account: ReadAccount | None = None
    """What the reader took, skipped and split."""
    times: Tensor | None = None
    """The seconds at each position, as float64, with NaN where they are unknown. None if no time is known.

    That is when the trip passed the node, or entered the link. `times % 86400` is the local time of day.
    """
    _network: Network | None = None
    """The network that the trips were read with, bearing the link ids that they use."""
    _given_network: Network | None = None
    _came_as_links: bool = False
    """Whether the input listed links, which makes a trip's first and last link given, and no choice."""
    _placed_on: RoadGraph | None = None
    """A network that is known to have every step."""
    _level_read: bool = False
    """Whether a reader settled `level`. Plain sequences may list links just as well."""

    @classmethod
    def from_sequences(
        cls, sequences: Iterable[Iterable[Any]], *, weights: Any = None, attributes: Any = None, times: Any = None
    ) -> "Paths":
        """Make trips from lists of ids. `attributes` is a DataFrame, or a dict of columns, with a row per trip.

        A `Counter` of tuples gives the trips and their weights. `times` lists each trip's seconds, one for each id.
        """
        if isinstance(sequences, Counter):
            if weights is not None:
                raise InputError("a Counter holds the trips' weights, so leave out weights=")
            weights, sequences = list(sequences.values()), list(sequences)
        codes, lengths, ids = flatten(sequences)
        if not len(lengths):
            raise InputError("there are no trips")
        try:
            table = None if attributes is None else pd.DataFrame(attributes)
        except (TypeError, ValueError) as error:
            raise InputError(f"attributes must be a table with one row for each trip: {error}") from error
        seconds = None if times is None else check_times(times, lengths)
        return paths_from_codes(codes, lengths, ids, weights=weights, attributes=table, times=seconds)

    @classmethod
    def from_pathpyg(cls, path_data: Any) -> "Paths":
        """The walks of a pathpyG `PathData`, with their ids and weights."""
        codes, lengths, ids, weights = path_data_arrays(path_data)
        return paths_from_codes(codes, lengths, ids, weights=weights).to(path_data.data.node_sequence.device)

    @classmethod
    def from_pyg(cls, data: "Data") -> "Paths":
        """The trips of a graph as `to_pyg` makes it, or of a subgraph or batch of such. Each chain is one trip."""
        codes, lengths, ids, weights, level = trip_arrays(data)
        paths = paths_from_codes(codes, lengths, ids, weights=weights, level="links" if level == "links" else None)
        return paths.to(data.node_sequence.device)

    def __len__(self) -> int:
        return self.lengths.numel()

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        ids = self.node_ids.to_numpy(dtype=object)[self._nodes.cpu().numpy()]
        return (tuple(ids[start:stop]) for start, stop in pairwise([0, *self.lengths.cumsum(0).tolist()]))

    @overload
    def __getitem__(self, which: int) -> tuple[Any, ...]: ...
    @overload
    def __getitem__(self, which: slice | list[int] | NDArray[Any] | Tensor | pd.Series) -> "Paths": ...
    def __getitem__(self, which: Any) -> "tuple[Any, ...] | Paths":
        """One trip's ids, or the trips of a slice, a list of positions or a mask.

        >>> paths = Paths.from_sequences([["a", "b"], ["c"], ["b", "a"]])
        >>> paths[-1], list(paths[1:] + paths[[0]])
        (('b', 'a'), [('c',), ('b', 'a'), ('a', 'b')])
        """
        if isinstance(which, Integral) and not isinstance(which, bool):
            if not -len(self) <= int(which) < len(self):
                raise IndexError(f"there is no trip {which} among {len(self):,}")
            stop = int(self._stops[int(which)])
            return tuple(self.node_ids[self._nodes[stop - int(self.lengths[int(which)]) : stop].tolist()].tolist())
        rows = positions(which, len(self))
        trips = torch.from_numpy(rows).to(self.device)
        visits = expand_ranges(self._stops[trips] - self.lengths[trips], self.lengths[trips])[1]
        return replace(_part(self, trips, itemgetter(visits), self.attributes.iloc[rows]), account=None)

    def __add__(self, other: "Paths") -> "Paths":
        """These trips and then the others. An attribute that one side lacks is missing there."""
        if not isinstance(other, Paths):
            return NotImplemented
        if self.level != other.level:
            raise InputError(f"cannot add trips over {other.level} to trips over {self.level}; read both at one level")
        both = (self, other.to(self.device))
        joined = paths_from_codes(
            torch.cat([self._nodes, both[1]._nodes + len(self.node_ids)]).cpu().numpy(),
            torch.cat([part.lengths for part in both]).cpu().numpy(),
            [*self.node_ids.tolist(), *other.node_ids.tolist()],
            weights=torch.cat([part.weights for part in both]),
            attributes=joined_attributes([part.attributes for part in both]),
            times=joined_times([(visit_times(part), len(part.node_sequence)) for part in both]),
            level=self.level if self._level_read or other._level_read else None,
            account=self.account and other.account and self.account + other.account,
        )
        shared_network([network_for(part, None) for part in both], "add trips")
        joined = with_source_of(other if self._network is None else self, joined.to(self.device))
        return replace(joined, _came_as_links=self._came_as_links and other._came_as_links)

    def __repr__(self) -> str:
        total = float(self.weights.sum())
        weight = "" if total == len(self) else f" of weight {total:,.12g}"
        visits = f"{self._nodes.numel():,} visits to {len(self.node_ids):,} {self.level}"
        return f"<Paths: {len(self):,} trips{weight}, {visits}, on {self.device}>"

    @property
    def device(self) -> torch.device:
        return self._nodes.device

    @property
    def node_sequence(self) -> Tensor:
        """The node at each position, as [positions, 1]."""
        return self._nodes.view(-1, 1)

    @cached_property
    def edge_index(self) -> Tensor:
        """The steps, as [2, steps] positions."""
        continues = torch.ones_like(self._nodes, dtype=torch.bool).index_fill_(0, self.lengths.cumsum(0) - 1, False)
        source = continues.nonzero().view(-1)
        return torch.stack([source, source + 1])

    @cached_property
    def _stops(self) -> Tensor:
        return self.lengths.cumsum(0)

    def to(self, device: DeviceLike) -> "Paths":
        names = ["_nodes", "lengths", "weights", *["times"] * (self.times is not None)]
        moved = Placement.of(device).run(
            "Moving the trips", lambda target: {name: getattr(self, name).to(target) for name in names}
        )
        return replace(self, **moved)

    def save(self, path: PathLike, *, network: Network | None = None) -> None:
        """Write a Parquet file with one trip a row, from which `read_paths` gives the trips back whole.

        Other names give other formats: `*.csv` has a visit a row, `*.rou.xml` is for SUMO, and `*plans*.xml` for
        MATSim. A simulator needs links, so trips over nodes need their `network`, unless they were read with it.
        """
        nodes, lengths, weights = (part.cpu().numpy() for part in (self._nodes, self.lengths, self.weights))
        trips = Trips(nodes, lengths, weights, self.node_ids, self.attributes, self.level, visit_times(self))
        if is_exchange_file(path):
            network = network_for(self, network)
            write_exchange_file(path, trips, None if network is None else graph_of(network))
        else:
            write_trips(path, *trips_table(*trips), self.node_ids)

    def to_pyg(self, *, dtype: torch.dtype = torch.float64) -> "Data":
        """A PyG graph over positions. `batch` is each position's trip, and `edge_weight` each step's weight."""
        trip = torch.repeat_interleave(self.lengths, output_size=self._nodes.numel())
        attributes = {
            "edge_index": self.edge_index,
            "edge_weight": self.weights[trip[self.edge_index[0]]],
            "node_sequence": self.node_sequence,
            "batch": trip,
            "graph_batch": torch.zeros_like(trip),
            "trip_weight": self.weights[trip],
            "num_nodes": self._nodes.numel(),
            "node_ids": self.node_ids,
            "level": self.level,
        }
        return to_data(attributes, dtype)

    def to_pathpyg(self) -> Any:
        """The trips as a `PathData` of pathpyG, which must be installed. Ids become text unless all are integers."""
        # pathpyG holds ids in one NumPy array, and takes tuples for states of a higher order.
        ids = self.node_ids if self.node_ids.dtype == np.int64 else texts(self.node_ids)
        return to_path_data(self.edge_index, self.node_sequence, self.lengths, self.weights, ids.tolist())

    def visits(self, *, order: int = 1, interior: bool = False) -> pd.Series:
        """The ground truth: how often trips visit each node, or each window of `order` nodes.

        `interior=True` leaves out the first and the last one of each trip, as betweenness does.
        """
        order = check_order("order", order)
        check_flag("interior", interior)
        return count_paths(self, order + bool(interior)).visits(order, interior)

    def demand(self) -> pd.DataFrame:
        """The trips between each origin and destination.

        Trips of one node, and those whose attribute `arrived` is False, are left out; `.attrs["left_out"]` is their
        weight. Trips that came as links keep their first and last one, in `after_origin` and `before_destination`.
        """
        journeys, ends = journeys_of(self), list(END_NODES) if has_given_links(self) else ["origin", "destination"]
        table = as_demand(journeys.groupby(ends, as_index=False)["trips"].sum(), self.node_ids)
        table.attrs["left_out"] = float(np.delete(self.weights.cpu().numpy(), journeys.index).sum())
        return table

    def filter(self, where: Any = None, /, **values: Any) -> "Paths":
        """The trips that meet every condition on their attributes.

        A keyword names an attribute, and gives a value, a list of values (matched by their text) or a function of
        the column. `departure` takes a window of the day, such as "07:00-09:00", whose end is left out. `where` is
        text such as "age>=65", a dict of such keywords, a list of these, or True or False for each trip.

        >>> paths = Paths.from_sequences([["a", "b"], ["b", "c"]], attributes={"departure": ["07:30", "17:00"]})
        >>> list(paths.filter(departure="07:00-09:00"))
        [('a', 'b')]
        """
        written = isinstance(where, list | tuple) and all(isinstance(part, str | Mapping) for part in where)
        if where is None or written or isinstance(where, str | Mapping):
            keep = passing(conditions(where), self.attributes)
        else:
            keep = as_mask(where(self.attributes) if callable(where) else where, len(self))
        keep = keep & passing(conditions(values), self.attributes)
        left_out = ReadAccount(skipped={FILTERED: int((~keep).sum())})
        account = self.account and replace(self.account + left_out, trips=int(keep.sum()))
        return replace(select_trips(self, torch.from_numpy(keep)), account=account)

    def split(self, fraction: float = 0.5, *, seed: int = 0, by: str | None = None) -> tuple["Paths", "Paths"]:
        """Return (training, test) trips, with about `fraction` of them in training.

        Trips with one value of the attribute `by` stay together. Without it, a trip of whole-number weight is
        shared binomially, as its observations would be one by one.
        """
        fraction, seed = check_share("fraction", fraction), check_whole("seed", seed, least=0)
        groups = None if by is None else self.attributes[find_attribute(self.attributes, by, "split")]
        weights = self.weights.cpu().numpy()
        training = training_weights(weights, fraction, seed, groups, 0)
        train, test = (
            observed_trips(replace(self, weights=torch.from_numpy(part).to(self.device), account=None))
            for part in (training, weights - training)
        )
        return train, test


def paths_from_codes(
    codes: NDArray[np.integer],
    lengths: NDArray[np.integer],
    ids: Iterable[Any],
    *,
    weights: Any = None,
    attributes: pd.DataFrame | None = None,
    level: str | None = None,
    account: ReadAccount | None = None,
    times: NDArray[np.float64] | None = None,
) -> Paths:
    """`codes` are the trips end to end, as positions in `ids`, which may have any order and unused entries."""
    checked = check_weights(weights, len(lengths))
    if float((checked * lengths).sum()) > MAX_COUNT:
        raise LimitError("the weights add up to more than 2^53 visits, past which counts are not exact")
    if attributes is None:
        attributes = pd.DataFrame(index=pd.RangeIndex(len(lengths)))
    if len(attributes) != len(lengths):
        raise InputError(f"attributes has {len(attributes):,} rows for {len(lengths):,} trips")
    listed = ids if isinstance(ids, np.ndarray) else to_index(ids)
    used = np.zeros(len(listed), dtype=bool)
    used[codes] = True
    places = np.zeros(len(listed), dtype=np.int64)
    places[used], node_ids = canonical(listed[used])
    tensors = (torch.from_numpy(array) for array in (places.take(codes), np.array(lengths, dtype=np.int64), checked))
    nodes, sizes, trip_weights = tensors
    attributes = attributes.reset_index(drop=True)
    seconds = None if times is None or np.isnan(times).all() else torch.from_numpy(np.require(times, float, ["C", "W"]))
    return Paths(
        nodes, sizes, trip_weights, node_ids, attributes, level or "nodes", account, seconds, _level_read=bool(level)
    )


def visited_nodes(paths: Paths) -> Tensor:
    """The trips end to end, as node indices."""
    return paths.node_sequence.view(-1)


def visit_times(paths: Paths) -> NDArray[np.float64] | None:
    return None if paths.times is None else paths.times.cpu().numpy()


def departures_of(paths: Paths) -> NDArray[np.float64] | None:
    return departure_seconds(paths.attributes, paths.lengths.cpu().numpy(), visit_times(paths))


def journeys_of(paths: Paths) -> pd.DataFrame:
    return journey_table(visited_nodes(paths), paths.lengths, paths.weights, paths.attributes)


def has_given_links(paths: Paths) -> bool:
    """Whether links were turned into nodes, so that a trip's first and last step are no choice."""
    return paths.level == "nodes" and paths._came_as_links  # noqa: SLF001


def read_with(paths: Paths) -> tuple[Network | None, str | None]:
    """The user's own network, with its later edits, and its column of link ids if the reader had to pick one."""
    placed, given = paths._network, paths._given_network  # noqa: SLF001
    if placed is None or given is None or placed is given:
        return placed, None
    return given, next(iter(graph_of(placed).link_id_columns))


def network_for(paths: Paths, network: Network | None) -> Network | None:
    """The network for a model of these trips, given the one that the user names."""
    own, link_id = read_with(paths)
    network = own if network is None else network
    if network is None or link_id is None or link_id not in graph_of(network).link_id_columns:
        return network
    return with_link_id_column(network, link_id)


def with_source_of(source: Paths, paths: Paths) -> Paths:
    """`paths`, as if they had been read as `source` was."""
    kept = {name: getattr(source, name) for name in ("level", "_network", "_given_network", "_came_as_links")}
    return replace(paths, **kept)


def select_trips(paths: Paths, keep: Tensor) -> Paths:
    """The trips where the boolean `keep` is set, with only the ids that they visit."""
    keep = keep.to(paths.device)
    rows = keep.cpu().numpy()
    if paths.device.type == "cpu":
        # NumPy copies whole runs, where torch would take the visits one by one.
        mask = rows.repeat(paths.lengths.numpy())
        return _part(paths, keep, lambda visits: torch.from_numpy(visits.numpy()[mask]), paths.attributes[rows])
    return _part(paths, keep, itemgetter(torch.repeat_interleave(keep, paths.lengths)), paths.attributes[rows])


def chunks_of(paths: Paths, chunk_visits: int) -> Iterator[Paths]:
    """Runs of whole trips, of about `chunk_visits` visits. The first bears the account of all."""
    if visited_nodes(paths).numel() <= chunk_visits:
        yield paths
        return
    starts = np.append(0, paths.lengths.cumsum(0).cpu().numpy())
    for first, stop in runs_of(starts, chunk_visits):
        part = _part(
            paths, slice(first, stop), itemgetter(slice(*starts[[first, stop]])), paths.attributes.iloc[first:stop]
        )
        yield replace(part, account=None) if first else part


def _part(
    paths: Paths, trips: Tensor | slice, of_visits: Callable[[Tensor], Tensor], attributes: pd.DataFrame
) -> Paths:
    nodes = of_visits(visited_nodes(paths))
    used = torch.bincount(nodes, minlength=len(paths.node_ids)) > 0
    return replace(
        paths,
        _nodes=nodes if bool(used.all()) else (used.cumsum(0) - 1).index_select(0, nodes),
        lengths=paths.lengths[trips],
        weights=paths.weights[trips],
        times=None if paths.times is None else of_visits(paths.times),
        node_ids=paths.node_ids[used.cpu().numpy()],
        attributes=attributes.reset_index(drop=True),
    )


def observed_trips(paths: Paths) -> Paths:
    """Without the trips of weight 0."""
    keep = paths.weights > 0
    return paths if bool(keep.all()) else select_trips(paths, keep)


def count_paths(paths: Paths, longest: int) -> WindowCounts:
    observed = observed_trips(paths)
    if not len(observed):
        raise InputError("there are no trips" + (" with a weight above 0" if len(paths) else ""))
    return count_windows(visited_nodes(observed), observed.lengths, observed.weights, observed.node_ids, longest)
