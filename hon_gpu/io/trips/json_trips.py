"""Trips in JSON: one record a line, one document of records, and the answers of OSRM."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from hon_gpu.errors import InputError
from hon_gpu.io.text import typed_tables as typed
from hon_gpu.io.text.header import listed
from hon_gpu.io.text.lines import line_batches
from hon_gpu.io.text.source import Source
from hon_gpu.io.text.table import Table, typed_table
from hon_gpu.support.arrow import frame_to_arrow

JSON_START = re.compile(r"""(?:```\w*\n|//.*\n)*\s*(\{\s*["'}]|\[\s*[\[{"'\]]|[\[(][-\d\s.,]+[\])],?\n)""")

_Record = dict[str, Any]


def json_table(source: Source, text: str, decimal: str | None) -> Table:
    """`text` is the start of the file. The first records give the columns."""
    in_lines = _is_in_lines(text)
    document = [] if in_lines else _document(source)
    originals: dict[str, Any] = {}

    def records(loud: bool) -> Iterator[list[_Record]]:
        return _lines(source if loud else replace(source, advance=None)) if in_lines else iter([document])

    columns = list(dict.fromkeys(key for record in next(filter(None, records(False)), []) for key in record))
    if not columns:
        raise InputError(f"there are no trips in {source.name}: its JSON has no records")

    def batches(loud: bool, _: object) -> typed.Batches:
        before = 0
        for part in filter(None, records(loud)):
            if late := {key for record in part for key in record}.difference(columns):
                raise InputError(
                    f"{source.name}: the keys {listed(sorted(late))} appear only after {before:,} records; give the "
                    "first record every key"
                )
            yield from typed.sliced(_to_arrow(source.name, part, columns, originals), before)
            before += len(part)

    table = typed_table(source.name, columns, batches, decimal)
    return replace(table, originals=originals, notes=[f"the format is JSON{' Lines' * in_lines}"])


def _to_arrow(name: str, records: list[_Record], columns: list[str], originals: dict[str, Any]) -> pa.Table:
    cells = {key: pd.Series([record.get(key) for record in records], dtype=object) for key in columns}
    try:
        return frame_to_arrow(pd.DataFrame(cells), originals)
    except (UnicodeError, RecursionError) as error:
        raise InputError(f"{name} holds JSON that cannot be read as a table ({error!s:.100})") from error


def _is_in_lines(text: str) -> bool:
    first, _, rest = text.strip().partition("\n")
    try:
        json.loads(first)
    except (ValueError, RecursionError):
        return False
    return bool(rest)


def _lines(source: Source) -> Iterator[list[_Record]]:
    for lines in line_batches(source):
        numbered = zip(lines.text.to_pylist(), lines.numbers.tolist(), strict=True)
        values = (_parsed(source.name, line, number) for line, number in numbered if not line.isspace())
        yield [record for value in values for record in _records(source.name, value)]


def _document(source: Source) -> list[_Record]:
    content = typed.unpacked(source, "write it as JSON Lines, with one record a line")
    try:
        value = _parsed(source.name, content.decode(source.encoding or "utf-8"), 1)
    except UnicodeError as error:
        raise InputError(f"{source.name} is not valid UTF-8; name its codec with encoding=") from error
    if isinstance(value, dict) and value.get("type") == "FeatureCollection":
        value = value.get("features") or []
    if isinstance(value, dict) and not _is_osrm(value):
        # Such as {"trips": [{...}, {...}]}.
        inner = [entry for entry in value.values() if isinstance(entry, list) and entry]
        value = inner[0] if len(inner) == 1 and isinstance(inner[0][0], dict | list) else value
    many = isinstance(value, list) and all(isinstance(entry, dict | list) for entry in value)
    return [record for entry in (value if many else [value]) for record in _records(source.name, entry)]


def _parsed(name: str, text: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = first_line + min(getattr(error, "lineno", 1) - 1, text.strip().count("\n"))
        raise InputError(
            f"{name}, line {line:,} is damaged JSON, or a printed list ({getattr(error, 'msg', error)!s:.100}); write "
            "it with json.dump or as CSV, or set format='ngram' if these are ids"
        ) from None


def _records(name: str, value: Any) -> list[_Record]:
    if isinstance(value, list):
        return [{"path": value}]
    if not isinstance(value, dict):
        raise InputError(f"{name} holds the JSON value {value!r:.40}, where a record or a list of ids is needed")
    if value.get("type") == "Feature":
        return [_feature(name, value)]
    return _osrm_records(name, value) if _is_osrm(value) else [value]


def _feature(name: str, feature: _Record) -> _Record:
    """GeoJSON's point or line, as a list of pairs beside its properties."""
    try:
        shape = feature.get("geometry") or {"type": "LineString", "coordinates": []}
        places = shape["coordinates"]
        lines = {"Point": [[places]], "MultiPoint": [places], "LineString": [places], "MultiLineString": places}
        pairs = [[float(x), float(y)] for line in lines[shape["type"]] for x, y, *_ in line]
        return {**(feature.get("properties") or {}), "geometry": pairs}
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is GeoJSON with other shapes than points and lines, so it holds no GPS tracks"
        ) from None


def _is_osrm(value: _Record) -> bool:
    failed = isinstance(value.get("code"), str) and "message" in value
    return failed or "matchings" in value or ("code" in value and "routes" in value)


def _osrm_records(name: str, answer: _Record) -> list[_Record]:
    """Each matching is a trip. Of an answer's routes, all but the first are alternatives."""
    plain = {key: value for key, value in answer.items() if not isinstance(value, dict | list)}
    own = {key: value for key, value in plain.items() if key not in ("code", "message")}
    try:
        routes = answer.get("matchings") or answer.get("routes", [])[:1]
        found = [
            {
                "nodes": _joined([leg["annotation"]["nodes"] for leg in route["legs"]]),
                "confidence": route.get("confidence"),
            }
            for route in routes
        ]
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{name} is an answer of OSRM that lists no nodes; ask OSRM with annotations=nodes") from None
    return [own | record for record in found or [{"nodes": [], "confidence": None}]]


def _joined(legs: list[list[Any]]) -> list[Any]:
    """A leg starts on the segment, or at the node, where the one before ended. If it does not, a gap is marked.

    >>> _joined([[1, 2, 3], [2, 3, 4], [4, 5], [8, 9]])
    [1, 2, 3, 4, 5, None, 8, 9]
    """
    nodes: list[Any] = []
    for leg in filter(None, legs):
        shared = next((count for count in (2, 1) if nodes[-count:] == leg[:count]), 0)
        nodes += [None] * (bool(nodes) and not shared) + leg[shared:]
    return nodes
