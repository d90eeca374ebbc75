import tempfile
from pathlib import Path

from flcmo_fast.cli.warmup import readers, warm_up
from tests.processes import run


def test_a_problem_compiles_only_what_it_needs(tmp_path):
    code = "import flcmo_fast as fl; fl.L1(1.0).prox([2.0]); print(*compiled())"
    names = run(code, NUMBA_CACHE_DIR=tmp_path).split()
    assert {name.split(".")[0] for name in names if "." in name} == {"SeparableProx"}
    assert "iterate" not in names


def test_it_says_who_can_read_the_cache():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name) / "cache").mkdir()
        (file := folder / "kernel.nbc").touch()

        def said(*modes):
            for path, mode in zip((folder.parent, folder, file), modes, strict=True):
                path.chmod(mode)
            return readers({file})

        assert said(0o711, 0o755, 0o644).startswith("Every user")
        assert said(0o755, 0o755, 0o600).startswith(f"Only the user {file.owner()} can")
        assert said(0o755, 0o700, 0o600).endswith(f"chmod -R a+rX {folder.resolve()}")
        assert f"and the group {file.group()}" in said(0o755, 0o750, 0o640)
        assert "outside" in said(0o700, 0o755, 0o644)


def test_nothing_is_compiled_after_a_warm_up():
    lines = []
    warm_up(lines.append)
    assert "complete" in lines[-1] and "can read it" in lines[-2]
    code = """
        import sys, numpy as np, scipy.sparse as sp, flcmo_fast as fl

        random = np.random.default_rng(0)
        A, b = random.standard_normal((20, 300)), random.standard_normal(20)
        C = sp.random(6, 300, 0.1, random_state=0)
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

        A = random.standard_normal((100, 5000))
        fl.lasso(A, A[:, 0] - A[:, 1], delta=10.0, C=np.ones(5000), d=0.0)  # the README's
        fl.solve(fl.Quadratic(np.eye(20), b), fl.Box(0, 1), np.ones(20), -3.0)
        sys.path.append({tests!r})
        from tests.built.everything import statuses
        list(statuses())
        print(*compiled())
    """
    assert run(code.format(tests=str(Path(__file__).parents[2]))) == ""
