"""What one result offers the next call: files, demands, predictions and networks."""

import json

import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.cli.app import main
from tests.report.cases import TRIPS, write_network, write_trips


@pytest.fixture
def network(tmp_path):
    return hon.read_network(write_network(tmp_path))


@pytest.fixture
def paths(network):
    """As links, so that the 20 trips round by n have their last link given."""
    routes = {"w_c c_e": 300, "e_c c_w": 100, "s_c c_n": 200, "w_c c_n n_m m_e": 20}
    return hon.read_paths(pd.DataFrame({"links": list(routes), "weight": list(routes.values())}), network=network)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    assert stop.value.code == 0


def test_flows_write_what_the_command_does(tmp_path, network):
    trips = write_trips(tmp_path, TRIPS)
    model = hon.fit(trips, network=network)
    hon.flows(model, model, closed=["c_e"]).write(tmp_path / "ours")
    run("flows", trips, "--network", tmp_path / "network.xml", "--close", "c_e", "--out", tmp_path / "its")
    written = json.loads((tmp_path / "its/summary.json").read_text())["written"]
    assert "report.html" in written and {file.name for file in (tmp_path / "ours").iterdir()} == {
        *written,
        "summary.json",
    }
    for name in (name for name in written if name.endswith(".csv")):
        assert (tmp_path / "ours" / name).read_text() == (tmp_path / "its" / name).read_text()


def test_a_demand_keeps_its_first_and_last_links_as_csv(tmp_path, paths):
    model = hon.fit(paths)
    paths.demand().to_csv(tmp_path / "demand.csv", index=False)
    assert hon.flows(model, tmp_path / "demand.csv").links["m", "e"] == pytest.approx(20, abs=0.01)
    assert hon.flows(model, tmp_path / "demand.csv", closed=["m_e"]).relocated == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("level", ["nodes", "links"])
def test_a_saved_choice_routes_its_own_demand(tmp_path, network, level):
    table = pd.DataFrame({"links": ["w_c c_e", "w_c c_n n_m m_e"], "weight": [300, 20]})
    hon.fit_route_choice(hon.fit(hon.read_paths(table, network=network, level=level))).save(tmp_path / "choice.hon")
    run("flows", tmp_path / "choice.hon", "--out", tmp_path / "out", "--no-report")
    volumes = pd.read_csv(tmp_path / "out/by_link.csv", index_col="link")["volume"]
    assert volumes[["w_c", "m_e"]].tolist() == pytest.approx([320, 20], abs=0.01)


def test_a_route_choice_predicts_and_is_scored():
    links = pd.DataFrame({"source": list("sasb"), "target": list("atbt"), "free_flow_time": [1, 1, 1, 2]})
    choice = hon.RouteChoice.from_coefficients(hon.Network(links), {"time": -np.log(9)})
    found = hon.predict(choice, [["s"], ["s", "b"]], destinations=["t", "t"])
    assert found.round(6).to_numpy().tolist() == [[0, 1, "a", 0.9], [0, 2, "b", 0.1], [1, 1, "t", 1.0]]
    judged = hon.score(choice, hon.Paths.from_sequences([list("sat"), list("sbt")], weights=[3, 1]))
    losses = -np.log(0.99 * np.array([0.9, 0.1, 1]) + 0.01 / 4)
    assert (judged.accuracy, judged.loss) == pytest.approx((7 / 8, losses @ [3, 1, 4] / 8))
    with pytest.raises(hon.InputError, match="needs destinations="):
        hon.predict(choice, [["s"]])


def test_the_method_is_named(paths):
    model = hon.fit(paths)
    assert [hon.flows(model, paths, method=name).method for name in ("walker", "route choice")] == [
        "walker",
        "route choice",
    ]
    with pytest.raises(hon.InputError, match="needs a network"):
        hon.flows(hon.fit(hon.Paths.from_sequences([["a", "b"]])), paths, method="route choice")


def test_an_edit_to_a_copy_of_the_network_that_nobody_kept_is_pointed_out(paths, recwarn):
    model = hon.fit(paths)
    kept = model.network
    kept.links.loc[0, "free_flow_time"] = 500
    hon.flows(model, paths, scenario=kept)
    del kept
    hon.flows(model, paths)
    assert not [one for one in recwarn if "NO effect" in str(one.message)]
    model.network.links.loc[0, "free_flow_time"] = 500
    with pytest.warns(UserWarning, match="model.network.links has NO effect"):
        hon.flows(model, paths)


def test_an_analysis_has_a_public_class(paths):
    assert isinstance(hon.analyze(paths, max_order=2, flows=False), hon.Analysis)
