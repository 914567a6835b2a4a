"""bootstrap.py in a folder of its own, with a mock nvidia-smi, and a mock Python that notes what pip is asked."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SMALL_TORCH = "--no-deps torch==2.13.0+cpu"


class Machine:
    def __init__(self, folder):
        self.folder = folder
        for name in ("bootstrap.py", "pyproject.toml", "constraints.txt"):
            shutil.copy(ROOT / name, folder)

    def program(self, name, script):
        (file := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!/bin/sh\n{script}\n")
        file.chmod(0o755)

    def with_gpu(self, driver, *cards):
        both = "".join(f"{driver}, {card}\\n" for card in cards)
        refusal = """echo 'Field "compute_cap" is not a valid field to query.'; exit 2"""
        answer = f"printf '{both}'" if cards else refusal
        self.program("bin/nvidia-smi", f'case "$1" in *compute_cap*) {answer};; *) echo {driver};; esac')

    def with_environment(self, *packages, failing="nothing"):
        self.program(".venv/bin/python", f'echo "$*" >> "{self.folder}/calls"; case "$*" in *{failing}*) exit 1;; esac')
        (self.folder / ".venv/installed.txt").touch()
        for package in packages:
            (self.folder / f".venv/lib/python3/site-packages/{package}.dist-info").mkdir(parents=True)

    def run(self, line, status=0):
        (self.folder / "calls").unlink(missing_ok=True)
        command, path = [sys.executable, "bootstrap.py", *line.split()], {"PATH": str(self.folder / "bin")}
        done = subprocess.run(command, cwd=self.folder, env=os.environ | path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    @property
    def calls(self):
        return (self.folder / "calls").read_text().splitlines()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize(
    ("gpu", "build"),
    [
        (("535.104.05", "8.6"), "cuda12"),
        (("570.133.07", "12.0"), "cuda12"),
        (("580.65.06", "7.5"), "cuda"),
        (("590.44", "12.0"), "cuda"),
        (("580.65.06", "7.0"), "cuda12"),
        (("580.65.06", "8.0", "7.0"), "cuda12"),
        (("580.65.06", "6.1", "8.0"), "cuda"),
        (("580.65.06", "[N/A]"), "cuda12"),
        (("580.65.06", "6.1"), "cpu"),
        (("520.61.05", "8.6"), "cpu"),
        (("470.182.03",), "cpu"),
    ],
)
def test_the_build_fits_the_driver_and_the_cards(gpu, build, machine):
    machine.with_gpu(*gpu)
    plan = machine.run("demo --dry-run --out here")
    assert f"Build: {build}, because the driver is {gpu[0]}" in plan
    assert (SMALL_TORCH in plan, f".[{build}]" in plan) == (build == "cpu", build != "cpu")
    assert plan.endswith("hon_gpu demo --out here\n") and not (machine.folder / ".venv").exists()


@pytest.mark.parametrize("script", [None, "echo 'NVIDIA-SMI has failed'; exit 9", "echo No devices were found"])
def test_without_a_gpu_it_takes_the_small_torch(script, machine):
    if script:
        machine.program("bin/nvidia-smi", script)
    machine.with_environment()
    machine.run("install test lint")
    first, second = machine.calls
    assert first.endswith(SMALL_TORCH) and second.endswith("--editable .[test,lint]")
    assert "--constraint constraints.txt" in second


def test_a_named_build_is_obeyed_and_remembered(machine):
    machine.with_environment()
    assert "you chose it, although nvidia-smi shows no GPU" in machine.run("install cuda geo")
    assert [call.split()[-1] for call in machine.calls] == [".[geo,cuda]"]
    machine.with_environment("torch-2.13.0")
    machine.with_gpu("535.104.05", "8.6")
    machine.run("demo")
    assert machine.calls == ["-m hon_gpu demo"]
    machine.run("install cpu")
    assert "uninstall" in machine.calls[0] and machine.calls[1].endswith(SMALL_TORCH)


@pytest.mark.parametrize(
    ("packages", "removed"),
    [(["torch-2.13.0+cpu"], "torch"), (["torch-2.13.0", "nvidia_nccl_cu13-2.2"], "nvidia_nccl_cu13 torch")],
)
def test_a_torch_that_cannot_use_the_gpu_is_replaced(packages, removed, machine):
    machine.with_environment(*packages, "torch_geometric-2.6.0")
    machine.with_gpu("535.104.05", "8.6")
    machine.run("install")
    first, second = machine.calls
    assert first.endswith(f"--yes {removed}") and second.endswith(".[cuda12]")


def test_a_login_node_keeps_the_gpus_build(machine):
    machine.with_environment("torch-2.10.0")
    machine.run("install geo")
    assert [call.split()[-1] for call in machine.calls] == [".[geo]"]


def test_the_rest_is_installed_where_cugraph_cannot_be(machine):
    machine.with_environment(failing="cuda12]")
    assert "without cuGraph" in machine.run("install cuda12 geo")
    last = machine.calls[-1]
    assert ".[geo] torch" in last and "cupy-cuda12x" in last and "cugraph" not in last


def test_a_failure_is_not_recorded_as_done(machine):
    machine.with_environment(failing="install")
    assert "bootstrap.py install cpu" in machine.run("install cuda", status=1)
    assert not (machine.folder / ".venv/installed.txt").read_text()


@pytest.mark.parametrize(("extras", "message"), [("cuda13", "no extra 'cuda13'"), ("cuda cuda12", "one build")])
def test_wrong_extras_are_refused(extras, message, machine):
    assert message in machine.run(f"install {extras}", status=1)
