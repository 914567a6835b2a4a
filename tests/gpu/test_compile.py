"""The kernels compile for every generation of GPU. That needs the cuda-checks extra, and no driver."""

import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from hon_gpu.analytics.betweenness.cuda import sweep
from hon_gpu.routing.solver.cuda import passes
from hon_gpu.support.cuda_kernels import kernel_names

ARCHITECTURES = ["75", "80", "86", "89", "90", "100", "120"]
pytestmark = pytest.mark.parametrize("source", [sweep.SOURCE, passes.SOURCE], ids=["sweep", "passes"])


def test_nvcc_compiles_the_source_as_it_stands(source, tmp_path):
    (file := tmp_path / "kernels.cu").write_text(source)
    wheel = Path(sysconfig.get_path("purelib"), "nvidia", "cu13", "bin")
    nvcc = shutil.which("nvcc", path=wheel) or shutil.which("nvcc") or pytest.skip("needs nvcc")
    targets = [f"-gencode=arch=compute_{number},code=sm_{number}" for number in ARCHITECTURES]
    command = [nvcc, "-fatbin", "-Werror=all-warnings", "--resource-usage", *targets, file, "-o", tmp_path / "out"]
    compiled = subprocess.run(command, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stderr
    entries = set(re.findall(r"entry function '(\w+)' for 'sm_(\d+)'", compiled.stderr))
    assert entries and entries == {(kernel, number) for kernel in kernel_names(source) for number in ARCHITECTURES}
    assert set(re.findall(r"(\d+) bytes spill", compiled.stderr)) == {"0"}


@pytest.fixture
def compile_like_cupy(monkeypatch):
    """CuPy's own way to NVRTC and its own options, short of loading the result into a driver."""
    cupy = pytest.importorskip("cupy", reason="needs CuPy")
    # CuPy's caches ask the driver which GPU is current.
    monkeypatch.setattr(cupy.cuda.compiler, "_get_arch_for_options_for_nvrtc", lambda n: (f"-arch=sm_{n}", "cubin"))
    options = (*cupy._core.core.assemble_cupy_compiler_options(()), "-ftz=true")
    return lambda source, number: cupy.cuda.compiler.compile_using_nvrtc(source, options, number)[0]


@pytest.mark.parametrize("number", ARCHITECTURES)
def test_nvrtc_compiles_the_source_as_cupy_will(source, number, compile_like_cupy):
    binary = compile_like_cupy(source, number)
    assert binary.startswith(b"\x7fELF")
    assert all(f".text.{kernel}\0".encode() in binary for kernel in kernel_names(source))
