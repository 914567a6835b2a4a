"""A table with one node a row."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hon_gpu.core.wkt import shape_ends
from hon_gpu.errors import InputError
from hon_gpu.io.networks.network_records import nodes_frame, with_others
from hon_gpu.io.text import headings
from hon_gpu.io.text.rows import NO, YES, Rows
from hon_gpu.support.arrays import Flags

_NAMES = {
    "node": ("node_id", "node", "osmid", "id", "node_no", "no", "n", "name"),
    "x": (*headings.EASTINGS, *headings.DEGREES_EAST),
    "y": (*headings.NORTHINGS, *headings.DEGREES_NORTH),
}
NODE_ROLES = tuple(_NAMES)
NODE_NAMES = (*(name for names in _NAMES.values() for name in names), "geometry")


def read_node_table(table: Rows, named: Mapping[str, str], *, need_points: bool = True) -> pd.DataFrame:
    node, x, y = (table.header.role(role, names, named) for role, names in _NAMES.items())
    geometry = table.header.find(*headings.WKT)
    if node is None or (need_points and geometry is None and (x is None or y is None)):
        raise InputError(
            f"{table.header.name} needs columns for each node's id and coordinates, such as node_id, x and y; "
            f"it has {table.header.listing}. Name them with columns='node=A,x=B,y=C'"
        )
    ids = table.labels(node, required=True)
    if x is not None and y is not None:
        points = np.column_stack([table.finite(x), table.finite(y)])
    else:
        points = shape_ends(table.texts(geometry) if geometry else [None] * len(ids))[:, 0]
    first: dict[str, int] = {}
    for row, name in enumerate(map(str, ids)):
        earlier = first.setdefault(name, row)
        if earlier != row and not np.array_equal(points[earlier], points[row], equal_nan=True):
            raise InputError(f"{table.where(row)}: the node {name!r:.40} is listed twice, at different places")
    through = table.header.find("through")
    zone = table.header.find("zone_id", "taz_id", "taz", "zone")
    nodes = nodes_frame(ids, points).assign(through=_through(table, through))
    if zone is not None:
        nodes["zone_id"] = table.labels(zone).to_numpy()
    used = {node, geometry, through, *({x, y} & {"x", "y"}), *({zone} & {"zone_id"})}
    return with_others(nodes, table.others(used), ()).iloc[list(first.values())]


def _through(table: Rows, column: str | None) -> Flags:
    """False for centroids, as this package, GMNS and AequilibraE mark them."""
    if column is not None:
        return ~np.isin(table.words(column), NO)
    if (column := table.header.find("is_centroid")) is not None:
        return ~np.isin(table.words(column), YES)
    if (column := table.header.find("node_type")) is not None:
        return np.array(["centroid" not in re.split(r"[\W_]+", word) for word in table.words(column)])
    return np.ones(len(table), dtype=bool)
