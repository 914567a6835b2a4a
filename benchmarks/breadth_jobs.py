"""Each public function beside a peer, or else a floor: the least that any tool would have to do."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.parquet
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigs
from scipy.stats import kendalltau

import hon_gpu as hon
from benchmarks import peers
from benchmarks.breadth_inputs import ORDER, TRACKS, Scene
from benchmarks.layer_graph import LayerGraph
from benchmarks.measure import require

_SEARCHES = 50
_REPLICATES = 20


class Work(NamedTuple):
    """`run()`, or `run(setup())`, whose time counts `times` times."""

    name: str
    run: Callable[..., Any]
    setup: Callable[[], Any] | None = None
    times: float = 1.0


Contest = tuple[Work, Work]
"""Ours, named by the function and then any detail, and what it stands beside."""


def reading(scene: Scene) -> Iterator[Contest]:
    def csv(file: Path) -> Work:
        return Work("pyarrow", partial(pyarrow.csv.read_csv, file))

    file, network = scene.dataset.file, scene.network
    yield (
        Work("read_paths, Parquet", partial(hon.read_paths, file)),
        Work("pyarrow", partial(pyarrow.parquet.read_table, file)),
    )
    visits = scene.as_csv("visits", scene.visits)
    yield Work("read_paths, timed visits", partial(hon.read_paths, visits)), csv(visits)
    roads = hon.Network(network.links.assign(id=[f"e{row}" for row in range(len(network.links))]), network.nodes)
    routes = scene.folder / "trips.rou.xml"
    scene.paths.save(routes, network=roads)
    parse = Work("expat", lambda: expat.ParserCreate().Parse(routes.read_bytes(), True))
    yield Work("read_paths, SUMO routes", partial(hon.read_paths, routes)), parse
    links = scene.as_csv("links", network.links.drop(columns="geometry"))
    yield Work("read_network, CSV", partial(hon.read_network, links)), csv(links)
    demand = scene.as_csv("demand", scene.demand)
    yield Work("read_demand", partial(hon.read_demand, demand)), csv(demand)
    one = scene.points[scene.points["trip_id"] == scene.points["trip_id"].value_counts().index[TRACKS // 2]]
    batch = Work("A trip of a batch", partial(hon.match_gps, scene.points, network), times=1 / TRACKS)
    yield Work("match_gps, one trip", partial(hon.match_gps, one, network)), batch


def models(scene: Scene) -> Iterator[Contest]:
    paths, new, floor = scene.paths, scene.new_model, _sorting(scene)
    yield Work("fit", partial(hon.fit, paths, max_order=ORDER, device=scene.device)), floor
    yield Work("from_topology", partial(hon.from_topology, scene.network, max_order=2, device=scene.device)), floor
    # Spread over many days, few trips meet, and their chains do not multiply.
    visits = scene.visits
    after, times = visits.groupby("trip_id")["node"].shift(-1), visits["time"] + 600 * visits["trip_id"]
    contacts = pd.DataFrame({"source": visits["node"], "target": after, "time": times}).dropna()
    yield Work("from_contacts", partial(hon.from_contacts, contacts, delta=10, max_order=2, device=scene.device)), floor
    yield Work("select_order", hon.select_order, new), floor
    yield Work("posterior", lambda model: hon.posterior(model, scene.routes, smoothing="interpolated"), new), floor
    scene.model.save(file := scene.folder / "model.hon")
    yield Work("load", partial(hon.load, file, device=scene.device)), floor


def rankings(scene: Scene) -> Iterator[Contest]:
    new, layer = scene.new_model, scene.model.layer(1).to_scipy()
    searches = _searches(layer, np.arange(layer.shape[0]), "Dijkstra from each node")
    for job in (hon.betweenness, hon.link_betweenness, hon.closeness):
        yield Work(f"{job.__name__}, order 1", partial(job, order=1), new), searches
    clicks = partial(scene.clicks.new_model, 2, scene.device)
    pages, states = (LayerGraph.of(clicks().layer(order)) for order in (1, 2))
    harmonic = partial(peers.to_igraph(pages).harmonic_centrality, mode="in", normalized=False)
    yield Work("closeness, clicks", partial(hon.closeness, order=1), clicks), Work("igraph", harmonic)
    for order, graph in ((1, pages), (2, states)):
        ranks = partial(peers.to_igraph(graph).pagerank, damping=peers.ALPHA, weights=graph.count.tolist())
        yield (
            Work(f"pagerank, clicks at order {order}", partial(hon.pagerank, order=order), clicks),
            Work("igraph", ranks),
        )
    scores, truth = hon.pagerank(scene.model), scene.paths.visits()
    yield Work("compare", partial(hon.compare, scores, truth)), Work("SciPy's τ", partial(kendalltau, scores, truth))
    require("pyogrio")
    write = partial(hon.write_gis, scores, scene.folder / "scores.gpkg", network=scene.network)
    yield Work("write_gis", write), Work("pandas' CSV", partial(scene.as_csv, "nodes", scene.network.nodes))


def predictions(scene: Scene) -> Iterator[Contest]:
    model, paths, halves = scene.model, scene.paths, [route[: len(route) // 2] for route in scene.routes]
    tiny = hon.fit(hon.Paths.from_sequences(scene.routes[:1]), max_order=ORDER, device=scene.device)
    on_tiny = Work("A model of one trip", partial(hon.predict, tiny, halves[:1]))
    yield Work("predict, one history", partial(hon.predict, model, halves[:1])), on_tiny
    clicks, walks = scene.clicks.new_model(2, scene.device), scene.clicks.paths
    yield Work("predict, clicks", partial(hon.predict, clicks, walks)), Work("score", partial(hon.score, clicks, walks))
    yield Work("score", lambda new: hon.score(new, paths), scene.new_model), _sorting(scene)
    yield Work("score_trips", partial(hon.score_trips, scene.choice, paths)), _routing(scene)
    few = Work("destinations, 100 histories", partial(hon.destinations, scene.choice, halves[:100]))
    yield few, _searches(scene.times, scene.rows_of([half[-1] for half in halves[:100]]), "Dijkstra from each")


def statistics(scene: Scene) -> Iterator[Contest]:
    new, floor = scene.new_model, _sorting(scene)
    yield Work("anomalies", hon.anomalies, new), floor
    yield Work("junction_memory", hon.junction_memory, new), floor
    resampled = partial(hon.bootstrap, scene.paths, hon.Paths.visits, replicates=_REPLICATES)
    yield (
        Work("bootstrap, of visits", resampled),
        Work("The statistic, as often", scene.paths.visits, times=_REPLICATES),
    )
    layers = [scene.model.layer(order).to_scipy() for order in range(1, ORDER + 1)]
    steps = [csr_array(layer / layer.sum(axis=1).clip(1e-300)[:, None]).tocsc() for layer in layers]
    yield (
        Work("diffusion", hon.diffusion, new),
        Work("SciPy's eigs", lambda: [eigs(one, 2, sigma=1.0001) for one in steps]),
    )
    require("infomap")
    yield Work("communities, order 1", partial(hon.communities, order=1), new), floor


def routing(scene: Scene) -> Iterator[Contest]:
    choice, demand, floor, busiest = scene.choice, scene.demand, _routing(scene), scene.volumes.index[0]
    route = partial(hon.flows, choice, demand)
    yield Work("fit_route_choice", hon.fit_route_choice, scene.new_model), floor
    yield Work("flows", route), floor
    one = _searches(scene.times, scene.rows_of(demand["origin"][:1]), "One Dijkstra")
    yield Work("flows, one pair", partial(hon.flows, choice, demand[:1])), one
    closing = partial(route, closed=[busiest])
    yield Work("flows, a closure", closing), floor._replace(name=f"Twice {floor.name}", times=2 * floor.times)
    slowed = scene.network.copy()
    slowed.links.loc[
        (slowed.links["source"] == busiest[0]) & (slowed.links["target"] == busiest[1]), "free_flow_time"
    ] *= 3
    yield Work("flows, one link slowed", partial(route, scenario=slowed)), Work("Closing it", closing)
    changes = scene.network.links[["source", "target", "free_flow_time"]].drop_duplicates(["source", "target"])[::50]
    changes = changes.assign(free_flow_time=2 * changes["free_flow_time"])
    as_network = Work("One link slowed", partial(route, scenario=slowed))
    yield Work("flows, a table of changes", partial(route, scenario=changes)), as_network
    yield Work("analyze", partial(hon.analyze, scene.paths, max_order=ORDER, device=scene.device)), floor
    yield Work("select_link", partial(hon.select_link, choice, demand, busiest)), floor
    yield Work("rank_closures, the top 3", partial(hon.rank_closures, choice, demand, top=3)), floor
    counts = (10 * scene.volumes[:2000:20]).to_dict()
    yield Work("fit_demand", partial(hon.fit_demand, choice, demand, counts)), floor
    zones = dict(enumerate(demand["origin"].unique()[:400]))
    yield (
        Work("skims", partial(hon.skims, choice, zones)),
        _searches(scene.times, scene.rows_of(list(zones.values())), floor.name),
    )
    yield (
        Work("random_walks, of a demand", partial(hon.random_walks, choice, demand=demand[:1000])),
        _routing(scene, 1000),
    )
    timed = hon.fit(hon.read_paths(scene.visits, network=scene.network), max_order=1)
    yield Work("travel_times", partial(hon.travel_times, timed)), _sorting(scene)


GROUPS = (reading, models, rankings, predictions, statistics, routing)


def _sorting(scene: Scene) -> Work:
    nodes = scene.paths.node_sequence.numpy().ravel()
    return Work("Sorting the steps", lambda: np.argsort(nodes[:-1] * len(scene.paths.node_ids) + nodes[1:]))


def _routing(scene: Scene, pairs: int | None = None) -> Work:
    return _searches(scene.times, scene.rows_of(scene.demand["origin"][:pairs].unique()), "Dijkstra from each origin")


def _searches(graph: Any, sources: np.ndarray, name: str) -> Work:
    """An even sample of the searches, scaled to all of them."""
    some = sources[:: -(-len(sources) // _SEARCHES)]
    return Work(name, partial(dijkstra, graph, indices=some), times=len(sources) / len(some))
