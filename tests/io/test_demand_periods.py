"""When a demand's trips leave, and how long its period is."""

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon

RELATION = '<interval begin="{}" end="{}"><tazRelation from="1" to="4" count="12"/></interval>'


def read(tmp_path, text):
    (path := tmp_path / "demand.txt").write_text(text)
    return hon.read_demand(path)


def routes(*elements):
    return "<routes>" + "".join(f'<{one} id="{id(one)}" from="a" to="b"/>' for one in elements) + "</routes>"


@pytest.mark.parametrize(
    ("period", "hours"), [("0.00 24.00", 24), ("7.00 8.30", 1.5), ("7 7.5", 0.5), ("22.00 6.00", 8), ("0 0", None)]
)
def test_visum_states_its_period_in_hours_and_minutes(tmp_path, period, hours):
    demand = read(tmp_path, f"$O;D3\n* From  To\n{period}\n* Factor\n1.00\n1 4 2400\n4 1 3\n")
    assert demand.attrs.get("hours") == hours
    assert list(demand) == ["origin", "destination", "trips"]


@pytest.mark.parametrize(
    ("intervals", "hours"),
    [([(0, 43200), (43200, 86400)], 24), ([(25200, 28800), (57600, 61200)], 2), ([(0, 7200), (1800, 3600)], 2)],
)
def test_intervals_keep_their_times_and_gaps_are_no_part_of_the_period(tmp_path, intervals, hours):
    demand = read(tmp_path, "<data>" + "".join(RELATION.format(*one) for one in intervals) + "</data>")
    assert list(zip(demand["departure"], demand["until"], strict=True)) == intervals
    assert demand.attrs["hours"] == hours
    demand.to_csv(tmp_path / "saved.csv", index=False)
    again = hon.read_demand(tmp_path / "saved.csv")
    assert again.equals(demand)
    assert again.attrs["hours"] == hours


@pytest.mark.parametrize(
    ("elements", "hours", "columns"),
    [
        ([f'trip depart="{second}"' for second in range(600, 2400, 10)], 0.5, ["departure"]),
        (['trip depart="0"', 'trip depart="triggered"'], None, ["departure"]),
        (['trip depart="5"'] * 2, None, []),
        (['flow begin="0" end="900" number="9"'], 0.25, []),
        (['flow begin="100" number="90" period="20"'], 0.5, []),
        (['flow vehsPerHour="10"'], 24, []),
        (['flow begin="0" end="3600" number="9"', 'trip depart="50"'], 1, ["departure", "until"]),
    ],
)
def test_trips_and_flows_span_their_period(tmp_path, elements, hours, columns):
    demand = read(tmp_path, routes(*elements))
    assert (demand.attrs.get("hours"), list(demand)[3:]) == (hours, columns)


def test_a_tables_departures_become_seconds():
    pairs = pd.DataFrame({"origin": "a", "destination": ["b", "c"], "trips": [3, 4]})
    for written in (["07:00", "07:30"], ["2024-03-04 07:00:00", "2024-03-04 07:30:00"], [25200, 27000]):
        demand = hon.read_demand(pairs.assign(departure=written))
        assert (demand["departure"].tolist(), demand.attrs["hours"]) == ([25200, 27000], 1)
    assert "departure" not in hon.read_demand(pairs.assign(departure_time=[420, 450]))
    for unclear in (["AM", "PM"], [7, 8], [np.nan] * 2):
        demand = hon.read_demand(pairs.assign(departure=unclear))
        assert (list(demand), demand.attrs) == (list(pairs), {})
