"""The tables that lie beside `link.csv` in the General Modeling Network Specification."""

from functools import cache
from pathlib import Path

import pandas as pd

from hon_gpu.core.ids import examples, find, texts
from hon_gpu.core.units import unit_named
from hon_gpu.errors import InputError
from hon_gpu.io.networks.edge_table import link_lines
from hon_gpu.io.networks.link_measures import mode_lists
from hon_gpu.io.networks.network_records import NetworkRecords
from hon_gpu.io.text.rows import Rows, objects
from hon_gpu.io.text.source import Source, open_source
from hon_gpu.io.text.table import read_table


def beside(links: Source, name: str) -> Path | None:
    """The table of that name, compressed as the links are or not at all."""
    paths = (links.path.with_name(name + ending) for ending in (links.path.name.removeprefix("link.csv"), ""))
    return next((path for path in paths if path.is_file()), None)


def read_config(links: Source) -> tuple[str | None, dict[str, str]]:
    """The coordinate system, and the units of length and speed."""
    table = _table(links, "config.csv", ("crs", "dataset_name", "long_length"))
    if table is None:
        return None, {}
    system, length, speed = (
        None if (column := table.header.find(name)) is None else table.texts(column)[0]
        for name in ("crs", "long_length", "speed")
    )
    units = {"length": unit_named("length", length), "speed": unit_named("speed", speed)}
    system = f"EPSG:{system}" if system and system.isdecimal() else system
    return system, {measure: unit for measure, unit in units.items() if unit}


def add_shapes(records: NetworkRecords, links: Rows, file: Source) -> None:
    """Give the links that have no line of their own the one of their `geometry_id`."""
    key = links.header.find("geometry_id")
    table = None if key is None else _table(file, "geometry.csv", ("geometry_id", "geometry"))
    if key is None or table is None:
        return
    ids, lines = (
        table.labels(table.header.named("its ids", "geometry_id")),
        table.texts(table.header.named("lines", "geometry")),
    )
    shapes = dict(zip(texts(ids), lines, strict=True))
    shared = link_lines(links, [shapes.get(name) for name in texts(links.labels(key))])
    own = records.links.get("geometry", shared)
    records.links["geometry"] = objects(line or other for line, other in zip(own, shared, strict=True))


def add_movements(records: NetworkRecords, links: Rows, file: Source) -> None:
    """A movement is an allowed turn. Many networks list them only for some junctions."""
    table = _table(file, "movement.csv", ("mvmt_id", "ib_link_id", "ob_link_id"))
    if table is None:
        return
    key = links.header.named("the ids that movement.csv names", "link_id")
    turns = pd.DataFrame()
    for end, name in (("from_link", "ib_link_id"), ("to_link", "ob_link_id")):
        turns[end] = table.labels(table.header.named("a movement's link", name), required=True)
    known = texts(links.labels(key)).unique()
    if ((find(turns["from_link"], known) < 0) | (find(turns["to_link"], known) < 0)).all():
        raise InputError(
            f"{table.header.name} joins links ({examples(turns['from_link'])}) that {file.name} lacks; "
            "move it away if it belongs to another network"
        )
    if (node := table.header.find("node_id")) is not None and table.labels(node).notna().all():
        turns["node"] = table.labels(node)
    if (uses := table.header.find("allowed_uses")) is not None and not table.is_empty(uses):
        turns["modes"] = mode_lists(table, uses)
    records.turns, records.turn_ids, records.partial_turns = turns.drop_duplicates(), links.labels(key), True


def expand_uses(records: NetworkRecords, file: Source) -> None:
    """A group of uses stands for its members, which may be groups, and all of its members stand for it."""
    table = _table(file, "use_group.csv", ("use_group", "uses"))
    if table is None:
        return
    names, members = table.words(table.header.named("its names", "use_group")), table.header.named("members", "uses")
    listed = mode_lists(table, members).fillna("")
    groups = [({str(name)}, set(uses.lower().split(","))) for name, uses in zip(names, listed, strict=True)]

    @cache
    def expanded(text: str) -> str:
        uses = set(text.lower().split(","))
        while more := set().union(*(name | some for name, some in groups if name <= uses or some <= uses)) - uses:
            uses |= more
        return ",".join(sorted(uses - {""}))

    for rules in (records.links, records.turns):
        if rules is not None and "modes" in rules:
            rules["modes"] = objects(text and expanded(text) for text in rules["modes"]).set_axis(rules.index)


def _table(links: Source, name: str, known: tuple[str, ...]) -> Rows | None:
    """None if it is absent or has no rows, as tools write the tables that they do not use."""
    path = beside(links, name)
    if path is None or path.stat().st_size < len(known[0]):
        return None
    table = read_table(open_source(path, encoding=links.encoding), known, may_be_empty=True)
    return table if len(table) else None
