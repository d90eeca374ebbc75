"""A seed gives a short sequence of feasible, bounded, convex problems and a way to solve them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tests.sweep.columns import COLUMNS
from tests.sweep.losses import STORAGE, Loss, Quadratic
from tests.sweep.penalties import Part

LOSSES = "LeastSquares", "Huber", "Logistic", "SquaredHinge", "Quadratic", "linear", "none"
SEPARABLE = "l1", "weighted_l1", "bounded_l1", "elastic_net", "none", "nonnegative", "box"
BOUNDED = "box", "bounded_l1", "simplex", "l1_ball", "l2_ball"
PENALTIES = (*SEPARABLE, *BOUNDED[2:], "group", "tv", "slope", "nuclear", "blocks")
# Every fifth seed has one of these.
LATER_LOSSES = "Poisson", "factors"
COMPOSITES = (
    *("pinball", "quantile", "trend", "mapped_group", "mapped_ball", "range", "shifted"),
    *("trades", "rebalance", "sparse_group", "fused", "group_in_box", "tv_on_simplex"),
)
CONSTRAINTS = "none", "sum", "groups", "rows", "redundant", "inequalities", "order", "mixed"
WAYS = "solve", "updates", "handle", "batch", "path"
_STEPS = 3  # problems in a sequence


class Case(NamedTuple):
    loss: str
    penalty: str
    constraint: str
    data: str
    way: str
    rows: int
    n: int


@dataclass
class Problem:
    """`anchor` is strictly inside every inequality, and meets the equations up to rounding."""

    f: Loss | Quadratic
    parts: list[Part]
    C: np.ndarray
    d: np.ndarray
    G: np.ndarray
    h: np.ndarray
    anchor: np.ndarray
    scales: np.ndarray  # of the columns, once centred
    sparse: bool  # how C and G are passed
    changes: dict  # from the problem before, as keywords of `update`; "g" stands for the parts

    def constraints(self):
        store = STORAGE["csr" if self.sparse else "rows"]
        equations = {"C": store(self.C), "d": self.d} if len(self.C) else {}
        return equations | ({"G": store(self.G), "h": self.h} if len(self.G) else {})


def _pick(random, names, odds=None):
    odds = np.ones(len(names)) if odds is None else np.array(odds, float)
    return names[random.choice(len(names), p=odds / odds.sum())]


def draw_case(seed):
    random = np.random.default_rng([seed, 0])
    loss, penalty = _pick(random, LOSSES, [6, 3, 3, 2, 3, 1, 1]), _pick(random, PENALTIES)
    way = _pick(random, WAYS, [11, 3, 2, 2, 2])
    if seed % 5 == 4:
        way = "solve" if way == "path" else way
        if random.random() < 0.4:
            loss = _pick(random, LATER_LOSSES)
        if loss not in LATER_LOSSES or random.random() < 0.3:
            penalty = _pick(random, COMPOSITES)
            loss = "none" if penalty == "quantile" or loss == "linear" else loss
    if way == "path":
        loss, penalty = "LeastSquares", _pick(random, SEPARABLE[:4])
    if loss == "linear":
        penalty = _pick(random, BOUNDED)
    constraint, data = _pick(random, CONSTRAINTS), _pick(random, list(COLUMNS))
    shape = _pick(random, ["tiny", "tall", "flat", "wide"], [3, 5, 2, 1])
    if shape == "wide" and (loss == "Quadratic" or penalty in ("nuclear", "slope", *COMPOSITES)):
        shape = "flat"
    ranges = {"tiny": (3, 9, 2, 6), "tall": (25, 70, 4, 21), "flat": (6, 20, 20, 41)}
    fewest, most, least, largest = ranges.get(shape, (10, 30, 150, 400))
    rows, n = int(random.integers(fewest, most)), int(random.integers(least, largest))
    n = min(n + n % 2, 16) if penalty == "nuclear" else n
    return Case(loss, penalty, constraint, data, way, rows, n)


def draw_problems(seed):
    case, random = draw_case(seed), np.random.default_rng([seed, 1])
    A = COLUMNS[case.data](random, case.rows, case.n)
    spreads = A.std(0, dtype=float)
    scales = np.where(spreads > 1e-12 * np.abs(A).max(0), spreads, 1.0)
    natural = case.loss == "Poisson" or random.random() < 0.8  # else x ignores the columns' units
    sizes = (1.0 / scales if natural else np.ones(case.n)) / np.sqrt(min(case.n, 10))
    truth = sizes * random.standard_normal(case.n) * (random.random(case.n) < max(8 / case.n, 0.1))
    f, slopes = _draw_loss(random, case, A, truth + 0.01 * sizes * (not truth.any()))
    anchors, zero_sum = _draw_anchors(random, case, sizes)
    exponent = random.uniform(-10, -5) if random.random() < 0.12 else random.uniform(-4, 0)
    weight = 10.0**exponent * (_pick(random, [np.max, np.median])(np.abs(slopes)) or 1.0)
    C, G = _draw_rows(random, case, sizes)
    sparse, parts_seed = random.random() < 0.25, random.integers(2**32)

    def parts_at(step):
        same = np.random.default_rng(parts_seed)
        return _draw_parts(same, case, A, truth, anchors, weight * 0.1**step, step)

    def sides(anchor):
        slack = 10.0 ** random.uniform(-2, 0, len(G)) * (np.abs(G) @ sizes) / np.sqrt(case.n)
        h = np.zeros(len(G)) if case.constraint == "order" else G @ anchor + slack
        absent = _pick(random, [1e20, 1e30 if case.way == "handle" else np.inf])
        h[random.random(len(G)) < 0.1] = absent
        h[~G.any(1)] = -1e-17 * np.abs(h[np.abs(h) < 1e20]).max(initial=0.0)
        d = -(C @ anchor)
        if case.constraint == "redundant":
            d[-2] = 2.0 * d[0]
        return np.zeros(len(C)) if zero_sum else d, h

    first = Problem(f, parts_at(0), C, None, G, None, anchors[0], scales, sparse, {})
    first.d, first.h = sides(anchors[0])
    problems = [first]
    for step in range(1, 1 if case.way == "solve" else _STEPS):
        last, changes = replace(problems[-1]), {}
        if case.way != "path":
            last.f, changes = f.updated(random, _pick(random, [1.0, 1e-4, 1e6], [8, 1, 1]))
            last.anchor, (last.d, last.h) = anchors[step], sides(anchors[step])
            changes |= {name: v for name, v in (("d", last.d), ("h", last.h)) if v.size}
        settable = case.way == "handle" and case.penalty in SEPARABLE[:4]
        if last.parts and (case.way in ("updates", "path") or settable):
            last.parts = changes["g"] = parts_at(step)
        problems.append(replace(last, changes=changes))
    return problems


def _draw_loss(random, case, A, truth):
    """f, and about its gradient at zero once the levels are taken out."""
    wide, (rows, n) = A.astype(float), A.shape
    storage = _pick(random, list(STORAGE), [5, 2, 1, 1])
    centred = wide - wide.mean(0)
    signal = centred @ truth
    spread = signal.std() or 1.0
    noise = _pick(random, [0.0, 1e-3, 0.3, 1.0], [1, 2, 4, 3]) * random.standard_normal(rows)
    if case.data == "outliers":
        noise[0] += 1e3
    b = _pick(random, [wide @ truth, signal, signal + wide[:, 0].mean()]) + spread * noise
    slopes = centred.T @ (b - b.mean())
    if case.loss == "Quadratic":  # the ridge outweighs rounding, so W is positive definite
        W = wide.T @ wide
        W = 0.5 * (W + W.T) + np.diag(10.0 ** random.uniform(-12, -4) * (W.diagonal() + 1.0))
        return Quadratic(wide, W, -wide.T @ b, storage), slopes
    if case.loss == "factors":
        W = np.diag(10.0 ** random.uniform(-4, 0) * ((centred**2).sum(0) + 1e-3))
        return Quadratic(wide, W, -wide.T @ b, storage, wide[: 1 + rows // 3].T), slopes
    if case.loss in ("linear", "none"):
        q = -wide.T @ b if case.loss == "linear" else None
        return Quadratic(wide, np.zeros((n, n)), q, storage), slopes if q is not None else 1.0
    weights = random.choice([0.0, 0.5, 1.0, 1.0, 20.0], rows) if random.random() < 0.2 else None
    if weights is not None:
        weights[:2] = 1.0
    f = Loss(case.loss, A, b, weights, bool(random.random() < 0.5), storage)
    if case.loss == "Huber":
        f.threshold = spread * 10.0 ** random.uniform(-2, 0.5)
        slopes = centred.T @ np.clip(b - np.median(b), -f.threshold, f.threshold)
    elif case.loss == "Poisson":  # without an intercept, exp of a level can exceed every float
        f.intercept |= bool(np.abs(wide.mean(0)).max() > 0 and case.data != "plain")
        f.offset = np.log(random.uniform(0.5, 20, rows)) * (random.random() < 0.5)
        f.target = random.poisson(np.exp(np.clip(signal / spread, -3, 3) + f.offset)) + 0.0
        f.target[0] += 1.0
        slopes = centred.T @ f.target
    elif case.loss != "LeastSquares":
        f.target = np.where(signal / spread + random.logistic(size=rows) > 0.0, 1.0, -1.0)
        f.target[:2] = 1.0, -1.0
        slopes = 0.5 * centred.T @ f.target
    return f, slopes


def _draw_anchors(random, case, sizes):
    """A feasible point for each step, and whether the equations are to have d = 0."""
    n, shape = case.n, (_STEPS, case.n)
    if "simplex" in case.penalty:  # binary fractions, whose sums are exact
        total = 1.0 if case.loss != "Poisson" else 2.0 ** np.round(np.log2(sizes.min()))
        counts = 1.0 + np.arange(n) * 2 + np.zeros(shape)
        spare = 2.0 ** np.ceil(np.log2(2 * n * n)) - counts[0].sum()
        counts += np.sort(random.multinomial(int(spare), random.dirichlet(np.ones(n)), _STEPS))
        return total * counts / counts[0].sum(), False
    anchors = sizes * random.uniform(0.1, 1.0, shape) * min(1.0, 10 / n)
    if case.constraint == "order":
        return np.sort(sizes.min() * random.uniform(0.1, 1.0, shape)), False
    if case.penalty in ("nonnegative", "trades", "rebalance", "blocks"):
        return anchors, False
    anchors *= random.choice([-1.0, 1.0], n)
    if zero_sum := case.constraint in ("sum", "groups") and random.random() < 0.6:
        for group in _groups(case):
            largest = np.argmax(group * sizes)
            anchors[:, largest] -= anchors @ group
    return anchors, zero_sum


def _groups(case):
    count = 1 if case.constraint != "groups" else min(max(case.n // 2, 1), 3)
    return (np.arange(case.n) % count == np.arange(count)[:, None]).astype(float)


def _draw_rows(random, case, sizes):
    n, kind = case.n, case.constraint
    C = G = np.zeros((0, n))

    def rows(count):
        matrix = random.standard_normal((count, n)) + random.choice([0, 0, 3])
        matrix *= (random.random((count, n)) < random.choice([0.4, 1.0])) | np.eye(
            count, n, 0, bool
        )
        units = 1.0 / sizes if random.random() < 0.5 else 1.0
        return matrix * units * 10.0 ** random.uniform(-2, 2, (count, 1))

    if kind in ("sum", "groups", "mixed"):
        C = _groups(case)
    if kind in ("rows", "redundant"):
        C = rows(random.integers(1, min(max(n // 2, 1), 6) + 1))
    if kind == "redundant":
        C = np.vstack([C, 2.0 * C[0], np.zeros(n)])
    if kind in ("inequalities", "mixed"):
        G = rows(random.integers(1, min(2 * n, 20)))
        G = np.vstack([G, -G[: random.integers(0, 3)], np.zeros((int(random.random() < 0.1), n))])
    if kind == "order":
        G = -np.diff(np.eye(n), axis=0, prepend=0.0)[: min(n, 30)]
    return C, G


def _draw_parts(random, case, A, truth, anchors, weight, step):
    """The sets hold every anchor; the weights and the centres change with the step."""
    n, sparse = case.n, bool(random.random() < 0.5)
    reach = np.abs(anchors).max(0) * random.uniform(1.1, 3.0, n)
    box = {"lower": -reach, "upper": np.where(random.random(n) < 0.1, 10.0, 1.0) * reach}
    radii = 1.2 * np.abs(anchors).sum(1).max(), 1.2 * np.linalg.norm(anchors, axis=1).max()
    l1, labels = Part("L1", {"weight": weight}), random.integers(0, max(n // 3, 2), n)
    group = Part("GroupL2", {"labels": labels, "weight": weight})
    tv = Part("TotalVariation", {"weight": weight})
    simplex = Part("Simplex", {"total": anchors[0].sum()})
    factors = random.choice([0.0, 0.1, 1.0, 1.0, 30.0], n)
    slope = np.sort(random.uniform(0.1, 1, n) if n < 9 else random.choice([0.3, 0.6, 1.0], n))[::-1]
    count = int(random.integers(1, min(n, 12) + 3))
    D = random.standard_normal((count, n)) * (random.random((count, n)) < 0.7)
    images, margin = anchors @ D.T, 0.1 * (np.abs(D) @ reach) / np.sqrt(n) + 1e-9
    ranges = Part("Box", {"lower": images.min(0) - margin, "upper": images.max(0) + margin}, D)
    holdings = anchors[step] * random.choice([0.0, 1.0, 1.0], n)
    trades = [replace(l1, center=holdings), Part("Box", {"lower": 0.0, "upper": reach})]
    pinball = Part("Pinball", {"quantile": random.choice([0.05, 0.5, 0.8])})
    targets = A @ truth + random.standard_t(3, (_STEPS, len(A)))[step]
    ball = Part("L2Ball", {"radius": 1.2 * np.linalg.norm(images - images[0], axis=1).max() + 1e-9})
    parts = {
        "none": [],
        "l1": [l1],
        "weighted_l1": [Part("L1", {"weight": weight * factors})],
        "bounded_l1": [Part("L1", {"weight": weight} | box)],
        "elastic_net": [Part("ElasticNet", {"l1": weight, "l2": 10.0 ** random.uniform(-4, 1)})],
        "nonnegative": [Part("Box", {"lower": 0.0, "upper": _pick(random, [np.inf, 1e20])})],
        "box": [Part("Box", box)],
        "simplex": [simplex],
        "l1_ball": [Part("L1Ball", {"radius": radii[0]})],
        "l2_ball": [Part("L2Ball", {"radius": radii[1]})],
        "group": [group],
        "tv": [tv],
        "slope": [Part("Slope", {"weights": weight * slope})],
        "nuclear": [Part("Nuclear", {"shape": (2, n // 2), "weight": weight})],
        "blocks": [
            Part("L1", {"weight": weight, "lower": 0.0}, block=slice(0, n // 2)),
            replace(
                _pick(random, [tv, Part("L2Ball", {"radius": radii[1]})]), block=slice(n // 2, n)
            ),
        ],
        "pinball": [pinball],
        "quantile": [replace(pinball, D=A, center=targets), l1][: random.integers(1, 3)],
        "trend": [replace(l1, D=np.diff(np.eye(n), min(n - 1, random.integers(1, 4)), axis=0))],
        "mapped_group": [Part("GroupL2", {"labels": np.arange(count) // 2, "weight": weight}, D)],
        "mapped_ball": [replace(ball, D=D, center=images[0])],
        "range": [ranges],
        "shifted": [replace(_pick(random, [l1, group, tv]), center=holdings)],
        "trades": trades,
        "rebalance": [*trades, ranges],
        "sparse_group": [l1, group],
        "fused": [tv, l1],
        "group_in_box": [group, Part("Box", box)],
        "tv_on_simplex": [tv, simplex],
    }[case.penalty]
    return [replace(part, sparse=sparse) for part in parts]
