"""Untidy data matrices, by kind. Each takes a generator, the rows and the columns."""

import numpy as np


def plain(random, rows, n):
    return random.standard_normal((rows, n))


def levels(random, rows, n):
    shared = random.random(n) < random.choice([0.5, 1.0])
    return plain(random, rows, n) + shared * 10.0 ** random.integers(1, 8)


def units(random, rows, n):
    return (plain(random, rows, n) + random.choice([0, 2])) * 10.0 ** random.uniform(-3, 4, n)


def years(random, rows, n):
    A, year = plain(random, rows, n), random.integers(1990, 2021, rows).astype(float)
    powers = min(n, random.integers(1, 5))
    A[:, :powers] = year[:, None] ** np.arange(1, powers + 1)
    return A


def timestamps(random, rows, n):
    A = plain(random, rows, n)
    A[:, 0] = 1.7e9 + random.choice([1, 300, 86400]) * np.arange(rows)
    if random.random() < 0.5:
        A[:, -1] = 1.0
    return A


def monomials(random, rows, n):
    features = 1 + n // 8
    raw = random.uniform(random.choice([0, 1]), random.choice([2, 10]), (rows, features))
    if features == 1:
        return raw ** np.arange(n)
    powers = random.multinomial(random.integers(0, 6, n), np.full(features, 1 / features))
    return np.exp(np.log(raw) @ powers.T)


def one_hot(random, rows, n):
    """Two factors with every level kept, so each one's columns add up to the intercept."""
    A, split = np.zeros((rows, n)), max(n // 2, 1)
    A[np.arange(rows), random.integers(0, split, rows)] = 1.0
    A[np.arange(rows), random.integers(split, n, rows)] = 1.0
    return A


def repeated(random, rows, n):
    A = plain(random, rows, max(n // 2, 1))[:, random.integers(0, max(n // 2, 1), n)]
    noise = random.choice([0.0, 0.0, 1e-7, 1e-4]) * plain(random, rows, n)
    return A * random.choice([1.0, 1.0, -1.0, 2.0], n) + noise


def spectra(random, rows, n):
    distance = np.linspace(0, 1, rows)[:, None] - random.random(n)
    return np.exp(-((distance / random.uniform(0.1, 0.5, n)) ** 2)) + random.choice([0.0, 1.0])


def outliers(random, rows, n):
    A = random.standard_t(2, (rows, n))
    A[random.integers(0, rows, 2), random.integers(0, n, 2)] = 10.0 ** random.uniform(2, 6)
    return A


def float32(random, rows, n):
    A = (plain(random, rows, n) + random.choice([0, 10, 1000])) * 10.0 ** random.uniform(-1, 2, n)
    return A.astype(np.float32)


KINDS = plain, levels, units, years, timestamps, monomials, one_hot, repeated, spectra, outliers
COLUMNS = {kind.__name__: kind for kind in (*KINDS, float32)}
