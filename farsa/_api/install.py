"""Where the C header and library are, and how to build against them."""

import sys
import sysconfig
from importlib.resources import files
from pathlib import Path


def get_include() -> str:
    """Find the C header, for a build that compiles against farsa.

    Returns
    -------
    str
        The folder that holds ``farsa.h``.

    Examples
    --------
    >>> import farsa, pathlib
    >>> pathlib.Path(farsa.get_include(), "farsa.h").exists()
    True
    """
    return str(Path(str(files("farsa") / "include" / "farsa.h")).parent)


def link_flags() -> list[str]:
    """For libfarsa and for CPython's shared library, both found again at run time by their paths.

    No symbol of the second is named, so the linker has to be told to keep it.
    """
    if sys.platform == "win32":
        raise OSError("libfarsa is not built for Windows; a C function can still be solved with farsa.Native")
    folder = next(
        Path(str(file)) for file in (files("farsa") / "lib").iterdir() if "farsa" in file.name
    ).parent
    setting = sysconfig.get_config_var
    names = [str(setting(key)) for key in ("INSTSONAME", "LDLIBRARY")]
    # conda's Python is linked statically, and its settings do not name the shared library beside it.
    names += [f"libpython{setting('LDVERSION')}.{suffix}" for suffix in ("so", "dylib")]
    homes = [Path(str(setting(key))) for key in ("LIBDIR", "PYTHONFRAMEWORKPREFIX")]
    shared = [home / name for home in homes for name in names if not name.endswith(".a")]
    found = [file for file in shared if file.exists()]
    if not found:
        raise OSError(
            "this Python has no shared library to embed; use one that was built with --enable-shared, "
            "or with conda, install libpython"
        )
    python = [str(found[0])]
    if sys.platform == "linux":
        python = ["-Wl,--push-state,--no-as-needed", *python, "-Wl,--pop-state"]
    paths = f"-Wl,-rpath,{folder}", f"-Wl,-rpath,{found[0].parent}"
    return [f"-L{folder}", "-lfarsa", *python, *paths, "-pthread"]
