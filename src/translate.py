"""Translate some kernels from Cython to C. Meson runs it; see farsa/_kernels/meson.build.

Starting Cython takes longer than a module does, so one process serves several. A C file that would not change
is left alone, and so is not compiled again.
"""

import argparse
import gc
import runpy
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from Cython.Compiler import Main

SOURCES = Path(__file__).resolve().parent
DIRECTIVES = {
    "language_level": 3,
    "cdivision": True,
    "wraparound": False,
    "auto_pickle": False,
    "binding": False,  # Plain builtin functions: each module then has a fifth less C.
}


def lay_out_headers(folder: Path) -> None:
    """Cython finds a .pxd by its package path."""
    (package := folder / "farsa" / "_kernels").mkdir(parents=True)
    for header in SOURCES.glob("*/*.pxd"):
        shutil.copy(header, package)
    (package / "tuning.pxd").write_text(tuning_header())


def tuning_header() -> str:
    """The numbers of farsa/_tuning.py, each as a constant whose name in C is its value."""
    constants = runpy.run_path(str(SOURCES.parent / "farsa" / "_tuning.py"))
    kinds = {int: "long", float: "double"}
    lines = [f'const {kinds[type(v)]} {name} "{v}"' for name, v in constants.items() if type(v) in kinds]
    return "\n    ".join(["cdef extern from * nogil:", *lines]) + "\n"


def translate(source: Path, target: Path, scratch: Path, boundscheck: bool) -> None:
    # The bridge from C is a front end, and so lies outside the kernels' package.
    module = "farsa._bridge" if source.stem == "bridge" else f"farsa._kernels.{source.stem}"
    compiler: Any = Main
    options = compiler.CompilationOptions(
        compiler.default_options,
        output_file=str(fresh := scratch / target.name),
        include_path=[str(scratch), str(SOURCES.parent)],
        compiler_directives=DIRECTIVES | {"boundscheck": boundscheck},
    )
    if compiler.compile_single(str(source.resolve()), options, module).num_errors:
        raise SystemExit(1)
    if not target.exists() or target.read_bytes() != fresh.read_bytes():
        shutil.copy(fresh, target)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--boundscheck", choices=["true", "false"])
    parser.add_argument("--sources", nargs="+", type=Path)
    parser.add_argument("--targets", nargs="+", type=Path)
    arguments = parser.parse_args()
    gc.disable()  # It would spend a third of the time on syntax trees that are still in use.
    with TemporaryDirectory() as scratch:
        lay_out_headers(Path(scratch))
        for source, target in zip(arguments.sources, arguments.targets, strict=True):
            translate(source, target, Path(scratch), arguments.boundscheck == "true")


if __name__ == "__main__":
    main()
