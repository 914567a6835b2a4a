"""The simulated device catches what it should, and tensor code stays on its device."""

import numpy as np
import pandas as pd
import pytest
import torch

import hon_gpu as hon
from hon_gpu.analytics import pagerank
from hon_gpu.core.windows import WindowCounts, Windows
from hon_gpu.model import contexts
from tests.gpu.simulated_device import count_waits
from tests.helpers import fit, trips


def walks(count):
    rng = np.random.default_rng(count)
    steps = rng.choice([1, 1, 3], size=(count, 8)).cumsum(1)
    return hon.Paths.from_sequences((rng.integers(count // 4, size=(count, 1)) + steps) % (count // 4))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x + torch.arange(4),
        lambda x: torch.arange(4)[x],
        lambda x: torch.cat([x, torch.zeros(1)]),
        lambda x: torch.zeros(4, dtype=torch.int64).index_add_(0, x, x),
        lambda x: x.index_select(0, torch.arange(2)),
        lambda x: torch.tensor(0).add_(x[0]),
        lambda x: torch.searchsorted(x, torch.arange(2)),
        lambda x: x.numpy(),
        lambda x: np.asarray(x),
        lambda x: x @ x,
        lambda x: torch.sparse_csr_tensor(torch.arange(5), x, x.double()),
    ],
)
def test_what_cuda_refuses_is_refused(mistake, sim):
    with pytest.raises((RuntimeError, TypeError), match=r"same device|Use Tensor.cpu|not implemented"):
        mistake(torch.arange(4, device=sim))


def test_what_cuda_allows_is_allowed(device):
    x = torch.arange(4, device=device)
    x[torch.tensor([0, 1])] = 7
    assert (x[[0, 3]] * torch.tensor(2)).tolist() == [14, 6]


def test_what_cuda_leaves_unordered_varies(sim):
    zeros, values = torch.zeros(99, dtype=torch.int64, device=sim), (1 / torch.arange(1, 100).double()).to(sim)
    assert len({float(values.new_zeros(1).index_add_(0, zeros, values)) for _ in range(20)}) > 1
    assert zeros.argsort().tolist() != zeros.argsort(stable=True).tolist() == list(range(99))


@pytest.mark.parametrize(
    ("owner", "name", "planted"),
    [
        (Windows, "first_child", lambda self, count: torch.searchsorted(self.prefix, torch.arange(count + 1))),
        (
            WindowCounts,
            "sum_by_prefix",
            lambda self, size, values: torch.zeros(self.num_windows(size - 1), dtype=torch.float64).index_add_(
                0, self.windows(size).prefix, values
            ),
        ),
        (contexts, "map_nodes", lambda counts, other: torch.arange(counts.num_nodes)),
    ],
)
def test_a_planted_placement_bug_passes_on_the_cpu_and_fails_here(owner, name, planted, sim, monkeypatch):
    def likelihood(device):
        return fit("abc×3 ade", 2, device).log_likelihood(trips("abc×3 ade"), smoothing="none")

    assert likelihood(sim) == pytest.approx(-6.643790)
    monkeypatch.setattr(owner, name, planted)
    assert likelihood("cpu") == pytest.approx(-6.643790)
    with pytest.raises(RuntimeError, match="same device"):
        likelihood(sim)


JOBS = {
    "layers": lambda model, paths: model.layer().probabilities,
    "likelihood": lambda model, paths: model.log_likelihood(paths, smoothing="none"),
    "smoothed likelihood": lambda model, paths: model.log_likelihood(paths, smoothing="interpolated"),
    "PageRank": lambda model, paths: hon.pagerank(model),
    "score": lambda model, paths: hon.score(model, paths),
    "predict": lambda model, paths: hon.predict(model, paths),
}


def waits_of(job, model, paths):
    with count_waits() as waits:
        JOBS[job](model, paths)
    return waits


@pytest.mark.parametrize("job", JOBS)
def test_waits_for_the_device_do_not_grow_with_the_data(job, sim):
    few, many = (
        waits_of(job, hon.fit(paths, max_order=3, device=sim), paths)
        for paths in (walks(40).to(sim), walks(4000).to(sim))
    )
    assert few["waits"] == many["waits"]
    if job not in ("PageRank", "predict"):
        assert few["values"] == many["values"] < 10


def test_fitting_waits_a_fixed_number_of_times_a_layer(sim):
    def waits(count, order):
        paths = walks(count).to(sim)
        with count_waits() as counted:
            hon.fit(paths, max_order=order, device=sim)
        return counted

    assert waits(40, 3)["waits"] == waits(4000, 3)["waits"]
    # A further layer reads back two sizes, of its slots and of its windows, and copies no array.
    assert waits(400, 2)["values"] == waits(400, 5)["values"]
    assert waits(400, 5)["waits"] - waits(400, 4)["waits"] == 2


def test_pagerank_waits_no_more_for_more_iterations(sim):
    model = hon.fit(walks(40), max_order=2, device=sim)
    counted = []
    for alpha in (0.1, 0.95):
        with count_waits() as waits:
            hon.pagerank(model, alpha=alpha)
        counted.append(waits)
    assert counted[0] == counted[1]


def test_a_wait_inside_a_loop_is_counted(sim):
    x = torch.ones(3, device=sim)
    with count_waits() as waits:
        for read in (lambda: float(x.sum()), x.tolist, x.cpu, x.nonzero, lambda: x[x > 0], lambda: x + 1):
            read()
    assert (waits["waits"], waits["values"]) == (5, 6)


def test_sioux_falls_equals_the_cpu(sioux_trips, sioux_model, other_device):
    model = hon.fit(sioux_trips, max_order=5, device=other_device)
    for order in range(1, 6):
        for name in ("edge_index", "edge_weight", "probabilities", "node_sequence"):
            found = getattr(model.layer(order), name)
            assert found.device == other_device
            assert torch.equal(found.cpu(), getattr(sioux_model.layer(order), name))
    _, test = sioux_trips.split(0.99)
    for job in (
        lambda model: model.log_likelihood(test),
        lambda model: hon.select_order(model).table.to_numpy(float),
        lambda model: list(vars(hon.score(model, test, order=3)).values()),
    ):
        np.testing.assert_allclose(job(model), job(sioux_model), rtol=1e-9)
    pd.testing.assert_frame_equal(hon.predict(model, test), hon.predict(sioux_model, test), rtol=1e-9)
    assert (hon.pagerank(model) - hon.pagerank(sioux_model)).abs().sum() <= 2 * pagerank.TOLERANCE


def test_rounding_on_the_device_changes_no_ranking(other_device):
    paths = walks(400)
    models = [hon.fit(paths, max_order=3, device=device) for device in ("cpu", other_device, other_device)]
    assert len({hon.compare(hon.pagerank(model, weighted=False), paths.visits()).tau for model in models}) == 1
