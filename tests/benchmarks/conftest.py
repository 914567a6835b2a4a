import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import peers
from benchmarks.measure import ChildRun
from benchmarks.settings import Settings


@pytest.fixture
def trips_file(tmp_path):
    """Walks on a few nodes, with loops, forced moves and ties."""
    rng = random.Random(1)
    routes = [" ".join(rng.choices("abcdef", k=rng.randint(2, 6))) for _ in range(40)]
    file = tmp_path / "own folder" / "my_trips.csv"
    file.parent.mkdir()
    file.write_text("path\n" + "\n".join(routes) + "\n")
    return file


@pytest.fixture
def settings(tmp_path, trips_file):
    return Settings(scratch=tmp_path, out=tmp_path, repeats=1, trips=trips_file, max_order=2)


@pytest.fixture
def no_new_processes(monkeypatch):
    """Do here what child processes would, since each takes seconds to start."""

    def in_this_process(function, *args, env=None):
        return ChildRun(function(*args), 1.0, 1)

    for module in ("growth", "state_growth", "reading", "commands"):
        monkeypatch.setattr(f"benchmarks.{module}.in_child", in_this_process)
    monkeypatch.setattr(peers, "count_cores", lambda: 1)
    monkeypatch.setattr(
        peers, "ProcessPoolExecutor", lambda cores, _, start, args: ThreadPoolExecutor(cores, "", start, args)
    )
