"""What a section is told."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.results import NotRun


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

    def data_file(self, name: str) -> Path:
        """A file of the data folder, such as "shanghai_taxi/path.csv.gz". Raises NotRun where there is none."""
        if self.data is None:
            raise NotRun("HON_GPU_DATA is not set")
        if not (self.data / name).is_file():
            raise NotRun(f"HON_GPU_DATA holds no {name}")
        return self.data / name
