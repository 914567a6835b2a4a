import gc
import gzip

import osmium
import pytest

import hon_gpu as hon
from hon_gpu.core.network import graph_of
from hon_gpu.io.formats import osm_extract, osm_tags

#     4   7
#     |   |
# 1 - 2 - 5 - 6 - 9
#     |   |
#     3   8
PLACES = {1: (0, 1), 2: (1, 1), 3: (1, 0), 4: (1, 2), 5: (2, 1), 6: (3, 1), 7: (2, 2), 8: (2, 0), 9: (4, 1)}
STREETS = {10: [1, 2], 11: [2, 5], 12: [5, 6], 13: [6, 9], 14: [3, 2], 15: [2, 4], 16: [7, 5, 8]}


def xml(ways=STREETS, tags=None, relations=(), ways_first=False):
    def tagged(values):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in values.items())

    nodes = "".join(f'<node id="{node}" lon="{x / 1000}" lat="{y / 1000}"/>' for node, (x, y) in PLACES.items())
    roads = "".join(
        f'<way id="{way}">'
        + "".join(f'<nd ref="{node}"/>' for node in refs)
        + f"{tagged({'highway': 'residential', **(tags or {}).get(way, {})})}</way>"
        for way, refs in ways.items()
    )
    rules = "".join(
        f'<relation id="{number + 1}"><member type="way" ref="{start}" role="from"/>'
        f'<member type="{"node" if via in PLACES else "way"}" ref="{via}" role="via"/>'
        f'<member type="way" ref="{end}" role="to"/>{tagged({"type": "restriction", **values})}</relation>'
        for number, (start, via, end, values) in enumerate(relations)
    )
    return f'<?xml version="1.0"?><osm version="0.6">{roads + nodes if ways_first else nodes + roads}{rules}</osm>'


@pytest.fixture
def read(tmp_path):
    def read(link_modes=None, **content):
        (tmp_path / "town.osm").write_text(xml(**content))
        return hon.read_network(tmp_path / "town.osm", link_modes=link_modes)

    return read


def steps(network):
    return set(zip(network.links["source"], network.links["target"], strict=True))


def turns(network, mode="car"):
    roads = graph_of(network)
    before, after = roads.allowed_turns([mode])
    return set(
        zip(*(roads.node_ids[end] for end in (roads.tail[before], roads.head[before], roads.head[after])), strict=True)
    )


def test_links_run_from_junction_to_junction(read):
    network = read(tags={12: {"name": "Mill Lane", "maxspeed": "20 mph", "lanes": "4"}, 13: {"maxspeed": "50"}})
    assert (len(network.links), network.crs, network.turns, network.banned) == (14, "EPSG:4326", None, None)
    assert network.units == {"length": "m", "time": "s"}
    link = network.links.set_index("id").loc["12#0"]
    assert link[["source", "target", "osm_way", "name", "road_class", "lanes"]].tolist() == [
        *(5, 9, "12,13", "Mill Lane", "residential", 2)
    ]
    assert link["length"] == pytest.approx(222.39, abs=0.01)
    assert link["free_flow_time"] == pytest.approx(111.195 / 8.9408 + 111.195 / (50 / 3.6), abs=0.01)
    assert link["geometry"].count(",") == 2
    assert {"16#0", "16#1", "16#0r", "16#1r", "13#0r"} <= set(network.links["id"])
    assert {(5, 6), (6, 5), (6, 9)} <= steps(read(tags={13: {"oneway": "yes"}}))


def test_rings_loops_and_clipped_ways(read):
    assert sorted(read(ways={10: [2, 5, 7], 11: [7, 4, 2]}).links["length"].round()) == [445, 445]
    one_way = {way: {"oneway": "yes"} for way in (10, 11)}
    assert len(read(ways={10: [2, 5, 7, 2], 11: [2, 1, 3, 2]}, tags=one_way).links) == 2
    assert steps(read(ways={10: [1, 2, 99, 6, 9]})) == {(1, 2), (2, 1), (6, 9), (9, 6)}
    assert read(ways_first=True).links.equals(read().links)


@pytest.mark.parametrize(
    ("tags", "car", "bike", "walk"),
    [
        ({"oneway": "yes"}, ">", ">", "<>"),
        ({"oneway": "-1", "cycleway": "opposite_lane"}, "<", "<>", "<>"),
        ({"junction": "roundabout"}, ">", ">", "<>"),
        ({"highway": "motorway"}, ">", "", ""),
        ({"highway": "trunk", "motorroad": "yes"}, "<>", "", ""),
        ({"highway": "footway", "access": "yes"}, "", "", "<>"),
        ({"highway": "footway", "bicycle": "designated"}, "", "<>", "<>"),
        ({"highway": "cycleway"}, "", "<>", ""),
        ({"highway": "construction", "foot": "yes"}, "", "", ""),
        ({"access": "private"}, "", "", ""),
        ({"access": "no", "motorcar": "destination"}, "<>", "", ""),
        ({"vehicle": "no", "bicycle": "yes"}, "", "<>", "<>"),
        ({"motor_vehicle:backward": "no"}, ">", "<>", "<>"),
        ({"highway": "service", "service": "parking_aisle"}, "", "<>", "<>"),
    ],
)
def test_who_may_go_which_way(tags, car, bike, walk):
    for mode, expected in zip(osm_tags.MODES, (car, bike, walk), strict=True):
        assert osm_tags.directions({"highway": "residential", **tags}, mode) == (">" in expected, "<" in expected)


def test_speeds_and_lanes():
    def km_h(backward=False, **tags):
        return round(3.6 * osm_tags.speed({"highway": "primary", **tags}, "car", backward), 1)

    assert [km_h(maxspeed=text) for text in ("70", "30 mph", "50;30", "DE:urban", "0", "fast")] == [
        70,
        48.3,
        30,
        50,
        60,
        60,
    ]
    assert km_h(True, maxspeed="70", **{"maxspeed:backward": "40"}) == 40
    road = {"highway": "primary", "lanes": "3"}
    assert [osm_tags.lanes({**road, "lanes:forward": "2"}, backward) for backward in (False, True)] == [2, 1]
    assert osm_tags.lanes({**road, "oneway": "yes"}, False) == 3


def test_modes(read):
    tags = {10: {"highway": "footway"}, 11: {"oneway": "yes"}}
    assert (1, 2) not in steps(read(tags=tags))
    assert {(1, 2), (5, 2)} <= steps(read("walk", tags=tags))
    modes = read("car,walk", tags=tags).links.set_index("id")["modes"]
    assert modes[["10#0", "11#0", "11#0r"]].tolist() == ["walk", "car,walk", "walk"]
    with pytest.raises(hon.InputError, match="'car', 'bike' and 'walk'"):
        read("tram")


def test_turn_restrictions(read):
    free = turns(read())

    def banned(*relations, mode="car"):
        return free - turns(read("car,bike,walk", relations=relations), mode)

    left = (10, 2, 15, {"restriction": "no_left_turn", "except": "psv;bicycle"})
    assert (banned(left), banned(left, mode="bike"), banned(left, mode="walk")) == ({(1, 2, 4)}, set(), set())
    assert banned((10, 2, 11, {"restriction": "only_straight_on"})) == {(1, 2, 1), (1, 2, 3), (1, 2, 4)}
    assert banned((11, 5, 11, {"restriction": "no_u_turn"})) == {(2, 5, 2)}
    assert not banned((10, 2, 15, {"restriction:hgv": "no_left_turn"}), (10, 2, 77, {"restriction": "only_left_turn"}))


def test_restrictions_via_a_way(read):
    network = read(relations=[(10, 11, 12, {"restriction": "no_straight_on"})])
    assert (network.turns, network.banned["links"].tolist()) == (None, [("10#0", "11#0", "12#0")])
    network = read(relations=[(10, 11, 12, {"restriction": "only_straight_on"})])
    assert {links[2] for links in network.banned["links"]} == {"11#0r", "16#0r", "16#1"}
    assert {turn for turn in turns(network) if turn[:2] == (1, 2)} == {(1, 2, 5)}


def test_packed_cut_off_and_large_files(read, tmp_path, monkeypatch):
    links = read().links
    with osmium.SimpleWriter(str(tmp_path / "town.osm.pbf")) as writer:
        for item in osmium.FileProcessor(tmp_path / "town.osm"):
            writer.add(item)
    (tmp_path / "town.gz").write_bytes(gzip.compress(xml().encode()))
    for file in list(tmp_path.iterdir()):
        assert hon.read_network(file).links.equals(links)
        (tmp_path / "short").write_bytes(file.read_bytes()[:-20])
        with pytest.raises(hon.InputError, match="cut off"):
            hon.read_network(tmp_path / "short")
    with pytest.raises(hon.InputError, match="no road for car"):
        read(ways={})
    monkeypatch.setattr(osm_extract, "MAX_BYTES", 500)
    with pytest.raises(hon.LimitError, match="limit"):
        hon.read_network(tmp_path / "town.gz")


def test_a_place_off_the_globe_is_an_error_and_no_crash(tmp_path):
    nodes = '<node id="1" lat="0" lon="0"/><node id="2" lat="0" lon="200"/>'
    way = '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way>'
    (file := tmp_path / "far.osm").write_text(f'<osm version="0.6">{nodes}{way}</osm>')
    # Whether the writer fails before it is closed depends on its threads.
    for _ in range(30):
        with pytest.raises(hon.InputError, match="invalid location"):
            hon.read_network(file)
    gc.collect()


def test_all_modes_are_the_three(data):
    every, named = (
        hon.read_network(data / "osm/monaco.osm.gz", link_modes=modes) for modes in ("all", "car,bike,walk")
    )
    assert every.links.equals(named.links) and every.links["modes"].nunique() > 3


def test_real_restrictions(data):
    assert len(hon.read_network(data / "osm/athens.osm.pbf").banned) == 8
