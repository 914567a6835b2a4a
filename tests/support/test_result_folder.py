import itertools
import json
from pathlib import Path

import pytest

import hon_gpu as hon
from hon_gpu.support.result_folder import result_folder, results_in

SUMMARY = {"version": "0.1.0", "files": [], "level": "nodes", "scale": 1}


def run(folder, label, *names):
    with result_folder(folder) as staging:
        for name in names:
            (staging / name).write_text(label)
        (staging / "summary.json").write_text(json.dumps(SUMMARY | {"label": label}))


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.suffix != ".json"}


def test_a_run_replaces_the_earlier_one_and_nothing_of_the_users(tmp_path, caplog):
    run(tmp_path, "first", "nodes.csv", "orders.csv", "memory.csv")
    for name in ("memory.csv", "closures.csv"):
        (tmp_path / name).write_text("mine")
    run(tmp_path, "second", "nodes.csv", "pairs.csv")
    assert contents(tmp_path) == {
        "nodes.csv": "second",
        "pairs.csv": "second",
        "memory.csv": "mine",
        "closures.csv": "mine",
    }
    assert json.loads((tmp_path / "summary.json").read_text())["written"] == ["nodes.csv", "pairs.csv"]
    assert "no part of this run: memory.csv" in caplog.text


@pytest.mark.parametrize(
    ("summary", "left"),
    [
        ({"version": 3, "files": ["orders.csv"]}, {"orders.csv", "closures.csv"}),
        (SUMMARY | {"written": ["../orders.csv", 7, ""]}, {"orders.csv", "closures.csv"}),
    ],
)
def test_what_another_summary_lets_a_run_remove(summary, left, tmp_path):
    (out := tmp_path / "out").mkdir()
    for file in (out / "orders.csv", out / "closures.csv", tmp_path / "orders.csv"):
        file.touch()
    (out / "summary.json").write_text(json.dumps(summary))
    run(out, "new", "nodes.csv")
    assert contents(out).keys() == {"nodes.csv", *left} and (tmp_path / "orders.csv").exists()


def test_links_and_modes_in_the_folder_are_kept(tmp_path):
    run(out := tmp_path / "out", "first", "links.csv")
    (out / "links.csv").chmod(0o600)
    (out / "nodes.csv").symlink_to(tmp_path / "shared.csv")
    run(out, "second", "links.csv", "nodes.csv")
    assert (out / "nodes.csv").is_symlink() and (tmp_path / "shared.csv").read_text() == "second"
    assert (out / "links.csv").stat().st_mode & 0o777 == 0o600


def test_a_folder_in_the_way_leaves_the_earlier_run_whole(tmp_path):
    run(tmp_path, "first", "links.csv")
    (tmp_path / "nodes.csv").mkdir()
    with pytest.raises(hon.InputError, match="a folder has that name"):
        run(tmp_path, "second", "links.csv", "nodes.csv")
    assert (tmp_path / "links.csv").read_text() == "first" and (tmp_path / "summary.json").exists()


def test_a_stop_at_any_step_mixes_no_runs_and_the_next_run_tidies_up(tmp_path, monkeypatch):
    def stopping(step, calls, limit):
        def counted(*arguments, **options):
            if next(calls) == limit:
                raise KeyboardInterrupt
            return step(*arguments, **options)

        return counted

    for limit in itertools.count():
        run(out := tmp_path / str(limit), "first", "a.csv", "b.csv", "c.csv")
        calls = itertools.count()
        with monkeypatch.context() as patch:
            for name in ("replace", "unlink"):
                patch.setattr(Path, name, stopping(getattr(Path, name), calls, limit))
            try:
                run(out, "second", "b.csv", "d.csv")
                break
            except KeyboardInterrupt:
                pass
        found = contents(out)
        assert len(set(found.values())) <= 1 and found.keys() <= results_in(out)
        if (out / "summary.json").exists():
            summary = json.loads((out / "summary.json").read_text())
            assert found == dict.fromkeys(summary["written"], summary["label"])
        run(out, "third", "e.csv")
        assert {file.name for file in out.iterdir()} == {"e.csv", "summary.json"}
    assert limit > 8
