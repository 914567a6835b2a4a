"""Flows, closures and counts by a route choice."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.routing.walker.fallbacks import route_shortest
from hon_gpu.routing.walker.step_graph import match_demand, step_graph
from tests.helpers import fit, trips
from tests.routing.towns import demand, network, random_town, routes, stated, volumes

ROWS = [("a", "g", 100.0), ("a", "e", 30.0), ("b", "f", 7.0), ("c", "g", 2.0), ("f", "a", 1.0)]
CASES = Path(__file__).with_name("cases")


def mean(town, weights, column):
    values = town.links.set_index("id")[column]
    return sum(weight * values[list(route)].sum() for route, weight in weights.items()) / sum(weights.values())


@pytest.mark.parametrize("seed", range(8))
def test_a_closure_equals_the_enumeration_of_routes(seed):
    town = random_town(seed)
    before = volumes(town, ROWS)
    closed = [link for link, _ in before.most_common(1 + seed % 2)]
    result, after = hon.flows(stated(town), demand(*ROWS), closed=closed), volumes(town, ROWS, closed)
    for column, expected in (("volume_before", before), ("volume", after)):
        assert result.by_link[column].to_dict() == pytest.approx({link: expected[link] for link in town.links["id"]})

    affected = cut_off = metres = seconds = 0
    for origin, destination, count in ROWS:
        old, new = routes(town, origin, destination), routes(town, origin, destination, closed)
        affected += count * (1 - sum(new.values()) / sum(old.values())) if old else 0
        cut_off += count * bool(old and not new)
        if new:
            metres += count * 1000 * (mean(town, new, "length") - mean(town, old, "length"))
            seconds += count * 60 * (mean(town, new, "free_flow_time") - mean(town, old, "free_flow_time"))
    assert [result.affected, result.cut_off, result.extra_length, result.extra_time] == pytest.approx(
        [affected, cut_off, metres, seconds]
    )
    assert (result.length_unit, result.time_unit, sorted(result.closed_links)) == ("m", "s", sorted(closed))
    assert result.totals.loc["vehicle_km", "after"] == pytest.approx(
        result.by_link["volume"] @ town.links["length"].values
    )
    assert result.totals.loc["vehicle_hours", "extra"] == pytest.approx(seconds / 3600)
    assert result.pairs["vehicle_hours_before"].sum() == pytest.approx(result.totals.loc["vehicle_hours", "before"])


@pytest.mark.parametrize("seed", range(3))
def test_trips_are_conserved_at_every_node(seed):
    result = hon.flows(stated(random_town(seed)), demand(*ROWS))
    routed = result.pairs.set_index(["origin", "destination"])["routed"]
    for link_end, trip_end in (("source", "origin"), ("target", "destination")):
        passing = result.links.groupby(link_end).sum().sub(routed.groupby(trip_end).sum(), fill_value=0)
        assert passing.sub(result.nodes, fill_value=0).abs().max() < 1e-9
    assert result.account.sum() == result.trips == 140


@pytest.mark.parametrize("seed", range(3))
def test_ranked_closures_and_a_links_users_agree_with_flows(seed):
    choice, table = stated(random_town(seed)), demand(*ROWS)
    ranking = hon.rank_closures(choice, table, top=4, by="hours")
    for link, row in ranking.iterrows():
        result = hon.flows(choice, table, closed=[link])
        expected = [-result.link_change[link], result.affected, result.cut_off, result.extra_length, result.extra_time]
        assert row.tolist() == pytest.approx([*expected, result.extra_time / 3600], abs=1e-6)
        assert hon.select_link(choice, table, link)["volume"].sum() == pytest.approx(row["volume"])
    assert ranking.round(6).equals(
        ranking.round(6).sort_values(["cut_off", "hours_lost"], ascending=False, kind="stable")
    )


def test_the_worked_closure_takes_a_road_that_no_trip_took():
    model = fit("sat×9 sbt", network=network("sa at sb bt sc ct", free_flow_time=[1, 1, 1, 2, 1, 2]))
    choice, table = hon.fit_route_choice(model, features=["time"], effects=False), demand(("s", "t", 100))
    assert hon.flows(choice, table).nodes[["a", "b", "c"]].tolist() == pytest.approx([90, 5, 5], rel=1e-4)
    assert hon.flows(choice, table, closed=["sa"]).nodes[["a", "b", "c"]].tolist() == pytest.approx([0, 50, 50])
    by_default = hon.flows(model, table, closed=["sa"])
    assert (by_default.method, by_default.nodes["c"] > 20) == ("route choice", True)
    walker = hon.flows(model, table, closed=["sa"], link_factors=False)
    assert (walker.method, walker.nodes["b"]) == ("walker", pytest.approx(100))
    assert "can only follow steps that observed trips took" in hon.flows(fit("sat×9 sbt"), table).notes[0]


@pytest.mark.parametrize("level", ["nodes", "links"])
@pytest.mark.parametrize("name", ["banned_turn", "railway"])
def test_a_car_keeps_off_banned_turns_and_rails(name, level):
    paths = hon.read_paths(CASES / "one_car.rou.xml", network=CASES / f"{name}.net.xml", level=level)
    result = hon.flows(hon.fit(paths, max_order=2), paths.demand(), closed=["BC"])
    assert result.by_link["volume"][lambda volume: volume > 1e-3].round(3).to_dict() == dict.fromkeys(
        ["AB", "BR", "CD", "RC"], 1
    )
    # The file's lanes from AB to CD, with those through the junctions.
    detour, direct = 8.58 + 396.36 + 4.64 + 396.36 + 8.58, 16.11 + 80.50 + 16.11
    assert result.extra_length == pytest.approx(result.affected * (detour - direct))
    assert result.affected > 0.99
    assert result.length_unit == "m"


@pytest.mark.parametrize("form", ["paths", "table", "model"])
@pytest.mark.parametrize("level", ["nodes", "links"])
def test_trips_that_came_as_links_keep_their_first_and_last(level, form):
    town = network("sa sb at bt tu", free_flow_time=1.0)
    paths = hon.read_paths(
        pd.DataFrame({"links": ["sa at tu", "sb bt tu"], "count": [3, 1]}), network=town, level=level
    )
    model = hon.fit(paths, max_order=2)
    given = {"paths": paths, "table": paths.demand(), "model": model}[form]
    result = hon.flows(model, given, closed=["sa"])
    assert result.by_link["volume_before"].to_dict() == pytest.approx({"sa": 3, "sb": 1, "at": 3, "bt": 1, "tu": 4})
    assert (result.cut_off, result.routed, result.relocated) == pytest.approx((0, 4, 3))
    if level == "links":
        assert result.nodes.to_dict() == pytest.approx({"sa": 0, "sb": 1, "at": 3, "bt": 1, "tu": 4})


def test_a_turn_is_closed_at_link_level():
    town = network("sa ab ac bt ct tu", free_flow_time=1.0)
    choice = hon.RouteChoice.from_coefficients(town, {"time": -1}, level="links")
    result = hon.flows(choice, demand(("sa", "tu", 10)), closed=[("sa", "ab")])
    assert (result.links["sa", "ac"], result.affected, result.closed) == (
        pytest.approx(10),
        pytest.approx(5),
        [("sa", "ab")],
    )


def test_a_road_beside_a_cycle_path_is_closed_by_its_id():
    town = network("st st2 sa at", free_flow_time=1.0, modes=["car", "bike", "car", "car"])
    result = hon.flows(fit("st×9 sat", network=town), demand(("s", "t", 10)), closed=["st"])
    assert result.by_link["volume"].to_dict() == pytest.approx({"st": 0, "st2": 0, "sa": 10, "at": 10})


def test_shortest_routes_obey_modes_and_turns():
    town = network("sa at ab bt sr rt", free_flow_time=[1, 1, 1, 1, 0.1, 0.1], modes=["car"] * 4 + ["rail"] * 2)
    for turns, passed in ((None, "a"), ([("sa", "ab"), ("ab", "bt")], "ab")):
        town.turns = turns and pd.DataFrame(turns, columns=["from_link", "to_link"])
        roads = step_graph(fit("ab", network=town))
        through = route_shortest(roads, match_demand(demand(("s", "t", 2)), roads)[0]).node_volumes(roads)
        assert dict(zip(roads.node_ids[through > 0], through[through > 0], strict=True)) == dict.fromkeys(passed, 2)


def test_demand_from_a_node_to_itself_gets_a_warning(caplog):
    town, table = network("ab ba bc", free_flow_time=1.0), demand(("a", "a", 4), ("a", "c", 1), ("a", "x", 2))
    with caplog.at_level(logging.WARNING, "hon_gpu"):
        result = hon.flows(stated(town), table)
        assert "4 trips start and end at the same node" in caplog.text
        assert result.account.to_dict() == {"route choice": 1, "same node": 4, "unknown node": 2}
        assert hon.flows(fit("aba×3 abc", network=town), table).routed == 5
        assert "as round trips" in caplog.text


@pytest.mark.parametrize("options", [{}, {"discount": 1.0}])
def test_a_bare_pair_that_can_be_read_both_ways_is_refused(options):
    town = hon.Network(pd.DataFrame({"id": [2, 1, 3], "source": [1, 2, 1], "target": [2, 3, 3]}))
    model = hon.fit(hon.Paths.from_sequences([[1, 2, 3], [1, 3]]), max_order=1, network=town)
    with pytest.raises(hon.InputError, match=r"closed=\[\(1, 2\)\] for the step"):
        hon.flows(model, demand((1, 3, 1)), closed=(1, 2), **options)
    assert hon.flows(model, demand((1, 3, 1)), closed=[(1, 2)], **options).closed == [(1, 2)]
    assert len(hon.flows(model, demand((1, 3, 1)), closed=[1, 2], **options).closed) == 2


def test_modelled_against_observed_is_one_line():
    paths = trips("sat×9 sbt")
    model = hon.fit(paths, max_order=2, network=network("sa at sb bt", free_flow_time=[1, 1, 1, 2]))
    assert hon.flows(model, paths).links.sub(paths.visits(order=2), fill_value=0).abs().max() < 0.5


def test_counts_get_their_geh(tmp_path):
    choice, table = stated(network("sa at", free_flow_time=1.0)), demand(("s", "t", 2000))
    (file := tmp_path / "counts.csv").write_text("link,count\nsa,1600\nat,2000\n")
    for counts in (file, {"sa": 1600, ("a", "t"): 2000}, pd.Series([1600, 2000], ["sa", "at"])):
        found = hon.flows(choice, table, counts=counts, hours=2).counts
        assert found[["counted", "modelled", "geh"]].to_numpy() == pytest.approx(
            np.array([[1600, 2000, (2 * 200**2 / 1800) ** 0.5], [2000, 2000, 0]])
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"closed": ["zz"]}, "no link 'zz'"),
        ({"closed": [("a", "s")]}, "there is one from 's' to 'a'"),
        ({"closed_nodes": ["q"]}, "no node 'q'"),
        ({"counts": {"zz": 1}}, "no link 'zz'"),
        ({"counts": {"sa": -1}}, "at least 0"),
        ({"counts": {"sa": 1, ("s", "a"): 2}}, "counted twice"),
        ({"discount": 0.5}, "already fitted"),
        ({"hours": 0}, "hours"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hon.InputError, match=message):
        hon.flows(stated(network("sa at", free_flow_time=1.0)), demand(("s", "t", 1)), **options)


def test_hours_need_a_unit_and_a_network():
    with pytest.raises(hon.InputError, match="unit of the network's times"):
        hon.rank_closures(stated(network("sa at", free_flow_time=1.0)), demand(("s", "t", 1)), by="hours")
    with pytest.raises(hon.InputError, match="congestion= needs a route choice on a network"):
        hon.flows(fit("sat"), demand(("s", "t", 1)), congestion=True)


def test_busy_roads_with_no_way_round_them_do_not_hide_the_worst_closure(monkeypatch):
    """Trips leave each of thirty carriageways a link sooner at no cost. Only the lane to z cuts anyone off."""
    monkeypatch.setattr("hon_gpu.routing.screening._AFFORDABLE_EDGES", 0)
    ends = [(f"{one}{n}", f"{other}{n}") for n in range(30) for one, other in ("sa", "ab", "bt", "sc", "cd", "dt")]
    links = pd.DataFrame([*ends, ("s0", "z"), ("s0", "y"), ("y", "a0")], columns=["source", "target"])
    table = demand(*[(f"s{n}", f"t{n}", 1000.0) for n in range(30)], ("s0", "z", 20.0), ("s1", "b1", 0.5))
    table = pd.concat([table, demand(*[(f"a{n}", f"b{n}", 15.0) for n in range(30)])])
    choice = hon.RouteChoice.from_coefficients(hon.Network(links.assign(length=1.0)), {"step": -5})
    assert hon.rank_closures(choice, table, top=1)["cut_off"].to_dict() == {("s0", "z"): 20}
