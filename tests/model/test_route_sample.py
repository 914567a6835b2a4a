import pickle
from collections import Counter

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.core.ids import texts
from hon_gpu.core.split import hash_texts
from hon_gpu.model import route_sample, streaming
from hon_gpu.model.fitted import fitted


def some_trips(seed=0, size=600):
    rng = np.random.default_rng(seed)
    trips = [tuple(rng.choice(list("abcdef"), rng.integers(1, 5)).tolist()) for _ in range(size)]
    people = [f"traveller{number}" if number < 20 else None for number in rng.integers(0, 25, size)]
    return hon.Paths.from_sequences(trips, weights=rng.integers(1, 4, size), attributes={"person": people})


def sample_of(model):
    return fitted(model).tallies.sample


def totals(model, column="observations"):
    routes, found = sample_of(model).routes, Counter()
    for nodes, value in zip(np.split(routes.nodes, routes.starts[1:]), getattr(routes, column), strict=True):
        found[tuple(model.node_ids[nodes])] += value
    return found


def test_a_person_counts_once_for_each_route():
    paths, seen, chosen, weights = some_trips(), set(), Counter(), Counter()
    for trip, weight, person in zip(paths, paths.weights.tolist(), paths.attributes["person"], strict=True):
        chosen[trip] += (person, trip) not in seen if isinstance(person, str) else weight
        weights[trip] += weight
        seen.add((person, trip))
    model = hon.fit(paths, max_order=1)
    assert sample_of(model).whole
    assert (totals(model), totals(model, "weights"), totals(model, "rows")) == (chosen, weights, Counter(paths))


@pytest.mark.parametrize("bound", [10**6, 300])
def test_chunks_and_merges_change_nothing(monkeypatch, bound):
    paths = some_trips()
    everything = totals(hon.fit(paths, max_order=1))
    monkeypatch.setattr(route_sample, "MAX_VISITS", bound)
    model = hon.fit(paths, max_order=1)
    merged = hon.fit(paths[400:], max_order=1).merge(hon.fit(paths[:400], max_order=1))
    monkeypatch.setattr(streaming, "CHUNK_VISITS", 50)
    for other in (merged, hon.fit(paths, max_order=1)):
        for name in ("nodes", "lengths", "person", "people", "rows", "weights"):
            assert np.array_equal(getattr(sample_of(other).routes, name), getattr(sample_of(model).routes, name))
    assert sample_of(model).whole == (bound > 300)
    assert 200 < len(sample_of(model).routes.nodes) <= bound
    ends = {(trip[0], trip[-1]) for trip in totals(model)}
    assert totals(model) == {trip: n for trip, n in everything.items() if (trip[0], trip[-1]) in ends}


def test_a_file_is_the_same_for_any_people_of_the_same_groups(tmp_path):
    names = [f"traveller{number}" for number in range(2000)]
    groups = hash_texts(texts(names)) % route_sample.GROUPS
    alike = [[names[place] for place in np.flatnonzero(groups == group)[:2]] for group in range(20)]
    trips = list(some_trips())
    for which in (0, 1):
        people = [alike[number % 20][which] for number in range(len(trips))]
        model = hon.fit(hon.Paths.from_sequences(trips, attributes={"person": people}), max_order=1)
        model.save(tmp_path / f"{which}.hon")
    assert (tmp_path / "0.hon").read_bytes() == (tmp_path / "1.hon").read_bytes()
    assert totals(hon.load(tmp_path / "1.hon")) == totals(model)


def test_the_same_people_added_to_a_saved_model_count_once(tmp_path):
    day = hon.fit(some_trips().filter(person=lambda column: column.notna()), max_order=1)
    day.save(tmp_path / "monday.hon")
    both = hon.load(tmp_path / "monday.hon").merge(day)
    assert totals(both) == totals(day)
    assert totals(both, "weights") == totals(day, "weights") + totals(day, "weights")


def test_a_pickle_holds_no_id():
    model = hon.fit(some_trips(), max_order=1)
    assert b"traveller" not in (pickled := pickle.dumps(model))
    assert totals(pickle.loads(pickled)) == totals(model)
