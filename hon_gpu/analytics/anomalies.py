"""Paths that occur more or less often than the order below explains."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.analytics.cells import (
    LEVEL,
    MAX_ROWS,
    Cells,
    Destinations,
    batched_tails,
    count_neighbours,
    pooled_cells,
)
from hon_gpu.model.jobs import device_job
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.observations import resolve_given
from hon_gpu.model.order import order_with_memory


@device_job("Anomalies")
def anomalies(model: MultiOrderModel, *, order: int = 2, given: str | None = "auto") -> pd.DataFrame:
    """Test every path of `order` steps that the order below allows, seen or not. The strongest come first.

    The paths with one middle form a table, whose rows are the first node and whose columns are the last. Without
    memory beyond `order` - 1, each cell is hypergeometric, given the table's margins.

    With `given="destination"` there is such a table for each destination, and a path's counts are added up over them
    (Mantel and Haenszel). Heading somewhere then is no memory. "auto" does so on roads, and None never. A person's
    repeated route counts once. `.attrs` has what was `given`, and how many `steps` at junctions could be `tested`.

    Columns:
        path: A tuple of `order` + 1 ids.
        observed, expected: Its count, and row × column / total.
        p_over, p_under: P(X ≥ observed) and P(X ≤ observed).
        q: The Benjamini-Hochberg value of twice the smaller of the two. Of the paths with q < 0.05, about 5 % at most
            are chance.
        hypa: The score of HYPA (LaRock et al., arXiv:1905.10580), near 0 for a rare path and near 1 for a frequent one:
            P(X ≤ observed) for m draws among m², of which m × expected are successes. m is the layer's total.
        variance, z: Given the destination only. z is corrected for continuity.

    Raises:
        InputError: If `order` is 1, or the weights are fractional.
        LimitError: If there would be more than 10 million rows.

    >>> import hon_gpu as hon
    >>> paths = hon.Paths.from_sequences([list("axc"), list("bxc"), list("bxd")], weights=[30, 105, 100])
    >>> table = anomalies(hon.fit(paths, max_order=2)).set_index("path")
    >>> table.loc[[("a", "x", "d")], ["observed", "expected"]].round(2).values.tolist()
    [[0.0, 12.77]]
    """
    order = order_with_memory(model, order, "anomalies")
    if resolve_given(fitted(model), given) is None:
        cells, facts = pooled_cells(fitted(model), order, MAX_ROWS), {"given": None}
    else:
        destinations = Destinations(fitted(model), order)
        cells = destinations.cells(order, MAX_ROWS, u_turns=True)
        facts = destinations.facts(found=bool((cells.q < LEVEL).any()))
    table = _table(cells, torch.argsort(cells.log_p, stable=True))
    table.attrs.update(facts)
    return table


def strongest_anomalies(cells: Cells, *, top: int, on_roads: bool) -> pd.DataFrame:
    """The first rows of `anomalies` with q below the level.

    Not turning round along a road is no news, so paths that pass no junction are left out, unless there are no others.
    On roads, a junction has only its strongest path that is too common, or else too rare, and none holds a U-turn.
    """
    counts, strongest_first = cells.counts, torch.argsort(cells.log_p, stable=True)
    found = strongest_first[cells.q[strongest_first] < LEVEL]
    nodes = torch.cat([counts.node_sequence(cells.order)[cells.state[found]], cells.last[found, None]], dim=1)
    if not on_roads:
        at_junctions = found[(count_neighbours(counts)[nodes[:, 1:-1]] > 2).any(dim=1)]
        return _table(cells, (at_junctions if len(at_junctions) else found)[:top])
    found = found[(nodes[:, 2:] != nodes[:, :-2]).all(dim=1)]
    rows = pd.DataFrame({"cell": found.cpu().numpy(), "junction": cells.junction[found].cpu().numpy()})
    rows["rare"] = (cells.observed < cells.expected)[found].cpu().numpy()
    chosen = rows.sort_values("rare", kind="stable").drop_duplicates("junction").sort_index()["cell"][:top]
    return _table(cells, torch.tensor(chosen.to_numpy()).to(counts.device))


def _table(cells: Cells, chosen: Tensor) -> pd.DataFrame:
    observed, expected = cells.observed[chosen], cells.expected[chosen]
    draws = observed.new_full((), cells.draws)
    successes = (draws * expected).round().clamp_min(observed)
    columns = {
        "observed": observed,
        "expected": expected,
        "p_over": cells.log_over[chosen].exp(),
        "p_under": cells.log_under[chosen].exp(),
        "q": cells.q[chosen],
        "hypa": batched_tails(observed, successes, draws, draws * draws)[0].exp(),
        **{name: column[chosen] for name, column in cells.more.items()},
    }
    ids = cells.counts.node_ids.to_numpy(dtype=object)
    nodes = [*cells.counts.node_sequence(cells.order)[cells.state[chosen]].T, cells.last[chosen]]
    paths = zip(*(ids[node.cpu().numpy()].tolist() for node in nodes), strict=True)
    path = pd.Series(np.fromiter(paths, dtype=object, count=len(chosen)), dtype=object)
    return pd.DataFrame({"path": path, **{name: column.cpu().numpy() for name, column in columns.items()}})
