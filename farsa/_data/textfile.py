"""A text file as blocks of whole lines, whatever its compression, encoding and line ends."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from .._common.process import rounding_to_nearest
from .._kernels.parser import TextFault, TextParser

BLOCK = 1 << 20
LINE_LIMIT = 64 << 20
OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


def name_of(file: Any) -> str:
    if isinstance(file, (str, bytes, os.PathLike)):
        return "standard input" if file == "-" else os.fsdecode(file)
    if not hasattr(file, "read"):
        raise TypeError(f"file must be a path, '-' or an open file, not {type(file).__name__}")
    return str(getattr(file, "name", "the file"))


class Bytes(io.RawIOBase):
    """Any object that has `read`, as a raw stream. Closing it leaves that object open."""

    def __init__(self, file: Any) -> None:
        self.file, self.rest = file, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.rest or self.file.read(len(buffer))
        data = data.encode(errors="replace") if isinstance(data, str) else data
        count = min(len(data), len(buffer))
        buffer[:count], self.rest = data[:count], data[count:]
        return count


def as_text(file: Any) -> io.TextIOWrapper:
    stream: Any = io.BufferedReader(Bytes(file))
    for magic, opener in OPENERS.items():
        if stream.peek(len(magic)).startswith(magic):
            stream = opener(stream)
            break
    return io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), "replace")


def line_blocks(file: Any) -> Iterator[bytes]:
    """Each block is UTF-8, and ends with a line feed."""
    pending: list[str] = []
    with contextlib.ExitStack() as stack:
        if not hasattr(file, "read"):
            file = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
        try:
            for chunk in iter(partial(as_text(file).read, BLOCK), ""):
                if end := chunk.rfind("\n") + 1:
                    yield "".join([*pending, chunk[:end]]).encode()
                    pending = []
                pending.append(chunk[end:])
                if sum(map(len, pending)) > LINE_LIMIT:
                    raise TextFault(f"the line is longer than the limit of {LINE_LIMIT >> 20} MiB", "")
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None) or isinstance(error, io.UnsupportedOperation):
                raise
            raise TextFault(f"the compressed data is cut off or damaged ({error})", "") from None
    if any(pending):
        yield "".join([*pending, "\n"]).encode()


@rounding_to_nearest
def parse(name: str, parser: TextParser, blocks: Iterable[bytes], *, numbers_only: bool = False) -> None:
    """Feed the parser. A fault becomes a ValueError with the file, the line and the cause."""
    try:
        for block in blocks:
            parser.feed(block, numbers_only)
    except TextFault as fault:
        cause, token = fault.args
        if "," in token or ";" in token:
            cause += (
                " (a decimal comma?)"
                if numbers_only or ":" in token
                else " (is this CSV, or a decimal comma?)"
            )
        raise ValueError(f"{name}, line {parser.line + 1}: {cause}") from None
