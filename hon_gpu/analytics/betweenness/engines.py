"""Which engine solves a betweenness problem, and where it runs.

Every engine that can do the job, and that the caller allows, is made ready. If the job is large, each routes a first
batch, and the fastest goes on from there. The model keeps that choice for other jobs of about that size.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import cache, cached_property, partial
from queue import SimpleQueue
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from hon_gpu.analytics.betweenness.contraction import contract
from hon_gpu.analytics.betweenness.cpu import workspace
from hon_gpu.analytics.betweenness.cpu.batches import split_sources, sum_on_threads
from hon_gpu.analytics.betweenness.cpu.brandes import Searches, brandes_batch, plan_searches
from hon_gpu.analytics.betweenness.cpu.single import single_batch
from hon_gpu.analytics.betweenness.cpu.sweep import sweep_batch
from hon_gpu.analytics.betweenness.cuda import dispatch as gpu
from hon_gpu.analytics.betweenness.cuda.cugraph_brandes import cugraph_engine, suits_cugraph
from hon_gpu.analytics.betweenness.cuda.sweep import CudaSweep, lay_out
from hon_gpu.analytics.betweenness.folding import EdgeFlows
from hon_gpu.analytics.betweenness.hierarchy import ShortcutHierarchy, Unpacking, build_hierarchy
from hon_gpu.analytics.betweenness.problem import TRIAL_PARTS, Advance, Engine, Problem, Solution
from hon_gpu.analytics.betweenness.reduction import Reduction
from hon_gpu.errors import InputError, LimitError
from hon_gpu.support import device as devices
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_choice
from hon_gpu.support.cluster import sum_on_cluster
from hon_gpu.support.device import CPU, Placement, fastest, is_out_of_memory, memory_error
from hon_gpu.support.jit import THREADS
from hon_gpu.support.lanes import LANES
from hon_gpu.support.progress import task

T = TypeVar("T")

ENGINES = ("auto", "sweep", "brandes", "cugraph")

_JOB = "Betweenness"
# Contraction may take this share of the time that Brandes's algorithm would, and a moment in any case.
_CONTRACTION_SHARE, _SECONDS_ANYWAY = 0.25, 1e-4
# Road layers have two or three edges to a state. With many more, shortcuts multiply at once.
_MOST_EDGES_PER_VERTEX = 8
_MOST_VERTICES_IN_LANES, _MOST_VERTICES_FOR_A_SAMPLE = 2**21, 2**16
_TOY_EDGES = 50
"""A first try should not wait for the sweep's many kernels to compile."""
_ALIKE = 16
"""Jobs within about this factor of each other go to the same engine."""
_HOPELESS = 10
"""Beside a sweep, Brandes's algorithm gets no trial where it has over this many times as much to do."""


class Solved(NamedTuple):
    groups: list[Any]
    engine: str
    device: str


def check_engine(engine: str, *, weighted: bool, pairs: str, device: torch.device, client: Any) -> None:
    check_choice("engine", engine, ENGINES)
    if engine != "cugraph":
        return
    if weighted or pairs != "states":
        raise InputError(
            "engine 'cugraph' ignores weights and cannot limit the targets; "
            "give it weighted=False and pairs='states', or use engine='auto'"
        )
    if client is not None:
        raise InputError("engine 'cugraph' runs on this machine alone; leave out the client, or use engine='auto'")
    if obstacle := gpu.gpu_obstacle("cugraph", device):
        raise InputError(f"engine 'cugraph' cannot be used: {obstacle}, or use engine='auto'")


def try_hierarchy(problem: Problem, searches: Searches, *, hurry: bool) -> tuple[ShortcutHierarchy, Unpacking] | None:
    """None where the contraction needs too much memory or, in a `hurry`, where the `searches` would be faster."""
    seconds = _CONTRACTION_SHARE * searches.seconds_each * len(searches.demand.source) + _SECONDS_ANYWAY
    contraction = contract(problem, searches.demand, most_seconds=seconds if hurry else np.inf)
    return None if contraction is None else build_hierarchy(problem, searches.demand, contraction)


def is_sparse(problem: Problem) -> bool:
    return len(problem.tail) <= _MOST_EDGES_PER_VERTEX * problem.num_vertices


class Solver:
    """Finds the flows `of` a problem's "edges", "vertices", or both. `engine` is one of ENGINES."""

    def __init__(self, problem: Problem, of: Collection[str], engine: str, placement: Placement, client: Any) -> None:
        self.problem, self.of, self.asked, self.placement, self.client = problem, of, engine, placement, client
        self.bound_to_gpu = gpu.is_gpu(placement.device) and not placement.automatic
        # Not a cached_property: before Python 3.12, those of all instances share one lock.
        self._contracted: tuple[ShortcutHierarchy, Unpacking] | None = None
        self._is_prepared = False
        self._routed: dict[tuple[str, torch.device], dict[range, Floats]] = defaultdict(dict)
        """The sums of each engine's trials, which its run takes over."""
        self._paces: dict[tuple[str, torch.device], float] = {}
        """The seconds that each engine would take for the whole job, by its trial."""

    def solve(self, digest: Callable[[Solution], T]) -> Solved:
        """`digest` makes of each group's flows what is to be kept."""
        engine = self._choose()
        total = len(self.problem.sources)

        def run(engine: Engine) -> Solved:
            groups, places = [], set()
            with task(_JOB, total, "sources") as advance:
                for group in range(self.problem.num_groups):
                    solution, place = engine.solve(group, lambda share: advance(share * total))
                    groups.append(digest(solution))
                    places.update(place.split("+"))
            return Solved(groups, engine.name, "+".join(sorted(places)))

        return self._unless_it_fails(engine, run) or run(self._on_cpu[0])

    def prepare(self) -> None:
        """Contract the graph, once, where that is wanted. It takes one core, so several solvers can do so at once."""
        insist, toy = self.asked == "sweep", len(self.problem.tail) <= _TOY_EDGES and not self.bound_to_gpu
        if not self._is_prepared and (insist or (self.asked == "auto" and is_sparse(self.problem) and not toy)):
            hurry = not (insist or self.bound_to_gpu)
            self._contracted = try_hierarchy(self._reduction.routed, self._searches, hurry=hurry)
            if self._contracted is None and insist:
                raise LimitError(
                    "engine 'sweep' needs too many shortcuts, since this graph does not contract; "
                    "use engine='brandes' or 'auto'"
                )
        self._is_prepared = True

    def estimate_seconds(self, enough: float) -> float:
        """Scale up the time of a first batch. A rough bound serves where that is below `enough`."""
        bound = self._searches.seconds_each * len(self._searches.demand.source)
        if bound <= enough:
            return bound
        start, engine = perf_counter(), self._choose()
        if engine[:2] not in self._paces and not (self._try(engine, warm_up=True) and self._try(engine)):
            self._try(engine := self._on_cpu[0])
        return perf_counter() - start + self._paces[engine[:2]]

    def _choose(self) -> Engine:
        if self.asked == "cugraph":
            return cugraph_engine(self.problem, self.of, gpu.gpu_for(self.placement.device))
        self.prepare()
        small = self._cpu_seconds < devices.SMALL_JOB_SECONDS
        if small and self.placement.automatic and self.client is None:
            if gpu.is_gpu(self.placement.device):
                self.placement.leave(_JOB, "the job is too small to gain from a GPU", logging.INFO)
            return self._on_cpu[0]
        on_gpu = self._on_gpu()
        engines = on_gpu if on_gpu and self.bound_to_gpu else on_gpu + self._on_cpu
        if small or len(engines) == 1 or self.client is not None:
            return engines[0]
        race = _JOB, *(engine[:2] for engine in engines), round(math.log(self._cpu_seconds + 1e-9, _ALIKE))
        if race not in self.placement.winners:
            self.placement.winners[race] = self._race(engines)[:2]
        return next(engine for engine in engines if engine[:2] == self.placement.winners[race])

    def _race(self, engines: list[Engine]) -> Engine:
        working = [engine for engine in engines if self._try(engine, warm_up=True)]
        trials = {engine: partial(self._try, engine) for engine in working}
        best = fastest(trials) if len(working) > 1 else (working or engines)[0]
        if best.device == CPU and any(engine.device != CPU for engine in working):
            self.placement.leave(_JOB, f"a first batch was faster there than on {self.placement.device}", logging.INFO)
        return best

    def _try(self, engine: Engine, *, warm_up: bool = False) -> float:
        """The share of the job that a first batch was, or 0 if it failed."""
        start = perf_counter()
        share = self._unless_it_fails(engine, lambda engine: engine.trial(warm_up)) or 0.0
        if share and not warm_up:
            self._paces[engine[:2]] = (perf_counter() - start) / share
        return share

    def _unless_it_fails(self, engine: Engine, work: Callable[[Engine], T]) -> T | None:
        """None, once logged, if the engine cannot do it, and the caller has left us free to take another."""
        cure = "; use engine='auto'" if self.asked == "cugraph" else ""
        try:
            return work(engine)
        except LimitError as error:
            if engine.name != "cugraph":
                raise
            if cure:
                raise LimitError(f"{error}{cure}") from error
            reason = str(error)
        except (RuntimeError, MemoryError) as error:
            if engine.device == CPU or not is_out_of_memory(error):
                raise
            if cure:
                raise LimitError(f"cuGraph needs more memory than {engine.device} has free{cure}") from error
            if not self.placement.automatic:
                raise memory_error(_JOB, engine.device) from error
            reason = f"{engine.device} has too little free memory; nvidia-smi shows what holds it"
        self.placement.warn(f"{_JOB} does without its engine '{engine.name}' on the GPU: {reason}")
        return None

    @cached_property
    def _reduction(self) -> Reduction:
        # A lone source is searched breadth-first only while every edge costs 1.
        return Reduction(self.problem, self.of, keep_costs=self._goes_singly)

    @cached_property
    def _searches(self) -> Searches:
        return plan_searches(self._reduction.routed, self._reduction.demand)

    @property
    def _cpu_seconds(self) -> float:
        """Roughly, on one core. It only tells which jobs are too small to time."""
        shared = self._contracted[0] if self._contracted else self._searches
        return shared.seconds_each * len(shared.demand.source)

    @property
    def _goes_singly(self) -> bool:
        most_for_lanes = _MOST_VERTICES_IN_LANES if self.problem.num_groups == 1 else _MOST_VERTICES_FOR_A_SAMPLE
        return self.problem.num_vertices > most_for_lanes and is_sparse(self.problem)

    @property
    def _on_cpu(self) -> list[Engine]:
        """The likeliest to be fastest comes first. They refer to the solver, so keeping them would stop its release."""
        brandes = self._cpu_engine(
            "brandes", single_batch if self._goes_singly else brandes_batch, self._searches, self._searches.unpack
        )
        if self._contracted is None:
            return [brandes]
        function = sweep_batch if self.client is not None else partial(sweep_batch, spare=SimpleQueue())
        sweep = self._cpu_engine("sweep", function, self._contracted[0], self._contracted[1].unpack)
        rival = self._searches.seconds_each < _HOPELESS * self._contracted[0].seconds_each
        return [sweep, brandes] if rival and self.asked == "auto" else [sweep]

    def _on_gpu(self) -> list[Engine]:
        device, here = self.placement.device, self.client is None
        if self.asked == "brandes" or not gpu.sweeps_on_gpu(device, self.client):
            return []
        able = ["sweep"] if self._contracted else []
        able += ["cugraph"] if here and self.asked == "auto" and suits_cugraph(self.problem) else []
        obstacles = {name: here and gpu.gpu_obstacle(name, device) for name in able}
        engines = [
            self._cuda_engine() if name == "sweep" else cugraph_engine(self.problem, self.of, device)
            for name, obstacle in obstacles.items()
            if not obstacle
        ]
        if not able:
            level = logging.WARNING if self.bound_to_gpu else logging.INFO
            self.placement.leave(_JOB, "this graph does not contract, and no other GPU engine suits the job", level)
        elif not engines:
            self.placement.leave(_JOB, str(obstacles[able[0]]))
        return engines

    def _cpu_engine(
        self,
        name: str,
        function: Callable[[Any, range], Floats],
        shared: Searches | ShortcutHierarchy,
        unpack: Callable[[Floats], EdgeFlows],
    ) -> Engine:
        count = max(len(shared.demand.source), 1)
        lanes = workspace.LANES if name == "sweep" else 2 if function is single_batch else LANES
        split = partial(split_sources, seconds_each=shared.seconds_each, multiple=lanes)

        routed = self._routed[name, CPU]

        def keeping(shared: Any, batch: range) -> Floats:
            return routed.setdefault(batch, function(shared, batch))

        def reusing(shared: Any, batch: range) -> Floats:
            return routed.pop(batch) if batch in routed else function(shared, batch)

        def trial(warm_up: bool) -> float:
            if warm_up:
                function(shared, range(len(shared.demand.source))[:1])
                return 1 / count
            # Neighbouring sources are alike, so the batches are taken from all over.
            batches = [one for group in range(self.problem.num_groups) for one in split(shared.demand.group(group))]
            step = max(len(batches) // max(THREADS, 2), 1)
            batches = batches[step // 2 :: step][: max(THREADS, 2)]
            sum_on_threads(keeping, shared, batches, lambda done: None)
            return sum(map(len, batches)) / count

        def solve(group: int, advance: Advance) -> tuple[Solution, str]:
            batches = split(shared.demand.group(group))
            if self.client is None:
                sums = sum_on_threads(reusing, shared, batches, lambda done: advance(done / count))
            else:
                sums = np.asarray(sum_on_cluster(self.client, function, shared, batches))
            return self._reduction.restore(unpack(sums)), "cpu"

        return Engine(name, CPU, trial, solve)

    def _cuda_engine(self) -> Engine:
        assert self._contracted is not None
        (hierarchy, unpacking), device = self._contracted, self.placement.device
        count, routed = max(len(hierarchy.demand.source), 1), self._routed["sweep", device]
        groups = [hierarchy.demand.group(group) for group in range(self.problem.num_groups)]
        layout = cache(lambda: lay_out(hierarchy))
        on_device = cache(lambda: CudaSweep(layout(), device, groups))

        def trial(warm_up: bool) -> float:
            if warm_up:
                on_device().add_up(groups[0][:1])
                return 1 / count
            if len(groups) > 1:
                # A sample is too small to divide: it leaves most of a GPU idle as it is.
                routed.update(zip(groups, on_device().add_up_groups(), strict=True))
                return 1.0
            batch = groups[0][: min(on_device().batch_size(), -(-count // TRIAL_PARTS))]
            routed[batch] = on_device().add_up(batch)
            return len(batch) / count

        def add_up(group: int, advance: Callable[[int], None]) -> Floats:
            if len(groups) > 1:
                if not routed:
                    routed.update(zip(groups, on_device().add_up_groups(advance), strict=True))
                return routed[groups[group]]
            tried, sums = routed.popitem() if routed else (range(0), 0.0)
            return sums + on_device().add_up(groups[0][len(tried) :], advance)

        def solve(group: int, advance: Advance) -> tuple[Solution, str]:
            if self.client is None:
                sums, place = add_up(group, lambda done: advance(done / count)), str(device)
            else:
                sums, place = gpu.sweep_on_workers(
                    self.client, hierarchy, layout(), groups[group], automatic=not self.bound_to_gpu
                )
                if "cpu" in place:
                    self.placement.warn(
                        "Some Dask workers ran betweenness on the CPU; their logs, or `hon-gpu doctor` there, say why"
                    )
            return self._reduction.restore(unpacking.unpack(sums)), place

        return Engine("sweep", device, trial, solve)
