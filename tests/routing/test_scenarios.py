import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.core.network import graph_of
from hon_gpu.routing.scenario import match_links, scenario_of
from tests.helpers import fit
from tests.routing.towns import demand, network, random_town, stated, volumes

TABLE = demand(("s", "t", 100))


def three_roads(**columns):
    return network("sa at sb bt sc ct", {"time": "min"}, free_flow_time=[1.0, 1, 1, 2, 1, 2], **columns)


def test_the_worked_slower_link():
    model = fit("sat×9 sbt", network=three_roads())
    choice, slower = hon.fit_route_choice(model, features=["time"], effects=False), model.network
    slower.links.loc[slower.links["id"] == "sa", "free_flow_time"] += 1
    for scenario in (slower, pd.DataFrame({"link": ["sa"], "free_flow_time": [2]})):
        result = hon.flows(choice, TABLE, scenario=scenario)
        assert result.nodes[["a", "b", "c"]].tolist() == pytest.approx([100 / 3] * 3)
        assert (result.node_change["a"], result.affected) == pytest.approx((100 / 3 - 90, 90), rel=1e-4)
        assert result.extra_time == pytest.approx(90 * 60, rel=1e-4)
        assert result.by_link["state"].tolist() == ["changed", *[""] * 5]


@pytest.mark.parametrize("seed", range(4))
def test_a_shuffled_network_with_new_nodes_equals_its_own_enumeration(seed):
    town, rows = random_town(seed), [("a", "g", 100.0), ("b", "f", 7.0), ("0", "g", 5.0)]
    scenario = town.copy()
    new = network("0a b1 1f", free_flow_time=0.7, length=1.0).links
    scenario.links = pd.concat([scenario.links.iloc[1:], new]).sample(frac=1, random_state=seed, ignore_index=True)
    result = hon.flows(stated(town), demand(*rows), scenario=scenario)
    ids = scenario.links["id"]
    free = [(a, b) for a in ids for b in ids if a[1] == b[0] and {a, b} & {"0a", "b1", "1f"}]
    scenario.turns = pd.concat([town.turns, pd.DataFrame(free, columns=town.turns.columns)])
    for column, expected in (("volume_before", volumes(town, rows)), ("volume", volumes(scenario, rows))):
        assert result.by_link[column].to_dict() == pytest.approx(
            {link: expected[link] for link in result.by_link.index}
        )
    assert result.by_link["state"].value_counts()[["new", "closed"]].tolist() == [3, 1]


def test_a_table_closes_adds_and_bans(tmp_path):
    (file := tmp_path / "changes.csv").write_text(
        "change,link,source,target,to_link,free_flow_time\nclose,sb,,,,\nadd,new,s,t,,3\nban,sa,,,at,\n"
    )
    result = hon.flows(stated(three_roads()), TABLE, scenario=file)
    expected = {"sa": 0, "at": 0, "sb": 0, "bt": 0, "sc": 50, "ct": 50, "new": 50}
    assert result.by_link["volume"].to_dict() == pytest.approx(expected)
    assert result.links["s", "t"] == pytest.approx(50)


@pytest.mark.parametrize(
    "text",
    [
        "Link,Free Flow Time,Remarks\nsa,2,one lane\n",
        "Edge ID;Travel time (s);Comment\nsa;120;since May\n",
        "From,To,fftt,Action\ns,a,2,Set\n",
        "from_node_id,to_node_id,time_min\ns,a,2\n",
    ],
)
def test_a_table_of_changes_takes_the_headings_of_other_tables(tmp_path, text):
    (file := tmp_path / "changes.csv").write_text(text)
    roads = graph_of(three_roads())
    after = scenario_of(roads, file).after.links
    assert after["free_flow_time"].tolist() == [2, 1, 1, 2, 1, 2]
    assert list(after) == list(roads.links)


@pytest.mark.parametrize("column", [{"capcity": "half"}, {"chnage": "close"}, {"closed": "yes"}, {"width": 3}])
def test_a_column_that_was_meant_to_change_something_is_no_remark(column):
    with pytest.raises(hon.InputError, match="which the network's links lack"):
        scenario_of(graph_of(three_roads()), pd.DataFrame([{"link": "sa", "lanes": 1, **column}]))


def test_a_networks_own_column_keeps_its_meaning():
    roads = graph_of(three_roads(travel_time=[1.0, 1, 1, 2, 1, 2], length=1.0, distance=7.0))
    changes = scenario_of(roads, pd.DataFrame([{"link": "sa", "travel_time": 5, "distance": 9}])).changes
    assert set(changes) == {"free_flow_time", "travel_time", "distance"}


def test_parallel_links_without_ids_are_paired_whatever_their_order():
    links = pd.DataFrame(
        {"source": [*"sssa"], "target": [*"aaat"], "free_flow_time": [1.0, 5, 9, 1], "lanes": [3, 2, 1, 1]}
    )
    town = hon.Network(links)
    result = hon.flows(stated(town), TABLE, scenario=hon.Network(links.iloc[[2, 3, 0, 1]]))
    assert (result.by_link["volume"] - result.by_link["volume_before"]).abs().max() == pytest.approx(0, abs=1e-9)
    assert result.affected == 0
    slower = links.assign(free_flow_time=[10.0, 5, 9, 1])
    for rows in ([1, 0, 3], [3, 2, 1, 0], [2, 3]):
        assert match_links(graph_of(town), graph_of(hon.Network(slower.iloc[rows]))).tolist() == rows
    assert match_links(graph_of(hon.Network(links.iloc[1:])), graph_of(town)).tolist() == [-1, 0, 1, 2]


def test_sumos_edge_data_are_counts(tmp_path):
    (file := tmp_path / "edgedata.xml").write_text(
        '<meandata><interval begin="0" end="1800"><edge id="sa" departed="30" entered="0" left="30"/>'
        '<edge id=":a_0" entered="30"/><edge id="at" departed="0" entered="29"/></interval><interval begin="1800" '
        'end="3600"><edge id="at">'
        '<lane id="at_0" entered="5"/><lane id="at_1" entered="6"/></edge></interval></meandata>'
    )
    counts = hon.flows(stated(three_roads()), TABLE, counts=file).counts
    assert counts["counted"].tolist() == [30, 40]


def test_an_unchanged_scenario_changes_nothing():
    result = hon.flows(stated(three_roads()), TABLE, scenario=three_roads())
    assert (result.link_change.abs().max(), result.affected, result.extra_time) == (0, 0, 0)


def test_a_toll_counts_by_the_value_of_time_and_is_not_passed_over_in_silence():
    choice, toll = stated(three_roads()), pd.DataFrame({"link": ["sa"], "toll": [0.25]})
    assert hon.flows(choice, TABLE, scenario=toll, value_of_time=15).nodes["a"] == pytest.approx(100 / 3)
    idle = hon.flows(choice, TABLE, scenario=toll)
    assert idle.link_change.abs().max() == 0
    assert "that takes value_of_time=" in idle.notes[-1]


def test_fewer_lanes_have_less_capacity():
    choice = stated(three_roads(lanes=2, capacity=40.0))
    by_lanes, by_capacity = (
        hon.flows(choice, TABLE, scenario=pd.DataFrame({"link": ["sa"], **change}), congestion=True)
        for change in ({"lanes": [1]}, {"capacity": [20]})
    )
    assert by_lanes.link_change["s", "a"] < -10
    pd.testing.assert_frame_equal(by_lanes.by_link, by_capacity.by_link)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"link": ["zz"], "length": [1]}, "no link 'zz'"),
        ({"link": ["sa"], "speed": [1]}, "sets 'speed', which the network's links lack"),
        ({"link": ["sa"], "length": [None]}, "changes nothing"),
        ({"link": ["sa"], "length": [-1]}, "at least 0"),
        ({"link": ["sa"], "change": ["widen"]}, "change must be one of"),
        ({"link": ["sa"], "change": ["add"], "source": ["s"], "target": ["t"]}, "already has a link 'sa'"),
        ({"link": ["n"], "change": ["add"], "source": ["s"], "target": ["q"]}, "no node 'q'"),
        ({"link": ["n"], "change": ["add"], "source": ["s"], "target": ["t"]}, "time"),
        ({"link": ["sa"], "change": ["ban"], "to_link": ["bt"]}, "no turn from link 'sa' to link 'bt'"),
        ({"which": ["sa"]}, "needs a column link"),
        (network("xy", free_flow_time=1.0), "has no link of the network"),
        (network("sa", {"time": "s"}, free_flow_time=1.0), "one unit"),
        (7, "must be a Network or a table"),
    ],
)
def test_bad_scenarios_are_named(scenario, message):
    with pytest.raises(hon.InputError, match=message):
        hon.flows(
            stated(three_roads()), TABLE, scenario=pd.DataFrame(scenario) if isinstance(scenario, dict) else scenario
        )
