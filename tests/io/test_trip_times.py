"""Trips keep their times, from every source that has them."""

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.paths import chunks_of
from hon_gpu.io.trips.on_network import split_at_missing_steps

NAN = None


def times(paths):
    """For each trip, with None where a time is unknown."""
    parts = paths.times.cpu().split(paths.lengths.tolist())
    return [[None if np.isnan(time) else round(time, 3) for time in part.tolist()] for part in parts]


def cuts(paths):
    assert (paths.attributes.dtypes[["cut_before", "cut_after"]] == "bool").all()
    return paths.attributes[["cut_before", "cut_after"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def road():
    """From A to F, by links of 100, 200, 300, 400 and 500 m."""
    names = "ABCDEF"
    links = pd.DataFrame({"source": list(names[:-1]), "target": list(names[1:]), "length": [100.0, 200, 300, 400, 500]})
    nodes = pd.DataFrame({"x": [0, 100, 300, 600, 1000, 1500], "y": 0}, index=list(names))
    return hon.Network(links.assign(id=links["source"] + links["target"]), nodes)


@pytest.fixture
def read(tmp_path, road):
    def read(text, name="trips.xml", **options):
        (tmp_path / name).write_text(text)
        return hon.read_paths(tmp_path / name, **{"network": road, **options})

    return read


def test_times_follow_their_trips(tmp_path, road):
    given = [[1, 2, 3], [4, NAN], [6, 7, 8, 9]]
    paths = hon.Paths.from_sequences(
        [list("ABC"), list("BC"), list("ABDE")], times=given, attributes={"times": [1, 2, 3]}
    )
    plain = hon.Paths.from_sequences([list("AB")])
    assert plain.times is None and (plain + plain).times is None
    assert times(paths[[2, 0]]) == [given[2], given[0]]
    assert times(plain + paths.to("cpu")) == [[NAN, NAN], *given]
    assert times(paths.filter(times=2)) == [given[1]]
    assert sorted(trip for half in paths.split(seed=1) if len(half) for trip in times(half)) == given
    assert [trip for chunk in chunks_of(paths, 3) for trip in times(chunk)] == given
    paths.save(tmp_path / "trips.parquet")
    again = hon.read_paths(tmp_path / "trips.parquet")
    assert times(again) == given and again.attributes.to_dict("list") == {"times": [1, 2, 3]}
    for pieces in (*split_at_missing_steps(paths, road, 100), hon.read_paths(tmp_path / "trips.parquet", network=road)):
        assert times(pieces) == [*given[:2], [6, 7], [8, 9]]
        assert cuts(plain + pieces) == [[False, False]] * 3 + [[False, True], [True, False]]


@pytest.mark.parametrize("wrong", [[[1]], [[1, "x"]], [[1, np.inf]], [1, 2], 3])
def test_times_must_fit_the_trips(wrong):
    with pytest.raises(hon.InputError, match="times must"):
        hon.Paths.from_sequences([["a", "b"]], times=wrong)


@pytest.mark.parametrize(
    ("vehicle", "inside", "expected"),
    [
        ('arrival="40"', '<route edges="AB BC CD" exitTimes="10 25 40"/>', [5, 10, 25, 40]),
        ('arrival="40"', '<route edges="AB :B_0 BC" exitTimes="0:00:10 0:00:12 1:00:00"/>', [5, 10, 3600]),
        ("", '<route edges="AB BC CD" exitTimes="10 25 -1"/>', [5, 10, 25]),
        ('arrival="40" departEdge="1"', '<route edges="AB BC CD" exitTimes="25 40"/>', [5, 25, 40]),
        (
            'arrival="40"',
            '<routeDistribution><route replacedOnEdge="AB" probability="0" edges="AB BX"/>'
            '<route edges="AB BC" exitTimes="10 40"/></routeDistribution>',
            [5, 10, 40],
        ),
        ('arrival="99"', '<route edges="AB BC CD" exitTimes="10 85 99"/><stop lane="BC_0"/>', [5, 10, NAN, 99]),
        (
            'arrival="99"',
            '<route edges="AB BC CD" exitTimes="10 85 99"/><stop busStop="s" started="20"/>',
            [5, 10, NAN, 99],
        ),
        ('arrival="99"', '<route edges="AB BC" exitTimes="10 85"/><stop busStop="s"/>', [5, NAN, NAN]),
    ],
)
def test_exit_times_of_sumo(read, vehicle, inside, expected):
    text = f'<routes><vehicle id="v" depart="5" {vehicle}>{inside}</vehicle></routes>'
    assert times(read(text)) == [expected]
    assert times(read(text, level="links")) == [expected[:-1]]
