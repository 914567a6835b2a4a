"""Running batches of sources on this machine's cores."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from hon_gpu.support.arrays import Floats
from hon_gpu.support.jit import THREADS
from hon_gpu.support.lanes import LANES

_BATCHES_WANTED = 64
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.003, 0.2
_THREADS_IN_STEP = 4
"""The batches are evened out over this many, so that no thread is left with a last one alone."""


def split_sources(sources: range, seconds_each: float, multiple: int = LANES) -> list[range]:
    """Batches that are worth a call, yet soon over. They do not depend on the machine, so neither does their sum."""
    seconds = min(max(len(sources) * seconds_each / _BATCHES_WANTED, _SHORTEST_SECONDS), _LONGEST_SECONDS)
    size = multiple * (1 + int(seconds / seconds_each / multiple))
    if len(sources) > size:
        rounds = -(-len(sources) // (_THREADS_IN_STEP * size))
        size = multiple * -(-len(sources) // (rounds * _THREADS_IN_STEP * multiple))
    return cut_into(sources, size)


def cut_into(sources: range, size: int) -> list[range]:
    return [sources[start : start + size] for start in range(0, max(len(sources), 1), size)]


def sum_on_threads(
    function: Callable[[Any, range], Floats], shared: Any, batches: Sequence[range], advance: Callable[[int], None]
) -> Floats:
    """Add up `function(shared, batch)` in the order of the batches, on NUMBA_NUM_THREADS threads."""
    if len(batches) == 1:
        sums = function(shared, batches[0])
        advance(len(batches[0]))
        return sums
    threads = min(THREADS, len(batches))
    pool = ThreadPoolExecutor(threads, thread_name_prefix="hon_gpu")
    # Only a few batches run ahead of the sum, which bounds the memory of results that wait.
    ahead = 2 * threads
    running: deque[Future[Floats]] = deque()
    result: Any = 0.0
    try:
        running.extend(pool.submit(function, shared, batch) for batch in batches[:ahead])
        for upcoming, batch in enumerate(batches, ahead):
            result += running.popleft().result()
            if upcoming < len(batches):
                running.append(pool.submit(function, shared, batches[upcoming]))
            advance(len(batch))
    finally:
        pool.shutdown(cancel_futures=True)
    return result
