"""The paper's quality tables, its table 1 and its figures."""

from typing import Any

import hon_gpu as hon
from benchmarks import paper
from benchmarks.datasets import Dataset, main_dataset, require_network
from benchmarks.results import Pair, Quantity, Table, attempt
from benchmarks.settings import Settings
from hon_gpu.analytics.analysis import WEIGHTINGS
from hon_gpu.core.network import Network
from hon_gpu.workflows.run import Analysis, analyze

_OTHER_TRIPS = "The paper's figures come from other trips, which are not public."
_BOTH = "Each cell is non-attributed / attributed."
_KL = "The paper states neither the direction nor the floor of its KL, so the two KL columns are not comparable."


def run(settings: Settings) -> list[Table]:
    from benchmarks.figures import save_figures

    dataset = main_dataset(settings)
    options: dict[str, Any] = {"max_order": settings.max_order, "device": settings.device, "flows": False}
    analysis = analyze([dataset.file], network=dataset.network, pairs="states", **options)
    tables = [
        _describe(settings, dataset, analysis),
        _agreement(dataset, analysis, "betweenness"),
        _agreement(dataset, analysis, "pagerank"),
        _prediction(dataset, analysis),
    ]
    figures = save_figures(analysis, settings.out / "figures")
    tables[0].notes.append(f"The paper's figures, drawn for these trips, are {len(figures)} files in figures/.")
    for table in tables:
        if settings.trips is None:
            table.notes.append(_OTHER_TRIPS)
        else:
            table.rows = [{key: cell for key, cell in row.items() if "Paper" not in key} for row in table.rows]
            table.notes = [note for note in table.notes if note != _KL]
    return tables


def _describe(settings: Settings, dataset: Dataset, analysis: Analysis) -> Table:
    network = attempt(require_network, dataset, settings)
    rows: list[tuple[str, Any, str]] = []
    for name, theirs in paper.NETWORK.items():
        decimals = len(theirs.partition(".")[2])
        ours = f"{network.statistics()[name]:,.{decimals}f}" if isinstance(network, Network) else network
        rows.append((name.replace("_", " ").capitalize(), ours, theirs))
    attributes = dataset.paths.attributes
    rows += [
        ("Trips", f"{analysis.model.num_trips:,.12g}", f"{paper.TRIPS:,}"),
        ("Agents", f"{attributes['person'].nunique():,}" if "person" in attributes else None, f"{paper.AGENTS:,}"),
        ("Mean steps", f"{analysis.summary['mean_steps']:.2f}", f"{paper.MEAN_LENGTH}"),
        ("Optimal order", str(analysis.optimal_order), str(paper.OPTIMAL_ORDER)),
    ]
    cells = [dict(zip(("Measure", "Ours", "Paper"), row, strict=True)) for row in rows]
    return Table("table_1", f"The network, taken as undirected, and the trips: {dataset.name}", cells)


def _agreement(dataset: Dataset, analysis: Analysis, score: str) -> Table:
    title = "Betweenness beside the trips that pass through" if score == "betweenness" else "PageRank beside visits"
    table = Table(f"{score}_quality", f"{title}: {dataset.name}", notes=[_BOTH, _KL])
    kinds = sorted(WEIGHTINGS.items(), key=lambda item: item[1])
    for order, found in analysis.orders.iterrows():
        row: dict[str, Any] = {"Order": order}
        for measure, symbol in (("tau", "τ"), ("kl", "KL")):
            row[symbol] = _pair([found[f"{score}_{measure}_{kind}"] for kind, _ in kinds])
            if (score, measure) == ("betweenness", "tau"):
                row["τ, node pairs"] = _pair([_node_pair_tau(analysis, order, weighted) for _, weighted in kinds])
            theirs = [paper.at(paper.AGREEMENT[score, measure, weighted], order) for _, weighted in kinds]
            row[f"Paper {symbol}"] = _pair(theirs)
        table.rows.append(row)
    if score == "betweenness":
        table.notes.insert(1, "Betweenness is over state pairs, unless stated.")
    return table


def _node_pair_tau(analysis: Analysis, order: int, weighted: bool) -> float:
    scores = hon.betweenness(analysis.model, order=order, weighted=weighted)
    return float(hon.compare(scores, analysis.nodes["through"]).tau)


def _prediction(dataset: Dataset, analysis: Analysis) -> Table:
    rows = [
        {
            "Order": order,
            "Loss": found["loss"],
            "Loss, smoothed": found["smoothed_loss"],
            "Paper loss": paper.at(paper.LOSS, order),
            "Accuracy": Quantity(100 * found["accuracy"], "%"),
            "Accuracy, smoothed": Quantity(100 * found["smoothed_accuracy"], "%"),
            "Paper accuracy": (theirs := paper.at(paper.ACCURACY_PERCENT, order)) and Quantity(theirs, "%"),
        }
        for order, found in analysis.orders.iterrows()
    ]
    note = (
        f"Fitted on half of the trips and scored on the other half, split by {analysis.summary['split_by'] or 'trip'}."
    )
    return Table("prediction_quality", f"Next-step prediction: {dataset.name}", rows, [note])


def _pair(figures: list[Any]) -> Pair | None:
    return None if None in figures else Pair(*figures)
