import os
from pathlib import Path

import pytest
import torch

import hon_gpu as hon

DEMO_TRIPS = Path(hon.__file__).parent / "demo" / "sioux_falls_simulated_trips.csv.gz"


@pytest.fixture(scope="session")
def data():
    """The folder of others' data, which is not part of the project."""
    folder = os.environ.get("HON_GPU_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs others' data: set HON_GPU_DATA to its folder")
    return Path(folder).resolve()


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    """Runs a test once on every device."""
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU")
    return torch.device(request.param)


@pytest.fixture(scope="session")
def sioux_trips():
    return hon.read_paths(DEMO_TRIPS)


@pytest.fixture(scope="session")
def sioux_model(sioux_trips):
    return hon.fit(sioux_trips, max_order=5, device="cpu")
