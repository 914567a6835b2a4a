import math
import random
from dataclasses import astuple
from fractions import Fraction

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.model.multi_order import with_network
from tests.helpers import alternate_halves, fit, network_of, random_rows, to_paths, trips
from tests.model import reference

SETTINGS = [("none", False), ("interpolated", False), ("interpolated", True)]


def random_case(seed, on_network, device):
    """(training rows, test rows, order, links, model). Every third case has fractional weights."""
    rng, rows = random.Random(seed), random_rows(seed, nodes="abcde")
    if seed % 3 == 0:
        rows = [(trip, Fraction(weight, 4)) for trip, weight in rows]
    links = None
    if on_network:
        links = [(rows[0][0][0], "b"), *(tuple(rng.choices("abcdef", k=2)) for _ in range(8))]
    model = hon.fit(to_paths(rows), max_order=4, device=device)
    model = with_network(model, links and network_of(links))
    return rows, [(rows[0][0] * 2, 2), *random_rows(seed + 100)], seed % 4 + 1, links, model


def test_worked_example(device):
    table = hon.predict(fit("acd×4 bce×4", device=device), [["a", "c"], ["a"]], top=5)
    assert list(table.columns) == ["history", "rank", "node", "probability"]
    assert table["node"].tolist()[:6] == ["d", "c", "e", "a", "b", "c"]
    assert table["probability"].tolist()[:6] == [0.859375, 0.046875, 0.046875, 0.0234375, 0.0234375, 0.875]
    assert table["history"].tolist() == [0] * 5 + [1] * 5
    assert table["rank"].tolist() == [1, 2, 3, 4, 5] * 2


@pytest.mark.parametrize(("smoothing", "on_network"), SETTINGS)
def test_scores_equal_brute_force(smoothing, on_network, device):
    for seed in range(24):
        rows, test_rows, order, links, model = random_case(seed, on_network, device)
        found = hon.score(model, to_paths(test_rows), order=order, smoothing=smoothing)
        assert astuple(found) == pytest.approx(reference.score(rows, test_rows, order, smoothing, links))


@pytest.mark.parametrize(("smoothing", "on_network"), SETTINGS)
def test_listings_equal_brute_force(smoothing, on_network, device):
    for seed in range(24):
        rows, test_rows, order, links, model = random_case(seed, on_network, device)
        histories, top, expected = [trip for trip, _ in test_rows], seed % 5 + 1, []
        for position, history in enumerate(histories):
            shares = reference.next_nodes(rows, history, order, smoothing, links)
            best = sorted((node for node in shares if shares[node]), key=lambda node: (-shares[node], node))[:top]
            expected += [(position, rank, node, pytest.approx(shares[node])) for rank, node in enumerate(best, 1)]
        found = hon.predict(model, histories, top=top, order=order, smoothing=smoothing)
        assert list(found.itertuples(index=False, name=None)) == expected


def test_batches_do_not_change_a_listing(monkeypatch):
    model, histories = fit("acd×4 bce×4"), trips("ac b xa ce")
    whole = hon.predict(model, histories)
    monkeypatch.setattr("hon_gpu.analytics.predict._CANDIDATES_PER_BATCH", 1)
    assert hon.predict(model, histories).equals(whole)


def test_a_history_that_ends_at_an_unknown_node_is_reported(caplog):
    assert hon.predict(fit("abc"), [["a", "x"]]).empty
    assert "'x'" in caplog.text


def test_a_step_to_an_unknown_node_is_unseen_under_smoothing():
    found = hon.score(fit("abc"), trips("ax×3"))
    assert astuple(found) == pytest.approx((0, -math.log(1e-10), 3, 3))


def test_ids_match_by_their_text_and_keep_their_type():
    model = hon.fit(hon.Paths.from_sequences([[7, 8]]), max_order=1)
    assert hon.predict(model, [["7"]], top=1)["node"].tolist() == [8]
    with pytest.raises(hon.InputError, match="no id of the histories"):
        hon.predict(model, [["007"]])


def test_a_model_of_the_test_trips_scores_as_they_do():
    model, text = fit("acd×4 bce×4"), "ace×2 bcd acd"
    assert astuple(hon.score(model, fit(text))) == pytest.approx(astuple(hon.score(model, trips(text))))


def test_sioux_falls(sioux_trips):
    train, test = alternate_halves(sioux_trips, "person")
    model, test = hon.fit(train), hon.fit(test)
    plain = [hon.score(model, test, order=order, smoothing="none") for order in range(1, 6)]
    assert [found.loss for found in plain] == pytest.approx([0.551, 0.289, 0.284, 0.288, 0.297], abs=5e-4)
    assert [found.accuracy for found in plain] == pytest.approx([0.710, 0.880, 0.885, 0.886, 0.887], abs=5e-4)
    assert hon.score(model, test).loss == pytest.approx(0.271, abs=5e-4)


def test_shanghai(data):
    train, test = alternate_halves(hon.read_paths(data / "shanghai_taxi/path.csv.gz"))
    losses = [hon.score(hon.fit(train), test, smoothing=smoothing).loss for smoothing in ("interpolated", "none")]
    assert losses == pytest.approx([0.349, 0.566], abs=5e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model: hon.score(model, trips("ab"), smoothing="laplace"), "'laplace'"),
        (lambda model: hon.score(model, trips("a b")), "no step"),
        (lambda model: hon.score(model, trips("xy")), "no id of the trips"),
        (lambda model: hon.score(model, [["a", "b"]]), "Paths"),
        (lambda model: hon.predict(model, [["a"]], top=0), "top"),
        (lambda model: hon.predict(model, ["a", "b"]), "history 0 must be a list"),
        (lambda model: hon.predict(model, [["a"], []]), "history 1 has no nodes"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(hon.InputError, match=cause):
        call(fit("abc"))


@pytest.mark.parametrize("smoothing", ["interpolated", "none"])
def test_a_short_list_of_many_neighbours_is_the_head_of_the_whole(smoothing, device):
    walks = np.random.default_rng(0).integers(0, 60, (3000, 4)).tolist()
    model = hon.fit(hon.Paths.from_sequences(walks), max_order=2, device=device)
    histories = [walk[: 1 + number % 3] for number, walk in enumerate(walks[:90])]
    whole, short = (hon.predict(model, histories, top=top, smoothing=smoothing) for top in (60, 3))
    assert short.values.tolist() == whole[whole["rank"] <= 3].values.tolist()
