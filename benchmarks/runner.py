"""The command: choose sections, run them, and write what they measured."""

import argparse
import importlib
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.output import Section, write_results
from benchmarks.results import Failed, NotRun, Table, WrongAnswer
from benchmarks.settings import Settings
from hon_gpu.errors import HonError, InputError
from hon_gpu.support.files import atomic_folder

SECTIONS = {
    "ratios": "the main jobs' speed, as ratios to the fastest other tool",
    "breadth": "every public function and command, on a small and a large input, beside a peer or a floor",
    "runtime": "the paper's runtime table, for each engine and each other tool",
    "quality": "the paper's quality tables, its table 1 and its figures",
    "building": "building layers, beside pathpyG",
    "growth": "time and memory as the trips and the states grow",
    "city": "exact betweenness of 100,000 states on Berlin-Center",
    "reading": "reading trips and MATSim events",
    "commands": "hon-gpu --help, and the whole of hon-gpu analyze",
    "compiling": "compile time, and vector instructions in the sweep",
    "route_choice": "closures, new origins and held-out routes, beside shortest routes and the walker",
    "detours": "closures on eight networks, against drivers who take the route that seems quickest",
    "queues": "hours lost in congested towns, demands from counts, and the durations of trips",
    "city_flows": "fitting the route choice, flows and a closure for a million trips in a city",
    "grid": "hon-gpu analyze on a plain grid of 100,000 nodes",
    "equilibrium": "congestion beside the best-known user equilibria and AequilibraE",
    "matching": "map matching of GPS tracks, beside Valhalla and fastmm",
    "statistics": "anomalies, contacts and the permutation test, beside HYPA and pathpy",
    "gpu": "every job on a GPU, checked against the CPU and timed",
    "streaming": "fitting millions of trips from Parquet",
}
_ON_REQUEST = ("grid", "gpu")
_FOR_OWN_TRIPS = (
    "ratios",
    "runtime",
    "quality",
    "building",
    "growth",
    "reading",
    "commands",
    "route_choice",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 1 after a wrong answer or a failure, 2 for bad input, 130 after Ctrl-C."""
    options = _parser().parse_args(arguments)
    try:
        names = _chosen_sections(options)
        with atomic_folder(options.out) as staging:
            sections = _run_all(names, options, staging)
    except HonError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("Stopped; nothing was written.")
        return 130
    _say(f"Wrote results.md, results.csv and results.json to {options.out}")
    faults = [f"{section.name}: {fault}" for section in sections for fault in section.faults()]
    for fault in dict.fromkeys(faults):
        _say(f"error: {fault}")
    return int(bool(faults))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure hon_gpu, and write Markdown, CSV and JSON. Run it on a quiet machine.",
        epilog="sections:\n" + "\n".join(f"  {name:14}{text}" for name, text in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="default: all that apply, but grid and gpu")
    add("--skip", action="append", default=[], metavar="SECTION", help="leave a section out; may be repeated")
    add("--quick", action="store_true", help="smaller inputs, fewer runs and no NetworkX betweenness")
    add("--no-networkx", action="store_true", help="leave out NetworkX betweenness, which takes many minutes")
    add("--trips", type=Path, metavar="FILE", help="your own trips, in place of the Sioux Falls ones")
    add("--network", type=Path, metavar="FILE", help="the network of --trips")
    add("--max-order", type=_positive, default=5, metavar="K", help="default: 5")
    add("--repeats", type=_positive, metavar="N", help="timed runs for each median (default: 7; 3 with --quick)")
    add("--device", default="auto", help="auto (default), cpu, cuda or cuda:N")
    add("--out", type=Path, default=Path("benchmark-results"), metavar="DIR", help="default: benchmark-results")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _chosen_sections(options: argparse.Namespace) -> list[str]:
    for name in (*options.sections, *options.skip):
        if name not in SECTIONS:
            raise InputError(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
    if options.network and not options.trips:
        raise InputError("--network belongs to --trips; give both")
    wanted = options.sections or (
        _FOR_OWN_TRIPS if options.trips else [name for name in SECTIONS if name not in _ON_REQUEST]
    )
    names = [name for name in dict.fromkeys(wanted) if name not in options.skip]
    if not names:
        raise InputError("--skip leaves no section to run")
    return names


def _run_all(names: list[str], options: argparse.Namespace, staging: Path) -> list[Section]:
    # These load torch, which --help and a mistyped option need not wait for.
    from benchmarks.datasets import main_dataset
    from benchmarks.machine import describe_machine
    from hon_gpu.support.checks import check_order
    from hon_gpu.support.device import resolve_device

    data = os.environ.get("HON_GPU_DATA")
    settings = Settings(
        scratch=staging,
        out=staging,
        quick=options.quick,
        repeats=options.repeats or (3 if options.quick else 7),
        device=str(resolve_device(options.device)),
        data=Path(data).resolve() if data else None,
        trips=options.trips and options.trips.absolute(),
        network=options.network and options.network.absolute(),
        max_order=check_order("--max-order", options.max_order),
        networkx=not (options.quick or options.no_networkx),
    )
    machine = describe_machine(settings.device)
    if settings.trips:
        main_dataset(settings)
    sections = [_run_section(name, settings) for name in names]
    write_results(sections, machine, _command(options), settings)
    return sections


def _run_section(name: str, settings: Settings) -> Section:
    _say(f"{name}: {SECTIONS[name]} ...")
    start = time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="hon-benchmark-") as scratch:
        try:
            tables = importlib.import_module(f"benchmarks.{name}").run(replace(settings, scratch=Path(scratch)))
        except (NotRun, WrongAnswer, Failed) as reason:
            tables = [_placeholder(name, reason)]
        except Exception as error:
            # The other sections took minutes, and are still worth writing.
            traceback.print_exc()
            tables = [_placeholder(name, Failed(f"{type(error).__name__}: {error}"))]
    section = Section(name, tables, time.perf_counter() - start)
    print(section.markdown(settings), flush=True)
    return section


def _placeholder(name: str, reason: Exception) -> Table:
    title = SECTIONS[name][0].upper() + SECTIONS[name][1:]
    return Table(name, title, [{"Section": name, "Result": reason.with_traceback(None)}])


def _command(options: argparse.Namespace) -> str:
    """The command that repeats this run, with files by their names alone."""
    words = ["python -m benchmarks", *options.sections, *(f"--skip {name}" for name in options.skip)]
    defaults = vars(_parser().parse_args([]))
    for name, value in vars(options).items():
        if name not in ("sections", "skip", "out") and value != defaults[name]:
            shown = "" if value is True else f" {value.name if isinstance(value, Path) else value}"
            words.append(f"--{name.replace('_', '-')}{shown}")
    return " ".join(words)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
