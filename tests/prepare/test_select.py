"""The selector goes by sizes and nonzeros, not by how a matrix is stored."""

import pytest

from benchmarks import families
from benchmarks.compare.jumps import runner, stored_dense, with_one_zero


def _choice(member):
    result = runner(member)()
    assert result.status == "solved"
    return result.route, result.finish, result.objective


@pytest.mark.parametrize(
    "member",
    [
        families.controller(80),
        families.isotonic(600),
        families.banded(900),
        families.sparse_lasso(900),
    ],
    ids=["controller", "isotonic", "banded", "Lasso"],
)
def test_a_sparse_problem_stored_dense_goes_the_same_way(member):
    assert _choice(stored_dense(member)) == pytest.approx(_choice(member))


@pytest.mark.parametrize(
    "member", [families.paper(100), families.pursuit(100), families.lasso(100, 900, 5)]
)
def test_one_zero_in_C_does_not_change_the_way(member):
    assert _choice(with_one_zero(member))[:2] == _choice(member)[:2]
