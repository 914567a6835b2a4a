import pytest

from benchmarks import route_choice
from benchmarks.settings import Settings


@pytest.fixture
def settings(tmp_path):
    # Every trip goes the long way round. Those from r and from s share all that follows.
    (tmp_path / "trips.csv").write_text("path\n" + "r a b t\nr a b t\ns a b t\ns a b t\nq r a b t\nq r a b t\n")
    (tmp_path / "links.csv").write_text("source,target\nq,r\nr,a\ns,a\na,b\nb,t\na,t\n")
    files = {"trips": tmp_path / "trips.csv", "network": tmp_path / "links.csv"}
    return Settings(tmp_path, tmp_path, quick=True, max_order=2, **files)


def test_the_route_choice_is_judged_beside_shortest_routes_and_the_walker(settings):
    volumes, steps = route_choice.run(settings)
    (row,) = volumes.rows
    assert row["Shortest routes"].value == pytest.approx(50)
    assert row["Walker"].value == pytest.approx(0, abs=1e-9)
    assert row["Route choice"].value < 5
    assert steps.rows[0]["Route choice"].value == 100


def test_edit_distance():
    assert [route_choice.edit_distance("kitten", other) for other in ("sitting", "kitten", "")] == [3, 0, 6]
