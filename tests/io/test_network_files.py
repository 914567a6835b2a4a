"""MATSim, SUMO and TNTP networks."""

import gzip

import pytest

import hon_gpu as hon
from tests.io.samples import MATSIM_NETWORK, SUMO_NETWORK, TNTP_NETWORK, TNTP_TRIPS, rows, save

LINK = ("id", "source", "target", "length", "free_flow_time", "modes")


def test_matsim_version_2(tmp_path):
    network = hon.read_network(save(tmp_path, MATSIM_NETWORK))
    assert rows(network.links, *LINK) == [
        ("1", "007", "NA", 100, 10, "car,bike"),
        ("2", "NA", "成都南路", 60, 3, "car"),
        ("3", "NA", "成都南路", 70, 0, "pt"),
    ]
    assert rows(network.nodes, "node", "x", "y") == [
        ("007", 0, 0),
        ("NA", 100, 0),
        ("alone", 9, 9),
        ("成都南路", 100, 50.5),
    ]
    assert network.crs == "EPSG:26914"


def test_matsim_version_1_has_no_coordinate_system(tmp_path):
    text = """<!DOCTYPE network SYSTEM "network_v1.dtd"><network name="old">
        <nodes><node id="1" x="8.5" y="47.3"/><node id="2" x="8.6" y="47.4"/></nodes>
        <links><link id="a" from="1" to="2" length="NaN" freespeed="27.78" capacity="1" permlanes="1"/></links>
        </network>"""
    file = save(tmp_path, gzip.compress(text.encode()))
    network = hon.read_network(file)
    assert (rows(network.links, *LINK), network.crs) == ([("a", "1", "2", None, None, "car")], None)
    assert hon.read_network(file, crs=4326).crs == "EPSG:4326"


@pytest.mark.parametrize(
    ("name", "crs"), [("Atlantis", None), ("WGS84", "EPSG:4326"), ("GK4", "EPSG:31468"), ("WGS84_UTM35S", "EPSG:32735")]
)
def test_matsims_own_names_for_coordinate_systems(tmp_path, name, crs):
    assert hon.read_network(save(tmp_path, MATSIM_NETWORK.replace("EPSG:26914", name))).crs == crs


def test_sumo_keeps_the_roads_and_moves_them_back_into_their_projection(tmp_path):
    network = hon.read_network(save(tmp_path, SUMO_NETWORK))
    assert rows(network.links, *LINK)[:2] == [
        ("-1#0", "a", "b", 100, 10, "bus,passenger,pedestrian"),
        ("2", "b", "c", 60, 3, None),
    ]
    assert rows(network.nodes, "node", "x", "y") == [("a", 500, 4000), ("b", 600, 4000), ("c", 600, 4060)]
    assert network.links["geometry"][0] == "LINESTRING (500 4000, 550 4005, 600 4000)"
    assert network.crs == "+proj=utm +zone=32 +ellps=WGS84"


def test_sumo_without_a_projection_stays_where_it_is(tmp_path):
    network = hon.read_network(save(tmp_path, SUMO_NETWORK.replace("+proj=utm +zone=32 +ellps=WGS84", "!")))
    assert (network.crs, rows(network.nodes, "x", "y")[0]) == (None, (0, 0))


@pytest.mark.parametrize(
    ("text", "modes", "links", "nodes"),
    [
        (MATSIM_NETWORK, "car", ["1", "2"], 3),
        (MATSIM_NETWORK, ["pt"], ["3"], 2),
        (SUMO_NETWORK, "car", ["-1#0", "2"], 3),
        (SUMO_NETWORK, "bike,tram", ["2", "3"], 3),
    ],
    ids=["car", "pt", "passenger", "bicycle"],
)
def test_link_modes(tmp_path, text, modes, links, nodes):
    network = hon.read_network(save(tmp_path, text), link_modes=modes)
    assert (network.links["id"].tolist(), len(network.nodes)) == (links, nodes)


def test_tntp_numbers_its_links_and_finds_its_node_file(tmp_path):
    save(tmp_path, "Node\tX\tY\t;\n1\t-96.5\t43.5\t;\n2\t0\t1\t;\n3\t2\t3\t;\n", "Town_node.tntp")
    network = hon.read_network(save(tmp_path, TNTP_NETWORK, "Town_net.tntp"))
    assert rows(network.links, *LINK[:5]) == [("1", "1", "2", 6, 4), ("2", "2", "3", 5, 2.5), ("3", "3", "1", 1, 0)]
    assert rows(network.nodes, "x", "y", "through") == [(-96.5, 43.5, False), (0, 1, True), (2, 3, True)]
    assert network.crs is None


REFUSED = [
    (MATSIM_NETWORK.replace('to="NA"', 'to="gone"'), {}, "the link '1' joins 'gone', which is not among the nodes"),
    (MATSIM_NETWORK.replace('"alone"', '"NA"'), {}, "line 9: the node 'NA' is listed twice"),
    (MATSIM_NETWORK.replace('"60"', '"-60"'), {}, "line 15: length must be a number of at least 0"),
    (MATSIM_NETWORK, {"link_modes": "ship"}, "its modes are 'bike', 'car', 'pt'"),
    (MATSIM_NETWORK, {"link_id": "origid"}, "have one id each"),
    (MATSIM_NETWORK, {"layer": "edges"}, "layer is for a GeoPackage"),
    (MATSIM_NETWORK, {"format": "gis"}, "neither a GeoPackage"),
    (MATSIM_NETWORK, {"format": "visum"}, "format"),
    ("<network><nodes/></network>", {}, "has no links"),
    (SUMO_NETWORK.replace(' from="b"', ""), {}, "line 9: <edge> has no attribute 'from'"),
    (TNTP_NETWORK.rsplit("\t3\t1", 1)[0], {}, "2 of the 3 links that its header states"),
    (TNTP_NETWORK.replace("2.5", "soon"), {}, "line 9: the free-flow time must be a number"),
    (TNTP_TRIPS, {}, "is a TNTP trips file"),
    ("", {}, "is empty"),
    ("\x00\x01\x02\x03\x04", {}, "is no network that can be read"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(hon.InputError, match=message):
        hon.read_network(save(tmp_path, text), **options)


def test_a_list_of_modes_may_end_in_a_comma(tmp_path):
    typed, clean = (hon.read_network(save(tmp_path, MATSIM_NETWORK), link_modes=modes) for modes in ("car, ", "car"))
    assert typed.links.equals(clean.links)
