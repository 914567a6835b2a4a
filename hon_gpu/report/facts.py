"""What was read and skipped, and what a reader should be warned of."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from hon_gpu.core.account import ReadAccount
from hon_gpu.core.road_graph import RoadGraph
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.report.page import Note
from hon_gpu.report.words import Words, counted, fixed, number, percent
from hon_gpu.support.flags import with_flags

_MOST_FILES = 12
_MOST_PARTS = 20
_WELL_MATCHED = 0.8

_FLAG_ALONE = re.compile(r" \(--[\w-]+((,| or| and) --[\w-]+)*\)")


def page_notes(texts: Sequence[str], account: ReadAccount | None, layer_of: Mapping[str, str]) -> list[Note]:
    """Each note once, with the reader's warnings."""
    texts = [*texts, *(() if account is None else account.warnings)]
    if (share := share_matched(account)) is not None and share < _WELL_MATCHED:
        texts.append(
            f"Only {percent(share)} of the GPS points were matched to a road. Check that the network covers the trips, "
            "and that both have the right coordinate system."
        )
    return [Note(with_flags(text), layer_of.get(text)) for text in dict.fromkeys(texts)]


def share_matched(account: ReadAccount | None) -> float | None:
    if account is None or not account.matching.get("points"):
        return None
    return account.matching.get("points matched", 0) / account.matching["points"]


def name_files(files: Sequence[str], most: int) -> str:
    return ", ".join(map(str, files[:most])) + (f" and {len(files) - most:,} more" if len(files) > most else "")


def input_facts(
    model: MultiOrderModel | None,
    network: RoadGraph | None,
    words: Words,
    files: Sequence[str],
    scale: float,
    statistics: Mapping[str, Any] | None,
) -> dict[str, list[str]]:
    """Lines of text by heading. A heading without lines is not shown."""
    account = None if model is None else model.account
    facts = {"Files": [name_files(files, _MOST_FILES)] if files else []}
    if model is not None:
        steps = model.layer(1)
        mean_steps = number(float(steps.edge_weight.sum()) / model.num_trips)
        used = f"{counted(steps.num_states, words.node)} and {counted(steps.num_edges, words.link)}"
        facts["Trips"] = [f"{counted(model.num_trips, 'trip')}, with a mean of {mean_steps} steps. They use {used}."]
    if account is not None:
        facts["GPS points"] = _matching(account)
        facts["Skipped"] = _by_reason(account.skipped) or ["Nothing."]
        facts["Split"] = _by_reason(account.split)
        facts["Inferred"] = _by_reason(account.inferred)
        facts["Read as"] = _in_one_line([_FLAG_ALONE.sub("", with_flags(note)) for note in account.notes])
    if network is not None:
        size = f"{counted(len(network.nodes), 'node')} and {counted(len(network.links), 'directed link')}"
        facts["Network"] = [f"{size}. Coordinate system: {_short(network.crs or 'unknown')}."]
        facts["Network"] += [_describe(statistics)] if statistics else []
    if scale != 1:
        facts["Scale"] = [f"Counts and volumes in the findings, the map and the tables are multiplied by {scale:,g}."]
    return facts


def _matching(account: ReadAccount) -> list[str]:
    if (share := share_matched(account)) is None:
        return []
    totals = account.matching
    line = f"{percent(share)} of {counted(totals['points'], 'point')} are matched to a road."
    if matched := totals.get("points matched"):
        mean, near = (totals.get(name, 0) / matched for name in ("metres from the road", "points within 25 m"))
        line += f" They lie {fixed(mean, 1)} m from it on average, and {percent(near)} of them within 25 m."
    return [line]


def _by_reason(counts: Mapping[str, int]) -> list[str]:
    return _in_one_line(
        [f"{with_flags(reason)}: {count:,}" for reason, count in sorted(counts.items(), key=lambda item: -item[1])]
    )


def _in_one_line(parts: Sequence[str]) -> list[str]:
    more = len(parts) - _MOST_PARTS
    line = "; ".join(parts[:_MOST_PARTS]) + (f"; and {more:,} more" if more > 0 else "")
    return [f"{line[0].upper()}{line[1:]}."] if line else []


def _short(text: str) -> str:
    return text if len(text) <= 90 else text[:89] + "…"


def _describe(statistics: Mapping[str, Any]) -> str:
    shown = {name: float("nan") if value is None else float(value) for name, value in statistics.items()}
    return (
        f"Taken as undirected: {counted(shown['edges'], 'edge')}, mean degree {fixed(shown['mean_degree'], 2)}, "
        f"density {number(shown['density'])}, diameter {number(shown['diameter'])}, mean shortest path "
        f"{fixed(shown['mean_shortest_path'], 2)}, clustering {number(shown['clustering'])}, global efficiency "
        f"{number(shown['global_efficiency'])}."
    )
