"""What this machine offers, which engine each job takes on it, and whether the engines give right answers."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from hon_gpu.analytics.betweenness.cuda.dispatch import gpu_obstacle, is_gpu
from hon_gpu.analytics.betweenness.scores import both_betweenness
from hon_gpu.analytics.pagerank import pagerank
from hon_gpu.analytics.predict import predict
from hon_gpu.analytics.score import score
from hon_gpu.core.network import Network
from hon_gpu.core.paths import Paths
from hon_gpu.model.fit import fit
from hon_gpu.model.order import select_order
from hon_gpu.routing.choice.route_choice import RouteChoice
from hon_gpu.routing.solver.cuda.passes import cupy_obstacle
from hon_gpu.support.device import CPU, cuda_obstacle, driver_cuda_version, first_line
from hon_gpu.support.progress import silenced
from hon_gpu.workflows.flows import flows

_SMI_SECONDS = 20


class Outcome(NamedTuple):
    name: str
    result: str
    failed: bool = False


def describe_gpus() -> Iterator[tuple[str, str]]:
    driver = driver_cuda_version()
    yield "torch is built for", f"CUDA {torch.version.cuda}" if torch.version.cuda else "no CUDA"
    yield "NVIDIA driver", f"{_driver_release()}, for CUDA up to {driver[0]}.{driver[1]}" if driver else "none"
    for index in range(max(torch.cuda.device_count(), 1)):
        if obstacle := cuda_obstacle(index):
            yield f"cuda:{index}", f"not usable: {obstacle}"
        else:
            gpu, (free, total) = torch.cuda.get_device_properties(index), torch.cuda.mem_get_info(index)
            memory = f"{free / 2**30:.1f} of {total / 2**30:.1f} GiB free"
            yield f"cuda:{index}", f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {memory}"


def describe_jobs(device: torch.device, automatic: bool) -> Iterator[tuple[str, str]]:
    """Where each job runs for a model on this device."""
    sweep, cugraph = (is_gpu(device) and gpu_obstacle(engine, device) is None for engine in ("sweep", "cugraph"))

    def either(on_cpu: str, on_device: str | None) -> str:
        if device == CPU or on_device is None:
            return f"{on_cpu} on cpu"
        return f"{on_device} on {device}" + f", or {on_cpu} on cpu where that is faster" * automatic

    yield "layers, likelihood, prediction, statistics", f"torch on {device}"
    yield "PageRank", either("gauss-seidel", "torch")
    yield "route choice, flows", either("numba", "cupy" if sweep else None)
    yield "betweenness, road networks", either("sweep", "sweep" if sweep else None)
    yield "betweenness, dense, non-attributed states", either("brandes", "cugraph" if cugraph else None)
    yield "betweenness, dense, otherwise", "brandes on cpu"
    yield "closeness", "sweep or search on cpu"


def self_test(device: torch.device) -> Iterator[Outcome]:
    """Check the CPU against answers worked out by hand, and every other engine against the CPU."""
    yield _attempt("torch on cpu", _check_tensors_by_hand)
    yield _attempt("brandes on cpu", _check_brandes_by_hand)
    yield _attempt("sweep on cpu", partial(_check_betweenness, "sweep", CPU))
    yield _attempt("flows on cpu", partial(_check_flows_by_hand, CPU))
    if device != CPU:
        yield _attempt(f"torch on {device}", partial(_check_tensors, device))
    for engine, library in (("flows", "cupy"), ("sweep", "cupy"), ("cugraph", "pylibcugraph")):
        if not is_gpu(device):
            yield Outcome(f"{engine} on cuda", "not run: no GPU is in use")
        elif obstacle := cupy_obstacle(device) if engine == "flows" else gpu_obstacle(engine, device):
            broken = _is_installed(library)
            yield Outcome(f"{engine} on {device}", f"{'FAILED' if broken else 'not run'}: {obstacle}", broken)
        else:
            check = _check_flows if engine == "flows" else partial(_check_betweenness, engine)
            yield _attempt(f"{engine} on {device}", partial(check, device))


def _driver_release() -> str:
    query = [shutil.which("nvidia-smi") or "nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        return subprocess.run(query, capture_output=True, text=True, timeout=_SMI_SECONDS, check=True).stdout.split()[0]
    except (OSError, subprocess.SubprocessError, IndexError):
        return "release unknown (nvidia-smi gives no answer)"


def _is_installed(library: str) -> bool:
    try:
        return find_spec(library) is not None
    except ValueError:
        # It is loaded, yet has no record of its origin.
        return True


def _attempt(name: str, check: Callable[[], None]) -> Outcome:
    try:
        with silenced():
            check()
    except Exception as error:
        return Outcome(name, f"FAILED: {type(error).__name__}: {first_line(error)}", failed=True)
    return Outcome(name, "ok")


def _expect(what: str, found: Any, expected: Any, tolerance: float = 1e-9) -> None:
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, rtol=tolerance, atol=0):
        raise ArithmeticError(f"wrong {what}")


def _check_tensors_by_hand() -> None:
    model = fit(Paths.from_sequences([list("acd"), list("bce")], weights=[4, 4]), max_order=2, device=CPU)
    _expect("order test", select_order(model, method="paper").table["statistic"][2], 16 * np.log(2))
    _expect("PageRank", pagerank(model), np.array([0, 0, 2, 1.85, 1.85]) / 5.7)
    _expect("prediction", predict(model, [["a", "c"]], top=1)["probability"], [0.859375])


def _check_brandes_by_hand() -> None:
    paths = Paths.from_sequences([list(trip) for trip in ("sat", "sax", "sbt", "sby")], weights=[1, 2, 1, 5])
    nodes, _ = both_betweenness(fit(paths, max_order=1, device=CPU), engine="brandes")
    _expect("betweenness", nodes, [1.5, 1.5, 0, 0, 0, 0])


def _check_flows_by_hand(device: torch.device) -> None:
    """Two routes that differ by a step, at a coefficient of -ln 3, share their trips 3 to 1."""
    links = {"source": list("ssabc"), "target": list("abtct")}
    choice = RouteChoice.from_coefficients(Network(pd.DataFrame(links)), {"step": -np.log(3)}, device=device)
    found = flows(choice, pd.DataFrame({"origin": ["s"], "destination": ["t"], "trips": [100]}))
    if found.device != str(device):
        raise RuntimeError(f"it ran on {found.device}")
    _expect("flows", found.nodes[["a", "b"]], [75, 25])


def _check_flows(device: torch.device) -> None:
    """The example by hand has no loop and no shortcut, so a ring with chords follows."""
    _check_flows_by_hand(device)
    paths = _walks()
    network = Network(paths.visits(order=2).reset_index()[["source", "target"]])
    found, expected = (
        flows(
            RouteChoice.from_coefficients(network, {"step": -1.5}, device=place),
            paths.demand().query("origin != destination"),
        )
        for place in (device, CPU)
    )
    _expect("flows", found.links, expected.links)
    _expect("lengths of routes", found.pairs["length"], expected.pairs["length"])


def _walks() -> Paths:
    """Trips on a ring with short cuts, which have many ties."""
    rng = np.random.default_rng(0)
    return Paths.from_sequences((rng.integers(40, size=(150, 1)) + rng.choice([1, 1, 5], size=(150, 8)).cumsum(1)) % 40)


def _check_tensors(device: torch.device) -> None:
    def results(place: torch.device) -> dict[str, Any]:
        model = fit(paths, max_order=3, device=place)
        judged = score(model, paths, order=2)
        return {
            "layers": np.vstack([model.layer().edge_index.cpu(), model.layer().edge_weight.cpu()]),
            "likelihood": model.log_likelihood(paths),
            "PageRank": pagerank(model),
            "prediction": [judged.accuracy, judged.loss, *predict(model, paths)["probability"]],
        }

    paths = _walks()
    expected = results(CPU)
    for what, found in results(device).items():
        _expect(what, found, expected[what], tolerance=1e-7)


def _check_betweenness(engine: str, device: torch.device) -> None:
    model = fit(_walks(), max_order=2, device=CPU)
    for weighted, pairs in [(False, "states")] + [(True, "nodes")] * (engine == "sweep"):
        compute = partial(both_betweenness, weighted=weighted, pairs=pairs)
        results = compute(model.to(device), engine=engine)
        for found, expected in zip(results, compute(model, engine="brandes"), strict=True):
            if found.attrs["device"] != str(device):
                raise RuntimeError(f"it ran on {found.attrs['device']}")
            _expect("betweenness", found, expected)
