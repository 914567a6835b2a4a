import io

import pandas as pd
import pytest

import hon_gpu as hon
from tests.helpers import fit, run_cli, to_paths
from tests.model.same_model import assert_same_model

EDGES = "id,source,target\nac,a,c\nbc,b,c\ncd,c,d\nce,c,e\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "monday.csv").write_text("path,count\na c d,4\n")
    (tmp_path / "tuesday.csv").write_text("path,count\nb c e,4\n")
    fit("acd×4 bce×4").save("city.hon")
    return tmp_path


def predicted(capsys, *arguments):
    status, out, _ = run_cli(capsys, "predict", *arguments)
    assert status == 0
    return pd.read_csv(io.StringIO(out))


def test_fit_saves_the_model_and_adds_to_it(capsys):
    assert run_cli(capsys, "fit", "monday.csv", "--max-order", 2, "--out", "new.hon")[0] == 0
    assert_same_model(hon.load("new.hon"), fit("acd×4"))
    status, out, _ = run_cli(capsys, "fit", "tuesday.csv", "--add-to", "new.hon")
    assert status == 0 and "8 trips, 4 of them new" in out
    assert run_cli(capsys, "fit", "*day.csv", "--add-to", "new.hon", "--out", "twice.hon")[0] == 0
    assert_same_model(hon.load("new.hon"), fit("acd×4 bce×4"))
    assert_same_model(hon.load("twice.hon"), fit("acd×8 bce×8"))


@pytest.mark.parametrize(("level", "following"), [("nodes", ["d", "e"]), ("links", ["cd", "ce"])])
def test_later_files_are_read_with_the_models_network_and_level(level, following, folder, capsys):
    for name, text in {
        "net": EDGES,
        "one": "edges\nac cd\n",
        "two": "edges\nbc ce\n",
        "now": "edges\nac\nbc\n",
    }.items():
        (folder / f"{name}.csv").write_text(text)
    assert run_cli(capsys, "fit", "one.csv", "--network", "net.csv", "--level", level, "--out", "roads.hon")[0] == 0
    assert run_cli(capsys, "fit", "two.csv", "--add-to", "roads.hon")[0] == 0
    assert predicted(capsys, "roads.hon", "now.csv", "--top", 1)["node"].tolist() == following


def test_typed_histories_give_the_table_of_the_function(capsys):
    table = predicted(capsys, "city.hon", "--history", "a,c", "--history", "b c", "--history", "c", "--top", 2)
    expected = hon.predict(fit("acd×4 bce×4"), [["a", "c"], ["b", "c"], ["c"]], top=2)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    plain = predicted(capsys, "city.hon", "--history", "a,c", "--order", 1, "--smoothing", "none")
    assert plain.values.tolist() == [[0, 1, "d", 0.5], [0, 2, "e", 0.5]]


def test_awkward_ids_are_found_and_stay_text(capsys):
    hon.fit(to_paths([(("King's Cross", "x,y", "=1+1"), 1), ((7, 8), 1)]), max_order=2).save("odd.hon")
    histories = ["King's Cross", 'King\'s Cross,"x,y"', "7"]
    table = predicted(capsys, "odd.hon", "--top", 1, *(f"--history={history}" for history in histories))
    assert table["node"].tolist() == ["x,y", "'=1+1", "8"]


def test_a_file_of_histories_keeps_its_columns_and_may_name_destinations(folder, capsys):
    (folder / "now.csv").write_text("taxi,path,goal\nt1,c,e\nt2,c,d\nt3,b c,\n")
    arguments = ("city.hon", "now.csv", "--top", 1)
    assert run_cli(capsys, "predict", *arguments, "--destination-column", "goal", "--out", "next.csv")[0] == 0
    assert pd.read_csv("next.csv")[["taxi", "node"]].values.tolist() == [["t1", "e"], ["t2", "d"], ["t3", "e"]]
    assert predicted(capsys, *arguments, "--destination", "e")["node"].tolist() == ["e"] * 3


def test_predict_lists_destinations_and_routes_from_a_model_or_a_route_choice(folder, capsys):
    assert predicted(capsys, "city.hon", "--history", "a,c", "--destinations", "--top", 1)["node"].tolist() == ["d"]
    (folder / "now.csv").write_text("path,goal\na c,d\nb,e\nb c,\n")
    model = fit("acd×40 bce×40", network=hon.read_network(pd.read_csv(io.StringIO(EDGES))))
    for saved in (model, hon.fit_route_choice(model)):
        saved.save("roads.hon")
        assert predicted(capsys, "roads.hon", "now.csv", "--destinations", "--top", 1)["node"].tolist() == list("dee")
        routes = predicted(capsys, "roads.hon", "now.csv", "--routes", "--destination-column", "goal")
        assert routes[["history", "route", "probability"]].round(9).values.tolist() == [
            [0, "a c d", 1],
            [1, "b c e", 1],
        ]


def test_notes_stay_out_of_the_table(folder, capsys):
    (folder / "now.csv").write_text("taxi,path\nt1,\nt2,a c\nt3,a nowhere\n")
    status, out, err = run_cli(capsys, "predict", "city.hon", "now.csv", "--top", 1)
    assert (status, out) == (0, "history,rank,node,probability,taxi\r\n0,1,d,0.859375,t2\r\n")
    assert "1 skipped" in err and "nowhere" in err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit monday.csv", "--out city.hon"),
        ("fit monday.csv --out monday.csv", "one of the inputs"),
        ("fit monday.csv gone.csv --add-to city.hon", "gone.csv"),
        ("fit monday.csv --add-to city.hon --max-order 3", "the saved model has 2"),
        ("fit city.hon --out new.hon", "is a saved model"),
        ("predict city.hon", "--history a,c"),
        ("predict city.hon monday.csv --history a", "either"),
        ("predict monday.csv --history a", "not a saved model"),
        ("predict city.hon --history x,y", "('x', 'y') is in the model"),
        ("predict city.hon --history a,,c", "empty id"),
        ("predict city.hon --history a --order 3", "highest is 2"),
        ("predict city.hon --history a --modes car", "--modes is for files"),
        ("predict city.hon --history a --out city.hon", "one of the inputs"),
        ("predict city.hon --history a --routes", "needs --destination"),
        ("predict city.hon --history a --routes --destination d", "needs a route choice"),
        ("predict city.hon --history a --destinations --destination d", "leave out"),
        ("predict city.hon monday.csv --destination-column goal", "no column 'goal'"),
    ],
)
def test_a_refusal_is_one_line_and_changes_no_file(command, message, folder, capsys):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    status, _, err = run_cli(capsys, *command.split(), "--device", "cpu")
    assert status == 2 and message in err and err.count("\n") == 1
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
