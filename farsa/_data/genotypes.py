"""What `load_bed` returns: some people and variants of some files, perhaps with covariates."""

import os
from typing import Any

import numpy as np

from .._common.checks import Index
from .._common.lazy import lazy
from .calls import Calls
from .covariates import Covariates, named_columns
from .plink import Columns, Files


def load_bed(file: Any) -> "Genotypes":
    """Map PLINK 1 files of genotypes, to stand wherever X does. They may be larger than memory.

    An entry counts the .bim file's first allele. A missing call counts as its variant's mean over the rows
    that are fitted. A variant's feature name is ``ID_ALLELE``.

    Parameters
    ----------
    file : path, or a list of them
        Of a .bed file, with or without that ending. Its .bim and .fam lie beside it. Several files must have
        the same people in the same order, and their variants follow one another.

    Returns
    -------
    genotypes
        A matrix G with a row for each person.

        - ``G.shape`` is as for an array, and ``numpy.asarray(G)`` is a copy as floats.
        - ``G[rows]`` and ``G[rows, columns]`` are views, by slices, numbers or masks.
        - ``G.with_columns(table)`` has covariates before the variants.
        - ``G.variants`` is a dict of arrays: chromosome, id, centimorgans, position, allele_1 and allele_2.
        - ``G.samples`` has family, id, father, mother, sex and phenotype, which is NaN for -9 or NA.

    Raises
    ------
    ValueError
        With the file and the cause, if the files are not in this format or do not belong together.

    Notes
    -----
    The mean for a missing call ignores the rows' weights. A fold takes that of its training rows, and new
    rows get that of the fit.

    In `predict`, another file's variants go by ID, or by position too if that was not unique. Swapped alleles
    are counted rightly, but strands are not flipped. A variant with a nonzero coefficient that is absent, or
    has other alleles, is an error.

    A pickled estimator holds the variants' names, alleles and means, but no genotypes. A pickled objective
    holds the files' paths and checksums, for which it reads them once, and does not open if they have
    changed.

    With groups, and at times for the Huber loss and the squared hinge, the variants in use are copied as
    floats, at up to 12 bytes an entry.

    Examples
    --------
    >>> import farsa, numpy, pathlib, tempfile
    >>> stem = pathlib.Path(tempfile.mkdtemp(), "tiny")
    >>> _ = stem.with_suffix(".bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b01_10_00]))
    >>> _ = stem.with_suffix(".bim").write_text("1 rs1 0 100 A G")
    >>> _ = stem.with_suffix(".fam").write_text("a a 0 0 1 -9\\nb b 0 0 2 -9\\nc c 0 0 1 -9")
    >>> numpy.asarray(farsa.load_bed(stem)).tolist()
    [[2.0], [1.0], [1.5]]
    """
    paths = [file] if isinstance(file, (str, bytes, os.PathLike)) else list(file)
    if not (files := list(map(Files, paths))):
        raise ValueError("file is an empty list")
    for other in files[1:]:
        if not all(np.array_equal(other.samples[key], files[0].samples[key]) for key in ("family", "id")):
            raise ValueError(f"{other.stem}.fam has other people than {files[0].stem}.fam, or another order")
    return Genotypes(
        files, np.arange(len(files[0].samples["id"])), np.arange(sum(len(f.lines) for f in files))
    )


def picked(count: int, key: Any) -> Index:
    """The places that one axis of an index picks."""
    is_plain = isinstance(key, slice) or key is Ellipsis
    found = np.arange(count)[key if is_plain else np.asarray(key) if np.size(key) else slice(0)]
    return np.ravel(found)


class Genotypes:
    """Pickles hold it as `farsa._Genotypes`, with the arguments of its constructor.

    `rows` and `columns` are places in the `files`. `covariates` has the fields of `Covariates`.
    """

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, files: list[Files], rows: Index, columns: Index, covariates: Any = None) -> None:
        values, *described = covariates or Covariates.read([], len(rows))
        self._files, self._rows, self._columns = files, rows, columns
        self._covariates = Covariates(np.ascontiguousarray(values), *described)
        self.shape = len(rows), len(values) + len(columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return Genotypes, (self._files, self._rows, self._columns, tuple(self._covariates))

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        more = f", {len(names)} covariates" if (names := self._covariates.names) else ""
        return f"<genotypes: {len(self)} people, {len(self._columns)} variants{more}>"

    @lazy
    def variants(self) -> Columns:
        keys = self._files[0].variants
        return {key: np.concatenate([f.variants[key] for f in self._files])[self._columns] for key in keys}

    @lazy
    def samples(self) -> Columns:
        return {key: values[self._rows] for key, values in self._files[0].samples.items()}

    def __getitem__(self, key: Any) -> "Genotypes":
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys := keys + (...,) * (len(keys) == 1)) != 2:
            raise IndexError(f"genotypes have two axes, but the index has {len(keys)}")
        rows, columns, count = *map(picked, self.shape, keys), len(self._covariates.values)
        if not np.array_equal(columns[:count], np.arange(count)) or (columns[count:] < count).any():
            raise IndexError("the covariates must stay, and stay first; pick variants before `with_columns`")
        variants = self._columns[columns[count:] - count]
        covariates = self._covariates._replace(values=self._covariates.values[:, rows])
        return Genotypes(self._files, self._rows[rows], variants, covariates)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("genotypes cannot become an array without a copy")
        return np.asarray(self._as_source().as_scipy() if all(self.shape) else np.empty(self.shape), dtype)

    def _as_source(self) -> Calls:
        return Calls(self)

    def with_columns(self, table: Any) -> "Genotypes":
        """These genotypes after some covariates: a table, a Series, a dict of columns, or an array.

        Its rows are taken in their order. A categorical or string column has a feature for each level.
        """
        new, old = Covariates.read(named_columns(table), len(self)), self._covariates
        if len(set(names := new.names + old.names)) < len(names):
            raise ValueError(f"the covariates have the column {max(names, key=names.count)!r} twice")
        both = np.vstack([new.values, old.values]), names, new.levels + old.levels
        return Genotypes(self._files, self._rows, self._columns, both)
