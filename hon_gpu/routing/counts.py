"""Modelled volumes against traffic counts."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.errors import InputError
from hon_gpu.io.formats.sumo_demand import read_sumo_counts
from hon_gpu.io.text import headings
from hon_gpu.io.text.source import open_source
from hon_gpu.io.text.xml_stream import XmlStream
from hon_gpu.routing.changes import link_table, named_links
from hon_gpu.routing.closure import is_pair
from hon_gpu.support.arrays import Floats, Ints

GOOD_GEH = 5.0
"""Below this, a modelled hourly volume is customarily taken to match its count."""


@dataclass(frozen=True, eq=False)
class TrafficCounts:
    rows: list[Ints]
    """The network's links that each count covers: parallel ones, or both directions of a two-way link."""
    counted: Floats

    def against(self, roads: RoadGraph, volumes: Floats, hours: float) -> pd.DataFrame:
        """GEH = √(2 (m − c)² / (m + c)), of the modelled and the counted volume of one hour."""
        modelled = np.array([volumes[rows].sum() for rows in self.rows])
        geh = np.sqrt(2 * (modelled - self.counted) ** 2 / (hours * (modelled + self.counted)).clip(1e-300))
        links = roads.links.iloc[[rows[0] for rows in self.rows]][["id", "source", "target"]]
        table = links.rename(columns={"id": "link"}).reset_index(drop=True)
        return table.assign(counted=self.counted, modelled=modelled, geh=geh)


def read_counts(source: Any, roads: RoadGraph) -> TrafficCounts:
    """From a table or file with `link`, or `source` and `target`, and `count`; or from a Series or dict by link.

    The file may be SUMO's edgeData.
    """
    if isinstance(source, str | os.PathLike):
        file = open_source(source)
        source = read_sumo_counts(XmlStream(file)) if file.kind == "xml" else file
    if isinstance(source, Mapping | pd.Series):
        named = [(None, *link, count) if is_pair(link) else (link, None, None, count) for link, count in source.items()]
        source = pd.DataFrame(named, columns=["link", "source", "target", "count"], dtype=object)
    table = link_table(source, "the counts", "a table, a file, a Series or a dict", headings.COUNTS)
    if (column := table.header.find(*headings.COUNTS)) is None:
        raise InputError(f"{table.header.name} needs a column count; it has {table.header.listing}")
    rows = named_links(table, roads)
    if (again := pd.Series([tuple(one) for one in rows]).duplicated()).any():
        raise InputError(f"{table.where(again.argmax())}: this link is counted twice; add up its counts for the period")
    return TrafficCounts(rows, table.amounts(column, required=True))
