import itertools
import random

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.model.multi_order import fitted
from hon_gpu.routing.walker import elimination as flow_elimination
from hon_gpu.routing.walker import walker
from hon_gpu.routing.walker.graph import planned_graph
from tests.helpers import fit, random_rows, to_paths, trips
from tests.routing.walker import reference
from tests.routing.walker.reference import carried, demand_of, grid_rows, network_of


@pytest.mark.parametrize(
    ("text", "order", "pair", "links", "method"),
    [
        ("sat×9 sbt", 2, ("s", "t", 100), {"sa": 90, "at": 90, "sb": 10, "bt": 10}, "order 2"),
        ("aba×4", 2, ("a", "a", 10), {"ab": 10, "ba": 10}, "order 2"),
        ("aba×4", 1, ("a", "a", 10), {"ab": 20, "ba": 20}, "order 1"),
        ("abc×4", 2, ("a", "b", 10), {"ab": 10}, "order 2, any stop"),
        ("acd×4 bce×4", 2, ("a", "e", 10), {"ac": 10, "ce": 10}, "order 1"),
    ],
)
def test_worked_examples(text, order, pair, links, method, device):
    result = hon.flows(fit(text, device=device), demand_of(pair), order=order, discount=1)
    assert carried(result.links) == pytest.approx(links)
    assert result.account.to_dict() == {method: pair[2]}
    assert result.unrouted.empty


@pytest.mark.parametrize("discount", [1, None])
def test_worked_closures(discount):
    model, demand = fit("sat×9 sbt"), demand_of(("s", "t", 100))
    result = hon.flows(model, demand, closed=[("s", "a")], discount=discount)
    assert carried(result.links) == pytest.approx({"sb": 100, "bt": 100})
    assert carried(result.link_change) == pytest.approx({"sa": -90, "at": -90, "sb": 90, "bt": 90})
    assert carried(result.node_change) == pytest.approx({"a": -90, "b": 90})
    assert (result.affected, result.cut_off, result.extra_length) == pytest.approx((90, 0, 0))
    assert (result.closed, result.discount) == ([("s", "a")], 1)

    result = hon.flows(model, demand, closed=[("s", "a"), ["s", "b"]], discount=discount)
    assert result.unrouted.to_numpy().tolist() == [["s", "t", 100, "no route"]]
    assert (result.affected, result.cut_off, result.routed, result.links.sum()) == (100, 100, 0, 0)

    result = hon.flows(fit("sat×4 sax×4 xt"), demand_of(("s", "t", 10)), closed=[("a", "t")], discount=discount)
    assert carried(result.links) == pytest.approx({"sa": 10, "ax": 10, "xt": 10})
    assert (result.affected, result.extra_length, result.length_unit) == (10, pytest.approx(10), "steps")


def check_against_reference(rows, order, seed, most_pairs=36):
    rng, model = random.Random(seed), hon.fit(to_paths(rows), max_order=order, device="cpu")
    ends = list(itertools.product(model.node_ids, repeat=2))
    demand = demand_of(*((s, t, rng.uniform(0.5, 9)) for s, t in rng.sample(ends, min(len(ends), most_pairs))))
    every_link, discount = fitted(model).counts.link_index().tolist(), rng.choice([1, 0.8, 0.3])
    closed = rng.sample(every_link, min(len(every_link), seed % 3))
    closed_nodes = rng.sample(model.node_ids.tolist(), seed % 4 == 0)
    shut = {*closed, *(link for link in every_link if set(link) & set(closed_nodes))}

    result = hon.flows(model, demand, closed=closed, closed_nodes=closed_nodes, discount=discount)
    links, nodes, methods, *harm = reference.flows(rows, demand, order, discount, shut)
    assert result.links.to_dict() == pytest.approx({link: links[link] for link in every_link}, rel=1e-9, abs=1e-9)
    assert result.nodes.to_dict() == pytest.approx({node: nodes[node] for node in model.node_ids}, rel=1e-9, abs=1e-9)
    assert result.pairs["method"].tolist() == methods
    assert [result.affected, result.cut_off, result.extra_length] == pytest.approx(harm, rel=1e-9, abs=1e-8)
    assert all(result.links[link] == 0 for link in shut)
    return model


@pytest.mark.parametrize("seed", range(36))
def test_equals_the_dense_reference(seed):
    check_against_reference(random_rows(seed), 1 + seed // 12, seed)


@pytest.mark.parametrize("seed", range(3))
def test_many_small_batches_equal_the_reference(seed, monkeypatch):
    monkeypatch.setattr(walker, "LANES", 3)
    check_against_reference(grid_rows(seed, side=4, count=40), 2, seed, most_pairs=20)


@pytest.mark.parametrize("seed", range(6))
def test_layers_that_fill_in_are_iterated(seed, monkeypatch):
    monkeypatch.setattr(flow_elimination, "MAX_OPERATIONS", 5 * (seed % 3))
    model = check_against_reference(grid_rows(seed, side=4, count=40), 1 + seed % 2, seed, most_pairs=20)
    graph, plan = planned_graph(model, model.max_order)
    assert plan.eliminated < len(graph)


@pytest.mark.parametrize("seed", range(12))
def test_rescaled_solves_equal_the_reference(seed, monkeypatch):
    monkeypatch.setattr(walker, "TINY", 1e-2)
    check_against_reference(random_rows(seed), 1 + seed % 3, seed)


def assert_conserved(result):
    routed = result.pairs[~result.pairs["method"].isin(["no route", "unknown node"])]
    for link_end, trip_end in (("source", "origin"), ("target", "destination")):
        on_links = result.links.groupby(level=link_end).sum().reindex(result.nodes.index, fill_value=0)
        own = routed.groupby(trip_end)["trips"].sum().reindex(result.nodes.index, fill_value=0)
        np.testing.assert_allclose(on_links, result.nodes + own, rtol=1e-9, atol=1e-9)
    assert result.routed + result.unrouted["trips"].sum() == pytest.approx(result.trips)
    assert result.account.sum() == pytest.approx(result.trips)


def test_flow_is_conserved_on_sioux_falls(sioux_model, sioux_trips):
    busiest = sioux_trips.visits(order=2).idxmax()
    result = hon.flows(sioux_model, sioux_trips.demand(), closed=[busiest], discount=0.88)
    assert_conserved(result)
    assert result.trips == 105_101
    assert result.links[busiest] == 0
    assert 0 < result.affected <= -result.link_change[busiest]


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("discount", [None, 0.5])
def test_a_route_of_2000_steps(order, discount):
    # At each node, nine in ten trips turn off.
    paths = to_paths([(range(2001), 1), *(((node, f"exit {node}"), 9) for node in range(2000))])
    model = hon.fit(paths, max_order=order, device="cpu")
    demand = demand_of((0, 2000, 5), (1990, 2000, 2), ("exit 3", 2000, 1))
    result = hon.flows(model, demand, order=order, discount=discount)
    assert result.account.to_dict() == {f"order {order}": 7, "no route": 1}
    assert (result.links[0, 1], result.links[1999, 2000], result.links.sum()) == pytest.approx((5, 7, 10_020))
    assert hon.flows(model, demand, closed=[(700, 701)], discount=0.5).cut_off == 5


def test_more_routes_than_float64_can_count():
    # 1,200 forks in a row have 2^1200 routes, each of a weight far below the smallest float.
    sides = [[node for fork in range(1200) for node in (fork, f"{side}{fork}")] + [1200] for side in "ab"]
    model = hon.fit(to_paths([(side, 1) for side in sides]), max_order=1, device="cpu")
    result = hon.flows(model, demand_of((0, 1200, 8)), discount=0.5)
    np.testing.assert_allclose(result.links, 4, rtol=1e-9)


def test_the_last_fallback_is_the_networks_shortest_route():
    network = network_of("sa at tx xs ty ys", free_flow_time=[1, 1, 1, 1, 2, 2], length=[1, 1, 9, 9, 1, 1])
    model, demand = fit("sat", network=network), demand_of(("t", "s", 3), ("s", "t", 1), ("x", "x", 2))
    result = hon.flows(model, demand, link_factors=False)
    assert carried(result.links) == {"sa": 3, "at": 3, "tx": 5, "xs": 5}
    assert result.nodes.index.tolist() == ["a", "s", "t", "x"]
    assert result.account.to_dict() == {"order 2": 1, "shortest route": 5}
    assert_conserved(result)

    result = hon.flows(model, demand, closed_nodes=["x"], link_factors=False)
    assert carried(result.link_change) == {"sa": -2, "at": -2, "tx": -5, "xs": -5, "ty": 3, "ys": 3}
    assert (result.affected, result.cut_off, result.extra_length, result.length_unit) == (5, 2, -48, "length")
    assert_conserved(result)


def test_shortest_routes_do_not_pass_through_zones():
    links = network_of("sz zt sa ab bt").links
    network = hon.Network(links, pd.DataFrame({"through": [False]}, index=["z"]))
    result = hon.flows(fit("ab", network=network), demand_of(("s", "t", 1), ("z", "t", 2), ("s", "z", 4)), discount=1)
    assert carried(result.links) == {"sa": 1, "ab": 1, "bt": 1, "zt": 2, "sz": 4}


def test_unknown_ids_are_unrouted_and_ids_match_by_text():
    model = hon.fit(hon.Paths.from_sequences([[7, 8, 10]]), max_order=2)
    result = hon.flows(model, demand_of(("7", "10", 1), ("007", "10", 2), ("7", "10", 4), ("10", "7", 8)))
    assert result.links.to_dict() == {(7, 8): 5, (8, 10): 5}
    assert result.unrouted.to_numpy().tolist() == [["007", "10", 2, "unknown node"], ["10", "7", 8, "no route"]]


def test_is_indexed_like_betweenness():
    model, result = fit("sat×9 sbt"), hon.flows(fit("sat×9 sbt"), trips("sat"))
    pd.testing.assert_index_equal(result.nodes.index, fitted(model).counts.state_index(1))
    pd.testing.assert_index_equal(result.links.index, fitted(model).counts.link_index())


def test_demand_from_a_file(tmp_path):
    (tmp_path / "demand.csv").write_text("origin;destination;trips\ns;t;2,5\n")
    assert hon.flows(fit("sat"), tmp_path / "demand.csv").nodes["a"] == 2.5


def test_links_are_closed_by_id_unless_they_are_parallel():
    model = fit("sat×9 sbt", network=network_of("sa at sb bt bt", id=[1, 2, 3, 4, 5]))
    demand = demand_of(("s", "t", 100))
    assert hon.flows(model, demand, closed=["1"], discount=1).closed == [("s", "a")]
    assert hon.flows(model, demand, closed=[4, 5], discount=1).affected == pytest.approx(10)
    with pytest.raises(hon.InputError, match=r'link 4 runs parallel to 5.*level="links"'):
        hon.flows(model, demand, closed=[4], discount=1)
    with pytest.raises(hon.InputError, match="no link 6 in the network"):
        hon.flows(model, demand, closed=[6], discount=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"closed": [("s", "t")]}, "no link from 's' to 't' in the model$"),
        ({"closed": [("a", "s")]}, "there is one from 's' to 'a'"),
        ({"closed": [("s", "nowhere")]}, "no link from 's' to 'nowhere'"),
        ({"closed": ["s", "a"]}, "'s' is not a link: name one by its two ends"),
        ({"closed": ("s", "a")}, "could be the step from one to the other"),
        ({"closed": "sa"}, "closed must be a list"),
        ({"closed_nodes": ["q"]}, "no node 'q'"),
        ({"discount": 0}, "discount must be"),
        ({"discount": 1.5}, "discount must be"),
        ({"discount": 0.5, "link_factors": True}, "not both"),
        ({"order": 3}, "highest is 2"),
        ({"demand": demand_of(("s", "t", 1), ("a", "t", -4))}, "-4"),
        ({"demand": demand_of(("s", "t", float("nan")))}, "(?i)nan|empty|missing"),
        ({"demand": demand_of(("p", "q", 1))}, "no id of the demand"),
        ({"demand": [("s", "t", 1)]}, "demand is a table"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hon.InputError, match=message):
        hon.flows(fit("sat"), **{"demand": demand_of(("s", "t", 1)), **options})


def test_a_topology_model_is_refused():
    with pytest.raises(hon.InputError, match="fitted on trips"):
        hon.flows(hon.from_topology(network_of("sa at"), max_order=2), demand_of(("s", "t", 1)))


def test_reprs_are_short_and_keep_ids_as_text():
    paths = hon.Paths.from_sequences([["s", "<b>", "t"], ["s", "c", "t"]], weights=[9, 1])
    result = hon.flows(hon.fit(paths, max_order=2), demand_of(("s", "t", 100)), closed_nodes=["<b>"], discount=1)
    assert repr(result) == (
        "<Flows: 100 of 100 trips routed; order 2, discount 1; closure: 90 affected, 0 cut off, extra steps 0>"
    )
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()
