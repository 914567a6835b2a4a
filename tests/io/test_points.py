import gzip
import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import hon_gpu as hon
from hon_gpu.io.points import place
from hon_gpu.io.read_paths import read_chunks
from hon_gpu.io.trips import spill
from tests.matching.town import drive, geographic, grid, in_degrees, text

ROUTES = ["00 10 20 21 22", "55 45 44 34"]
TOWN = geographic(grid())
POINTS = in_degrees(pd.concat([drive(route, 4, 3, trip=f"t{n}") for n, route in enumerate(ROUTES)], ignore_index=True))
POINTS = POINTS.rename(columns={"x": "lon", "y": "lat"})
LINES = [track[["lon", "lat"]].to_numpy().tolist() for _, track in POINTS.groupby("trip_id")]
UTM = pyproj.Transformer.from_crs(4326, 32633, always_xy=True)
PROJECTED = POINTS[["trip_id", "time"]].assign(**dict(zip("xy", UTM.transform(POINTS.lon, POINTS.lat), strict=True)))


class GeoDataFrame(pd.DataFrame):
    """What is read of GeoPandas' class."""

    active_geometry_name, crs = "shape", pyproj.CRS(32633)

    @property
    def _constructor(self):
        return GeoDataFrame

    @property
    def geometry(self):
        column = pd.DataFrame(self)["shape"]
        return type("GeoSeries", (), {"name": "shape", "to_wkb": lambda _: pd.Series(shapely.to_wkb(column))})()


def _encoded(line):
    steps, written = np.diff(np.round(np.array(line)[:, ::-1] * 1e5).astype(int), axis=0, prepend=0), ""
    for step in steps.ravel().tolist():
        value = ~(step << 1) if step < 0 else step << 1
        while value >= 32:
            written, value = written + chr((32 | value & 31) + 63), value >> 5
        written += chr(value + 63)
    return written


def _gpx():
    point = '<trkpt lat="{1}" lon="{0}"><ele>3</ele><time>2024-05-01T08:{2:02}:00Z</time></trkpt>'
    segments = ("".join([point.format(*at, n) for n, at in enumerate(line)][::-1]) for line in LINES)
    tracks = "".join(f"<trk><name>t{n}</name><trkseg>{points}</trkseg></trk>" for n, points in enumerate(segments))
    return f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="1" lon="2"/>{tracks}</gpx>'


TABLES = {
    "lon and lat": POINTS,
    "shuffled": pd.concat([POINTS[:1], POINTS[1:].sample(frac=1, random_state=0)]),
    "dates": POINTS.assign(time=pd.Timestamp("2024-01-31 23:59:30") + pd.to_timedelta(POINTS["time"], "s")),
    "a spreadsheet's days": POINTS.assign(time=45366.3 + POINTS["time"] / 86400),
    "x and y": POINTS.rename(columns={"lon": "X", "lat": "Y"}),
    "WKT points": POINTS[["trip_id", "time"]].assign(geometry=shapely.points(POINTS[["lon", "lat"]].to_numpy())),
    "WKT lines": pd.DataFrame({"wkt": [shapely.LineString(line).wkt for line in LINES]}),
    "JSON": pd.DataFrame({"TRIP_ID": [1, 2, 3], "POLYLINE": [*map(json.dumps, LINES), "[]"]}),
    "lists": pd.DataFrame({"path": LINES}),
    "tuples": pd.DataFrame({"coordinates": [list(map(tuple, line)) for line in LINES]}),
    "encoded": pd.DataFrame({"polyline": list(map(_encoded, LINES))}),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_in_memory_and_in_files(form, tmp_path):
    TABLES[form].to_csv(tmp_path / "points.csv", index=False)
    assert text(hon.match_gps(TABLES[form], TOWN)) == ROUTES
    assert text(hon.read_paths(tmp_path / "points.csv", network=TOWN)) == ROUTES


def test_parquet_gpx_and_geodataframes(tmp_path):
    TABLES["lists"].to_parquet(tmp_path / "lines.parquet")
    (tmp_path / "tracks.gpx").write_text(_gpx())
    frame = GeoDataFrame(PROJECTED[["trip_id", "time"]].assign(shape=shapely.points(PROJECTED[["x", "y"]].to_numpy())))
    for source in (tmp_path / "lines.parquet", frame, tmp_path / "tracks.gpx"):
        assert text(hon.match_gps(source, TOWN)) == ROUTES
        assert text(paths := hon.read_paths(source, network=TOWN)) == ROUTES
    assert paths.attributes["name"].tolist() == ["t0", "t1"]


def test_coordinate_systems():
    assert text(hon.match_gps(PROJECTED, TOWN, crs="EPSG:32633")) == ROUTES
    for code in (32633, 3857):
        x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(TOWN.nodes.x, TOWN.nodes.y)
        network = hon.Network(TOWN.links, TOWN.nodes.assign(x=x, y=y), f"EPSG:{code}")
        assert text(hon.match_gps(POINTS, network)) == ROUTES
        assert text(hon.match_gps(PROJECTED, network, crs=None if code == 32633 else 32633)) == ROUTES
    date_line = {"lon": 179.998, "lat": -17}
    assert text(hon.match_gps(in_degrees(drive(ROUTES[0]), **date_line), geographic(grid(), **date_line))) == ROUTES[:1]


def test_attributes_weights_filters_and_the_account():
    points = POINTS.assign(weight=np.where(POINTS["trip_id"] == "t0", 2, 5), purpose=POINTS["trip_id"] + "!")
    points.loc[3, "lon"] = np.nan
    paths = hon.match_gps(points, TOWN)
    assert paths.weights.tolist() == [2, 5]
    assert list(paths.attributes.columns) == ["trip_id", "purpose", "departure"]
    assert paths.account.skipped == {"GPS points with no coordinates": 1}
    assert f"{len(points) - 1} of {len(points) - 1} GPS points matched (100.0%)" in str(paths.account)
    assert "GPS points in 'lon', 'lat'" in str(paths.account)
    assert text(hon.match_gps(points, TOWN, where="purpose=t1!")) == ROUTES[1:]
    renamed = POINTS.rename(columns={"lon": "e", "lat": "n"})
    assert text(hon.match_gps(renamed, TOWN, point_columns="e,n", weight=False)) == ROUTES


def test_a_poor_match_is_warned_of(caplog):
    hon.match_gps(pd.concat([POINTS, *(POINTS.assign(trip_id=name, lat=53) for name in "ab")]), TOWN)
    assert "only 33% of the points match" in caplog.text


def test_streamed_saved_and_on_a_cluster(tmp_path, monkeypatch):
    from distributed import Client

    many = pd.concat(POINTS.assign(trip_id=POINTS["trip_id"] + f"-{copy}") for copy in range(30))
    for name, half in (("a", many[: len(many) // 2]), ("b", many[len(many) // 2 :])):
        half.to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    whole = hon.match_gps(files, TOWN)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 1000)
    assert [
        route for chunk in read_chunks(files, network=TOWN, chunk_visits=40) for route in text(chunk)
    ] == ROUTES * 30
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        model = hon.fit(files, network=TOWN, max_order=2, client=client)
    assert model.account.matching == whole.account.matching
    assert model.layer(2).num_states == hon.fit(whole, max_order=2).layer(2).num_states
    whole.save(tmp_path / "matched.parquet")
    assert text(hon.read_paths(tmp_path / "matched.parquet", network=TOWN)) == ROUTES * 30


@pytest.mark.parametrize(
    ("points", "network", "options", "cause"),
    [
        (POINTS.rename(columns={"lon": "lat", "lat": "lon"}), TOWN, {}, "swapped"),
        (pd.DataFrame({"path": [[at[::-1] for at in LINES[0]]]}), TOWN, {}, "swapped"),
        (POINTS.assign(lon=POINTS["lon"] + 3), TOWN, {}, "far from the network"),
        (POINTS.assign(lat=POINTS["lat"] + 100), TOWN, {}, "far from the network"),
        (PROJECTED, TOWN, {}, "coordinate system .* is unknown"),
        (PROJECTED, TOWN, {"crs": "EPSG:999999"}, "coordinate system .* is unknown"),
        (PROJECTED, TOWN, {"crs": "EPSG:32632"}, "far from the network"),
        (POINTS, grid(), {}, "network's coordinate system is unknown"),
        (POINTS, hon.Network(TOWN.links), {}, "needs the network's coordinates"),
        (POINTS, hon.Network(TOWN.links, grid().nodes, "EPSG:4326"), {}, "not in 'EPSG:4326'"),
        (POINTS, None, {}, "needs a network"),
        (POINTS, TOWN, {"gps_error": 0}, "gps_error"),
        (POINTS, TOWN, {"route_choice": "fast"}, "must be a RouteChoice"),
        (POINTS, TOWN, {"point_columns": "lon"}, "two columns"),
        (POINTS.assign(lon="east"), TOWN, {}, "row 1: 'lon' is 'east'"),
        (pd.DataFrame({"path": ["a b"]}), TOWN, {}, "has no GPS points"),
        (pd.DataFrame({"polyline": [json.dumps(LINES[0]), json.dumps(LINES[1])[:-9]]}), TOWN, {}, "row 2.* cut off"),
        (pd.DataFrame({"polyline": [json.dumps(LINES[0]), json.dumps(LINES[1])[:-1]]}), TOWN, {}, "row 2.* cut off"),
    ],
)
def test_errors_name_the_cause(points, network, options, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.match_gps(points, network, **options)


def test_cut_off_files_and_limits(tmp_path, monkeypatch):
    (tmp_path / "a.gpx").write_text(_gpx()[:-200])
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(POINTS.to_csv().encode())[:-40])
    for file in tmp_path.iterdir():
        with pytest.raises(hon.InputError, match="cut off"):
            hon.match_gps(file, TOWN)
    with pytest.raises(hon.InputError, match="network="):
        hon.read_paths(POINTS)
    monkeypatch.setattr(place, "MAX_TRIP_POINTS", 10)
    with pytest.raises(hon.LimitError, match="limit of 10"):
        hon.match_gps(POINTS, TOWN)
