import re
import sys
from types import SimpleNamespace

import pytest
import torch

import hon_gpu as hon
from hon_gpu.analytics.betweenness.cuda import dispatch as betweenness_gpu
from hon_gpu.support.cuda_kernels import library_obstacle
from hon_gpu.workflows import diagnosis
from tests.helpers import run_cli


def doctor(capsys, *arguments):
    """Return the exit status, and the lines by their names."""
    status, out, _ = run_cli(capsys, "doctor", *arguments)
    return status, dict(re.findall(r"^  (\S.*?)  +(.*)$", out, re.MULTILINE))


@pytest.fixture
def gpu_machine(stand_in, monkeypatch):
    monkeypatch.setattr(diagnosis, "is_gpu", betweenness_gpu.is_gpu)
    return stand_in


def test_a_machine_with_no_gpu_is_healthy(capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    status, lines = doctor(capsys)
    assert status == 0
    assert (lines["hon-gpu"], lines["torch"].split("+")[0]) == (hon.__version__, torch.__version__.split("+")[0])
    assert lines["cuda:0"].startswith("not usable: ")
    assert lines["betweenness, road networks"] == "sweep on cpu"
    assert lines["torch on cpu"] == lines["brandes on cpu"] == lines["sweep on cpu"] == lines["flows on cpu"] == "ok"
    assert lines["sweep on cuda"] == lines["cugraph on cuda"] == "not run: no GPU is in use"


def test_asking_for_a_missing_gpu_is_an_error_after_the_versions(capsys):
    status, out, err = run_cli(capsys, "doctor", "--device", "cuda:99")
    assert status == 2 and "Python" in out and "'cuda:99' cannot be used" in err


def test_every_gpu_engine_is_tested(cugraph_gpu, capsys, monkeypatch):
    monkeypatch.setattr(diagnosis, "is_gpu", betweenness_gpu.is_gpu)
    status, lines = doctor(capsys, "--device", cugraph_gpu)
    assert status == 0
    assert [lines[f"{engine} on {cugraph_gpu}"] for engine in ("torch", "flows", "sweep", "cugraph")] == ["ok"] * 4
    assert lines["betweenness, road networks"] == f"sweep on {cugraph_gpu}"
    assert lines["betweenness, dense, non-attributed states"] == f"cugraph on {cugraph_gpu}"


def test_a_wrong_answer_from_the_gpu_is_a_failure(gpu_machine, capsys, monkeypatch):
    sweep = betweenness_gpu.CudaSweep.add_up
    monkeypatch.setattr(betweenness_gpu.CudaSweep, "add_up", lambda *arguments: sweep(*arguments) * 1.000001)
    status, lines = doctor(capsys, "--device", gpu_machine.device)
    assert status == 1 and lines["sweep on sim:0"] == "FAILED: ArithmeticError: wrong betweenness"


def test_a_missing_library_is_no_failure_and_a_broken_one_is(gpu_machine, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibcugraph", None)
    status, lines = doctor(capsys, "--device", gpu_machine.device)
    assert status == 0 and lines["cugraph on sim:0"].startswith("not run: pylibcugraph is not installed")
    assert lines["betweenness, dense, non-attributed states"] == "brandes on cpu"

    library_obstacle.cache_clear()
    monkeypatch.delattr(sys.modules["cupy"], "cuda")
    status, lines = doctor(capsys, "--device", gpu_machine.device)
    assert status == 1 and lines["sweep on sim:0"].startswith("FAILED: CuPy is installed but does not work")


def test_the_driver_and_each_gpu_are_described(monkeypatch, tmp_path):
    smi = tmp_path / "nvidia-smi"
    smi.write_text("#!/bin/sh\necho 535.183.01\necho 535.183.01\n")
    smi.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(diagnosis, "driver_cuda_version", lambda: (12, 2))
    monkeypatch.setattr(diagnosis, "cuda_obstacle", [None, "it is busy"].__getitem__)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda index: (2**32, 6 * 2**30))
    card = SimpleNamespace(name="RTX A2000", major=8, minor=6)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda index: card)
    assert list(diagnosis.describe_gpus())[1:] == [
        ("NVIDIA driver", "535.183.01, for CUDA up to 12.2"),
        ("cuda:0", "RTX A2000, sm_86, 4.0 of 6.0 GiB free"),
        ("cuda:1", "not usable: it is busy"),
    ]
