"""Reading trips and MATSim events, at one size and at ten times that."""

import gzip
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import hon_gpu as hon
from benchmarks.datasets import main_dataset, sioux_falls
from benchmarks.measure import Footprint, footprint, in_child, require, time_runs
from benchmarks.results import Failed, Quantity, Table, Timing, WrongAnswer, attempt
from benchmarks.settings import Settings

_EVENT_TRIPS, _QUICK_EVENT_TRIPS = 3000, 500
_CARS_AT_ONCE = 500

Route = Sequence[str]


def run(settings: Settings) -> list[Table]:
    dataset = main_dataset(settings)
    size = len(dataset.paths), len(dataset.paths.node_sequence)
    table = Table("reading", "Reading files into trips")
    table.rows.append(
        _row(settings, dataset.name, dataset.file, size, dataset.network_file if settings.trips else None)
    )
    if settings.trips:
        return [table]

    # Both sizes are written here, so that they are compressed alike.
    for factor in (1, 10):
        file = _repeat_rows(dataset.file, factor, settings.scratch / f"trips_{factor}.csv.gz")
        table.rows.append(
            _row(settings, f"The same, copied {factor}×", file, (factor * size[0], factor * size[1]), None)
        )
    count = _QUICK_EVENT_TRIPS if settings.quick else _EVENT_TRIPS
    routes = [trip for trip in islice(sioux_falls(settings).paths, 10 * count) if len(trip) > 2]
    for name, part in (("MATSim events", routes[: len(routes) // 10]), ("MATSim events, 10×", routes)):
        file = settings.scratch / f"events_{len(part)}.xml.gz"
        events = write_events(part, file)
        row = _row(settings, name, file, (len(part), sum(len(route) - 1 for route in part)), None)
        table.rows.append(row | {"matsim-tools": attempt(_time_matsim_tools, settings, file, events)})
    table.notes.append(
        "The events are written from the Sioux Falls trips, as MATSim writes a car leg. "
        "matsim-tools only iterates over them, and builds no trips."
    )
    return [table]


def write_events(routes: Sequence[Route], file: Path) -> int:
    """Write each route as a car leg over links, with many cars under way at once. Returns the number of events."""
    links: dict[tuple[str, str], int] = {}
    written = 0
    with gzip.open(file, "wt", encoding="utf-8", compresslevel=6) as out:
        out.write('<?xml version="1.0" encoding="utf-8"?>\n<events version="1.0">\n')
        for first in range(0, len(routes), _CARS_AT_ONCE):
            events = [
                (first + second, text)
                for person, route in enumerate(routes[first : first + _CARS_AT_ONCE], first)
                for second, text in _leg(person, [links.setdefault(step, len(links)) for step in pairwise(route)])
            ]
            events.sort(key=lambda event: event[0])
            out.writelines(f'\t<event time="{second}.0" {text}  />\n' for second, text in events)
            written += len(events)
        out.write("</events>\n")
    return written


def _leg(person: int, links: list[int]) -> Iterator[tuple[int, str]]:
    who, car, end = f'person="{person}"', f'vehicle="{person}"', len(links)
    traffic = f'{car} networkMode="car" relativePosition="1.0"'
    yield 0, f'type="actend" {who} link="{links[0]}" actType="home"'
    yield 0, f'type="departure" {who} link="{links[0]}" legMode="car"'
    yield 0, f'type="PersonEntersVehicle" {who} {car}'
    yield 0, f'type="vehicle enters traffic" {who} link="{links[0]}" {traffic}'
    for second, (left, entered) in enumerate(pairwise(links), 1):
        yield second, f'type="left link" link="{left}" {car}'
        yield second, f'type="entered link" link="{entered}" {car}'
    yield end, f'type="vehicle leaves traffic" {who} link="{links[-1]}" {traffic}'
    yield end, f'type="PersonLeavesVehicle" {who} {car}'
    yield end, f'type="arrival" {who} link="{links[-1]}" legMode="car"'
    yield end, f'type="actstart" {who} link="{links[-1]}" actType="work"'


def _repeat_rows(source: Path, factor: int, file: Path) -> Path:
    """The first column is the trip's id, which stays unique."""
    header, *rows = gzip.decompress(source.read_bytes()).splitlines()
    with gzip.open(file, "wb", compresslevel=4) as out:
        out.write(header + b"\n")
        for copy in range(factor):
            out.write(b"".join(b"%d-%s\n" % (copy, row) for row in rows))
    return file


def _row(settings: Settings, name: str, file: Path, size: tuple[int, int], network: Path | None) -> dict[str, Any]:
    row = {"File": name, "Size": Quantity(file.stat().st_size, "B") if file.is_file() else None, "Trips": size[0]}
    found = attempt(lambda: in_child(_read, file, network, size, settings.repeats).value)
    return row | (found.cells() if isinstance(found, Footprint) else {"Time": found})


def _read(file: Path, network_file: Path | None, size: tuple[int, int], repeats: int) -> Footprint:
    def check(paths: Any) -> None:
        if (found := (len(paths), len(paths.node_sequence))) != size:
            raise WrongAnswer(f"{found[0]:,} trips and {found[1]:,} visits were read, not {size[0]:,} and {size[1]:,}")

    network, read_paths = None if network_file is None else hon.read_network(network_file), hon.read_paths
    return footprint(lambda: read_paths(file, network=network), repeats=repeats, check=check)


def _time_matsim_tools(settings: Settings, file: Path, events: int) -> Timing:
    reader = require("matsim", "matsim-tools").event_reader

    def check(count: int) -> None:
        if count != events:
            raise Failed(f"matsim-tools gave {count:,} of {events:,} events")

    return time_runs(lambda: sum(1 for _ in reader(str(file))), repeats=settings.repeats, check=check, compiles=False)
