import itertools
import random

import pytest

import hon_gpu as hon
from hon_gpu.model import topology
from tests.helpers import network_of, trips


def all_walks(links, size, u_turns):
    sequences = itertools.product(sorted({node for link in links for node in link}), repeat=size)
    walks = [walk for walk in sequences if all(step in links for step in itertools.pairwise(walk))]
    return [walk for walk in walks if u_turns or all(a != c for a, c in zip(walk, walk[2:], strict=False))]


@pytest.mark.parametrize("u_turns", [True, False])
def test_states_are_all_walks(u_turns, device, monkeypatch):
    for seed in range(10):
        rng = random.Random(seed)
        links = [tuple(rng.choices("abcde", k=2)) for _ in range(rng.randint(1, 12))]
        total = sum(len(all_walks(links, size, u_turns)) for size in range(1, 5))
        monkeypatch.setattr(topology, "MAX_WALKS", total)
        model = hon.from_topology(network_of(links), max_order=3, u_turns=u_turns, device=device)
        states = list(model.layer(3).states)
        assert states == all_walks(links, 3, u_turns)
        edges = [(*states[source], states[target][-1]) for source, target in model.layer(3).edge_index.T.tolist()]
        assert edges == all_walks(links, 4, u_turns)
        assert model.layer(3).edge_weight.tolist() == [1] * len(edges)

        monkeypatch.setattr(topology, "MAX_WALKS", total - 1)
        with pytest.raises(hon.LimitError):
            hon.from_topology(network_of(links), max_order=3, u_turns=u_turns)


def test_a_model_too_large_is_refused_with_the_order_that_fits():
    with pytest.raises(hon.LimitError, match="max_order=3"):
        hon.from_topology(network_of(list(itertools.product(range(50), repeat=2))), max_order=9)


def test_it_ranks_and_predicts_but_has_no_likelihood():
    model = hon.from_topology(network_of(["ab", "ba", "bc", "bd"]), max_order=2, u_turns=False)
    assert hon.pagerank(model).sum() == pytest.approx(1)
    assert hon.predict(model, [["a", "b"]], smoothing="none")["node"].tolist() == ["c", "d"]
    for refused in (
        lambda: model.log_likelihood(trips("abc")),
        lambda: hon.select_order(model),
        lambda: hon.posterior(model, [["a", "b"]]),
    ):
        with pytest.raises(hon.InputError, match="topology model"):
            refused()
