"""With a Numba whose internals have changed, there is one warning and the same answers."""

import pytest

from tests.processes import run

CHANGES = {
    "a name is gone": "import numba.cpython.builtins as b; b.keep = b.do_minmax; del b.do_minmax",
    "a method is renamed": """
        from numba.core.lowering import Lower
        own = Lower._lower_call_normal
        del Lower._lower_call_normal
        import flcmo_fast.runtime.compiler.dispatcher
        Lower._lower_call_normal = own
    """,
    "a signature is new": """
        from numba.core import compiler
        compiler._LowerResult, own = None, compiler._LowerResult
        from numba.core.typed_passes import BaseNativeLowering as Pass
        def run_pass(self, state, run=Pass.run_pass):
            compiler._LowerResult = own
            try:
                return run(self, state)
            finally:
                compiler._LowerResult = None
        Pass.run_pass = run_pass
    """,
    "the cache cannot store": """
        from numba.core.compiler import CompileResult
        del CompileResult._reduce
    """,
}
USE = """
import textwrap, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    exec(textwrap.dedent({change!r}))
    import numpy as np, flcmo_fast as fl
    {task}
print(*[str(w.message).split(",")[0].split()[-3:] for w in caught], bool(compiled()))
"""
PROX = """v = np.array([5.0, -0.5])
    print(fl.compiled.CompiledProx(fl.L1(1.0), 2).prox(v, 1.0, v), v.tolist() == [4, 0])"""
SOLVE = "print(fl.lasso(np.eye(3), [4, 1, -2], 1.0, np.ones(3)).x.round(7).tolist() == [2, 0, -2])"
WARNED = "['not', 'as', 'expected']"


@pytest.mark.parametrize("change", list(CHANGES)[1:])
def test_a_handle_works_after_one_warning(tmp_path, change):
    printed = run(USE.format(change=CHANGES[change], task=PROX), NUMBA_CACHE_DIR=tmp_path)
    assert printed.splitlines() == ["0 True", f"{WARNED} True"]


def test_numbas_pipeline_solves_and_has_a_cache_of_its_own(tmp_path):
    load = "import flcmo_fast.runtime.compiler.dispatcher"
    gone = f"{CHANGES['a name is gone']}; {load}; b.do_minmax = b.keep"
    for compiles in (True, False):
        printed = run(
            USE.format(change=gone, task=f"{SOLVE}\n    {PROX}"), NUMBA_CACHE_DIR=tmp_path
        )
        assert printed.splitlines() == ["True", "0 True", f"{WARNED} {compiles}"]
    printed = run(USE.format(change="", task=PROX), NUMBA_CACHE_DIR=tmp_path)
    assert printed.splitlines() == ["0 True", "True"]
