import sys

import numpy as np
import pyogrio.raw
import pytest
import shapely

import hon_gpu as hon
from tests.io.samples import rows

LINES = ["LINESTRING (0 0, 3 4)", "LINESTRING (3 4, 3 6, 5 6)"]


def write(path, shapes, crs="EPSG:26914", layer=None, **columns):
    geometries = shapely.from_wkt(shapes)
    values = [np.array(cells, dtype=object if isinstance(cells[0], str) else None) for cells in columns.values()]
    kind = geometries[0].geom_type
    pyogrio.raw.write(path, shapely.to_wkb(geometries), values, list(columns), layer=layer, crs=crs, geometry_type=kind)
    return path


@pytest.mark.parametrize("name", ["roads.gpkg", "roads.shp"])
def test_links_with_columns_for_their_nodes(tmp_path, name):
    columns = {
        "link_id": ["007", "成都"],
        "source": [1, 2],
        "target": [2, 3],
        "length": [50.0, 40.0],
        "speed": [10, 20],
    }
    network = hon.read_network(write(tmp_path / name, LINES, modes=["car", "car;bus"], **columns))
    assert rows(network.links, "id", "source", "target", "length", "free_flow_time", "modes", "geometry") == [
        ("007", 1, 2, 50, 5, "car", LINES[0]),
        ("成都", 2, 3, 40, 2, "car,bus", LINES[1]),
    ]
    assert rows(network.nodes, "node", "x", "y") == [(1, 0, 0), (2, 3, 4), (3, 5, 6)]
    assert network.crs == "EPSG:26914"


def test_bare_lines_meet_at_their_ends_and_are_measured(tmp_path):
    parts = ["MULTILINESTRING ((0 0, 3 4))", "MULTILINESTRING ((3 4, 3 6), (3 6, 5 6))"]
    network = hon.read_network(write(tmp_path / "roads.gpkg", parts))
    assert rows(network.links, "id", "source", "target", "length") == [(1, "0 0", "3 4", 5), (2, "3 4", "5 6", 4)]


def test_degrees_are_measured_in_metres(tmp_path):
    network = hon.read_network(write(tmp_path / "roads.gpkg", ["LINESTRING (0 0, 1 0)"], "EPSG:4326"))
    assert network.links["length"].tolist() == pytest.approx([6_378_137 * np.pi / 180])


def test_a_shapefile_without_its_prj_has_no_coordinate_system(tmp_path):
    file = write(tmp_path / "roads.shp", LINES, "EPSG:4326", id=[1, 2])
    file.with_suffix(".prj").unlink()
    assert hon.read_network(file).crs is None


def test_layers(tmp_path):
    file = write(tmp_path / "city.gpkg", LINES, layer="roads", u=[1, 2], v=[2, 3])
    write(file, LINES[:1], layer="rails", u=[1], v=[2])
    write(file, ["POINT (0 1)", "POINT (3 5)"], layer="nodes", osmid=[1, 2], lon=[8.5, 8.6], lat=[47.3, 47.4])
    with pytest.raises(hon.InputError, match=r"'roads', 'rails'; choose with layer="):
        hon.read_network(file)
    assert rows(hon.read_network(file, layer="rails").nodes, "node", "x", "y") == [(1, 0, 1), (2, 3, 5)]


@pytest.mark.parametrize("missing", [".shx", ".dbf"])
def test_a_shapefile_needs_the_files_beside_it(tmp_path, missing):
    file = write(tmp_path / "roads.shp", LINES, id=[1, 2])
    file.with_suffix(missing).unlink()
    with pytest.raises(hon.InputError, match=rf"roads\.shp.*\{missing}.*beside it"):
        hon.read_network(file)


def test_points_and_cut_off_files_are_refused(tmp_path):
    file = write(tmp_path / "stops.gpkg", ["POINT (0 0)"])
    with pytest.raises(hon.InputError, match="has no layer of lines"):
        hon.read_network(file)
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(hon.InputError, match="export it again"):
        hon.read_network(file)


def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    file = write(tmp_path / "roads.gpkg", LINES)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(hon.InputError, match=r"pip install .*\[geo\]"):
        hon.read_network(file)
