import csv
import json
import sys
from pathlib import Path

import pytest

import hon_gpu as hon
from benchmarks import growth, runner
from benchmarks.output import Section, show
from benchmarks.results import NotRun, Table

pytestmark = pytest.mark.usefixtures("no_new_processes")


@pytest.fixture
def run(tmp_path, trips_file):
    """Run sections on the tiny trips, and return (exit status, tables by name, Markdown)."""

    def run(*words):
        out = tmp_path / "out"
        common = ["--trips", trips_file, "--max-order", 2, "--repeats", 1, "--device", "cpu", "--out", out]
        status = runner.main([*words, *map(str, common)])
        sections = json.loads((out / "results.json").read_text(encoding="utf-8"))["sections"]
        tables = {table["name"]: table["rows"] for section in sections for table in section["tables"]}
        return status, tables, (out / "results.md").read_text(encoding="utf-8")

    return run


def test_own_trips_give_all_three_files_with_the_machine_and_no_path(run, tmp_path):
    status, tables, markdown = run("--skip", "quality", "--skip", "commands")

    assert status == 0
    for row in tables["betweenness_attributed"] + tables["betweenness_non-attributed"]:
        for tool in ("Sweep", "Brandes", "NetworkX", "igraph", "NetworKit"):
            assert len(row[tool]["runs"]) == 1
            assert "note" not in row[tool]
        assert row["CUDA sweep"]["status"] == row["cuGraph"]["status"] == "not run"
    assert [row["Trips"]["value"] for row in tables["growth"]] == [40, 400, 4000]
    assert tables["ratios"][0]["Ratio"]["unit"] == "×"
    assert "my_trips.csv" in markdown
    assert "Paper" not in markdown

    files = sorted((tmp_path / "out").iterdir())
    assert [file.name for file in files] == ["results.csv", "results.json", "results.md"]
    for file in files:
        text = file.read_text(encoding="utf-8")
        assert all(word in text for word in ("numba", "kernels", "cores"))
        assert not any(word in text for word in (tmp_path.name, "own folder", str(Path.cwd()), sys.prefix))
    with files[0].open(encoding="utf-8-sig") as stream:
        cells = {(row["table"], row["row"], row["column"]): row for row in csv.DictReader(stream)}
    median = tables["pagerank_attributed"][1]["CPU"]["value"]
    assert float(cells["pagerank_attributed", "2", "CPU"]["value"]) == pytest.approx(median)


def test_quality_and_commands_report_the_analysis(run, tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.commands._ask_for_help", lambda: None)
    status, tables, _ = run("quality", "commands", "--quick")

    assert status == 0
    assert {row["Measure"]["value"]: row["Ours"]["value"] for row in tables["table_1"]}["Trips"] == "40"
    assert tables["table_1"][0]["Ours"]["note"] == "no --network was given"
    assert set(tables["pagerank_quality"][1]["τ"]["value"]) == {"attributed", "non_attributed"}
    assert list((tmp_path / "out" / "figures").glob("*.png"))
    assert [row["Report"]["value"] is not None for row in tables["commands"][1:]] == [False, True]


@pytest.mark.parametrize(
    ("function", "table", "column"),
    [("betweenness", "betweenness_attributed", "Sweep"), ("pagerank", "pagerank_attributed", "CPU")],
)
def test_a_slightly_wrong_answer_gets_no_time(run, monkeypatch, function, table, column):
    right = getattr(hon, function)

    def wrong(*args, **options):
        scores = right(*args, **options)
        scores.iloc[scores.argmax()] *= 1 + 1e-6
        return scores

    monkeypatch.setattr(hon, function, wrong)
    status, tables, markdown = run("runtime", "ratios")

    assert status == 1
    assert all(row[column]["status"] == "wrong answer" and row[column]["value"] is None for row in tables[table])
    assert tables["ratios"][0 if function == "betweenness" else -1]["Ratio"]["value"] is None
    assert "wrong answer ¹" in markdown or "wrong answer ²" in markdown


def test_wrong_layers_get_no_time(run, monkeypatch):
    right = hon.fit
    monkeypatch.setattr(hon, "fit", lambda paths, **options: right(paths.split(0.9)[0], **options))
    status, tables, _ = run("building")
    assert (status, tables["building"][0]["CPU"]["status"]) == (1, "wrong answer")


def test_missing_tools_and_data_show_as_not_run(run, monkeypatch):
    for module in ("igraph", "networkit", "pathpyG"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delenv("HON_GPU_DATA", raising=False)
    status, tables, markdown = run("runtime", "ratios", "city", "--quick")

    assert status == 0
    row = tables["betweenness_attributed"][0]
    assert row["NetworKit"] == {"value": None, "status": "not run", "note": "NetworKit is not installed"}
    assert "--quick" in row["NetworkX"]["note"]
    assert row["Sweep"]["note"].startswith("Checked only against our Brandes")
    assert tables["city"][0]["Result"]["note"] == "HON_GPU_DATA is not set"
    assert "pathpyG is not installed" in markdown


def test_a_failing_section_leaves_the_others(run, monkeypatch, tmp_path):
    monkeypatch.setattr(growth, "run", lambda settings: (tmp_path / "a" / "gone.txt").read_text())
    status, tables, markdown = run("growth", "building")

    assert status == 1
    assert tables["growth"][0]["Result"]["note"].endswith("'gone.txt'")
    assert tables["building"][0]["CPU"]["runs"]
    assert tmp_path.name not in markdown


def test_ctrl_c_writes_nothing(monkeypatch, tmp_path, trips_file):
    def interrupted(settings):
        (settings.out / "figure.png").touch()
        raise KeyboardInterrupt

    monkeypatch.setattr(growth, "run", interrupted)
    assert runner.main(["building", "growth", "--trips", str(trips_file), "--out", str(tmp_path / "out")]) == 130
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["speed"], "no section 'speed'"),
        (["--network", "n.xml"], "--network belongs to --trips"),
        (["city", "--skip", "city"], "no section to run"),
        (["--trips", "absent.csv"], "absent.csv"),
        (["--device", "abacus"], "abacus"),
    ],
)
def test_bad_input_is_named_before_any_work(words, cause, tmp_path, capsys):
    assert runner.main([*words, "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_markdown_keeps_text_as_text_and_gives_each_reason_once(settings):
    rows = [{"Name": "a|<b>*c*", "Time": NotRun("no GPU")}, {"Name": "b", "Time": NotRun("no GPU")}]
    markdown = Section("s", [Table("t", "Title", rows)], 0).markdown(settings)
    assert r"| a\|\<b\>\*c\* | not run ¹ |" in markdown
    assert markdown.count("no GPU") == 1


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.0554, "s", "55.4 ms"),
        (351.27, "s", "351 s"),
        (1.5e9, "B", "1.50 GB"),
        (10102, "", "10,102"),
        (7.0, "×", "7.00×"),
    ],
)
def test_numbers_are_short(value, unit, text):
    assert show(value, unit) == text
