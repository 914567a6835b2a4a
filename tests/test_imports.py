"""What importing the package, and other packages beside it, does."""

import ast
import logging
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hon_gpu as hon
from hon_gpu.support.log import log

PACKAGE = Path(hon.__file__).parent
LAYOUT = [
    "errors",
    "support",
    "interop",
    "core",
    "matching",
    "io",
    "model",
    "routing",
    "analytics",
    "report",
    "workflows",
    "cli",
]
MODULES = {".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file for file in PACKAGE.rglob("*.py")}


def imported_modules(file):
    """Also those imported within a function, and those that only annotations name."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_module_imports_itself_by_way_of_others():
    imports = {name: set(imported_modules(file)) & set(MODULES) for name, file in MODULES.items()}
    assert "hon_gpu.core.paths" in imports["hon_gpu.model.fit"] | imports["hon_gpu.model.streaming"]
    assert set(TopologicalSorter(imports).static_order()) == set(MODULES)


def test_no_two_subpackages_import_each_other():
    """At every depth: a module stands for the folder, or the file, in which its path parts from the other's."""
    imports = defaultdict(set)
    for name, file in MODULES.items():
        for other in set(imported_modules(file)) & set(MODULES):
            paths = name.split("."), other.split(".")
            depth = next(place for place, (one, two) in enumerate(zip(*paths, strict=False), 1) if one != two)
            imports[".".join(paths[0][:depth])].add(".".join(paths[1][:depth]))
    assert "hon_gpu.routing.choice" in imports["hon_gpu.routing.walker"]
    TopologicalSorter(imports).prepare()


@pytest.mark.parametrize("part", LAYOUT[1:-1])
def test_imports_point_up_the_layout(part):
    later = tuple(f"hon_gpu.{name}." for name in LAYOUT[LAYOUT.index(part) + 1 :])
    files = (PACKAGE / part).rglob("*.py")
    assert not [(file.name, name) for file in files for name in imported_modules(file) if name.startswith(later)]


def test_pathpyg_cannot_disable_the_logger_but_a_user_can():
    disable = "import logging; logging.getLogger('hon_gpu').disabled = True"
    exec(disable, {"__name__": "pathpyG.utils.logger"})
    assert log is logging.getLogger("hon_gpu") and not log.disabled
    try:
        exec(disable, {"__name__": "__main__"})
        assert log.disabled
    finally:
        log.disabled = False


@pytest.mark.pathpyg
def test_warnings_show_after_importing_pathpyg(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("pathpyG")
    assert log.isEnabledFor(logging.WARNING)


def test_a_forked_worker_fits_after_its_parent_did():
    script = """
import multiprocessing, numpy, torch
import hon_gpu as hon

torch.set_num_threads(2)
paths = hon.Paths.from_sequences(numpy.random.default_rng(0).integers(9, size=(10_000, 10)))

def states(order):
    return hon.fit(paths, max_order=order, device="cpu").layer().num_states

states(2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(states, [1, 2]).get(60))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[9, 81]\n"
