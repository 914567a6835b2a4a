"""What a model keeps of its trips besides their windows and journeys."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

import pandas as pd

from hon_gpu.core.paths import Paths
from hon_gpu.model.storage_file import Arrays
from hon_gpu.support.arrays import Ints


class Tally(Protocol):
    """It lives on the host. Like the counts, it is the same however the trips are cut into chunks, or merged."""

    @classmethod
    def of(cls, observed: Paths) -> Self | None:
        """Of one chunk, whose weights are above 0. None where the trips give nothing to keep."""

    @classmethod
    def merged(cls, parts: Sequence[Self | None], node_maps: Sequence[Ints], node_ids: pd.Index) -> Self | None:
        """`node_maps` take each part's node indices to positions in `node_ids`. An older file's part is None too."""

    def pack(self, arrays: Arrays) -> dict[str, Any]:
        """Add the arrays for a saved file, and return the entry of its header."""

    @classmethod
    def unpack(cls, record: dict[str, Any], arrays: Arrays, num_nodes: int) -> Self:
        """Trusting nothing in the file."""
