import pandas as pd
import pyarrow as pa
import pytest

import hon_gpu as hon
from tests.io.samples import EDGE_TABLE, rows, save

ENDS = ("source", "target")


def read(folder, text, **options):
    return hon.read_network(save(folder, text, "links.csv"), **options)


def test_gmns_columns(tmp_path):
    network = read(tmp_path, EDGE_TABLE)
    assert rows(network.links, "id", *ENDS, "length", "free_flow_time", "modes", "geometry") == [
        ("1e5", "007", "NA", 100.5, 10.05, "auto,bike", "LINESTRING (0 0, 5 1, 10 0)"),
        ("=1+1", "NA", "King's Cross", 60, 3, "walk", "LINESTRING (10 0, 10 6)"),
        ("=1+1", "King's Cross", "NA", 60, 3, "walk", "LINESTRING (10 6, 10 0)"),
    ]
    assert rows(network.nodes, "node", "x", "y") == [("007", 0, 0), ("King's Cross", 10, 6), ("NA", 10, 0)]
    assert network.crs is None


def test_a_gmns_folder_brings_its_nodes_and_coordinate_system(tmp_path):
    save(tmp_path, 'link_id,from_node_id,to_node_id,dir_flag,geometry\n7,1,2,-1,"LINESTRING (3 4, 1 2)"', "link.csv")
    save(tmp_path, "node_id,name,x_coord,y_coord\n1,,1,2\n2,,3,4\n", "node.csv")
    save(tmp_path, "dataset_name,long_length,crs\nTown,mile,32619\n", "config.csv")
    network = hon.read_network(tmp_path)
    assert rows(network.nodes, "node", "x", "y") == [("1", 1, 2), ("2", 3, 4)]
    assert rows(network.links, "id", "geometry") == [("7", "LINESTRING (1 2, 3 4)")]
    assert network.crs == "EPSG:32619"


CLEAN = "id,source,target,length\n01,Zürich,NA,1.5\n02,NA,007,20\n"
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252 with CRLF": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "loose header": CLEAN.replace("id,source,target,length", " ID , Source,TARGET ,Length"),
    "title and blank rows": "Roads of 2024\n\n" + CLEAN.replace("1.5\n", "1.5\n,,,\n\n"),
    "quoted": CLEAN.replace("NA", '"NA"').replace("source", '"source"'),
    "spaces": CLEAN.replace(",", " "),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_links(tmp_path, way):
    links = read(tmp_path, SAVED[way]).links
    assert rows(links, "id", *ENDS, "length") == [("01", "Zürich", "NA", 1.5), ("02", "NA", "007", 20)]


def test_typed_tables_keep_the_type_of_their_ids(tmp_path):
    frame = pd.DataFrame({"u": [1, 2**60 + 1], "v": [2**60 + 1, 3], "edge_id": [10, 11]})
    frame.to_parquet(tmp_path / "links")
    for source in (frame, frame.set_index(["u", "v"]), pa.table(frame), tmp_path / "links"):
        assert rows(hon.read_network(source).links, "id", *ENDS) == [(10, 1, 2**60 + 1), (11, 2**60 + 1, 3)]


def test_a_node_table_matches_by_text(tmp_path):
    nodes = pd.DataFrame({"osmid": [1, 2], "lat": [47.3, 47.4], "lon": [8.5, 8.6]})
    network = read(tmp_path, "u,v\n1,2\n2,3\n", nodes=nodes)
    assert rows(network.nodes, "node", "x", "y") == [("1", 8.5, 47.3), ("2", 8.6, 47.4), ("3", None, None)]
    assert network.crs is None


def test_columns_can_be_named(tmp_path):
    nodes = save(tmp_path, "nr,east,north\na,1,2\n", "nodes.csv")
    columns = "source=von,target=nach,time=min,node=nr,x=east,y=north"
    network = read(tmp_path, "von,nach,min,id,nr\na,b,4,1,x\n", nodes=nodes, columns=columns, link_id="nr")
    assert rows(network.links, "id", *ENDS, "free_flow_time") == [("x", "a", "b", 4)]
    assert rows(network.nodes, "x", "y")[0] == (1, 2)


@pytest.mark.parametrize("text", ["u,v\na,b\na,b\n", "u,v,id\na,b,0\na,b,0\n"])
def test_links_without_ids_of_their_own_stay_separate(tmp_path, text):
    assert rows(read(tmp_path, text).links, *ENDS) == [("a", "b"), ("a", "b")]


@pytest.mark.parametrize(
    ("text", "two_way", "links"),
    [
        ("u,v\na,b\nc,c", None, "ab cc"),
        ("u,v\na,b\nc,c", True, "ab cc ba"),
        ("u,v,oneway\na,b,no\nb,c,yes\nc,d,-1", None, "ab bc dc ba"),
        ("u,v,oneway\na,b,B\nb,c,F\nc,d,T", None, "ab bc dc ba"),
        ("u,v,oneway\na,b,False\nb,a,False\nb,c,True", None, "ab ba bc"),
        ("u,v,directed\na,b,0", False, "ab"),
    ],
)
def test_directions(tmp_path, text, two_way, links):
    assert rows(read(tmp_path, text, two_way=two_way).links, *ENDS) == [tuple(link) for link in links.split()]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("left,right\na,b\n", {}, "links.csv has no columns for the links' two nodes.*'left', 'right'.*columns="),
        ("u,v\n", {}, "links.csv has no rows"),
        ("u,v\na,b\nc,\n", {}, "links.csv, line 3: v is empty"),
        ("u,v,length\na,b,-1\n", {}, "line 2: length must be a number of at least 0"),
        ("u,v,length\na,b,far\n", {}, "line 2: 'length' is 'far'"),
        ("u,v,directed\na,b,maybe\n", {}, "line 2: directed must be true or false"),
        ("u,v\na,b\n", {"link_id": "nr"}, "no column 'nr' for link_id; its columns are 'u', 'v'"),
        ("u,v\na,b\n", {"columns": "origin=u"}, "each key of columns"),
        ("u,v\na,b\n", {"nodes": pd.DataFrame({"id": ["z"], "x": [0], "y": [0]})}, "do they belong together"),
        ("u,v\na,b\n", {"nodes": pd.DataFrame({"id": ["a", "a"], "x": [0, 1], "y": 0})}, "listed twice"),
        ("u,v\na,b\n", {"nodes": pd.DataFrame({"id": ["a"]})}, "needs columns for each node's id and coordinates"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(hon.InputError, match=message):
        read(tmp_path, text, **options)


def test_what_is_no_table_is_refused():
    with pytest.raises(hon.InputError, match="not a list"):
        hon.read_network([("a", "b")])
