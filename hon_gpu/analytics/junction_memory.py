"""Memory at each junction: how much the next step depends on where travellers came from."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hon_gpu.analytics.cells import LEVEL, MAX_ROWS, Destinations, benjamini_hochberg, count_neighbours
from hon_gpu.core.windows import WindowCounts
from hon_gpu.model.contingency import Margin, Tables, has_whole_counts, mean_excess
from hon_gpu.model.jobs import device_job
from hon_gpu.model.multi_order import MultiOrderModel, fitted
from hon_gpu.model.observations import independent_counts, resolve_given, shuffles_of
from hon_gpu.model.order import order_with_memory
from hon_gpu.support.log import log

_CELLS_PER_BATCH = 2**20


@device_job("Junction memory")
def junction_memory(model: MultiOrderModel, *, order: int = 2, given: str | None = "auto") -> pd.DataFrame:
    """Where the last `order` nodes change the next step by more than chance does. A row for each node, most first.

    Each node has a table, with a row for each history and a column for each next node. A person's repeated route
    counts once. With `given="destination"` it has one for each destination, without U-turns, so neither heading
    somewhere nor going on is memory. "auto" does so on roads, and None never. `.attrs` is as for `anomalies`.

    Columns:
        departures: The steps that leave the node.
        misdirected: How many of them a memoryless model sends the wrong way: Σ max(observed - expected, 0) over the
            table, leaving out the trips that start at the node.
        misdirected_by_chance: The exact mean of that over all tables with the same margins. Few travellers and many
            ways out make it large.
        misdirected_beyond_chance: The difference, by which the rows are sorted. It scatters around 0 without memory.
        memory_beyond_chance: That difference as a share of the departures.
        neighbours: The other nodes one step before or after.
        tested: Given the destination only: the departures that share their table with another history.
        q: Given the destination only: the false discovery rate at which the node has memory. Those below 0.05 lead.

    With fractional weights chance is not defined. Its three columns are then missing, and `misdirected` sorts the rows.

    >>> import hon_gpu as hon
    >>> model = hon.fit(hon.Paths.from_sequences([["a", "c", "d"], ["b", "c", "e"]], weights=[4, 4]), max_order=2)
    >>> junction_memory(model).loc["c"].round(3).tolist()
    [8.0, 4.0, 1.029, 2.971, 0.371, 4.0]
    """
    order = order_with_memory(model, order, "junction_memory")
    if resolve_given(fitted(model), given) is not None:
        return memory_given(Destinations(fitted(model), order), order)
    counts = independent_counts(fitted(model))
    departures, misdirected, by_chance, _ = _misdirected(counts, order, None)
    if (shuffles := shuffles_of(fitted(model))) is not None:
        dispersion = np.nan_to_num(np.median(shuffles.dispersion(order)), posinf=1.0)
        by_chance = by_chance * float(max(dispersion, 1.0)) ** 0.5
    table = _table(fitted(model).counts, departures, misdirected, by_chance)
    table.attrs["given"] = None
    return table


def memory_given(destinations: Destinations, order: int) -> pd.DataFrame:
    """`junction_memory` given the destination."""
    counts, strata = destinations.model.counts, destinations.strata
    departures, misdirected, by_chance, tested = (
        values.new_zeros(counts.num_nodes).index_add_(0, strata.node, values)
        for values in _misdirected(strata.counts, order, destinations.without_u_turns)
    )
    q = _junction_q(destinations, order) if has_whole_counts(strata.counts) else torch.full_like(tested, np.nan)
    table = _table(counts, departures, misdirected, by_chance, tested=tested, q=q)
    table = table.iloc[np.argsort(table["q"].to_numpy() >= LEVEL, kind="stable")]
    table.attrs.update(destinations.facts(found=bool((q < LEVEL).any())))
    return table


def _junction_q(destinations: Destinations, highest: int) -> Tensor:
    """A junction's p-value is the least of its paths', times their number. Those with no path are not tested."""
    by_order = [destinations.cells(order, MAX_ROWS, u_turns=False) for order in range(2, highest + 1)]
    junction, p = torch.cat([one.junction for one in by_order]), torch.cat([one.log_p for one in by_order]).exp()
    paths = torch.bincount(junction, minlength=destinations.model.counts.num_nodes)
    q = p.new_ones(len(paths)).scatter_reduce_(0, junction, p, "amin")
    tested = paths.nonzero().view(-1)
    q[tested] = benjamini_hochberg((q * paths)[tested].clamp_max(1))
    return q


def _misdirected(counts: WindowCounts, order: int, kept_turns: Tensor | None) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """By node: departures, misdirected, by chance and tested. With `kept_turns`, only those turns make the tables."""
    steps, leaving, kept = counts.windows(2), counts.windows(2).count, kept_turns
    departures = counts.sum_by_prefix(2, leaving)
    if kept is not None:
        leaving = torch.zeros_like(leaving).index_add_(0, counts.windows(3).suffix, counts.windows(3).count * kept)
    memoryless, totals = counts.shares(2, leaving), counts.sum_by_prefix(2, leaving)
    misdirected, last_step = torch.zeros_like(departures), torch.arange(len(steps), device=counts.device)
    history_nodes, history_totals = [], []
    for size in range(3, order + 2):
        windows = counts.windows(size)
        last_step = last_step[windows.suffix]
        # A shorter window is a whole history only where it starts a trip.
        observed = windows.count if size == order + 1 else windows.starts
        if kept is not None:
            kept = kept if size == 3 else kept[windows.suffix]
            observed = observed * kept
        history_nodes.append(counts.windows(size - 1).last)
        history_totals.append(counts.sum_by_prefix(size, observed))
        expected = history_totals[-1][windows.prefix] * memoryless[last_step]
        excess = torch.where(observed > expected * (1 + 1e-9), observed - expected, 0.0)
        misdirected.index_add_(0, steps.prefix[last_step], excess)

    node, travellers = torch.cat(history_nodes), torch.cat(history_totals)
    tested = totals * (torch.bincount(node[travellers > 0], minlength=counts.num_nodes) > 1)
    if not has_whole_counts(counts):
        log.warning("The weights are fractional, so memory at each node is not corrected for chance.")
        return departures, misdirected, torch.full_like(departures, np.nan), tested
    # With one way on, nobody can be misdirected.
    choice = torch.bincount(steps.prefix[leaving > 0], minlength=counts.num_nodes) > 1
    by_chance = _by_chance(counts, node[choice[node]], travellers[choice[node]], leaving * choice[steps.prefix], totals)
    return departures, misdirected, by_chance, tested


def _table(
    counts: WindowCounts, departures: Tensor, misdirected: Tensor, by_chance: Tensor, **more: Tensor
) -> pd.DataFrame:
    beyond = misdirected - by_chance
    beyond = torch.where(beyond.abs() <= 1e-9 * misdirected, 0.0, beyond)
    columns = {
        "departures": departures,
        "misdirected": misdirected,
        "misdirected_by_chance": by_chance,
        "misdirected_beyond_chance": beyond,
        "memory_beyond_chance": beyond / departures.clamp_min(1),
        "neighbours": count_neighbours(counts),
        **more,
    }
    table = pd.DataFrame({name: column.cpu().numpy() for name, column in columns.items()}, counts.state_index(1))
    by = "misdirected" if table["misdirected_by_chance"].isna().any() else "misdirected_beyond_chance"
    return table.sort_values(by, ascending=False, kind="stable")


def where_memory_matters(memory: pd.DataFrame) -> pd.DataFrame:
    """The rows of `junction_memory` with any memory beyond chance.

    Along a two-way road, memory says only that travellers do not turn round. So nodes with two neighbours are left
    out, unless there are no others.
    """
    found = memory[memory["misdirected_beyond_chance"].fillna(memory["misdirected"]) > 0]
    if "q" in found:
        return found[~(found["q"] >= LEVEL)]
    junctions = found[found["neighbours"] > 2]
    return junctions if len(junctions) else found


def _by_chance(counts: WindowCounts, node: Tensor, travellers: Tensor, leaving: Tensor, departures: Tensor) -> Tensor:
    rows, rows_alike = _distinct_lines(node, travellers, counts.num_nodes)
    columns, columns_alike = _distinct_lines(counts.windows(2).prefix, leaving, counts.num_nodes)
    tables, by_chance = Tables(rows, columns), torch.zeros_like(departures)
    rows_per_batch = max(_CELLS_PER_BATCH // max(int(columns.per_table.max()), 1), 1)
    for start in range(0, len(rows.table), rows_per_batch):
        row, column = tables.cells(slice(start, start + rows_per_batch))
        excess = mean_excess(rows.total[row], columns.total[column], departures[rows.table[row]])
        by_chance.index_add_(0, rows.table[row], excess * rows_alike[row] * columns_alike[column])
    return by_chance


def _distinct_lines(table: Tensor, total: Tensor, num_tables: int) -> tuple[Margin, Tensor]:
    """Rows of one table with the same total fare alike, and a hub has thousands. Keep one, with their number."""
    totals, rank = torch.unique(total, return_inverse=True)
    keys, alike = torch.unique(rank * num_tables + table, return_counts=True)
    margin = Margin.of(keys % num_tables, totals[keys // num_tables], num_tables)
    return margin, alike[margin.label]
