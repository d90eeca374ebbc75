"""Larger problems with the structure of their field: portfolios, trends and images."""

import numpy as np

from tests.sweep.losses import Loss, Quadratic
from tests.sweep.penalties import Part
from tests.sweep.problems import Problem


def _problem(f, parts, anchor, C=None):
    n = anchor.size
    C = np.zeros((0, n)) if C is None else C
    return Problem(
        f, parts, C, -C @ anchor, np.zeros((0, n)), np.zeros(0), anchor, np.ones(n), True, {}
    )


def portfolio(random):
    """A factor model, long only or with bounded leverage, and some limits and costs on trades."""
    n, count = int(random.integers(20, 300)), int(random.integers(1, 12))
    F, held = 0.1 * random.standard_normal((n, count)), random.dirichlet(np.full(n, 5.0))
    returns = 10.0 ** random.uniform(-3, -1) * random.standard_normal(n)
    f = Quadratic(F.T, np.diag(random.uniform(0.01, 0.1, n)), -returns, "csc", F)
    sectors = (np.arange(n) % 5 == np.arange(5)[:, None]).astype(float)
    shares = {"lower": 0.9 * sectors @ held, "upper": 1.1 * sectors @ held}
    holdings = [
        Part("Box", {"lower": 0.0, "upper": held.max() * random.uniform(1.1, 5)}),
        Part("Simplex", {"total": held.sum()}),
        Part("L1Ball", {"radius": random.uniform(1.1, 3)}),
    ]
    trades = [
        Part("L1Ball", {"radius": random.uniform(0.02, 1.5)}, center=held),
        Part("L1", {"weight": 10.0 ** random.uniform(-4, -2)}, center=held),
        Part("L2Ball", {"radius": random.uniform(0.01, 0.2)}, center=held),
        Part("Box", shares, sectors, sparse=True),
    ]
    parts = [holdings[random.integers(3)], *(part for part in trades if random.random() < 0.4)]
    return _problem(f, parts, held, np.ones((1, n)))


def _fit(random, A, signal):
    """A loss for the noisy signal, of which some samples may be missing; or a quantile's term."""
    y = A @ signal + 10.0 ** random.uniform(-2, -0.3) * random.standard_normal(len(A))
    kind = random.choice(["LeastSquares", "Huber", "Poisson", "quantile"], p=[0.55, 0.15, 0.1, 0.2])
    if kind == "quantile":
        pinball = Part("Pinball", {"quantile": random.choice([0.1, 0.5])}, A, y, sparse=True)
        return Quadratic(A, np.zeros((signal.size, signal.size)), None, "csc"), [pinball]
    weights = 1.0 * (random.random(len(A)) < 0.7) if random.random() < 0.3 else None
    y = random.poisson(np.exp(1.0 + y)) + 0.0 if kind == "Poisson" else y
    return Loss(str(kind), A, y, weights, False, "csc", 0.1), []


def trend(random):
    n, order = int(random.integers(30, 400)), int(random.integers(1, 4))
    f, parts = _fit(random, np.eye(n), np.sin(random.uniform(1, 12) * np.linspace(0, 1, n)))
    weight = n ** (order - 1) * 10.0 ** random.uniform(-2, 0.5)
    parts.append(Part("L1", {"weight": weight}, np.diff(np.eye(n), order, axis=0), sparse=True))
    if random.random() < 0.2:
        parts.append(Part("Box", {"lower": 0.0}, np.diff(np.eye(n), axis=0), sparse=True))
    return _problem(f, parts, np.linspace(0, 1, n))


def image(random):
    """Isotropic or anisotropic total variation, perhaps behind a blur and within [0, 1]."""
    side = int(random.integers(4, 17))
    picture, eye, weight = np.zeros((side, side)), np.eye(side), 10.0 ** random.uniform(-2, 0)
    for (top, bottom), (left, right) in np.sort(random.integers(0, side, (3, 2, 2))):
        picture[top:bottom, left:right] = random.random()
    blur = 0.5 * eye + 0.25 * (np.eye(side, k=1) + np.eye(side, k=-1))
    A = np.kron(blur, blur) if random.random() < 0.3 else np.eye(side * side)
    f, parts = _fit(random, A, picture.ravel())
    along = np.diff(eye, axis=0, append=eye[-1:])
    D, labels = np.vstack([np.kron(along, eye), np.kron(eye, along)]), np.arange(side * side)
    norms = ("L1", {}), ("GroupL2", {"labels": np.tile(labels, 2)})
    kind, given = norms[int(random.random() < 0.7)]
    parts.append(Part(kind, given | {"weight": weight}, D, sparse=True))
    if random.random() < 0.3:
        parts.append(Part("Box", {"lower": 0.0, "upper": 1.0}))
    return _problem(f, parts, np.full(side * side, 0.5))


FAMILIES = portfolio, trend, image
