"""What was read and skipped."""

from collections.abc import Mapping, Sequence
from typing import Any

from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.report.words import Words, counted, fixed, number

_MOST_FILES = 12
_MOST_PARTS = 20


def name_files(files: Sequence[str], most: int) -> str:
    return ", ".join(map(str, files[:most])) + (f" and {len(files) - most:,} more" if len(files) > most else "")


def input_facts(
    model: MultiOrderModel, words: Words, files: Sequence[str], scale: float, statistics: Mapping[str, Any] | None
) -> dict[str, list[str]]:
    """Lines of text by heading. A heading without lines is not shown."""
    account, steps = model.account, model.layer(1)
    mean_steps = number(float(steps.edge_weight.sum()) / model.num_trips)
    used = f"{counted(steps.num_states, words.node)} and {counted(steps.num_edges, words.link)}"
    facts = {
        "Files": [name_files(files, _MOST_FILES)] if files else [],
        "Trips": [f"{counted(model.num_trips, 'trip')}, with a mean of {mean_steps} steps. They use {used}."],
    }
    if account is not None:
        facts["Skipped"] = _by_reason(account.skipped) or ["Nothing."]
        facts["Split"] = _by_reason(account.split)
        facts["Read as"] = _in_one_line(account.notes)
    if (network := model.network) is not None:
        size = f"{counted(len(network.nodes), 'node')} and {counted(len(network.links), 'directed link')}"
        facts["Network"] = [f"{size}. Coordinate system: {_short(network.crs or 'unknown')}."]
        facts["Network"] += [_describe(statistics)] if statistics else []
    if scale != 1:
        facts["Scale"] = [f"Counts and volumes in the findings, the map and the tables are multiplied by {scale:,g}."]
    return facts


def _by_reason(counts: Mapping[str, int]) -> list[str]:
    return _in_one_line([f"{reason}: {count:,}" for reason, count in sorted(counts.items(), key=lambda item: -item[1])])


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
