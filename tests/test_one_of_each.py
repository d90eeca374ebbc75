"""The ideas that the package must hold only once, read from its source."""

import ast
from pathlib import Path

import flcmo_fast as fl

PACKAGE = Path(fl.__file__).parent
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def _callers(name):
    return {
        file
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == name
    }


def _producers(name):
    """The files that use this name other than in a comparison or a table of constants."""
    found = set()
    for file, tree in TREES.items():
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            nodes = list(ast.walk(function))
            read = [n for n in nodes if isinstance(n, ast.Compare)]
            read += [n.test for n in nodes if isinstance(n, ast.If | ast.IfExp)]
            compared = {id(part) for node in read for part in ast.walk(node)}
            uses = (n for n in nodes if isinstance(n, ast.Name | ast.Attribute))
            if any(ast.unparse(n) == name and id(n) not in compared for n in uses):
                found.add(file)
    return found


def test_both_metrics_call_the_one_correction():
    assert _callers("fl_correction") == {"core/step.py", "core/active_set/step.py"}
    assert not any(file.startswith("core/active_set/") for file in _callers("project"))


def test_only_the_termination_test_gives_the_code_for_solved():
    assert _producers("SOLVED") == {"core/termination/check.py", "core/termination/omitted.py"}


def test_python_names_that_status_only_in_the_template_of_a_result():
    assert _producers("Status.SOLVED") == {"prepare/report.py"}
