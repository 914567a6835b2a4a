"""What a section is told."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.results import NotRun

T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    scratch: Path
    """An empty folder for the section's own inputs. It is deleted when the section ends."""
    out: Path
    """Files written here are published with the tables."""
    quick: bool = False
    repeats: int = 5
    device: str = "cpu"
    """Already resolved: "cpu" or "cuda:N"."""
    data: Path | None = None
    """The folder named by HON_GPU_DATA."""
    trips: Path | None = None
    network: Path | None = None
    max_order: int = 5
    networkx: bool = True
    """Whether to wait for NetworkX's betweenness."""
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Share an input or a measurement among the sections of one run."""
        if key not in self._kept:
            self._kept[key] = make()
        result: T = self._kept[key]
        return result

    def data_file(self, name: str) -> Path:
        """A file of the data folder, such as "shanghai_taxi/path.csv.gz". Raises NotRun where there is none."""
        if self.data is None:
            raise NotRun("HON_GPU_DATA is not set")
        if not (self.data / name).is_file():
            raise NotRun(f"HON_GPU_DATA holds no {name}")
        return self.data / name
