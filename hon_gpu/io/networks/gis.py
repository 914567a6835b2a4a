"""GIS files of links, nodes and zones, which need the geo extra."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hon_gpu.core.units import unit_named
from hon_gpu.core.wkt import shape_ends
from hon_gpu.errors import HonError, InputError
from hon_gpu.io.networks.edge_table import end_columns, read_edge_table
from hon_gpu.io.networks.link_measures import Measures
from hon_gpu.io.networks.network_records import NetworkRecords
from hon_gpu.io.networks.node_table import read_node_table
from hon_gpu.io.text.lines import read_text
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.table import read_table
from hon_gpu.support.arrays import Floats, Ints
from hon_gpu.support.checks import import_extra
from hon_gpu.support.log import log

_DAMAGE = RuntimeError, ValueError, LookupError, TypeError, AttributeError, OverflowError
"""pyogrio's and pyproj's errors are RuntimeErrors, and damaged names and values are decoded unchecked."""
_DISTORTION = 0.005
"""National grids and UTM stay within this share of the lengths on the ground."""


def read_gis_network(
    file: Source, named: Mapping[str, str], link_id: str | None, units: Mapping[str, str], layer: str | None, crs: Any
) -> NetworkRecords:
    """Without columns for the two nodes, lines meet where their ends have the same coordinates."""
    frame, system = read_layer(file, choose_layer(file, "LineString", layer))
    table = read_table(frame, (), name=file.name)
    if end_columns(table, named) is None:
        ends = shape_ends(table.texts("geometry"))
        table.refuse(np.isnan(ends).any(axis=(1, 2)), lambda _: "the link has neither a line nor columns for its nodes")
        for side, role in enumerate(("source", "target")):
            frame[role] = objects(f"{x + 0.0:.12g} {y + 0.0:.12g}" for x, y in ends[:, side])
        table = read_table(frame, (), name=file.name)
    table, units = with_ground_lengths(table, named, units, crs or system)
    records = read_edge_table(table, named, link_id, units)
    records.crs = system
    if "nodes" in layer_names(file, "Point"):
        records.nodes = read_gis_nodes(file, named, "nodes")
    return records


def read_gis_nodes(source: Source, named: Mapping[str, str], layer: str | None = None) -> pd.DataFrame:
    frame, _ = read_layer(source, choose_layer(source, "Point", layer))
    # Columns such as lon and lat may be in another system than the geometry, which the file's system describes.
    kept = [name for name in frame if name.lower() not in ("x", "y", "lon", "lat") or name in named.values()]
    return read_node_table(read_table(frame[kept], (), name=source.name), named)


def is_geojson(source: Source) -> bool:
    return source.kind == "text" and source.head_text.lstrip().startswith("{") and '"Feature' in source.head_text


def read_polygons(source: Source) -> tuple[pd.DataFrame, str | None]:
    """The features' attributes, with `geometry` as WKT, and their coordinate system."""
    if source.kind != "text":
        return read_layer(source, choose_layer(source, "Polygon", None))
    with _geo_extra(source.name, "export it again as GeoJSON"):
        import shapely.geometry

        document = json.loads(read_text(source))
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature in document["features"]]
        rows = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in document["features"]]
        frame = pd.DataFrame(rows, dtype=object).dropna(axis=1, how="all")
        # GeoJSON is in degrees, but its first version could name a system, and some programs write metres unnamed.
        degrees = "OGC:CRS84" if np.abs(shapely.total_bounds(shapes)).max() <= 360 else None
        system = str(document["crs"]["properties"]["name"]) if document.get("crs") else degrees
        return frame.assign(geometry=objects(shapely.to_wkt(shapes, rounding_precision=-1))), system


def nodes_in_polygons(
    name: str, polygons: list[str | None], system: Any, points: Floats, crs: Any
) -> tuple[Ints, Ints]:
    """The rows of each polygon and the points in it. A point on a border belongs to the first polygon."""
    with _geo_extra(name, "check its polygons, and the coordinate systems"):
        import pyproj
        import shapely

        shapes = shapely.from_wkt(polygons)
        if not np.isin(
            shapely.get_type_id(shapes), [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
        ).all():
            raise InputError(f"{name}: each zone's geometry must be a polygon")
        if system is not None and crs is not None:
            points = np.column_stack(pyproj.Transformer.from_crs(crs, system, always_xy=True).transform(*points.T))
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        polygon, point = shapely.STRtree(shapely.points(points[placed])).query(shapes, predicate="intersects")
        inside = shapely.contains_xy(shapes[polygon], *points[placed[point]].T)
    kept = inside | ~(np.isin(point, point[inside]) | pd.Series(point).duplicated().to_numpy())
    order = np.lexsort((point[kept], polygon[kept]))
    return polygon[kept][order], placed[point[kept][order]]


def layer_names(source: Source, kind: str) -> list[str]:
    with _gdal(source) as pyogrio:
        return [str(name) for name, shape in pyogrio.list_layers(source.path.absolute()) if kind in str(shape)]


def choose_layer(source: Source, kind: str, layer: str | None) -> str:
    fitting = layer_names(source, kind) or layer_names(source, "Unknown")
    if layer is None and len(fitting) > 1:
        layer = next((name for name in fitting if name.lower() in ("edges", "links", "nodes", "zones")), None)
    if layer is None and len(fitting) == 1:
        return fitting[0]
    if layer is not None and layer in fitting:
        return layer
    what = {"LineString": "lines", "Point": "points", "Polygon": "polygons"}[kind]
    if not fitting:
        raise InputError(f"{source.name} has no layer of {what}")
    cure = "call the right one 'zones'" if kind == "Polygon" else "choose with layer="
    raise InputError(f"{source.name} has these layers of {what}: {', '.join(map(repr, fitting))}; {cure}")


def read_layer(source: Source, layer: str) -> tuple[pd.DataFrame, str | None]:
    with _gdal(source) as pyogrio:
        import shapely

        about, numbers, geometries, fields = pyogrio.raw.read(
            source.path.absolute(), layer=layer, encoding=source.encoding, force_2d=True, return_fids=True
        )
        if not len(numbers):
            raise InputError(f"{source.name}: the layer {layer!r} is empty")
        if not len(fields) and source.kind == "shapefile":
            raise InputError(f"{source.name} has no columns; put its .dbf file beside it")
        shapes = shapely.from_wkb(geometries)
        several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
        shapes[several] = shapely.line_merge(shapes[several], directed=True)
        frame = pd.DataFrame({str(name): values for name, values in zip(about["fields"], fields, strict=True)})
        if "fid" not in map(str.lower, frame.columns):
            frame["fid"] = numbers
        frame["geometry"] = objects(shapely.to_wkt(shapes, rounding_precision=-1))
    # GeoPackage's name for no system.
    return frame, None if "Undefined" in str(about["crs"]) else about["crs"]


def with_ground_lengths(
    table: Rows, named: Mapping[str, str], units: Mapping[str, str], crs: str | None
) -> tuple[Rows, Mapping[str, str]]:
    """Measure the lines where the table has no lengths, or has those of a map that distorts, such as Web Mercator."""
    column = Measures(table, named, {}, ("", "")).find("length")
    with _geo_extra(table.header.name, "check its lines, and the coordinate system"):
        drawn, ground, unit = _lengths(table, crs, distorted_only=column is not None)
    if column is not None:
        stated = table.numbers(column, strict=False)
        if ground is None or "length" in named or not np.isclose(stated, drawn, rtol=_DISTORTION, atol=0).mean() > 0.9:
            return table, units
        log.warning("%s: %r was measured on a map that distorts, so it is measured again", table.header.name, column)
    data = table.data.drop_columns([name for name in {column, "length"} if name in table.header.columns])
    data = data.append_column("length", pa.array(drawn if ground is None else ground))
    held = {name: cells for name, cells in table.objects.items() if name != "length"}
    table = replace(table, header=replace(table.header, columns=data.column_names), data=data, objects=held)
    unit = unit if ground is None else "m"
    return table, {**units, "length": unit} if unit else units


def _lengths(table: Rows, crs: str | None, distorted_only: bool) -> tuple[Floats, Floats | None, str | None]:
    """The lines' lengths in their coordinates, those in metres on the ground if they differ, and the former's unit."""
    import pyproj
    import shapely

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        system = None
    if distorted_only and not (system and system.is_projected):
        return np.zeros(0), None, None
    lines = shapely.from_wkt(np.array(table.texts("geometry"), dtype=object), on_invalid="ignore")
    drawn, axes = shapely.length(lines), system.axis_info if system else []
    unit = unit_named("length", axes[0].unit_name.split()[-1]) if axes else None
    if system is None or not (system.is_projected or system.is_geographic):
        return drawn, None, unit
    to_degrees, ellipsoid = pyproj.Transformer.from_crs(system, 4326, always_xy=True), pyproj.Geod(ellps="WGS84")

    def on_ground(some: Any) -> Floats:
        parts, line = shapely.get_parts(some, return_index=True)
        points, part = shapely.get_coordinates(parts, return_index=True)
        steps = np.where(np.diff(part) == 0, ellipsoid.line_lengths(*to_degrees.transform(*points.T)), 0)
        return np.where(shapely.is_missing(some), np.nan, np.bincount(line[part[1:]], steps, len(some)))

    sample = slice(None, None, len(lines) // 200 + 1)
    flat = drawn[sample] * axes[0].unit_conversion_factor
    if system.is_projected and not (np.abs(on_ground(lines[sample]) - flat) > _DISTORTION * flat).any():
        return drawn, None, unit
    return drawn, on_ground(lines), unit


@contextmanager
def _gdal(source: Source) -> Iterator[Any]:
    cure = "keep its .shx and .dbf files beside it" if source.kind == "shapefile" else "export it again"
    with _geo_extra(source.name, cure) as pyogrio:
        if source.compression:
            raise InputError(f"{source.name} is a compressed GIS file; unpack it")
        yield pyogrio


@contextmanager
def _geo_extra(name: str, cure: str) -> Iterator[Any]:
    pyogrio, _, shapely = (import_extra(one, "geo", f"reading {name}") for one in ("pyogrio", "pyproj", "shapely"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pyogrio
    except HonError:
        raise
    except (*_DAMAGE, shapely.errors.ShapelyError) as error:
        raise InputError(f"cannot read {name} ({error!s:.200}); {cure}") from error
