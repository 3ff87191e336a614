"""A text file as blocks of whole lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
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


class Rewound(io.RawIOBase):
    """A stream from which `head` has been read already. Pipes cannot seek."""

    def __init__(self, head: bytes, stream: Any) -> None:
        self.head, self.stream = head, stream

    def read(self, size: int = -1) -> bytes:
        data, self.head = (self.head[:size], self.head[size:]) if self.head else (self.stream.read(size), b"")
        return data


def chunks(file: Any) -> Iterator[bytes]:
    """The file's bytes, decompressed."""
    with contextlib.ExitStack() as stack:
        if not hasattr(file, "read"):
            file = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
        chunk = file.read(BLOCK)
        for magic, opener in OPENERS.items():
            if isinstance(chunk, bytes) and chunk.startswith(magic):
                file = stack.enter_context(opener(Rewound(chunk, file)))
                chunk = file.read(BLOCK)
                break
        while chunk:
            yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk
            chunk = file.read(BLOCK)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero byte of a first character in ASCII."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(head.find(0, 0, 2)) if head[:2].count(0) == 1 else None


def narrowed(source: Iterator[bytes]) -> Iterator[bytes]:
    head = next(source, b"")
    if encoding := wide_encoding(head):
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        yield decoder.decode(head).encode()
        yield from (decoder.decode(chunk).encode() for chunk in source)
        yield decoder.decode(b"", final=True).encode()
    else:
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from source


def line_blocks(file: Any) -> Iterator[bytes]:
    """Each block ends with a line end."""
    pending: list[bytes] = []
    after_return = False
    try:
        for chunk in narrowed(chunks(file)):
            if after_return and chunk:
                chunk, after_return = chunk.removeprefix(b"\n"), False
            end = chunk.rfind(b"\n") + 1
            end = max(end, chunk.rfind(b"\r", end) + 1)
            if end:
                yield b"".join([*pending, memoryview(chunk)[:end]])
                pending, after_return = [], chunk.endswith(b"\r")
            pending.append(chunk[end:])
            if sum(map(len, pending)) > LINE_LIMIT:
                raise TextFault(f"the line is longer than the limit of {LINE_LIMIT >> 20} MiB", "")
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if getattr(error, "errno", None) or isinstance(error, io.UnsupportedOperation):
            raise
        raise TextFault(f"the compressed data is cut off or damaged ({error})", "") from None
    if any(pending):
        yield b"".join([*pending, b"\n"])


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
