import pytest

from benchmarks import flow_quality
from benchmarks.settings import Settings


def test_flows_are_judged_beside_shortest_routes(tmp_path):
    # Every trip goes the long way round. Those from r and from s share all that follows.
    (tmp_path / "trips.csv").write_text("path\n" + "r a b t\nr a b t\ns a b t\ns a b t\nq r a b t\nq r a b t\n")
    (tmp_path / "links.csv").write_text("source,target\nq,r\nr,a\ns,a\na,b\nb,t\na,t\n")
    files = {"trips": tmp_path / "trips.csv", "network": tmp_path / "links.csv"}
    volumes, origins, steps, costs = flow_quality.run(Settings(tmp_path, tmp_path, quick=True, max_order=2, **files))

    def errors(table):
        return {row["Method"].removeprefix("trips.csv: "): row["Volume error"].value for row in table.rows}

    assert errors(volumes)["shortest routes"] == pytest.approx(100 * 3 / 7)
    assert errors(volumes)["order 2, discount"] == pytest.approx(0, abs=1e-9)
    assert errors(origins)["the training half's own counts"] == pytest.approx(150)
    assert errors(origins)["order 2, discount"] == pytest.approx(0, abs=1e-9)
    assert steps.rows[0]["Accuracy, destination known"].value == 100
    assert all(row["Time"].runs for row in costs.rows)
