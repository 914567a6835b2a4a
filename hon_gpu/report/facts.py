"""What was read and skipped."""

from collections.abc import Mapping, Sequence
from typing import Any

from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.report.words import Words, counted, fixed, number

_MOST_FILES = 12
_MOST_NOTES = 12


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
        more = len(account.notes) - _MOST_NOTES
        facts["Skipped"] = [f"{count:,}: {reason}" for reason, count in account.skipped.items()] or ["Nothing."]
        facts["Split"] = [f"{count:,}: {reason}" for reason, count in account.split.items()]
        facts["Read as"] = [*account.notes[:_MOST_NOTES], *[f"and {more:,} more"] * (more > 0)]
    if (network := model.network) is not None:
        size = f"{counted(len(network.nodes), 'node')} and {counted(len(network.links), 'directed link')}"
        facts["Network"] = [f"{size}. Coordinate system: {_short(network.crs or 'unknown')}."]
        facts["Network"] += [_describe(statistics)] if statistics else []
    if scale != 1:
        facts["Scale"] = [f"Counts and volumes in the findings, the map and the tables are multiplied by {scale:,g}."]
    return facts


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
