"""Streets by name."""

import gc
import weakref
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.cli.links import parse_link
from hon_gpu.core.network import graph_of
from hon_gpu.routing.closure import LinkNames
from hon_gpu.routing.counts import read_counts
from hon_gpu.routing.scenario import scenario_of
from tests.routing.towns import demand, stated

# a - b - c - d - e   Main Street
#     |   |   |
#     f - g - h       Rua de São João
GRID = {"Main Street": "abcde", "Rua de São João": "fgh", "First Avenue": "bf", "Oak and Elm Road": "cg"}
GRID |= {"Third Avenue": "dh"}
STRETCH = "Main Street between First Avenue and Third Avenue"


def town(two_way, one_way=None, places=None, metres=100.0):
    """Each street is its nodes' letters, with a space at a gap."""
    rows = [
        (a + b, a, b, name or None)
        for streets, orders in ((two_way, (1, -1)), (one_way or {}, (1,)))
        for name, runs in streets.items()
        for run in runs.split()
        for order in orders
        for a, b in zip(run[::order], run[::order][1:], strict=False)
    ]
    links = pd.DataFrame(rows, columns=["id", "source", "target", "name"]).assign(length=metres, free_flow_time=1.0)
    nodes = places and pd.DataFrame(places.values(), list(places), ["x", "y"])
    return hon.Network(links, nodes, "EPSG:32633", units={"length": "m"})


def found(network, name):
    return " ".join(sorted(network.links["id"][LinkNames(graph_of(network)).link(name)]))


@pytest.mark.parametrize(
    ("name", "links"),
    [
        ("Main Street", "ab ba bc cb cd dc de ed"),
        ("rua de sao  JOAO", "fg gf gh hg"),
        (STRETCH, "bc cb cd dc"),
        ("main street Between Third Avenue AND Oak and Elm Road", "cd dc"),
        ("Main Street between Third Avenue and e", "de ed"),
        ("Oak and Elm Road", "cg gc"),
    ],
)
def test_a_street_and_its_stretches_run_both_ways(name, links):
    assert found(town(GRID), name) == links


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Mian Street", "no link or street 'Mian Street'.*nearest street names are 'Main Street'"),
        ("Avenue", "'First Avenue', 'Third Avenue'"),
        ("Mian Street between b and d", "'Main Street'"),
        ("Main Street between Frist Avenue and d", "no street or node 'Frist Avenue'.* are 'First Avenue'"),
        ("First Avenue between Third Avenue and b", "'Third Avenue' does not meet 'First Avenue'"),
        ("Main Street between First Avenue and b", "holds no link"),
    ],
)
def test_what_is_not_found_lists_the_near_names(name, message):
    with pytest.raises(hon.InputError, match=message):
        found(town(GRID), name)


def test_an_id_wins_and_a_merged_link_has_all_its_names():
    network = town({"bc": "ab", "['Mill Lane', 'Quay']": "bc", "Quay;A1": "cd"})
    assert (found(network, "bc"), found(network, "Quay")) == ("bc", "bc cb cd dc")


def test_a_street_goes_on_across_a_square_but_its_namesake_is_another():
    network = town({"Church Lane": "ab cd mn", "": "bc defghijklm", "Quay": "ax", "Hill": "ny"}, metres=150.0)
    with pytest.raises(hon.InputError, match=r"2 separate streets.*'Church Lane near Quay', 'Church Lane near Hill'"):
        found(network, "Church Lane")
    assert found(network, "Church Lane near Quay") == found(network, "Church Lane between Quay and d") == "ab ba cd dc"
    assert found(network, "Church Lane near Hill") == "mn nm"


def test_both_carriageways_belong_to_a_stretch():
    places = {node: (100 * x, y) for run, y in (("abcde", 0), ("fghij", 20)) for x, node in enumerate(run)}
    crossing = {"West": "af", "East": "ej", "Quay": "bx", "Hill": "dy"}
    network = town(crossing, {"Boulevard": "abcde jihgf"}, places)
    assert found(network, "Boulevard between Hill and Quay") == "bc cd hg ih"
    assert found(town(crossing, {"Boulevard": "abcde jihgf"}), "Boulevard between West and East") == found(
        network, "Boulevard"
    )
    unbroken = town(crossing, {"Boulevard": "abcde jif"}, places)
    assert found(unbroken, "Boulevard between Quay and c") == "bc if"
    (rows,) = read_counts({"Boulevard between Hill and Quay": 9}, graph_of(network)).rows
    assert sorted(network.links["id"][rows]) == ["bc", "hg"]


def test_a_cross_street_may_meet_at_a_roundabout():
    network = town({"Main": "abc ef", "Quay": "dx", "Hill": "by"}, {"": "cdec"}, metres=30.0)
    assert found(network, "Main between Hill and Quay") == "bc cb"


def test_flows_close_change_watch_and_count_streets(caplog):
    network, trips = town(GRID), demand(("a", "e", 100), ("e", "a", 50))
    choice = stated(network)
    expected = hon.flows(choice, trips, closed=["bc", "cb", "cd", "dc"]).by_link["volume"]
    table = pd.DataFrame([{"Street": STRETCH, "Change": "close"}])
    for options in ({"closed": [STRETCH]}, {"scenario": table}):
        assert hon.flows(choice, trips, **options).by_link["volume"].to_dict() == pytest.approx(expected.to_dict())
    result = hon.flows(choice, trips, counts={STRETCH: 140})
    assert result.counts["modelled"].tolist() == pytest.approx([result.by_link["volume"][["bc", "cb"]].sum()])
    with pytest.raises(hon.InputError, match="say where the count is"):
        hon.flows(choice, trips, counts={"Main Street": 140})
    roads = graph_of(network)
    slower = scenario_of(roads, pd.DataFrame([{"link": STRETCH, "free_flow_time": 3}]))
    assert (slower.changed.sum(), "each of the 4 links" in caplog.text) == (4, True)
    ban = pd.DataFrame([{"change": "ban", "link": "Main Street", "to_link": "First Avenue"}])
    assert len(scenario_of(roads, ban).after.allowed_turns(None)[0]) == len(roads.allowed_turns(None)[0]) - 2


def test_the_command_line_tells_streets_from_two_nodes():
    choice = stated(town(GRID | {"Route a": "ax"}))
    for text in (STRETCH, "Main Street", "Mian Street", "Route a", "Rout a", "ab"):
        assert parse_link(choice, text) == text
    assert [parse_link(choice, text) for text in ("a b", "a,b", "a,z", "a e")] == [
        *[("a", "b")] * 2,
        ("a", "z"),
        ("a", "e"),
    ]


def test_the_names_do_not_keep_a_network_alive():
    roads = graph_of(town(GRID))
    LinkNames(roads).link(STRETCH)
    held = weakref.ref(roads)
    del roads
    gc.collect()
    assert held() is None


def test_an_avenue_of_porto(data):
    network = hon.read_network(data / "gps/porto/porto.osm.pbf")
    rows = LinkNames(graph_of(network)).link("Avenida da Boavista")
    assert np.array_equal(rows, np.flatnonzero(network.links["name"] == "Avenida da Boavista"))


@pytest.mark.parametrize("method", ["route choice", "walker"])
@pytest.mark.parametrize("level", ["nodes", "links"])
def test_a_street_is_closed_and_watched_by_either_method(method, level):
    routes = ["abcde"] * 3 + ["abfghde"]
    paths = [list(route) if level == "nodes" else [a + b for a, b in pairwise(route)] for route in routes]
    trips = hon.read_paths(pd.DataFrame({"path": paths}), network=town(GRID), level=level)
    model = hon.fit(trips)
    assert hon.flows(model, trips, closed=[STRETCH], method=method).nodes["g" if level == "nodes" else "gh"] >= 4 - 1e-9
    if (method, level) == ("walker", "nodes"):
        with pytest.raises(hon.InputError, match="name one of its links"):
            hon.select_link(model, trips, "Main Street", method=method)
        return
    users = hon.select_link(model, trips, ["Rua de São João", "ab"], closed=[STRETCH], method=method)
    assert users["link"].tolist() == ["Rua de São João", "ab"] and users["volume"].tolist() == pytest.approx(
        [4, 4], abs=0.05
    )
