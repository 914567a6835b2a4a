import math

import h5py
import numpy as np
import pandas as pd
import pytest

import hon_gpu as hon
from hon_gpu.routing import skims
from tests.routing.towns import demand, network, random_town, routes, stated


@pytest.mark.parametrize("seed", range(5))
def test_skims_are_the_means_over_all_routes(seed):
    town = random_town(seed)
    links, zones = town.links.set_index("id"), {node.upper(): node for node in town.nodes.index}
    closed = [links.index[seed]]
    table = hon.skims(stated(town), zones, closed=closed)
    assert len(table) == len(zones) ** 2
    for row in table[table["origin"] != table["destination"]].itertuples():
        weights = routes(town, zones[row.origin], zones[row.destination], closed)
        expected = [np.nan] * 3
        if total := sum(weights.values()):
            sums = sum(
                weight * links.loc[list(route), ["free_flow_time", "length"]].sum() for route, weight in weights.items()
            )
            expected = [*sums / total * [60, 1000], math.log(total)]
        assert [row.time, row.length, row.logsum] == pytest.approx(expected, nan_ok=True)


def test_a_demand_brings_its_congestion():
    choice = stated(network("st ts", {"time": "s"}, free_flow_time=100, capacity=1000), time=-0.1)
    table = hon.skims(choice, {1: "s", 2: "t"}, demand=demand((1, 2, 2000)), hours=1)
    assert table["time"].tolist() == pytest.approx([0, 100 * (1 + 0.15 * 2**4), 100, 0])
    with pytest.raises(hon.InputError, match="give it as demand="):
        hon.skims(choice, {1: "s", 2: "t"}, congestion=True)


def test_files(tmp_path, monkeypatch):
    choice, zones = stated(network("st ts", free_flow_time=[3, 4]), time=-9), {10: "s", 9: "t"}
    table = hon.skims(choice, zones, file=tmp_path / "skims.omx")
    with h5py.File(tmp_path / "skims.omx") as file:
        assert file["lookup/zone"][:].tolist() == [9, 10]
        assert file["data/time"][:] == pytest.approx(np.array([[0, 4], [3, 0]]))
    hon.skims(choice, zones, file=tmp_path / "skims.csv")
    assert pd.read_csv(tmp_path / "skims.csv")["logsum"].tolist() == pytest.approx(table["logsum"].tolist())
    monkeypatch.setattr(skims, "MAX_ZONES", 1)
    with pytest.raises(hon.LimitError, match="2 zones"):
        hon.skims(choice, zones)
