"""What programs and stored objects rely on. A release may add to it, and never change it."""

import argparse
import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import released_objects

import farsa
from farsa._cli import make_parser
from farsa._common.result import Status

RELEASED = Path(__file__).parent / "released"
MODULES = [import_module(name) for name in ("farsa", "farsa.dask", "farsa.estimators", "farsa.plot")]
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


def members(cls):
    """The public attributes that a class has from farsa, and not from SciPy or scikit-learn."""
    own = [vars(base) for base in cls.__mro__ if base.__module__.startswith("farsa")]
    names = {name for attributes in own for name in attributes if not re.match("_|set_.*_request", name)}
    inherited = set(dir(dict)) if issubclass(cls, dict) else set()
    return {name: getattr(cls, name) for name in sorted(names - inherited)}


def parameters(name, function):
    """A line for each, so that a new one with a default changes no other."""
    yield f"{name}()"
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name}({'*' if p.kind is p.KEYWORD_ONLY else place}: {p.name}{default})"


def python_lines():
    for name, item in PUBLIC.items():
        yield from [name] if isinstance(item, type) and issubclass(item, dict) else parameters(name, item)
        for key, member in members(item).items() if isinstance(item, type) else ():
            yield from parameters(f"{name}.{key}", member) if callable(member) else [f"{name}.{key}"]
    objective, states = farsa.LeastSquares([[1.0]], [1.0]), []
    results = {
        "Result": farsa.minimize(objective, None, 0.1, callback=states.append),
        "PathResult": farsa.path(objective, n_lams=2),
        "callback": states[0],
    }
    assert results["PathResult"].coefs.shape == (2, 1)  # This makes it a key.
    yield "farsa.PathResult.sparse_coefs"
    yield from (f"{name}[{key}]" for name, result in results.items() for key in result)
    yield from (f"status {status.name} = {status.value}" for status in Status)


def command_lines():
    commands = next(a for a in make_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        positional = [
            action.dest + (action.nargs or "") for action in parser._actions if not action.option_strings
        ]
        yield " ".join(["farsa", command, *positional])
        for action in parser._actions:
            yield from (f"farsa {command} {flag} = {action.default}" for flag in action.option_strings)


def header_lines():
    """A line for each constant, prototype and field. A field's line has its place in its struct."""
    text = Path(farsa.get_include(), "farsa.h").read_text()
    text = " ".join(
        re.sub(r"/\*.*?\*/|#ifdef __cplusplus.*?#endif|^#[^\n]*", "", text, flags=re.S | re.M).split()
    )
    yield from re.findall(r"FARSA_\w+ = \d+", text)
    for fields, name in re.findall(r"typedef struct \{(.*?)\} (\w+);", text):
        yield from (f"{name} {place}:{field}" for place, field in enumerate(fields.split(";")[:-1]))
    yield from re.findall(r"(?:typedef )?\w+ \(?\*?farsa_\w+\)?\(.*?\);", text)


def bare(lines):
    """Without defaults: a parameter that had none may get one."""
    return {re.sub(r"(\(\d+: \w+) = .*", r"\1)", line) for line in lines}


def without_place(line):
    """These collect further keywords, so no call depends on where they stand."""
    return re.sub(r"\(\d+: (params|score_params|path_arguments)\)", r"(**\1)", line)


@pytest.mark.parametrize("lines", [python_lines, command_lines, header_lines])
def test_the_interface_is_the_pinned_one(lines):
    pinned, present = set((RELEASED / f"{lines.__name__[:-6]}.txt").read_text().splitlines()), set(lines())
    pinned, present = set(map(without_place, pinned)), set(map(without_place, present))
    assert not pinned - present - bare(present), "programs rely on these"
    assert not present - pinned, f"make these private, or pin them for good: {sorted(present - pinned)}"


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_nothing_else_is_public(module):
    names = {name for name in vars(module) if not name.startswith("_")}
    assert names - {"dask", "estimators", "plot"} == set(module.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_have_docstrings_whose_examples_run(name):
    item, runner = PUBLIC[name], doctest.DocTestRunner()
    methods = [m for m in members(item).values() if inspect.isroutine(m)] if isinstance(item, type) else []
    assert all(part.__doc__ for part in [item, *methods])
    for test in doctest.DocTestFinder().find(item, name):
        assert runner.run(test).failed == 0
    assert runner.tries > 0
    pyplot.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_each_public_name_with_its_parameters_and_its_result(name):
    item, pages = PUBLIC[name], (Path(__file__).parent.parent / "docs" / "reference").glob("*.md")
    assert any(f":: {name}\n" in page.read_text("utf-8") for page in pages)
    text = inspect.getdoc(item)
    if isinstance(item, type) and (issubclass(item, dict) or item is farsa.Effects):  # Users make none.
        assert "\nAttributes\n" in text
        return
    section = text.partition("\nParameters\n")[2].partition("\n\n")[0]
    explained = re.findall(r"\w+", " ".join(re.findall(r"^[\w*][^:\n]*", section, re.M)))
    assert sorted(explained) == sorted(inspect.signature(item).parameters)
    assert isinstance(item, type) or "\nReturns\n" in text


def test_pickles_of_the_first_release_open():
    """The file holds what version 0.1.0 pickled, beside the minima and the predictions that it found."""
    stored = released_objects()
    assert len(stored["objectives"]) == 9
    for objective, result in stored["objectives"]:
        again = farsa.minimize(objective, None, 0.02, options=stored["options"])
        assert again.fun == pytest.approx(result.fun, rel=1e-6)
        assert str(result).startswith("Converged")
    assert len(stored["estimators"]) == 8
    for model, predictions in stored["estimators"]:
        assert_allclose(model.predict(stored["X"]), predictions, rtol=1e-12)
    assert np.shape(stored["path"].coefs) == (3, 4)
    assert_allclose(stored["path"].sparse_coefs.toarray(), stored["path"].coefs, rtol=0)
