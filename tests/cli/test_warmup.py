from flcmo_fast.cli.warmup import warm_up
from tests.processes import run


def test_a_problem_compiles_only_what_it_needs(tmp_path):
    code = "import flcmo_fast as fl; fl.L1(1.0).prox([2.0]); print(*compiled())"
    names = run(code, NUMBA_CACHE_DIR=tmp_path).split()
    assert {name.split(".")[0] for name in names if "." in name} == {"SeparableProx"}
    assert "iterate" not in names


def test_nothing_is_compiled_after_a_warm_up():
    lines = []
    warm_up(lines.append)
    assert "complete" in lines[-1]
    code = """
        import numpy as np, scipy.sparse as sp, flcmo_fast as fl

        random = np.random.default_rng(0)
        A, b = random.standard_normal((20, 300)), random.standard_normal(20)
        C = sp.random(6, 300, 0.1, rng=0)
        for dtype in (np.float64, np.float32):
            for store in (np.array, np.asfortranarray, sp.csr_array, sp.csc_matrix):
                fl.lasso(store(A.astype(dtype)), b, 3.0, np.ones(300), intercept=True)
        fl.solve(fl.Logistic(A[:, :5], np.sign(b)), fl.L1(1.0), G=np.eye(5), h=0.1)
        fl.solve(fl.Quadratic(sp.eye(300)), fl.Box(-9, 9), C, b[:6])
        fl.basis_pursuit(A, b)
        solver = fl.Solver(fl.LeastSquares(A[:, :5], b), fl.L1(1.0), np.ones(5))
        solver.update(b=2 * b)
        solver.solve(), solver.step(), solver.solve_many(b=[b]), solver.compiled()
        fl.compiled.CompiledProx(fl.Box(0, 1), 3)
        print(*compiled())
    """
    assert run(code) == ""
