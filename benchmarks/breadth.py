"""Every public function and command, on a small and a large input, beside a peer or a floor."""

import re
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hon_gpu as hon
from benchmarks.breadth_inputs import ORDER, Scene
from benchmarks.breadth_jobs import GROUPS, Contest, Work
from benchmarks.measure import in_child, require, time_runs
from benchmarks.results import Failed, NotRun, Quantity, Table, Timing, attempt
from benchmarks.settings import Settings
from hon_gpu.support import progress
from hon_gpu.workflows.flow_comparison import compare_flows
from hon_gpu.workflows.halves import count_halves

_MOST_REPEATS = 5


def run(settings: Settings) -> list[Table]:
    scenes = [Scene.small(settings), *([] if settings.quick else [Scene.large(settings)])]
    tables = []
    for size, scene in zip(("small", "large"), scenes, strict=False):
        rows = [row for group in (*GROUPS, commands) for row in _rows(group(scene), settings)]
        notes = [
            f"At order {ORDER}. The clicks are {scene.clicks.name}. The tests check the answers; this only times them."
        ]
        tables.append(Table(f"breadth_{size}", f"Every job: {scene.dataset.name}", rows, notes))
    rows = [row for group in (_osm, _berlin) for row in _rows(group(settings), settings)]
    rows += [_beside_busy_process(scenes[-1], settings), _first_run(settings)]
    rows.append(
        {"Job": "The stated time left, at its worst", "Beside": "The truth", "Ratio": attempt(_time_left, scenes[-1])}
    )
    return [*tables, Table("breadth_other", "Other jobs", rows)]


def commands(scene: Scene) -> Iterator[Contest]:
    def python(*words: Any) -> None:
        if (done := subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True)).returncode:
            raise Failed(done.stderr.strip().rpartition("\n")[2])

    floor, model, out = (
        Work("Importing torch", partial(python, "-c", "import torch")),
        scene.folder / "fit.hon",
        scene.folder / "out",
    )
    trips = scene.dataset.file, "--network", scene.dataset.network_file, "--max-order", ORDER
    for words in (
        ("fit", *trips, "--out", model),
        ("predict", model, "--history", ",".join(map(str, scene.routes[0][:3]))),
        ("flows", model, "--out", out / "flows"),
        ("analyze", *trips, "--out", out / "analyze"),
        ("doctor",),
    ):
        yield Work(f"hon-gpu {words[0]}", partial(python, "-m", "hon_gpu", *words, "--device", scene.device)), floor


def _osm(settings: Settings) -> Iterator[Contest]:
    file, osmium = settings.data_file("gps/porto/porto.osm.pbf"), require("osmium")

    def locate() -> None:
        with osmium.io.Reader(str(file)) as reader:
            osmium.apply(reader, osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem")))

    yield Work("read_network, Porto's pbf", partial(hon.read_network, file)), Work("osmium alone", locate)


def _berlin(settings: Settings) -> Iterator[Contest]:
    if settings.quick:
        raise NotRun("--quick leaves out the Berlin plans")
    plans, network = (settings.data_file(f"matsim/berlin/{name}.xml.gz") for name in ("plans_hwh_1pct", "network"))
    halves = partial(count_halves, plans, network=hon.read_network(network), device=settings.device)

    def both_rows(counted: Any) -> None:
        choice = hon.fit_route_choice(counted.train)
        hon.flows(choice, counted.test)
        hon.flows(hon.RouteChoice.from_coefficients(counted.model.network, {"time": -50, "step": -1}), counted.test)

    yield (
        Work("analyze's flows, Berlin plans", partial(compare_flows, order=5), halves),
        Work("A fit and two flows", both_rows, halves),
    )


def _rows(contests: Iterator[Contest], settings: Settings) -> Iterator[dict[str, Any]]:
    """A group whose next job needs a missing tool ends there, and says so."""
    while (contest := attempt(next, contests, None)) is not None:
        if isinstance(contest, Exception):
            yield {"Job": getattr(contests, "__name__", "").strip("_"), "hon_gpu": contest}
            return
        ours, other = (attempt(_timed, work, settings) for work in contest)
        yield _row(contest[0].name, ours, contest[1].name, other)


def _timed(work: Work, settings: Settings) -> Timing:
    timing = time_runs(work.run, repeats=min(settings.repeats, _MOST_REPEATS), setup=work.setup, compiles=False)
    return Timing(tuple(seconds * work.times for seconds in timing.runs), timing.warm_up)


def _row(job: str, ours: Any, beside: str, other: Any) -> dict[str, Any]:
    known = isinstance(ours, Timing) and isinstance(other, Timing)
    ratio = Quantity(ours.seconds / other.seconds, "×") if known else None
    return {"Job": job, "hon_gpu": ours, "Beside": beside, "Its time": other, "Ratio": ratio}


@contextmanager
def _busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def _beside_busy_process(scene: Scene, settings: Settings) -> dict[str, Any]:
    """The floor is the same job with no thread that could spin."""
    job = partial(in_child, _fit_and_score, scene.dataset.file, scene.dataset.network_file, settings.device)
    with _busy_core():
        ours, floor = (
            Timing((job(env=env).value,)) for env in ({}, {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
        )
    return _row("Fit, score and route choice, beside a busy process", ours, "With one thread for torch and BLAS", floor)


def _fit_and_score(trips: Path, network: Path, device: str) -> float:
    paths = hon.read_paths(trips, network=network)
    start = time.perf_counter()
    hon.score(model := hon.fit(paths, device=device), paths)
    hon.fit_route_choice(model)
    return time.perf_counter() - start


def _first_run(settings: Settings) -> dict[str, Any]:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    run = partial(
        in_child, _run_example, example, settings.scratch, env={"NUMBA_CACHE_DIR": str(settings.scratch / "cold")}
    )
    return _row("The README's example, first run", Timing((run().seconds,)), "Its second run", Timing((run().seconds,)))


def _run_example(code: str, folder: Path) -> None:
    with chdir(folder):
        exec(code, {})


def _time_left(scene: Scene) -> Quantity:
    """Of each estimate that a bar would show, with over a second to go: its ratio to the truth, or the inverse."""
    stated: dict[Any, list[tuple[float, float | None]]] = defaultdict(list)
    estimate: Callable[..., float | None] = progress._Task.seconds_left  # noqa: SLF001

    def noting(task: Any, amount: float) -> float | None:
        stated[task].append((time.monotonic(), estimate(task, amount)))
        return stated[task][-1][1]

    with patch("hon_gpu.support.progress._Task.seconds_left", noting):
        hon.analyze(scene.dataset.file, network=scene.network, device=scene.device)
        hon.rank_closures(scene.choice, scene.demand, top=5)
    ratios = [
        left / (moments[-1][0] - now)
        for task, moments in stated.items()
        for now, left in moments
        if left and task.started + progress.QUIET_SECONDS < now < moments[-1][0] - 1
    ]
    if not ratios:
        raise NotRun("no task lasted long enough to state one")
    return Quantity(max(*ratios, *(1 / ratio for ratio in ratios)), "×")
