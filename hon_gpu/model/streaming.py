"""The one driver of counting: trips from any source, a chunk at a time here, or a piece to each worker of a cluster."""

import os
import re
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import torch

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.ids import match
from hon_gpu.core.network import Network, graph_of, with_link_id_column
from hon_gpu.core.paths import (
    Paths,
    chunks_of,
    count_paths,
    network_for,
    observed_trips,
    read_with,
)
from hon_gpu.core.placing import lies_on
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.same_network import shared_network
from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import InputError
from hon_gpu.io.read_network import read_network
from hon_gpu.io.read_paths import CHUNK_VISITS, check_read_options, read_chunks, row_group_sizes
from hon_gpu.io.text.source import open_source
from hon_gpu.io.trips.on_network import split_at_missing_steps
from hon_gpu.io.trips.trip_files import list_files
from hon_gpu.model.merge import RunningTotal, add_accounts, merge_present
from hon_gpu.model.multi_order import Fitted, MultiOrderModel
from hon_gpu.model.storage_file import is_saved_model
from hon_gpu.model.tallies import Tallies
from hon_gpu.model.trip_summary import summarise
from hon_gpu.support.arrow import is_frame
from hon_gpu.support.checks import check_order, check_type
from hon_gpu.support.cluster import check_client, sum_on_cluster
from hon_gpu.support.device import CPU, DeviceLike, Placement, cuda_obstacle
from hon_gpu.support.log import log
from hon_gpu.support.threads import behind

PIECE_ROWS = 500_000
"""On a cluster, the row groups of a Parquet file are shared out in runs of at least this many rows."""

_MODELS_WAITING = 2
"""Most are only put aside, and then one takes a long merge, which should not hold up the counting."""

Total = TypeVar("Total")
Chunks = Generator[Paths, None, None]


class Piece(NamedTuple):
    """What one worker reads: a file, or some of its row groups."""

    file: Path
    row_groups: range | None
    num_bytes: float


@dataclass(frozen=True)
class Intake:
    """What chunks tell besides their trips."""

    account: ReadAccount | None = None
    network: Network | None = None
    """The network that they were read with, where the job has none."""
    link_id: str | None = None
    """The network's column by which they name links."""

    def __add__(self, other: "Intake") -> "Intake":
        if None not in (self.link_id, other.link_id) and self.link_id != other.link_id:
            raise InputError(
                f"some trips name links by the network's column {self.link_id!r}, and others by {other.link_id!r}; "
                "all must use one, which link_id= sets"
            )
        account, network = add_accounts([self.account, other.account]), shared_network([self.network, other.network])
        return Intake(account, network, self.link_id or other.link_id)


@dataclass(frozen=True)
class Counting:
    """How to read and count. A cluster's workers get it once."""

    max_order: int
    network: Network | None
    device: DeviceLike
    """As the user gave it, so that "auto" is decided where the counting is done."""
    read_options: Mapping[str, Any]
    chunk_visits: int

    def read(self, source: Any, row_groups: range | None = None) -> Chunks:
        yield from read_chunks(
            source, network=self.network, chunk_visits=self.chunk_visits, row_groups=row_groups, **self.read_options
        )

    def read_piece(self, piece: Piece) -> Chunks:
        if not piece.file.is_file():
            raise InputError(f"a Dask worker cannot see {piece.file}; each one needs the files at this same path")
        return self.read(piece.file, piece.row_groups)

    def intake(self, chunk: Paths) -> Intake:
        # The name of a column is cheaper to send than the network that bears it.
        network, link_id = read_with(chunk)
        return Intake(chunk.account, network if self.network is None else None, link_id)


class Divider:
    """Says which of `parts` models each trip goes to. This one keeps them together.

    A copy goes with each run of chunks, and comes back with whatever it has noted of them.
    """

    parts = 1

    def divide(self, chunk: Paths) -> Sequence[Paths] | None:
        """The trips for each model. None gives up on the run: none of its trips are counted."""
        return [chunk]


@dataclass(frozen=True)
class Counted:
    models: tuple[Fitted | None, ...]
    """One for each part, with no network or account. None where a part has no trip."""
    intake: Intake
    dividers: tuple[Any, ...]
    """That of each run, in order."""

    def __add__(self, later: "Counted") -> "Counted":
        models = tuple(map(merge_present, self.models, later.models))
        return Counted(models, self.intake + later.intake, self.dividers + later.dividers)


class _Share(NamedTuple):
    piece: Piece
    divider: Divider

    @property
    def num_bytes(self) -> float:
        return self.piece.num_bytes


class TripStream:
    """The checked arguments of `fit`. Everything that can be refused without reading the trips is refused here."""

    def __init__(
        self, source: Any, max_order: int, network: Any, device: DeviceLike, read_options: Any, client: Any
    ) -> None:
        max_order = check_order("max_order", max_order)
        check_client(client)
        network, options = _network_and_options(network, read_options)
        self.job = Counting(max_order, network, device, options, CHUNK_VISITS)
        self._client = client
        self._files, self._held = _files_or_held(source)
        self.pieces: list[Piece] = []
        """Empty unless a cluster does the counting."""
        if client is not None and self._files:
            self.pieces = [piece for file in self._files for piece in _pieces(file, options)]
        elif client is not None:
            log.info("The trips are in this process's memory, so they are counted here and not on the cluster")
        # The workers may have the GPUs that this machine lacks.
        elsewhere = self.pieces and re.fullmatch(r"cuda(:\d+)?", str(device)) and cuda_obstacle()
        self.placement = Placement.of("cpu" if elsewhere else device)
        """Where the model ends up."""

    def count(self, divider: Divider, later: Divider | None = None) -> Counted:
        """Count all trips. On a cluster, the pieces after the first get the `later` divider, if there is one."""
        if self.pieces:
            return self.count_pieces(zip(self.pieces, chain([divider], repeat(later or divider)), strict=False))
        with closing(self.chunks()) as chunks:
            return _count(chunks, self.job, self.placement, divider, overlap=bool(self._files))

    def count_pieces(self, shares: Iterable[tuple[Piece, Divider]]) -> Counted:
        return self.sum_over(_count_share, [_Share(*share) for share in shares])

    def chunks(self) -> Chunks:
        if self._files:
            yield from self.job.read(self._files)
        for part in self._held:
            if is_frame(part):
                yield from self.job.read(part)
                continue
            check_type("each part of paths", part, Paths, "for lists of ids, use Paths.from_sequences")
            if self.job.read_options:
                raise InputError("read_options are for files and tables, but these Paths are already read")
            # Temporaries as large as all trips cost more to page in than to fill, and may not fit a GPU.
            network = network_for(part, self.job.network)
            if network is None or self._lies_on(part, graph_of(network)):
                yield from chunks_of(part, self.job.chunk_visits)
            else:
                yield from split_at_missing_steps(part, network, self.job.chunk_visits)

    def _lies_on(self, paths: Paths, roads: RoadGraph) -> bool:
        return all(lies_on(chunk, roads) for chunk in chunks_of(paths, self.job.chunk_visits))

    def sum_over(self, function: Callable[[Counting, Any], Total], pieces: Sequence[Any]) -> Total:
        """Add up `function(job, piece)` on the cluster."""
        return sum_on_cluster(
            self._client, function, self.job, pieces, "Counting trips", unit="bytes", size=lambda one: one.num_bytes
        )

    def finish(self, model: Fitted | None, intake: Intake) -> MultiOrderModel:
        """The model of all chunks, with its network and account."""
        if model is None:
            raise InputError(self._why_empty(intake.account or ReadAccount()))
        if self.pieces and intake.account:
            # The workers' log is not the user's.
            for warning in intake.account.warnings:
                log.warning("%s", warning)
        network = self.job.network or intake.network
        if network is not None and intake.link_id in graph_of(network).link_id_columns:
            network = with_link_id_column(network, str(intake.link_id))
        # A worker's counts come on the CPU. Those made here are where they belong, or where they had to go.
        counts = self.placement.run("Moving the model", model.counts.to) if self.pieces else model.counts
        roads = None if network is None else graph_of(network)
        if roads is not None:
            match(counts.node_ids, roads.at_level(model.level).node_ids, "the trips", f"the network's {model.level}")
        return MultiOrderModel(replace(model, counts=counts, roads=roads, account=intake.account))

    def _why_empty(self, account: ReadAccount) -> str:
        more = f" and {len(self._files) - 1:,} more" if len(self._files) > 1 else ""
        place = f" in {self._files[0]}{more}" if self._files else ""
        reasons = "; ".join(f"{count:,} skipped: {reason}" for reason, count in account.skipped.items())
        weight = " with a weight above 0" if account.trips or not self._files else ""
        return f"there are no trips{weight}{place}" + (f" ({reasons})" if reasons else "")


def _count(
    chunks: Iterable[Paths], job: Counting, placement: Placement, divider: Divider, overlap: bool = False
) -> Counted:
    """With `overlap`, each part of a chunk is counted while the next is read, and the one before is merged."""
    divider, intake, device = copy(divider), Intake(), placement.device
    totals, complete = [RunningTotal() for _ in range(divider.parts)], True

    def add(merge_meanwhile: Callable[[Fitted], None], part: Paths) -> None:
        nonlocal device
        if len(part := observed_trips(part)):
            counts = placement.run("Counting", partial(_count_on, part, job.max_order), device)
            # Once a GPU's memory has run out, the rest stays on the CPU.
            device = counts.device if counts.device == CPU else device
            model = Fitted(counts, summarise(part), level=part.level, automatic=placement.automatic)
            merge_meanwhile(replace(model, tallies=Tallies.of(part)))

    with ExitStack() as stages:

        def stage(work: Callable[[Any], None], most_waiting: int) -> Callable[[Any], None]:
            return stages.enter_context(behind(work, most_waiting)) if overlap else work

        adders = [stage(partial(add, stage(total.add, _MODELS_WAITING)), 1) for total in totals]
        for chunk in chunks:
            intake += job.intake(chunk)
            parts = divider.divide(chunk)
            complete = complete and parts is not None
            for add_meanwhile, part in zip(adders, parts or (), strict=False):
                add_meanwhile(part)
    return Counted(tuple(total.result() if complete else None for total in totals), intake, (divider,))


def _count_on(paths: Paths, max_order: int, device: torch.device) -> WindowCounts:
    return count_paths(paths.to(device), max_order + 1)


def _count_share(job: Counting, share: _Share) -> Counted:
    with closing(job.read_piece(share.piece)) as chunks:
        counted = _count(chunks, job, Placement.of(job.device), share.divider)
    # Whoever receives a worker's models may have no GPU.
    return replace(counted, models=tuple(model and model.to(CPU) for model in counted.models))


def _network_and_options(network: Any, read_options: Any) -> tuple[Network | None, dict[str, Any]]:
    if read_options is not None:
        check_type("read_options", read_options, Mapping, "give the keywords of read_paths as a dict")
    options = dict(read_options or {})
    if network is None:
        network = options.pop("network", None)
    elif options.pop("network", network) is not network:
        raise InputError("network= and read_options name different networks; give one")
    check_read_options(options)
    if network is not None and not isinstance(network, Network):
        network = read_network(network, link_id=options.pop("link_id", None))
    return network, options


def _files_or_held(source: Any) -> tuple[list[Path], Iterable[Any]]:
    """Either the files, or the Paths and tables, which may come one by one from a generator."""
    if isinstance(source, Paths) or is_frame(source):
        return [], [source]
    if isinstance(source, str | os.PathLike):
        return _checked_files([source]), []
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping):
        raise InputError(f"paths must be a Paths, a DataFrame or names of files, not {type(source).__name__}")
    parts = iter(source)
    for first in parts:
        if isinstance(first, str | os.PathLike):
            return _checked_files([first, *parts]), []
        # A spent iterator lets go of the first part, which the list itself would hold to the end.
        return [], chain(iter([first]), parts)
    raise InputError("there are no trips: the list of files is empty")


def _checked_files(names: list[Any]) -> list[Path]:
    files = list_files(names)
    for file in files:
        if is_saved_model(file):
            raise InputError(f"{file} is a saved model, not trips; add trips to it with --add-to or model.merge")
        if len(files) > 1 and file.is_file():
            open_source(file)
    return files


def _pieces(file: Path, options: Mapping[str, Any]) -> list[Piece]:
    if not file.is_file():
        raise InputError(f"cannot read {file} on a cluster: it is no plain file")
    # A worker has a working folder of its own.
    file, num_bytes = file.absolute(), file.stat().st_size
    sizes = row_group_sizes(file, **options)
    if sizes is None or sum(sizes[:-1]) < PIECE_ROWS:
        return [Piece(file, None, num_bytes)]
    pieces, start, rows, bytes_per_row = [], 0, 0, num_bytes / sum(sizes)
    for stop, size in enumerate(sizes, 1):
        rows += size
        if rows >= PIECE_ROWS or stop == len(sizes):
            pieces.append(Piece(file, range(start, stop), rows * bytes_per_row))
            start, rows = stop, 0
    return pieces
