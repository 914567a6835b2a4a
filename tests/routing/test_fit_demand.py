"""A demand fitted to counts."""

import numpy as np
import pytest

import hon_gpu as hon
from tests.routing.towns import demand, network, random_town, stated

LINE = network("ab bc cd xy", free_flow_time=1.0)


def test_a_sample_is_scaled_up_and_keeps_its_shape():
    fitted = hon.fit_demand(stated(LINE), demand(("a", "c", 2), ("b", "d", 6)), {"ab": 200, "bc": 800, "cd": 600})
    assert fitted["trips"].tolist() == pytest.approx([200, 600])
    assert fitted.attrs["factor"] == pytest.approx(100)
    assert fitted.attrs["held_out_error"] == pytest.approx(0, abs=1e-6)


def test_pairs_that_the_counts_cannot_tell_apart_keep_their_ratio():
    sample = demand(("a", "b", 10), ("b", "c", 10), ("b", "d", 30))
    fitted = hon.fit_demand(stated(LINE), sample, {"ab": 500, "bc": 400})
    assert fitted["trips"].tolist() == pytest.approx([500, 100, 300], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_flows_of_the_fitted_demand_meet_the_counts(seed):
    choice, rng = stated(random_town(seed)), np.random.default_rng(seed)
    truth = demand(*((a, b, rng.uniform(50, 500)) for a in "abc" for b in "efg"))
    volumes = hon.flows(choice, truth).by_link["volume"]
    counts = volumes[volumes > 20]
    fitted = hon.fit_demand(choice, truth.assign(trips=truth["trips"] * rng.uniform(0.05, 0.2, 9)), counts)
    found = hon.flows(choice, fitted).by_link["volume"][counts.index]
    assert (found - counts).abs().sum() / counts.sum() == pytest.approx(fitted.attrs["error"], abs=1e-9)
    assert fitted.attrs["error"] < 0.01 < fitted.attrs["held_out_error"]


def test_counts_that_contradict_or_see_nothing_are_named():
    fitted = hon.fit_demand(stated(LINE), demand(("a", "c", 10)), {"ab": 100, "bc": 900, "xy": 50})
    contradicting, unseen = fitted.attrs["notes"]
    assert "contradict" in contradicting and "'ab'" in contradicting and "'bc'" in contradicting
    assert "on no route" in unseen and "'xy'" in unseen
    assert 100 < fitted["trips"].sum() < 900
    with pytest.raises(hon.InputError, match="no trip of the demand passes a counted link"):
        hon.fit_demand(stated(LINE), demand(("a", "c", 10)), {"xy": 50})


def test_between_zones_with_congestion():
    roads = network("sa at sb bt", {"time": "min"}, free_flow_time=[5, 0, 8, 0], capacity=[500, 1e9, 1000, 1e9])
    choice, options = stated(roads), {"zones": {1: "s", 2: "t"}, "congestion": True, "hours": 1}
    counts = hon.flows(choice, demand((1, 2, 1500)), **options).by_link["volume"][["sa", "sb"]]
    assert hon.fit_demand(choice, demand((1, 2, 30)), counts, **options)["trips"].sum() == pytest.approx(1500, rel=0.01)
