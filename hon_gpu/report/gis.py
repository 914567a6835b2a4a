"""Results as a GeoPackage or as GeoJSON."""

import json
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hon_gpu.core.network import Network
from hon_gpu.errors import InputError
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.support.checks import check_choice, import_extra
from hon_gpu.support.files import PathLike, atomic_file
from hon_gpu.support.log import log

if TYPE_CHECKING:
    from pyproj import CRS

    from hon_gpu.report.gis_layers import GisLayer

_CURE = "give it with crs= or --crs, such as EPSG:26914"


def write_gis(
    results: Any,
    path: PathLike,
    *,
    network: Network | MultiOrderModel | None,
    crs: Any = None,
    level: str | None = None,
) -> None:
    """Write results with the network's shapes and ids, for QGIS. The file's ending, .gpkg or .geojson, sets the format.

    `results` is a Series or DataFrame indexed by node or by (source, target), the result of `flows`, or a list of
    these; in a dict, the keys name the fields. `network` may be a model that was fitted with one. `level` says whether
    the ids are the network's "nodes" or its "links", where they fit both.

    `crs` states the system of the network's coordinates where that is unknown; it is never guessed. A GeoPackage keeps
    the coordinates as they are. GeoJSON is longitude and latitude by its standard, so it needs the system.

    Parallel links are one link to a model of nodes. Each is written with the value that they have together, and the
    field `parallel` says how many share it. Needs the `geo` extra.

    >>> write_gis({"order_3": link_betweenness(model, order=3)}, "central.gpkg", network=model)  # doctest: +SKIP
    """
    check_choice("level", level, ("nodes", "links", None))
    if isinstance(network, MultiOrderModel):
        level = level or network.level
    roads = network.network if isinstance(network, MultiOrderModel) else network
    system = check_gis(path, roads, crs)
    from hon_gpu.report.gis_layers import gis_layers

    assert roads is not None
    layers = gis_layers(results, roads, level)
    with atomic_file(path) as partial:
        (_write_geojson if _is_geojson(path) else _write_geopackage)(layers, partial, system)
    if system is None:
        log.warning("%s has no coordinate system, because the network's is unknown; %s", Path(path).name, _CURE)
    if missing := sum(int(pd.isna(layer.shapes).sum()) for layer in layers):
        log.warning("%s: the network has no coordinates for %s of the features", Path(path).name, f"{missing:,}")


def check_gis(path: PathLike, network: Network | None, crs: Any = None) -> "CRS | None":
    """Refuse an export that cannot be written, before there are results. Return the coordinate system, if known."""
    if Path(path).suffix.lower() not in (".gpkg", ".geojson", ".json"):
        raise InputError(f"cannot tell the format of {path}: its name must end in .gpkg or .geojson")
    for module in ("pyogrio", "pyproj", "shapely"):
        import_extra(module, "geo", "GIS export")
    if network is None:
        raise InputError("GIS export needs a network with coordinates: give one with network= or --network")
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network from read_network, or a model, not {type(network).__name__}")
    xy = network.nodes[["x", "y"]].to_numpy()
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        raise InputError("GIS export needs coordinates, and the network has none; add them with nodes= or --nodes")
    system = _system(network, crs)
    if system is None and _is_geojson(path):
        known = f"{network.crs[:60]!r} is not a known one" if network.crs else "it is unknown"
        raise InputError(f"GeoJSON needs the network's coordinate system, and {known}; {_CURE}, or write a .gpkg")
    if system is not None and system.is_geographic and (np.abs(xy) > [360, 90]).any():
        raise InputError(f"the network's coordinates are not longitude and latitude, as in {system.name}; {_CURE}")
    return system


def _is_geojson(path: PathLike) -> bool:
    return Path(path).suffix.lower() != ".gpkg"


def _system(network: Network, crs: Any) -> "CRS | None":
    stated, given = _parse(network.crs), _parse(crs)
    if crs is not None and given is None:
        raise InputError(f"crs is {crs!r}, which is not a known coordinate system; give one such as 'EPSG:26914'")
    if stated is not None and given is not None and not stated.equals(given, ignore_axis_order=True):
        raise InputError(
            f"crs is {given.name}, but the network is in {stated.name}. crs= states a system and transforms nothing: "
            "leave it out, or correct the network's with read_network(crs=)"
        )
    return stated if given is None else given


def _parse(crs: Any) -> "CRS | None":
    """A name counts only if it is exact: PROJ would otherwise take the nearest one it knows, which is a guess."""
    import pyproj

    try:
        system = None if crs is None else pyproj.CRS.from_user_input(int(crs) if str(crs).isdecimal() else crs)
    except pyproj.exceptions.CRSError:
        return None
    is_name = isinstance(crs, str) and not crs.isdecimal() and not any(mark in crs for mark in ":=[{")
    if system is not None and is_name and _letters(crs) != _letters(system.name):
        return None
    return system


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _write_geopackage(layers: list["GisLayer"], path: Path, system: "CRS | None") -> None:
    import pyogrio.errors
    import pyogrio.raw
    import shapely

    for layer in layers:
        columns = [column for _, column in layer.fields.items()]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                pyogrio.raw.write(
                    str(path.absolute()),
                    shapely.to_wkb(layer.shapes),
                    [_plain_array(column) for column in columns],
                    list(layer.fields.columns),
                    field_mask=[column.isna().to_numpy() for column in columns],
                    layer=layer.name,
                    driver="GPKG",
                    geometry_type="Point" if layer.name == "nodes" else "LineString",
                    crs=None if system is None else system.to_wkt(),
                    dataset_options={"VERSION": "1.2"},  # Older releases of QGIS warn about later ones.
                )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise InputError(f"cannot write {path.name}: {error}") from error


def _plain_array(column: pd.Series) -> np.ndarray:
    masked = getattr(column.dtype, "numpy_dtype", None)
    return column.to_numpy() if masked is None else column.to_numpy(dtype=masked, na_value=0)


def _write_geojson(layers: list["GisLayer"], path: Path, system: "CRS | None") -> None:
    """RFC 7946: one collection, in WGS 84. The property `layer` tells nodes from links."""
    import pyproj
    import shapely

    try:
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError("the coordinate system cannot be turned into longitude and latitude; write a .gpkg") from error

    def to_degrees(xy: np.ndarray) -> np.ndarray:
        degrees = np.column_stack(transformer.transform(*xy.T.tolist()))
        if not np.isfinite(degrees).all():
            raise InputError(f"the network's coordinates lie outside their system, so it is the wrong one; {_CURE}")
        return degrees.round(8)

    features = []
    for layer in layers:
        shapes = shapely.to_geojson(shapely.transform(layer.shapes, to_degrees))
        for row, shape in zip(layer.fields.to_dict("records"), shapes, strict=True):
            properties = json.dumps({"layer": layer.name} | {key: _json(value) for key, value in row.items()})
            features.append(f'{{"type": "Feature", "properties": {properties}, "geometry": {shape or "null"}}}')
    path.write_text('{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n", encoding="utf-8")


def _json(value: Any) -> Any:
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
