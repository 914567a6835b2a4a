"""Bind each call that the product makes on the stand-ins to the real CuPy and pylibcugraph. It needs no GPU.

The libraries take several GB, so the suite leaves this file out. With the cuda extra installed, run:

    pytest tests/gpu/check_real_libraries.py
"""

import inspect
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import cupy
import numpy as np
import pylibcugraph
import pytest
import torch

import hon_gpu as hon
from hon_gpu.analytics.betweenness.cuda.sweep import SOURCE
from hon_gpu.analytics.betweenness.scores import both_betweenness
from hon_gpu.support.cuda_kernels import kernel_names
from tests.gpu.cupy_stand_in import DeviceArray
from tests.gpu.graphs import grid

FUNCTIONS = {
    "betweenness_centrality": ["vertices", "values"],
    "edge_betweenness_centrality": ["src_vertices", "dst_vertices", "values", "edge_ids"],
}
TORCH_CUDA = ["device", "current_stream", "synchronize", "mem_get_info", "memory_reserved", "memory_allocated"]
TORCH_CUDA += ["get_device_properties"]
REAL_TORCH_CUDA = {name: getattr(torch.cuda, name) for name in TORCH_CUDA}


@pytest.fixture
def cugraph_calls(stand_in):
    both_betweenness(grid(3).to(stand_in.device), weighted=False, pairs="states", engine="cugraph")
    calls = dict(sys.modules["pylibcugraph"].calls)
    assert set(calls) == {"ResourceHandle", "GraphProperties", "SGGraph", *FUNCTIONS}
    return calls


def record(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def recorded(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(owner, name, recorded)
    return calls


def shipped_source(module):
    return (Path(pylibcugraph.__file__).parent / f"{module}.pyx").read_text()


@pytest.mark.parametrize(("name", "returned"), FUNCTIONS.items())
def test_cugraph_functions_take_our_arguments_and_return_what_we_unpack(name, returned, cugraph_calls):
    inspect.signature(getattr(pylibcugraph, name)).bind(**cugraph_calls[name])
    assert re.findall(r"cupy_(\w+)", shipped_source(name).rpartition("return (")[2]) == returned
    assert cugraph_calls[name]["k"].dtype == cugraph_calls["SGGraph"]["src_or_offset_array"].dtype == np.int64


def test_cugraph_classes_take_our_arguments(cugraph_calls):
    # Making a handle with no GPU crashes the process, so its signature is read from the source.
    assert cugraph_calls["ResourceHandle"] == {}
    assert "def __cinit__(self, handle=None)" in shipped_source("resource_handle")
    properties = pylibcugraph.GraphProperties(**cugraph_calls["GraphProperties"])
    assert not properties.is_symmetric and not properties.is_multigraph

    # The constructor checks its keywords, and then its arrays one by one, before it touches the handle.
    keywords = {**cugraph_calls["SGGraph"], "resource_handle": None, "graph_properties": properties}
    arrays = [name for name, value in keywords.items() if isinstance(value, DeviceArray)]
    assert len(arrays) == 4
    for name in arrays:
        accepted = {other: SimpleNamespace(__cuda_array_interface__={}) for other in arrays if other != name}
        with pytest.raises(TypeError, match=f"^{name} .*__cuda_array_interface__"):
            pylibcugraph.SGGraph(**{**keywords, **accepted})
    with pytest.raises(TypeError, match="unexpected keyword"):
        pylibcugraph.SGGraph(**keywords, weights=None)


def test_cupy_and_torch_take_our_arguments(stand_in, monkeypatch):
    fake = sys.modules["cupy"]
    kernels, devices = record(monkeypatch, fake, "RawKernel"), record(monkeypatch, fake.cuda, "Device")
    streams, launches = record(monkeypatch, fake.cuda.Stream, "from_external"), record(monkeypatch, stand_in, "_launch")
    lent, copied = record(monkeypatch, fake, "from_dlpack"), record(monkeypatch, fake, "asnumpy")
    of_torch = {name: record(monkeypatch, torch.cuda, name) for name in TORCH_CUDA}
    for engine in ("sweep", "cugraph"):
        hon.betweenness(grid(3).to(stand_in.device), weighted=False, pairs="states", engine=engine)

    assert [(k.code, k.name) for k in (cupy.RawKernel(*call) for call in kernels)] == [
        (SOURCE, name) for name in kernel_names(SOURCE)
    ]
    assert cupy.cuda.Device(*devices[0]).id == 0
    assert cupy.cuda.Stream.from_external(*streams[0]).ptr == torch.cuda.current_stream(stand_in.device).cuda_stream
    # On a real GPU, torch's usual stream has the handle 0.
    assert cupy.cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=lambda: (0, 0))).ptr == 0
    assert all(hasattr(kind, "__enter__") for kind in (cupy.cuda.Device, cupy.cuda.Stream))
    assert "grid, block, args, " in cupy.RawKernel.__call__.__doc__
    for *_, arguments in launches:
        for argument in arguments:
            cupy._core._scalar.CScalar(argument)
    # The real function gets as far as asking where the tensor lies.
    with pytest.raises(TypeError, match="CPU arrays cannot be directly imported"):
        cupy.from_dlpack(*(tensor.cpu() for tensor in lent[0]))
    inspect.signature(cupy.asnumpy).bind(*copied[0])
    for name, calls in of_torch.items():
        inspect.signature(REAL_TORCH_CUDA[name]).bind(*calls[0])
