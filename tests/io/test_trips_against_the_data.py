"""Readings that no list of names could settle: GPS as loggers write it, tables in any language, and timetables."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.io.contacts import read_contacts
from hon_gpu.matching import matcher
from hon_gpu.matching.motion import standing
from tests.matching.town import drive, grid

CASES = Path(__file__).with_name("trip_cases")
GPS, TABLES = CASES / "gps", CASES / "tables"
ONE, OTHER = "21 22 23 33", "31 32 42 43"


def routes(paths):
    return [" ".join(map(str, trip)) for trip in paths]


@pytest.fixture(scope="module")
def streets():
    return hon.read_network(GPS / "grid.osm")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "trips.txt").write_text(text)
        return hon.read_paths(tmp_path / "trips.txt", **options)

    return read


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, [ONE, "33 32 42 43"]) for name in ("pause_tracked_at.csv", "pause_date_and_time.csv")),
        *((name, [ONE, OTHER]) for name in ("two_vehicles.csv", "encoded_polyline.csv")),
        *((name, [ONE]) for name in ("points_with_sequence.csv", "track.plt", "cab.txt", "polyline6.csv")),
        *((name, [ONE]) for name in ("empty_point.gpx", "points.geojson")),
    ],
)
def test_gps_as_it_is_written(streets, name, expected):
    for paths in (hon.read_paths(GPS / name, network=streets), hon.match_gps(GPS / name, streets)):
        assert (routes(paths), paths.account.warnings) == (expected, ())
        assert (
            paths.account.skipped == {"GPS points with no coordinates": 1}
            if "empty" in name
            else not paths.account.skipped
        )
        if "polyline" not in name:
            assert float(paths.times[1]) % 86400 == pytest.approx(8 * 3600 + 20, abs=1)
    with pytest.raises(hon.InputError, match="map matching"):
        hon.read_paths(GPS / name)


def test_each_part_of_a_paused_track_has_its_own_departure(streets):
    assert routes(hon.match_gps(GPS / "pause_tracked_at.csv", streets, departure="11:00-13:00")) == ["33 32 42 43"]


def test_points_beside_the_roads_are_doubted(streets):
    assert "beside the roads, 31 m" in hon.match_gps(GPS / "shifted_points.csv", streets).account.warnings[0]
    assert not hon.match_gps(GPS / "shifted_points.csv", streets, gps_error=30).account.warnings


def test_columns_by_their_position(read, streets):
    newest_first = "\n".join((GPS / "cab.txt").read_text().splitlines()[::-1])
    assert routes(read(newest_first, network=streets)) == [ONE]
    named = {"point_columns": "column 2,column 1", "time_column": "column 4"}
    assert routes(read(newest_first, network=streets, **named)) == [ONE]
    assert routes(read("Breite Länge besetzt Zeit\n" + newest_first, network=streets, **named)) == [ONE]
    assert routes(read("Breite Länge besetzt Zeit\n" + newest_first, network=streets, format="points")) == [ONE]
    assert routes(read("t1,a b c\nt2,b c d\n", path_column="column 2")) == ["a b c", "b c d"]
    visits = {"trip_column": "column 1", "time_column": "column 2", "node_column": "column 3"}
    assert (
        routes(read("1,20,b\n1,10,a\n", **visits))
        == routes(read("trip,time,node\n1,20,b\n1,10,a\n", **visits))
        == ["a b"]
    )
    with pytest.raises(hon.InputError, match="no column 'column 9'"):
        read("t1,a b c\nt2,b c d\n", path_column="column 9")
    links = pd.DataFrame({"nach": ["b"], "von": ["a"]})
    assert hon.read_network(links, columns="source=column 2,target=column 1").links["source"].tolist() == ["a"]


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_points_and_lines_in_gis_files(tmp_path, streets, suffix):
    pyogrio, shapely, pyproj = map(pytest.importorskip, ("pyogrio.raw", "shapely", "pyproj"))
    points = pd.read_csv(GPS / "two_vehicles.csv")[::-1]
    places = np.column_stack(pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform(points.lon, points.lat))
    fields = [points["VehicleNum"].to_numpy(), points["time"].to_numpy(object)]
    line = shapely.linestrings([places[fields[0] == 501][::-1]])
    for kind, shapes, cells, expected in (
        ("Point", shapely.points(places), fields, [ONE, OTHER]),
        ("LineString", line, [one[:1] for one in fields], [ONE]),
    ):
        file = tmp_path / f"{kind}.{suffix}"
        pyogrio.write(file, shapely.to_wkb(shapes), cells, ["plate", "time"], geometry_type=kind, crs="EPSG:25832")
        assert sorted(routes(hon.read_paths(file, network=streets))) == expected


def test_lines_in_geojson(read, streets):
    places = pd.read_csv(GPS / "cab.txt", sep=" ", header=None)[[1, 0, 2]].to_numpy().tolist()
    feature = {"type": "Feature", "properties": {"count": 3}, "geometry": {"type": "LineString", "coordinates": places}}
    paths = read(json.dumps(feature), network=streets)
    assert (routes(paths), paths.weights.tolist()) == ([ONE], [3])
    with pytest.raises(hon.InputError, match="other shapes"):
        read(json.dumps(feature).replace("LineString", "Polygon"), network=streets)


@pytest.mark.parametrize("later", [0, 150, None], ids=["at once", "one after the other", "no times"])
def test_the_column_that_tells_vehicles_apart_is_found_by_the_jumps(later):
    driven = ["00 10 20 21 22", "55 45 35 34 33", "05 04 03 13 23"]
    tracks = [drive(route, 2, 3, seed, f"ship {seed}") for seed, route in enumerate(driven)]
    points = pd.concat(track.assign(time=track["time"] + (later or 0) * place) for place, track in enumerate(tracks))
    points = points.set_axis([name if name in ("time", "x", "y") else "Kennung" for name in points], axis=1)
    points = points.assign(kind=points["Kennung"] == "ship 1", speed=np.arange(len(points)) % 7)
    points = points.drop(columns="time") if later is None else points.sort_values("time", kind="stable")
    paths = hon.match_gps(points, grid())
    assert (routes(paths), paths.account.warnings) == (driven, ())
    assert "grouped by 'Kennung' (trip_column=)" in str(paths.account)
    if later == 0:
        assert "impossible speeds" in hon.match_gps(points[["time", "x", "y"]], grid()).account.warnings[0]


def test_columns_that_change_along_one_track_do_not_cut_it():
    points = drive("00 10 20 21 22 32", 2, 5)[["time", "x", "y"]]
    points = points.assign(hired=points["time"] > 40, zone=points["x"] // 150, speed=np.arange(len(points)) * 7 % 11)
    for table in (points, points.drop(columns="time")):
        paths = hon.match_gps(table, grid())
        assert (routes(paths), paths.account.warnings) == (["00 10 20 21 22 32"], ())
    shuffled = points.rename(columns={"time": "Zeit"}).sample(frac=1, random_state=0)[["Zeit", "x", "y"]]
    assert (
        "time_column='Zeit'"
        in hon.match_gps(
            pd.concat([points[:9].rename(columns={"time": "Zeit"})[["Zeit", "x", "y"]], shuffled[shuffled.index > 8]]),
            grid(),
        ).account.warnings[0]
    )


def test_a_stay_is_what_lies_between_arriving_and_leaving():
    """The plain answer: the stay's own points, but for the few at either end."""
    x = np.concatenate([np.arange(-500.0, 0, 10), np.zeros(1000), np.arange(0.0, 500, 10)])
    places = np.column_stack([x, 0 * x]) + np.random.default_rng(0).normal(0, 5, (len(x), 2))
    places[400] = 9000
    times, track = np.arange(len(x), dtype=float), np.zeros(len(x), np.int64)
    for seconds in (times, times * np.nan):
        marks = standing(places, seconds, track, 100.0, 900.0)
        assert marks[52:1048].all() and not marks[np.abs(x) > 20].any()
    assert not standing(places, times / 2, track, 100.0, 900.0).any()
    assert not standing(places, times, (times > 550).astype(np.int64), 100.0, 900.0).any()


PARKED = """
import resource
import numpy as np, pandas as pd, hon_gpu as hon
from tests.matching.town import drive, grid

# A build of torch for CUDA maps more than the cap by itself.
hon.match_gps(drive("00 10"), grid())
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (max(4 * 10**9, mapped + 10**9),) * 2)
there, back = drive("00 10 20 21", 1, 3), drive("20 21 22 23 33", 1, 3)[10:]
noise = np.random.default_rng(0).normal(0, 10, (864_000, 2))
stay = pd.DataFrame(there[["x", "y"]].to_numpy()[-1] + noise, columns=["x", "y"])
points = pd.concat([there, stay, back])[["x", "y"]]
paths = hon.match_gps(points.assign(time=np.arange(len(points))), grid())
print(*map(" ".join, paths), paths.account.warnings, sep="|")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_logger_that_is_parked_for_ten_days_fits_in_4_gb():
    done = subprocess.run(
        [sys.executable, "-c", PARKED], capture_output=True, text=True, cwd=CASES.parents[2], check=False
    )
    assert done.stdout == "00 10 20 21|20 21 22 23 33|()\n", done.stderr


def test_a_logger_that_never_moves_casts_no_doubt_on_the_network():
    still = pd.DataFrame(np.random.default_rng(0).normal(0, 3, (600, 2)) + np.array([100, 0]), columns=["x", "y"])
    moving = drive("00 10 20", 1, 3)[["x", "y"]]
    paths = hon.match_gps(pd.concat([still.assign(trip=1), moving.assign(trip=2)]), grid())
    assert (routes(paths), paths.account.warnings) == (["00 10 20"], ())


def test_the_memory_of_one_track_has_a_limit(monkeypatch):
    monkeypatch.setattr(matcher, "_FIRST_TRAIL", 8)
    monkeypatch.setattr(matcher, "MAX_TRAIL", 16)
    with pytest.raises(hon.LimitError, match="limit of 16"):
        hon.match_gps(drive("00 10 20 21 22 32", 1, 5), grid())


@pytest.mark.parametrize("name", ["output_trips.csv", "output_legs.csv"])
def test_the_tables_of_matsim_hold_no_routes(name):
    with pytest.raises(hon.InputError, match="read_demand"):
        hon.read_paths(TABLES / name, network=TABLES / "ring.csv")


def test_a_column_that_orders_the_visits_is_found_by_their_steps():
    assert "time_column='Uhrzeit'" in hon.read_paths(TABLES / "unknown_rising_column.csv").account.warnings[0]
    assert routes(hon.read_paths(TABLES / "unknown_rising_column.csv", time_column="Uhrzeit")) == ["v w x", "v w"]
    rng = np.random.default_rng(0)
    nodes = (rng.integers(0, 30, (200, 1)) + rng.integers(1, 3, (200, 6)).cumsum(axis=1)).ravel()
    visits = pd.DataFrame({"trip": np.arange(1200) // 6, "node": nodes, "Tempo": rng.random(1200), "Höhe": -nodes})
    visits["Zeit"] = np.arange(1200) * 7
    assert not hon.read_paths(visits).account.warnings
    assert "'Zeit'" in hon.read_paths(visits.sample(frac=1, random_state=0)).account.warnings[0]


def test_a_column_that_changes_once_in_a_trip_may_name_its_owner(read):
    text = (TABLES / "id_restarts_for_each_owner.csv").read_text()
    assert (routes(paths := read(text)), paths.account.warnings) == (["v w", "x y"], ())
    assert routes(read(text, trip_column="trajectory_id")) == ["v w x y"]
    assert not read(text.replace("10:00", "08:04").replace("10:03", "08:07")).account.warnings
    assert "trip_column='trip,collar'" in read("collar,trip,node\nk,0,v\nk,0,w\nl,0,x\nl,0,y\n").account.warnings[0]


def test_a_total_is_found_by_its_sum(read):
    paths = hon.read_paths(TABLES / "total_in_french.csv")
    assert routes(paths) == ["v w x", "u w y"] and "'Total général'" in paths.account.warnings[0]
    assert len(read("".join(f"Bern,Chur,{count}\n" for count in range(1, 7)) + "Yht.,21\n")) == 6
    assert len(paths := read("path,count\na b,1\nb c,1\nx y,2\n")) == 3 and "remove it" in paths.account.warnings[0]
    assert not read("path,count\na b,1\nb c,1\nc d,2\n").account.warnings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ((TABLES / "contacts.tedges").read_text(), "a b 1, b c 2, c d 3"),
        ("1 2 1\n2 3 2\n3 4 3\n", "1 2 1, 2 3 2, 3 4 3"),
        ("20\t7\t8\t1A\t1B\n40\t8\t9\t1B\t1B\n40\t9\t7\t1B\t1A\n", "7 8 20, 8 9 40, 9 7 40"),
        ("% sym unweighted\n1 2 1 500\n2 3 1 400\n3 1 1 600\n", "1 2 500, 2 3 400, 3 1 600"),
    ],
)
def test_contacts_with_no_header(tmp_path, text, expected):
    (tmp_path / "contacts.txt").write_text(text)
    found = read_contacts(tmp_path / "contacts.txt", None)
    rows = zip(found.node_ids[found.source], found.node_ids[found.target], found.time, strict=True)
    assert ", ".join(" ".join(map(str, row)) for row in rows) == expected


def test_contacts_by_position_lose_no_row(tmp_path):
    for first in ("", "von,nach,um\n", "0,1,2\n"):
        (tmp_path / "contacts.txt").write_text(first + (TABLES / "contacts.tedges").read_text())
        found = read_contacts(tmp_path / "contacts.txt", "source=column 2,target=column 1,time=column 3")
        assert found.node_ids[found.source].tolist() == ["b", "c", "d"]


def test_headways_give_each_departure_its_times():
    paths = hon.read_paths(TABLES / "feed", departure="07:00-09:00")
    assert routes(paths) == ["A B"] * 12 + ["X Y"]
    assert paths.times.view(-1, 2)[:12].tolist() == [[start, start + 240] for start in range(25200, 32400, 600)]


def test_a_feed_is_read_for_a_typical_weekday(tmp_path):
    services = ["week"] * 3 + ["sunday"] * 4 + ["fair"] * 2
    files = {
        "trips": "service_id,trip_id\n" + "".join(f"{name},{trip}\n" for trip, name in enumerate(services)),
        "stop_times": "trip_id,stop_id,stop_sequence\n" + "".join(f"{trip},A,1\n{trip},B,2\n" for trip in range(9)),
        "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
        "week,1,1,1,1,1,0,0,20240501,20991231\nsunday,0,0,0,0,0,0,1,20240501,20991231\n",
        "calendar_dates": "service_id,date,exception_type\nweek,20240501,2\nsunday,20240501,1\nfair,20240502,1\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.txt").write_text(text)
    assert len(paths := hon.read_paths(tmp_path)) == 3 and "Friday, 2024-05-03, a typical day" in str(paths.account)
    for day, trips in (("2024-05-01", 4), ("20240502", 5), ("2024-05-05", 4), ("all", 9)):
        assert len(hon.read_paths(tmp_path, service_day=day)) == trips
    assert len(hon.read_paths(tmp_path, where="service_id=sunday")) == 4
    for day, cause in (("2024-05-04", "no trip"), ("May", "must be a date")):
        with pytest.raises(hon.InputError, match=cause):
            hon.read_paths(tmp_path, service_day=day)
    (tmp_path / "calendar.txt").unlink()
    assert len(hon.read_paths(tmp_path)) == 4


def test_headways_have_a_limit(tmp_path):
    feed = shutil.copytree(TABLES / "feed", tmp_path / "feed", copy_function=shutil.copyfile)
    (feed / "frequencies.txt").write_text("trip_id,start_time,end_time,headway_secs\nm,00:00:00,999:00:00,1\n")
    with pytest.raises(hon.LimitError, match="departures"):
        hon.read_paths(feed)


def test_sumo_removes_vehicles_and_lists_internal_edges(read):
    stuck = '<vehicle id="s" depart="5" arrival="36"><route edges="a b c d" exitTimes="11 36 -1 -1"/></vehicle>'
    free = '<vehicle id="f" depart="0" arrival="9"><route edges="a b" exitTimes="4 9"/></vehicle>'
    paths = read(f"<routes>{stuck}{free}</routes>", network=TABLES / "ring.csv")
    assert routes(paths)[0] == "1 2 3" and paths.attributes["arrived"].tolist()[:2] == [False, True]
    assert paths.times[:3].nan_to_num(-1).tolist() == [5, 11, -1]
    assert routes(hon.read_paths(CASES / "sumo_internal.csv")) == ["A1B1 B1C1 C1C0", "B0C0", "B0C0"]
