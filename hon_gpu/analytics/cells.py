"""Every cell of a layer's tables, tested: over all trips together, or within each destination and then added up."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from hon_gpu.core.windows import WindowCounts
from hon_gpu.errors import LimitError
from hon_gpu.model.contingency import Margin, Tables, layer_tables, log_tails, require_whole_counts
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.observations import by_destination, independent_counts, is_sampled, shuffles_of
from hon_gpu.model.shuffles import DRAWS, deviance
from hon_gpu.model.summed_tails import log_far_tail, variance
from hon_gpu.support.log import log

LEVEL = 0.05
MAX_ROWS = 10_000_000
"""A table of this many paths takes about 2 GB."""

_CELLS_PER_BATCH = 2**15
"""Few enough for the many temporaries to stay in the processor's cache."""
_TELLING_TABLE = 8
"""The fewest steps whose table can be significant by itself."""
_LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Cells:
    """A path is a `state` of the layer in `counts`, and a `last` node."""

    counts: WindowCounts
    order: int
    state: Tensor
    last: Tensor
    observed: Tensor
    expected: Tensor
    log_over: Tensor
    log_under: Tensor
    draws: float
    """The steps in all tables."""
    least_q: Tensor | None = None
    more: dict[str, Tensor] = field(default_factory=dict)

    @property
    def log_p(self) -> Tensor:
        """Logarithms still rank the paths whose p-value is below the smallest float."""
        return (torch.minimum(self.log_under, self.log_over) + math.log(2)).clamp_max_(0)

    @property
    def q(self) -> Tensor:
        q = benjamini_hochberg(self.log_p.exp())
        return q if self.least_q is None else torch.maximum(q, self.least_q)

    @property
    def junction(self) -> Tensor:
        """The node at which the last step is chosen."""
        return self.counts.windows(self.order).last[self.state]


def pooled_cells(model: Fitted, order: int, max_rows: int) -> Cells:
    counts = independent_counts(model)
    require_whole_counts(counts, "the test for anomalies")
    tables = layer_tables(counts, order)
    state, last, observed, row, column, total = _listed(
        counts, counts.windows(order + 1).count, tables, order, max_rows
    )
    log_under, log_over = batched_tails(observed, row, column, total)
    expected, least_q = row * column / total, None
    if (shuffles := shuffles_of(model)) is not None:
        largest = torch.from_numpy(shuffles.largest_deviance(order).copy()).to(counts.device).sort().values
        least_q = (1 + DRAWS - torch.searchsorted(largest, deviance(observed, expected) - 1e-9).double()) / (1 + DRAWS)
    draws = float(tables.totals.sum())
    return Cells(counts, order, state, last, observed, expected, log_over, log_under, draws, least_q)


class Destinations:
    """A model's trips, kept apart by where they were heading, for the test of Mantel and Haenszel."""

    def __init__(self, model: Fitted, order: int) -> None:
        self.model = model
        self.strata = by_destination(model, order + 1)
        self._found = model.counts.locate(self.strata.counts, self.strata.node, order)
        self._cells: dict[tuple[int, bool], Cells] = {}

    def cells(self, order: int, max_rows: int, *, u_turns: bool) -> Cells:
        """Those whose count could have been otherwise."""
        if (order, u_turns) not in self._cells:
            self._cells[order, u_turns] = self._test(order, max_rows, u_turns)
        return self._cells[order, u_turns]

    @cached_property
    def without_u_turns(self) -> Tensor:
        """Which windows of three nodes remain once no neighbour of a junction is both a way in and a way on.

        Those who came from a seldom go back to a, and so take the other ways more often than everyone else: leaving
        out the U-turns alone would not do. Within each destination, a neighbour keeps its busier part.
        """
        counts = self.strata.counts
        steps, turns = counts.windows(2), counts.windows(3)
        onward = turns.count * (steps.prefix[turns.prefix] != turns.last)
        entering = counts.sum_by_prefix(3, onward)
        leaving = torch.zeros_like(entering).index_add_(0, turns.suffix, onward)
        back = counts.extend(2, steps.suffix, steps.prefix)
        way_in = entering > torch.where(back >= 0, leaving[back], 0.0)
        way_on = leaving >= torch.where(back >= 0, entering[back], 0.0)
        return way_in[turns.prefix] & way_on[turns.suffix] & (onward > 0)

    @cached_property
    def power(self) -> dict[str, Any]:
        """How many `steps` at junctions could be `tested`: another trip to their destination came in another way."""
        model, counts = self.model, self.strata.counts
        choices, sampled = _has_choices(model.counts), is_sampled(model)
        entering, node = counts.sum_by_prefix(3, counts.windows(3).count), counts.windows(2).suffix
        totals = entering.new_zeros(counts.num_nodes).index_add_(0, node, entering) * choices[self.strata.node]
        compared = torch.bincount(node[entering > 0], minlength=counts.num_nodes) > 1
        steps = float((totals if sampled else layer_tables(independent_counts(model), 2).totals * choices).sum())
        tested, telling = (float(totals[compared & (totals >= least)].sum()) for least in (0, _TELLING_TABLE))
        too_few = telling < _LEAST_SHARE * steps or (sampled and not steps)
        return {"given": "destination", "steps": steps, "tested": tested, "too_few": too_few, "sampled": sampled}

    def facts(self, *, found: bool) -> dict[str, Any]:
        """`power`, with a warning where nothing was `found` for want of it."""
        if self.power["too_few"] and not found:
            log.warning(
                "Too few trips share a destination to tell whether the way in matters: of %s steps at junctions, "
                "%s can be set against a trip that came in another way. That does not mean that there is no memory.",
                *(f"{self.power[name]:,.0f}" for name in ("steps", "tested")),
            )
        return self.power

    def _test(self, order: int, max_rows: int, u_turns: bool) -> Cells:
        counts, size = self.strata.counts, self.model.counts.num_nodes
        require_whole_counts(counts, "the test for anomalies")
        states, edges = counts.windows(order), counts.windows(order + 1)
        seen = edges.count if u_turns or order > 2 else edges.count * self.without_u_turns
        num_tables = counts.num_windows(order - 1)
        entering = torch.zeros_like(states.count).index_add_(0, edges.suffix, seen)
        sides = (states.suffix, counts.sum_by_prefix(order + 1, seen)), (states.prefix, entering)
        # Most tables have one row or one column. Their cells are seen ones, and add as much as is expected.
        num_rows, num_columns = (torch.bincount(table[total > 0], minlength=num_tables) for table, total in sides)
        free = (num_rows > 1) & (num_columns > 1)
        chosen = Tables(*(Margin.of(table, total * free[table], num_tables) for table, total in sides))
        state, last, count, row, column, total = _listed(counts, seen, chosen, order, max_rows)
        keys, owner = torch.unique(self._found[order - 1][state] * size + self.strata.node[last], return_inverse=True)

        def summed(values: Tensor) -> Tensor:
            return values.new_zeros(len(keys)).index_add_(0, owner, values)

        gap, spread = summed(count - row * column / total), summed(variance(row, column, total))
        every_key = self._found[order - 1][edges.prefix] * size + self.strata.node[edges.last]
        place = torch.searchsorted(keys, every_key)
        listed = torch.cat([keys, keys.new_full((1,), -1)])[place] == every_key
        observed = gap.new_zeros(len(keys) + 1).index_add_(0, place, seen * listed)[:-1]
        far = log_far_tail(gap, owner, row, column, total)
        near = torch.special.log_ndtr((gap.abs() + 0.5) / spread.sqrt())
        tails = torch.where(gap > 0, far, near), torch.where(gap > 0, near, far)
        more = {"variance": spread, "z": gap.sign() * (gap.abs() - 0.5).clamp_min(0) / spread.sqrt()}
        path = self.model.counts, order, keys // size, keys % size
        return Cells(*path, observed, observed - gap, *tails, float(seen.sum()), more=more)


def benjamini_hochberg(p: Tensor) -> Tensor:
    ascending, place = torch.sort(p, stable=True)
    rank = torch.arange(1, len(p) + 1, device=p.device)
    q = torch.empty_like(p)
    q[place] = (ascending * len(p) / rank).flip(0).cummin(0).values.flip(0)
    return q


def batched_tails(cell: Tensor, row: Tensor, column: Tensor, total: Tensor) -> tuple[Tensor, Tensor]:
    size = _CELLS_PER_BATCH if cell.device.type == "cpu" else 64 * _CELLS_PER_BATCH
    under, over = torch.empty_like(cell), torch.empty_like(cell)
    for start in range(0, len(cell), size):
        batch = slice(start, start + size)
        under[batch], over[batch] = log_tails(*(x[batch] if x.dim() else x for x in (cell, row, column, total)))
    return under, over


def _has_choices(counts: WindowCounts) -> Tensor:
    """The nodes with two ways in and two ways on, other than the middle of a two-way road."""
    tables = layer_tables(counts, 2)
    return (tables.rows.per_table > 1) & (tables.columns.per_table > 1) & (count_neighbours(counts) > 2)


def count_neighbours(counts: WindowCounts) -> Tensor:
    steps, size = counts.windows(2), counts.num_nodes
    both_ways = torch.cat([steps.prefix * size + steps.suffix, steps.suffix * size + steps.prefix])
    pairs = torch.unique(both_ways[(steps.prefix != steps.suffix).repeat(2)])
    return torch.bincount(pairs // size, minlength=size)


def _listed(counts: WindowCounts, seen: Tensor, tables: Tables, order: int, max_rows: int) -> tuple[Tensor, ...]:
    """Each cell's state, last node, count and margins."""
    if tables.num_cells > max_rows:
        raise LimitError(
            f"at order {order} there are {tables.num_cells:,} paths to test for anomalies, past the limit of "
            f"{max_rows:,}; use {'a lower order, or ' if order > 2 else ''}the trips of a smaller area"
        )
    row, column = tables.cells()
    state, last = tables.rows.label[row], counts.windows(order).last[tables.columns.label[column]]
    observed = torch.cat([seen, seen.new_zeros(1)])[counts.extend(order + 1, state, last)]
    margins = tables.rows.total[row], tables.columns.total[column], tables.totals[tables.rows.table[row]]
    return state, last, observed, *margins
