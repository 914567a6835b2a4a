from collections import Counter

import numpy as np
import pytest
from scipy.stats import false_discovery_control, hypergeom

import hon_gpu as hon
from benchmarks.statistics import walks
from hon_gpu.analytics.anomalies import strongest_anomalies
from hon_gpu.analytics.cells import pooled_cells
from hon_gpu.model.fitted import fitted
from tests.helpers import fit, network_of, random_rows, to_paths
from tests.model import reference
from tests.model.memoryless import DENSE, SPARSE, memoryless_models


def plain_anomalies(rows, order):
    seen = {path: int(count) for path, count in reference.windows(rows, order + 1).items()}
    before, after, totals = Counter(), Counter(), Counter()
    for path, count in seen.items():
        before[path[:-1]] += count
        after[path[1:]] += count
        totals[path[1:-1]] += count
    paths = sorted((*row, column[-1]) for row in before for column in after if row[1:] == column[:-1])
    x, m = np.array([seen.get(path, 0) for path in paths]), sum(seen.values())
    total, row, column = np.array([(totals[p[1:-1]], before[p[:-1]], after[p[1:]]) for p in paths]).T
    over, under = hypergeom.sf(x - 1, total, row, column), hypergeom.cdf(x, total, row, column)
    q, expected = false_discovery_control(np.minimum(2 * np.minimum(over, under), 1)), row * column / total
    return paths, np.column_stack([x, expected, over, under, q, hypergeom.cdf(x, m * m, (m * expected).round(), m)])


def test_worked_example(device):
    table = hon.anomalies(fit("AXC×30 BXC×105 BXD×100", device=device)).sort_values("path")
    assert list(table.columns) == ["path", "observed", "expected", "p_over", "p_under", "q", "hypa"]
    assert table["path"].tolist() == [tuple(path) for path in ("AXC", "AXD", "BXC", "BXD")]
    assert table["expected"].tolist() == pytest.approx([17.234043, 12.765957, 117.765957, 87.234043])
    assert table["p_over"].tolist() == pytest.approx([1.269514e-8, 1, 1, 1.269514e-8], rel=1e-6)
    assert table["p_under"].tolist() == pytest.approx([1, 1.269514e-8, 1.269514e-8, 1], rel=1e-6)
    assert table["hypa"].tolist() == pytest.approx([0.998886, 1.93679e-6, 0.054300, 0.962783], rel=1e-5)


def test_it_equals_scipy(device, monkeypatch):
    monkeypatch.setattr("hon_gpu.analytics.cells._CELLS_PER_BATCH", 16)
    for seed in range(12):
        rows, order = [(tuple("abab"), 1), *random_rows(seed)], 2 + seed % 2
        found = hon.anomalies(hon.fit(to_paths(rows), max_order=3, device=device), order=order)
        assert found["q"].is_monotonic_increasing
        paths, expected = plain_anomalies(rows, order)
        found = found.sort_values("path")
        assert found["path"].tolist() == paths
        np.testing.assert_allclose(found.drop(columns="path"), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", [SPARSE, DENSE], ids=["sparse", "dense"])
def test_the_false_discovery_rate_is_kept(kind):
    # Without memory every discovery is false, so the rate is the share of samples that have any.
    assert np.mean([(hon.anomalies(model)["q"] < 0.05).any() for model in memoryless_models(kind, 60)]) <= 0.05


def test_a_planted_path_comes_first():
    trips = list(walks(np.random.default_rng(0), 10, 8, 2000))
    model = hon.fit(hon.Paths.from_sequences(trips + [trips[0][:3]] * 80), max_order=2)
    assert hon.anomalies(model)["path"][0] == trips[0][:3]


def test_paths_too_unlikely_for_a_float_are_still_ranked():
    table = hon.anomalies(fit("axb×5000 cxd×5000 ayb×9000 cyd×9000"))
    assert [path[1] for path in table["path"]] == list("yyyyxxxx")


def test_the_strongest_leave_out_roads_and_chance():
    model = fit("pqr×90 rqp×90 acd×30 bce×30 axd bxe")
    assert {
        path[1] for path in strongest_anomalies(pooled_cells(fitted(model), 2, 99), top=9, on_roads=False)["path"]
    } == {"c"}


def test_an_empty_layer_has_none():
    assert hon.anomalies(fit("ab bc")).shape == (0, 7)


@pytest.mark.parametrize("job", [hon.anomalies, hon.junction_memory])
def test_bad_requests_name_the_cause(job):
    for model, order, cause in (
        (fit("abc"), 1, "order 1 is too low"),
        (fit("abc", max_order=1), 2, "higher max_order"),
        (hon.from_topology(network_of(["ab", "bc"])), 2, "no counts"),
    ):
        with pytest.raises(hon.InputError, match=cause):
            job(model, order=order)


def test_fractional_weights_are_refused():
    with pytest.raises(hon.InputError, match="fractional"):
        hon.anomalies(hon.fit(hon.Paths.from_sequences([list("abc")], weights=[0.5])))


def test_too_large_a_table_is_refused_before_it_is_made():
    star = hon.Paths.from_sequences([(leaf, -1, leaf) for leaf in range(40_000)])
    with pytest.raises(hon.LimitError, match="1,600,000,000 paths"):
        hon.anomalies(hon.fit(star, max_order=2))
