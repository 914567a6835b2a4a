from collections import Counter, defaultdict
from fractions import Fraction

import pytest

import hon_gpu as hon
from hon_gpu.report import junctions
from tests.helpers import fit, random_rows, to_paths


def misdirected(rows, order):
    """For each history, its travellers times the total variation distance to all who leave its last node."""
    by_history, by_node, wrong = defaultdict(Counter), defaultdict(Counter), Counter()
    for trip, weight in rows:
        for step in range(1, len(trip)):
            by_history[trip[max(0, step - order) : step]][trip[step]] += weight
            by_node[trip[step - 1]][trip[step]] += weight
    for history, going in by_history.items():
        everyone = by_node[history[-1]]
        if len(history) > 1:
            expected = {node: Fraction(going.total() * count, everyone.total()) for node, count in everyone.items()}
            wrong[history[-1]] += sum(abs(going[node] - count) for node, count in expected.items()) / 2
    return wrong


@pytest.mark.parametrize("seed", range(30))
def test_misdirected_travellers_equal_the_reference(seed):
    rows, order = random_rows(seed), 2 + seed % 3
    found = junctions.memory_by_node(hon.fit(to_paths(rows), max_order=order, device="cpu"), order)["misdirected"]
    expected = misdirected(rows, order)
    assert found.tolist() == pytest.approx([float(expected[node]) for node in found.index])


def test_not_turning_round_on_a_road_counts_only_where_there_is_no_junction():
    def listed(trips):
        return junctions.where_memory_matters(junctions.memory_by_node(fit(trips), 2)).index.tolist()

    assert listed("pqr×90 rqp×90 acd×4 bce×4") == ["c"]
    assert listed("pqr×90 rqp×90") == ["q"]


def test_past_the_limit_the_rarest_histories_go_but_no_step(monkeypatch):
    monkeypatch.setattr(junctions, "MAX_WINDOWS", 2)
    steps, turns = junctions.history_levels(fit("acd×5 bce×3 ace"), 2)
    assert sorted(steps["count"]) == [3, 4, 5, 6]
    assert sorted(turns["count"]) == [3, 5]
