import math

import networkx as nx
import numpy as np
import pytest

import hon_gpu as hon
from benchmarks.statistics import walks
from hon_gpu.analytics import diffusion
from tests.helpers import fit, random_rows, to_paths


def plain_row(layer):
    graph = layer.to_networkx()
    parts = (graph.subgraph(part) for part in nx.strongly_connected_components(graph))
    part = max(parts, key=lambda part: (len(part), part.size("weight")))
    counts = nx.to_numpy_array(part)
    matrix, size = counts / counts.sum(axis=1, keepdims=True), len(part)
    stationary = np.linalg.lstsq(np.vstack([matrix.T - np.eye(size), np.ones(size)]), np.eye(size + 1)[-1])[0]
    rate = -stationary @ (matrix * np.log2(np.where(matrix > 0, matrix, 1))).sum(axis=1)
    second = np.sort([0, *np.abs(np.linalg.eigvals(matrix))])[-2]
    return [size, part.size("weight") / graph.size("weight"), rate, second]


def test_worked_example(device):
    table = hon.diffusion(fit("abca×3 acba bab×2 cac bcb cbc aba aca cab×2 bac", device=device))
    assert table["entropy_rate"].tolist() == pytest.approx([0.934925, 0.888889], abs=1e-6)
    assert table["slow_down"].tolist() == pytest.approx([1, 1.253782], abs=1e-6)
    assert table["share"].tolist() == [1, 1]


def test_it_equals_the_reference():
    for seed in range(25):
        model = hon.fit(to_paths([(tuple("abcabcab"), 1), *random_rows(seed)]), max_order=3)
        for order, row in hon.diffusion(model).iterrows():
            assert row.tolist()[:4] == pytest.approx(plain_row(model.layer(order)), abs=1e-6)


@pytest.mark.parametrize("powers", [(1,), (16,)])
def test_large_layers_give_the_same_by_iteration(powers, device, monkeypatch):
    model = hon.fit(walks(np.random.default_rng(0), 50, 2, 2000, memory=0.5), max_order=2, device=device)
    dense = hon.diffusion(model)
    monkeypatch.setattr(diffusion, "_MOST_DENSE", 45)
    monkeypatch.setattr(diffusion, "_POWERS", powers)
    np.testing.assert_allclose(hon.diffusion(model), dense, rtol=1e-7)


def test_a_periodic_walk_has_a_rate_but_no_slow_down():
    table = hon.diffusion(fit("abacabaca"))
    assert table["entropy_rate"].tolist() == pytest.approx([0.5, 0])
    assert table["slow_down"].isna().all()


def test_layers_without_a_cycle_are_missing():
    table = hon.diffusion(fit("abc", max_order=3))
    assert table["states"].tolist() == [0, 0, 0]
    assert table["share"].tolist() == pytest.approx([0, 0, math.nan], nan_ok=True)
    assert table[["entropy_rate", "slow_down"]].isna().all(axis=None)


@pytest.mark.parametrize(
    "others",
    [[(0, 2)], [(0, 0)], [(0, 202)], [(node + 1, node) for node in range(599)] + [(0, 2)]],
    ids=["short cut", "wait", "two rhythms", "two-way"],
)
def test_a_long_ring_equals_the_reference(others):
    model = hon.fit(hon.Paths.from_sequences([[*range(600), 0], *others]), max_order=1)
    found, expected = hon.diffusion(model).loc[1].tolist()[:4], plain_row(model.layer(1))
    assert found == pytest.approx(expected, abs=1e-9)
