import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from benchmarks.equilibrium import best_known
from hon_gpu.routing import equilibrium
from tests.helpers import fit
from tests.routing.towns import demand, network, random_town, stated, volumes


def two_routes(**columns):
    return network("st st2", **{"free_flow_time": [10.0, 12], "capacity": [500.0, 1000], **columns})


@pytest.mark.parametrize("hours", [1, 3])
def test_the_worked_equilibrium(hours):
    choice, table = stated(two_routes(), -0.5), demand(("s", "t", 1000 * hours))
    result = hon.flows(choice, table, congestion=True, hours=hours)
    assert result.by_link["volume"]["st"] / hours == pytest.approx(527.9918, abs=1e-4)
    assert result.by_link["time"].tolist() == pytest.approx([11.8652, 12.0893], abs=1e-4)
    assert result.by_link["volume_over_capacity"]["st"] == pytest.approx(1.0559836)
    assert result.converged
    assert hon.flows(choice, table).by_link["volume"]["st"] / hours == pytest.approx(731.0586, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_volumes_come_back_under_their_own_times(seed):
    town, rows, rng = random_town(seed), [("a", "g", 100.0), ("b", "f", 60.0)], np.random.default_rng(seed)
    count = len(town.links)
    town.links = town.links.assign(
        capacity=rng.uniform(10, 40, count), b=rng.choice([0, 0.15, 1], count), power=rng.choice([0.5, 1, 4], count)
    )
    result = hon.flows(stated(town), demand(*rows), congestion=True)
    found, links = result.by_link["volume"].to_numpy(), town.links
    times = links["free_flow_time"] * (1 + links["b"] * (found / links["capacity"]) ** links["power"])
    assert result.by_link["time"].to_numpy() == pytest.approx(60 * times)
    town.links["free_flow_time"] = times
    again = volumes(town, rows)
    assert np.abs(found - [again[link] for link in links["id"]]).sum() < 2e-3 * found.sum()


def test_a_fitted_choice_feels_only_the_change_in_time():
    town = network("sa at sb bt sc ct", free_flow_time=[1.0, 1, 1, 2, 1, 2], capacity=[50.0, 50, 20, 20, 60, 60])
    choice = hon.fit_route_choice(fit("sat×9 sbt", network=town), features=["time"], effects=False)
    table = demand(("s", "t", 100))
    free = hon.flows(choice, table)
    for options in ({}, {"scenario": town}):
        result = hon.flows(choice, table, congestion=True, **options)
        assert result.links.tolist() == pytest.approx(free.links.tolist(), rel=1e-12)
    closed = hon.flows(choice, table, congestion=True, closed=["sa"]).by_link
    longer = closed["time"] - closed["time_before"]
    odds = np.exp(choice.coefficients["estimate"]["time"] * (longer[["sb", "bt"]].sum() - longer[["sc", "ct"]].sum()))
    assert closed["volume"]["sb"] / closed["volume"]["sc"] == pytest.approx(odds, rel=1e-2)
    assert closed["volume"]["sb"] < 30


def test_braess_paradox():
    """Two roads take a minute for each 100 cars, and two take 45. A free shortcut makes everyone slower."""
    columns = {"free_flow_time": [1e-6, 45, 45, 1e-6], "capacity": 100.0, "b": [1e6, 0, 0, 1e6], "power": 1}
    choice = stated(network("sa at sb bt", {"time": "min"}, **columns), -5)
    shortcut = pd.DataFrame([["add", "ab", "a", "b", 0, 100]])
    shortcut.columns = ["change", "link", "source", "target", "free_flow_time", "capacity"]
    result = hon.flows(choice, demand(("s", "t", 4000)), congestion=True, scenario=shortcut)
    assert (result.totals.loc["vehicle_hours"] * 60 / 4000).tolist() == pytest.approx([65, 80, 15], abs=1e-3)
    wider = stated(result.network, -5)
    ranking = hon.rank_closures(wider, demand(("s", "t", 4000)), top=3, by="hours", congestion=True)
    assert (ranking.index[-1], ranking["hours_lost"].iloc[-1]) == (("a", "b"), pytest.approx(-1000, abs=0.1))


def test_what_did_not_converge_is_not_called_an_equilibrium(monkeypatch, caplog):
    monkeypatch.setattr(equilibrium, "MAX_LOADINGS", 2)
    result = hon.flows(stated(two_routes(), -5), demand(("s", "t", 3000)), congestion=True)
    assert result.converged is False
    assert all("NOT an equilibrium" in text for text in (repr(result), result.notes[-1], caplog.text))


@pytest.mark.parametrize("capacity", [np.nan, 0.0, -1.0])
def test_a_capacity_is_needed(capacity):
    with pytest.raises(hon.InputError, match=r"capacity above 0 .* 1 have none \('st2'\)"):
        hon.flows(stated(two_routes(capacity=[1.0, capacity])), demand(("s", "t", 1)), congestion=True)


def test_the_choice_must_avoid_time():
    choice = hon.RouteChoice.from_coefficients(two_routes(), {"step": -1})
    with pytest.raises(hon.InputError, match="avoids time"):
        hon.flows(choice, demand(("s", "t", 1)), congestion=True)


@pytest.mark.parametrize(("name", "time", "error"), [("SiouxFalls", -12, 0.004), ("Anaheim", -20, 0.03)])
def test_near_the_best_known_user_equilibria(name, time, error, data):
    choice = stated(hon.read_network(data / f"tntp/{name}_net.tntp"), time)
    result = hon.flows(choice, data / f"tntp/{name}_trips.tntp", congestion=True)
    truth = best_known(data / f"tntp/{name}_flow.tntp")
    assert result.converged
    assert result.links.sub(truth, fill_value=0).abs().sum() / truth.sum() < error


def test_the_study_in_the_docs():
    results = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/bridge_study.py"))
    assert (results["today"].counts["geh"] < 5).sum() == 4 and len(results["routes"]) == pytest.approx(3050, rel=0.02)
    assert results["closure"].converged and results["shuttle"].converged
    assert results["hours_lost"]["shuttle"] < results["hours_lost"]["closure"]


@pytest.mark.parametrize("seed", range(3))
def test_nodes_as_states_give_the_same_equilibrium(seed):
    town, table = random_town(seed), demand(("a", "g", 100.0), ("c", "f", 60.0), ("a", "c", 5.0))
    town.links["capacity"], town.turns = 30.0, None
    town.nodes.loc["c", "through"] = False
    quick = hon.flows(stated(town), table, congestion=True, closed=[town.links["id"][1]])
    # A context that no route can take changes nothing, but needs a state of its own.
    town.links = pd.concat([town.links, network("xy yz zw", free_flow_time=1.0, length=1.0, capacity=1.0).links])
    town.banned = pd.DataFrame({"links": [("xy", "yz", "zw")]})
    general = hon.flows(stated(town), table, congestion=True, closed=[town.links["id"].iloc[1]])
    assert quick.links.sub(general.links, fill_value=0).abs().sum() < 1e-3 * quick.links.sum()
    assert quick.converged and general.converged
