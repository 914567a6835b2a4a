"""A set of windows of links that holds every prefix of each."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hon_gpu.support.arrays import Flags, Ints, distinct


@dataclass(frozen=True, eq=False)
class WindowTree:
    """Each single link is a window, with its row as its id. Longer windows follow, by size.

    A longer window's key is its prefix's id × `links` + its last link, so the order of ids is that of keys.

    >>> tree = WindowTree.of([(0, 2, 1)], links=3)
    >>> tree.keys.tolist(), tree.extend(np.array([0, 3, 1]), np.array([2, 1, 0])).tolist()
    ([2, 10], [3, 4, -1])
    """

    links: int
    keys: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @classmethod
    def of(cls, windows: Iterable[tuple[int, ...]], links: int) -> "WindowTree":
        tree, windows = cls(links), list(windows)
        for size in range(2, max(map(len, windows), default=0) + 1):
            runs = np.array([window[:size] for window in windows if len(window) >= size])
            tree = tree.grown(tree.find(runs[:, :-1]), runs[:, -1])
        return tree

    def __len__(self) -> int:
        return self.links + len(self.keys)

    @property
    def prefix(self) -> Ints:
        """The id of each window without its last link, or -1."""
        return np.concatenate([np.full(self.links, -1), self.keys // self.links])

    @property
    def last(self) -> Ints:
        return np.concatenate([np.arange(self.links), self.keys % self.links])

    @property
    def continued(self) -> Flags:
        """Whether each window is the prefix of another."""
        return np.bincount(self.keys // self.links, minlength=len(self)) > 0

    @property
    def sizes(self) -> Ints:
        ends = [self.links]
        while ends[-1] < len(self):
            ends.append(self.links + int(np.searchsorted(self.keys, ends[-1] * self.links)))
        return np.repeat(np.arange(1, len(ends) + 1), np.diff(ends, prepend=0))

    def grown(self, prefix: Ints, last: Ints) -> "WindowTree":
        """With more windows, whose prefixes are among the longest so far."""
        return WindowTree(self.links, np.concatenate([self.keys, distinct(prefix * self.links + last)]))

    def extend(self, prefix: Ints, last: Ints) -> Ints:
        """The id of each prefix followed by that link. Unknown is -1, in and out."""
        if not len(self.keys):
            return np.full(len(prefix), -1)
        wanted = prefix * self.links + last
        place = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where((self.keys[place] == wanted) & (prefix >= 0) & (last >= 0), self.links + place, -1)

    def find(self, runs: Ints) -> Ints:
        """The id of each row of links, or -1."""
        ids = runs[:, 0]
        for column in runs.T[1:]:
            ids = self.extend(ids, column)
        return ids

    def members(self, size: int) -> Ints:
        """The links of the windows of one size, as [windows, size]."""
        ids, prefix, last, columns = np.flatnonzero(self.sizes == size), self.prefix, self.last, []
        for _ in range(size):
            columns.append(last[ids])
            ids = prefix[ids]
        return np.stack(columns[::-1], axis=1)
