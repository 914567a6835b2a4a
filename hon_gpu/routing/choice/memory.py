"""Which contexts a route choice remembers, and so which windows have an effect."""

import numpy as np

from hon_gpu.core.moves import Rules
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.routing.choice.observed import Observed
from hon_gpu.support.arrays import Flags, Floats, distinct, offsets, ranges

LEAST_COUNT = 3
"""A context is remembered once trips took it so often."""
FEW_CONTEXTS, MOST_CONTEXTS = 1_000, 4_000
UNCERTAIN = 2.0
"""Routes are uncertain if features alone leave a mean −ln P above this: about seven routes, equally likely."""
LONGEST_SELECTED = 3
"""Longer contexts mostly tell where a trip began, which does not carry over to other demand."""
LARGEST_NETWORK = 20_000


def choose_contexts(observed: Observed, longest: int | None, entropy: float) -> tuple[Flags, int]:
    """Which observed windows to remember, and the size of the longest window with an effect.

    Where `longest` is None, memory is weighed against time. Each context is a state, and the solver's work grows much
    faster than their number. So all are remembered if they are few. Otherwise they are where routes are uncertain,
    since memory can gain no more than the `entropy` that is left, and then only those that say most.
    """
    tree, count = observed.windows, observed.count
    sizes, single = tree.sizes, tree.sizes == 1
    contexts = single | ((count >= LEAST_COUNT) & (sizes < (longest or observed.longest)))
    if longest is None and contexts.sum() - tree.links > FEW_CONTEXTS:
        if entropy <= UNCERTAIN or tree.links > LARGEST_NETWORK:
            return single, min(2, observed.longest)
        # A context says something new only if trips come to its suffix in other ways too.
        contexts &= sizes <= LONGEST_SELECTED
        worth = np.where(contexts & ~single, np.minimum(count, count[observed.suffix] - count + LEAST_COUNT), 0)
        prefix = tree.prefix
        for size in range(observed.longest - 1, 2, -1):
            np.maximum.at(worth, prefix[sizes == size], worth[sizes == size])
        contexts = single | (worth > np.sort(worth)[-MOST_CONTEXTS - 1 :][0])
    return contexts, longest or min(int(sizes[contexts].max()) + 1, observed.longest)


def effect_windows(observed: Observed, rules: Rules, contexts: Flags, longest: int) -> tuple[WindowTree, Floats]:
    """Each link, and each remembered context with each link that may follow it; and how often trips took these."""
    links, known_as = len(rules.open), observed.known_as
    before, after = np.divmod(distinct(known_as[rules.before] * links + known_as[rules.after]), links)
    first = offsets(before, links)
    tree, seen, newest = WindowTree(links), np.arange(links), np.arange(links)
    for _ in range(longest - 1):
        last = tree.last[newest]
        owner, turn = ranges(first[last], first[last + 1])
        found = observed.windows.extend(seen[newest[owner]], after[turn])
        prefix, newest = newest[owner], len(tree) + np.flatnonzero((found >= 0) & contexts[found])
        tree, seen = tree.grown(prefix, after[turn]), np.append(seen, found)
    return tree, np.append(observed.count, 0)[seen]
