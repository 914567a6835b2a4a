"""The moves that a route may make from link to link, with banned and remembered windows built in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hon_gpu.core.road_graph import Modes, RoadGraph
from hon_gpu.core.window_tree import WindowTree
from hon_gpu.support.arrays import Flags, Ints, distinct, offsets, ranges


@dataclass(frozen=True, eq=False)
class Rules:
    """What routes may do on a network."""

    open: Flags
    before: Ints
    after: Ints
    """The allowed turns, from one link to the next, sorted."""
    banned: list[tuple[int, ...]]
    """Longer windows that no route may take."""

    @classmethod
    def of(cls, roads: RoadGraph, modes: Modes) -> "Rules":
        return cls(roads.open_to(modes), *roads.allowed_turns(modes), roads.banned_windows(modes))

    def same_as(self, other: "Rules") -> bool:
        arrays = ((self.open, other.open), (self.before, other.before), (self.after, other.after))
        return self.banned == other.banned and all(np.array_equal(*pair) for pair in arrays)

    def allowing(self, windows: list[tuple[int, ...]]) -> "Rules":
        """The same, with exceptions for some links, turns and banned windows."""
        if not windows:
            return self
        links, usable, excepted = len(self.open), self.open.copy(), set(windows)
        usable[[link for window in windows for link in window]] = True
        turns = np.array([window[0] * links + window[1] for window in windows if len(window) == 2], dtype=np.int64)
        before, after = np.divmod(distinct(np.append(self.before * links + self.after, turns)), links)
        return Rules(usable, before, after, [window for window in self.banned if window not in excepted])


class Moves(NamedTuple):
    """A graph in which the walks are the legal routes, each of them once. The first states are the links."""

    link: Ints
    """The link on which each state is."""
    context: Ints
    shorter: Ints
    """Each state's id among the remembered windows, and the longest other state that ends it; or -1."""
    source: Ints
    target: Ints
    """The moves, sorted by their source."""
    first: Ints
    """The moves out of state s are those from `first[s]` up to `first[s + 1]`."""


def allowed_moves(roads: RoadGraph, modes: Modes, usable: Flags) -> Moves:
    """On the usable links, with no memory but what the bans need."""
    rules = Rules.of(roads, modes)
    keep = usable[rules.before] & usable[rules.after]
    rules = Rules(usable, rules.before[keep], rules.after[keep], rules.banned)
    return moves_of(rules, WindowTree(len(usable)), np.arange(len(usable)))


def moves_of(rules: Rules, windows: WindowTree, known_as: Ints) -> Moves:
    """The contexts are the prefixes of the `windows`. `known_as` is each link's name in those, or -1.

    A state is the longest window that ends the walk so far, and is a context or begins a banned window. This is Aho
    and Corasick's automaton, built one size at a time. With the context (a, b), the walk z a b c passes the states
    z, a, (a, b), c. A step out of (a, b) goes where the same step out of b goes, unless it makes a longer state.
    """
    links, remembered = len(rules.open), windows.continued
    bans = WindowTree.of(rules.banned, links)
    complete = np.zeros(len(bans) + 1, dtype=bool)
    for size in {len(window) for window in rules.banned}:
        complete[bans.find(np.array([window for window in rules.banned if len(window) == size]))] = True
    first_turn = offsets(rules.before, links)

    # Of each state: its last link, its ids in the two trees, and the longest other state that ends it.
    last, context, ban, shorter = np.arange(links), known_as, np.arange(links), np.full(links, -1)
    tail, head, first_edge = (np.zeros(0, dtype=np.int64) for _ in range(3))
    while (done := len(first_edge)) < len(last):
        owner, turn = ranges(first_turn[last[done:]], first_turn[last[done:] + 1])
        state, entered = done + owner, rules.after[turn]
        target = head[first_edge[shorter[state]] + turn - first_turn[last[state]]] if done else entered
        longer_context, longer_ban = windows.extend(context[state], known_as[entered]), bans.extend(ban[state], entered)
        longer_context[~remembered[longer_context]] = -1
        target = np.where(complete[longer_ban], -1, target)
        new = np.flatnonzero(((longer_context >= 0) | (longer_ban >= 0)) & (target >= 0))
        first_edge = np.append(first_edge, len(tail) + np.searchsorted(state, np.arange(done, len(last))))
        shorter, target[new] = np.append(shorter, target[new]), len(last) + np.arange(len(new))
        last, context, ban = np.r_[last, entered[new]], np.r_[context, longer_context[new]], np.r_[ban, longer_ban[new]]
        tail, head = np.append(tail, state), np.append(head, target)

    tail, head = tail[head >= 0], head[head >= 0]
    return Moves(last, context, shorter, tail, head, offsets(tail, len(last)))
