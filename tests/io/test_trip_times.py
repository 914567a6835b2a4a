"""Trips keep their times, from every source that has them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hon_gpu as hon
from hon_gpu.core.paths import chunks_of
from hon_gpu.io.trips.on_network import split_at_missing_steps
from hon_gpu.support.times import parse_times

NAN = None


def times(paths):
    """For each trip, with None where a time is unknown."""
    parts = paths.times.cpu().split(paths.lengths.tolist())
    return [[None if np.isnan(time) else round(time, 3) for time in part.tolist()] for part in parts]


def cuts(paths):
    assert (paths.attributes.dtypes[["cut_before", "cut_after"]] == "bool").all()
    return paths.attributes[["cut_before", "cut_after"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def road():
    """From A to F, by links of 100, 200, 300, 400 and 500 m."""
    names = "ABCDEF"
    links = pd.DataFrame({"source": list(names[:-1]), "target": list(names[1:]), "length": [100.0, 200, 300, 400, 500]})
    nodes = pd.DataFrame({"x": [0, 100, 300, 600, 1000, 1500], "y": 0}, index=list(names))
    return hon.Network(links.assign(id=links["source"] + links["target"]), nodes)


@pytest.fixture
def read(tmp_path, road):
    def read(text, name="trips.xml", **options):
        (tmp_path / name).write_text(text)
        return hon.read_paths(tmp_path / name, **{"network": road, **options})

    return read


def test_times_follow_their_trips(tmp_path, road):
    given = [[1, 2, 3], [4, NAN], [6, 7, 8, 9]]
    paths = hon.Paths.from_sequences(
        [list("ABC"), list("BC"), list("ABDE")], times=given, attributes={"times": [1, 2, 3]}
    )
    plain = hon.Paths.from_sequences([list("AB")])
    assert plain.times is None and (plain + plain).times is None
    assert times(paths[[2, 0]]) == [given[2], given[0]]
    assert times(plain + paths.to("cpu")) == [[NAN, NAN], *given]
    assert times(paths.filter(times=2)) == [given[1]]
    assert sorted(trip for half in paths.split(seed=1) if len(half) for trip in times(half)) == given
    assert [trip for chunk in chunks_of(paths, 3) for trip in times(chunk)] == given
    paths.save(tmp_path / "trips.parquet")
    again = hon.read_paths(tmp_path / "trips.parquet")
    assert times(again) == given and again.attributes.to_dict("list") == {"times": [1, 2, 3]}
    for pieces in (*split_at_missing_steps(paths, road, 100), hon.read_paths(tmp_path / "trips.parquet", network=road)):
        assert times(pieces) == [*given[:2], [6, 7], [8, 9]]
        assert cuts(plain + pieces) == [[False, False]] * 3 + [[False, True], [True, False]]


@pytest.mark.parametrize("wrong", [[[1]], [[1, "x"]], [[1, np.inf]], [1, 2], 3])
def test_times_must_fit_the_trips(wrong):
    with pytest.raises(hon.InputError, match="times must"):
        hon.Paths.from_sequences([["a", "b"]], times=wrong)


@pytest.mark.parametrize(
    ("vehicle", "inside", "expected"),
    [
        ('arrival="40"', '<route edges="AB BC CD" exitTimes="10 25 40"/>', [5, 10, 25, 40]),
        ('arrival="40"', '<route edges="AB :B_0 BC" exitTimes="0:00:10 0:00:12 1:00:00"/>', [5, 10, 3600]),
        ("", '<route edges="AB BC CD" exitTimes="10 25 -1"/>', [5, 10, 25]),
        ('arrival="40" departEdge="1"', '<route edges="AB BC CD" exitTimes="25 40"/>', [5, 25, 40]),
        (
            'arrival="40"',
            '<routeDistribution><route replacedOnEdge="AB" probability="0" edges="AB BX"/>'
            '<route edges="AB BC" exitTimes="10 40"/></routeDistribution>',
            [5, 10, 40],
        ),
        ('arrival="99"', '<route edges="AB BC CD" exitTimes="10 85 99"/><stop lane="BC_0"/>', [5, 10, NAN, 99]),
        (
            'arrival="99"',
            '<route edges="AB BC CD" exitTimes="10 85 99"/><stop busStop="s" started="20"/>',
            [5, 10, NAN, 99],
        ),
        ('arrival="99"', '<route edges="AB BC" exitTimes="10 85"/><stop busStop="s"/>', [5, NAN, NAN]),
    ],
)
def test_exit_times_of_sumo(read, vehicle, inside, expected):
    text = f'<routes><vehicle id="v" depart="5" {vehicle}>{inside}</vehicle></routes>'
    assert times(read(text)) == [expected]
    assert times(read(text, level="links")) == [expected[:-1]]


@pytest.mark.parametrize("quote", ['"', "'"])
def test_events_of_matsim(read, quote):
    """With apostrophes, no event takes the shortcut."""
    events = [
        (5, "vehicle enters traffic", 'person="p" link="AB" vehicle="v"'),
        (6, "entered link", 'link="BC" vehicle="v"'),
        (7, "vehicle enters traffic", 'person="q" link="AB" vehicle="w"'),
        (8, "entered link", 'link="BC" vehicle="w"'),
        (9, "VehicleArrivesAtFacility", 'vehicle="w" facility="f"'),
        (20.5, "entered link", 'link="CD" vehicle="v"'),
        (30, "vehicle leaves traffic", 'person="p" link="CD" vehicle="v"'),
        (80, "entered link", 'link="CD" vehicle="w"'),
        (90, "entered link", 'link="DE" vehicle="w"'),
        (999, "stuckAndAbort", 'person="q" link="DE"'),
    ]
    lines = "".join(f'<event time="{time}" type="{kind}" {rest} />\n' for time, kind, rest in events)
    paths = read(f"<events>\n{lines}</events>".replace('"', quote))
    assert times(paths) == [[5, 6, 20.5, 30], [7, 8, NAN, 90, NAN]]


def test_floating_car_data(read):
    lanes = list(enumerate(["AB_0", "AB_0", ":B_0_0", "BC_0", "BC_1", "CD_0", "CD_0"], 10))
    steps = "".join(f'<timestep time="{time}"><vehicle id="v" lane="{lane}"/></timestep>' for time, lane in lanes)
    assert times(read(f'<fcd-export>{steps}<timestep time="17"/></fcd-export>')) == [[10, 13, 15, 16]]
    rows = "".join(f"{time};v;{lane}\n" for time, lane in lanes)
    assert times(read(f"timestep_time;vehicle_id;vehicle_lane\n{rows}", "fcd.csv")) == [[10, 13, 15, 16]]


MAY = pd.Timestamp("2024-05-14").timestamp()
AUTUMN = pd.Timestamp("2024-10-27 02:59").timestamp()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("trip,time,node 1,30,B 1,10,A 1,45,C", [10, 30, 45]),
        ("trip,time,node 1,10,A 1,30,B 1,35,B 1,45,C", None),
        ("trip,time,node 1,23:59:00,A 1,00:01:00,B", [86340, 86460]),
        ("trip,seq,time,node 1,1,23:59:00,A 1,2,00:01:00,B 1,3,,C", [86340, 86460, NAN]),
        ("trip,time,node 1,2024-05-14T00:00:10+02:00,A 1,2024-05-14T00:01:00+02:00,B", [MAY + 10, MAY + 60]),
        ("trip,time,node 1,2024-10-27T02:59+02:00,A 1,2024-10-27T02:01+01:00,B", [AUTUMN, AUTUMN + 120]),
        ("trip,date,time,node 1,14.05.2024,00:00:10,A 1,14.05.2024,00:01:00,B", [MAY + 10, MAY + 60]),
        (f"trip,time,node 1,{MAY * 1000:.0f},A 1,{MAY * 1000 + 2500:.0f},B", [MAY, MAY + 2.5]),
        ("trip,time,link 1,10,AB 1,30,BC", [10, 30, NAN]),
        ("trip,enter_time,exit_time,link 1,10,30,AB 1,30,45,BC", [10, 30, 45]),
        ("trip,time,u,v 1,10,A,B 1,30,B,C", [10, 30, NAN]),
        ("trip,arrival_time,u,v 1,10,A,B 1,30,B,C", [NAN, 10, 30]),
        ("trip,departure,arrival,u,v 1,10,20,A,B 1,25,40,B,C 1,900,950,C,D", [10, 20, NAN, 950]),
        (
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence "
            "1,24:00:00,24:10:00,A,1 1,,,B,2 1,24:12:00,24:12:30,C,3 1,24:14:00,25:00:00,D,4 1,25:01:00,26:00:00,E,5",
            [87000, NAN, 87120, NAN, 90060],
        ),
    ],
)
def test_timed_visits_and_steps(read, text, expected):
    paths = read(text.replace(" ", "\n"), "trips.csv", merge_repeats=expected is None)
    assert times(paths) == [expected or [10, 30, 45]]


@pytest.mark.parametrize("cells", ["0 1 2", "07:00 07:00 07:00", "30 10 20", "2024-05-14 2024-05-14 2024-05-15"])
def test_counters_starts_durations_and_dates_are_no_times(read, cells):
    rows = "".join(
        f"1,{seq},{time},{node}\n" for seq, (time, node) in enumerate(zip(cells.split(), "ABC", strict=True))
    )
    paths = read(f"trip,seq,time,node\n{rows}", "trips.csv")
    assert paths.times is None and "keep none" in str(paths.account)


def test_a_column_of_times_beside_the_route(read):
    text = "path,when\nA B C,1 5 9\nB C,\n"
    assert times(read(text, "trips.csv", time_column="when")) == [[1, 5, 9], [NAN, NAN]]
    with pytest.raises(hon.InputError, match="line 2: 'when' has 2 times for 3 ids"):
        read(text.replace(" 9", ""), "trips.csv", time_column="when")


def test_filled_gaps_share_their_time_by_cost(read):
    assert times(read("trip,time,node\n1,0,A\n1,60,D\n1,150,F\n", "n.csv", fill_gaps=True)) == [
        [0, 10, 30, 60, 100, 150]
    ]
    assert times(read("trip,time,link\n1,0,AB\n1,60,DE\n", "l.csv", fill_gaps=True)) == [[0, 10, 30, 60, NAN]]


def test_only_lost_ends_are_cuts(read):
    assert "cut_after" not in read("trip,time,node\n1,0,A\n1,9,B\n1,999,C\n", "a.csv", max_gap=60).attributes
    for text in (
        "trip,node\n1,A\n1,B\n1,\n1,D\n1,E\n",
        "trip,u,v\n1,A,B\n1,D,E\n1,E,F\n",
        "path\nA;B;;D;E\n",
        "A,B,,D,E\n",
    ):
        assert cuts(read(text, "b.csv")) == [[False, True], [True, False]], text
    assert cuts(read("X,A,B\nB,C,X\nC,D\n", "c.csv")) == [[True, False], [False, True], [False, False]]


def test_gps_points_time_the_junctions_between_them(road):
    x = np.arange(40.0, 900, 50)
    points = pd.DataFrame({"trip": 1, "x": x, "y": 1.0, "time": 1000 + x / 10})
    assert times(hon.match_gps(points, road)) == [[NAN, 1010, 1030, 1060, NAN]]
    assert times(hon.match_gps(points, road, level="links")) == [[NAN, 1010, 1030, 1060]]
    assert hon.match_gps(points.drop(columns="time"), road).times is None
    line = pd.DataFrame({"TIMESTAMP": [MAY + 4], "POLYLINE": str([[place, 1.0] for place in x.tolist()])})
    assert times(hon.match_gps(line, road, interval=5)) == [[NAN, MAY + 10, MAY + 30, MAY + 60, NAN]]
    assert times(hon.match_gps(line[["POLYLINE"]], road, interval="5s")) == [[NAN, 6, 26, 56, NAN]]
    for source, interval, cause in ((points, 5, "times of their own"), (line, 0, "above 0")):
        with pytest.raises(hon.InputError, match=cause):
            hon.match_gps(source, road, interval=interval)


def test_a_wait_at_the_stop_line_belongs_to_the_link_before_it(road):
    x = np.concatenate(
        [np.arange(40.0, 290, 10), 292 + np.random.default_rng(0).normal(0, 4, 60), np.arange(302, 900, 10)]
    )
    passed = times(hon.match_gps(pd.DataFrame({"trip": 1, "x": x, "y": 1.0, "time": np.arange(len(x))}), road))[0]
    assert np.diff(passed[1:4]) == pytest.approx([79, 30], abs=2)


def test_a_track_that_leaves_the_map_has_a_cut_end(road):
    places = [(x, 0) for x in range(40, 600, 50)] + [(600, y) for y in range(50, 900, 50)]
    points = pd.DataFrame(places, columns=["x", "y"])
    assert cuts(hon.match_gps(points, road)) == [[False, True]]
    assert "cut_after" not in hon.match_gps(points[:14], road).attributes


@pytest.mark.parametrize(
    "cells", [["00:00:00", "25:10:59", None, "99:59:09"], ["08:61:00"], ["8:05 PM "], ["1.2.2024"]]
)
def test_the_fast_reading_of_clocks_is_the_general_one(cells):
    fast, general = parse_times(pa.array(cells)), parse_times(pa.array([*cells, "7:00"]))
    for one, other in zip(fast, general, strict=True):
        np.testing.assert_array_equal(one, other[:-1])
