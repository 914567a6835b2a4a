"""Tell pairs that have no walk from those whose sum has underflowed, by a few searches."""

import numpy as np

from hon_gpu.support.arrays import Flags, Ints, distinct, offsets, stable_order
from hon_gpu.support.jit import kernel

_MOST_SEARCHED_ALONE = 64


class Reach:
    """Most walks could pass one of the `hubs`, between which there are none."""

    def __init__(self, size: int, tail: Ints, head: Ints, hubs: Ints) -> None:
        self._hubs = hubs
        self._forward, self._backward = (
            (offsets(near, size), stable_order(near), far) for near, far in ((tail, head), (head, tail))
        )

    def cut_off(self, closed: Flags, origins: Ints, destinations: Ints) -> Flags:
        """Marks only pairs that have no walk without the closed edges, and on roads nearly all of those.

        Origins that do not reach a hub reach few vertices, even together. A pair of theirs that ends elsewhere has
        no walk, and the few others get a search of their own. The same holds backwards.
        """
        found = np.zeros(len(origins), dtype=bool)
        for near, far, onward, back in (
            (origins, destinations, self._forward, self._backward),
            (destinations, origins, self._backward, self._forward),
        ):
            apart = ~_reached(back, closed, self._hubs)[near]
            found |= apart & ~_reached(onward, closed, near[apart])[far]
            left = np.flatnonzero(apart & ~found)
            for end in distinct(near[left])[: _MOST_SEARCHED_ALONE * len(self._hubs)]:
                own = left[near[left] == end]
                found[own] = ~_reached(onward, closed, near[own])[far[own]]
        return found


def _reached(graph: tuple[Ints, Ints, Ints], closed: Flags, starts: Ints) -> Flags:
    seen, waiting = np.zeros(len(graph[0]) - 1, dtype=bool), np.empty(len(graph[0]), np.int64)
    seen[starts] = True
    count = np.count_nonzero(seen)
    waiting[:count] = np.flatnonzero(seen)
    _spread(*graph, closed, seen, waiting, int(count))
    return seen


@kernel
def _spread(first: Ints, edges: Ints, far: Ints, closed: Flags, seen: Flags, waiting: Ints, count: int) -> None:
    while count:
        count -= 1
        vertex = waiting[count]
        for place in range(first[vertex], first[vertex + 1]):
            edge = edges[place]
            if not closed[edge] and not seen[far[edge]]:
                seen[far[edge]], waiting[count] = True, far[edge]
                count += 1
