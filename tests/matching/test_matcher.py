from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.moves import allowed_moves
from hon_gpu.core.network import graph_of
from hon_gpu.matching import matcher, viterbi
from hon_gpu.matching.points import REACH, Candidates, Tracks
from hon_gpu.matching.road_map import prepare
from tests.matching.town import drive, grid, links_of, text, turns_but

ROUTE = "00 10 20 21 22 32 42 43"
TOWN = grid()


@pytest.mark.parametrize(("every", "noise"), [(1, 0), (1, 8), (1, 20), (5, 8), (15, 5)])
def test_finds_the_route_through_noise(every, noise):
    points = pd.concat(drive(ROUTE, every, noise, seed, trip=seed) for seed in range(5))
    paths = hon.match_gps(points, TOWN)
    assert text(paths) == [ROUTE] * 5
    totals = paths.account.matching
    assert totals["points"] == len(points)
    assert totals["points matched"] >= 0.99 * len(points)
    assert totals.get("metres from the road", 0) / len(points) == pytest.approx(0.8 * noise, rel=0.3, abs=0.01)


def test_links_with_no_point_are_counted_as_inferred():
    paths = hon.match_gps(drive("00 10 20 30 40 50").iloc[[0, -1]], TOWN, level="links")
    assert list(paths) == [links_of("00 10 20 30 40 50")]
    assert list(paths.account.inferred.values()) == [3]


@pytest.mark.parametrize("at", [8, 15, 55])
def test_standing_still_adds_no_links(at):
    points, random = drive(ROUTE, noise=4), np.random.default_rng(0)
    waiting = points.iloc[[at] * 600]
    waiting = waiting.assign(x=waiting["x"] + random.normal(0, 6, 600), y=waiting["y"] + random.normal(0, 6, 600))
    points = pd.concat([points[:at], waiting, points[at:]])
    assert text(hon.match_gps(points.assign(time=range(len(points))), TOWN)) == [ROUTE]


@pytest.mark.parametrize("rows", [[0], [30], [30, 31], [30, 31, 32], [-1]])
@pytest.mark.parametrize("shift", [400, 100_000])
def test_outliers_are_left_out(rows, shift):
    points = drive(ROUTE, noise=3)
    points.iloc[rows, 3] += shift
    paths = hon.match_gps(points, TOWN)
    assert text(paths) == [ROUTE]
    assert paths.account.matching["points matched"] == len(points) - len(rows)


def test_a_spike_is_left_out_with_no_times_too():
    points = drive(ROUTE, noise=3).drop(columns="time")
    points.loc[30, "y"] += 400
    assert text(hon.match_gps(points, TOWN)) == [ROUTE]


def test_turning_round_at_a_junction_and_in_the_street():
    assert text(hon.match_gps(drive("00 10 20 10 11", noise=3), TOWN)) == ["00 10 20 10 11"]
    x = [*range(50, 330, 10), *range(330, 40, -10)]
    assert text(hon.match_gps(pd.DataFrame({"x": x, "y": 2.0}), TOWN)) == ["00 10 20 10 00"]


def _has(route, part):
    return any(route[start : start + len(part)] == part for start in range(len(route)))


def test_obeys_directions_modes_turns_and_banned_windows():
    ends = drive("00 10 20 30").iloc[[0, -1]].assign(time=[0, 120])
    window = links_of("00 10 20 30")
    for_buses = grid()
    for_buses.links["modes"] = np.where(for_buses.links["id"] == "10-20", "bus", "bus,car")
    for network, banned in [
        (grid(without=["10-20"]), window[1:2]),
        (for_buses, window[1:2]),
        (grid(turns=turns_but(TOWN, window[:2])), window[:2]),
        (grid(banned=pd.DataFrame({"links": [window]})), window),
    ]:
        (route,) = hon.match_gps(ends, network, level="links")
        assert (route[0], route[-1]) == (window[0], window[-1])
        assert not _has(route, banned)
    assert list(hon.match_gps(ends, for_buses, level="links", modes="bus")) == [window]
    both = pd.concat([ends.assign(trip_id=mode, mode=mode) for mode in ("car", "bus")])
    assert [route == window for route in hon.match_gps(both, for_buses, level="links")] == [False, True]
    # The window's parts stay open.
    assert text(hon.match_gps(drive("11 10 20 30"), network)) == ["11 10 20 30"]


def test_moves_spell_exactly_the_legal_routes():
    random, links = np.random.default_rng(0), grid(2).links

    def walks(size):
        found = [(row,) for row in range(len(links))]
        for _ in range(size - 1):
            found = [(*w, b) for w in found for b in np.flatnonzero(links["source"] == links["target"][w[-1]]).tolist()]
        return found

    short, long = walks(3) + walks(4), walks(6)
    for _ in range(10):
        banned = [short[index] for index in random.choice(len(short), 12)]
        network = grid(2, banned=pd.DataFrame({"links": [tuple(links["id"][list(rows)]) for rows in banned]}))
        moves = allowed_moves(graph_of(network), None, np.ones(len(links), bool))
        found = [(state,) for state in range(len(links))]
        for _ in range(5):
            found = [(*w, to) for w in found for to in moves.target[moves.first[w[-1]] : moves.first[w[-1] + 1]]]
        legal = [walk for walk in long if not any(_has(walk, window) for window in banned)]
        assert sorted(tuple(moves.link[list(walk)]) for walk in found) == sorted(legal)


def test_each_kind_of_cut_and_drop_is_told():
    river = grid(without=[f"{a}{j}-{b}{j}" for a, b in ("23", "32") for j in range(6)])
    first, second = drive("00 10 20"), drive("05 15 25")
    cases = {
        "no plausible route": (drive("00 10 20 30 40 50", 10).query("not 400 < x < 600"), river),
        "a pause of more than 15 minutes": (pd.concat([first, second.assign(time=second["time"] + 3600)]), TOWN),
        "leave the network": (drive("00 10 20 30 40 50").eval("y = -300.0 * (x > 300) * (x < 700)"), TOWN),
    }
    for reason, (points, network) in cases.items():
        paths = hon.match_gps(points, network)
        assert len(paths) == 2
        assert [(reason in key, count) for key, count in paths.account.split.items()] == [(True, 1)]
    teleported = pd.concat([first, second.assign(time=second["time"] + first["time"].max() - 4)])
    assert text(hon.match_gps(teleported, TOWN)) == ["00 10 20", "05 15 25"]
    lost = [first[:1].assign(trip_id="one"), first.assign(trip_id="far", y=9e4), first.assign(trip_id="still", x=70)]
    assert hon.match_gps(pd.concat([first, *lost]), TOWN).account.skipped == {
        "trips of one GPS point": 1,
        "trips that stay in one place": 1,
        "trips with no GPS point near a road": 1,
    }


def test_follows_the_shapes_of_parallel_links_and_loops():
    links = pd.DataFrame(
        [
            ("in", "s", "a", None),
            ("straight", "a", "b", None),
            ("bent", "a", "b", "LINESTRING (400 0, 200 150, 0 0)"),
            ("stub", "b", "c", None),
            ("loop", "c", "c", "LINESTRING (400 0, 600 0, 600 -200, 400 -200, 400 0)"),
        ],
        columns=["id", "source", "target", "geometry"],
    )
    nodes = pd.DataFrame({"x": [-200, 0, 400, 400], "y": 0}, index=list("sabc"))
    lap = [(500, 2), (598, -100), (500, -197), (402, -100)]
    points = pd.DataFrame([(-100, 3), (100, 72), (300, 78), *lap, *lap], columns=["x", "y"])
    assert list(hon.match_gps(points, hon.Network(links, nodes), level="links")) == [
        ("in", "bent", "stub", "loop", "loop")
    ]


def _plain_viterbi(roads, points, error):
    """The textbook algorithm, with all shortest routes known beforehand. Returns the links of the points."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    length, layers = roads.links["length"], []
    for x, y in points:
        layer = []
        for link, piece in enumerate(roads.pieces[roads.links["first"]]):
            offset = np.clip((x - piece["x"]) * piece["east"] + (y - piece["y"]) * piece["north"], 0, length[link])
            at = np.array([piece["x"] + offset * piece["east"], piece["y"] + offset * piece["north"]])
            if (distance := np.hypot(*(at - (x, y)))) <= REACH * error:
                layer.append((link, offset, at, distance, 2.5 * np.log1p((distance / error) ** 2 / 4)))
        layers.append(layer)
    best = [(candidate[4], [candidate[0]]) for candidate in layers[0]]
    for (before, point), (old, new) in zip(pairwise(points), pairwise(layers), strict=True):
        rate = 1 / (error + viterbi.DETOUR_PER_METRE * np.hypot(*(point - before)))
        source, target = roads.moves.source, roads.moves.target
        between = dijkstra(csr_array((rate * length[source] + roads.turns["cost"], (source, target))))
        costs = np.full((len(old), len(new)), np.inf)
        for (i, a), (j, b) in product(enumerate(old), enumerate(new)):
            if a[0] != b[0] or a[1] <= b[1]:
                detour = b[1] - a[1] - np.hypot(*(point - a[2])) + b[3]
                costs[i, j] = best[i][0] + between[a[0], b[0]] + rate * detour + b[4]
        best = [(costs[i, j], [*best[i][1], new[j][0]]) for j, i in enumerate(costs.argmin(axis=0))]
    return min(best)[1]


@pytest.mark.parametrize("seed", range(8))
def test_one_search_a_step_agrees_with_the_textbook(seed):
    network, random = grid(), np.random.default_rng(seed)
    network.nodes[["x", "y"]] += random.normal(0, 3, (36, 2))
    roads = prepare(graph_of(network), None).roads
    points = drive("00 10 11 21 22 32 42 43 44 45", 17, 10, seed)[["x", "y"]].to_numpy()
    x, y = points.T.copy()
    tracks = Tracks(x, y, np.full(len(x), np.nan), np.array([0]), np.array([len(x)]), np.array([10.0]))
    places = Candidates(np.zeros(len(x), int), np.zeros(len(x)), np.zeros(len(x), int), np.zeros(len(x)))
    route, begins = np.zeros(100, int), np.zeros(100, bool)
    viterbi.match_tracks(roads, tracks, viterbi.Workspace.of(roads, 10_000), places, route, begins)
    assert route[places.visit].tolist() == _plain_viterbi(roads, points, 10.0)


def test_threads_and_a_short_trail_change_nothing(monkeypatch):
    points = pd.concat(drive(ROUTE, 3, 10 + 5 * seed, seed, trip=seed) for seed in range(8))
    whole = hon.match_gps(points, TOWN)
    monkeypatch.setattr(matcher, "_POINTS_PER_CALL", 10)
    monkeypatch.setattr(matcher, "_FIRST_TRAIL", 4)
    parts = hon.match_gps(points, TOWN)
    assert (list(parts), parts.account) == (list(whole), whole.account)


def test_a_route_choice_guides_sparse_points():
    usual = "00 10 11 21 22 32"
    ends = drive(usual).iloc[[0, -1]]
    others = ["00 10 20 21 22 32", "00 10 11 12 22 32"]
    trips = hon.Paths.from_sequences([route.split() for route in [usual] * 200 + others * 3])
    choice = hon.fit_route_choice(hon.fit(trips, max_order=2, network=TOWN))
    assert text(hon.match_gps(ends, TOWN)) != [usual]
    assert text(hon.match_gps(ends, TOWN, route_choice=choice)) == [usual]
    assert text(hon.match_gps(drive(others[0]), TOWN, route_choice=choice)) == others[:1]


def test_real_tracks(data):
    points, truth = (pd.read_csv(data / f"gps/kubicka/{name}.csv.gz") for name in ("points", "truth"))
    wrong = total = 0
    for trip in (0, 36, 48, 52, 64):
        network = hon.read_network(data / f"gps/kubicka/links_{trip}.csv.gz", crs="EPSG:4326")
        true, length = (
            set(truth["link_id"][truth["trip_id"] == trip].astype(str)),
            network.links.set_index("id")["length"],
        )
        for every in (1, 10, 30):
            track = points[points["trip_id"] == trip]
            found = set().union(*hon.match_gps(pd.concat([track[::every], track[-1:]]), network, level="links"))
            wrong, total = wrong + length[list(found ^ true)].sum(), total + length[list(true)].sum()
    assert wrong / total < 0.015
