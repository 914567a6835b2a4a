"""Trips from any source, one chunk at a time."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

from hon_gpu.data.network import Network
from hon_gpu.data.paths import Paths


def chunks_of(source: Any, network: Network | None, options: Mapping[str, Any] | None) -> Iterator[Paths]:
    if isinstance(source, Paths):
        yield source
    else:
        yield from import_module("hon_gpu.data.read_paths").read_chunks(source, network=network, **(options or {}))
