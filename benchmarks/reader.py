"""Time `load_libsvm` against scikit-learn's reader on a seeded file of 100 MB.

python benchmarks/reader.py
"""

import tempfile
from pathlib import Path

import datasets
import numpy as np
from alone import peak_bytes, seconds
from markdown import table
from sklearn.datasets import load_svmlight_file

import farsa

SIZE = 100_000_000


def write(file: Path, digits: int) -> None:
    X = datasets.text(np.random.default_rng(0), 2000, 50_000)[0]
    rows = [
        " ".join(f"{j + 1}:{v:.{digits}g}" for j, v in zip(row.indices, row.data, strict=True)) for row in X
    ]
    text = "".join(f"{(-1) ** i} {row}\n" for i, row in enumerate(rows))
    file.write_text(text * (SIZE // len(text) + 1))


def measure(file: Path) -> list[str]:
    matrix = datasets.size_in_bytes(farsa.load_libsvm(file)[0])
    ours = min(seconds(lambda: farsa.load_libsvm(file)) for _ in range(2))
    theirs = min(seconds(lambda: load_svmlight_file(file)) for _ in range(2))
    memory = peak_bytes(lambda: farsa.load_libsvm(file)) / matrix
    return [f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{memory:.2f}"]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for digits in (6, 17):
            write(file := Path(folder, "data"), digits)
            rows.append([f"{digits} digits", *measure(file)])
    print(table(["values", "farsa, s", "scikit-learn, s", "lead", "peak memory over the matrix"], rows))


if __name__ == "__main__":
    main()
