"""GPS points beside the roads: the places that may explain one, and how far each lies from its route."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hon_gpu.matching.road_map import CELL, ROW, Segments
from hon_gpu.support.arrays import Flags, Floats, Ints
from hon_gpu.support.jit import inline

DEGREES_OF_FREEDOM = 4.0
SPACING = 3.0
"""A point within so many errors of the last one adds little but noise, and is only measured against the route."""
REACH = 8.0
"""Roads further than so many errors from a point are not considered."""

UNMATCHED = CLOSE = -1


class Tracks(NamedTuple):
    x: Floats
    y: Floats
    seconds: Floats
    """Since the point before, or NaN."""
    start: Ints
    stop: Ints
    error: Floats
    """Each track's first point, the one after its last, and the scale of its noise in metres."""


class Candidates(NamedTuple):
    """For each point."""

    visit: Ints
    """Its link's position in the routes, or UNMATCHED."""
    offset: Floats
    piece: Ints
    """Or CLOSE for a point within SPACING of its leader, the last point that was decoded."""
    distance: Floats


@inline
def find_candidates(roads: Segments, candidates: NDArray[Any], x: float, y: float, error: float) -> int:
    """The places at which a link comes closest to the point, the nearest if there are too many."""
    reach, count, buckets = REACH * error, 0, len(roads.bucket_first) - 2
    around = reach + CELL / 2
    for row in range(math.floor((y - around) / CELL), math.floor((y + around) / CELL) + 1):
        for column in range(math.floor((x - around) / CELL), math.floor((x + around) / CELL) + 1):
            bucket = (column + ROW * row) & buckets
            for entry in range(roads.bucket_first[bucket], roads.bucket_first[bucket + 1]):
                index = roads.bucket_pieces[entry]
                piece = roads.pieces[index]
                along = _along(piece, x, y)
                within = min(max(along, 0.0), piece.length)
                near_x, near_y = piece.x + within * piece.east, piece.y + within * piece.north
                if (x - near_x) ** 2 + (y - near_y) ** 2 > reach * reach:
                    continue
                link = roads.links[piece.link]
                if along <= 0 and index != link.first:
                    continue
                if along > piece.length and index != link.last and _along(roads.pieces[index + 1], x, y) > 0:
                    continue
                distance, slot = norm(x - near_x, y - near_y), count
                if count == len(candidates):
                    slot = 0
                    for other in range(count):
                        slot = other if candidates[other].distance > candidates[slot].distance else slot
                    reach = candidates[slot].distance
                    if distance >= reach:
                        continue
                count = max(count, slot + 1)
                found = candidates[slot]
                found.x, found.y, found.offset, found.distance = near_x, near_y, piece.offset + within, distance
                found.cost, found.piece, found.link = miss_cost(distance, error), index, piece.link
    return count


@inline
def measure(
    roads: Segments,
    tracks: Tracks,
    places: Candidates,
    route: Ints,
    begins: Flags,
    size: int,
    start: int,
    stop: int,
    error: float,
) -> None:
    """Find each matched point's distance from the route, and give a CLOSE point its place, after that of its leader."""
    leader = start
    for point in range(start, stop):
        if places.piece[point] != CLOSE:
            leader = point
        visit, index = places.visit[leader], places.piece[leader]
        places.visit[point], places.offset[point], places.distance[point] = visit, places.offset[leader], np.inf
        if visit == UNMATCHED:
            continue
        left = 2 * SPACING * error + places.offset[leader] - roads.pieces[index].offset
        while left >= 0:
            piece = roads.pieces[index]
            within = min(max(_along(piece, tracks.x[point], tracks.y[point]), 0.0), piece.length)
            east, north = piece.x + within * piece.east, piece.y + within * piece.north
            distance = norm(tracks.x[point] - east, tracks.y[point] - north)
            if distance < places.distance[point]:
                places.distance[point] = distance
                if point != leader:
                    places.visit[point], places.offset[point] = visit, piece.offset + within
            left -= piece.length
            if index < roads.links[piece.link].last:
                index += 1
            elif visit + 1 < size and not begins[visit + 1]:
                visit += 1
                index = roads.links[route[visit]].first
            else:
                break


@inline
def miss_cost(distance: float, error: float) -> float:
    return (DEGREES_OF_FREEDOM + 1) / 2 * math.log(1 + (distance / error) ** 2 / DEGREES_OF_FREEDOM)


@inline
def _along(piece: Any, x: float, y: float) -> float:
    return float((x - piece.x) * piece.east + (y - piece.y) * piece.north)


@inline
def norm(east: float, north: float) -> float:
    return math.sqrt(east * east + north * north)
