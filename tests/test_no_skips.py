"""With HON_GPU_NO_SKIPS=1, a test that cannot run fails the run."""

import os
import subprocess
import sys

import pytest

from tests import conftest
from tests.conftest import OPTIONAL

pytest_plugins = ["pytester"]

TESTS = """
import pytest

def test_plain(): pytest.skip("needs a tool")

@pytest.mark.skipif(True, reason="needs a tool")
def test_by_marker(): pass

@pytest.mark.gpu
def test_gpu(): pytest.skip("needs a GPU")

@pytest.mark.pathpyg
def test_pathpyg(): pytest.importorskip("no_such_module")
"""


@pytest.mark.parametrize(
    ("setting", "outcomes"), [("", {"skipped": 5}), ("1", {"skipped": 2, "failed": 1, "errors": 2})]
)
def test_only_gpu_and_pathpyg_tests_may_skip(setting, outcomes, pytester, monkeypatch):
    monkeypatch.setenv("HON_GPU_NO_SKIPS", setting)
    pytester.makeini("[pytest]\nmarkers =\n  gpu\n  pathpyg")
    pytester.makepyfile(test_some=TESTS, test_whole_file="import pytest; pytest.importorskip('no_such_module')")
    pytester.runpytest_inprocess("--continue-on-collection-errors", plugins=[conftest]).assert_outcomes(**outcomes)


def test_every_gpu_test_is_found_with_only_the_core_dependencies(request):
    script = """
import sys, pytest
class Lacking:
    def find_spec(self, name, *_):
        if name.partition(".")[0] in sys.argv[1:]:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.meta_path.insert(0, Lacking())
sys.exit(pytest.main(["-m", "gpu", "--collect-only", "-q"]))
"""

    def found(*lacking):
        environment = os.environ | {"HON_GPU_NO_SKIPS": "0"}
        command = [sys.executable, "-c", script, *lacking]
        done = subprocess.run(command, cwd=request.config.rootpath, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:]
        return [line for line in done.stdout.splitlines() if "::" in line]

    # The tests of communities are of Infomap itself.
    assert found(*OPTIONAL) == [test for test in found() if "test_communities" not in test] != []
