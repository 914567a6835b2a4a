"""Share work out over a Dask cluster. Dask is imported only once there is a client or an address."""

import logging
import operator
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any, TypeVar

from hon_gpu import __version__
from hon_gpu.errors import HonError, InputError
from hon_gpu.support.checks import import_extra
from hon_gpu.support.garbage import freed_memory_kept
from hon_gpu.support.progress import notify, silenced, task

CONNECT_SECONDS = 5
_PARTS_PER_SUM = 4

Batch = TypeVar("Batch")
Total = TypeVar("Total")


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or None where there is no address."""
    if address is None:
        yield None
        return
    if not (address := address.strip()):
        raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    distributed = import_extra("distributed", "dask", "a scheduler")
    _check_scheduler(address)
    # On losing its scheduler, the client logs a page of tracebacks. `sum_on_cluster` says it in a line.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False) as client:
            yield client
    finally:
        log.disabled = was_disabled


def _check_scheduler(address: str) -> None:
    """A client would wait for ever at a port that takes the connection and then says nothing."""
    import asyncio

    from distributed import Security, rpc
    from distributed.comm import get_address_host_port

    async def identity() -> Any:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
            return await asyncio.wait_for(server.identity(), CONNECT_SECONDS)

    try:
        get_address_host_port(address, strict=False)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"cannot use the scheduler address {address!r} (like tcp://HOST:8786): {error}") from error
    cure = "start one with `dask scheduler`, and give the address that it prints"
    try:
        kind = asyncio.run(identity())["type"]
    except (OSError, RuntimeError, TypeError, ValueError, KeyError) as error:
        cause = f"no answer within {CONNECT_SECONDS} s" if isinstance(error, TimeoutError) else f"{error!r:.120}"
        raise InputError(f"cannot reach a Dask scheduler at {address} ({cause}); {cure}") from error
    if kind != "Scheduler":
        raise InputError(f"{address} is a Dask {kind.lower()}, not a scheduler; {cure}")


def check_client(client: Any) -> None:
    if client is None:
        return
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    if client.asynchronous:
        raise InputError("client must be a blocking Dask client, not one made with asynchronous=True")
    if client.status != "running":
        raise InputError(f"the Dask client is {client.status}; connect a new one")


def ask_workers(client: Any, question: Callable[[], Total]) -> list[Total]:
    """The answer of each worker that gives one."""
    return list(client.run(question, on_error="ignore").values())


def sum_on_cluster(
    client: Any,
    function: Callable[[Any, Batch], Total],
    shared: Any,
    batches: Sequence[Batch],
    description: str = "Betweenness",
    *,
    unit: str = "sources",
    size: Callable[[Any], float] = len,
) -> Total:
    """Add up `function(shared, batch)` with `+`, over one or more batches. `size` measures a batch, for progress.

    `shared` is sent once. The sums form a fixed tree that keeps the batches' order, so the result is the same on any
    number of workers. What a lost worker held is computed again and takes the same place in the tree, so nothing is
    counted twice; neither `function` nor `+` may change its arguments.
    """
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    check_client(client)
    if not client.nthreads():
        notify("Waiting for a Dask worker to join ...")
    parts, total = _submit(client, function, shared, batches)
    # A part that nobody holds leaves the worker's memory as soon as it is added.
    pending = dict(zip(parts, map(size, batches), strict=True))
    del parts
    try:
        with task(description, sum(pending.values()), unit) as advance:
            for part in as_completed(pending, loop=client.loop):
                if part.status in ("error", "cancelled"):
                    part.result()
                advance(pending.pop(part))
            result: Total = total.result()
            return result
    except KilledWorker as error:
        raise HonError("Dask workers keep dying on the same piece of work; give each worker more memory") from error
    except CancelledError as error:
        raise HonError("the Dask cluster dropped the work; check that its scheduler still runs") from error
    finally:
        # This stops what is left after an error. `client.cancel` fails in the scheduler on sums that nobody holds.
        for future in (total, *pending):
            future.release()


def _submit(client: Any, function: Any, shared: Any, batches: Sequence[Any]) -> tuple[list[Any], Any]:
    """Return the future of each batch, and that of their sum."""
    from distributed.protocol.pickle import dumps

    run = uuid.uuid4().hex
    # As bytes, the scheduler need not import torch. As a task and not scattered, the job outlives any worker.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        job = client.submit(_unpack, __version__, dumps((function, shared, batches)), key=f"hon-job-{run}")
    parts = client.map(_work, range(len(batches)), job=job, key=[f"hon-part-{run}-{i}" for i in range(len(batches))])
    sums, height = parts, 0
    while len(sums) > 1:
        height += 1
        sums = [
            client.submit(_add, *sums[i : i + _PARTS_PER_SUM], key=f"hon-sum-{run}-{height}-{i}", priority=height)
            for i in range(0, len(sums), _PARTS_PER_SUM)
        ]
    return parts, sums[0]


def _unpack(version: str, job: bytes) -> Any:
    if version != __version__:
        raise InputError(f"a Dask worker has hon-gpu {__version__}, but this is {version}; install the same on all")
    _stop_unsafe_profiler()
    return pickle.loads(job)


def _work(number: int, job: Any) -> Any:
    _stop_unsafe_profiler()
    function, shared, batches = job
    with silenced(), freed_memory_kept():
        return function(shared, batches[number])


def _stop_unsafe_profiler() -> None:
    """On Python 3.11, reading the stacks of a job that starts threads can deadlock a worker (CPython issue 106883)."""
    from distributed import get_worker

    worker = get_worker()
    if sys.version_info < (3, 12) and (profiler := worker.periodic_callbacks.get("profile")):
        worker.loop.add_callback(profiler.stop)


def _add(*parts: Any) -> Any:
    with freed_memory_kept():
        return reduce(operator.add, parts)
