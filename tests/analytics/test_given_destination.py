"""Memory that heading for a destination does not explain."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import hypergeom

import hon_gpu as hon
from benchmarks.memoryless import grid_trips
from hon_gpu.model import route_sample, summed_tails
from hon_gpu.model.fitted import fitted
from hon_gpu.model.tallies import Tallies
from tests.helpers import fit, network_of, random_rows, to_paths
from tests.model.same_model import altered

GIVEN = {"given": "destination"}


def plain_cells(rows, order):
    """Each path's observed count, expected count and variance, added up over the destinations."""
    tables, sums = defaultdict(Counter), defaultdict(lambda: np.zeros(3))
    for trip, weight in rows:
        for start in range(len(trip) - order if weight else 0):
            tables[trip[-1], trip[start + 1 : start + order]][trip[start], trip[start + order]] += weight
    for (_, middle), table in tables.items():
        n, before, after = table.total(), Counter(), Counter()
        for (first, last), count in table.items():
            before[first] += count
            after[last] += count
        for first, r in before.items():
            for last, c in after.items():
                spread = r * c * (n - r) * (n - c) / (n * n * max(n - 1, 1))
                sums[(first, *middle, last)] += table[first, last], r * c / n, spread
    return {path: values for path, values in sums.items() if values[2] > 0}


def test_worked_example(device):
    model = fit("acdt×20 bcet×20", device=device)
    row = hon.anomalies(model, **GIVEN).set_index("path").loc[[tuple("acd")]].iloc[0]
    assert row[["observed", "expected", "variance", "z"]].tolist() == pytest.approx([20, 10, 2.564103, 5.932748])
    assert row["p_over"] == pytest.approx(hypergeom.sf(19, 40, 20, 20), rel=0.1)
    memory = hon.junction_memory(model, **GIVEN)
    assert (memory.index[0], memory["misdirected"].sum(), memory.attrs["tested"]) == ("c", 20, 40)


def test_it_equals_the_reference(device):
    for seed in range(12):
        rows, order = random_rows(seed), 2 + seed % 2
        table = hon.anomalies(hon.fit(to_paths(rows), max_order=3, device=device), order=order, **GIVEN)
        expected = plain_cells(rows, order)
        assert set(table["path"]) == set(expected)
        for path, *values in table[["path", "observed", "expected", "variance"]].itertuples(index=False):
            assert values == pytest.approx(expected[path])


@pytest.mark.parametrize(
    "margins",
    [[(1, 1, 2)] * 12, [(1, 1, 40)] * 5 + [(9, 9, 10)] * 3, [(2, 3, 30), (5, 5, 11), (40, 3, 90)], [(30, 50, 200)]],
)
def test_the_tail_is_close_to_the_exact_one(margins, monkeypatch):
    monkeypatch.setattr(summed_tails, "_MOST_VALUES", 50)
    law = reduce(np.convolve, (hypergeom.pmf(np.arange(min(r, c) + 1), n, r, c) for r, c, n in margins))
    counts, mean = np.flatnonzero(law > 0), sum(r * c / n for r, c, n in margins)
    exact = np.array([law[x:].sum() if x > mean else law[: x + 1].sum() for x in counts])
    owner = torch.arange(len(counts)).repeat_interleave(len(margins))
    every = torch.tensor(margins * len(counts), dtype=torch.float64).T
    ratio = (summed_tails.log_far_tail(torch.tensor(counts - mean), owner, *every).exp().numpy() / exact)[exact < 0.1]
    assert len(ratio) and (ratio > 0.85).all() and (ratio < 1.5).all()


def test_counts_of_any_size_have_a_tail():
    table = hon.anomalies(fit("acdt×5001000 acet×4999000 bcdt×4999000 bcet×5001000"), **GIVEN)
    assert table["p_over"].min() == pytest.approx(0.1857, abs=1e-3)
    assert hon.anomalies(fit("acdt×10000000 bcet×10000000"), **GIVEN)["q"].tolist() == [0] * 4


@pytest.mark.parametrize(("trips", "destinations", "scale"), [(150, 64, 0.5), (300, 3, 0.5), (2000, 8, 0.5)])
def test_false_discoveries_keep_to_the_level(trips, destinations, scale):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(40):
        model = hon.fit(grid_trips(rng, trips, destinations, scale), max_order=2, device="cpu")
        alarms.append([(job(model, **GIVEN)["q"] < 0.05).any() for job in (hon.anomalies, hon.junction_memory)])
    assert (np.mean(alarms, axis=0) <= 0.05).all()


def test_shortest_routes_have_none():
    model = hon.fit(grid_trips(np.random.default_rng(0), 3000, 20, scale=0), max_order=2)
    assert (hon.anomalies(model, given=None)["q"] < 0.05).sum() > 50
    assert hon.anomalies(model, **GIVEN).empty


def test_memory_planted_at_one_junction_ranks_first():
    trips = grid_trips(np.random.default_rng(1), 6000, 20, planted=(26, 27, 28))
    memory = hon.junction_memory(hon.fit(trips, max_order=2), **GIVEN)
    assert memory.index[memory["q"] < 0.05][0] == 27


def test_a_ban_on_u_turns_is_no_memory_at_a_junction():
    ways = " ".join(f"{a}x{b}t×50" for a in "abc" for b in "abc" if a != b)
    assert (hon.anomalies(fit(ways), **GIVEN)["q"] < 0.05).any()
    assert not hon.junction_memory(fit(ways), **GIVEN)["misdirected"].any()


def test_it_is_the_default_on_roads_only(caplog):
    paths = hon.Paths.from_sequences([list("acd"), list("bce")], weights=[20, 20])
    assert len(hon.anomalies(hon.fit(paths))) == 4
    on_roads = hon.fit(paths, network=network_of(["ac", "bc", "cd", "ce"]))
    assert hon.anomalies(on_roads).empty and len(hon.anomalies(on_roads, given=None)) == 4
    assert "Too few trips share a destination" in caplog.text
    long_trips = grid_trips(np.random.default_rng(0), 500, 50, scale=0.2, side=16)
    assert hon.anomalies(hon.fit(long_trips, max_order=2)).attrs["given"] == "destination"

    older = altered(on_roads, tallies=Tallies())
    assert len(hon.anomalies(older)) == 4 and "kept no whole routes" in caplog.text
    with pytest.raises(hon.InputError, match="fit the trips again"):
        hon.junction_memory(older, **GIVEN)


def test_trips_that_came_as_links_head_for_their_last_link():
    roads = pd.DataFrame(
        [(link, *link) for link in ["ac", "bc", "cd", "ce", "dt", "et"]], None, ["id", "source", "target"]
    )
    model = hon.fit(pd.DataFrame({"path": ["ac cd dt", "bc ce et"] * 20}), network=roads, max_order=2)
    assert hon.anomalies(model).empty
    as_nodes = altered(model, trips=replace(fitted(model).trips, link_journeys=None))
    assert len(hon.anomalies(as_nodes)) == 4


@pytest.mark.parametrize("attributes", [{"person": [1, 2] * 20}, {"arrived": [False] * 40}, {"cut_after": [True] * 40}])
def test_repeats_and_unfinished_trips_are_no_evidence(attributes, device):
    paths = hon.Paths.from_sequences([list("acdt"), list("bcet")] * 20, attributes=attributes)
    model = hon.fit(paths, max_order=2, device=device)
    assert not any((job(model, **GIVEN)["q"] < 0.05).any() for job in (hon.anomalies, hon.junction_memory))


def test_a_sample_of_destinations_says_so_and_finds_no_false_memory(monkeypatch, device):
    monkeypatch.setattr(route_sample, "MAX_VISITS", 4000)
    trips = list(grid_trips(np.random.default_rng(0), 3000, 30))
    paths = hon.Paths.from_sequences(trips * 2, attributes={"person": [*range(3000)] * 2})
    model = hon.fit(paths, max_order=3, device=device)
    table = hon.anomalies(model, **GIVEN)
    assert table.attrs["sampled"] and len(table) and table["q"].min() > 0.05
    assert hon.select_order(model).order > 1
