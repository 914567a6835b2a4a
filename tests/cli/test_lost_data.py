"""No command, and no method that writes, costs the user a file."""

import contextlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely

import hon_gpu as hon
from hon_gpu.cli import fit as fit_command
from hon_gpu.model import fit as fitting
from hon_gpu.routing import router
from hon_gpu.support.files import locked
from hon_gpu.workflows import output, run
from tests.helpers import fit, run_cli

FILES = {
    "t.csv": "path,weight\ns a t,9\ns b t,1\n",
    "d.csv": "origin,destination,trips\ns,t,100\n",
    "p/links.csv": "source,target\ns,a\na,t\ns,b\nb,t\n",
    "p/nodes.csv": "node,x,y\ns,0,0\na,1,1\nb,1,0\nt,2,0\n",
    "p/pairs.csv": "origin,destination,trips\ns,t,100\n",
    "p/counts.csv": "source,target,count\ns,a,5\n",
    "gmns/link.csv": "link_id,from_node_id,to_node_id,directed\n1,s,a,1\n2,a,t,1\n3,s,b,1\n4,b,t,1\n",
    "gmns/node.csv": "node_id,x_coord,y_coord\ns,0,0\na,1,1\nb,1,0\nt,2,0\n",
    "gmns/config.csv": "dataset_name,long_length\ntown,m\n",
    "gtfs/stop_times.txt": "trip_id,stop_id,stop_sequence\n1,s,1\n1,a,2\n",
    "gtfs/trips.txt": "route_id,service_id,trip_id\nr,w,1\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    fit("sat×9 sbt").save("m.hon")
    return tmp_path


def snapshot():
    return {file: file.is_file() and file.read_bytes() for file in Path().rglob("*")}


def succeed(capsys, line):
    status, printed, errors = run_cli(capsys, *line.split())
    assert status == 0, errors
    return printed


def assert_refused(capsys, line):
    before = snapshot()
    status, _, errors = run_cli(capsys, *line.split())
    assert (status, "is one of the inputs" in errors) == (2, True), errors
    assert snapshot() == before


@pytest.fixture
def no_work(monkeypatch):
    for module, name in ((run, "analyze"), (fitting, "fit"), (router, "Router")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("the work must not start"))


def write_layer(name):
    lines = shapely.to_wkb(shapely.linestrings([[(0, 0), (1, 1)], [(1, 1), (2, 0)]]))
    ends = [np.array(list(ids), dtype=object) for ids in ("sa", "at")]
    pyogrio.raw.write(name, lines, ends, ["source", "target"], geometry_type="LineString", crs="EPSG:4326")


@pytest.mark.parametrize(
    "line",
    [
        "analyze t.csv --network p/links.csv --out p",
        "analyze t.csv --network gmns --nodes p/nodes.csv --out gmns/../p",
        "analyze p/*.csv --out p",
        "analyze p --out p",
        "flows m.hon --demand p/pairs.csv --out p",
        "flows m.hon --demand d.csv --zones p/nodes.csv --out p",
        "flows m.hon --scenario p/links.csv --out p",
        "flows m.hon --changes p/links.csv --out p",
        "flows m.hon --counts p/counts.csv --out p",
        "fit t.csv --add-to m.hon --out t.csv",
        "fit t.csv --network gmns --out gmns/node.csv",
        "fit t.csv --network gmns/link.csv --out gmns/config.csv",
        "predict m.hon t.csv --network gmns --out gmns/link.csv",
        "predict m.hon gtfs --out gtfs/trips.txt",
    ],
)
def test_an_input_is_refused_as_a_result_before_the_work(line, capsys, no_work):
    assert_refused(capsys, line)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("file", ["t.csv", "gmns/node.csv"])
@pytest.mark.parametrize("command", ["analyze --out q", "flows --out q", "fit --out q/links.csv"])
def test_no_link_hides_an_input(command, file, link, folder, capsys, no_work):
    Path("q").mkdir()
    link(folder / file, "q/links.csv")
    assert_refused(capsys, f"{command} t.csv --network gmns")


def test_the_parts_of_a_shapefile_are_inputs(capsys, no_work):
    write_layer("roads.shp")
    assert_refused(capsys, "fit t.csv --network roads.shp --out roads.dbf")


def test_inputs_of_other_names_may_lie_among_the_results(capsys):
    shutil.copy("d.csv", "counts.csv")
    succeed(capsys, "flows t.csv --demand counts.csv --out . --no-report")
    assert Path("counts.csv").read_text() == FILES["d.csv"]


def test_one_command_after_another_leaves_one_run(capsys):
    succeed(capsys, "analyze t.csv --out q --no-report")
    shutil.copy("t.csv", "q/mine.csv")
    succeed(capsys, "flows m.hon --out q --no-report")
    written = json.loads(Path("q/summary.json").read_text())["written"]
    assert "orders.csv" not in written and {file.name for file in Path("q").iterdir()} == {
        *written,
        "summary.json",
        "mine.csv",
    }
    assert_refused(capsys, "flows m.hon --demand q/pairs.csv --out q")
    assert_refused(capsys, "analyze t.csv --network q/unrouted.csv --out q")


@pytest.mark.parametrize("source", ["days", "days/*", "days/**/*.csv"])
def test_results_in_a_folder_of_trips_are_no_trips(source, capsys):
    Path("days").mkdir()
    shutil.copy("t.csv", "days/monday.csv")
    shutil.copy("t.csv", "days/next.csv")
    for line in (
        "flows {} --no-report --out days",
        "flows {} --no-report --out days/flows",
        "fit {} --out days/model",
        "predict m.hon {} --out days/predicted.csv",
    ) * 2:
        succeed(capsys, line.format(source))
        assert hon.read_paths(source).weights.sum() == 20


def test_methods_that_write_refuse_what_was_read():
    write_layer("roads.gpkg")
    before = snapshot()
    network = hon.read_network("roads.gpkg")
    model, analysis = hon.fit("t.csv", max_order=2), hon.analyze("t.csv", network=hon.read_network("p/links.csv"))
    for write in (
        lambda: model.save("t.csv"),
        lambda: analysis.write("p", report=False),
        lambda: hon.write_gis(hon.pagerank(fit("sat"), order=1), "roads.gpkg", network=network),
    ):
        with pytest.raises(hon.InputError, match="one of the inputs"):
            write()
    assert snapshot() == before


def test_a_program_may_save_again_what_it_saved_and_read_back():
    hon.read_paths("t.csv").save("t.parquet")
    hon.read_paths(["t.parquet", "t.csv"]).save("t.parquet")
    hon.load("m.hon").merge(hon.fit("t.parquet", max_order=2)).save("m.hon")
    assert hon.load("m.hon").num_trips == 30


def test_trips_added_during_the_count_are_kept_and_the_merge_holds_the_lock(folder, capsys, monkeypatch):
    count, merge = fitting.fit, hon.MultiOrderModel.merge

    def slow_count(*arguments, **options):
        fit("sat×100").save("m.hon")
        return count(*arguments, **options)

    def watched_merge(*models):
        with locked(folder, wait=False) as is_free:
            assert not is_free
        return merge(*models)

    monkeypatch.setattr(fitting, "fit", slow_count)
    monkeypatch.setattr(hon.MultiOrderModel, "merge", watched_merge)
    Path("p/alias.hon").symlink_to("../m.hon")
    succeed(capsys, "fit t.csv --add-to p/alias.hon")
    assert hon.load("m.hon").num_trips == 110


def test_without_locks_the_later_run_fails(capsys, monkeypatch):
    monkeypatch.setattr(fit_command, "locked", contextlib.nullcontext)
    monkeypatch.setattr(hon.MultiOrderModel, "merge", lambda saved, _: fit("sat×1000").save("m.hon") or saved)
    status, _, errors = run_cli(capsys, "fit", "t.csv", "--add-to", "m.hon")
    assert (status, "no trips were added" in errors, hon.load("m.hon").num_trips) == (2, True, 1000)


@pytest.mark.parametrize("room", [20, 400])
@pytest.mark.parametrize(
    "line", ["analyze t.csv --no-report --out q", "flows m.hon --no-report --out q", "fit t.csv --out m.hon"]
)
def test_a_full_disk_is_a_clear_error_and_costs_nothing(line, room, capsys):
    succeed(capsys, line)
    before, limits = snapshot(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        status, _, errors = run_cli(capsys, *line.split())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and "free some space" in errors and "partial" not in errors
    assert snapshot() == before


def test_a_full_disk_behind_stdout_is_a_clear_error():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-m", "hon_gpu", "--version"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"No space left" in done.stderr


def test_kill_leaves_nothing_behind(capsys, monkeypatch):
    before = snapshot()
    monkeypatch.setattr(output, "write_csv", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert run_cli(capsys, "flows", "m.hon", "--out", "new/q")[0] == 143
    assert snapshot() == before
