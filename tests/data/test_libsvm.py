import gzip
import io
import lzma
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse as sp
from files import RECODINGS
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

import farsa
from farsa._data import textfile as _textfile

CLEAN = "1 1:0.5 3:-2\n-1\n1 2:5e-324 4:1000\n"
X, y = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 5e-324, 0, 1000]], [1, -1, 1]
SPELLINGS = {
    "qid": "1 qid:3 1:0.5 3:-2\n-1 qid:3\n1 qid:4 2:5e-324 4:1000\n",
    "numbers": "+1 1:.5 03:-2.\n-1.0\n1e0 2:+4.9E-324 4:1e+3\n",
    "unsorted": "1 3:-2 1:0.5\n-1\n1 4:1000 2:5e-324\n",
}


def load(content, **options):
    return farsa.load_libsvm(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


@pytest.mark.parametrize("form", [*RECODINGS, *SPELLINGS])
@pytest.mark.parametrize("block", [7, 1 << 20])
def test_forms_of_one_file(tmp_path, monkeypatch, form, block):
    monkeypatch.setattr(_textfile, "BLOCK", block)
    (tmp_path / "data").write_bytes(RECODINGS[form](CLEAN) if form in RECODINGS else SPELLINGS[form].encode())
    matrix, labels = farsa.load_libsvm(tmp_path / "data")
    assert (matrix.format, matrix.toarray().tolist(), labels.tolist()) == ("csr", X, y)
    assert matrix.has_sorted_indices


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert farsa.load_libsvm("-")[0].toarray().tolist() == X


def test_index_zero():
    with pytest.warns(UserWarning, match="read as zero-based"):
        assert load("1 0:5 2:7")[0].toarray().tolist() == [[5, 0, 7]]
    assert load("1 2:7", zero_based=True)[0].toarray().tolist() == [[0, 0, 7]]
    with pytest.raises(ValueError, match="has the index 0"):
        load("1 0:5", zero_based=False)


def test_a_given_width():
    assert load(CLEAN, n_features=2)[0].toarray().tolist() == [row[:2] for row in X]
    assert load(CLEAN, n_features=5)[0].toarray().tolist() == [[*row, 0] for row in X]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:nan", "the value in '2:nan' is not a finite number"),
        ("1 2:-inf", "not a finite number"),
        ("1 2:1e999", "too large"),
        ("nan 2:1", "the label 'nan' is not a number"),
        ("1 2:1 5:1 2:3", "the index 2 is repeated"),
        ("1 2:1 2:1", "the index 2 is repeated"),
        ("1 2:1 7", "'7' is not of the form index:value"),
        ("1 2:0,5", "a decimal comma"),
        ("1,0.5,2", "CSV"),
        ("1 -2:1", "the index in '-2:1'"),
        ("1 2:", "the value in '2:'"),
        ("1 2:1e", "the value in '2:1e'"),
        ("2:1 3:1", "the label '2:1'"),
        ("1 100000001:1", "above the limit of 100,000,000"),
        ("1 " + "9" * 30 + ":1", "above the limit"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_errors_give_file_line_and_cause(tmp_path, monkeypatch, line, cause, end):
    monkeypatch.setattr(_textfile, "BLOCK", 6)  # The first block ends between CR and LF.
    (tmp_path / "bad.txt").write_bytes(f"1 1:1{end}{end}{line}".encode())
    with pytest.raises(ValueError, match=rf"bad\.txt, line 3: .*{cause}"):
        farsa.load_libsvm(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no rows"),
        (b"# only this\n", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut off"),
        (lzma.compress(CLEAN.encode())[:40], "cut off"),
    ],
)
def test_empty_and_cut_off_files(content, cause):
    with pytest.raises(ValueError, match=f"line 1: .*{cause}"):
        load(content)


def test_limits_refuse_before_any_large_allocation():
    class Endless:
        def read(self, size):
            return b"1" * size

    tracemalloc.start()
    with pytest.raises(ValueError, match="line 1: the line is longer than the limit of 64 MiB"):
        farsa.load_libsvm(Endless())
    assert load("1 55000000:1")[0].shape == (1, 55_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6


def test_numbers_are_correctly_rounded():
    random = np.random.default_rng(0)
    doubles = random.standard_normal(20_000) * 10.0 ** random.integers(-8, 25, 20_000)
    # Midpoints between two doubles, cut short, are the hardest to round.
    midpoints = [(Decimal(v) + Decimal(np.nextafter(v, np.inf))) / 2 for v in doubles.tolist()]
    texts = [f"{v:.{digits}e}" for v in midpoints for digits in (16, 17, 18, 25)] + [
        f"{v:.12g}" for v in doubles
    ]
    texts += [
        "9007199254740993",
        "0." + "0" * 400 + "1e400",
        "1e-400",
        "0e99",
        "9007199254740993." + "0" * 900,
        "9007199254740993." + "0" * 900 + "1",
        "0" * 900 + "1" * 1000 + "e-990",
        f"{Decimal.from_float(5e-324):f}"[:-1] + "4",
        *(f"0.{5**1075 * odd:01075d}{more}" for odd in (1, 3, 2**53 - 1) for more in ("", "0001")),
        "2.2250738585072011e-308",
        "1.7976931348623157e308",
    ]
    assert_array_equal(load("\n".join(texts))[1], [float(text) for text in texts])


def test_ties_and_their_neighbours_at_every_exponent():
    random, texts = np.random.default_rng(0), []
    for power in range(-1074, 971):
        shifts = range(53) if power == -1074 else [0]  # Subnormal numbers have fewer bits.
        for odd in [2**54 - 1, *(int(random.integers(2**53, 2**54)) >> shift | 1 for shift in shifts)]:
            digits, exponent = (odd * 5 ** (1 - power), power - 1) if power < 1 else (odd << power - 1, 0)
            texts += [f"{digits * 10**more + off}e{exponent - more}" for more in (0, 9) for off in (-1, 0, 1)]
    texts += [f"{digit}e{exponent}" for digit in range(1, 10) for exponent in range(-330, 308)]
    assert_array_equal(load("\n".join(texts))[1], [float(text) for text in texts])
    for too_large in (2**1024 - 2**970, "2e308", "9" * 309, "1e999999999999"):
        with pytest.raises(ValueError, match="line 1"):
            load(str(too_large))


@pytest.mark.parametrize("seed", range(25))
def test_round_trip_agrees_with_scikit_learn(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 60, 2)
    dense = (
        random.standard_normal(shape)
        * 10.0 ** random.integers(-300, 300, shape)
        * (random.random(shape) < random.random())
    )
    dense[0, -1], labels = 1, random.standard_normal(shape[0])
    rows = [
        " ".join([repr(label)] + [f"{j + 1}:{v!r}" for j, v in enumerate(row) if v])
        for label, row in zip(labels.tolist(), dense.tolist(), strict=True)
    ]
    text = "\n".join(rows).encode()
    for matrix, found in (load(text), load_svmlight_file(io.BytesIO(text), zero_based=False)):
        assert (matrix != sp.csr_array(dense)).nnz == 0
        assert_array_equal(found, labels)
