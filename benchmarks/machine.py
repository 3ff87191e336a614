"""What a run was measured on: the processor, and the versions of the peers."""

import os
import platform
import subprocess
import sys
from pathlib import Path

from farsa._kernels.cpu import instruction_set

# Peers that cannot share an environment with the others get their own.
OWN_ENVIRONMENTS = "adelie", "pybiglasso"


def interpreter(package: str) -> str:
    if package not in OWN_ENVIRONMENTS:
        return sys.executable
    home = Path(
        os.environ.get("FARSA_BENCH_VENVS", Path(__file__).parent.parent / "build"), f"venv-{package}"
    )
    python = str(home / "bin" / "python")
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", package, "scipy"], check=True)
        (home / "ready").touch()
    return python


def version(package: str) -> str:
    if package == "glmnet":
        command = ["Rscript", "-e", 'cat(format(packageVersion("glmnet")))']
    else:
        code = f"from importlib.metadata import version; print(version({package!r}))"
        command = [interpreter(package), "-c", code]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def describe(packages: list[str]) -> str:
    info = Path("/proc/cpuinfo")
    lines = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = lines[0].partition(": ")[2] if lines else platform.processor()
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    return f"{processor}, {os.cpu_count()} cores, {instruction_set} kernels; {versions}"
