"""A model from time-stamped contacts, whose trips are the time-respecting chains."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hon_gpu.core.account import ReadAccount
from hon_gpu.errors import InputError, LimitError
from hon_gpu.io.contacts import Contacts, read_contacts
from hon_gpu.model.chains import Codes, Timeline, count_chains
from hon_gpu.model.fitted import Fitted
from hon_gpu.model.multi_order import MultiOrderModel
from hon_gpu.model.route_sample import Routes, RouteSample
from hon_gpu.model.shuffles import DRAWS, Shuffles, scatter
from hon_gpu.model.tallies import Tallies
from hon_gpu.support.arrays import Floats
from hon_gpu.support.checks import check_flag, check_order
from hon_gpu.support.device import CPU, DeviceLike, is_auto, resolve_device
from hon_gpu.support.progress import silenced, task


def from_contacts(
    source: Any,
    *,
    delta: float | str | timedelta = 1,
    max_order: int = 3,
    directed: bool = True,
    columns: str | Mapping[str, str] | None = None,
    device: DeviceLike = "auto",
) -> MultiOrderModel:
    """Count the windows of time-respecting chains of contacts into layers of orders 1 to `max_order`.

    A contact (u, v, t) continues to (v, w, t′) if t < t′ ≤ t + `delta`. The trips are the chains that cannot be made
    longer at either end. A contact of a node with itself keeps a chain going, and adds no step. A contact that is
    listed twice counts once. The model has counts but no demand, so flows refuse it.

    Args:
        source: A file or table with the columns source, target and time, or a list of such triples.
        delta: In the unit of the times. For dates it is in seconds, or a span such as "30min".
        directed: If False, each contact runs both ways.
        columns: Other names of the columns, as a dict or as "source=A,target=B,time=C".

    Raises:
        LimitError: If the chains have more than 2^53 visits, or more than 50 million different windows.

    >>> contacts = [("a", "b", 1), ("a", "b", 2), ("b", "c", 3), ("b", "d", 3), ("c", "a", 3)]
    >>> model = from_contacts(contacts, delta=2)  # abc×2 abd×2 ca
    >>> model.num_trips, model.layer(2).edge_weight.tolist()
    (5.0, [2.0, 2.0])
    """
    max_order, (span, in_seconds), target = check_order("max_order", max_order), _span(delta), resolve_device(device)
    check_flag("directed", directed)
    timeline, account = _timeline(read_contacts(source, columns), span, in_seconds, directed)
    counts = count_chains(timeline, max_order + 1, target)
    chains = int(counts.windows(1).starts.sum())
    account += ReadAccount(trips=chains)
    shuffles = Shuffles(partial(_shuffled, timeline, directed, max_order))
    tallies = Tallies(sample=RouteSample(Routes.of_one_visit(), shuffles=shuffles))
    model = Fitted(counts, None, account=account, contacts=True, automatic=is_auto(device), tallies=tallies)
    return MultiOrderModel(model)


def _shuffled(timeline: Timeline, directed: bool, max_order: int) -> Floats:
    """The `scatter` of each layer from 2 up, for each of some shuffles of the contacts' times."""
    source, target, tick = timeline.source, timeline.target, timeline.tick
    if not directed:
        source, target, tick = (column[source <= target] for column in (source, target, tick))
    # In this order the shuffles do not depend on that of the input's rows.
    by_pair = np.lexsort((target, source))
    rng, found = np.random.default_rng(0), np.full((DRAWS, max_order - 1, 2), np.inf)
    with task("Shuffling the times", DRAWS, "shuffles") as advance, silenced():
        for draw in range(DRAWS if max_order > 1 else 0):
            moved = rng.permutation(by_pair)
            once = _first_mentions(source[moved], target[moved], tick, len(timeline.node_ids))
            columns = source[moved[once]], target[moved[once]], tick[once]
            tails, heads, ticks = columns if directed else _both_ways(*columns)
            shuffled = replace(timeline, source=tails, target=heads, tick=ticks)
            # A shuffle with too many chains to count is taken to scatter more than the contacts do.
            with suppress(LimitError):
                counts = count_chains(shuffled, max_order + 1, CPU)
                found[draw] = [scatter(counts, order) for order in range(2, max_order + 1)]
            advance(1)
    return found


def _span(delta: Any) -> tuple[float, bool]:
    """`delta` as a number, and whether it names its unit."""
    span, in_seconds = math.nan, isinstance(delta, str | timedelta | np.timedelta64)
    if isinstance(delta, timedelta | np.timedelta64) or (isinstance(delta, str) and delta.rstrip()[-1:].isalpha()):
        try:
            span = pd.Timedelta(delta) / pd.Timedelta(seconds=1)
        except (ValueError, OverflowError):
            span = math.nan
    elif isinstance(delta, Real) and not isinstance(delta, bool):
        span = int(delta) if isinstance(delta, Integral) else float(delta)
    if not span >= 0:
        raise InputError(f"delta must be a number that is not negative, or a span such as '30min', not {delta!r:.60}")
    return span, in_seconds


def _timeline(contacts: Contacts, span: float, in_seconds: bool, directed: bool) -> tuple[Timeline, ReadAccount]:
    source, target, time = contacts.source, contacts.target, contacts.time
    if not (time[1:] >= time[:-1]).all():
        by_time = np.argsort(time)
        source, target, time = source[by_time], target[by_time], time[by_time]
    is_new = np.append(True, time[1:] != time[:-1])
    tick = is_new.cumsum(dtype=np.int32) - 1
    reach = _reach(time[is_new], span * contacts.per_second if in_seconds or contacts.dated else span)

    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    once = _first_mentions(source, target, tick, len(contacts.node_ids))
    source, target, tick = source[once], target[once], tick[once]
    notes = (f"the trips are the chains of {len(tick):,} contacts", *contacts.notes)
    account = ReadAccount(skipped={"contacts that are listed again": int((~once).sum())}, notes=notes)
    if not directed:
        source, target, tick = _both_ways(source, target, tick)
    return Timeline(source, target, tick, reach, contacts.node_ids), account


def _both_ways(source: Codes, target: Codes, tick: Codes) -> tuple[Codes, Codes, Codes]:
    kept = np.column_stack([np.ones(len(tick), bool), source != target])
    pairs = (source, target), (target, source), (tick, tick)
    source, target, tick = (np.column_stack(pair)[kept] for pair in pairs)
    return source, target, tick


def _reach(times: np.ndarray, span: float) -> np.ndarray:
    """For each of the distinct times, the last one that is at most `span` later."""
    if times.dtype.kind == "f":
        # In floats, 0.7 + 0.1 falls short of 0.8.
        span = min(span, float(times[-1] - times[0]))
        limits = times + span + 2 * np.spacing(np.abs(times) + span) * (span > 0)
    else:
        times = (times - times[0]).view(np.uint64)
        span = min(span, int(times[-1]))
        whole = np.uint64(span if isinstance(span, int) else math.floor(span + 2 * math.ulp(span)))
        limits = times + np.minimum(whole, times[-1] - times)
    return (times.searchsorted(limits, "right") - 1).astype(np.int32)


def _first_mentions(source: np.ndarray, target: np.ndarray, tick: np.ndarray, num_nodes: int) -> np.ndarray:
    """False for each contact that repeats another. Only those that share their time need comparing."""
    is_new = np.append(True, tick[1:] != tick[:-1])
    once, shared = np.ones(len(tick), bool), np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
    pair = source[shared].astype(np.int64) * num_nodes + target[shared]
    by_pair = np.argsort(pair, kind="stable")
    pair, shared = pair[by_pair], shared[by_pair]
    once[shared[1:]] = (pair[1:] != pair[:-1]) | (np.diff(tick[shared]) != 0)
    return once
