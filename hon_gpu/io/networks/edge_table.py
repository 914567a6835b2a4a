"""A table with one link a row. Graphs and GIS files are read as such tables too."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.attributes import plain_name
from hon_gpu.core.ids import examples
from hon_gpu.core.road_graph import LINK_COLUMNS
from hon_gpu.core.wkt import is_line, reversed_line
from hon_gpu.errors import InputError
from hon_gpu.io.networks.link_measures import MEASURES, Measures
from hon_gpu.io.networks.network_records import NetworkRecords, with_others
from hon_gpu.io.text import headings
from hon_gpu.io.text.rows import NO, YES, Rows, objects
from hon_gpu.support.arrays import Flags
from hon_gpu.support.log import log

_ONLY_IN_GMNS = ("directed", "free_speed", "allowed_uses", "facility_type", "dir_flag", "geometry_id")
_ID_LIKE = re.compile(r"(?i)(id|index|no|number|code)_?$|^unnamed|^column 1$")
_NO_LINK_IDS = re.compile(r"(?i)node|zone|parent|geometry|^(u|v|key|from|to|oneway|directed)$")
_AGAINST = re.compile(r"(?i)_ba$|^ba_")
_BOTH_WAYS = ("0", "0.0", "b", "both", "two-way", "two way", "twoway", "bidirectional")
_FORWARD = ("", "1", "1.0", "f", "ft", "ab", "forward", "one-way", "one way", "oneway")
_BACKWARD = ("-1", "-1.0", "t", "tf", "ba", "backward", "reverse")

EDGE_ROLES = ("source", "target", "geometry", *MEASURES)
EDGE_NAMES = (*(name for pair in headings.LINK_ENDS for name in pair), *headings.LINK_IDS, "length")


def end_columns(table: Rows, named: Mapping[str, str]) -> tuple[str, str] | None:
    usual = headings.LINK_ENDS if table.header.has_header else [("column 1", "column 2")]
    return table.header.ends(EDGE_ROLES, usual, named)


def read_edge_table(
    table: Rows,
    named: Mapping[str, str],
    link_id: str | None,
    units: Mapping[str, str],
    *,
    find_directions: bool = True,
    gmns: bool = False,
) -> NetworkRecords:
    """`named` takes a role of EDGE_ROLES to the user's column for it. `units` are those stated outside the table."""
    ends = end_columns(table, named)
    if ends is None:
        raise InputError(
            f"{table.header.name} has no columns for the links' two nodes, such as source and target, u and v, or "
            f"from_node_id and to_node_id; it has {table.header.listing}. Name them with "
            "columns='source=A,target=B', or with 'source=column 1,target=column 2' if it has no header"
        )
    links = pd.DataFrame(dict(zip(("source", "target"), table.ends(*ends), strict=True)))
    if "source" not in named and links.isin(ends).any(axis=None):
        log.warning(
            "%s: a node has the name of the column %r or %r; if the file has no header, give "
            "columns='source=column 1,target=column 2'",
            *(table.header.name, *ends),
        )
    if table.header.find("osmid") and table.header.find("length") == "length":
        # OSMnx measures in metres and seconds.
        units = {"length": "m", **({"time": "s"} if "travel_time" in table.header.columns else {}), **units}
    gmns = gmns or (plain_name(ends[1]) == "tonodeid" and table.header.find(*_ONLY_IN_GMNS) is not None)
    measures = Measures(table, named, units, ends)
    links = links.assign(**measures.read(per_lane=gmns))
    if (geometry := table.header.role("geometry", headings.WKT, named)) is not None:
        links["geometry"] = link_lines(table, table.texts(geometry))
    if link_id is None:
        link_ids = _id_columns(table, links, {*ends, geometry, *map(measures.find, ("length", "time", "speed"))})
    else:
        link_ids = pd.DataFrame({link_id: table.labels(table.header.named("link_id", link_id))})
    used = {*ends, geometry, *link_ids, *(name for name, column in measures.sources.items() if name == column)}
    used |= {name for name in LINK_COLUMNS if name in table.header.columns and table.is_empty(name)}
    records = NetworkRecords(with_others(links, table.others(used)), link_ids=link_ids, units=measures.units)
    if any(_AGAINST.search(name) for name in table.header.columns):
        records.backward = pd.DataFrame(Measures(table, named, units, ends, "ba").read(per_lane=gmns))
    if find_directions and (directions := _directions(table, links)) is not None:
        records.two_way, against = directions
        turn_round(records, against)
    return records


def keyed_ids(sources: Any, targets: Any, keys: Any) -> pd.Series:
    """(u, v, key), by which NetworkX and OSMnx name a link. From a file, whole numbers are as OSMnx loads them."""
    return objects(tuple(map(_whole_if_written_so, triple)) for triple in zip(sources, targets, keys, strict=True))


def _whole_if_written_so(value: Any) -> Any:
    return int(value) if isinstance(value, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) else value


def _id_columns(table: Rows, links: pd.DataFrame, used: set[str | None]) -> pd.DataFrame:
    """The columns that may name the links. Those that tell all links apart come first."""
    usual = [name for known in headings.LINK_IDS if (name := table.header.find(known)) is not None]
    alike = [name for name in table.header.columns if _ID_LIKE.search(name) and not _NO_LINK_IDS.search(name)]
    columns = {name: table.labels(name) for name in (*usual, *alike) if name not in used}
    key = table.header.find("key")
    if key is not None:
        columns["(u, v, key)"] = keyed_ids(links["source"], links["target"], table.labels(key))
    name = table.header.find("name")
    if name is not None and name not in used and _tells_apart(table.labels(name)):
        columns[name] = table.labels(name)
    ranked = sorted(
        (name for name in columns if columns[name].notna().any()), key=lambda n: not _tells_apart(columns[n])
    )
    return pd.DataFrame({name: columns[name] for name in ranked}, index=links.index)


def _tells_apart(ids: pd.Series) -> bool:
    return bool(ids.notna().all()) and len(set(ids)) == len(ids)


def link_lines(table: Rows, cells: list[str | None]) -> pd.Series:
    """Each link's line, from its source to its target. GMNS marks those drawn the other way with a dir_flag of -1."""
    lines = objects(text if is_line(text) else None for text in cells)
    flag = table.header.find("dir_flag")
    return lines if flag is None else _reversed_where(lines, table.numbers(flag, strict=False) == -1)


def _reversed_where(lines: pd.Series, rows: Flags) -> pd.Series:
    return objects(reversed_line(text) if turn else text for text, turn in zip(lines, rows, strict=True))


def _directions(table: Rows, links: pd.DataFrame) -> tuple[Flags, Flags] | None:
    """Which rows stand for both directions, and which are one-way against the row."""
    column = table.header.find("directed")
    if column is not None:
        words = table.words(column)
        odd = ~np.isin(words, ["", *YES, *NO])
        table.refuse(odd, lambda row: f"{column} must be true or false, not {str(words[row])!r:.40}")
        return np.isin(words, NO), np.zeros(len(words), dtype=bool)
    if (column := table.header.find("oneway", "is_oneway")) is not None:
        words = table.words(column)
        # Geofabrik's extracts say B(oth), F(orward) and T(owards the start).
        lettered = "b" in words
        two_way = np.isin(words, ["b"] if lettered else [*NO, "both"])
        against = np.isin(words, ["t", "tf"] if lettered else ["-1", "-1.0", "reverse", "tf"])
    elif (column := table.header.find("two_way", "bidirectional", "both_ways")) is not None:
        two_way, against = np.isin(table.words(column), YES), np.zeros(len(table), dtype=bool)
    elif (column := table.header.find("direction", "dir", "dir_travel")) is not None:
        words = table.words(column)
        if len(odd := np.setdiff1d(words, [*_BOTH_WAYS, *_FORWARD, *_BACKWARD])):
            log.warning(
                "%s: each row is read as one link from its first node to its second, since %r holds %s and not 1, 0 "
                "(both ways) and -1 (backwards); give two_way= to settle it",
                *(table.header.name, column, examples(odd)),
            )
            return None
        two_way, against = np.isin(words, _BOTH_WAYS), np.isin(words, _BACKWARD)
    else:
        return None
    steps = list(zip(links["source"], links["target"], strict=True))
    listed = set(steps)
    # OSMnx lists both directions of a street, and calls each of them not one-way. Timetables number them 0 and 1.
    if two_way.any() and np.mean([steps[row][::-1] in listed for row in np.flatnonzero(two_way)]) >= 0.5:
        return None
    unsure = column.lower().startswith("dir") and "0" in words and not against.any()
    log.log(
        logging.WARNING if unsure and table.header.find("a_node") is None else logging.INFO,
        "%s: %d rows are two-way links, by the column %r; two_way=False keeps them one-way",
        *(table.header.name, two_way.sum(), column),
    )
    return two_way, against


def turn_round(records: NetworkRecords, rows: Flags) -> None:
    if not rows.any():
        return
    links = records.links
    links["source"], links["target"] = (
        links["source"].mask(rows, links["target"]),
        links["target"].mask(rows, links["source"]),
    )
    if "geometry" in links.columns:
        links["geometry"] = _reversed_where(links["geometry"], rows)
    for name, values in () if records.backward is None else records.backward.items():
        links[name] = values.where(rows, links.get(name, np.nan))
