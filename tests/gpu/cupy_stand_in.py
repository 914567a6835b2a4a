"""What the product uses of CuPy and `torch.cuda`, for the simulated device. Kernels run from their real source."""

import ctypes
import functools
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
import torch

from hon_gpu.support.cuda_kernels import kernel_names
from tests.gpu.simulated_device import Simulated

_HOST_RUNNER = Path(__file__).with_name("cuda_on_host.cpp")
_STREAM = 0x5EA
_POINTEES = {"S": torch.int32, "I": torch.int64, "D": torch.float64}


def compile_for_host(source, target, *flags):
    """Build CUDA source together with cuda_on_host.cpp."""
    compiler = shutil.which("g++") or pytest.skip("needs g++, to run the CUDA source on the host")
    kernels = target.with_suffix(".cu")
    kernels.write_text(source)
    names = ",".join(f"KERNEL({name})" for name in kernel_names(source))
    command = [compiler, "-std=c++17", "-pthread", "-Wall", "-Werror", "-Wno-unknown-pragmas", "-Wno-unused-function"]
    subprocess.run(
        [*command, *flags, f'-DKERNEL_SOURCE="{kernels}"', f"-DKERNELS={names}", _HOST_RUNNER, "-o", target], check=True
    )
    return target


@functools.cache
def host_library(source):
    with tempfile.TemporaryDirectory() as folder:
        library = ctypes.CDLL(compile_for_host(source, Path(folder) / "kernels.so", "-O2", "-shared", "-fPIC"))
    library.parameters.restype = ctypes.c_char_p
    return library


class DeviceArray:
    """A CuPy array. NumPy cannot read it, and it holds nothing of use until the device has been synchronised."""

    def __init__(self, values, gpu):
        self._values, self._gpu, self._made_at = values, gpu, gpu.synchronisations
        self.dtype = values.dtype

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def read(self):
        assert self._gpu.synchronisations > self._made_at, "an array was read on another stream before it was ready"
        return self._values


class StandInGpu:
    """One GPU's state, with the checks that a real one would answer with a crash or a wrong number."""

    def __init__(self, device):
        self.device = device
        self.free_bytes, self.multiprocessors = 2**28, 4
        self.launches, self.synchronisations, self.recording = [], 0, None
        self._entered = threading.local()
        self._tensors = weakref.WeakValueDictionary()

    def install(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "cupy", self.cupy())
        monkeypatch.setattr(Simulated, "data_ptr", lambda tensor: self._lend(tensor))
        for name, function in {
            "device": lambda device: self._enter("torch", device.index),
            "current_stream": lambda device: SimpleNamespace(cuda_stream=_STREAM),
            "synchronize": self._synchronize,
            "mem_get_info": lambda device: (self.free_bytes, 2**32),
            "get_device_properties": lambda device: SimpleNamespace(multi_processor_count=self.multiprocessors),
            "memory_reserved": lambda device: 0,
            "memory_allocated": lambda device: 0,
        }.items():
            monkeypatch.setattr(torch.cuda, name, function)
        return self

    def cupy(self):
        module = ModuleType("cupy")
        module.__version__ = "stand-in"
        module.RawKernel = lambda code, name: functools.partial(self._launch, host_library(code), name)
        module.from_dlpack = self._from_dlpack
        module.asnumpy = lambda a: a.read().copy()
        module.cuda = SimpleNamespace(
            Device=lambda device: self._enter("cupy", device),
            Stream=SimpleNamespace(from_external=lambda obj: self._enter("stream", obj.__cuda_stream__())),
        )
        return module

    def check_current(self):
        assert vars(self._entered).get("cupy") == vars(self._entered).get("torch") == self.device.index, "wrong GPU"

    @contextmanager
    def _enter(self, what, value):
        setattr(self._entered, what, value)
        try:
            yield
        finally:
            delattr(self._entered, what)

    def _synchronize(self, device):
        assert device == self.device
        self.synchronisations += 1

    def _lend(self, tensor):
        """Give out a ticket in place of the address, so that a launch can check the tensor behind it."""
        self._tensors[id(tensor)] = tensor
        return id(tensor)

    def _from_dlpack(self, array):
        self.check_current()
        assert isinstance(array, Simulated), "CPU arrays cannot be directly imported to CuPy"
        assert array.is_contiguous()
        return DeviceArray(array.host.numpy(), self)

    def _launch(self, library, name, grid, block, args):
        self.check_current()
        assert self._entered.stream == (0, _STREAM), "the kernel would not wait for torch's work"
        assert all(type(part) is tuple for part in (grid, block, args))
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        kinds = library.parameters(name.encode()).decode()
        values = [self._argument(kind, value) for kind, value in zip(kinds, args, strict=True)]
        if self.recording is not None:
            self.recording.append(name.encode().ljust(32, b"\0") + np.int64([*grid, *block]).tobytes())
            self.recording += [_as_bytes(value) for value in values]
        self.launches.append((name, values[:3]))
        self.run(library, name, grid[0], block[0], values)

    def run(self, library, name, blocks, threads, values):
        words = np.int64([value.data_ptr() if isinstance(value, torch.Tensor) else value for value in values])
        numbers = map(ctypes.c_int64, (blocks, threads))
        library.launch(name.encode(), *numbers, ctypes.c_void_p(words.ctypes.data), ctypes.c_int64(len(self.launches)))

    def _argument(self, kind, value):
        if kind == "i":
            assert type(value) is np.int64
            return int(value)
        assert type(value) is np.uint64 and int(value) in self._tensors, "not the address of live memory on the GPU"
        tensor = self._tensors[int(value)].host
        assert tensor.is_contiguous() and tensor.dtype == _POINTEES[kind]
        return tensor


def assert_only_a_planted_bug_is_found(gpu, source, sanitizers, right, wrong, report, folder):
    """Replay the recording under the sanitizers: from the source as it is, and with `right` made `wrong`."""

    def replay(text):
        flags = ("-DREPLAY", "-O0", f"-fsanitize={sanitizers}", "-fno-sanitize-recover=undefined")
        options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
        program = compile_for_host(text, folder / "replay", *flags)
        return subprocess.run(program, input=b"".join(gpu.recording), capture_output=True, env=options)

    clean = replay(source)
    assert (clean.returncode, clean.stderr, clean.stdout) == (0, b"", b"%d launches\n" % len(gpu.launches))
    # Whether a race shows depends on how the threads are scheduled.
    assert any(report in replay(source.replace(right, wrong)).stderr.decode() for _ in range(4))


def _as_bytes(value):
    if isinstance(value, int):
        return np.int64(value).tobytes()
    return np.int64(value.nbytes).tobytes() + value.numpy().tobytes()
