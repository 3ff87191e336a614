"""Writing a file whole or not at all."""

import contextlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO


def check_writable(name: str, *inputs: str) -> None:
    """Fail now, and not after a long fit."""
    target = Path(name).resolve()
    if target.is_dir():
        raise ValueError(f"{name} is a folder")
    if not target.exists() and not target.parent.is_dir():
        raise ValueError(f"{name}: there is no such folder")
    if target.is_file() and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise ValueError(f"{name} is also an input, and would be overwritten")


@contextlib.contextmanager
def replacing(name: str) -> Iterator[TextIO]:
    """A stream whose text becomes the file only if the block ends without an exception."""
    if name in ("-", "/dev/stdout"):
        yield sys.stdout
        return
    if os.path.exists(name) and not os.path.isfile(name):  # A device or a pipe cannot be replaced.
        with open(name, "w") as stream:
            yield stream
        return
    target = Path(name).resolve()
    partial = target.with_name(f".farsa-{uuid.uuid4().hex}")
    try:
        with partial.open("x") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        partial.unlink(missing_ok=True)
