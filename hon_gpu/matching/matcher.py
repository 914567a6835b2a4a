"""Match GPS tracks to routes: on threads, with the noise estimated for each track, and with a tally of the result."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from queue import SimpleQueue

import numpy as np

from hon_gpu.errors import LimitError
from hon_gpu.matching.points import CLOSE, REACH, UNMATCHED, Candidates, Tracks
from hon_gpu.matching.road_map import Segments
from hon_gpu.matching.timing import passing_times
from hon_gpu.matching.viterbi import LONGEST_STEP, MOST_MISSED, Workspace, match_tracks
from hon_gpu.support.arrays import Flags, Floats, Ints, changes, ranges
from hon_gpu.support.jit import THREADS

USUAL_ERROR, WORST_ERROR = 7.0, 60.0
"""In metres. The first guess of a track's noise, and the most that is ever estimated."""
DOUBTFUL_END = 1.5
"""A first or last link is left out if the route covers fewer errors of it than this, and less than half."""
LEAST_TRIP = 4.0
"""A route of fewer errors than this is noise around one place."""
LONGEST_PAUSE = 900.0
MAX_TRAIL = 1 << 25
"""The steps that the hypotheses of one track may hold, of 24 bytes each."""
OFF_THE_END = 250.0
"""A track that goes on for so many metres past its route does not end there."""

_POINTS_PER_CALL = 5_000
_FIRST_TRAIL = 1 << 18
_ROUNDS = 3
_GRID = 100.0


@dataclass(frozen=True)
class Matched:
    links: Ints
    """The routes end to end, as rows of the network."""
    lengths: Ints
    owners: Ints
    """The track that each route comes from."""
    distances: Floats
    """From each point to its route, or NaN where it is on none."""
    inferred: int
    """The links of the routes on which no point lies."""
    cuts: Counter[str]
    dropped: Counter[str]
    times: Floats | None
    ends: Floats | None
    """When each link was entered, and each route's last one left."""
    cut_before: Flags
    cut_after: Flags
    """Whether the track goes on beyond that end of the route, with no pause."""
    placed: int
    """The points that lie on a road, with those of tracks that stay in one place."""


class Matcher:
    def __init__(
        self,
        roads: Segments,
        error: float | None = None,
        longest_pause: float = LONGEST_PAUSE,
        pace: Floats | None = None,
    ) -> None:
        """`pace` shares the time between two points among the links. By default, their lengths do."""
        self.pace = np.ones(len(roads.links)) if pace is None else pace
        self.roads, self.error, self.longest_pause = roads, error, longest_pause
        self._spare: SimpleQueue[Workspace | None] = SimpleQueue()
        for _ in range(THREADS):
            self._spare.put(None)

    def match(self, points: Floats, times: Floats, lengths: Ints) -> Matched:
        """`points` are in metres, `times` in seconds (NaN if unknown), and no track is empty.

        Each track's result depends on that track alone.
        """
        x, y = np.ascontiguousarray(points.T)
        track = np.repeat(np.arange(len(lengths)), lengths)
        fresh = changes(track)
        seconds = np.full(len(times), np.nan)
        np.subtract(times[1:], times[:-1], out=seconds[1:], where=~fresh[1:])
        paused = seconds > self.longest_pause
        start = np.flatnonzero(fresh | paused)
        stop, error = np.append(start[1:], len(x)), np.full(len(start), float(self.error or USUAL_ERROR))
        tracks = Tracks(x, y, np.where(seconds > 0, seconds, np.nan), start, stop, error)
        places = Candidates(np.empty(len(x), np.int64), np.zeros(len(x)), np.zeros(len(x), np.int64), np.empty(len(x)))
        links, begins = self._match_all(tracks, places)
        for _ in range(_ROUNDS if self.error is None else 0):
            estimate = _estimate_errors(tracks, places)
            noisy = estimate > 1.25 * error
            if not noisy.any():
                break
            error[noisy] = estimate[noisy]
            again = tracks._replace(start=start[noisy], stop=stop[noisy], error=error[noisy])
            more = self._match_all(again, places, len(links))
            links, begins = np.append(links, more[0]), np.append(begins, more[1])
        return self._routes(tracks, places, links, begins, track, paused, times)

    def _match_all(self, tracks: Tracks, places: Candidates, before: int = 0) -> tuple[Ints, Flags]:
        """The links of all routes, and which of them begin one. The places count from `before`."""
        sizes = tracks.stop - tracks.start
        if not before and sizes.sum() <= _POINTS_PER_CALL:
            return self._match_part(tracks, places)
        firsts = np.flatnonzero(np.diff((sizes.cumsum() - sizes) // _POINTS_PER_CALL, prepend=-1))
        parts = [
            tracks._replace(start=tracks.start[a:b], stop=tracks.stop[a:b], error=tracks.error[a:b])
            for a, b in pairwise([*firsts, len(sizes)])
        ]
        pool = ThreadPoolExecutor(min(THREADS, len(parts)), thread_name_prefix="hon_gpu")
        try:
            results = list((pool.map if len(parts) > 1 else map)(lambda part: self._match_part(part, places), parts))
        finally:
            pool.shutdown(cancel_futures=True)
        counts = np.array([len(links) for links, _ in results])
        points = np.repeat(tracks.start - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
        shift = np.repeat(before + counts.cumsum() - counts, np.add.reduceat(sizes, firsts))
        places.visit[points] += np.where(places.visit[points] == UNMATCHED, 0, shift)
        return np.concatenate([links for links, _ in results]), np.concatenate([begins for _, begins in results])

    def _match_part(self, tracks: Tracks, places: Candidates) -> tuple[Ints, Flags]:
        sizes = tracks.stop - tracks.start
        work = self._spare.get() or Workspace.of(self.roads, _FIRST_TRAIL)
        room = 8 * int(sizes.sum()) + 1024
        try:
            while True:
                links, begins = np.empty(room, np.int64), np.empty(room, bool)
                size = match_tracks(self.roads, tracks, work, places, links, begins)
                if size >= 0:
                    return links[:size].copy(), begins[:size].copy()
                if work.trail_is_full:
                    work = self._longer(work)
                else:
                    room *= 4
        finally:
            self._spare.put(work)

    def _longer(self, work: Workspace) -> Workspace:
        if len(work.trail) >= MAX_TRAIL:
            raise LimitError(
                f"a GPS track has more possible steps than the limit of {MAX_TRAIL:,}; cut it with max_gap= or "
                "trip_column=, or if it is very noisy, set gps_error="
            )
        return Workspace.of(self.roads, min(4 * len(work.trail), MAX_TRAIL))

    def _routes(
        self, tracks: Tracks, places: Candidates, links: Ints, begins: Flags, track: Ints, paused: Flags, times: Floats
    ) -> Matched:
        """Keep each route from its first point to its last, less end links that only the noise may have reached."""
        points = np.flatnonzero(places.visit != UNMATCHED)
        visit, offset = places.visit[points], places.offset[points]
        opens = np.flatnonzero(changes(begins.cumsum()[visit]))
        closes = np.append(opens[1:], len(points))[: len(opens)] - 1
        first, last = visit[opens], visit[closes]
        length = self.roads.links["length"][links]
        along = length.cumsum() - length
        error = tracks.error[np.searchsorted(tracks.start, points[opens], side="right") - 1]
        moves = along[last] + offset[closes] - along[first] - offset[opens] > LEAST_TRIP * error
        kept = np.repeat(moves, closes - opens + 1)
        opens, closes, first, last, error = (values[moves] for values in (opens, closes, first, last, error))
        doubt = DOUBTFUL_END * error
        first = first + ((first < last) & (length[first] - offset[opens] < np.minimum(doubt, offset[opens] + 0.1)))
        last = last - ((first < last) & (offset[closes] < np.minimum(doubt, length[last] - offset[closes] + 0.1)))
        sizes = last - first + 1
        taken = ranges(first, last + 1)[1]
        distances = np.full(len(track), np.nan)
        distances[points[kept]] = places.distance[points[kept]]
        owners = track[points[opens]]
        cut = np.flatnonzero(owners[1:] == owners[:-1])
        inferred = int((np.bincount(visit, minlength=len(links))[taken] == 0).sum())
        dropped = _why_dropped(track, owners, places.visit != UNMATCHED)
        timing: tuple[Floats | None, Floats | None] = None, None
        if len(sizes) and not np.isnan(times).all():
            timing = self._times(links, visit[kept], offset[kept], times[points[kept]], closes - opens + 1, first, last)
        ends = _cut_ends(tracks, points[opens], points[closes])
        return Matched(
            links[taken],
            sizes,
            owners,
            distances,
            inferred,
            self._why_cut(tracks, paused, points[closes[cut]], points[opens[cut + 1]]),
            dropped,
            *timing,
            *ends,
            len(points),
        )

    def _why_cut(self, tracks: Tracks, paused: Flags, left: Ints, resumed: Ints) -> Counter[str]:
        """Given the points on both sides of each cut."""
        if not len(left):
            return Counter()
        pauses = paused.cumsum()[resumed] > paused.cumsum()[left]
        jumps = np.hypot(tracks.x[resumed] - tracks.x[left], tracks.y[resumed] - tracks.y[left]) > LONGEST_STEP
        cuts = np.select(
            [pauses, resumed - left - 1 > MOST_MISSED, jumps],
            [
                pause_cause(self.longest_pause),
                "GPS points that leave the network",
                f"a gap of more than {LONGEST_STEP / 1000:g} km between GPS points",
            ],
            "no plausible route between two GPS points",
        )
        return Counter(cuts.tolist())

    def _times(
        self, links: Ints, visit: Ints, offset: Floats, times: Floats, counts: Ints, first: Ints, last: Ints
    ) -> tuple[Floats, Floats]:
        """Each route has `counts` points, and reaches from the `first` to the `last` position in `links`."""
        # Whole steps of a grid add up exactly, so that no route's times depend on the routes before it.
        pace = self.pace[links] * _GRID
        cost = np.maximum(np.round(self.roads.links["length"][links] * pace), 2)
        along, starts = np.append(0, cost.cumsum()), counts.cumsum() - counts
        low, high = along[np.minimum.reduceat(visit, starts)], along[np.maximum.reduceat(visit, starts) + 1]
        shift = (high - low + 4).cumsum() - high
        owners, routes = np.repeat(np.arange(len(counts)), counts), np.arange(len(counts))
        places = along[visit] + np.minimum(np.round(offset * pace[visit]), cost[visit]) + shift[owners]
        route, taken = ranges(first, last + 1)
        return (
            passing_times(owners, places, times, route, along[taken] + shift[route], first=False),
            passing_times(owners, places, times, routes, along[last + 1] + shift, first=True),
        )


def pause_cause(longest: float) -> str:
    return f"a pause of more than {longest / 60:g} minutes between GPS points (max_gap=)"


def _cut_ends(tracks: Tracks, first: Ints, last: Ints) -> tuple[Flags, Flags]:
    """Given each route's first and last point. One point that is far away may be an outlier."""
    stretch = np.searchsorted(tracks.start, first, side="right") - 1
    before, after = (
        (np.abs(point - end) > 1)
        & (np.hypot(tracks.x[point] - tracks.x[end], tracks.y[point] - tracks.y[end]) > OFF_THE_END)
        for point, end in ((first, tracks.start[stretch]), (last, tracks.stop[stretch] - 1))
    )
    goes_on = stretch[1:] == stretch[:-1]
    before[1:] |= goes_on
    after[:-1] |= goes_on
    return before, after


def _estimate_errors(tracks: Tracks, places: Candidates) -> Floats:
    """From the median distance to the route: 0.67 errors for normal noise, less a little as the route follows it."""
    # Without the CLOSE points, or a long wait beside the road would pass for noise.
    decoded = places.piece != CLOSE
    sizes, reach = np.add.reduceat(decoded.astype(np.int64), tracks.start), REACH * tracks.error
    shares = np.minimum(places.distance[decoded] / np.repeat(reach, sizes), 1) / 2
    ranked = np.sort(np.repeat(np.arange(len(sizes)), sizes) + shares) % 1
    median = 2 * ranked[sizes.cumsum() - sizes + (sizes - 1) // 2] * reach
    # A track that is mostly out of reach is off the network, and says nothing of its noise.
    return np.where((sizes > 4) & (median < 0.99 * reach), np.minimum(median / 0.6, WORST_ERROR), 0)


def _why_dropped(track: Ints, owners: Ints, placed: Flags) -> Counter[str]:
    sizes, near = np.bincount(track), np.bincount(track, placed)
    if not (lost := np.bincount(owners, minlength=len(sizes)) == 0).any():
        return Counter()
    reasons = np.select(
        [sizes == 1, near == 0, near == sizes],
        ["trips of one GPS point", "trips with no GPS point near a road", "trips that stay in one place"],
        "trips with no plausible route",
    )
    return Counter(reasons[lost].tolist())
