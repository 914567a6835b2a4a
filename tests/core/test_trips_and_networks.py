"""Trips as a collection, and where they meet a network or a model."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.ids import canonical
from hon_gpu.model import streaming
from hon_gpu.model.multi_order import fitted
from hon_gpu.workflows.halves import count_halves
from tests.helpers import network_of, trips
from tests.model.same_model import assert_same_model, typed


def table(*routes, column="path", **attributes):
    return pd.DataFrame({column: routes, **attributes})


def line(size=6, **columns):
    """Link i leads from node i to node i + 1, so nodes and links share their ids."""
    return hon.Network(
        pd.DataFrame({"id": range(1, size), "source": range(1, size), "target": range(2, size + 1), **columns})
    )


def test_trips_are_picked_by_position_slice_or_mask(device):
    rows = [("a", "b"), ("c",), ("b", "d", "a")]
    paths = hon.Paths.from_sequences(rows, weights=[1, 2, 3], attributes={"person": list("xyz")}).to(device)
    assert [paths[place] for place in range(-3, 3)] == rows + rows
    for which, places in [(slice(1, None), [1, 2]), (slice(None, None, -2), [2, 0]), ([1, 1], [1, 1]), (slice(0), [])]:
        part = paths[which]
        assert list(part) == [rows[place] for place in places]
        assert part.weights.tolist() == [place + 1 for place in places]
        assert part.attributes["person"].tolist() == ["xyz"[place] for place in places]
    assert (
        paths[paths.lengths == 1].node_ids.tolist()
        == paths[paths.attributes["person"] == "y"].node_ids.tolist()
        == ["c"]
    )
    with pytest.raises(IndexError, match="no trip 3"):
        paths[3]
    with pytest.raises(hon.InputError, match="pick trips by"):
        paths["a"]


def test_trips_add_up(device):
    one = hon.Paths.from_sequences([[2, "a"]], attributes={"mode": ["car"]}).to(device)
    both = one + trips("ab×3")
    assert (list(both), both.weights.tolist(), both.device) == ([(2, "a"), ("a", "b")], [1, 3], device)
    assert both.attributes["mode"].isna().tolist() == [False, True]
    placed = hon.read_paths(table("1 2", column="links"), network=line())
    assert (placed + placed).account.trips == 2
    assert_same_model(hon.fit(placed + placed), hon.fit(placed).merge(hon.fit(placed)))
    with pytest.raises(hon.InputError, match="over links to trips over nodes"):
        one + hon.read_paths(table("1 2"), level="links")
    with pytest.raises(hon.InputError, match="different networks"):
        placed + hon.read_paths(table("1 2", column="links"), network=line(7))


def test_a_counter_gives_trips_and_weights():
    paths = hon.Paths.from_sequences(Counter([("a", "b"), ("c",), ("a", "b")]))
    assert (list(paths), paths.weights.tolist()) == ([("a", "b"), ("c",)], [2, 1])
    with pytest.raises(hon.InputError, match="leave out weights"):
        hon.Paths.from_sequences(Counter([("a",)]), weights=[1])


@pytest.mark.parametrize(
    "ids", [[3, -1, 2**40], ["007", "7", "a b,c"], ["1", "2", "3"], [(1, "x"), 2.5, 7], ["nan", " a", "NA"]]
)
def test_saved_trips_come_back_whole(ids, tmp_path):
    attributes = {"weight": [70.5, 80, 60], "path": ["x y", "007", "z"], "age": pd.array([1, None, 3], dtype="Int64")}
    rows = [ids, ids[:1], [ids[1], ids[1]]]
    paths = hon.Paths.from_sequences(rows, weights=[0.1, 0, 2**40], attributes=attributes)
    paths.save(tmp_path / "trips.parquet")
    back = hon.read_paths(tmp_path / "trips.parquet")
    assert (typed(back), back.weights.tolist(), back.level) == (typed(paths), paths.weights.tolist(), "nodes")
    pd.testing.assert_frame_equal(back.attributes, paths.attributes)


def test_saved_links_stay_links(tmp_path):
    hon.read_paths(table("1 2 3"), level="links").save(tmp_path / "links.parquet")
    assert hon.read_paths(tmp_path / "links.parquet").level == "links"
    assert hon.fit(tmp_path / "links.parquet", network=line()).level == "links"
    with pytest.raises(hon.InputError, match="must be a name such as"):
        trips("ab").save(tmp_path / "trips.txt")
    with pytest.raises(hon.InputError, match="missing id"):
        hon.Paths.from_sequences([["", "a"]]).save(tmp_path / "trips.parquet")


def test_a_split_finds_the_column_that_a_filter_finds():
    paths = hon.Paths.from_sequences([["a", "b"]] * 40, attributes={"person_id": np.arange(40) // 4})
    train, test = (set(half.attributes["person_id"]) for half in paths.split(by="person"))
    assert train and test and not train & test


def test_observed_links_subtract_from_modelled_ones():
    paths = trips("abc×3 abd")
    modelled = hon.link_betweenness(hon.fit(paths, max_order=1), weighted=False).drop(("b", "d"))
    observed = pickle.loads(pickle.dumps(paths.visits(order=2)))
    assert list(modelled.index.names) == ["source", "target"]
    assert modelled.sub(observed, fill_value=0).to_dict() == {("a", "b"): -1, ("b", "c"): -1, ("b", "d"): -1}
    assert observed.sub(modelled, fill_value=0).tolist() == [1, 1, 1]
    assert observed.groupby("source").sum().tolist() == [4, 4]
    assert observed.xs("c", level="target").tolist() == [3]
    assert observed.reset_index().to_csv(index=False).splitlines()[0] == "source,target,visits"


def test_a_vehicle_that_has_not_arrived_has_no_destination():
    paths = hon.Paths.from_sequences([["a", "b", "c"], ["a", "b"]], attributes={"arrived": [True, False]})
    assert (paths.demand().to_numpy().tolist(), paths.demand().attrs["left_out"]) == ([["a", "c", 1]], 1)
    assert len(fitted(count_halves(paths).model).trips.journeys) == 1


@pytest.mark.parametrize("chunk_visits", [3, 100])
def test_paths_are_split_on_a_network_as_their_table_is(chunk_visits, monkeypatch):
    monkeypatch.setattr(streaming, "CHUNK_VISITS", chunk_visits)
    network, routes = network_of(["ab", "bc", "cd", "de"]), table("a b c d", "a b d e", "b c x", mode="car", count=2)
    expected = hon.fit(routes, network=network)
    for model in (
        hon.fit(hon.read_paths(routes), network=network),
        count_halves(hon.read_paths(routes), network=network).model,
    ):
        assert_same_model(model, expected)
        assert ("b", "d") not in model.layer(2).states
        assert (model.account.trips, model.account.split) == (4, expected.account.split)


def test_edits_count_until_the_fit_and_no_longer():
    links = line(length=[1.0, 2, 3, 4, 5]).links
    network = hon.Network(links, link_ids=pd.DataFrame({"id": links["id"], "name": list("pqrst")}))
    paths = hon.read_paths(table("p q r s t"), network=network)
    network.links = network.links.assign(length=network.links["length"] * 10).drop(2).iloc[::-1]
    models = hon.fit(paths), hon.fit(paths, network=network)
    network.links["length"] = 0.0
    for model in models:
        assert model.network.links.set_index("id")["length"].to_dict() == {"t": 50, "s": 40, "q": 20, "p": 10}
        assert model.trip_lengths.to_dict() == {3: 2}


@pytest.mark.parametrize("network", [None, line()])
@pytest.mark.parametrize(("ours", "theirs"), [("nodes", "links"), ("links", "nodes")])
def test_trips_of_the_other_level_are_refused(ours, theirs, network):
    own, other = (hon.read_paths(table("1 2 3 4"), network=network, ids=level, level=level) for level in (ours, theirs))
    model = hon.fit(own, max_order=2)
    for meet in (hon.score, hon.posterior, hon.MultiOrderModel.log_likelihood):
        meet(model, own)
        meet(model, hon.Paths.from_sequences([[1, 2, 3]]))
        with pytest.raises(hon.InputError, match=f"over {theirs}, but the model is over {ours}"):
            meet(model, other)
    with pytest.raises(hon.InputError, match=f"over {theirs}"):
        hon.score(model, hon.fit(other, max_order=2))


def test_the_steps_show_what_the_ids_do_not():
    backwards = line(id=[5, 4, 3, 2, 1])
    model = hon.fit(table("1 2 3 4", column="nodes"), network=backwards)
    with pytest.raises(hon.InputError, match="over links, but the model is over nodes"):
        model.log_likelihood(hon.Paths.from_sequences([[4, 3, 2]]))
    with pytest.raises(hon.InputError, match="read with another network"):
        model.log_likelihood(hon.read_paths(table("1 3"), network=network_of(["13"])))
    by_link = hon.fit(table("4 3 2"), network=backwards, read_options={"level": "links"})
    with pytest.raises(hon.InputError, match="name other links"):
        by_link.log_likelihood(hon.read_paths(table("2 3 4"), network=line(), level="links"))
    assert model.log_likelihood(
        hon.read_paths(table("1 2", column="nodes"), network=line(9)), smoothing="none"
    ) == pytest.approx(np.log(1 / 4))


@pytest.mark.parametrize(
    "ids",
    [[10, 9, -1, 10, 100], [2**70, 3, 2**70], ["é", "z", "\U0001f600", "\uffff", "a\0b", "a", "z"], ["\ud800", "a"]],
    ids=["numbers", "huge numbers", "texts", "half a character"],
)
def test_ids_are_ordered_by_their_text_and_keep_their_type(ids):
    places, distinct = canonical(ids)
    assert distinct.tolist() == sorted(set(ids), key=str)
    assert distinct[places].tolist() == ids
