import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hon_gpu as hon
from hon_gpu.io.trips import on_network
from hon_gpu.io.trips.routes import Ragged
from hon_gpu.io.trips.steps import NodeSteps
from hon_gpu.io.trips.trip_batch import TripBatch
from tests.io.trip_samples import save, spelled

# The links p and q are parallel.
ROADS = ["pab", "qab", "rbc", "scd", "tda"]


def network(links=ROADS):
    return hon.read_network(pd.DataFrame(map(tuple, links), columns=["id", "source", "target"]))


def on(roads, trips, column="path", **options):
    return hon.read_paths(pd.DataFrame({column: [list(trip) for trip in trips.split()]}), network=roads, **options)


def test_links_become_nodes_or_stay_links():
    assert spelled(on(network(), "prs qr t")) == "abcd abc da"
    for paths in (on(network(), "prs qr t", level="links"), on(None, "prs qr t", "edges")):
        assert (spelled(paths), paths.level, hon.fit(paths, max_order=1).level) == ("prs qr t", "links", "links")


def test_ids_are_whatever_connects_not_what_the_column_is_called():
    assert spelled(on(network(), "abc", "edges")) == spelled(on(network(), "pr", "nodes")) == "abc"


def test_ids_that_connect_both_ways_need_the_option():
    ring = network(["112", "223", "331"])
    with pytest.raises(hon.InputError, match=r"both as nodes and as links.*ids="):
        on(ring, "12")
    assert [spelled(on(ring, "12", ids=ids)) for ids in ("nodes", "links")] == ["12", "123"]


def test_ids_match_by_their_text():
    numbered = network(["p12", "q23"])
    assert list(hon.read_paths(pd.DataFrame({"path": [[1, 2, 3]]}), network=numbered)) == [(1, 2, 3)]
    with pytest.raises(hon.InputError, match="wrong network"):
        hon.read_paths(pd.DataFrame({"path": ["01 02 03"]}), network=numbered)


def test_the_column_of_link_ids_that_connects_is_taken(tmp_path):
    edges = save(tmp_path, "u,v,id,n_id\na,b,3,1\nb,c,1,2\nc,d,4,3\nd,e,2,4\n")
    assert spelled(on(edges, "1234")) == "abcde"
    assert spelled(on(edges, "1", link_id="id")) == "bc"
    with pytest.raises(hon.InputError, match="link_id="):
        on(edges, "1")


def test_a_missing_step_splits_the_trip_and_is_reported():
    table = pd.DataFrame({"path": ["a b d a b c", "a b x c d a", "y"], "count": [2, 3, 4], "person": [7, 8, 9]})
    paths = hon.read_paths(table, network=network())
    assert spelled(paths) == "ab×2 dabc×2 ab×3 cda×3"
    assert paths.attributes["person"].tolist() == [7, 7, 8, 8]
    assert paths.account.split == {"a step that the network does not have": 2}
    assert paths.account.skipped == {"trips wholly off the network": 1, "visits to nodes that the network lacks": 2}


def test_no_turn_is_invented_between_links():
    rng = random.Random(0)
    ends = {link[0]: link[1:] for link in ROADS}
    for _ in range(20):
        trip = "prst" * 4 + "".join(rng.choices("pqrstx", k=12))
        expected, before = [], "x"
        for link in trip:
            if link not in ("x", before):
                if before == "x" or ends[before][1] != ends[link][0]:
                    expected.append(ends[link][0])
                expected[-1] += ends[link][1]
            before = link
        assert spelled(on(network(), trip)) == " ".join(expected)


def test_a_link_listed_for_each_gps_point_counts_once():
    paths = on(network(), "ppprrs")
    assert (spelled(paths), sum(paths.account.skipped.values())) == ("abcd", 3)
    assert spelled(on(None, "aab")) == "aab"
    assert spelled(on(None, "aab", merge_repeats=True)) == "ab"


def test_one_id_for_both_directions_follows_the_trip():
    assert spelled(on(network(["pab", "pba", "qbc", "qcb"]), "pq qp")) == "abc cba"


def test_the_wrong_network_is_named(monkeypatch):
    with pytest.raises(hon.InputError, match=r"wrong network.*'x'.*'a'"):
        on(network(), "xyz")
    monkeypatch.setattr(on_network, "_SAMPLED_TRIPS", 1)
    with pytest.raises(hon.InputError, match=r"lacks 4 of the trips' 6 steps.*wrong network"):
        on(network(), "abc cba cba")


@pytest.mark.parametrize("seed", range(3))
def test_steps_are_found_at_nodes_with_any_number_of_links(seed):
    rng = np.random.default_rng(seed)
    links = {(f"n{a}", f"n{b}") for a in range(60) for b in rng.integers(60, size=2 * a)}
    network = hon.Network(pd.DataFrame(sorted(links), columns=["source", "target"]))
    visits = [f"n{one}" for one in rng.integers(63, size=3000)]
    located = NodeSteps(network).locate(TripBatch.of(Ragged(pa.array(visits), np.full(300, 10))))
    assert located.joined.tolist() == [at % 10 > 0 and (visits[at - 1], to) in links for at, to in enumerate(visits)]
