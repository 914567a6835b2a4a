"""Set up `.venv` beside this file for this machine, then run the demo or the tests. It needs nothing but Python.

python bootstrap.py demo [options of hon-gpu demo]
python bootstrap.py test [options of pytest]
python bootstrap.py install [extras, such as geo dask]

The build is chosen from what nvidia-smi reports. To choose it yourself, install cuda, cuda12 or cpu.
With --dry-run, the plan is printed and nothing is changed.
"""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
RECORD = ENVIRONMENT / "installed.txt"
CONSTRAINTS = "constraints.txt"
TORCH_VERSION = "2.13.0"
OLDEST_PYTHON = (3, 11)
NEWEST_PYTHON_OF_TORCH = (3, 14)

GPU_BUILDS = {"cuda": (580, 7.5), "cuda12": (525, 7.0)}
"""The oldest driver and compute capability of each extra, the preferred one first."""
BUILDS = (*GPU_BUILDS, "cpu")
# The libraries of CUDA 12 and 13 install files of the same names, so none may stay when the build changes.
BUILD_PACKAGES = re.compile(r"torch|triton|(cupy|nvidia|cuda)_\w+|\w+_cu1[23]")

PIP = ["pip", "install", "--quiet", "--disable-pip-version-check"]


class Attempt(NamedTuple):
    """One way to take a step. Its commands are modules for the environment's Python."""

    commands: "list[list[str]]"
    notice: str = ""
    silent: bool = False


class Step(NamedTuple):
    title: str
    attempts: "list[Attempt]"


def main(arguments: "list[str]") -> int:
    dry_run = "--dry-run" in arguments
    arguments = [argument for argument in arguments if argument != "--dry-run"]
    if not arguments or arguments[0] not in ("demo", "test", "install"):
        print(__doc__, file=sys.stderr)
        return 2
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"hon_gpu needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
    command, *rest = arguments
    install({"demo": [], "test": ["test"], "install": rest}[command], dry_run)
    if command == "install":
        return 0
    module = ["hon_gpu", "demo", *rest] if command == "demo" else ["pytest", *rest]
    if dry_run:
        print(f"Then: python -m {shlex.join(module)}")
        return 0
    return subprocess.call([PYTHON, "-m", *module], cwd=ROOT if command == "test" else None)


def install(asked: "list[str]", dry_run: bool) -> None:
    """Install the package with its extras, unless that was done for these requirements."""
    extras = checked_extras(asked)
    done = set(RECORD.read_text().split()) if RECORD.exists() else set()
    named = [build for build in BUILDS if build in extras]
    chosen = next(iter(named or [build for build in BUILDS if f"chosen:{build}" in done]), None)
    present = installed_build()
    build, reason = choose_build(chosen, present)
    extras = [extra for extra in extras if extra not in BUILDS] + [build] * (build != "cpu")
    project = hashlib.sha256(
        b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", CONSTRAINTS))
    ).hexdigest()
    wanted = {f"{project}:{extra}" for extra in ("", *extras)} | ({f"chosen:{chosen}"} if chosen else set())
    replacing = sys.platform == "linux" and present not in (None, build) and (build != "cpu" or bool(named))
    steps = [] if wanted <= done and present and not replacing else plan(build, extras, present, replacing)
    if steps or dry_run:
        stays = f" The torch that is there ({present}) stays." * (present not in (None, build) and not replacing)
        print(f"Build: {build}, because {reason}.{stays}", flush=True)
    if dry_run:
        print_plan(steps)
    elif steps:
        kept = {entry for entry in done if not (entry.partition(":")[2] in BUILDS and (replacing or named))}
        carry_out(steps, build)
        RECORD.write_text("\n".join(sorted(kept | wanted)))


def checked_extras(asked: "list[str]") -> "list[str]":
    """Pip would only warn of an extra that does not exist."""
    extras = list(dict.fromkeys(extra for text in asked for extra in text.split(",") if extra))
    known = [*project_extras(), "cpu"]
    for extra in extras:
        if extra not in known:
            sys.exit(f"There is no extra {extra!r}. Choose from: {', '.join(known)}")
    if len(builds := [extra for extra in extras if extra in BUILDS]) > 1:
        sys.exit(f"An environment holds one build; choose between {' and '.join(builds)}.")
    return extras


def project_extras() -> "dict[str, list[str]]":
    import tomllib  # Not at the top: an older Python has to get as far as the message about its version.

    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]


def choose_build(chosen: "str | None", present: "str | None") -> "tuple[str, str]":
    """The build, and why. A login node without a GPU leaves alone what was installed for the nodes that have one."""
    fitting, found = fitting_builds()
    if chosen is not None:
        doubt = "" if chosen == "cpu" or chosen in fitting else f", although {found}"
        return chosen, f"you chose it{doubt}"
    return (present if present in fitting else next(iter(fitting), "cpu")), found


def fitting_builds() -> "tuple[list[str], str]":
    """The GPU builds that run on every usable card of this machine, and what was found.

    Driver 535 with an RTX A2000 (8.6) gives cuda12, and so does driver 580 with a V100 (7.0).
    """
    # Old drivers refuse a query that names compute_cap.
    cells = nvidia_smi("driver_version,compute_cap") or nvidia_smi("driver_version")
    driver = next((cell for cell in cells if re.fullmatch(r"\d{3,}(\.\d+)*", cell)), None)
    if driver is None:
        return [], "nvidia-smi shows no GPU here"
    if sys.platform != "linux":
        return [], "PyPI has torch for CUDA only on Linux (see docs/install.md)"
    cards = sorted({float(cell) for cell in cells if re.fullmatch(r"\d\d?\.\d", cell)})
    found = f"the driver is {driver} and the compute capability {' and '.join(map(str, cards)) or 'unknown'}"
    least_driver, least_card = GPU_BUILDS["cuda12"]
    oldest = next((card for card in cards if card >= least_card), 0.0) if cards else least_card
    release = int(driver.partition(".")[0])
    fitting = [build for build, needs in GPU_BUILDS.items() if release >= needs[0] and oldest >= needs[1]]
    return fitting, found if fitting else f"{found} (a GPU build needs {least_driver} and {least_card})"


def nvidia_smi(fields: str) -> "list[str]":
    if (program := shutil.which("nvidia-smi")) is None:
        return []
    query = [program, f"--query-gpu={fields}", "--format=csv,noheader"]
    try:
        answer = subprocess.run(query, capture_output=True, text=True, errors="replace", timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return [cell.strip() for cell in re.split(r"[,\n]", answer.stdout.strip())]


def installed_packages() -> "dict[str, str]":
    patterns = ("lib/python*/site-packages/*.dist-info", "Lib/site-packages/*.dist-info")
    names = (folder.stem.lower().partition("-") for pattern in patterns for folder in ENVIRONMENT.glob(pattern))
    return {name: version for name, _, version in names}


def installed_build() -> "str | None":
    """By torch's version: PyPI's Linux builds are for CUDA 13 from 2.11 on, and others say what they are after a +."""
    if (version := installed_packages().get("torch")) is None:
        return None
    release, _, variant = version.partition("+")
    if variant:
        return {"cu12": "cuda12", "cu13": "cuda"}.get(variant[:4], "cpu")
    if sys.platform != "linux":
        return "cpu"
    return "cuda" if [int(part) for part in release.split(".")[:2]] >= [2, 11] else "cuda12"


def plan(build: str, extras: "list[str]", present: "str | None", replacing: bool) -> "list[Step]":
    steps = []
    if replacing:
        old = sorted(filter(BUILD_PACKAGES.fullmatch, installed_packages()))
        steps.append(Step(f"Removing the {present} build", [Attempt([["pip", "uninstall", "--quiet", "--yes", *old]])]))
    if build == "cpu" and (replacing or present is None):
        steps.append(Step("Installing PyTorch", cpu_torch()))
    # Wheels only: a tested version that this platform would have to compile gives way to the ranges.
    tested = [*PIP, "--constraint", CONSTRAINTS, "--only-binary", ":all:", *editable(extras)]
    untested = "The tested versions cannot be had here, so any that fit are next."
    attempts = [Attempt([tested], silent=True), Attempt([[*PIP, *editable(extras)]], untested)]
    if build != "cpu":
        # cuGraph is built for fewer Pythons and systems than the rest, and only one engine needs it.
        rest = [requirement for requirement in project_extras()[build] if "cugraph" not in requirement]
        without = [*PIP, *editable([extra for extra in extras if extra != build]), *rest]
        attempts.append(Attempt([without], "Trying without cuGraph. Every job runs without it."))
    parts = "what it needs" if build == "cpu" else "torch, CuPy and cuGraph, which take several GB"
    return [*steps, Step(f"Installing hon_gpu and {parts}", attempts)]


def cpu_torch() -> "list[Attempt]":
    """On Linux the default build of torch brings gigabytes of CUDA."""
    torch = f"torch=={TORCH_VERSION}" if sys.version_info[:2] <= NEWEST_PYTHON_OF_TORCH else "torch<2.16"
    default = [[*PIP, torch]]
    if sys.platform != "linux":
        return [Attempt(default)]
    by_pip = [[*PIP, "--no-deps", f"torch=={TORCH_VERSION}+cpu"]]
    # Unless pip is set up to find that build, uv knows where PyTorch publishes it.
    by_uv = [[*PIP, "uv>=0.8"], ["uv", "pip", "install", "--torch-backend=cpu", "--no-deps", torch]]
    notice = "The CPU build could not be had, so the larger default build is next."
    return [Attempt(by_pip, silent=True), Attempt(by_uv), Attempt(default, notice)]


def editable(extras: "list[str]") -> "list[str]":
    return ["--editable", f".[{','.join(extras)}]" if extras else "."]


def print_plan(steps: "list[Step]") -> None:
    if not steps:
        print(f"{ENVIRONMENT} has all that is needed.")
    elif not RECORD.exists():
        print(f"Creating {ENVIRONMENT}")
    for step in steps:
        print(step.title)
        for number, attempt in enumerate(step.attempts):
            line = " && ".join(f"python -m {shlex.join(command)}" for command in attempt.commands)
            print(f"  if that fails: {line}" if number else f"  {line}")


def carry_out(steps: "list[Step]", build: str) -> None:
    if not RECORD.exists():
        print(f"Creating {ENVIRONMENT}. The first run takes a few minutes.", flush=True)
        venv.create(ENVIRONMENT, with_pip=True)
    for step in steps:
        print(step.title, flush=True)
        if not any(map(succeeds, step.attempts)):
            cure = "" if build == "cpu" else " To do without the GPU, run: python bootstrap.py install cpu"
            sys.exit(f"The installation failed; pip's message is above.{cure}")


def succeeds(attempt: Attempt) -> bool:
    if attempt.notice:
        print(attempt.notice, flush=True)
    runs = (
        subprocess.run([PYTHON, "-m", *command], cwd=ROOT, capture_output=attempt.silent, check=False)
        for command in attempt.commands
    )
    return all(run.returncode == 0 for run in runs)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
