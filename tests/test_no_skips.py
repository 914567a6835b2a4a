"""With HON_GPU_NO_SKIPS=1, a test that cannot run fails the run."""

import pytest

from tests import conftest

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
