"""Every penalty on twelve variables. A new one needs a line here to get all the tests."""

from collections.abc import Callable
from functools import partial as bind
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl
from tests.model.prox import twins

N = 12
RAMP = np.linspace(2.0, 0.0, N)
LABELS, BY_GROUP = list("cabbacddbaca"), [0.5, 2.0, 0.0, 6.0]
CENTER = np.cos(np.arange(N))
EDGES = np.array([1, 0.2, 0, 3, 1, 1, 50, 0.5, 0, 0, 2.0])


class Case(NamedTuple):
    g: object
    twin: Callable
    model: Callable | None = None  # x -> a CVXPY expression or a list of constraints, if convex


def modelled(case):
    x = cp.Variable(N)
    parts = model if isinstance(model := case.model(x), list) else [model]
    rows = [part for part in parts if isinstance(part, cp.Constraint)]
    return x, sum((p for p in parts if isinstance(p, cp.Expression)), cp.Constant(0)), rows


def groups(x):
    members = (np.flatnonzero(np.array(LABELS) == label) for label in "abcd")
    return sum(weight * cp.norm(x[k]) for k, weight in zip(members, BY_GROUP, strict=True))


def _sorted_l1(weights):
    drops = -np.diff(np.r_[weights, 0])
    return lambda x: sum(drop * cp.sum_largest(cp.abs(x), k + 1) for k, drop in enumerate(drops))


def _nuclear(shape):
    return Case(
        fl.Nuclear(shape, 2.0),
        bind(twins.nuclear, shape=shape, weight=2.0),
        lambda x: 2 * cp.normNuc(cp.reshape(x, shape, order="C")),
    )


def _variation(weight):
    return Case(
        fl.TotalVariation(weight),
        bind(twins.total_variation, weights=weight),
        lambda x: cp.sum(cp.multiply(weight, cp.abs(cp.diff(x)))),
    )


CASES = {
    "L1": Case(fl.L1(RAMP), bind(twins.elastic_net, l1=RAMP), lambda x: RAMP @ cp.abs(x)),
    "ElasticNet": Case(
        fl.ElasticNet(0.5, RAMP),
        bind(twins.elastic_net, l1=0.5, l2=RAMP),
        lambda x: 0.5 * cp.norm1(x) + RAMP @ x**2 / 2,
    ),
    "Box": Case(fl.Box(-RAMP, 1), lambda v, _: v.clip(-RAMP, 1), lambda x: [x >= -RAMP, x <= 1]),
    "Pinball": Case(
        fl.Pinball(0.8),
        lambda v, step: v - v.clip(-0.8 * step, 0.2 * step),
        lambda x: cp.sum(cp.maximum(-0.8 * x, 0.2 * x)),
    ),
    "GroupL2": Case(
        fl.GroupL2(LABELS, BY_GROUP), bind(twins.group_l2, labels=LABELS, weights=BY_GROUP), groups
    ),
    "Simplex": Case(
        fl.Simplex(2), bind(twins.simplex, total=2), lambda x: [x >= 0, cp.sum(x) == 2]
    ),
    "L1Ball": Case(fl.L1Ball(3), bind(twins.l1_ball, radius=3), lambda x: [cp.norm1(x) <= 3]),
    "L2Ball": Case(fl.L2Ball(1.5), bind(twins.l2_ball, radius=1.5), lambda x: [cp.norm(x) <= 1.5]),
    "TotalVariation": _variation(0.8),
    "TotalVariation-weighted": _variation(EDGES),
    "Nuclear-wide": _nuclear((3, 4)),
    "Nuclear-tall": _nuclear((6, 2)),
    "Slope": Case(fl.Slope(RAMP + 1), bind(twins.slope, weights=RAMP + 1), _sorted_l1(RAMP + 1)),
    "Slope-ties": Case(
        fl.Slope(RAMP.round()), bind(twins.slope, weights=RAMP.round()), _sorted_l1(RAMP.round())
    ),
    "Blocks": Case(
        fl.Blocks([(5, fl.TotalVariation(1)), (0, fl.Simplex()), (3, None), fl.L1(RAMP[:4])]),
        lambda v, step: np.r_[
            twins.total_variation(v[:5], step, 1), v[5:8], twins.elastic_net(v[8:], step, RAMP[:4])
        ],
        lambda x: cp.tv(x[:5]) + RAMP[:4] @ cp.abs(x[8:]),
    ),
    "trades": Case(
        fl.Composed(fl.L1(RAMP), center=CENTER) + fl.Box(-1, 1.5),
        lambda v, step: (CENTER + twins.elastic_net(v - CENTER, step, RAMP)).clip(-1, 1.5),
        lambda x: [RAMP @ cp.abs(x - CENTER), x >= -1, x <= 1.5],
    ),
    "shifted-Slope": Case(
        fl.Composed(fl.Slope(RAMP + 1), center=CENTER),
        lambda v, step: CENTER + twins.slope(v - CENTER, step, RAMP + 1),
        lambda x: _sorted_l1(RAMP + 1)(x - CENTER),
    ),
    "shifted-Simplex": Case(
        fl.Composed(fl.Simplex(2), center=CENTER),
        lambda v, step: CENTER + twins.simplex(v - CENTER, step, 2),
        lambda x: [x >= CENTER, cp.sum(x - CENTER) == 2],
    ),
    "sparse-groups": Case(
        fl.GroupL2(LABELS, BY_GROUP) + fl.L1(RAMP, lower=0),
        lambda v, step: twins.group_l2((v - step * RAMP).clip(0), step, LABELS, BY_GROUP),
        lambda x: [groups(x) + RAMP @ cp.abs(x), x >= 0],
    ),
    "fused": Case(
        fl.L1(0.4, upper=2) + fl.TotalVariation(EDGES),
        lambda v, step: twins.elastic_net(twins.total_variation(v, step, EDGES), step, 0.4).clip(
            max=2
        ),
        lambda x: [0.4 * cp.norm1(x) + EDGES @ cp.abs(cp.diff(x)), x <= 2],
    ),
    "Prox": Case(
        fl.Prox(np.linalg.norm, bind(twins.group_l2, labels=[0] * N, weights=[1])),
        lambda v, step: v - twins.l2_ball(v, 1, step),
        cp.norm,
    ),
    "MCP": Case(
        fl.MCP(RAMP, 3), bind(twins.searched, value=twins.mcp_value, weights=RAMP, gamma=3)
    ),
    "SCAD": Case(
        fl.SCAD(RAMP, 3.7), bind(twins.searched, value=twins.scad_value, weights=RAMP, gamma=3.7)
    ),
    "ReluGraph": Case(fl.ReluGraph(), twins.relu_graph),
}
CONVEX = {name: case for name, case in CASES.items() if case.model}

each_penalty = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
each_convex_penalty = pytest.mark.parametrize("case", CONVEX.values(), ids=CONVEX)
