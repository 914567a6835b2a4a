"""The cache of kernels: a fault of the disk costs only time, and checked kernels stay apart from plain ones."""

import errno
import importlib.util
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from hon_gpu.support import jit


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Returns a function that imports a kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    file = tmp_path / "module.py"

    def load_kernel(body="values[place]"):
        text = f"from hon_gpu.support.jit import kernel\n@kernel\ndef read(values, place):\n    return {body}\n"
        if not file.exists() or file.read_text() != text:
            file.write_text(text)
        spec = importlib.util.spec_from_file_location("module", file)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "module", module)
        spec.loader.exec_module(module)
        return module.read

    return load_kernel


def test_a_full_disk_stops_nothing_and_leaves_no_stale_code(load, monkeypatch, caplog):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    values = np.arange(5)
    assert load()(values, 3) == 3
    jit._warn_of_cache.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert [load("10 * values[place]")(values, 3) for _ in range(2)] == [30, 30]
    [line] = caplog.messages
    assert "No space left" in line and "NUMBA_CACHE_DIR" in line
    assert load("10 * values[place]")(values, 3) == 30


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_cut_short_is_made_again(suffix, load, tmp_path):
    load()(np.arange(5), 3)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    for hits in (0, 1):
        read = load()
        assert read(np.arange(5), 3) == 3 and read.stats.cache_hits.total() == hits


def test_checked_and_plain_kernels_are_cached_apart(load, monkeypatch):
    short = np.arange(5)[:2]
    for _ in range(2):
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
        assert load()(short, 3) == 3
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
        with pytest.raises(IndexError):
            load()(short, 3)


def test_a_changed_helper_in_another_file_is_compiled_again(tmp_path):
    before, after = "OFFSET", "OFFSET + 1"
    (tmp_path / "constants.py").write_text("OFFSET = 1\n")
    (tmp_path / "main.py").write_text(
        "from helper import shifted\nfrom hon_gpu.support.jit import kernel\n"
        "@kernel\ndef run(x):\n    return shifted(x)\nprint(run(10), run.stats.cache_hits.total())\n"
    )

    def run(shift):
        (tmp_path / "helper.py").write_text(
            "from constants import OFFSET\nfrom hon_gpu.support.jit import inline\n"
            f"@inline\ndef shifted(x):\n    return x + {shift}\n"
        )
        done = subprocess.run([sys.executable, "-B", tmp_path / "main.py"], capture_output=True, text=True, check=True)
        return tuple(map(int, done.stdout.split()))

    first, again, changed = run(before), run(before), run(after)
    assert (again, changed) == ((first[0], 1), (first[0] + 1, 0))
    (tmp_path / "constants.py").write_text("OFFSET = 6\n")
    assert run(after) == (changed[0] + 5, 0)
