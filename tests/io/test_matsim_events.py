import gzip
import random
from itertools import permutations

import numpy as np
import pytest

import hon_gpu as hon
from hon_gpu.io.formats import trip_queue
from hon_gpu.io.text import xml_stream
from tests.io.samples import MATSIM_NETWORK, drive, event, events_xml, rows, save


def read(folder, *legs, **options):
    return hon.read_paths(save(folder, events_xml(*legs)), **options)


def test_trips_are_listed_by_start_time_with_their_attributes(tmp_path):
    paths = read(tmp_path, drive("slow", "abcdef", start=10), drive("quick", "x", start=12))
    assert list(paths) == [tuple("abcdef"), ("x",)]
    assert rows(paths.attributes, "person", "mode", "departure") == [("slow", "car", 10), ("quick", "car", 12)]
    assert paths.level == "links"


@pytest.mark.parametrize("seed", range(5))
def test_interleaved_trips_come_back_across_blocks_and_batches(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(xml_stream, "_BLOCK_BYTES", 257)
    monkeypatch.setattr(trip_queue, "BATCH_VISITS", 20)
    rng = random.Random(seed)
    routes = [
        tuple(rng.choices(["1", "007", "ü", "成都", "a b", "b[1]]", "King's", "/"], k=rng.randint(1, 12)))
        for _ in range(40)
    ]
    paths = read(tmp_path, *(drive(f"p{start}", route, start) for start, route in enumerate(routes)))
    assert list(paths) == routes
    assert paths.account.skipped == {}


def test_links_become_nodes_with_a_network(tmp_path):
    network = save(tmp_path, MATSIM_NETWORK, "network.xml")
    legs = drive("p", "12"), drive("q", "3", start=1)
    assert list(read(tmp_path, *legs, network=network)) == [("007", "NA", "成都南路"), ("NA", "成都南路")]
    assert list(read(tmp_path, *legs, network=network, level="links")) == [("1", "2"), ("3",)]


@pytest.mark.parametrize(
    ("modes", "persons"),
    [(None, ["driver"]), ("bike", ["cyclist"]), ("pt", ["busman"]), ("all", ["driver", "cyclist", "busman"])],
)
def test_modes_and_transit_drivers(tmp_path, modes, persons):
    bus = [event(2, "TransitDriverStarts", driverId="busman", vehicleId="bus"), *drive("busman", "ef", 2)]
    walk = [event(3, kind, person="walker", link="a", legMode="walk") for kind in ("departure", "arrival")]
    paths = read(tmp_path, drive("driver", "ab"), drive("cyclist", "cd", 1, "bike"), bus, walk, modes=modes)
    assert paths.attributes["person"].tolist() == persons
    assert paths.account.skipped["teleported or transit leg"] == 1
    assert sum(paths.account.skipped.values()) + len(paths) == 4


def test_a_shared_car_gives_one_trip_for_each_driver_and_none_for_a_passenger(tmp_path):
    ride = [event(time, kind, person="child", legMode="ride") for time, kind in ((0, "departure"), (2, "arrival"))]
    paths = read(tmp_path, drive("p", "abcd", vehicle="v"), ride, drive("q", "de", 9, vehicle="v"))
    assert list(paths) == [tuple("abcd"), tuple("de")]


@pytest.mark.parametrize("who", [{"person": "p", "vehicle": "v"}, {"person": "p"}, {"agent": "p"}])
def test_old_events_start_at_wait2link_and_end_at_arrival(tmp_path, who):
    kinds = [("departure", "a"), ("wait2link", "a"), ("left link", "a"), ("entered link", "b"), ("arrival", "b")]
    legs = [[event(start, kind, link=link, **who) for kind, link in kinds] for start in (0, 60)]
    assert list(read(tmp_path, *legs)) == [("a", "b"), ("a", "b")]


@pytest.mark.parametrize(
    "ending", [[], [event(9, "vehicle aborts", vehicle="car of p")], [event(9, "stuckAndAbort", person="p")]]
)
def test_a_trip_that_does_not_arrive_ends_where_it_got_to(tmp_path, ending):
    paths = read(tmp_path, drive("p", "abc")[:-2], ending, drive("q", "de", 1))
    assert list(paths) == [tuple("abc"), tuple("de")]
    assert any("1 trips did not arrive" in note for note in paths.account.notes)


def test_events_are_read_as_xml_however_they_are_written(tmp_path):
    text = """<events>
      <event type='vehicle enters traffic' link="a&amp;b" vehicle="v" person="p" time="1e3"></event>
      <!-- <event time="1001.0" type="entered link" link="never" vehicle="v" /> -->
      <event time="1001.0" type="actend" actType="a > b" />
      <event time="1002.0" type="entered&#32;link"
             vehicle="v" link="c" />
    </events>"""
    paths = hon.read_paths(save(tmp_path, gzip.compress(text.encode()), "no_suffix"))
    assert list(paths) == [("a&b", "c")]
    assert paths.attributes["departure"].tolist() == [1000]


@pytest.mark.parametrize("order", list(permutations(["link", "vehicle", "person"])), ids=" ".join)
def test_a_long_run_of_link_events_in_any_order_of_attributes(tmp_path, order):
    route = tuple(map(str, range(2000)))
    values = [{"link": link, "vehicle": "car of p", "person": "p"} for link in route[1:]]
    entries = [event(1, "entered link", **{name: value[name] for name in order}) for value in values]
    assert list(read(tmp_path, drive("p", route[:1])[:-2], entries)) == [route]


def test_link_events_outside_a_trip_are_counted(tmp_path):
    paths = read(tmp_path, drive("p", "ab"), [event(0, "entered link", link="z", vehicle="ghost")])
    assert paths.account.skipped == {"link event of a vehicle that is not in traffic": 1}


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        (drive("p", "ab", mode="bike"), "no trips of mode 'car', only of 'bike'.*modes="),
        ([event(0, "entered link", link="a", vehicle="v")], "no trips with a route.*unfiltered"),
        ([event(0, "left link"), event(1, "wait2link", person="p")], "line 4: <event> has no attribute 'link'"),
    ],
)
def test_refusals(tmp_path, leg, message):
    with pytest.raises(hon.InputError, match=f"input.xml.*{message}"):
        read(tmp_path, leg)


@pytest.mark.parametrize("name", ["output_events.pb.gz", "renamed"])
def test_binary_events_are_refused(tmp_path, name):
    with pytest.raises(hon.InputError, match=r"binary events.*eventsFileFormat"):
        hon.read_paths(save(tmp_path, gzip.compress(b"\x04\x08\x01\x10\x01\x96\x02\n\x1f\t\x00\x00" * 9), name))


@pytest.mark.parametrize("seed", range(6))
def test_the_quick_way_reads_what_the_parser_reads(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(xml_stream, "_BLOCK_BYTES", rng.choice([301, 2000]))
    legs = [drive(f"p{start}", rng.choices(["a", "ü", "b&amp;c"], [8, 1, 1], k=9), start) for start in range(30)]
    stops = [event(time + 3, "VehicleArrivesAtFacility", vehicle=f"car of p{time}") for time in range(0, 30, 4)]
    lines = events_xml(*legs, stops).splitlines(keepends=True)
    hidden = rng.randrange(100, len(lines) - 40)
    lines[hidden:hidden] = ["<!--\n", *lines[hidden : hidden + 30], "-->\n"]
    text = "".join(lines).replace("\n", rng.choice(["\n", "\r\n"]))
    quick, parsed = (hon.read_paths(save(tmp_path, one.encode())) for one in (text, text.replace('"', "'")))
    assert list(quick) == list(parsed) and len(quick) == 30
    np.testing.assert_array_equal(quick.times, parsed.times)


def test_a_line_is_named_rightly_after_many_events_that_were_taken_out(tmp_path):
    lines = events_xml(drive("p", [str(link) for link in range(500)])).splitlines()
    lines[900] = lines[900][:30] + "<"
    with pytest.raises(hon.InputError, match="line 901: the XML is damaged"):
        hon.read_paths(save(tmp_path, "\n".join(lines)))
