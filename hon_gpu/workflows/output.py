"""What the result files of `analyze` and `flows` have in common."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.report.html import write_page
from hon_gpu.report.page import Page
from hon_gpu.support.checks import check_choice
from hon_gpu.support.csv_output import write_csv
from hon_gpu.support.files import PathLike
from hon_gpu.support.progress import task
from hon_gpu.support.result_folder import SUMMARY, result_folder


def gis_formats(gis: str | Sequence[str]) -> list[str]:
    formats = [gis] if isinstance(gis, str) else list(gis)
    for ending in formats:
        check_choice("gis", ending, ("gpkg", "geojson"))
    return formats


def write_results(
    folder: PathLike,
    summary: dict[str, Any],
    tables: Mapping[str, pd.DataFrame | None],
    maps: Mapping[str, Callable[[Path], None]],
    page: Page | None,
    inputs: Iterable[Path] = (),
) -> list[str]:
    """Write all of it or nothing, and return the files' names. Each of the `maps` writes the file that it is given."""
    with task("Writing the results"), result_folder(folder, inputs) as staging:
        (staging / SUMMARY).write_text(json.dumps(_plain(summary), allow_nan=False), encoding="utf-8")
        with ThreadPoolExecutor(1) as pool:
            given = {name: table for name, table in tables.items() if table is not None}
            writing = [pool.submit(write_csv, table, staging / f"{name}.csv") for name, table in given.items()]
            for name, write in maps.items():
                write(staging / name)
            if page is not None:
                write_page(page, staging / "report.html")
        for written in writing:
            written.result()
        return sorted(file.name for file in staging.iterdir())


def with_link_ids(network: RoadGraph | None, level: str, table: pd.DataFrame) -> pd.DataFrame:
    """Put the network's own ids first in a table by (source, target). Those of parallel links are joined by spaces."""
    if network is None or level != "nodes" or network.links["id"].isna().all() or table.index.nlevels != 2:
        return table
    named, size = network.links["id"].notna().to_numpy(), len(network.nodes) + 1
    ids: dict[int, str] = {}
    for link, name in zip((network.tail * size + network.head)[named].tolist(), network.link_texts[named], strict=True):
        ids[link] = f"{ids[link]} {name}" if link in ids else name
    assert isinstance(table.index, pd.MultiIndex)
    tail, head = (network.find_nodes(table.index.levels[end])[table.index.codes[end]] for end in (0, 1))
    links = np.where(head < 0, -1, tail * size + head).tolist()
    return table.assign(link_ids=[ids.get(link, "") for link in links])[["link_ids", *table.columns]]


def _plain(value: Any) -> Any:
    """JSON has no NaN, and a count reads better without ".0"."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return int(value) if isinstance(value, float) and value.is_integer() else value
