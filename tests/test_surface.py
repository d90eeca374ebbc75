"""What a user sees of the public names: docstrings, `dir`, `help` and types."""

import dataclasses
import doctest
import importlib
import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast.model.keywords import SolveOptions
from flcmo_fast.model.options import Options
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.smooth.base import SmoothFunction
from tests.interface.surface import MODULES, is_ours, public_names
from tests.test_pickles import KINDS, LATER_KINDS

matplotlib.use("agg")

PUBLIC = {
    name: thing
    for module in (importlib.import_module(f"flcmo_fast{suffix}") for suffix in MODULES)
    for name in public_names(module)
    if callable(thing := getattr(module, name))
}
# Users receive these, or call them with no argument.
PLAIN = {"Status", "ConvergenceWarning", "get_include"}
RESULTS = {"Batch", "ControllerDesign", "LassoPath", "Network", "Progress", "Result", "State"}
TERMS = [
    n for n, t in PUBLIC.items() if inspect.isclass(t) and issubclass(t, Penalty | SmoothFunction)
]


def with_methods(thing):
    names = [n for n in dir(thing) if not n.startswith("_")] if inspect.isclass(thing) else []
    methods = (getattr(thing, name, None) for name in names if not name.startswith("set_"))
    return [thing, *(m for m in methods if inspect.isroutine(m) and is_ours(m))]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PLAIN))
def test_the_docstring_names_every_parameter_and_its_examples_run(name):
    text = PUBLIC[name].__doc__
    if name != "CompiledSolver":
        inherited = fl.estimators.ConstrainedLasso.__doc__ if name == "ConstrainedLassoCV" else ""
        entries = re.findall(r"^ *([\w*, ]+?)(?: : .*)?$", text + inherited, re.MULTILINE)
        assert {*inspect.signature(PUBLIC[name]).parameters} <= {*re.findall(r"\w+", str(entries))}
    assert name in RESULTS or ">>>" in text
    runner, report = doctest.DocTestRunner(verbose=False), []
    for part in with_methods(PUBLIC[name]):
        assert part.__doc__, part
        test = doctest.DocTestParser().get_doctest(part.__doc__, {"fl": fl, "np": np}, name, "", 0)
        assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PLAIN - RESULTS))
def test_no_parameter_is_typed_as_any(name):
    for part in with_methods(PUBLIC[name]):
        for parameter in inspect.signature(part).parameters.values():
            assert str(parameter.annotation) not in ("typing.Any", "Any"), (part, parameter.name)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - PLAIN))
def test_a_signature_shows_the_names_of_its_types_and_not_their_expansions(name):
    """The remedy is to postpone the module's annotations or, beside records, to quote them."""
    for part in with_methods(PUBLIC[name]):
        for parameter in inspect.signature(part).parameters.values():
            assert len(str(parameter)) < 200, (part, parameter.name)


@pytest.mark.parametrize("name", TERMS)
def test_a_term_shows_only_its_parameters_and_methods(name):
    kind, term = PUBLIC[name], (KINDS | LATER_KINDS)[name]()
    methods = {"value", "prox" if issubclass(kind, Penalty) else "gradient"}
    shown = {key for key in dir(term) if not key.startswith("_")}
    assert methods <= shown <= methods | {*inspect.signature(kind).parameters}
    assert not re.search(
        r"value_at|sized_by|axes", pydoc.render_doc(kind, renderer=pydoc.plaintext)
    )


def test_a_subclass_shows_its_own_names():
    class Mine(fl.L1):
        note = "mine"

    assert {"note", "prox", "weight"} <= {*dir(Mine(1.0))} and "note" in dir(Mine)


def test_the_options_are_listed_alike():
    keywords = {*inspect.signature(fl.solve).parameters} - {*"fgCdGh"}
    assert (
        keywords == {*SolveOptions.__annotations__} == {f.name for f in dataclasses.fields(Options)}
    )


def test_mypy_catches_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(
        "import flcmo_fast as fl\n"
        "fl.lasso([[1.0]], [1.0], 1.0, fl.Affine([1.0]), tol=1e-6, method='paper')\n"
        "fl.lasso([[1.0]], [1.0], 1.0, toll=1e-6)\n"
        "fl.Solver(None, fl.L1(1.0), [1.0], method='papr')\n"
    )
    # As a user's check, without the project's settings; and quick, without NumPy's types.
    flags = "--config-file= --follow-imports=silent --ignore-missing-imports --no-site-packages"
    command = [sys.executable, "-m", "mypy", *flags.split(), tmp_path / "user.py"]
    root = Path(__file__).parents[1]
    output = subprocess.run(command, capture_output=True, text=True, cwd=root).stdout
    assert re.findall(r"user.py:(\d): error", output) == ["3", "4"], output
    assert 'did you mean "tol"' in output
