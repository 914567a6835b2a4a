"""The inputs that sections make for themselves."""

from itertools import islice, pairwise

import pandas as pd

import hon_gpu as hon
from benchmarks.city import city_model, seeded_routes
from benchmarks.compiling import Loop, inner_loops
from benchmarks.reading import write_events


def grid_with_zones(size=5):
    """Zone y touches two far corners, and so would be a short cut."""
    cells = [(row, column) for row in range(size) for column in range(size)]
    steps = [(f"{a}.{b}", f"{c}.{d}") for a, b in cells for c, d in cells if abs(a - c) + abs(b - d) == 1]
    corner = f"{size - 1}.{size - 1}"
    steps += [("x", "0.0"), ("0.0", "y"), ("y", corner), (corner, "z")]
    nodes = pd.DataFrame({"x": 0.0, "y": 0.0, "through": False}, index=["x", "y", "z"])
    network = hon.Network(pd.DataFrame(steps, columns=["source", "target"]), nodes)
    return network, set(steps), pd.DataFrame({"origin": ["x"], "destination": ["z"], "trips": [1.0]})


def test_city_trips_are_seeded_and_follow_links_but_pass_no_zone():
    network, steps, demand = grid_with_zones()
    first, again = (list(islice(seeded_routes(network, demand), 5)) for _ in range(2))
    routes = {tuple(network.node_ids[route]) for group in first for route in group}

    assert first == again
    assert len(routes) > 1
    assert all(set(pairwise(route)) <= steps and "y" not in route for route in routes)
    assert city_model(network, demand, states=30).layer(5).num_states >= 30


def test_written_events_read_back_as_their_routes(tmp_path):
    file = tmp_path / "events.xml.gz"
    assert write_events(["abcd", "bcde", "abc"], file) == 3 * 8 + 2 * 5
    assert sorted(hon.read_paths(file)) == [("0", "1"), ("0", "1", "2"), ("1", "2", "3")]


def test_only_inner_loops_count_as_vectorised():
    assembly = """
.LBB0_1:
	vmulpd	%zmm0, %zmm1, %zmm2
.LBB0_2:
	vaddsd	%xmm0, %xmm1, %xmm2
	jne	.LBB0_2
.LBB0_3:
	vaddpd	%ymm0, %ymm1, %ymm2
	je	.LBB0_4
	vdivpd	%ymm0, %ymm1, %ymm2
	jb	.LBB0_3
.LBB0_4:
	jmp	.LBB0_1
"""
    assert inner_loops(assembly) == [Loop(vector=0, scalar=1, bits=128), Loop(vector=2, scalar=0, bits=256)]
