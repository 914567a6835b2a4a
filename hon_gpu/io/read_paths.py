"""Read trips in any form, at once or in chunks."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from hon_gpu.core.account import FILTERED, ReadAccount
from hon_gpu.core.attributes import typed
from hon_gpu.core.filters import Condition, conditions, passing
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.paths import Paths
from hon_gpu.core.paths_table import saved_reading
from hon_gpu.errors import InputError
from hon_gpu.io.points.place import MatchingPlacer
from hon_gpu.io.text.source import Advance, Source, open_source
from hon_gpu.io.text.typed_tables import open_parquet
from hon_gpu.io.trip_formats import open_trips
from hon_gpu.io.trips.gtfs import STOP_TIMES
from hon_gpu.io.trips.id_checks import doubt_ids
from hon_gpu.io.trips.options import ReadOptions
from hon_gpu.io.trips.trip_batch import NO_TRIPS, Parsed, TripBatch, TripInput
from hon_gpu.io.trips.trip_columns import raw_points
from hon_gpu.io.trips.trip_files import list_files
from hon_gpu.support.arrow import is_frame
from hon_gpu.support.checks import check_whole
from hon_gpu.support.log import log
from hon_gpu.support.progress import task

CHUNK_VISITS = 4_000_000


def read_paths(
    source: Any,
    *,
    network: Any = None,
    format: Literal["ngram", "trips", "visits", "steps", "points"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    path_column: str | None = None,
    trip_column: str | Sequence[str] | None = None,
    node_column: str | None = None,
    time_column: str | None = None,
    sequence_column: str | None = None,
    day_first: bool | None = None,
    max_gap: float | str | timedelta | None = None,
    weight: str | bool | None = None,
    ids: Literal["nodes", "links"] | None = None,
    level: Literal["nodes", "links"] | None = None,
    link_id: str | None = None,
    merge_repeats: bool | None = None,
    modes: str | Sequence[str] | None = None,
    person: Any = None,
    departure: str | tuple[Any, Any] | None = None,
    where: Any = None,
    point_columns: str | Sequence[str] | None = None,
    crs: Any = None,
    gps_error: float | None = None,
    interval: float | str | timedelta | None = None,
    route_choice: Any = None,
    fill_gaps: bool | int | None = None,
    service_day: str | None = None,
    **unknown: Any,
) -> Paths:
    """Read trips from a file, a pattern, a folder, a list of these, a DataFrame or Arrow data.

    The form is told from the content: one trip a line, a table with one trip, visit, step or GPS point a row, JSON,
    a GTFS feed, or the output of MATSim or SUMO. `.account` on the result lists each guess beside the option that
    overrides it, and what was skipped or split. A guess that the data cast doubt on is also logged as a warning. With a
    `network` (a Network, or what `read_network` reads), links become nodes, GPS points are matched to it, and a trip is
    split at a step that it lacks.

    Options (any column may be named by its position, as "column 3"):
        format: "ngram" (one trip a line), or "trips", "visits", "steps" or "points" (one a row).
        encoding, delimiter, decimal, header_line, sheet: how a text file or a workbook is written.
        path_column, separator: the column of routes and what joins their ids, or one column for each stop.
        node_column: the column of visited ids, or the two of a step, such as "u,v".
        trip_column: what tells trips apart. With no header, "first" if each line starts with its trip's name.
        time_column, sequence_column: what orders the visits. The time "none" keeps the order of the rows.
        day_first: whether 01/02/2024 is in February.
        max_gap: cut a trip of timed visits at a longer pause, in seconds or such as "30min".
        weight: the column of weights, True for the last one, or False for none.
        ids: whether the input lists "nodes" or "links".
        level: "links" keeps link ids as the model's nodes.
        link_id: the network's column by which the trips name links.
        merge_repeats: whether consecutive visits to one id count as one.
        modes: the modes to read, or "all". MATSim gives cars by default, and SUMO all vehicles.
        person, departure, where: filters, as in `Paths.filter`.
        point_columns, crs, gps_error: the coordinates of GPS points, their system, and their error in metres.
        interval: the seconds between GPS points that have no times, which count from the trip's departure.
        route_choice: a RouteChoice that guides the matching.
        fill_gaps: join visits by the quickest route, across at most this many links.
        service_day: the day of a GTFS feed, such as "2024-05-14", or "all". By default, a typical weekday.

    >>> import pandas as pd
    >>> list(read_paths(pd.DataFrame({"path": ["a c d", "b c e"], "count": [4, 1]})))
    [('a', 'c', 'd'), ('b', 'c', 'e')]
    """
    options = {name: value for name, value in locals().items() if name not in ("source", "network", "unknown")}
    reader = _Reader(source, network, options | unknown)
    batches, accounts = zip((NO_TRIPS, ReadAccount()), *reader.batches(None), strict=True)
    batch, account = TripBatch.join(list(batches)), sum(accounts, ReadAccount())
    if not len(batch):
        reasons = "; ".join(f"{count:,} skipped: {reason}" for reason, count in account.skipped.items())
        raise InputError(f"there are no trips in {reader.name}" + (f" ({reasons})" if reasons else ": it is empty"))
    return reader.to_paths(replace(batch, attributes=typed(batch.attributes, reader.text_attributes)), account)


def read_chunks(
    source: Any,
    *,
    network: Any = None,
    chunk_visits: int = CHUNK_VISITS,
    row_groups: Iterable[int] | None = None,
    **options: Any,
) -> Iterator[Paths]:
    """The trips of `read_paths`, in chunks of whole trips with about `chunk_visits` visits.

    Each chunk has its own share of the account, and the last one may have no trips. Attributes from text files stay
    text, since a column's type is known only at its end. `row_groups` chooses among those of one Parquet file.
    """
    size = check_whole("chunk_visits", chunk_visits)
    groups = None if row_groups is None else [check_whole("a row group", group, least=0) for group in row_groups]
    return _chunks(_Reader(source, network, options), size, groups)


def check_read_options(options: dict[str, Any]) -> None:
    """Refuse unknown options and values, without reading a file."""
    _filters(ReadOptions.from_keywords(options))


def row_group_sizes(path: Any, **options: Any) -> list[int] | None:
    """The rows in each row group, or None unless this is Parquet with one trip a row, which can be read in parts."""
    checked = ReadOptions.from_keywords(options)
    source = _open_file(path, checked)
    with _naming(source.name):
        if source.kind != "parquet" or source.compression or _open_trips(source, checked).form != "trips":
            return None
        with open_parquet(source) as file:
            return [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]


def _chunks(reader: "_Reader", size: int, row_groups: list[int] | None) -> Iterator[Paths]:
    held: list[TripBatch] = []
    room, account, fresh = size, ReadAccount(), True
    for batch, found in reader.batches(row_groups):
        account += found
        while len(batch.codes) >= room:
            last, batch = batch.divide(int(np.searchsorted(batch.lengths.cumsum(), room)) + 1)
            yield reader.to_paths(TripBatch.join([*held, last]), account)
            held, room, account, fresh = [], size, ReadAccount(), False
        if len(batch):
            held.append(batch)
            room -= len(batch.codes)
    if held or fresh or account != ReadAccount():
        yield reader.to_paths(TripBatch.join(held or [NO_TRIPS]), account)


class _Reader:
    def __init__(self, source: Any, network: Any, options: dict[str, Any]) -> None:
        self.options = ReadOptions.from_keywords(options)
        self.filters = _filters(self.options)
        entries = source if isinstance(source, list | tuple) else [source]
        self.inputs: list[Any] = list(entries) if entries and all(map(is_frame, entries)) else list_files(source)
        first = self.inputs[0] if isinstance(self.inputs[0], Path) else "the table"
        self.name = f"{first}" + (f" and {len(self.inputs) - 1:,} more" if len(self.inputs) > 1 else "")
        if network is not None and not isinstance(network, Network):
            from hon_gpu.io.read_network import read_network

            network = read_network(network, link_id=self.options.link_id)
            self.options.link_id = None
        self.given_network = network
        self.placer = MatchingPlacer(network, self.options)
        self.text_attributes: set[str] = set()
        self._warned: set[str] = set()
        self._doubted = False

    def batches(self, row_groups: Sequence[int] | None) -> Iterator[Parsed]:
        size = sum(entry.stat().st_size for entry in self.inputs if isinstance(entry, Path) and entry.is_file())
        with task("Reading trips", size if size and row_groups is None else None, "bytes") as advance:
            for entry in self.inputs:
                with _naming(str(entry) if isinstance(entry, Path) else "the table"):
                    trips = self._open(entry, advance, row_groups)
                    for batch, account in self._read(trips, row_groups):
                        self._warn(trips.name, account)
                        yield batch, account

    def to_paths(self, batch: TripBatch, account: ReadAccount) -> Paths:
        paths = batch.to_paths(self.placer.level or self.options.level or "nodes", replace(account, trips=len(batch)))
        return replace(
            paths,
            _network=self.placer.network,
            _placed_on=None if self.placer.network is None else graph_of(self.placer.network),
            _given_network=self.given_network,
            _came_as_links=self.placer.ids == "links",
        )

    def _open(self, entry: Any, advance: Advance, row_groups: Sequence[int] | None) -> TripInput:
        if isinstance(entry, Path):
            entry = replace(_open_file(entry, self.options), advance=advance)
        trips = _open_trips(entry, self.options)
        if trips.form == "points" and self.placer.network is None:
            raise raw_points(trips.name, "coordinates")
        parquet = isinstance(entry, Source) and entry.kind == "parquet"
        if row_groups is not None and not (parquet and trips.form == "trips" and len(self.inputs) == 1):
            raise InputError(f"{trips.name}: row_groups= needs one Parquet file with one trip a row")
        return trips

    def _read(self, trips: TripInput, row_groups: Sequence[int] | None) -> Iterator[Parsed]:
        filters = self.filters
        if trips.form != "xml" and self.options.modes not in (None, ("all",)):
            filters = [*filters, *conditions({"mode": self.options.modes})]
        decided = row_groups is not None
        # Every part of a file is read with the guesses that its first trips give.
        if decided and (first := next((batch for batch, _ in trips.read(None) if len(batch)), None)) is not None:
            yield NO_TRIPS, self._decide(trips, first)
        for batch, account in trips.read(row_groups):
            if len(batch):
                if not decided:
                    account, decided = account + self._decide(trips, batch), True
                self.text_attributes.update(batch.attributes.columns if trips.text_attributes else ())
                try:
                    keep = passing(filters, batch.attributes, trips.text_attributes)
                except InputError as error:
                    raise InputError(f"{trips.name}: {error}") from error
                batch, placed = self.placer.place(batch.select(keep))
                account += placed + ReadAccount(skipped={FILTERED: int((~keep).sum())})
            yield batch, account
        if row_groups is None:
            yield NO_TRIPS, self.placer.doubts()

    def _decide(self, trips: TripInput, first: TripBatch) -> ReadAccount:
        account = self.placer.decide(trips, first)
        # A network has checked the ids already, and a simulation's are what it says.
        if self.placer.network is None and trips.form != "xml" and not self._doubted and (doubt := doubt_ids(first)):
            self._doubted = True
            return account + ReadAccount(warnings=(doubt,))
        return account

    def _warn(self, name: str, account: ReadAccount) -> None:
        for warning in account.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning if name in warning else f"{name}: {warning}")


def _open_file(path: Any, options: ReadOptions) -> Source:
    return open_source(path, encoding=options.encoding, sheet=options.sheet, member=STOP_TIMES)


def _open_trips(entry: Any, options: ReadOptions) -> TripInput:
    """A file that `Paths.save` wrote says how it is read, where the user does not."""
    saved = None
    if isinstance(entry, Source) and entry.kind == "parquet" and not options.given("node_column", "path_column"):
        with open_parquet(entry) as file:
            saved = saved_reading(file.schema_arrow)
    if saved is None:
        return open_trips(entry, options)
    stated, originals = saved
    layout = ("format", "path_column", "weight", "time_column")
    table = {name: stated[name] for name in layout if getattr(options, name) is None}
    trips = open_trips(entry, replace(options, **table), originals)
    if options.given("ids", "level"):
        return replace(trips, likely_ids=stated["ids"])
    return replace(trips, ids=stated["ids"], level=stated["level"], repeats=stated["merge_repeats"])


def _filters(options: ReadOptions) -> list[Condition]:
    named = {name: getattr(options, name) for name in options.given("person", "departure")}
    return conditions(named) + conditions(options.where)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Arrow lacks many functions for rare types of column."""
    try:
        yield
    except pa.ArrowException as error:
        raise InputError(f"{name} holds data that cannot be read as trips ({error!s:.200})") from error
