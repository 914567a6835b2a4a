"""Observed times, queues, and the bill of a closure."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import hon_gpu as hon
from hon_gpu.report.analysis_page import analysis_page
from hon_gpu.routing import traffic
from hon_gpu.routing.delays import Queues
from tests.routing.towns import demand, network, stated

UNITS = {"time": "s", "length": "m"}
ROADS = {"m": (45, 50, 600), "a": (60, 80, 200), "b": (120, 125, 100)}
"""The free-flow time, the observed time and the trips of three roads from s to t."""


def three_roads(**columns):
    times = [time for free, _, _ in ROADS.values() for time in (free, 0)]
    columns = {"lanes": [3, 50, 1, 50, 2, 50], **columns}
    return network("sm mt sa at sb bt", UNITS, free_flow_time=times, length=np.multiply(times, 10), **columns)


def timed(routes, town, **options):
    """Trips from (nodes, the time at each)."""
    rows = [(trip, *visit) for trip, (nodes, times) in enumerate(routes) for visit in zip(nodes, times, strict=True)]
    return hon.read_paths(pd.DataFrame(rows, columns=["trip", "node", "time"]), network=town, **options)


def half_hour(start=8 * 3600, seconds=1800, every=1):
    return [
        (f"s{road}t", leaves + np.array([0, seen, seen]))
        for road, (_, seen, trips) in ROADS.items()
        for leaves in np.linspace(start, start + seconds, trips // every)
    ]


@pytest.fixture(scope="module")
def model():
    return hon.fit(timed(half_hour(), three_roads()))


def test_a_queues_curve():
    queue = Queues(np.array([400.0]), np.array([0.5]), 1800)
    assert queue.delay(np.array([0, 200, 400, 600])) == pytest.approx([11.25, 19.456, 86.14, 485.618], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_queues_slope_area_and_inverse_follow_from_its_delay(seed):
    rng = np.random.default_rng(seed)
    queue = Queues(
        rng.uniform(5, 900, 1), np.array([1.0 if seed < 2 else rng.uniform(0.05, 1)]), 1800, 1 + seed % 2, 60
    )
    start, end = rng.uniform(0, 2, (2, 1)) * queue.capacity
    integral = quad(lambda volume: queue.delay(np.array([volume]))[0], 0, end[0], points=queue.capacity)[0]
    assert queue.area(end) == pytest.approx(end * queue.delay(end) - integral, rel=1e-6)
    assert queue.slope(end) == pytest.approx((queue.delay(end + 1e-5) - queue.delay(end - 1e-5)) / 2e-5, rel=1e-4)
    assert queue.delay(queue.between(start, end, 0.3)) == pytest.approx(
        0.7 * queue.delay(start) + 0.3 * queue.delay(end), rel=1e-4
    )


def test_the_worked_example(model, monkeypatch):
    monkeypatch.setattr(traffic.Traffic, "dislike", 0.1)
    result = hon.flows(model, model, closed=["sm"])
    links = result.by_link.loc[["sa", "sb"]]
    assert (result.congestion, result.times, result.hours, result.lower_bound) == ("queues", "observed", 0.5, ())
    assert links["volume"].tolist() == pytest.approx([325.4, 574.6], abs=2)
    assert (links["volume"] / links["volume_over_capacity"]).tolist() == pytest.approx([404.9, 1116.4], abs=2)
    assert (links["time"] - links["time_before"]).tolist() == pytest.approx([16.19, 3.57], abs=0.3)
    assert result.totals.loc["vehicle_hours"].tolist() == pytest.approx([16.25, 29.22, 12.97], abs=0.1)
    free = hon.flows(model, model, closed=["sm"], congestion=False)
    assert free.by_link["volume"]["sa"] == pytest.approx(600, rel=0.02) and "congestion is off" in free.lower_bound[0]


def test_no_change_moves_nothing_and_trips_are_conserved(model):
    same = hon.flows(model, model, scenario=model.network)
    assert np.abs(same.link_change).max() < 1e-9 and abs(same.hours_lost) < 1e-9 and abs(same.logsum_hours) < 1e-9
    closed = hon.flows(model, model, closed=["sm"])
    assert closed.links["s"].sum() == pytest.approx(900) == closed.links[:, "t"].sum()
    assert closed.by_link["volume"] @ closed.by_link["time"] / 3600 == pytest.approx(
        closed.totals["after"]["vehicle_hours"]
    )


@pytest.mark.parametrize("form", ["paths", "table", "csv", "choice", "saved model", "saved choice"])
def test_every_form_of_the_trips_gives_the_same_bill(model, form, tmp_path):
    paths, source = timed(half_hour(), three_roads()), model
    paths.demand().to_csv(tmp_path / "demand.csv", index=False)
    if "choice" in form:
        source = hon.fit_route_choice(model)
    if "saved" in form:
        source.save(tmp_path / "saved.hon")
        source = hon.load(tmp_path / "saved.hon")
    given = {"paths": paths, "table": paths.demand(), "csv": tmp_path / "demand.csv"}.get(form, source)
    expected = hon.flows(model, model, closed=["sm"])
    assert hon.flows(source, given, closed=["sm"]).hours_lost == pytest.approx(expected.hours_lost, rel=1e-6)
    pd.testing.assert_frame_equal(hon.travel_times(source), hon.travel_times(model))


def test_times_are_the_same_after_streaming_and_merging(model):
    paths = timed(half_hour(), three_roads())
    for other in (hon.fit([paths[:100], paths[100:]]), hon.fit(paths[650:]).merge(hon.fit(paths[:650]))):
        pd.testing.assert_frame_equal(hon.travel_times(other), hon.travel_times(model))
        assert hon.flows(other, other).hours == 0.5


def test_travel_times_by_link_and_time_of_day():
    noon = [("sat", 43_200 + 10 * trip + np.array([0, 60, 60])) for trip in range(200)]
    model = hon.fit(timed(half_hour() + noon, three_roads()))
    assert hon.travel_times(model).loc["sb", ["passages", "free_flow_time", "time", "speed"]].tolist() == pytest.approx(
        [100, 120, 120 + 500 / 101, 3.6 * 1200 / (120 + 500 / 101)]
    )
    times = [hon.travel_times(model, departure=window)["time"]["sa"] for window in ("07:00-09:00", "11:00-14:00", None)]
    assert times == pytest.approx([80, 60, 70], abs=0.2)
    with pytest.raises(hon.InputError, match="no times"):
        hon.travel_times(hon.fit(hon.Paths.from_sequences([list("sat")]), network=three_roads()))


@pytest.mark.parametrize("wrong", [[0, 4000, 4000], [0, 400, 400], [0, 200, 90], [500, 80, 600]])
def test_a_parked_car_or_a_wrong_clock_spoils_no_time(wrong):
    trips = [("sat", 100 * trip + np.array([0, 80, 80])) for trip in range(1, 10)] + [("sat", np.add(wrong, 200))]
    visits = [
        (trip, step, *visit) for trip, route in enumerate(trips) for step, visit in enumerate(zip(*route, strict=True))
    ]
    paths = hon.read_paths(pd.DataFrame(visits, columns=["trip", "seq", "node", "time"]), network=three_roads())
    assert hon.travel_times(hon.fit(paths))["time"]["sa"] == pytest.approx(78)


def test_a_long_queue_is_believed():
    trips = [("sat", 10 * trip + np.array([0, 700, 700])) for trip in range(9)]
    assert hon.travel_times(hon.fit(timed(trips, three_roads())))["time"]["sa"] == pytest.approx(636)


def test_a_day_is_cut_into_periods_and_days_do_not_add_up(model, monkeypatch):
    monkeypatch.setattr(traffic.Traffic, "dislike", 0.1)
    peak = hon.flows(model, model, closed=["sm"])
    quiet = half_hour(start=12 * 3600, seconds=6 * 3600, every=10)
    day = hon.fit(timed(half_hour() + quiet, three_roads()))
    result = hon.flows(day, day, closed=["sm"])
    assert result.periods > 1 and result.by_link["volume_over_capacity"].max() > 0.6
    assert peak.hours_lost < result.hours_lost < 1.2 * peak.hours_lost
    week = hon.fit(
        timed([trip for day in range(3) for trip in half_hour(1e9 // 86400 * 86400 + 86400 * day)], three_roads())
    )
    assert hon.flows(week, week, closed=["sm"]).hours_lost == pytest.approx(3 * peak.hours_lost, rel=0.05)


def test_a_files_period_sets_the_load():
    choice, table = stated(three_roads(capacity=500.0), -1), demand(("s", "t", 2000))
    table.attrs["hours"] = 24
    assert hon.flows(choice, table).by_link["volume_over_capacity"]["sm"] == pytest.approx(1 / 6, rel=1e-4)
    assert hon.flows(choice, table, hours=12).by_link["volume_over_capacity"]["sm"] == pytest.approx(1 / 3, rel=1e-4)
    assert hon.flows(choice, demand(("s", "t", 2000))).congestion is None


def test_what_is_missing_makes_the_hours_a_lower_bound(model):
    def reasons(trips, town=None, **options):
        fitted = hon.fit(trips, network=town)
        result = hon.flows(fitted, fitted, closed=["sm"], **options)
        assert ("at least" in repr(result)) == bool(result.lower_bound)
        return " ".join(result.lower_bound)

    laneless, untimed = (
        timed(half_hour(), three_roads(lanes=np.nan)),
        hon.Paths.from_sequences(list(route) for route, _ in half_hour()),
    )
    assert "lane_capacity=" in reasons(laneless) and "lane_capacity=" not in reasons(laneless, lane_capacity=1800)
    assert "hours=" in reasons(untimed, three_roads()) and "no times" in reasons(untimed, three_roads(), hours=0.5)
    slow = [(route, times + np.array([0, 20, 20])) for route, times in half_hour(every=20)]
    assert "only a sample" in reasons(timed(slow, three_roads()))
    assert "overflows at 'sa'" in " ".join(hon.flows(model, model, closed=["sm", "sb"]).lower_bound)


def test_another_lane_shortens_the_queue(model):
    narrow, wide = (pd.DataFrame({"link": ["sa"], "lanes": [lanes]}) for lanes in (1, 3))
    lost = [hon.flows(model, model, closed=["sm", "sb"], scenario=lanes).hours_lost for lanes in (narrow, wide)]
    assert lost[0] > 10 * lost[1] > 0


def test_closing_the_slower_road_saves_time_but_is_a_loss():
    town = network("sa at sb bt", UNITS, free_flow_time=[60.0, 60, 90, 90])
    result = hon.flows(stated(town, -np.log(9) / 60), demand(("s", "t", 1000)), closed=["sb"])
    assert (result.hours_lost, result.logsum_hours) == pytest.approx((-1.667, 0.799), abs=1e-3)


def street():
    """a to e, with a way round by x from b to d."""
    return network("ab bc cd de bx xd ed dc cb", UNITS, free_flow_time=10.0, length=100.0)


def test_a_trip_on_the_closed_road_uses_the_nearest_open_junction_and_is_counted_apart():
    routes = pd.DataFrame({"links": ["ab bc cd de", "cd de", "ab bc", "cd"], "weight": [10, 3, 2, 1]})
    paths = hon.read_paths(routes, network=street())
    result = hon.flows(stated(street()), paths, closed=["bc", "cd", "dc", "cb"])
    assert (result.cut_off, result.relocated, result.routed, result.extra_time) == pytest.approx(
        (0, 6, 16, 0), abs=1e-4
    )
    assert result.by_link["volume"][["ab", "bx", "de"]].tolist() == pytest.approx([12, 10, 13], abs=1e-4)
    pieces = hon.read_paths(routes.assign(cut_after=[False, False, True, False]), network=street())
    assert hon.flows(stated(street()), pieces, closed=["bc", "cd", "dc", "cb"]).relocated == pytest.approx(4)


def test_a_car_that_sets_off_at_a_links_end_has_not_driven_it():
    town = network("ab bc", UNITS, free_flow_time=[100.0, 20], length=[1000.0, 200], enter_at=1.0)
    paths = hon.read_paths(pd.DataFrame({"links": ["ab bc"]}), network=town)
    assert hon.flows(stated(town), paths).totals["after"].tolist() == pytest.approx([0.2, 20 / 3600])


def test_the_worst_closure_is_found_although_it_is_not_busy(monkeypatch):
    """A street of ten blocks with a lane beside each, and a bridge whose detour is long."""
    monkeypatch.setattr("hon_gpu.routing.screening._AFFORDABLE_EDGES", 0)
    blocks = [(f"{a}{b}", a, b, 10.0, "High Street") for a, b in pairwise("abcdefghijk")]
    lanes = [
        (link + kind, *ends, 6.0, None)
        for link, a, b, *_ in blocks
        for kind, ends in (("1", (a, link)), ("2", (link, b)))
    ]
    bridge = [("pq", "p", "q", 10.0, "Bridge"), ("qr", "q", "r", 10.0, "Bridge"), ("pr", "p", "r", 3000.0, "Pass")]
    links = pd.DataFrame(blocks + lanes + bridge, columns=["id", "source", "target", "free_flow_time", "name"])
    choice = stated(hon.Network(links, units=UNITS))
    ranking = hon.rank_closures(choice, demand(("a", "k", 1000), ("p", "r", 20)), top=2)
    assert ranking["name"].tolist() == ["Bridge", "High Street"]
    assert ranking["hours_lost"].iloc[0] == pytest.approx(20 * 2980 / 3600)


@pytest.mark.parametrize("level", ["nodes", "links"])
def test_an_analysis_has_the_speeds_and_the_oddest_trips(level, tmp_path):
    routes = half_hour(every=10)[:-9]
    if level == "links":
        routes = [([a + b for a, b in pairwise(nodes)], times[:2]) for nodes, times in routes]
    analysis = hon.analyze(timed(routes, three_roads(), level=level), max_order=2, communities=False)
    analysis.write(tmp_path)
    roads = pd.read_csv(tmp_path / ("links.csv" if level == "nodes" else "nodes.csv")).dropna(subset="speed")
    assert sorted(roads["speed"])[-3:] == pytest.approx([3.6 * 600 / 80, 3.6 * 450 / 50, 3.6 * 1200 / 125], rel=0.08)
    assert "Speed" in [layer.measure for layer in analysis_page(analysis).map().layers]
    if level == "nodes":
        odd = pd.read_csv(tmp_path / "odd_trips.csv")
        assert odd["route"].tolist() == ["s > b > t", "s > a > t"] and set(odd["likeliest"]) == {"s > m > t"}


def test_times_are_the_same_at_any_scale_of_the_weights():
    trips = timed(half_hour(every=50), three_roads())
    light = hon.fit(replace(trips, weights=trips.weights / 1000))
    pd.testing.assert_frame_equal(hon.travel_times(light), hon.travel_times(hon.fit(trips)))


def test_a_days_matrix_is_loaded_over_its_day(tmp_path):
    (tmp_path / "day.xml").write_text(
        '<data><interval begin="0" end="86400"><tazRelation from="1" to="2" count="2400"/></interval></data>'
    )
    roads = network("st", UNITS, free_flow_time=10, capacity=600)
    result = hon.flows(stated(roads), tmp_path / "day.xml", zones={1: "s", 2: "t"})
    assert (result.hours, result.by_link["volume_over_capacity"]["st"]) == pytest.approx((24, 1 / 6))


def test_a_car_that_sets_off_at_its_links_end_does_not_drive_it():
    roads = network("ab bc cd", UNITS, free_flow_time=10, length=[1000, 100, 100], enter_at=1.0)
    trips = hon.read_paths(pd.DataFrame({"links": ["ab bc cd"]}), network=roads)
    assert hon.flows(hon.fit(trips), trips).totals["before"].tolist() == pytest.approx([0.2, 20 / 3600])
