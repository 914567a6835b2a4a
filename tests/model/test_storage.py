import copy
import datetime
import decimal
import hashlib
import json
import random
import struct
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.account import ReadAccount
from hon_gpu.core.network import graph_of
from hon_gpu.model import storage_file
from hon_gpu.model.multi_order import fitted
from hon_gpu.model.storage_file import is_saved_model
from tests.helpers import fit, network_of, random_rows, to_paths
from tests.model.same_model import altered, assert_same_model, typed, with_sampled_journeys

SAVED_BY_VERSION_1 = Path(__file__).parent / "saved" / "version_1.hon"
SAVED_BY_VERSION_2 = SAVED_BY_VERSION_1.with_name("version_2.hon")


def town():
    """The network of the model in saved/. That file is never written again, so this must not change."""
    links = pd.DataFrame(
        {
            "id": ["-4#0", 2, (3, 0), None, "=1+1"],
            "source": ["a", 7, "成都", "成都", "a"],
            "target": ["成都", "成都", (1, "x"), 2.5, "成都"],
            "length": [100.0, 250.5, 80.0, np.nan, 120.0],
            "free_flow_time": [10.0, 20.0, 8.0, 9.5, 12.0],
            "modes": ["car", "car,bus", None, "car", "bus"],
            "geometry": [None, "LINESTRING (0 1, 1 1)", None, None, None],
        }
    )
    ids = pd.Index(["a", 7, "成都", (1, "x"), 2.5, "alone"], dtype=object, tupleize_cols=False)
    places = {"x": [0, 0, 1, 2, -2.25, np.nan], "y": [0, 1, 1, 1, 0, np.nan], "through": [False] + [True] * 5}
    choices = pd.DataFrame({"id": links["id"], "n_id": list("01234")}, dtype=object)
    return hon.Network(links, pd.DataFrame(places, index=ids), "EPSG:2056", choices)


def town_model():
    paths = to_paths([(("a", "成都", (1, "x")), 4), ((7, "成都", 2.5), 4), (("a",), 0.5), ((7, "成都"), 2**24 + 1)])
    account = ReadAccount(4, {"no route": 2}, {"long pause": 1}, ("a note",))
    return hon.fit(replace(paths, account=account), max_order=3, network=town(), device="cpu")


def cells(frame):
    return {name: typed(column.astype(object).where(column.notna(), None)) for name, column in frame.items()}


def assert_same_network(actual, expected):
    assert typed(actual.node_ids) == typed(expected.node_ids)
    assert actual.crs == expected.crs
    for table in ("nodes", "links"):
        assert cells(getattr(actual, table)) == cells(getattr(expected, table))
    assert graph_of(actual).id_columns == graph_of(expected).id_columns


def city_model():
    """The model in saved/version_2.hon. That file is never written again, so this must not change."""
    links = {
        "id": ["p", "q", "r"],
        "source": [1, 2, 3],
        "target": [2, 3, 4],
        "length": [1.5, 2, 3],
        "lanes": pd.array([2, None, 1], dtype="Int64"),
        "osm_id": [-5, 2**62 + 1, 0],
        "grade": np.array([0.1, np.nan, -2], dtype=np.float32),
        "lit": [True, False, True],
        "name": pd.array(["High Street", None, "007"], dtype="string"),
        "road_class": pd.Categorical(["b", None, "a"], categories=["b", "unused", "a"], ordered=True),
        "opened": pd.to_datetime(["2020-02-29 08:00", None, "2021-07-01 00:00"])
        .as_unit("s")
        .tz_localize("Europe/Zurich"),
        "delay": pd.to_timedelta([1, None, 90], unit="s").as_unit("s"),
        7: [[1, "a"], {"k": (2.5, None)}, {3}],
    }
    network = hon.Network(
        pd.DataFrame(links),
        pd.DataFrame({"x": [0.0, 1], "y": [2.0, 3], "through": [False, True], "people": [10.0, 0.5]}, index=[1, 2]),
        "EPSG:2056",
        turns=pd.DataFrame({"from_link": ["p", "q"], "to_link": ["q", "r"], "modes": ["car,bus", None]}),
        banned=pd.DataFrame({"links": [("p", "q", "r")]}),
        units={"length": "km"},
    )
    table = pd.DataFrame({"links": ["p q", "q r", "q", "q"], "mode": ["car", "walk+bus", "car", "car"]})
    account = ReadAccount(4, {"a": 1}, {"b": 2}, ("note",), ("warning",), {"filled": 3}, {"metres": 2.5})
    paths = replace(hon.read_paths(table, network=network), account=account)
    return hon.fit(paths, max_order=2, device="cpu")


def test_format_version_2_keeps_every_column_with_its_type(file):
    expected = city_model()
    assert struct.unpack_from("<Q", SAVED_BY_VERSION_2.read_bytes(), 8) == (2,)
    for loaded in (hon.load(SAVED_BY_VERSION_2, device="cpu"), saved_and_loaded(expected, file)):
        assert_same_model(loaded, expected)
        for table in ("links", "nodes", "turns", "banned"):
            pd.testing.assert_frame_equal(
                *(getattr(model.network, table) for model in (loaded, expected)), check_exact=True
            )
        assert (loaded.network.units, loaded.account) == ({"length": "km"}, expected.account)
        assert fitted(loaded).trips.modes == {"car", "walk", "bus"}
        by_link = [[0, 1, 1, 2, 1], [1, 2, 1, 2, 2], [1, 2, 2, 3, 1]]
        assert fitted(loaded).trips.link_journeys.to_numpy().tolist() == by_link


def test_a_column_of_foreign_objects_is_saved_as_text(file, caplog):
    network = network_of(["ab"])
    network.links["shape"] = [range(2)]
    assert saved_and_loaded(fit("ab", network=network), file).network.links["shape"].tolist() == ["range(0, 2)"]
    assert "'shape'" in caplog.text


def test_trips_on_the_whole_network_can_be_added_to_a_model_of_format_1(file):
    whole = town()
    whole.links["capacity"], whole.units = 900, {"length": "m"}
    old = saved_and_loaded(hon.load(SAVED_BY_VERSION_1), file)
    merged = old.merge(hon.fit(to_paths([(("a", "成都"), 1)]), max_order=3, network=whole, device="cpu"))
    assert merged.network.links["capacity"].tolist() == [900] * 5


def test_a_model_of_contacts_comes_back(file):
    loaded = saved_and_loaded(altered(fit("abc×2"), trips=None, contacts=True), file)
    assert (fitted(loaded).kind, loaded.layer(2).edge_weight.tolist()) == ("contacts", [2])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "model.hon"


def saved_and_loaded(model, file, device="cpu"):
    model.save(file)
    return hon.load(file, device=device)


def test_a_model_comes_back_whole_on_any_device(file, device):
    model = town_model()
    loaded = saved_and_loaded(model.to(device), file, device)
    assert loaded.device == device
    assert_same_model(loaded, model)
    assert_same_network(loaded.network, model.network)
    assert loaded.account == model.account
    assert_same_model(loaded.merge(model), model.merge(model))


def test_a_model_saved_by_format_version_1_opens():
    loaded, expected = hon.load(SAVED_BY_VERSION_1, device="cpu"), town_model()
    assert struct.unpack_from("<Q", SAVED_BY_VERSION_1.read_bytes(), 8) == (1,)
    assert_same_model(loaded, expected)
    assert_same_network(loaded.network, expected.network)
    assert loaded.account == expected.account
    assert hon.predict(loaded, [["a", "成都"]], top=1)["node"].tolist() == [(1, "x")]


def test_a_model_with_only_sampled_journeys_comes_back(file):
    model = with_sampled_journeys(hon.fit(to_paths([((i, i + 1), 1) for i in range(200)]), max_order=1, device="cpu"))
    assert len(fitted(model).trips.journeys) < 200
    assert_same_model(saved_and_loaded(model, file), model)


def test_random_models_come_back(file):
    for seed in range(25):
        rows = [(trip, weight * [1, 0.1, 1e-200, 2**40][seed % 4]) for trip, weight in random_rows(seed)]
        model = hon.fit(to_paths(rows), max_order=1 + seed % 9, device="cpu")
        assert_same_model(saved_and_loaded(model, file), model)


def test_the_level_and_a_topology_model_come_back(file):
    assert saved_and_loaded(altered(fit("abc"), level="links"), file).level == "links"
    topology = hon.from_topology(town(), max_order=3, u_turns=False, device="cpu")
    assert_same_model(saved_and_loaded(topology, file), topology)


@pytest.mark.parametrize(
    "ids",
    [
        [3, -1, 2**40],
        ["007", "NA", "", "1e5", "King's Cross", "a\n\0", "\ud83d\ude00"],
        [1.0, 0.1, float("inf"), 2**70, "x", False],
        [(1, 2), ((1.5, "a"), None), ()],
        [b"\xff", decimal.Decimal("1.50"), uuid.UUID(int=5), datetime.date(2020, 2, 29)],
        [datetime.datetime(2020, 1, 1, 8), pd.Timestamp("2021-01-01 08:00:00.000000001", tz="UTC")],
    ],
)
def test_ids_keep_their_types(file, ids):
    model = hon.fit(hon.Paths.from_sequences([ids]), max_order=1, device="cpu")
    assert sorted(typed(saved_and_loaded(model, file).node_ids)) == sorted(typed(ids))


def test_a_save_that_fails_leaves_the_old_file(file, monkeypatch):
    fit("abc").save(file)
    before = file.read_bytes()
    with pytest.raises(hon.InputError, match="cannot save the id frozenset"):
        hon.fit(hon.Paths.from_sequences([[frozenset("a"), "b"]])).save(file)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(hon.InputError, match="No space left"):
        fit("xyz").save(file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


def test_the_same_trips_give_the_same_bytes(file, tmp_path):
    fit("abc abc").merge(fit("cbd")).save(file)
    fit("cbd abc abc").save(tmp_path / "other.hon")
    assert file.read_bytes() == (tmp_path / "other.hon").read_bytes()


def test_what_is_no_model_is_named(file, tmp_path):
    (tmp_path / "trips.csv").write_text("a,b\n")
    (tmp_path / "empty").touch()
    for name, message in [("trips.csv", "not a saved model"), ("empty", "empty"), ("", "folder"), ("x", "no such")]:
        assert not is_saved_model(tmp_path / name)
        with pytest.raises(hon.InputError, match=message):
            hon.load(tmp_path / name)
    for path in (3, None, "", "a\0"):
        with pytest.raises(hon.InputError, match="name of a file"):
            hon.load(path)
    assert is_saved_model(SAVED_BY_VERSION_1)


def test_every_cut_and_every_changed_byte_is_noticed(file):
    fit("abc", max_order=1).save(file)
    whole = file.read_bytes()
    for place in range(1, len(whole)):
        file.write_bytes(whole[:place])
        with pytest.raises(hon.InputError, match=r"model\.hon is cut off"):
            hon.load(file, device="cpu")
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        with pytest.raises(hon.InputError, match=r"damaged|cut off|not a saved model"):
            hon.load(file, device="cpu")
    file.write_bytes(whole + b"\n")
    with pytest.raises(hon.InputError, match="longer than it says"):
        hon.load(file)


def write_raw(file, header, data=b"", version=1):
    """A file with a right checksum, made from docs/saved-models.md alone."""
    body = struct.pack("<8sQQQ", b"\x89HON\r\n\x1a\n", version, 64 + len(header) + len(data), len(header))
    body += header + data
    file.write_bytes(body + hashlib.sha256(body).digest())


@pytest.mark.parametrize(
    ("header", "version", "message"),
    [
        (b"{}", 4, "format version 4.*newer hon-gpu"),
        (b"[" * 100_000, 1, "not JSON"),
        (b"9" * 100_000, 1, "not JSON"),
        (json.dumps({"arrays": [{"name": "a", "type": "f8", "length": 2**60}]}).encode(), 1, "longer than the file"),
        (json.dumps({"arrays": [{"name": "a", "type": "O", "length": 0}]}).encode(), 1, "unknown type"),
    ],
    ids=["newer", "deep", "long number", "huge", "objects"],
)
def test_newer_and_absurd_files_are_refused(file, header, version, message):
    write_raw(file, header, version=version)
    with pytest.raises(hon.InputError, match=message):
        hon.load(file)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("windows.2.last", 0, 5, "out of range"),
        ("windows.3.prefix", 1, 4, "out of range"),
        ("windows.2.prefix", 0, 4, "out of order"),
        ("windows.3.last", 0, 2, "leads nowhere"),
        ("windows.2.count", 0, np.nan, "out of range"),
        ("windows.2.count", 0, 5, "do not add up"),
        ("lengths.nodes", 2, 400, "lengths disagree"),
        ("journeys.steps", 0, 1, "journeys disagree"),
        ("links.length", 0, -1, "negative"),
    ],
)
def test_a_wrong_structure_under_a_right_checksum_is_refused(file, name, place, value, message):
    header, arrays = storage_file.read_file(SAVED_BY_VERSION_1)
    arrays[name] = arrays[name].astype(float)
    arrays[name][place] = value
    storage_file.write_file(file, header, arrays)
    with pytest.raises(hon.InputError, match=f"is damaged: .*{message}"):
        hon.load(file)


JUNK = [None, True, -1, 0, 2, 10**30, 1.5, "", "a", "links", "topology", [], [[]], {}, {"float": "nan"}]
JUNK += [{"decimal": "sNaN"}, {"timestamp": "NaT"}, {"date": "x"}, {"uuid": ""}, {"float": 1}, [None, {"x": "y"}]]


def spoil_header(record, rng):
    key = rng.choice(list(record) if isinstance(record, dict) else range(len(record)))
    if isinstance(record[key], dict | list) and record[key] and rng.random() < 0.85:
        spoil_header(record[key], rng)
    elif rng.random() < 0.2:
        del record[key]
    else:
        record[key] = copy.deepcopy(rng.choice(JUNK))


def spoil_array(arrays, rng):
    name = rng.choice(list(arrays))
    values, junk = arrays.pop(name).astype(float), rng.choice([0, 1, 2, 5, -1, 0.5, 2**53, 1e308, np.inf, np.nan])
    if rng.random() < 0.7 and len(values):
        values[rng.randrange(len(values))] = junk
        arrays[name] = values
    elif rng.random() < 0.8:
        arrays[name] = rng.choice([values[1:], values[::-1], np.append(values, junk)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saved", [SAVED_BY_VERSION_1, SAVED_BY_VERSION_2], ids=["1", "2"])
def test_fuzzed_files_raise_only_our_errors_or_load_as_usable_models(saved, file, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    whole_header, whole_arrays = storage_file.read_file(saved)
    del whole_header["arrays"]
    refused = 0
    for seed in range(300):
        rng, header, arrays = random.Random(seed), copy.deepcopy(whole_header), dict(whole_arrays)
        for _ in range(rng.choice([1, 1, 2])):
            spoil_header(header, rng) if rng.random() < 0.6 else spoil_array(arrays, rng)
        storage_file.write_file(file, header, arrays)
        try:
            model = hon.load(file, device="cpu")
        except hon.InputError:
            refused += 1
        else:
            assert hon.pagerank(model, order=2).sum() == pytest.approx(1)
    assert 150 < refused < 300


def timed_model():
    """The model in saved/version_3.hon, which is never written again either."""
    routes = ["abcd", "abcd", "abd", "abcabcabcd"]
    rows = [
        (trip, f"p{trip % 3}", node, 25_000 + 700 * trip + 40 * step)
        for trip, route in enumerate(routes)
        for step, node in enumerate(route)
    ]
    return hon.fit(
        hon.read_paths(pd.DataFrame(rows, columns=["trip", "person", "node", "time"])), max_order=2, device="cpu"
    )


def test_format_version_3_keeps_times_tours_and_whole_routes():
    saved = SAVED_BY_VERSION_1.with_name("version_3.hon")
    assert struct.unpack_from("<Q", saved.read_bytes(), 8) == (3,)
    loaded, expected = hon.load(saved, device="cpu"), timed_model()
    pd.testing.assert_frame_equal(hon.travel_times(loaded), hon.travel_times(expected))
    kept, fresh = {}, {}
    assert fitted(loaded).tallies.pack(kept) == fitted(expected).tallies.pack(fresh)
    assert {name: list(values) for name, values in kept.items()} == {
        name: list(values) for name, values in fresh.items()
    }
    assert len(kept["tours.lengths"]) == 1 and len(kept["sample.lengths"]) == 4


@pytest.mark.parametrize(("table", "column", "value"), [("links", "length", -1.0), ("nodes", "x", np.inf)])
def test_a_network_that_would_not_load_is_not_saved(table, column, value, file):
    network = hon.Network(pd.DataFrame({"source": ["a"], "target": ["b"]}))
    getattr(network, table)[column] = value
    with pytest.raises(hon.InputError, match="cannot be saved, since a"):
        hon.fit(hon.Paths.from_sequences([["a", "b"]]), network=network).save(file)
    assert not file.exists()
