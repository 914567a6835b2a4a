"""Networks as their simulators drive them."""

import numpy as np
import pandas as pd

import hon_gpu as hon
from hon_gpu.core.network import graph_of
from hon_gpu.routing.scenario import scenario_of

LANES = """<net>
<junction id="1" x="0" y="0"/>
<edge id="a" from="1" to="2"><lane length="90" speed="10" allow="bus"/><lane length="90" speed="10"/>
<lane length="90" speed="10" disallow="pedestrian"/></edge>
<edge id="b" from="2" to="3"><lane length="90" speed="10"/><lane length="90" speed="10"/></edge>
<edge id="c" from="2" to="4"><lane length="90" speed="10"/><lane length="90" speed="10"/></edge>
<connection from="a" to="b" fromLane="0" toLane="0"/><connection from="a" to="b" fromLane="1" toLane="0"/>
<connection from="a" to="b" fromLane="2" toLane="1"/>
<connection from="a" to="c" fromLane="2" toLane="0"/><connection from="a" to="c" fromLane="2" toLane="1"/>
</net>"""


def test_sumo_counts_the_lanes_of_cars_on_links_and_turns(tmp_path):
    (path := tmp_path / "lanes.net.xml").write_text(LANES)
    network = hon.read_network(path)
    assert network.links["lanes"].tolist() == [2, 2, 2]
    hon.fit(hon.Paths.from_sequences([["1", "2", "3"]]), network=network, max_order=1).save(tmp_path / "model.hon")
    others = [hon.read_network(network.to_networkx()), hon.load(tmp_path / "model.hon").network]
    for same in (network, hon.read_network(path, link_modes="car"), *others):
        assert same.turns["lanes"].dtype == np.float64
        assert same.turns.set_index("to_link")["lanes"].to_dict() == {"b": 2, "c": 1}
    added = pd.DataFrame([{"change": "add", "link": "d", "source": "2", "target": "1"}])
    lanes = scenario_of(graph_of(network), added).after.turns.set_index("to_link")["lanes"]
    np.testing.assert_array_equal(lanes[["b", "c", "d"]], [2, 1, np.nan])


def test_a_car_enters_a_matsim_link_at_its_end(tmp_path):
    (path := tmp_path / "network.xml").write_text(
        '<network><nodes><node id="1" x="0" y="0"/><node id="2" x="9" y="0"/></nodes>'
        '<links><link id="a" from="1" to="2" length="9" freespeed="3"/></links></network>'
    )
    assert hon.read_network(path).links["enter_at"].tolist() == [1]
