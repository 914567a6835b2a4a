"""Sums over all walks between two vertices of a weighted graph: the entries of (I − W)⁻¹.

With edges 0 → 1 of weight 0.5 and 1 → 0 of weight 0.4, the walks from 0 to 1 weigh 0.5 / (1 − 0.2) = 0.625. A trip that
takes each in proportion to its weight crosses the first edge 1.25 times on average, and the second 0.25 times.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from hon_gpu.errors import InputError
from hon_gpu.routing.solver.cuda.passes import cupy_obstacle
from hon_gpu.routing.solver.drawing import draw_walks
from hon_gpu.routing.solver.elimination_tree import EliminationTree, plan_elimination_tree
from hon_gpu.routing.solver.engines import SMALLEST, Advance, Answer, Gpu, Host, Query, Resident, answer
from hon_gpu.routing.solver.pacing import Pacing
from hon_gpu.routing.solver.pairs import Pairs
from hon_gpu.routing.solver.reach import Reach
from hon_gpu.support.arrays import Floats, Ints, stable_order
from hon_gpu.support.cluster import check_client, sum_on_cluster
from hon_gpu.support.device import CPU, Placement
from hon_gpu.support.progress import task

T = TypeVar("T")

_JOB = "The route choice"
_REMEMBERED = 3
_WORTH_DROPPING, _FEW_EDGES = 0.15, 2_000
_STEEP_ON_CPU, _STEEP_ON_GPU = 0.02, 0.5
"""Past this share of pairs beyond float64, a plain pass before the wide one saves nothing."""
_SHOWN_SECONDS, _SHOWN_EDGES = 3.0, 500_000
_CLUSTER_BATCHES = 4, 64
"""The fewest and the most. Each batch labels its origins anew, so more batches are more work in all."""
_CLUSTER_BATCH_SECONDS = 5.0


class _Arranged(NamedTuple):
    origins: Ints
    destinations: Ints
    pairs: Pairs


class WalkGraph:
    """A directed graph, planned once for any weights. Edges may be loops, or parallel."""

    def __init__(self, size: int, tail: Ints, head: Ints) -> None:
        self.size, self.tail, self.head = size, np.asarray(tail, np.int64), np.asarray(head, np.int64)
        self._num_copies = 1
        self._pairs: list[_Arranged] = []
        self._residents: dict[torch.device, Resident] = {}
        self.pacing = Pacing()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pairs": [], "_residents": {}, "pacing": Pacing()}

    @cached_property
    def plan(self) -> EliminationTree:
        """Raises LimitError for a graph that is too dense to factorise."""
        with task("Planning the sums over routes") if len(self.tail) > _SHOWN_EDGES else nullcontext():
            return plan_elimination_tree(self.size, self.tail, self.head)

    @cached_property
    def reach(self) -> Reach:
        """By rank. Its hub is the last vertex to be eliminated of the largest tree, in each copy."""
        rank, size = self.plan.rank, self.size // self._num_copies
        hub = np.argmax(np.arange(size) - self.plan.first[:size])
        return Reach(self.size, rank[self.tail], rank[self.head], hub + size * np.arange(self._num_copies))

    def copies(self, count: int) -> "WalkGraph":
        """That many copies side by side, so that one pass serves as many sets of weights."""
        if count == 1:
            return self
        shift = self.size * np.arange(count)[:, None]
        graph = WalkGraph(count * self.size, np.ravel(self.tail + shift), np.ravel(self.head + shift))
        graph.plan, graph._num_copies = self.plan.copies(count), count
        return graph

    def serving(self, origins: Ints, destinations: Ints) -> tuple["WalkGraph", Ints | slice]:
        """Without the edges of the sources and sinks that these pairs do not use, and which edges are left.

        That is worth its plan for many passes.
        """
        entered, left = (
            np.bincount(np.append(*ends), minlength=self.size) > 0
            for ends in ((self.head, origins), (self.tail, destinations))
        )
        edges = np.flatnonzero(entered[self.tail] & left[self.head])
        if len(self.tail) - len(edges) < max(_WORTH_DROPPING * len(self.tail), _FEW_EDGES):
            return self, slice(None)
        graph = WalkGraph(self.size, self.tail[edges], self.head[edges])
        graph.plan = plan_elimination_tree(self.size, graph.tail, graph.head, order=stable_order(self.plan.rank))
        return graph, edges

    def weigh(
        self, log_weights: Floats, *, device: Placement | torch.device | None = None, client: Any = None
    ) -> "WalkSums | None":
        """None where the sum over walks diverges. A log weight of −inf closes its edge."""
        check_client(client)
        if np.isnan(log_weights).any():
            raise InputError("a step's utility is NaN; check the links' attributes and the coefficients")
        placement = device if isinstance(device, Placement) else Placement(device or CPU)
        # Under "auto" only a large job asks for CuPy, which takes seconds to load.
        if client is None and not placement.automatic:
            placement = _usable(placement)
        sums = WalkSums(self, np.array(log_weights, np.float64), placement, client)
        return sums if sums.converges() else None

    def seconds(self, origins: Ints, destinations: Ints) -> float:
        """Roughly how long this machine's CPU takes to weigh the graph and load these pairs."""
        return self.pairs(origins, destinations).seconds(loading=True)

    def pairs(self, origins: Ints, destinations: Ints) -> Pairs:
        """The last few sets of pairs stay arranged, since the same are loaded with one weight after another."""
        for known in self._pairs:
            if np.array_equal(known.origins, origins) and np.array_equal(known.destinations, destinations):
                break
        else:
            pairs = Pairs(self.plan, self.plan.rank[origins], self.plan.rank[destinations])
            known = _Arranged(np.array(origins), np.array(destinations), pairs)
        self._pairs = [known, *(other for other in self._pairs if other is not known)][:_REMEMBERED]
        return known.pairs

    @property
    def steep(self) -> float:
        """The share of the last pairs whose sums were beyond the range of float64."""
        return self._pairs[0].pairs.steep if self._pairs else 0.0

    def resident(self, device: torch.device) -> Resident:
        if device not in self._residents:
            self._residents[device] = Resident(self.plan, device)
        return self._residents[device]

    def leave(self, device: torch.device) -> None:
        """Free a device's memory, and keep to the CPU under "auto"."""
        self._residents.pop(device, None)
        self.pacing.give_up()


class WalkSums:
    """A walk's weight is the product of its edges'. Origins and destinations are vertices, and pairs may repeat."""

    def __init__(self, graph: WalkGraph, log_weights: Floats, placement: Placement, client: Any) -> None:
        self.graph, self._log_weights, self._placement, self._client = graph, log_weights, placement, client
        self._plain, self._wide = (
            Host(graph.plan, (graph.tail, graph.head), log_weights, wide=wide) for wide in (False, True)
        )
        self._gpu: Gpu | None = None
        self._used: set[tuple[str, str]] = set()

    @property
    def engine(self) -> str:
        """What has made the sums so far: "numba" on the CPU, "cupy" on a GPU, or both."""
        return " + ".join(sorted({engine for engine, _ in self._used})) or "numba"

    @property
    def device(self) -> str:
        return " + ".join(sorted({device for _, device in self._used})) or "cpu"

    def with_weights(self, log_weights: Floats) -> "WalkSums | None":
        return self.graph.weigh(log_weights, device=self._placement, client=self._client)

    def log_sums(self, origins: Ints, destinations: Ints) -> Floats:
        """ln of the weight of all walks of each pair; −inf only where there is none."""
        return self._ask(origins, destinations).logs

    def load(self, origins: Ints, destinations: Ints, trips: Floats) -> tuple[Floats, Floats]:
        """`log_sums`, and the expected traversals of each edge by all trips. A pair with no walk adds nothing."""
        # A plain pass divides trips by sums as small as SMALLEST, so they must not be huge themselves.
        unit = float(np.abs(trips).max(initial=0)) or 1.0
        found = self._ask(origins, destinations, np.asarray(trips, np.float64) / unit)
        return found.logs, found.volumes * unit

    def expected(self, origins: Ints, destinations: Ints, values: Floats) -> tuple[Floats, Floats]:
        """`log_sums`, and the expected total along a walk of each of some values: [edges, k] gives [pairs, k]."""
        return self._ask(origins, destinations, None, np.asarray(values, np.float64))[:2]

    def towards(self, destinations: Ints) -> Floats:
        """`log_sums` from every vertex to each of a few destinations, as [vertices, destinations]. On the CPU."""
        return self._table(destinations, np.arange(self.graph.size), leaving=False).T

    def between(self, origins: Ints, destinations: Ints) -> Floats:
        """`log_sums` as [origins, destinations], by a solve for each of whichever are fewer. On the CPU."""
        if len(origins) < len(destinations):
            return self._table(origins, destinations, leaving=True)
        return self._table(destinations, origins, leaving=False).T

    def draw(self, origins: Ints, destinations: Ints, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """A walk for each pair, by its weight, as `draw_walks` gives them. On the CPU."""
        graph = self.graph
        return draw_walks(self._wide.factors, graph.tail, graph.head, self._log_weights, origins, destinations, rng)

    def converges(self) -> bool:
        if self._client is None and self.graph.size:
            device = self._placement.device if self.graph.pacing.on_gpu or not self._placement.automatic else CPU
            if self._run(lambda device: device != CPU and self._on(device).holds, device):
                return True
        if self.graph.steep > _STEEP_ON_CPU:
            return self._wide.holds
        # Underflow only lowers a sum, but overflow proves nothing.
        return not 1 <= self._plain.factors.loops < np.inf and (self._plain.holds or self._wide.holds)

    def answer_here(self, job: Query, advance: Advance) -> tuple[Answer, set[tuple[str, str]]]:
        """The answer, and the engines and devices that made it."""
        found: Answer | None = None
        used: set[tuple[str, str]] = set()
        if job.pairs.steep <= (_STEEP_ON_CPU if self._placement.device == CPU else _STEEP_ON_GPU):
            found, used = self._run(lambda device: self._plainly(job, device, advance), self._device_for(job))
        if found is None:
            found, rest = answer(self._wide, job, advance), np.arange(len(job.pairs))
        else:
            rest = self._mend_underflow(job, found)
        if not used or np.isfinite(found.logs[rest]).any():
            used.add(("numba", "cpu"))
            if self._placement.device != CPU:
                level = logging.INFO if self._placement.automatic else logging.WARNING
                self._placement.leave(f"{_JOB}, for some pairs,", "their sums are beyond the range of float64", level)
        return found, used

    def _mend_underflow(self, job: Query, found: Answer) -> Ints:
        """Answer again, in wide numbers, the pairs with a plain sum of 0 that may have a walk. Return their rows."""
        pairs, closed = job.pairs, self._log_weights == -np.inf
        rest = zeros = np.flatnonzero((found.logs == -np.inf) & ~pairs.cut_off_by(closed))
        if len(zeros):
            rest = zeros[~self.graph.reach.cut_off(closed, pairs.origins[zeros], pairs.destinations[zeros])]
        if len(rest):
            found.logs[rest], found.totals[rest], volumes = answer(self._wide, job.take(rest), _ignore)
            found.volumes[:] += volumes
        if (found.logs[zeros] == -np.inf).any():
            pairs.note_cut_off(closed, found.logs == -np.inf)
        return rest

    def _table(self, vertices: Ints, others: Ints, *, leaving: bool) -> Floats:
        rank, logs = self.graph.plan.rank, np.empty((len(vertices), len(others)))
        read = rank[others]
        for row, vertex in enumerate(rank[vertices]):
            logs[row] = self._wide.sums_at(vertex, leaving=leaving)[read]
        return logs

    def _ask(
        self, origins: Ints, destinations: Ints, trips: Floats | None = None, values: Floats | None = None
    ) -> Answer:
        edges = len(self._log_weights)
        job = Query(self.graph.pairs(origins, destinations), trips, np.empty((edges, 0)) if values is None else values)
        if not len(job.pairs):
            return Answer(np.empty(0), np.empty((0, job.values.shape[1])), np.zeros(edges))
        if self._client is not None:
            found, used = _on_cluster(self._client, self.graph, self._log_weights, self._placement, job)
        else:
            with _progress(job) as advance:
                found, used = self.answer_here(job, advance)
        job.pairs.steep = float(np.mean(np.isfinite(found.logs) & (found.logs < np.log(SMALLEST))))
        self._used |= used
        return found

    def _plainly(
        self, job: Query, device: torch.device, advance: Advance
    ) -> tuple[Answer | None, set[tuple[str, str]]]:
        if device != CPU and not self._on(device).holds:
            self._placement.leave(_JOB, "its sums are too large for float64, or close to diverging", logging.INFO)
            device = CPU
        if device == CPU and not self._plain.holds:
            return None, set()
        start = perf_counter()
        found = answer(self._plain if device == CPU else self._on(device), job, advance)
        racing = self._placement.automatic and self._placement.device != CPU
        if racing and self.graph.pacing.gpu_is_slower(device, job.seconds(), perf_counter() - start):
            self._placement.leave(_JOB, f"its first passes were faster there than on {device}", logging.INFO)
            self._leave()
        return found, {("numba" if device == CPU else "cupy", str(device))}

    def _device_for(self, job: Query) -> torch.device:
        placement, pacing = self._placement, self.graph.pacing
        if not placement.automatic or placement.device == CPU:
            return placement.device
        if not pacing.wants_gpu(job.seconds()):
            if not pacing.given_up:
                placement.leave(_JOB, "the job is too small to gain from a GPU", logging.INFO)
            return CPU
        if (device := _usable(placement).device) == CPU:
            pacing.give_up()
        return device

    def _run(self, work: Callable[[torch.device], T], device: torch.device) -> T:
        """`work(device)`. Where the GPU's memory runs out under "auto", this and all later work goes to the CPU."""

        def attempt(where: torch.device) -> T:
            if where != device:
                self._leave()
            return work(where)

        return self._placement.run(_JOB, attempt, device)

    def _leave(self) -> None:
        self._gpu = None
        self.graph.leave(self._placement.device)

    def _on(self, device: torch.device) -> Gpu:
        if self._gpu is None:
            self._gpu = Gpu(self.graph.resident(device), self._log_weights)
        return self._gpu


def _usable(placement: Placement) -> Placement:
    if placement.device != CPU and (obstacle := cupy_obstacle(placement.device)):
        placement.leave(_JOB, obstacle)
        return Placement(CPU)
    return placement


def _ignore(share: float) -> None:
    pass


@contextmanager
def _progress(job: Query) -> Iterator[Advance]:
    """A fit makes many short passes, which should not announce themselves."""
    if job.seconds() < _SHOWN_SECONDS:
        yield _ignore
        return
    with task("Routing", len(job.pairs), "pairs") as advance:
        yield lambda share: advance(share * len(job.pairs))


@dataclass
class _SharedJob:
    """Each worker factorises once, on a device of its own."""

    graph: WalkGraph
    log_weights: Floats
    device: str
    pairs: tuple[Ints, Ints, float]
    trips: Floats | None
    values: Floats

    @cached_property
    def sums(self) -> WalkSums:
        return WalkSums(self.graph, self.log_weights, _usable(Placement.of(self.device)), None)

    def answer(self, rows: Ints) -> "_Parts":
        job = Query(Pairs(self.graph.plan, *self.pairs), self.trips, self.values).take(rows)
        found, used = self.sums.answer_here(job, _ignore)
        return _Parts([found.logs], [found.totals], found.volumes, used)


@dataclass
class _Parts:
    logs: list[Floats]
    totals: list[Floats]
    volumes: Floats
    used: set[tuple[str, str]]

    def __add__(self, other: "_Parts") -> "_Parts":
        volumes = self.volumes + other.volumes
        return _Parts(self.logs + other.logs, self.totals + other.totals, volumes, self.used | other.used)


def _on_cluster(
    client: Any, graph: WalkGraph, log_weights: Floats, placement: Placement, job: Query
) -> tuple[Answer, set[tuple[str, str]]]:
    pairs, device = job.pairs, "auto" if placement.automatic else placement.device.type
    batches = pairs.by_destination(int(np.clip(job.seconds() / _CLUSTER_BATCH_SECONDS, *_CLUSTER_BATCHES)))
    ends = pairs.origins, pairs.destinations, pairs.steep
    shared = _SharedJob(graph, log_weights, device, ends, job.trips, job.values)
    parts = sum_on_cluster(client, _SharedJob.answer, shared, batches, "Routing", unit="pairs")
    back = np.argsort(np.concatenate(batches))
    return Answer(np.concatenate(parts.logs)[back], np.concatenate(parts.totals)[back], parts.volumes), parts.used
