from dataclasses import replace

import pytest

import hon_gpu as hon
from benchmarks import city_flows
from benchmarks.city_trips import write_grid, write_trips
from benchmarks.measure import ChildRun


@pytest.fixture
def town(tmp_path):
    trips, network = tmp_path / "trips.parquet", tmp_path / "grid.csv"
    write_grid(5, network)
    write_trips(hon.read_network(network), 2000, trips)
    return trips, network


def test_the_trips_follow_the_network_without_loops(town):
    paths = hon.read_paths(town[0], network=town[1])
    assert paths.weights.sum() == 2000 and paths.lengths.min() >= 2
    assert not (paths.demand()["origin"] == paths.demand()["destination"]).any()


def test_the_section_times_each_job_and_the_parts_of_analyze(town, settings, monkeypatch):
    monkeypatch.setattr(city_flows, "in_child", lambda function, *args: ChildRun(function(*args), 1.0, 1))
    monkeypatch.setattr(city_flows, "compile_kernels", lambda scratch, device: None)
    jobs, parts = city_flows.run(replace(settings, trips=town[0], network=town[1]))
    assert len(jobs.rows) == 9 and jobs.rows[0]["Over counting"].value == 1
    shares = {row["Part"]: row["Share after reading"].value for row in parts.rows[2:]}
    together = shares.pop("Any work that a GPU takes over")
    assert set(shares) == {"Order tests, scores and anomalies", "Route choice and flows", "Betweenness", "PageRank"}
    assert 0 < min(shares.values()) < max(shares.values()) < together < min(100, sum(shares.values()) + 1e-6)
    assert "route choice" in parts.notes[-1]
