"""A demand fitted to counts."""

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.routing import calibration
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


@pytest.fixture(scope="module")
def sampled_town():
    """The true volumes of a town, and samples of a twentieth of them, each with its model."""
    town = random_town(1)
    trips = hon.random_walks(stated(town), demand=demand(*((a, b, 200) for a in "abcdefg" for b in "abcdefg" if a < b)))
    truth = trips.visits(order=2)
    samples = [trips[np.random.default_rng(seed).random(len(trips)) < 0.05] for seed in range(6)]
    return truth[truth > 100], [(hon.fit(one, network=town, max_order=2), one) for one in samples]


def error_after(model, sample, counts, truth):
    """Of the fitted demand and of the common factor."""
    fitted = hon.fit_demand(model, sample, counts)
    volumes = hon.flows(model, fitted).links, fitted.attrs["factor"] * hon.flows(model, sample).links
    return [(one[truth.index] - truth).abs().sum() / truth.sum() for one in volumes]


def test_counts_mend_a_sample_on_the_other_links_too(sampled_town):
    truth, samples = sampled_town
    fitted, common = np.mean([error_after(*one, truth[::2], truth[1::2]) for one in samples], axis=0)
    assert fitted < 0.9 * common


def test_counts_that_are_mostly_noise_do_little_harm(sampled_town, monkeypatch):
    (truth, samples), rng = sampled_town, np.random.default_rng(0)
    cases = [(*one, truth * rng.lognormal(0, 0.4, len(truth)), truth) for one in samples]
    wary = np.mean([error_after(*case)[0] for case in cases])
    monkeypatch.setattr(calibration, "_VARIANCES", calibration._VARIANCES[:1])
    assert wary < 0.9 * np.mean([error_after(*case)[0] for case in cases])


def test_a_fitted_choice_names_contradicting_counts_too():
    sample = hon.Paths.from_sequences([list("abc")], weights=[10])
    fitted = hon.fit_demand(hon.fit(sample, network=LINE), sample, {"ab": 100, "bc": 900})
    assert "contradict" in fitted.attrs["notes"][0] and 100 < fitted["trips"].sum() < 900


def test_between_zones_with_congestion():
    roads = network("sa at sb bt", {"time": "min"}, free_flow_time=[5, 0, 8, 0], capacity=[500, 1e9, 1000, 1e9])
    choice, options = stated(roads), {"zones": {1: "s", 2: "t"}, "congestion": True, "hours": 1}
    counts = hon.flows(choice, demand((1, 2, 1500)), **options).by_link["volume"][["sa", "sb"]]
    assert hon.fit_demand(choice, demand((1, 2, 30)), counts, **options)["trips"].sum() == pytest.approx(1500, rel=0.01)
