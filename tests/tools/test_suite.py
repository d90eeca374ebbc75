"""asv imports every module of the suite, in an environment that has none of the peers."""

import pytest

from tests.processes import ROOT, run


@pytest.mark.skipif(not (ROOT / "asv.conf.json").exists(), reason="needs a checkout")
def test_the_suite_imports_only_what_asv_installs():
    code = """
        import importlib, pkgutil, sys
        sys.modules.update(dict.fromkeys(["cvxpy", "clarabel", "osqp", "pandas", "matplotlib"]))
        import benchmarks
        for module in pkgutil.iter_modules(benchmarks.__path__, "benchmarks."):
            print(importlib.import_module(module.name).__name__)
    """
    assert "benchmarks.solves" in run(code).split()
