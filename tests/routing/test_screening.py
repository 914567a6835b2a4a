import networkx as nx
import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.routing import closure_batches, screening
from hon_gpu.routing.assignment import Assignment
from hon_gpu.routing.choice.route_choice import facts_of
from hon_gpu.routing.choice_engine import Units
from hon_gpu.routing.closure import Closure
from hon_gpu.routing.traffic import Conditions
from tests.routing.towns import demand, random_town, stated


@pytest.mark.parametrize("backwards", [1, 5, 500])
@pytest.mark.parametrize("seed", range(4))
def test_bypasses_are_the_cheapest_ways_without_the_link(seed, backwards, monkeypatch):
    monkeypatch.setattr(screening, "_SETTLED_BACKWARDS", backwards)
    monkeypatch.setattr(screening, "_SEARCHES_A_CALL", 7)
    rng = np.random.default_rng(seed)
    (tail, head), cost = rng.integers(25, size=(2, 60)), rng.integers(1, 9, 60)
    found = screening.bypass_costs(25, tail, head, cost, np.column_stack([tail, head, tail, head]))
    for start, end, ours in zip(tail, head, found, strict=True):
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(range(25))
        graph.add_weighted_edges_from(link for link in zip(tail, head, cost, strict=True) if link[:2] != (start, end))
        assert max(ours, -1) == nx.single_source_dijkstra_path_length(graph, start).get(end, -1)


def harms_in_batches(choice, trips, **options):
    assignment, links = Assignment(choice, trips, Conditions(**options)), len(facts_of(choice).roads.links)
    batches, values = closure_batches.ClosureBatches(assignment, links), Units.of(assignment.before).on_edges
    closures = [Closure.of([np.array([link])]) for link in range(links)]
    parts = [
        batches.harms(closures[first : first + batches.size], values(assignment.before.side))
        for first in range(0, links, batches.size)
    ]
    return np.vstack([np.column_stack(part) for part in parts])


@pytest.fixture(params=["cpu", "sim", pytest.param("cuda", marks=pytest.mark.gpu)])
def any_device(request):
    return "cpu" if request.param == "cpu" else request.getfixturevalue(request.param)


@pytest.mark.parametrize(("seed", "most", "time"), [(0, 64, -1.0), (1, 4, -1.0), (2, 1, -1.0), (0, 5, -300.0)])
def test_a_batch_of_closures_does_what_each_does_alone(seed, most, time, any_device, monkeypatch):
    """Some trips start or end on a given link, which its closure moves, and some are cut off."""
    monkeypatch.setattr(closure_batches, "_MOST_CLOSURES", most)
    town = random_town(seed)
    ends = town.links[["source", "target"]].to_numpy()
    trips = demand(("a", "g", 7), ("b", "f", 5), ("c", "d", 3), (ends[0, 0], "g", 2), ("a", ends[-1, 1], 4))
    trips = trips.assign(after_origin=[None] * 3 + [ends[0, 1], None], before_destination=[None] * 4 + [ends[-1, 0]])
    choice, plain = (hon.RouteChoice.from_coefficients(town, {"time": time}, device=one) for one in (any_device, "cpu"))
    alone = [hon.flows(plain, trips, closed=[link]) for link in town.links["id"]]
    expected = [(one.cut_off, one.extra_length, one.extra_time) for one in alone]
    np.testing.assert_allclose(harms_in_batches(choice, trips), expected, rtol=1e-9, atol=1e-6)
    assert any(one.relocated for one in alone) and any(one.extra_time for one in alone)


def test_a_batch_of_closures_takes_the_launches_of_one(sim_gpu, monkeypatch):
    town, launches = random_town(0), []
    choice = hon.RouteChoice.from_coefficients(town, {"time": -1}, device=sim_gpu.device)
    for most in (1, 64):
        monkeypatch.setattr(closure_batches, "_MOST_CLOSURES", most)
        sim_gpu.launches = []
        harms_in_batches(choice, demand(("a", "g", 7)))
        launches.append(len(sim_gpu.launches))
    assert launches[0] > len(town.links) / 3 * launches[1] > 0


@pytest.mark.parametrize("bridge", range(3))
def test_a_stretch_is_closed_where_it_has_no_way_round(bridge):
    """All trips take four links in a row. Side streets, which nobody uses, run beside all of them but one."""
    row = list(zip("abcd", "bcde", strict=True))
    sides = [(*ends, 9.0) for n, (u, v) in enumerate(row) if n != bridge for ends in ((u, u + v), (u + v, v))]
    links = pd.DataFrame([(*ends, 1.0) for ends in row] + sides, columns=["source", "target", "free_flow_time"])
    choice = stated(hon.Network(links.assign(length=links["free_flow_time"])))
    assert hon.rank_closures(choice, demand(("a", "e", 100)), top=1)["cut_off"].to_dict() == {row[bridge]: 100}
