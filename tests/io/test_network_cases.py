"""Maps, tables and matrices are read as their makers mean them."""

import subprocess
import sys
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pyproj
import pytest

import hon_gpu as hon
from hon_gpu.core.network import graph_of
from hon_gpu.io.formats import osm_tags
from tests.io.test_network_gis import write

CASES = Path(__file__).parent / "network_cases"
DETOUR = pytest.approx(1249, abs=1)


@pytest.fixture
def edited(tmp_path):
    def edited(name, old, new, **options):
        text = (CASES / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))
        return hon.read_network(tmp_path / name, **options)

    return edited


def from_5_to_6(network, mode="car"):
    roads = graph_of(network)
    length, graph = roads.links["length"].to_numpy(), nx.DiGraph()
    graph.add_weighted_edges_from(
        (one, other, length[other]) for one, other in zip(*roads.allowed_turns([mode]), strict=True)
    )
    first, last = (roads.links.index[roads.links[end] == node][0] for end, node in (("source", 5), ("target", 6)))
    return length[first] + nx.shortest_path_length(graph, first, last, weight="weight")


def test_a_bollard_stops_cars_and_keeps_its_street(edited):
    network = hon.read_network(CASES / "bollard.osm")
    assert from_5_to_6(network) == DETOUR
    assert nx.shortest_path_length(network.to_networkx(), 5, 6, weight="length") == DETOUR
    assert network.links["length"].sum() == pytest.approx(2 * (1249 + 600), abs=2)
    shared = hon.read_network(CASES / "bollard.osm", link_modes="car,bike")
    assert (from_5_to_6(shared), from_5_to_6(shared, "bike")) == (DETOUR, pytest.approx(1000, abs=1))
    assert from_5_to_6(edited("bollard.osm", 'v="no"', 'v="yes"')) == pytest.approx(1000, abs=1)
    # On a junction, it does not say which arm it bars.
    assert (
        from_5_to_6(edited("bollard.osm", 'lon="9.0000000"/>', 'lon="9"><tag k="barrier" v="block"/></node>')) == DETOUR
    )


@pytest.mark.parametrize(
    ("tags", "stopped"),
    [
        ({"barrier": "bollard", "access": "no"}, ["car"]),
        ({"barrier": "bollard", "bollard": "rising"}, []),
        ({"barrier": "gate"}, []),
        ({"barrier": "toll_booth"}, []),
        ({"barrier": "lift_gate", "access": "private", "foot": "yes"}, ["car", "bike"]),
        ({"barrier": "stile"}, ["car", "bike"]),
    ],
)
def test_whom_a_barrier_stops(tags, stopped):
    assert [mode for mode in osm_tags.MODES if osm_tags.stops(tags, mode)] == stopped


def test_what_was_deleted_is_gone(edited):
    assert from_5_to_6(hon.read_network(CASES / "deleted_way.osm")) == DETOUR
    for mark in ("action='delete' id='10'", 'id="10" visible="false"'):
        assert from_5_to_6(edited("deleted_way.osm", 'id="10" action="delete"', mark)) == DETOUR
    assert from_5_to_6(edited("bollard.osm", '<node id="2"', '<node action="delete" id="2"')) < 1001


def test_a_way_that_is_listed_again(edited):
    def metres(network):
        assert network.links["id"].is_unique
        return round(network.links["length"].sum() / 2, -1)

    last = '<way id="10"><nd ref="2"/><nd ref="3"/>'
    assert metres(hon.read_network(CASES / "way_in_parts.osm")) == 1100
    assert metres(edited("way_in_parts.osm", last, '<way id="10"><nd ref="1"/><nd ref="2"/><nd ref="3"/>')) == 1100
    assert metres(edited("way_in_parts.osm", last, '<way id="10"><nd ref="1"/><nd ref="2"/>')) == 800
    assert metres(edited("way_in_parts.osm", last, last.replace('"10"', '"10" version="2"'))) == 600


def test_overpass_puts_the_places_within_the_ways(edited):
    stop = '<node id="7" lat="52" lon="13"/><way '
    for network in (hon.read_network(CASES / "overpass_geom.osm"), edited("overpass_geom.osm", "<way ", stop)):
        assert network.links["length"].round().tolist() == [68, 68]


def test_national_speeds_and_access_in_one_direction():
    links = hon.read_network(CASES / "osm_tags.osm").links.set_index("id")
    assert [round(3.6 * links["speed"][f"{way}#0"]) for way in range(1, 7)] == [60, 100, 80, 97, 113, 20]
    assert links["lanes"][["7#0", "8#0"]].tolist() == [2, 1]
    assert links.index[links["osm_way"].isin(["9", "10"])].tolist() == ["9#0", "10#0"]
    assert hon.read_network(CASES / "bus_lane.osm").links["lanes"].tolist() == [2]


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ("lanes=3 oneway=yes psv:lanes=||designated", [2]),
        ("lanes=3 oneway=yes motor_vehicle:lanes=yes|yes|no|no", [2]),
        ("lanes=3 oneway=yes busway=opposite_lane", [2]),
        ("lanes=3 oneway=yes lanes:backward=1 lanes:bus=1", [2]),
        ("lanes=3 oneway=yes lanes:psv:backward=1", [2]),
        ("lanes=1 oneway=yes lanes:bus=1", [1]),
        ("lanes=6 busway=lane", [2, 2]),
        ("lanes=5 lanes:bus:forward=1", [2, 2]),
        ("lanes=6 lanes:forward=3 lanes:bus:forward=1", [2, 3]),
    ],
)
def test_bus_lanes_carry_no_cars(tags, lanes):
    tags = dict(tag.split("=") for tag in f"highway=primary {tags}".split())
    assert [osm_tags.lanes(tags, backward) for backward in (False, True)[: len(lanes)]] == lanes


def test_tntp_goes_by_its_heading(edited):
    link = hon.read_network(CASES / "lanes_net.tntp").links.iloc[0]
    assert link[["capacity", "lanes", "critical_speed", "length", "free_flow_time"]].tolist() == [2000, 2, 39, 1, 1.2]
    assert "toll" not in link
    swapped = edited("lanes_net.tntp", "length\tfree_flow_time", "free_flow_time\tlength").links.iloc[0]
    assert swapped[["length", "free_flow_time"]].tolist() == [1.2, 1]
    assert edited("lanes_net.tntp", " (per lane)", "").links["capacity"].tolist() == [1000]


@pytest.mark.parametrize(("mode", "links"), [("car", "123"), ("bus", "24"), ("truck", "12"), ("hov3+", "23")])
def test_gmns_groups_of_uses(mode, links):
    assert hon.read_network(CASES / "gmns_uses", link_modes=mode).links["id"].tolist() == list(links)


@pytest.mark.parametrize(
    ("crs", "metres"), [("EPSG:3857", 679.1), ("EPSG:4087", 679.1), ("EPSG:4326", 679.1), ("EPSG:32633", 678.9)]
)
def test_lines_are_measured_on_the_ground(tmp_path, crs, metres):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform([13.4, 13.41], [52.5, 52.5])
    line, drawn = [f"LINESTRING ({x[0]} {y[0]}, {x[1]} {y[1]})"], float(np.hypot(*np.diff([x, y]))[0])

    def length(name, system=crs, stated=None, **columns):
        network = hon.read_network(write(tmp_path / f"{name}.gpkg", line, system, lanes=[1], **columns), crs=stated)
        return round(network.links["length"][0], 1)

    assert length("bare") == length("mislabelled", "EPSG:25832", crs) == metres
    assert length("own", length=[700.0]) == 700
    assert crs == "EPSG:4326" or length("drawn", length=[drawn]) == metres


def test_a_national_grid_in_grads_does_not_distort(tmp_path):
    file = write(tmp_path / "paris.gpkg", ["LINESTRING (600000 2428000, 600300 2428400)"], "EPSG:27572", lanes=[1])
    assert hon.read_network(file).links["length"].tolist() == [500]


def test_a_merged_street_has_one_of_its_classes(tmp_path):
    classes = [["residential", "primary"], ["primary", "residential"], "residential", ["steps", "footway"]]
    graph = nx.MultiDiGraph((place, place + 1, {"highway": kind}) for place, kind in enumerate(classes))
    written = nx.MultiDiGraph((u, v, {"highway": str(kind)}) for u, v, kind in graph.edges(data="highway"))
    nx.write_graphml(written, tmp_path / "roads.graphml")
    table = nx.to_pandas_edgelist(graph)
    table.to_csv(tmp_path / "roads.csv", index=False)
    lines = [f"LINESTRING ({place} 0, {place + 1} 0)" for place in range(4)]
    write(tmp_path / "roads.gpkg", lines, highway=[str(kind).replace("'", '"') for kind in classes])
    for source in (graph, table, *tmp_path.iterdir()):
        assert hon.read_network(source).links["road_class"].tolist() == ["primary", "primary", "residential", "footway"]


def test_a_sumo_route_is_as_long_as_sumo_says():
    roads = graph_of(hon.read_network(CASES / "sumo.net.xml"))
    route = np.concatenate([roads.links_with_id(name) for name in ("A1B1", "B1C1", "C1C0")])
    length = roads.links["length"][route].sum()
    assert length == pytest.approx(276.98, rel=0.01)
    assert length + roads.junction_corrections(np.r_[-1, route], np.r_[route, -1]).sum() == pytest.approx(276.98)
    assert roads.links["free_flow_time"][route].sum() == pytest.approx(length / 13.89)


def test_an_empty_end_of_a_sumo_trip_is_none():
    demand = hon.read_demand(CASES / "empty_from.trips.xml")
    assert (demand.iloc[:, :3].to_numpy().tolist(), demand.attrs["ids"]) == ([["A", "B", 1]] * 2, "zones")


def test_areas_are_no_ids(tmp_path):
    with h5py.File(path := tmp_path / "areas.omx", "w") as file:
        file["data/trips"], file["lookup/area"] = [[0, 3], [4, 0]], [1.5, 2.25]
    assert hon.read_demand(path).to_numpy().tolist() == [[1, 2, 3], [2, 1, 4]]


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
import hon_gpu as hon
for path in sys.argv[1:]:
    try:
        print(len(hon.read_demand(path)))
    except hon.LimitError as error:
        print(error)
"""


def test_full_matrices_are_read_or_refused_within_4_gb(tmp_path):
    for size in (2000, 8000):
        with h5py.File(tmp_path / f"{size}.omx", "w") as file:
            file.create_dataset("data/trips", (size, size), "f4", fillvalue=1, chunks=True)
    zones = list(map(str, range(1, 2001)))
    (tmp_path / "full.csv").write_text(",".join(["zone", *zones]) + "".join(f"\n{zone}{',2' * 2000}" for zone in zones))
    command = [sys.executable, "-c", CAPPED, *sorted(tmp_path.iterdir())]
    omx, dense, table = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert (omx, table) == ("4000000", "4000000")
    assert "limit of 25,000,000" in dense
