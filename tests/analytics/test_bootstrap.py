import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.analytics.bootstrap import Resampler, intervals
from tests.helpers import trips


def test_whole_weights_are_drawn_as_single_trips(device):
    table = hon.bootstrap(trips("ab×900 ac×100").to(device), hon.Paths.visits, replicates=150)
    assert list(table.columns) == ["estimate", "low", "high", "rank_low", "rank_high"]
    assert table.loc["a"].tolist() == [1000, 1000, 1000, 1, 1]
    # The binomial's standard deviation is 9.5.
    assert table.loc["c"].tolist() == pytest.approx([100, 81, 119, 3, 3], abs=5)


def test_a_missing_id_scores_0_and_close_scores_share_ranks():
    table = hon.bootstrap(trips("ab×50 ac×49 ad"), hon.Paths.visits)
    assert table.loc["d", "low"] == 0
    assert table.loc[["b", "c"], ["rank_low", "rank_high"]].values.tolist() == [[2, 3], [2, 3]]


def test_tied_scores_span_their_ranks():
    scores = pd.Series({"a": 2.0, "b": 2.0, "c": 1.0})
    assert intervals(scores, [scores] * 3)[["rank_low", "rank_high"]].values.tolist() == [[1, 2], [1, 2], [3, 3]]


def test_groups_are_drawn_whole_and_keep_their_weights():
    paths = hon.Paths.from_sequences(
        [["a"], ["b"], ["c"], ["d"], ["e"]], weights=[1, 2.5, 1, 1, 1], attributes={"person_id": [7, 7, 8, None, None]}
    )
    drawn = pd.DataFrame(Resampler(paths, 40, "person", 0).map(hon.Paths.visits)).fillna(0)
    assert (drawn["b"] == 2.5 * drawn["a"]).all()
    assert (drawn[["a", "c", "d", "e"]].sum(axis="columns") == 4).all()
    assert (drawn["d"] != drawn["e"]).any()


def test_the_seed_fixes_the_result():
    first, again, other = (
        hon.bootstrap(trips("ab×90 ac×70"), hon.Paths.visits, replicates=9, seed=s) for s in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_intervals_cover_at_their_level_if_persons_are_drawn_whole():
    rng, covered = np.random.default_rng(0), {"person": [], None: []}

    def visits(paths):
        return pd.Series(np.bincount(paths.attributes["place"], paths.weights, minlength=20))

    for seed in range(12):
        # Each of 1,000 persons makes one trip four times, to one of 20 places.
        place, person = rng.integers(20, size=1000).repeat(4), np.arange(1000).repeat(4)
        paths = hon.Paths.from_sequences(place[:, None].tolist(), attributes={"place": place, "person": person})
        for by, found in covered.items():
            table = hon.bootstrap(paths, visits, replicates=60, by=by, seed=seed)
            found += ((table["low"] <= 200) & (table["high"] >= 200)).tolist()
    assert 0.91 <= np.mean(covered["person"]) <= 0.99
    assert np.mean(covered[None]) < 0.8


@pytest.mark.parametrize(
    ("statistic", "options", "cause"),
    [
        ("visits", {}, "function"),
        (len, {}, "Series"),
        (lambda paths: pd.Series([1, 2], ["a", "a"]), {}, "'a' twice"),
        (lambda paths: pd.Series({"a": np.nan}), {}, "no finite number at 'a'"),
        (hon.Paths.visits, {"replicates": 1}, "replicates"),
        (hon.Paths.visits, {"by": "person"}, "no such attribute"),
    ],
)
def test_bad_input_names_the_cause(statistic, options, cause):
    with pytest.raises(hon.InputError, match=cause):
        hon.bootstrap(trips("ab ac"), statistic, **options)


def test_too_many_replicates_are_refused_before_any_work():
    with pytest.raises(hon.LimitError, match="100,000"):
        hon.bootstrap(hon.Paths.from_sequences([list("ab")]), lambda _: pytest.fail("it ran"), replicates=10**10)
