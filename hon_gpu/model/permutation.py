"""The permutation test of one order against the one below: G over the layer's tables, against tables drawn at random.

Margins and the observed statistic are computed on the model's device. The tables are drawn by NumPy, so that a seed
gives the same p-value on every device.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import xlogy

from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import LimitError
from hon_gpu.model.contingency import Margin, Tables, layer_tables
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.observations import independent_counts, shuffles_of
from hon_gpu.model.shuffles import scatter
from hon_gpu.support.arrays import Flags, Floats, Ints, stable_order

MAX_TABLE_TOTAL = 10**9
"""The limit of NumPy's hypergeometric sampler."""

_FIRST_DRAWS = 20
_MOST_DRAWS = 9_999
_CHEAP_WORK = 500_000
"""Small layers get more draws than the level needs, up to this many random numbers."""
_BATCH_WORK = 2_000_000
_STEPS_PER_CELL = 4
"""Drawing a cell costs about as much as shuffling this many steps."""


class PermutationTest(NamedTuple):
    statistic: float
    null_mean: float
    z: float
    draws: int
    p_value: float


def chance_test(model: Fitted, order: int, significance: float, seed: int) -> PermutationTest:
    """The permutation test of a model's independent observations. Contacts must also stand out from shuffled times."""

    def test() -> PermutationTest:
        found = permutation_test(independent_counts(model), order, significance, seed)
        if (shuffles := shuffles_of(model)) is None:
            return found
        null, ours = shuffles.dispersion(order), scatter(model.counts, order)[0]
        reached = int((null >= ours * (1 - 1e-9)).sum())
        p_value = (1 + reached) / (1 + len(null))
        if not reached:
            z = (ours - null.mean()) / max(null.std(ddof=1), 1e-9)
            p_value = min(p_value, float(1 / (1 + z * z)))
        return found._replace(p_value=max(found.p_value, p_value))

    return model.cached(("chance", order, significance, seed), test)


def permutation_test(counts: WindowCounts, order: int, significance: float, seed: int) -> PermutationTest:
    """Draw until the answer is clear.

    That is when enough draws reach the statistic that the test cannot reject any more, or when the statistic is so
    far above them that Cantelli's bound on p, 1 / (1 + z²), is well below the level. That bound is then the p-value.
    """
    tables, edges = layer_tables(counts, order), counts.windows(order + 1)
    rows, columns, totals = tables.rows, tables.columns, tables.totals
    free = (rows.per_table > 1) & (columns.per_table > 1)
    if not bool(free.any()):
        return PermutationTest(0.0, 0.0, math.nan, 0, 1.0)
    if (largest := float(totals[free].max())) >= MAX_TABLE_TOTAL:
        raise LimitError(
            f"the permutation test takes under {MAX_TABLE_TOTAL:,} steps through one state, not {largest:,.0f}; "
            "on data so dense, method='calibrated' serves"
        )
    # G = 2 (Σ n ln n over the cells - the same over the margins), and only the cells change from draw to draw.
    of_margins = sum(_n_log_n(side.total[free[side.table]]) for side in (rows, columns)) - _n_log_n(totals[free])
    of_cells = _n_log_n(edges.count[free[counts.windows(order).suffix[edges.prefix]]])
    statistic, rounding = max(2 * (of_cells - of_margins), 0.0), 1e-12 * max(of_cells, of_margins)

    sampler, rng = TableSampler(tables, free.cpu().numpy()), np.random.default_rng([seed, order])
    most = max(math.ceil(20 / significance) - 1, min(_MOST_DRAWS, _CHEAP_WORK // sampler.work))
    enough = math.ceil(significance * (most + 1))
    null = np.zeros(0)
    while True:
        more = min(max(_FIRST_DRAWS, 3 * len(null)), most - len(null), max(_BATCH_WORK // sampler.work, 1))
        null = np.append(null, 2 * (sampler.draw(more, rng) - of_margins))
        if len(null) < _FIRST_DRAWS:
            continue
        reached, spread = int((null >= statistic - rounding).sum()), float(null.std(ddof=1))
        z = (statistic - float(null.mean())) / spread if spread > rounding else math.nan
        # Draws that repeat come from a coarse law, whose rare values they say nothing about.
        varied = (np.diff(np.sort(null)) > rounding).sum() >= _FIRST_DRAWS - 2
        far = varied and not reached and z > 0 and 1 / (1 + z * z) < significance / 5
        if far or reached >= enough or len(null) == most:
            p_value = 1 / (1 + z * z) if far else (1 + reached) / (1 + len(null))
            return PermutationTest(statistic, max(float(null.mean()), 0.0), z, len(null), p_value)


class TableSampler:
    """Draws the chosen tables anew with the same margins: sparse ones by shuffling steps, dense ones cell by cell."""

    def __init__(self, tables: Tables, chosen: Flags) -> None:
        totals = tables.totals.long().cpu().numpy()
        cells = (tables.rows.per_table * tables.columns.per_table).cpu().numpy()
        sparse = chosen & (totals <= _STEPS_PER_CELL * cells)
        dense = chosen & ~sparse
        self._shuffled = _ShuffledSteps(_lines(tables.rows, sparse), _lines(tables.columns, sparse), totals)
        self._filled = _FilledCells(_lines(tables.rows, dense), _lines(tables.columns, dense))
        self.work = int(totals[sparse].sum() + cells[dense].sum())
        """The random numbers in one draw."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Σ n ln n over all cells, for each of `count` draws."""
        return self._shuffled.draw(count, rng) + self._filled.draw(count, rng)


class _Margins(NamedTuple):
    """Rows or columns, on the host."""

    table: Ints
    total: Ints
    place: Ints
    """Each one's position within its table."""


def _lines(margin: Margin, chosen: Flags) -> _Margins:
    table, total = margin.table.cpu().numpy(), margin.total.long().cpu().numpy()
    table, total = table[chosen[table]], total[chosen[table]]
    return _Margins(table, total, np.arange(len(table)) - table.searchsorted(table))


class _ShuffledSteps:
    """Every step keeps its row, and the steps of a table trade columns. Tables of one total are shuffled together."""

    def __init__(self, rows: _Margins, columns: _Margins, totals: Ints) -> None:
        by_row, by_column = stable_order(totals[rows.table]), stable_order(totals[columns.table])
        self._width = int(columns.place.max(initial=0)) + 1
        self._row_keys = np.repeat(np.arange(len(by_row)) * self._width, rows.total[by_row])
        self._columns = np.repeat(columns.place[by_column], columns.total[by_column])
        self._groups = list(zip(*np.unique(totals[rows.table[rows.place == 0]], return_counts=True), strict=True))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        if not self._groups:
            return np.zeros(count)
        cells, start = np.tile(self._columns, (count, 1)), 0
        for total, num_tables in self._groups:
            block = cells[:, start : start + total * num_tables].reshape(count, num_tables, total)
            rng.permuted(block, axis=2, out=block)
            start += total * num_tables
        cells += self._row_keys
        cells.sort(axis=1)
        # The steps of a cell now form a run. Every draw has two rows or more, so no run reaches into the next draw.
        steps = cells.ravel()
        first = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
        runs = np.diff(first, append=len(steps))
        sizes = np.arange(runs.max() + 1)
        return np.add.reduceat(xlogy(sizes, sizes)[runs], first.searchsorted(np.arange(count) * start))


class _FilledCells:
    """Each cell is hypergeometric, given those above it and to its left. So an anti-diagonal is drawn at once."""

    def __init__(self, rows: _Margins, columns: _Margins) -> None:
        self._rows, self._columns = rows.total, columns.total
        stop = rows.total.cumsum()
        self._from_row_on = stop[rows.table.searchsorted(rows.table, "right") - 1] - stop + rows.total
        first = columns.table.searchsorted(rows.table)
        width = columns.table.searchsorted(rows.table, "right") - first
        row = np.repeat(np.arange(len(width)), width)
        place = np.arange(len(row)) - (width.cumsum() - width)[row]
        diagonal = rows.place[row] + place
        by_diagonal = np.split(stable_order(diagonal), np.bincount(diagonal).cumsum()[:-1])
        self._diagonals = [(row[cells], first[row[cells]] + place[cells]) for cells in by_diagonal]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        row_left, column_left, pool = (
            np.repeat(values[:, None], count, axis=1) for values in (self._rows, self._columns, self._from_row_on)
        )
        sums = np.zeros(count)
        for row, column in self._diagonals:
            here = column_left[column]
            further_right = pool[row] - here
            cell = rng.hypergeometric(here, further_right, row_left[row])
            pool[row], column_left[column] = further_right, here - cell
            row_left[row] -= cell
            sums += (cell * np.log(np.maximum(cell, 1))).sum(axis=0)
        return sums


def _n_log_n(values: torch.Tensor) -> float:
    return float(torch.xlogy(values, values).sum())
