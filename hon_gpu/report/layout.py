"""Positions for a graph that has no coordinates, such that distances in the picture follow those in the graph.

Pivot MDS (Brandes and Pich, 2006) gives the rough shape, and sparse stress majorisation (Ortmann, Klimenta and
Brandes, 2016) untangles it. Both need the distances from a few pivots only. Points are complex numbers here.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra

from hon_gpu.support.arrays import Floats, Ints, among

Points = NDArray[np.complex128]

_PIVOT_TERMS = 160_000
"""Up to 400 nodes, each is a pivot. Larger graphs get fewer."""
_FEWEST_PIVOTS = 24
_WORK = 25_000_000
"""Terms times rounds."""
_ROUNDS = (15, 150)
_REFINED_COMPONENTS = 60
"""Further components, which are the smallest, become rings."""
_HUB_DEGREE = 12
_GAP = 2.0


def compute_layout(num_nodes: int, tail: Ints, head: Ints) -> Floats:
    """Return [nodes, 2] positions, the same on every run. Components stand apart, the largest first."""
    graph = _with_lengths(num_nodes, tail, head)
    _, component = connected_components(graph, directed=False)
    by_component = np.argsort(component, kind="stable")
    graph = graph[by_component][:, by_component]
    sizes = np.bincount(component)
    stops, largest_first = sizes.cumsum(), np.argsort(-sizes, kind="stable")
    spans = [slice(stops[index] - sizes[index], stops[index]) for index in largest_first]
    rng = np.random.default_rng(0)
    shapes = [_shape(graph, span, rng, refined=rank < _REFINED_COMPONENTS) for rank, span in enumerate(spans)]
    points = np.zeros(num_nodes, dtype=np.complex128)
    for span, shape in zip(spans, _pack(shapes), strict=True):
        points[by_component[span]] = shape
    return np.column_stack([points.real, points.imag])


def _with_lengths(num_nodes: int, tail: Ints, head: Ints) -> sparse.csr_array:
    """The undirected graph. Links of nodes with many neighbours are longer, to make room around hubs."""
    tail, head = tail[tail != head], head[tail != head]
    ends = np.append(tail, head).astype(np.int32), np.append(head, tail).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(num_nodes, num_nodes))
    degree = np.diff(graph.indptr)
    graph.data = np.sqrt(np.repeat(degree, degree) + degree[graph.indices]) / 2
    return graph


def _shape(graph: sparse.csr_array, span: slice, rng: np.random.Generator, refined: bool) -> Points:
    size = span.stop - span.start
    if size <= 2:
        return np.arange(size, dtype=np.complex128)
    graph = graph[span, span]
    if not refined:
        turn = np.argsort(depth_first_order(graph, 0, return_predecessors=False)) / size
        return np.exp(2j * np.pi * turn) * max(size / (2 * np.pi), 0.6)
    pivots, distances = _spread_pivots(graph, min(size, max(_FEWEST_PIVOTS, _PIVOT_TERMS // size)))
    # Nodes with the same neighbours start at one point, and noise lets them part.
    noise = 0.05 * (rng.standard_normal(size) + 1j * rng.standard_normal(size))
    points = _reduce_stress(_pivot_mds(pivots, distances) + noise, graph, pivots, distances)
    points -= points.mean()
    longest_axis = np.angle((points**2).sum()) / 2
    return points * np.exp(-1j * longest_axis)


def _spread_pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Each pivot is the node farthest from those before it. Distances are [pivots, nodes]."""
    if count == graph.shape[0]:
        return np.arange(count), dijkstra(graph)
    pivots, distances = np.zeros(count, dtype=np.int64), np.empty((count, graph.shape[0]))
    nearest = np.full(graph.shape[0], np.inf)
    for row in range(count):
        pivots[row] = nearest.argmax()
        distances[row] = dijkstra(graph, indices=pivots[row])
        nearest = np.minimum(nearest, distances[row])
    return pivots, distances


def _pivot_mds(pivots: Ints, distances: Floats) -> Points:
    centred = distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    strengths, axes = np.linalg.eigh(centred @ centred.T)
    x, y = (axes[:, [-1, -2]].T @ centred) / np.maximum(strengths[[-1, -2], None], 1e-9) ** 0.25
    points = x + 1j * y
    drawn = np.abs(points - points[pivots, None])
    return points * (drawn * distances).sum() / (drawn**2).sum()


def _reduce_stress(points: Points, graph: sparse.csr_array, pivots: Ints, distances: Floats) -> Points:
    """Move each node to the mean of where its neighbours and the pivots would have it, weighted by 1 / distance²."""
    size = len(points)
    near, other, near_distance = _near_pairs(graph)
    near_weight = 1 / near_distance**2
    # A pivot stands for the nodes nearest to it, but for fewer of them when seen from close by.
    region = np.bincount(distances.argmin(axis=0), minlength=len(pivots))[:, None]
    weight = np.minimum(region, np.maximum(distances / 2, 1)) * (distances > 0) / np.maximum(distances, 1e-9) ** 2
    weight, reach = weight.astype(np.float32), (weight * distances).astype(np.float32)
    total = weight.sum(axis=0) + np.bincount(near, near_weight, size)
    for _ in range(int(np.clip(_WORK // (distances.size + 4 * len(near)), *_ROUNDS))):
        apart = points[near] - points[other]
        wish = near_weight * (points[other] + near_distance * apart / (np.abs(apart) + 1e-9))
        x, y = points.real.astype(np.float32), points.imag.astype(np.float32)
        dx, dy = x - x[pivots, None], y - y[pivots, None]
        push = reach / np.sqrt(dx * dx + dy * dy + np.float32(1e-9))
        x = x[pivots] @ weight + np.einsum("pn,pn->n", push, dx) + np.bincount(near, wish.real, size)
        y = y[pivots] @ weight + np.einsum("pn,pn->n", push, dy) + np.bincount(near, wish.imag, size)
        # All nodes move at once, and full steps would swing back and forth.
        points = 0.15 * points + 0.85 * (x + 1j * y) / total
    return points


def _near_pairs(graph: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Neighbours, and the pairs two steps apart that are not joined through a hub, with their distances."""
    links = graph.tocoo()
    modest = np.diff(graph.indptr) <= _HUB_DEGREE
    spokes, lengths = (graph > 0).astype(np.float64)[modest], graph[modest]
    routes = (spokes.T @ spokes).tocoo()
    apart = (routes.row != routes.col) & ~among(_keys(routes), _keys(links))
    first, second = routes.row[apart], routes.col[apart]
    sums = (spokes.T @ lengths + lengths.T @ spokes).tocsr()[first, second] if apart.any() else np.empty(0)
    return np.append(links.row, first), np.append(links.col, second), np.append(links.data, sums / routes.data[apart])


def _keys(pairs: sparse.coo_array) -> Ints:
    return pairs.row.astype(np.int64) * pairs.shape[0] + pairs.col


def _pack(shapes: list[Points]) -> list[Points]:
    """Set the shapes in rows, from the top left."""
    boxes = [(np.ptp(shape.real) + _GAP, np.ptp(shape.imag) + _GAP) for shape in shapes]
    page_width = max(max(width for width, _ in boxes), np.sqrt(1.4 * sum(width * height for width, height in boxes)))
    placed, left, top, row_height = [], 0.0, 0.0, 0.0
    for shape, (width, height) in zip(shapes, boxes, strict=True):
        if left + width > page_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        placed.append(shape - complex(shape.real.min(), shape.imag.max()) + complex(left, top))
        left, row_height = left + width, max(row_height, height)
    return placed
