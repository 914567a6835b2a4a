from collections import Counter

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.routing import walks
from tests.helpers import fit, to_paths
from tests.routing.walker.reference import demand_of, grid_rows, network_of


def shares(paths):
    return {trip: count / len(paths) for trip, count in Counter(map("".join, paths)).items()}


def test_free_walks_remember_as_much_as_the_order(device):
    model = fit("acd×6 bce×2", device=device)
    drawn = hon.random_walks(model, count=4000)
    assert drawn.device == model.device
    assert shares(drawn) == pytest.approx({"acd": 0.75, "bce": 0.25}, abs=0.03)
    expected = {"acd": 9 / 16, "ace": 3 / 16, "bcd": 3 / 16, "bce": 1 / 16}
    assert shares(hon.random_walks(model, count=4000, order=1)) == pytest.approx(expected, abs=0.03)


def test_free_walks_stop_as_the_trips_did():
    drawn = hon.random_walks(fit("aba×2 ab a"), count=4000)
    assert shares(drawn) == pytest.approx({"aba": 0.5, "ab": 0.25, "a": 0.25}, abs=0.03)
    assert set(shares(hon.random_walks(fit("abcd"), origin="b", max_steps=1))) == {"bc"}
    assert set(shares(hon.random_walks(fit("abcd"), origin="d"))) == {"d"}


def test_the_seed_fixes_the_walks(device):
    model = hon.fit(to_paths(grid_rows(0, count=30)), max_order=2, device="cpu")
    assert list(hon.random_walks(model.to(device), seed=3)) == list(hon.random_walks(model, seed=3))
    assert list(hon.random_walks(model, seed=3)) != list(hon.random_walks(model, seed=4))


@pytest.mark.parametrize("options", [{}, {"discount": 1}, {"order": 1, "link_factors": False}])
def test_walks_to_a_destination_agree_with_flows(options):
    model, count = hon.fit(to_paths(grid_rows(0)), max_order=2), 20_000
    drawn = hon.random_walks(model, count=count, origin="0.1", destination="4.4", **options)
    expected = hon.flows(model, demand_of(("0.1", "4.4", count)), **options).links
    assert drawn.demand().to_numpy().tolist() == [["0.1", "4.4", count]]
    observed = drawn.visits(order=2).rename_axis(expected.index.names).reindex(expected.index, fill_value=0)
    assert (np.abs(observed - expected) < 6 * np.sqrt(expected + 1)).all()


def test_origins_are_drawn_given_the_destination():
    drawn = hon.random_walks(fit("at×3 au×3 bt cu"), count=4000, destination="t")
    assert shares(drawn) == pytest.approx({"at": 0.75, "bt": 0.25}, abs=0.03)


def test_walks_fall_back_as_flows_do():
    model = fit("acd bce", network=network_of("ac cd bc ce ex"))
    for destination, trip in (("c", "ac"), ("e", "ace"), ("x", "acex")):
        assert shares(hon.random_walks(model, origin="a", destination=destination)) == {trip: 1}
    with pytest.raises(hon.InputError, match="no route from 'd' to 'a'"):
        hon.random_walks(model, origin="d", destination="a")


def test_a_walk_of_2000_steps():
    model = hon.fit(to_paths([(range(2001), 1), ((0, "exit"), 9)]), max_order=2)
    assert list(hon.random_walks(model, count=2, destination=2000, discount=0.5)) == [tuple(range(2001))] * 2


def test_walks_on_a_topology_model():
    model = hon.from_topology(network_of("ab ba bc"), max_order=2)
    drawn = hon.random_walks(model, count=4000, origin="a", max_steps=3)
    assert shares(drawn) == pytest.approx({"abc": 0.5, "abab": 0.5}, abs=0.03)
    with pytest.raises(hon.InputError, match="give max_steps"):
        hon.random_walks(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count must be"),
        ({"origin": "q"}, "no origin 'q'"),
        ({"destination": "q"}, "no destination 'q'"),
        ({"discount": 0.5}, "give destination="),
        ({"destination": "t", "max_steps": 3}, "max_steps cuts free walks"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hon.InputError, match=message):
        hon.random_walks(fit("sat"), **options)


def test_too_many_visits_are_refused(monkeypatch):
    monkeypatch.setattr("hon_gpu.routing.choice.sampling.MAX_VISITS", 250)
    with pytest.raises(hon.LimitError, match="250 visits"):
        hon.random_walks(fit("sat"))


def test_too_many_visits_are_refused_from_the_first_chunk():
    with pytest.raises(hon.LimitError, match="100,000,000 visits"):
        hon.random_walks(fit("abcd"), count=9 * 10**7)


def test_chunks_of_walks_join_up(monkeypatch):
    monkeypatch.setattr(walks, "_CHUNK", 7)
    drawn = hon.random_walks(fit("abcd xy"), count=30)
    assert (len(drawn), set(shares(drawn))) == (30, {"abcd", "xy"})


def test_without_a_network_walks_avoid_what_is_closed_by_observed_steps():
    model = fit("sat×9 sbt")
    assert set(shares(hon.random_walks(model, destination="t", closed=[("s", "a")], origin="s"))) == {"sbt"}
    with pytest.raises(hon.InputError, match="give destination="):
        hon.random_walks(model, closed_nodes=["a"])
