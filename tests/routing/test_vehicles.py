"""Routes for a simulator, and a simulator's plans as a demand."""

from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from tests.routing.towns import demand, network, random_town, stated

FORK = network("sa at sb bt", {"time": "min"}, free_flow_time=[5, 0, 8, 0], capacity=[500, 1e9, 1000, 1e9])


def driven(path):
    return [route.get("edges").split() for route in ElementTree.parse(path).iter("route")]


@pytest.mark.parametrize("seed", range(4))
def test_the_routes_make_the_flows_also_on_parallel_links(seed, tmp_path):
    town, trips = random_town(seed), demand(("a", "g", 4000), ("b", "f", 2000))
    options = {"closed": [town.links["id"][5]], "hours": 1}
    hon.random_walks(stated(town), demand=trips, **options).save(tmp_path / "routes.rou.xml")
    counted = Counter(link for route in driven(tmp_path / "routes.rou.xml") for link in route)
    for link, volume in hon.flows(stated(town), trips, **options).by_link["volume"].items():
        assert abs(counted[link] - volume) <= 4 * volume**0.5


def test_routes_come_from_the_equilibrium_of_their_period():
    day = demand(("s", "t", 3000), ("s", "t", 200)).assign(departure=[25200, 50400], until=[28800, 54000])
    walks = hon.random_walks(stated(FORK), demand=day)
    departure, slow = walks.attributes["departure"], np.array([route[1] == "b" for route in walks])
    assert departure.is_monotonic_increasing
    assert departure.between(25200, 28800).sum() == 3000 and departure.between(50400, 54000).sum() == 200
    peak = hon.flows(stated(FORK), day[:1]).by_link["volume"]["sb"] / 3000
    assert slow[:3000].mean() == pytest.approx(peak, abs=0.03) and peak > 0.5 > 0.15 > slow[3000:].mean()


def test_one_period_keeps_its_time_of_day_and_fractions_keep_their_sum():
    trips = demand(*[(1, 2, 0.25)] * 40, (3, 2, 0.5), (3, 4, 7)).assign(departure="07:00", until="07:30")
    changes = pd.DataFrame({"change": ["close"], "link": ["sa"]})
    walks = hon.random_walks(stated(FORK), demand=trips, zones={1: "s", 2: "t", 3: "b", 4: "a"}, scenario=changes)
    assert Counter(walks)[("s", "b", "t")] == 10 and len(walks) in (10, 11)
    assert walks.attributes["departure"].between(25200, 27000).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"hours": 1}, "give demand="), ({"demand": demand(("s", "t", 1)), "count": 5}, "leave out count")],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(hon.InputError, match=message):
        hon.random_walks(stated(FORK), **options)


@pytest.mark.parametrize("name", ["routes.rou.xml", "plans.xml.gz", "routes.csv"])
@pytest.mark.parametrize("level", ["nodes", "links"])
def test_each_file_reads_back(name, level, tmp_path):
    roads = network('ab<&" bc=1 ac', free_flow_time=1.0)
    routes = [list("abc"), list("ac")] if level == "nodes" else [['ab<&"', "bc=1"], ["ac"]]
    table = pd.DataFrame({"path": routes, "weight": [2, 1], "departure": [30000, 29000]})
    trips = hon.read_paths(table, network=roads, level=level)
    trips.save(tmp_path / name)
    back = hon.read_paths(tmp_path / name, network=roads, level=level)
    assert back.visits(order=2).equals(trips.visits(order=2)) and back.weights.sum() == 3
    assert set(back.attributes["departure"]) == {29000, 30000}
    if not name.endswith("csv"):
        rows = hon.read_demand(tmp_path / name).values.tolist()
        assert rows == [["ac", "ac", 1, 29000], *[['ab<&"', "bc=1", 1, 30000]] * 2]


def test_among_parallel_links_a_route_takes_those_that_its_turns_allow(tmp_path):
    roads = network("ab ab2 bc bd", free_flow_time=[1, 2, 1, 1])
    roads.turns = pd.DataFrame({"from_link": ["ab", "ab2", "ab2"], "to_link": ["bc", "bc", "bd"]})
    hon.Paths.from_sequences([["a", "b", "c"], ["a"], ["a", "b", "d"]]).save(tmp_path / "a.rou.xml", network=roads)
    assert driven(tmp_path / "a.rou.xml") == [["ab", "bc"], ["ab2", "bd"]]


@pytest.mark.parametrize(
    ("name", "weight", "roads", "message"),
    [
        ("routes.xml", 1, FORK, "SUMO or for MATSim"),
        ("plans.xml", 1, None, "give network="),
        ("plans.xml", 0.5, FORK, "whole vehicles"),
        ("plans.xml", 1, network("sa ta"), r"no link for 1 of the trips' steps, such as \('a', 't'\)"),
        ("plans.xml", 1, hon.Network(FORK.links.assign(id=["s a", "2", "3", "4"])), "ids with spaces"),
    ],
)
def test_what_a_simulator_could_not_run_is_refused(name, weight, roads, message, tmp_path):
    with pytest.raises(hon.InputError, match=message):
        hon.Paths.from_sequences([list("sat")], weights=[weight]).save(tmp_path / name, network=roads)
    assert not list(tmp_path.iterdir())


def test_matsims_cars_are_the_demand(tmp_path):
    (tmp_path / "plans.xml").write_text(
        '<population><person id="1"><plan><activity link="x" end_time="5:00"/><leg mode="car"/><activity link="y"/>'
        '</plan><plan selected="yes"><activity link="a" end_time="07:00:00"/><leg mode="car"/>'
        '<activity link="c" end_time="12:00:00"/><leg mode="walk"/><activity link="d" end_time="16:00:00"/>'
        '<leg mode="car"/><activity link="a"/></plan></person></population>'
    )
    (tmp_path / "output_trips.csv").write_text(
        "person;trip_number;trip_id;dep_time;traveled_distance;main_mode;start_link;end_link\n"
        "1;1;1_1;07:00:00;900;car;a;c\n1;2;1_2;12:00:00;80;walk;c;d\n1;3;1_3;16:00:00;700;car;d;a\n"
    )
    for name in ("plans.xml", "output_trips.csv"):
        table = hon.read_demand(tmp_path / name)
        assert table.values.tolist() == [["a", "c", 1, 25200], ["d", "a", 1, 57600]] and table.attrs["ids"] == "links"
    (tmp_path / "plans.xml").write_text(
        '<population><person id="1"><plan><activity x="1" y="1"/><leg mode="car"/></plan></person></population>'
    )
    with pytest.raises(hon.InputError, match="names no link"):
        hon.read_demand(tmp_path / "plans.xml")


def test_a_csv_file_keeps_times_that_are_partly_unknown(tmp_path):
    trips = hon.Paths.from_sequences([list("sat"), list("sbt")], times=[[np.nan, 100, 130], [50, 90, np.nan]])
    trips.save(tmp_path / "trips.csv")
    back = hon.read_paths(tmp_path / "trips.csv")
    assert list(back) == list(trips)
    np.testing.assert_array_equal(back.times, trips.times)
