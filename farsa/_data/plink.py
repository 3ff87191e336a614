"""The three files of PLINK 1: .bed with the calls, .bim with the variants, and .fam with the people."""

import os
import warnings
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.lazy import lazy

Columns = dict[str, NDArray[Any]]

MAGIC, SUFFIXES = b"\x6c\x1b\x01", (".bed", ".bim", ".fam")
VARIANTS = {
    "chromosome": str,
    "id": str,
    "centimorgans": float,
    "position": int,
    "allele_1": str,
    "allele_2": str,
}
SAMPLES = {"family": str, "id": str, "father": str, "mother": str, "sex": int, "phenotype": float}
MISSING = "NA", "na", "-9", ".", "NONE"
CHECKED_BYTES = 1 << 26


def read_columns(path: str, kinds: dict[str, type]) -> Columns:
    """A column of numbers that has other words too stays text. A .fam file may have more phenotypes."""
    wanted = range(len(kinds)) if kinds is SAMPLES else None
    with open(path, encoding="utf-8-sig") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty file gets an error below.
        try:
            table = np.loadtxt(file, object, comments=None, usecols=wanted, ndmin=2, quotechar='"')
            if len(table) and table.shape[1] != len(kinds):
                raise ValueError(f"it has {table.shape[1]} columns")
        except ValueError as error:
            raise ValueError(f"{path} must be text with the columns {', '.join(kinds)}: {error}") from None
    if not len(table):
        raise ValueError(f"{path} is empty")
    return {name: as_kind(table[:, j], kind) for j, (name, kind) in enumerate(kinds.items())}


def as_kind(words: NDArray[Any], kind: type) -> NDArray[Any]:
    """R writes some whole numbers as 1e+05."""
    if kind is str:
        return words.copy()
    try:
        numbers = (np.where(np.isin(words, MISSING), "nan", words) if kind is float else words).astype(float)
    except ValueError:
        return words.copy()
    is_whole = kind is int and ((abs(numbers) < 2**53) & (numbers == numbers.round())).all()
    return numbers.astype(np.int64) if is_whole else numbers


class Files:
    """`lines` maps the .bed file, with a row for each variant. A pickle holds the path and checksums."""

    def __init__(self, path: Any) -> None:
        self.stem = os.path.abspath(os.fsdecode(path)).removesuffix(".bed")
        self.stamps = self._stamps()
        self.variants = read_columns(f"{self.stem}.bim", VARIANTS)
        self.samples = read_columns(f"{self.stem}.fam", SAMPLES)
        shape = len(self.variants["id"]), ((n_people := len(self.samples["id"])) + 3) // 4
        with open(bed := f"{self.stem}.bed", "rb") as file:
            if (start := file.read(3)) != MAGIC:
                if start == MAGIC[:2] + bytes(1):
                    raise ValueError(f"{bed} has a row for each person; convert it with `plink --make-bed`")
                raise ValueError(f"{bed} is no .bed file of PLINK 1")
            if (size := self.stamps[0][0]) != (expected := len(MAGIC) + shape[0] * shape[1]):
                raise ValueError(
                    f"{bed} has {size} bytes, but its {shape[0]} variants and {n_people} people "
                    f"need {expected}. It is cut off, or belongs to another .bim or .fam file."
                )
            self.lines = np.asarray(np.memmap(file, np.uint8, "r", len(MAGIC), shape))

    def _stamps(self) -> list[tuple[int, int]]:
        return [
            (found.st_size, found.st_mtime_ns) for found in (os.stat(self.stem + end) for end in SUFFIXES)
        ]

    def require_unchanged(self) -> None:
        """To read a map beyond the end of its file would end the process."""
        try:
            found = os.stat(f"{self.stem}.bed")
        except FileNotFoundError:  # The map keeps what it had.
            return
        if (found.st_size, found.st_mtime_ns) != self.stamps[0]:
            raise ValueError(f"{self.stem}.bed has changed since it was loaded; load it again")

    @lazy
    def checksums(self) -> list[int]:
        if self._stamps() != self.stamps:
            raise ValueError(f"the files {self.stem}.* have changed since they were loaded; load them again")
        return [checksum(self.stem + end) for end in SUFFIXES]

    def __reduce__(self) -> tuple[Any, ...]:
        return reopened, (self.stem + ".bed", self.stamps, self.checksums)


def checksum(path: str) -> int:
    total = 0
    with open(path, "rb") as file:
        while block := file.read(CHECKED_BYTES):
            total = zlib.crc32(block, total)
    return total


def reopened(path: str, stamps: list[tuple[int, int]], checksums: list[int]) -> Files:
    """Pickles hold it as `farsa._reopened`. Files with new dates, as after a copy, are read to be sure."""
    files = Files(path)
    for end, now, then, expected in zip(SUFFIXES, files.stamps, stamps, checksums, strict=True):
        if now != then and (now[0] != then[0] or checksum(files.stem + end) != expected):
            raise ValueError(f"{files.stem}{end} has changed since this pickle was made")
    files.checksums = checksums
    return files
