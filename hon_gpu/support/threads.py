"""Work that overlaps with the caller's own."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def behind(work: Callable[[T], None], most_waiting: int = 1) -> Iterator[Callable[[T], None]]:
    """Yield a function that hands an item to `work` on another thread, and waits while that has too many.

    The first item is done at once, since most jobs have only one.

    >>> seen = []
    >>> with behind(seen.append) as hand_over:
    ...     for item in range(3):
    ...         hand_over(item)
    >>> seen
    [0, 1, 2]
    """
    pending: deque[Future[None]] = deque()
    started = False

    def hand_over(item: T) -> None:
        nonlocal started
        while pending and (len(pending) >= most_waiting or pending[0].done()):
            pending.popleft().result()
        if started:
            pending.append(pool.submit(copy_context().run, work, item))
        else:
            work(item)
        started = True

    with ThreadPoolExecutor(1) as pool:
        yield hand_over
        for last in pending:
            last.result()


def one_ahead(items: Iterable[T]) -> Iterator[T]:
    """The items, each made on another thread while the caller works on the one before. Most jobs end with the first.

    >>> list(one_ahead(range(4)))
    [0, 1, 2, 3]
    """
    rest, context = iter(items), copy_context()
    yield from islice(rest, 1)
    with ThreadPoolExecutor(1) as pool:
        made = list(islice(rest, 1))
        while made:
            coming = pool.submit(context.run, lambda: list(islice(rest, 1)))
            yield made.pop()
            made = coming.result()
