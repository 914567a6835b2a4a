"""Set up `.venv` beside this file, then run the demo or the tests. It needs nothing but Python.

python bootstrap.py demo [options of hon-gpu demo]
python bootstrap.py test [options of pytest]
python bootstrap.py install [extras, such as geo dask]
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TORCH_VERSION = "2.13.0"
OLDEST_PYTHON = (3, 11)


def main(arguments: "list[str]") -> int:
    if not arguments or arguments[0] not in ("demo", "test", "install"):
        print(__doc__, file=sys.stderr)
        return 2
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"hon_gpu needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
    command, *rest = arguments
    install({"demo": [], "test": ["test"], "install": rest}[command])
    if command == "demo":
        return subprocess.call([PYTHON, "-m", "hon_gpu", "demo", *rest])
    if command == "test":
        return subprocess.call([PYTHON, "-m", "pytest", *rest], cwd=ROOT)
    return 0


def install(extras: "list[str]") -> None:
    """Install the package with its extras, unless that was done for this pyproject.toml."""
    record = ENVIRONMENT / "installed.txt"
    project = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    done = set(record.read_text().split()) if record.exists() else set()
    wanted = {f"{project}:{extra}" for extra in ("", *extras)}
    if wanted <= done:
        return
    if not done:
        print(f"Creating {ENVIRONMENT}. The first run takes a few minutes.", flush=True)
        venv.create(ENVIRONMENT, with_pip=True)
        install_torch()
    print("Installing hon_gpu and what it needs", flush=True)
    if not pip("--editable", f".[{','.join(extras)}]" if extras else "."):
        sys.exit("The installation failed; pip's message is above.")
    record.write_text("\n".join(sorted(done | wanted)))


def install_torch() -> None:
    """On Linux the default build of torch brings gigabytes of CUDA, so a machine with no GPU gets the CPU build."""
    print("Installing PyTorch", flush=True)
    if sys.platform == "linux" and not shutil.which("nvidia-smi"):
        cpu_build = ["--no-deps", f"torch=={TORCH_VERSION}+cpu"]
        # Unless pip is set up to find that build, uv knows where PyTorch publishes it.
        by_uv = [str(PYTHON), "-m", "uv", "pip", "install", "--torch-backend=cpu", *cpu_build]
        if pip(*cpu_build, silent=True) or (pip("uv>=0.8") and subprocess.call(by_uv) == 0):
            return
        print("The CPU build could not be had, so the larger default build is next.", flush=True)
    if not pip(f"torch=={TORCH_VERSION}"):
        sys.exit("PyTorch could not be installed; pip's message is above.")


def pip(*arguments: str, silent: bool = False) -> bool:
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=silent, check=False).returncode == 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
