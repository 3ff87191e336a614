import csv
import functools
import importlib.util
import os
import zlib
from pathlib import Path

import pytest

# For the workers that the tests run in. Two pools of BLAS threads on the same cores spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class SharedData:
    """The folder that FARSA_DATA names, with the script beside it that builds the paper's problems."""

    def __init__(self, folder):
        self.folder = folder
        spec = importlib.util.spec_from_file_location("problems", folder.parent / "problems.py")
        self.script = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self.script)
        with open(folder / "reference.tsv") as file:
            self.reference = {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}
        self.problem = functools.cache(self.script.build)

    def optimum(self, name):
        return float(self.reference[name]["optimum"])


@pytest.fixture(scope="session")
def shared():
    if "FARSA_DATA" not in os.environ:
        pytest.skip("FARSA_DATA is not set")
    return SharedData(Path(os.environ["FARSA_DATA"]).resolve())


@pytest.fixture
def in_place(monkeypatch):
    """Small arrays in C order take the path of large ones, and are not copied into columns."""
    monkeypatch.setattr("farsa._data.storage.SMALL_BYTES", 0)


def pytest_addoption(parser):
    parser.addoption("--halved", action="store_true", help="as if all tests had that mark")


def pytest_collection_modifyitems(config, items):
    def is_halved(item):
        return config.getoption("halved", False) or item.get_closest_marker("halved")

    if "FARSA_CASES" not in os.environ:
        items[:] = [item for item in items if not is_halved(item) or zlib.crc32(item.name.encode()) % 2]


def pytest_make_parametrize_id(val):
    return f"own{val}{val.order}" if isinstance(val, str) and hasattr(val, "order") else None
