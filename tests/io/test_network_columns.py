"""What a network's columns mean, and that none is lost."""

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.network import graph_of
from hon_gpu.io.read_zones import read_zones
from tests.io.samples import MATSIM_NETWORK, SUMO_NETWORK, TNTP_NETWORK, rows, save

ENDS = ("source", "target")


def read(folder, text, **options):
    return hon.read_network(save(folder, text, "links.csv"), **options)


def steps(network):
    return " ".join(sorted(f"{source}>{target}" for source, target in rows(network.links, *ENDS)))


def test_a_table_keeps_its_columns_with_numbers_as_numbers(tmp_path):
    text = (
        "id;u;v;Cap;lanes;highway;name;alpha;beta;toll;slope;postcode;source\n"
        "1;a;b;1.800,5;2;primary;66;0,15;4;1,5;-0,5;01067;survey\n"
        "2;b;c;900;['1', '2'];;Elm;1;2;0;NA;80331;\n"
    )
    links = read(tmp_path, text).links
    assert rows(links, "capacity", "lanes", "road_class", "name", "b", "power", "toll") == [
        (1800.5, 2, "primary", "66", 0.15, 4, 1.5),
        (900, 1.5, None, "Elm", 1, 2, 0),
    ]
    assert rows(links, "highway", "slope", "postcode", "input_source", "input_lanes") == [
        ("primary", -0.5, "01067", "survey", "2"),
        (None, None, "80331", None, "['1', '2']"),
    ]


def test_the_node_column_b_is_no_parameter(tmp_path):
    assert "b" not in read(tmp_path, "A,B,capacity\n1,2,900\n").links


def test_nodes_keep_their_columns(tmp_path):
    nodes = save(tmp_path, "node_id, x, y, zone_id, height\n1001, 8.5, 47.3, 7.0, 408\n2, 0, 0, , 1\n", "nodes.csv")
    network = read(tmp_path, "u,v\n1001,2\n", nodes=nodes)
    assert rows(network.nodes, "node", "x", "y", "zone_id", "height") == [
        ("1001", 8.5, 47.3, "7", 408),
        ("2", 0, 0, None, 1),
    ]
    nodes = save(tmp_path, "node_id, x, y\n1001, 8.5, 47.3\n", "nodes.csv")
    assert rows(read(tmp_path, "u,v\n1001,2\n", nodes=nodes).nodes, "x", "y")[0] == (8.5, 47.3)


@pytest.mark.parametrize(("period", "hourly"), [("01:00:00", 1200), ("12:00", 100), ("1800", 2400)])
def test_matsim_capacities_are_hourly(tmp_path, period, hourly):
    text = MATSIM_NETWORK.replace("01:00:00", period).replace(
        '"coordinateReferenceSystem" class="java.lang.String">no', '"type">primary'
    )
    network = hon.read_network(
        save(tmp_path, text.replace('freespeed="10"', 'freespeed="10" capacity="1200" permlanes="2"'))
    )
    assert rows(network.links, "capacity", "lanes", "road_class", "freespeed")[:2] == [
        (hourly, 2, "primary", 10),
        (None, None, None, 20),
    ]
    assert network.units == {"length": "m", "time": "s"}
    assert network.turns is None


def test_sumo_counts_no_pavement_as_a_lane_and_states_no_capacity(tmp_path):
    text = SUMO_NETWORK.replace('from="a" to="b"', 'from="a" to="b" name="Elm" type="highway.primary"')
    links = hon.read_network(save(tmp_path, text)).links
    assert rows(links, "lanes", "name", "road_class", "speed")[0] == (1, "Elm", "highway.primary", 10)
    assert "capacity" not in links


def test_tntp_has_units_only_where_its_heading_does(tmp_path):
    network = hon.read_network(save(tmp_path, TNTP_NETWORK))
    assert (rows(network.links, "capacity", "b")[0], network.units) == ((900, 0.15), {})
    text = TNTP_NETWORK.replace("length\tfree_flow_time", "Length (miles)\tfftt(min)")
    roads = graph_of(hon.read_network(save(tmp_path, text)))
    assert (roads.metres, roads.seconds) == (1609.344, 60)


@pytest.mark.parametrize(
    ("config", "time", "units"),
    [
        ("mile,mph", 0.1, {"length": "mi", "time": "h"}),
        ("meter,kph", 0.36, {"length": "m", "time": "s"}),
        (",", 0.1, {}),
    ],
)
def test_gmns(tmp_path, config, time, units):
    links = "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity,facility_type,geometry_id,dir_flag\n"
    save(tmp_path, links + "1,1,2,6,60,3,1800,freeway,g,-1\n2,2,3,6,60,,500,ramp,,1\n", "link.csv")
    save(tmp_path, "node_id,x_coord,y_coord,node_type,zone_id\n1,0,0,,\n2,1,1,Centroid,5\n3,2,2,signal,5\n", "node.csv")
    save(tmp_path, 'geometry_id,geometry\ng,"LINESTRING (1 1, 1 0, 0 0)"\n', "geometry.csv")
    save(tmp_path, f"dataset_name,long_length,speed\nTown,{config}\n", "config.csv")
    save(tmp_path, "mvmt_id,node_id,ib_link_id,ob_link_id\n", "movement.csv")
    network = hon.read_network(tmp_path)
    assert rows(network.links, "capacity", "capacity_per_lane", "road_class", "geometry") == [
        (5400, 1800, "freeway", "LINESTRING (0 0, 1 0, 1 1)"),
        (500, 500, "ramp", None),
    ]
    assert (network.links["free_flow_time"][0], network.units) == (pytest.approx(time), units)
    assert rows(network.nodes, "through", "zone_id") == [(True, None), (False, "5"), (True, "5")]
    assert len(graph_of(network).allowed_turns(None)[0]) == 0
    assert hon.read_network(tmp_path, columns="capacity=capacity").links["capacity"].tolist() == [1800, 500]


@pytest.mark.parametrize(
    ("text", "options", "times", "units"),
    [
        ("length,free_speed,VDF_fftt\n6,60,\n3,30,", {}, [0.1, 0.1], {}),
        ("length,speed,fftt\n6,60,6\n3,60,", {}, [6, 3], {}),
        ("length,speed,fftt\n6,60,6\n6,60,9\n3,60,", {}, [6, 9, np.nan], {}),
        ("length_km,speed_kph\n2,60", {}, [120], {"length": "km", "time": "s"}),
        ("Length (km),Speed (km/h)\n2,40", {}, [0.05], {"length": "km", "time": "h"}),
        ("distance_ft,speed_mph\n5280,60", {}, [60], {"length": "ft", "time": "s"}),
        ("length,speed_kph\n2,60", {"units": "length=kilometres"}, [120], {"length": "km", "time": "s"}),
        ("length_m,speed\n100,36", {"units": {"speed": "kph"}}, [10], {"length": "m", "time": "s"}),
        ("length,travel_time_min\n2,3", {}, [3], {"time": "min"}),
        ("length,fftt\n2,3", {"units": "length=mi,time=min"}, [3], {"length": "mi", "time": "min"}),
        ("osmid,length,speed_kph\n7,100,36", {}, [10], {"length": "m", "time": "s"}),
        ("length,maxspeed\n1000,50|30\n1000,\"['30', '50']\"\n1000,36\n1000,walk", {}, [90, 90, 100, np.nan], {}),
    ],
)
def test_times_and_units(tmp_path, text, options, times, units):
    header, *lines = text.split("\n")
    network = read(tmp_path, "\n".join([f"u,v,{header}", *(f"x,y,{line}" for line in lines)]), **options)
    np.testing.assert_allclose(network.links["free_flow_time"], times)
    assert network.units == units


@pytest.mark.parametrize(
    ("units", "message"),
    [("length=mi", "gives length in km, not mi"), ("time=weeks", "one of s, min, h"), ("km", "units must be like")],
)
def test_wrong_units_are_refused(tmp_path, units, message):
    with pytest.raises(hon.InputError, match=message):
        read(tmp_path, "u,v,length_km\na,b,1\n", units=units)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("a_node,b_node,direction\n10,20,0\n30,20,-1\n30,40,1", "10>20 20>10 20>30 30>40", None),
        ("from,to,Dir\na,b,both\nb,c,FT\nc,d,TF", "a>b b>a b>c d>c", None),
        ("from,to,bidirectional\na,b,yes\nb,c,no", "a>b b>a b>c", None),
        ("from,to,direction\na,b,0\nb,a,1", "a>b b>a", None),
        ("from,to,direction\na,b,0\nb,c,1", "a>b b>a b>c", "two_way=False"),
        ("from,to,direction\na,b,1\nb,c,2", "a>b b>c", "'direction' holds '2'"),
    ],
)
def test_directions(tmp_path, caplog, text, expected, warning):
    assert steps(read(tmp_path, text)) == expected
    assert warning in caplog.text if warning else not caplog.text


def test_each_direction_has_its_own_values(tmp_path):
    text = "a_node,b_node,direction,capacity_ab,capacity_ba,travel_time_ab,travel_time_ba\n"
    text += "1,2,0,900,600,3,4\n2,3,-1,,500,,7"
    assert rows(read(tmp_path, text).links, *ENDS, "capacity", "free_flow_time") == [
        ("1", "2", 900, 3),
        ("3", "2", 500, 7),
        ("2", "1", 600, 4),
    ]


@pytest.mark.parametrize(
    ("text", "mode", "expected"),
    [
        ("a_node,b_node,modes\n10,20,ct\n20,30,wb", "car", "10>20"),
        ("a_node,b_node,modes\n10,20,cTM\n20,30,wb", "c", "10>20"),
        ("u,v,modes\n1,2,bus\n2,3,car", "bus", "1>2"),
        ("from_node_,to_node_id,allowed_us\n1,2,walk;bike\n2,3,bike;auto", "walk", "1>2"),
        ("u,v,modes\n1,2,\"['car', 'bus']\"\n2,3,['walk']", "car", "1>2"),
    ],
)
def test_modes(tmp_path, text, mode, expected):
    assert steps(read(tmp_path, text, link_modes=mode)) == expected


def test_a_filter_that_finds_no_modes_says_so(tmp_path, caplog):
    text = "u,v,access\n1,2,walk\n2,3,car\n"
    assert steps(read(tmp_path, text, link_modes="walk")) == "1>2 2>3"
    assert "states no modes" in caplog.text
    assert steps(read(tmp_path, text, link_modes="walk", columns="modes=access")) == "1>2"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Ash;Birch\nBirch;Cedar\nCedar;Ash\n", "Ash>Birch Birch>Cedar Cedar>Ash"),
        ("a,b\nb,c\n", "a>b b>c"),
        ("s,t\nt,u\nu,v\nv,w\n", "s>t t>u u>v v>w"),
        ("# Directed graph\n# Nodes: 4 Edges: 2\n1\t2\n3\t4\n", "1>2 3>4"),
        ("% asym unweighted\n1 2 0.5\n2 3 0.25\n", "1>2 2>3"),
        ("x y {}\ny z {'weight': 3}\n", "x>y y>z"),
    ],
)
def test_an_edge_list_with_no_header(tmp_path, text, expected):
    assert steps(read(tmp_path, text)) == expected


def test_columns_with_no_header_are_named_by_place(tmp_path):
    text = "0 5 6 1.5\n1 6 7 2.5\n2 7 5 3.5\n"
    with pytest.raises(hon.InputError, match="'source=column 2,target=column 3' if the first is an id"):
        read(tmp_path, text)
    network = read(tmp_path, text, columns="source=column 2,target=column 3,length=column 4")
    assert rows(network.links, "id", *ENDS, "length")[0] == ("0", "5", "6", 1.5)
    assert steps(read(tmp_path, "p,q\nr,s\n", columns="source=column 1,target=column 2")) == "p>q r>s"
    assert steps(read(tmp_path, "a,b\nb,c\n", columns="source=a,target=b")) == "b>c"


def test_ids_that_a_tool_has_mangled(tmp_path):
    assert steps(read(tmp_path, "u,v\n1,2.0\n2,3.0\n")) == "1>2 2>3"
    assert steps(read(tmp_path, "u,v\n1.0,1.10\n2.0,007\n")) == "1.0>1.10 2.0>007"
    with pytest.raises(hon.InputError, match="rounded"):
        read(tmp_path, "source,target\n2.45366E+09,2.45366E+09\n2.45366E+09,2.45367E+09\n")


def test_edits_count_and_a_copy_is_its_own():
    network = hon.read_network(pd.DataFrame({"id": [1, 2], "u": ["a", "b"], "v": ["b", "c"], "length": [1, 2]}))
    frozen, other = graph_of(network), network.copy()
    network.links = network.links.sort_values("id", ascending=False)
    network.links.loc[0, ["length", "modes"]] = 5, "bus"
    network.units = {"length": "metres"}
    roads = graph_of(network)
    assert (roads.steps["length"].tolist(), roads.open_to(["car"]).tolist(), roads.metres) == ([5, 2], [True, False], 1)
    assert frozen.links["length"].tolist() == other.links["length"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (hon.read_network, "u,v\nBern,Chur\nChur,bern\n"),
        (hon.read_demand, "origin,destination,trips\nBern,Chur,1\nChur,bern,2\n"),
        (hon.from_contacts, "source,target,time\nBern,Chur,1\nChur,bern,2\n"),
        (
            lambda file: read_zones(file, graph_of(hon.Network(pd.DataFrame({"source": ["a"], "target": ["b"]})))),
            "zone,node\nBern,a\nbern,b\n",
        ),
    ],
    ids=["links", "demand", "contacts", "zones"],
)
def test_ids_that_look_alike_are_pointed_out(tmp_path, caplog, reader, text):
    reader(save(tmp_path, text.replace("bern", "Bern")))
    assert "look alike" not in caplog.text
    reader(save(tmp_path, text))
    assert "'Bern' and 'bern' look alike" in caplog.text


def test_nodes_that_their_table_lacks_are_named(tmp_path, caplog):
    nodes = save(tmp_path, "id,x,y\na,0,0\nb,1,0\nC,2,0\n", "nodes.csv")
    read(tmp_path, "u,v\na,b\n", nodes=nodes)
    assert not caplog.text
    assert read(tmp_path, "u,v\na,b\nb,c\n", nodes=nodes).nodes.loc["c", ["x", "y"]].isna().all()
    assert "the table of nodes lacks 1 of the links' nodes ('c')" in caplog.text
