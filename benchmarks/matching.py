"""Map matching: on real tracks beside Valhalla and fastmm, on simulated noise, and guided by a route choice."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import hon_gpu as hon
from benchmarks import matching_peers
from benchmarks.measure import require
from benchmarks.results import Failed, NotRun, Quantity, Table, attempt
from benchmarks.settings import Settings
from hon_gpu.core.network import Network, graph_of
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.core.wkt import parse_lines
from hon_gpu.matching.matcher import Matcher
from hon_gpu.matching.plane import ground_distances
from hon_gpu.matching.road_map import prepare

INTERVALS = (1, 10, 30, 60)

Routes = dict[Any, set[int]]
"""The links of each trip, as rows of the network."""


@dataclass(frozen=True)
class Case:
    network: Network
    tracks: list[pd.DataFrame]
    """The same track at each of the INTERVALS."""
    truth: set[int]


def run(settings: Settings) -> list[Table]:
    require("osmium")
    porto = hon.read_network(settings.data_file("gps/porto/porto.osm.pbf"))
    return [*real_tracks(settings), simulated_noise(settings, porto), guidance(settings, porto)]


def real_tracks(settings: Settings) -> list[Table]:
    cases = _kubicka(settings)
    results = {
        "hon_gpu": [_match_here(case) for case in cases],
        "Valhalla": attempt(_match_there, "valhalla", cases, settings.scratch),
        "fastmm": attempt(_match_there, "fastmm", cases, settings.scratch),
    }
    errors = Table("matching_mismatch", f"Mismatch on {len(cases)} real GPS tracks")
    speeds = Table("matching_speed", "Points matched in a second, on one core")
    total = sum(_length(case.network, case.truth) for case in cases)
    for place, interval in enumerate(INTERVALS):
        points = sum(len(case.tracks[place]) for case in cases)
        errors.rows.append({"A point every": f"{interval} s"})
        speeds.rows.append({"A point every": f"{interval} s"})
        for tool, found in results.items():
            if isinstance(found, Exception):
                errors.rows[-1][tool] = speeds.rows[-1][tool] = found
                continue
            pairs = zip(cases, found, strict=True)
            wrong = sum(_length(case.network, case.truth ^ set(one["routes"][place])) for case, one in pairs)
            errors.rows[-1][tool] = Quantity(100 * wrong / total, "%")
            speeds.rows[-1][tool] = round(points / sum(one["seconds"][place] for one in found))
    preparing = {
        tool: found if isinstance(found, Exception) else Quantity(sum(one["preparing"] for one in found), "s")
        for tool, found in results.items()
    }
    speeds.rows.append({"A point every": "Preparing all maps", **preparing})
    errors.notes.append("Mismatch is the length of the links wrongly added or missed, over the true length, pooled.")
    speeds.notes.append("One run, one track a call, from coordinates in memory. HON_GPU_PEER_PYTHON runs the others.")
    return [errors, speeds]


def simulated_noise(settings: Settings, network: Network) -> Table:
    routes = _random_routes(graph_of(network), 20 if settings.quick else 200)
    table = Table("matching_noise", f"Mismatch on {len(routes)} simulated trips in Porto")
    for error in (5, 15, 30):
        table.rows.append({"Noise": f"{error} m"})
        for interval in INTERVALS:
            points = _noisy_points(network, routes, interval, error)
            found = _routes_of(hon.match_gps(points, network, level="links"), network)
            table.rows[-1][f"Every {interval} s"] = _mismatch(network, found, dict(enumerate(map(set, routes))))
    table.notes.append(
        "Noise is along each axis, and drifts over 10 s. Cars stop at times, and 1 % of points are wild."
    )
    return table


def guidance(settings: Settings, network: Network) -> Table:
    taxis = pd.read_csv(settings.data_file("gps/porto/train_1500.csv.gz"), nrows=150 if settings.quick else None)
    places, counts = parse_lines(pa.array(taxis["POLYLINE"], pa.string()))
    points = pd.DataFrame({"trip_id": np.repeat(taxis.index, counts), "lon": places[:, 0], "lat": places[:, 1]})
    points["time"] = 15 * points.groupby("trip_id").cumcount()
    held_out = points["trip_id"] % 3 == 0
    choice = hon.fit_route_choice(hon.fit(hon.match_gps(points[~held_out], network), max_order=2, device="cpu"))
    dense = hon.match_gps(points[held_out], network, level="links")
    whole = dense.attributes["trip_id"].drop_duplicates(keep=False)
    reference = {trip: links for trip, links in _routes_of(dense, network).items() if trip in set(whole)}
    table = Table("matching_guidance", f"Sparse points of {len(reference)} held-out Porto taxi trips")
    for every in (4, 8, 16):
        sparse = pd.concat(_thinned(track, every) for trip, track in points.groupby("trip_id") if trip in reference)
        table.rows.append({"A point every": f"{15 * every} s"})
        for name, guide in (("Plain", None), ("With a route choice", choice)):
            found = hon.match_gps(sparse, network, level="links", route_choice=guide)
            table.rows[-1][name] = _mismatch(network, _routes_of(found, network), reference)
    table.notes.append("Mismatch against the match of all points, one every 15 s. The choice is fitted on other trips.")
    return table


def _kubicka(settings: Settings) -> list[Case]:
    points, truth = (pd.read_csv(settings.data_file(f"gps/kubicka/{name}.csv.gz")) for name in ("points", "truth"))
    cases = []
    for trip, track in list(points.groupby("trip_id"))[: 2 if settings.quick else None]:
        network = hon.read_network(settings.data_file(f"gps/kubicka/links_{trip}.csv.gz"), crs="EPSG:4326")
        taken = network.links["id"].astype(int).isin(truth["link_id"][truth["trip_id"] == trip])
        cases.append(Case(network, [_thinned(track, every) for every in INTERVALS], set(np.flatnonzero(taken))))
    return cases


def _match_here(case: Case) -> dict[str, Any]:
    warm_up = _routes_of(hon.match_gps(case.tracks[-1], case.network, level="links"), case.network)
    roads, start = graph_of(case.network), time.perf_counter()
    road_map = prepare(roads, ["car"])
    matcher, preparing, routes, seconds = Matcher(road_map.roads), time.perf_counter() - start, [], []
    assert road_map.plane is not None
    for track in case.tracks:
        degrees, times, start = track[["lon", "lat"]].to_numpy(), track["time"].to_numpy(), time.perf_counter()
        found = matcher.match(road_map.plane.project(degrees), times, np.array([len(track)]))
        seconds.append(time.perf_counter() - start)
        routes.append(found.links.tolist())
    if set(routes[-1]) != set().union(*warm_up.values()):
        raise Failed("the timed matcher and match_gps give different routes")
    return {"preparing": preparing, "routes": routes, "seconds": seconds}


def _match_there(tool: str, cases: list[Case], scratch: Path) -> Any:
    """In a process of its own, where a crash does no harm."""
    asked, answered = scratch / "cases.json", scratch / f"{tool}.json"
    if not asked.exists():
        asked.write_text(json.dumps([_plain(case) for case in cases]))
    python = os.environ.get("HON_GPU_PEER_PYTHON", sys.executable)
    command = [python, "-I", matching_peers.__file__, tool, str(asked), str(answered)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    if done.returncode == matching_peers.NOT_INSTALLED:
        raise NotRun(f"{tool} is not installed; HON_GPU_PEER_PYTHON may name a Python that has it")
    if done.returncode:
        raise NotRun(f"{tool} ended with status {done.returncode}: {done.stderr.strip()[-200:]}")
    return json.loads(answered.read_text())


def _plain(case: Case) -> dict[str, Any]:
    roads = graph_of(case.network)
    lines = [line.tolist() for line in _lines(case.network)]
    return {
        "links": list(zip(roads.tail.tolist(), roads.head.tolist(), lines, strict=True)),
        "tracks": [track[["lon", "lat", "time"]].to_numpy().tolist() for track in case.tracks],
    }


def _random_routes(roads: RoadGraph, count: int) -> list[list[int]]:
    """Quickest routes of 20 to 80 links, for drivers who each misjudge every link's time by a factor of about 1.6."""
    random, routes, size = np.random.default_rng(0), list[list[int]](), len(roads.links)
    before, after = roads.allowed_turns(["car"])
    while len(routes) < count:
        felt = roads.links["free_flow_time"].to_numpy() * random.lognormal(0, 0.5, size) + 2
        cost = felt[after] + 60 * (roads.head[after] == roads.tail[before])
        graph = csr_array((cost, (before, after)), shape=(size, size))
        times, previous = dijkstra(graph, indices=random.integers(size), return_predecessors=True, limit=600)
        route = [int(random.choice(np.flatnonzero(np.isfinite(times))))]
        while previous[route[0]] >= 0:
            route.insert(0, int(previous[route[0]]))
        if 20 <= len(route) <= 80:
            routes.append(route)
    return routes


def _noisy_points(network: Network, routes: list[list[int]], interval: int, error: float) -> pd.DataFrame:
    from scipy.signal import lfilter

    random, lines, speeds, tracks = np.random.default_rng(1), _lines(network), network.links["speed"].to_numpy(), []
    for trip, route in enumerate(routes):
        corners, owner = np.vstack([lines[link] for link in route]), np.repeat(route, [len(lines[k]) for k in route])
        seconds = ground_distances(corners[:-1], corners[1:]) / (0.8 * speeds[owner[1:]])
        seconds += (np.diff(owner) != 0) * (random.random(len(seconds)) < 0.1) * 30
        clock = np.append(0, seconds.cumsum())
        times = np.append(np.arange(0, clock[-1], interval), clock[-1])
        memory = np.exp(-interval / 10)
        noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(0, error, (len(times) + 50, 2)), 0)[50:]
        noise += (random.random((len(times), 1)) < 0.01) * random.normal(0, 300, noise.shape)
        lon, lat = (np.interp(times, clock, corners[:, axis]) for axis in (0, 1))
        lon, lat = lon + noise[:, 0] / 111_195 / np.cos(np.radians(lat)), lat + noise[:, 1] / 111_195
        tracks.append(pd.DataFrame({"trip_id": trip, "time": times, "lon": lon, "lat": lat}))
    return pd.concat(tracks, ignore_index=True)


def _lines(network: Network) -> list[np.ndarray]:
    corners, counts = parse_lines(pa.array(network.links["geometry"], pa.string()))
    return np.split(corners, counts.cumsum()[:-1])


def _thinned(track: pd.DataFrame, every: int) -> pd.DataFrame:
    return track.iloc[sorted({*range(0, len(track), every), len(track) - 1})]


def _routes_of(paths: hon.Paths, network: Network) -> Routes:
    rows, routes = dict(zip(network.links["id"], range(len(network.links)), strict=True)), Routes()
    for trip, links in zip(paths.attributes["trip_id"], paths, strict=True):
        routes.setdefault(trip, set()).update(rows[link] for link in links)
    return routes


def _mismatch(network: Network, found: Routes, truth: Routes) -> Quantity:
    wrong = sum(_length(network, links ^ found.get(trip, set())) for trip, links in truth.items())
    return Quantity(100 * wrong / sum(_length(network, links) for links in truth.values()), "%")


def _length(network: Network, links: Iterable[int]) -> float:
    return float(network.links["length"].to_numpy()[list(links)].sum())
