"""The tail of a sum of hypergeometric counts, by the saddlepoint formula of Lugannani and Rice.

The normal curve is far too bold where few counts can vary. The saddlepoint uses each count's whole law.
"""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from hon_gpu.core.windows import expand_ranges
from hon_gpu.model.contingency import log_probability

_WIDEST = 4096
"""A count with more possible values is taken as normal."""
_MOST_VALUES = 2**21
_MOST_ROUNDS = 60


def variance(row: Tensor, column: Tensor, total: Tensor) -> Tensor:
    return row * column * (total - row) * (total - column) / (total * total * (total - 1).clamp_min(1))


def log_far_tail(gap: Tensor, owner: Tensor, row: Tensor, column: Tensor, total: Tensor) -> Tensor:
    """ln P(a sum lies `gap` or more from its mean, on that side). `owner` says which sum each count is in."""
    spread = torch.zeros_like(gap).index_add_(0, owner, variance(row, column, total))
    z = (gap.abs() - 0.5) / spread.sqrt()
    logs = torch.special.log_ndtr(-z)
    # Near the mean the formula is 0 / 0, and nothing hangs on the answer.
    far = (z > 1).nonzero().view(-1)
    counts = (z > 1)[owner].nonzero().view(-1)
    counts = counts[torch.argsort(owner[counts], stable=True)]
    place = torch.searchsorted(far, owner[counts])
    width = torch.minimum(row, column)[counts].clamp_max(_WIDEST) + 1
    values = torch.zeros_like(gap[far]).index_add_(0, place, width).cumsum(0).cpu().numpy()
    borders = np.unique([0, *np.flatnonzero(np.diff(values // _MOST_VALUES)), len(far)]).tolist()
    for start, stop in pairwise(borders):
        mine = ((place >= start) & (place < stop)).nonzero().view(-1)
        margins = (margin[counts[mine]] for margin in (row, column, total))
        logs[far[start:stop]] = _saddlepoint(gap[far[start:stop]], place[mine] - start, *margins)
    return logs


def _saddlepoint(gap: Tensor, owner: Tensor, row: Tensor, column: Tensor, total: Tensor) -> Tensor:
    def summed(index: Tensor, values: Tensor, like: Tensor) -> Tensor:
        return torch.zeros_like(like).index_add_(0, index, values)

    least, spread = (row + column - total).clamp_min(0), variance(row, column, total)
    width = torch.minimum(row, column) - least + 1
    # Bennett's bound gives a tilt that is never too large.
    target, wide = gap.abs() - 0.5, width > _WIDEST
    tilt = low = (target / summed(owner, spread, gap)).log1p()
    high, normal = torch.full_like(gap, math.inf), summed(owner, spread * wide, gap)
    owner, row, column, total, least, width = (part[~wide] for part in (owner, row, column, total, least, width))
    count, value = expand_ranges(least.long(), width.long())
    logs = log_probability(value.double(), row[count], column[count], total[count])
    offset = (value - (row * column / total)[count]) * gap.sign()[owner[count]]
    for _ in range(_MOST_ROUNDS):
        exponent = logs + tilt[owner][count] * offset
        peak = torch.full_like(row, -math.inf).scatter_reduce_(0, count, exponent, "amax")
        weight = (exponent - peak[count]).exp()
        mass = summed(count, weight, row)
        mean = summed(count, weight * offset, row) / mass
        curve = normal + summed(owner, summed(count, weight * (offset - mean[count]).square(), row) / mass, gap)
        short = target - normal * tilt - summed(owner, mean, gap)
        exponent = tilt * target - normal * tilt.square() / 2 - summed(owner, peak + mass.log(), gap)
        if bool((done := short.abs() <= 1e-6 * curve.sqrt()).all()):
            break
        low, high = torch.where(short > 0, tilt, low), torch.where(short > 0, high, tilt)
        newton = torch.minimum(tilt + short / curve, 2 * tilt + 1)
        tilt = torch.where(done, tilt, torch.where((newton > low) & (newton < high), newton, (low + high) / 2))
    w, u = (2 * exponent).sqrt(), 2 * (tilt / 2).sinh() * curve.sqrt()
    mills = (torch.special.log_ndtr(-w) + exponent).exp()
    return (mills + (1 / u - 1 / w) / math.sqrt(2 * math.pi)).log() - exponent
