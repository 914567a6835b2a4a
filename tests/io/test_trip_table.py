import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hon_gpu as hon
from hon_gpu.io.text import typed_tables
from hon_gpu.io.text.source import open_source
from tests.io.trip_samples import ODD_IDS, read, save, spelled


@pytest.mark.parametrize("column", ["path", "route", "nodes", "edges", "cpath", "Node Sequence"])
@pytest.mark.parametrize("mark", [" ", ",", ";", "_", "|", " -> ", "-", "/", "\xa0"])
def test_columns_and_separators(tmp_path, column, mark):
    paths = read(tmp_path, f'id,{column}\n1,"{mark.join("acd")}"\n2,"{mark.join("bc")}"\n3,e\n')
    assert spelled(paths) == "acd bc e"
    assert paths.level == ("links" if column in ("edges", "cpath") else "nodes")


@pytest.mark.parametrize("join", [",".join, ";".join, "_".join, lambda trip: str(list(trip))])
def test_ids_stay_text(tmp_path, join):
    trips = [ODD_IDS, ODD_IDS[::-1], ("NA",), ("007",)]
    assert list(read(tmp_path, pd.DataFrame({"path": map(join, trips)}).to_csv())) == trips


@pytest.mark.parametrize(
    ("mark", "trips"),
    [
        (" ", [("7_L0", "8_L0", "9"), ("8_L0", "9")]),
        (" ", [("1_2", "2_3_r", "3_1"), ("2_3_r", "3_1", "1_2")]),
        (" ", [("a_in", "b_in"), ("a_out", "b_out"), ("a_in", "b_out"), ("a_out", "b_in")]),
        (" ", [("Pacific_Ocean", "Europe", "New_York_City"), ("Europe", "Pacific_Ocean")]),
        (" ", [("-12#0", "-13#1"), ("-13#1", "14")]),
        (" ", [("a", "</script><b>x", "b"), ("</script><b>x", "b")]),
        (">", [("Stop 1", "Stop 2"), ("Stop 2", "Stop 3")]),
        ("_", [("King's Cross", "Bank", "Old Street"), ("Bank", "Old Street")]),
        ("-", [("New York", "Chicago", "Los Angeles"), ("Chicago", "Los Angeles")]),
        (";", [("Paris, TX", "Rome, GA"), ("Rome, GA", "Athens")]),
    ],
)
def test_a_mark_inside_an_id_does_not_cut_it(tmp_path, mark, trips):
    assert list(read(tmp_path, pd.DataFrame({"path": map(mark.join, trips)}).to_csv())) == trips


@pytest.mark.parametrize(
    "cell", ["[1, 2, 3]", "[1 2\n 3]", "['1', '2', '3']", "{1,2,3}", "c(1, 2, 3)", "[np.int64(1), np.int64(2), 3]"]
)
def test_printed_lists(tmp_path, cell):
    assert spelled(read(tmp_path, f'id,route\n1,"{cell}"\n')) == "123"


@pytest.mark.parametrize("cell", ["[1, 2, None, 3]", "[1,2,null,3]", "['1', '2', nan, '3']", "1;2;;3"])
def test_a_missing_id_splits_the_trip(tmp_path, cell):
    paths = read(tmp_path, f'id,route,count\n7,"{cell}",5\n8,,\n')
    assert spelled(paths) == "12×5 3×5"
    assert paths.attributes["id"].tolist() == [7, 7]
    assert (paths.account.split, paths.account.skipped) == ({"a missing id": 1}, {"trips with an empty route": 1})


@pytest.mark.parametrize(
    "text",
    [
        "route,nodes\nLine 1,a c d\nLine 2,b c e\n",
        "route,stops\nRed Line,a;c;d\nBlue Line,b;c;e\n",
        "path,edges\n/data/trip_1.gpx,a c d\n/data/trip_2.gpx,b c e\n",
        "nodes,route\n3,a c d\n3,b c e\n",
        'path,edges\n"LINESTRING(0 0,1 1,2 2)",a c d\n"LINESTRING(0 0,1 1,2 2)",b c e\n',
        "id;opath;cpath\n1;a,a,a,d;a,c,d\n2;b,b,e,e;b,c,e\n",
        "id;opath\n1;a,a,c,d\n2;b,c,e,e\n",
        "trip,node\n1,\"['a', 'c', 'd']\"\n2,\"['b', 'c', 'e']\"\n",
        "trip,link_id\n1,a c d\n2,b c e\n",
        "trip_id,time,path\n1,08:00:00,a c d\n2,09:00:00,b c e\n",
        "person,path\n1,a c d\n1,b c e\n",
        "path\na,c,d\nb,c,e\n",
        '"path" "mode"\n"1" "a c d" "car"\n"2" "b c e" "car"\n',
        "| id | path |\n|---|---|\n| 1 | a c d |\n| 2 | b c e |\n",
    ],
)
def test_the_column_of_routes_is_found(tmp_path, text):
    assert spelled(read(tmp_path, text)) == "acd bce"


@pytest.mark.parametrize("column", ["weight", "count", "Frequency"])
def test_weights_and_attributes(tmp_path, column):
    text = f"person,age,km,path,{column}\n007,31,1.5,a b,4\n12,,2,b c,0.5\n"
    paths = read(tmp_path, text)
    assert spelled(paths) == "ab×4 bc×0.5"
    assert paths.attributes.to_dict("list") == {"person": ["007", "12"], "age": [31, None], "km": [1.5, 2.0]}
    assert spelled(read(tmp_path, text, weight=False)) == "ab bc"
    assert spelled(read(tmp_path, text, weight="km")) == "ab×1.5 bc×2"


def test_a_column_that_may_be_the_weights_is_pointed_out(tmp_path):
    paths = read(tmp_path, "path,volume\na b,4\n")
    assert spelled(paths) == "ab"
    assert "'volume' holds the weights, name it (weight=)" in str(paths.account)


def test_the_guesses_can_be_overridden(tmp_path):
    text = "Fahrten\nNr;Strecke;Anzahl\n1;a+b c;1.234\n"
    paths = read(tmp_path, text, header_line=2, path_column="strecke", separator="+", weight="Anzahl", decimal=",")
    assert (list(paths), paths.weights.tolist()) == ([("a", "b c")], [1234])


def _as_parquet(table, file):
    pq.write_table(table, file, row_group_size=1)
    return file


def _as_arrow(opener):
    def write(table, file):
        with opener(str(file), table.schema) as writer:
            writer.write_table(table)
        return file

    return write


@pytest.mark.parametrize(
    "store",
    [_as_parquet, _as_arrow(pa.ipc.new_file), _as_arrow(pa.ipc.new_stream), lambda t, _: t, lambda t, _: t.to_pandas()],
)
@pytest.mark.parametrize("trips", [[(10, 2, 2**60 + 1), (2, 10)], [ODD_IDS, ODD_IDS[:2]]])
def test_typed_tables_keep_the_type_of_ids(tmp_path, store, trips):
    paths = hon.read_paths(store(pa.table({"person": ["1", "2"], "path": trips, "count": [4, 1]}), tmp_path / "trips"))
    assert (list(paths), paths.weights.tolist()) == (trips, [4, 1])
    assert paths.attributes.to_dict("list") == {"person": ["1", "2"]}


@pytest.mark.parametrize(
    "table",
    [
        pd.Series([["a", "b"], ["b", "c"]]),
        pd.DataFrame({"path": pd.Categorical(["a b", "b c"])}),
        pd.DataFrame({"path": [np.array(["a", "b"]), None, ("b", "c")]}),
        pd.DataFrame({"trip": [1, 1, 2, 2], "node": list("abbc"), "time": range(4)}).groupby("trip").agg(list),
        pa.table({"path": pa.array([["a", "b"], ["b", "c"]], pa.large_list(pa.large_string()))}),
        pa.table({"path": pa.array([["a", "b"], ["b", "c"]], pa.list_(pa.string(), 2))}),
        [pd.DataFrame({"path": ["a b"]}), pd.DataFrame({"route": [["b", "c"]]})],
    ],
)
def test_shapes_of_tables_in_memory(table):
    assert spelled(hon.read_paths(table)) == "ab bc"


def test_tuples_are_ids():
    trips = [((1, 2, 0), (2, 3, 0)), ((2, 3, 0),)]
    assert list(hon.read_paths(pd.DataFrame({"edges": [list(trip) for trip in trips]}))) == trips


def test_files_patterns_and_folders(tmp_path):
    files = [save(tmp_path, "a,b\n", "1.ngram"), save(tmp_path, "path,count\nb c,2\n", "2.csv")]
    save(tmp_path, "Our trips", "README.txt")
    save(tmp_path, "", "_SUCCESS")
    for source in (files, tmp_path, str(tmp_path / "[12].*")):
        assert spelled(hon.read_paths(source)) == "ab bc×2"
    with pytest.raises(hon.InputError, match="listed twice"):
        hon.read_paths([tmp_path, files[0]])


@pytest.mark.parametrize("kind", [pa.list_(pa.string()), pa.large_list(pa.large_string())])
@pytest.mark.parametrize("odd", ["x", None, "", ":j_0"])
@pytest.mark.parametrize("writing", [{}, {"use_dictionary": False}, {"dictionary_pagesize_limit": 64}])
def test_parquet_dictionaries_give_the_trips_of_the_plain_table(kind, odd, writing, tmp_path, monkeypatch):
    monkeypatch.setattr(typed_tables, "_BATCH_BYTES", 2000)
    rng, file = np.random.default_rng(0), tmp_path / "trips.parquet"
    routes = [[f"e{one}" for one in rng.integers(row // 4 + 3, size=rng.integers(9))] for row in range(500)]
    routes[150], routes[320] = ["e1", odd, "e2"], None
    table = pa.table({"edges": pa.array(routes, kind), "count": np.arange(1, 501)})
    pq.write_table(table, file, row_group_size=200, write_batch_size=16, **writing)
    batches = [
        batch for batch, _ in typed_tables.parquet_batches(open_source(file), typed_tables.Wanted(None, "edges"))
    ]
    assert len(batches) > 3 and pa.types.is_dictionary(batches[0]["edges"].type.value_type)
    found, expected = hon.read_paths(file), hon.read_paths(table)
    assert list(found) == list(expected) and found.weights.tolist() == expected.weights.tolist()
    assert found.node_ids.equals(expected.node_ids) and found.account == expected.account
