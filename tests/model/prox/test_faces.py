"""Each face gives the Jacobian of its prox, and the gradient of g along it."""

import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast.core.face import clear, expand, new_face, reduce, set_steps
from tests.model.prox.cases import CASES, CONVEX, N

PENALTIES = {name: case.g for name, case in CONVEX.items() if name != "Prox"} | {
    "fused-ridge": fl.TotalVariation(0.8) + fl.ElasticNet(0.3, 2.0, upper=0.7),
    "chains-in-blocks": fl.Blocks(
        [(3, fl.TotalVariation(1) + fl.L1(1)), fl.GroupL2([0, 1, 2] * 3, 1) + fl.L1(1)]
    ),
    "L1Ball-inside": fl.L1Ball(1e3),
    "L2Ball-inside": fl.L2Ball(1e3),
    "Blocks-curved": fl.Blocks([(2, fl.L2Ball(1)), fl.Nuclear((2, 3), 2.0), (4, fl.Simplex(3))]),
}


def prox(record, point, steps):
    record.prox(point, steps, x := np.empty(N))
    return x


def face_at(record, point, steps):
    face, x = new_face(N), prox(record, point, steps)
    clear(face)
    assert record.face(point, steps, x, face, 0)
    return face, x


def times_root_squared(record, face, v):
    w, out = np.zeros((2, N))
    reduce(face, v, w)
    record.face_root(face, w)
    record.face_root(face, w)
    expand(face, w, out)
    return out


@pytest.mark.parametrize("g", PENALTIES.values(), ids=PENALTIES)
@pytest.mark.parametrize("seed", range(4))
def test_the_face_gives_the_jacobian_for_any_steps(g, seed):
    random, record = np.random.default_rng(seed), g.record(N)
    record.require("face", "face_root")
    first, steps = (g.admissible_metric(random.uniform(0.2, 2.0, N)) for _ in range(2))
    point = 3.0 * random.standard_normal(N)
    face, x = face_at(record, point, first)
    subgradient = (point - x) / first
    set_steps(face, steps)
    found = np.array([times_root_squared(record, face, unit) for unit in np.eye(N)])
    across = times_root_squared(record, face, subgradient - face.slope)
    point = x + steps * subgradient
    differences = [
        prox(record, point + nudge, steps) - prox(record, point - nudge, steps)
        for nudge in np.diag(1e-6 * steps)
    ]
    assert found == pytest.approx(np.array(differences) / 2e-6, abs=1e-7)
    assert across == pytest.approx(0.0, abs=1e-10)


@pytest.mark.parametrize("name", ["Prox", "MCP"])
def test_other_terms_say_that_they_have_none(name):
    record = CASES[name].g.record(N)
    assert not record.face(np.ones(N), np.ones(N), np.ones(N), new_face(N), 0)
