"""Each part of the source imports only from the layers below it, and no imports form a circle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import farsa

ROOT = Path(__file__).parent.parent
# From the bottom up. The parts of one layer do not import each other.
PACKAGE = [
    ["_kernels", "_tuning"],
    ["_common"],
    ["_data"],
    ["_protocol", "_penalty"],
    ["_problem"],
    ["_solver", "_models", "_functions"],
    ["_cluster"],
    ["_api"],
    ["_findings"],
    ["__init__"],
    ["estimators", "_cli", "plot", "dask"],
    ["__main__"],
]
KERNELS = [["common"], ["data", "penalty"], ["solver", "models", "functions"], ["embedding"]]
# What a part must not know, though it lies below.
UNKNOWN = {"_solver": {"_data", "_problem"}, "_cluster": {"_solver"}, "_penalty": {"_data"}}
FRONT_ENDS = [
    "farsa/estimators/*.py",
    "farsa/_cli/*.py",
    "farsa/plot.py",
    "farsa/dask.py",
    "src/embedding/*.pyx",
]


def python_imports(root):
    """For each module, as a tuple of names, those of the package that it imports anywhere in its text."""
    files = {file.relative_to(root).with_suffix("").parts: file for file in root.rglob("*.py")}
    graph = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.split(".")[0] == "farsa" for alias in node.names), module
            elif isinstance(node, ast.ImportFrom):
                assert node.level or node.module.split(".")[0] != "farsa", module
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names if node.level else ():
                    options = [
                        (*base, alias.name),
                        (*base, alias.name, "__init__"),
                        base,
                        (*base, "__init__"),
                    ]
                    graph[module].add(next((option for option in options if option in files), base))
    return graph


def kernel_imports():
    files = [*ROOT.glob("src/*/*.pyx"), *ROOT.glob("src/*/*.pxd")]
    folders, graph = {file.stem: file.parent.name for file in files}, {}
    folders["tuning"] = "common"  # Its header is made from farsa/_tuning.py.
    for file in files:
        names = re.findall(r"^from farsa\._kernels\.(\w+) c?import", file.read_text("utf-8"), re.M)
        graph.setdefault((file.parent.name, file.stem), set()).update((folders[name], name) for name in names)
    return graph


def misplaced(graph, layers):
    height = {part: i for i, parts in enumerate(layers) for part in parts}
    return [
        (module, target)
        for module, targets in graph.items()
        for target in targets
        if target[0] != module[0]
        and (height[target[0]] >= height[module[0]] or target[0] in UNKNOWN.get(module[0], ()))
    ]


@pytest.mark.parametrize(
    ("graph", "layers"),
    [(python_imports(ROOT / "farsa"), PACKAGE), (kernel_imports(), KERNELS)],
    ids=["farsa", "src"],
)
def test_imports_go_down_and_never_in_a_circle(graph, layers):
    assert len(graph) > 10
    assert not misplaced(graph, layers)
    TopologicalSorter(graph).prepare()


def test_a_hidden_circle_and_a_sideways_import_are_found(tmp_path):
    (tmp_path / "_models").mkdir()
    (tmp_path / "_models/a.py").write_text("from .b import f\nfrom .._solver.driver import farsa")
    (tmp_path / "_models/b.py").write_text("def f():\n    from . import a")
    graph = python_imports(tmp_path)
    assert misplaced(graph, PACKAGE) == [(("_models", "a"), ("_solver", "driver"))]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_estimators_reach_the_engine_only_by_its_public_names():
    for module, targets in python_imports(ROOT / "farsa").items():
        if module[0] == "estimators":
            assert {target[0] for target in targets} <= {"__init__", "_common", "_data", "estimators"}, module


def test_front_ends_know_neither_the_solver_nor_the_private_names_of_objectives():
    X, y = [[1.0], [2.0]], [0, 1]
    objects = [farsa.Logistic(X, y), farsa.Cox(X, y, [1, 1]), farsa.Quadratic([[1]], [1])]
    private = {name for item in objects for name in dir(item) if re.match("_[a-z]", name)}
    for file in (file for pattern in FRONT_ENDS for file in ROOT.glob(pattern)):
        text = file.read_text("utf-8")
        assert not private & set(re.findall(r"(?<!self)(?<!farsa)(?<![\s.])\.(_[a-z]\w*)", text)), file
        assert not re.search(r"\._(solver|protocol)\b", text), file
