"""All of a model's tallies, handled alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hon_gpu.core.paths import Paths
from hon_gpu.model.route_sample import RouteSample
from hon_gpu.model.storage_file import Arrays, entry
from hon_gpu.model.tally import Tally
from hon_gpu.model.time_sums import TimeSums
from hon_gpu.model.tours import Tours
from hon_gpu.support.arrays import Ints

_KINDS: dict[str, type[Tally]] = {"times": TimeSums, "tours": Tours, "sample": RouteSample}


@dataclass(frozen=True, eq=False)
class Tallies:
    """Files of formats 1 and 2 have none."""

    times: TimeSums | None = None
    tours: Tours | None = None
    sample: RouteSample | None = None

    @classmethod
    def of(cls, observed: Paths) -> "Tallies":
        return cls._each(lambda _, kind: kind.of(observed))

    @classmethod
    def merged(cls, parts: Sequence["Tallies"], node_maps: Sequence[Ints], node_ids: pd.Index) -> "Tallies":
        return cls._each(lambda name, kind: kind.merged([getattr(part, name) for part in parts], node_maps, node_ids))

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        return {name: tally.pack(arrays) for name, tally in vars(self).items() if tally is not None}

    @classmethod
    def unpack(cls, header: dict[str, Any], arrays: Arrays, num_nodes: int) -> "Tallies":
        return cls._each(
            lambda name, kind: kind.unpack(entry(header, name, dict), arrays, num_nodes) if name in header else None
        )

    @classmethod
    def _each(cls, make: Callable[[str, type[Tally]], Any]) -> "Tallies":
        return cls(**{name: make(name, kind) for name, kind in _KINDS.items()})
