"""Where trips go that start or end on a closed road: to its nearest open junction."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.support.arrays import Flags, Ints


def open_places(roads: RoadGraph, closed: Flags, usable: Flags, closed_nodes: Ints, *, starting: bool) -> Ints:
    """For each place, and lastly for -1, the one at which its trips now start, or else end.

    A place is on the closed road if it is a closed link, or a node between closed links alone. A dead end behind a
    closed link is not, and nor is a node that is itself closed: those are cut off.
    """
    size, links = len(roads.nodes), np.flatnonzero(closed)
    places = np.append(np.arange(size + len(closed)), -1)
    near, far = (roads.head, roads.tail) if starting else (roads.tail, roads.head)
    ends = np.union1d(roads.tail[links], roads.head[links])
    junctions = ends[np.isin(ends, far[usable & ~closed], kind="table")]
    if not len(junctions):
        return places
    length = np.nan_to_num(roads.links["length"].to_numpy()[links], nan=1.0) + 1e-9
    along = csr_array((length, (near[links], far[links])), (size, size))
    _, _, nearest = dijkstra(along, directed=False, indices=junctions, return_predecessors=True, min_only=True)
    # A trip keeps to the end of its link that it would have passed anyway.
    end = near[links]
    places[size + links] = np.where(nearest[end] >= 0, nearest[end], size + links)
    neighbours = np.bincount((along + along.T).nonzero()[0], minlength=size)
    inner = np.setdiff1d(np.flatnonzero((neighbours > 1) & (nearest >= 0)), closed_nodes)
    inner = inner[~np.isin(inner, [roads.tail[usable & ~closed], roads.head[usable & ~closed]], kind="table")]
    places[inner] = nearest[inner]
    return places
