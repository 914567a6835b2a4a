"""Compare all that two models know."""

import pandas as pd
import torch

FIELDS = ("prefix", "suffix", "last", "count", "starts", "ends")


def typed(ids):
    return [repr(value) for value in ids]


def assert_same_model(actual, expected, rtol=0.0):
    """All but the network and the account."""
    assert typed(actual.node_ids.tolist()) == typed(expected.node_ids.tolist())
    assert actual.node_ids.dtype == expected.node_ids.dtype
    assert (actual.level, actual.max_order) == (expected.level, expected.max_order)
    for ours, theirs in zip(actual._counts.levels, expected._counts.levels, strict=True):
        for name in FIELDS:
            torch.testing.assert_close(getattr(ours, name).cpu(), getattr(theirs, name).cpu(), rtol=rtol, atol=0)
    if expected._trips is None:
        assert actual._trips is None
        return
    assert actual._trips.every_destination == expected._trips.every_destination
    pd.testing.assert_series_equal(actual.trip_lengths, expected.trip_lengths, rtol=rtol, atol=0)
    pd.testing.assert_frame_equal(actual._trips.journeys, expected._trips.journeys, rtol=rtol, atol=0)


def assert_same_halves(actual, expected):
    for name in ("model", "train", "test"):
        assert_same_model(getattr(actual, name), getattr(expected, name))
    assert (actual.split_by, actual.examples) == (expected.split_by, expected.examples)
