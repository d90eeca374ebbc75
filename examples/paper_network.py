"""The paper's third experiment: a ReLU network trained in constrained form, beside Adam.

y = sin u + 0.3 sin 2.5u + noise of 0.05, with u uniform on [−3, 3]. Both methods start from the
same weights on the same standardised data, and keep the network with the least training loss.
"""

import matplotlib.pyplot as plt
import numpy as np

from flcmo_fast.network import Network, train

NEURONS, RATES = 20, (0.001, 0.003, 0.01, 0.03, 0.1)  # the first is Adam's default


def samples(seed):
    """Training, validation and test sets."""
    random = np.random.default_rng(seed)
    u = random.uniform(-3, 3, 1200)
    y = np.sin(u) + 0.3 * np.sin(2.5 * u) + 0.05 * random.standard_normal(u.size)
    u, y = ((v - v[:100].mean()) / v[:100].std() for v in (u, y))
    return [(u[part], y[part]) for part in (slice(100), slice(100, 200), slice(200, None))]


def constrained(u, y, iterations, seed, method):
    """The network after every 20 iterations."""
    seen = []
    train(
        u, y, NEURONS, iterations=iterations, method=method, seed=seed,
        callback=lambda _, network: seen.append(network),
    )  # fmt: skip
    return seen


def adam(u, y, iterations, start, rate):
    """Full-batch Adam, likewise."""
    theta = np.r_[start.w1[0], start.b1, start.w2, start.b2]
    seen, mean, square = [start], 0.0, 0.0
    for k in range(1, iterations + 1):
        w1, b1, w2 = theta[:-1].reshape(3, -1)
        a = np.maximum(np.outer(u, w1) + b1, 0)
        errors = 2 * (a @ w2 + theta[-1] - y)
        back = np.outer(errors, w2) * (a > 0)
        slope = np.concatenate([u @ back, back.sum(axis=0), errors @ a, [errors.sum()]])
        mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
        theta = theta - rate * mean / (1 - 0.9**k) / (np.sqrt(square / (1 - 0.999**k)) + 1e-8)
        if k % 20 == 0:
            w1, b1, w2 = theta[:-1].reshape(3, -1)
            seen.append(Network(w1[None], b1, w2, theta[-1]))
    return seen


def curves(networks, sets):
    """1 − R² of each network on each set."""
    return [[np.mean((net.predict(u) - y) ** 2) / y.var() for u, y in sets] for net in networks]


def main(seeds=5, iterations=2000, rates=RATES):
    """Returns each method's median test R², and the figure."""
    runs = {}
    for seed in range(seeds):
        sets = samples(seed)
        found = {
            "exact law": constrained(*sets[0], iterations, seed, "exact"),
            "printed law": constrained(*sets[0], iterations, seed, "paper"),
        }
        for rate in rates:
            found[f"Adam, rate {rate}"] = adam(*sets[0], iterations, found["exact law"][0], rate)
        for name, networks in found.items():
            runs.setdefault(name, []).append(curves(networks, sets))
    runs = {name: np.array(run) for name, run in runs.items()}  # seed, stage, set

    def score(name, stop, column):
        kept = runs[name][:, : stop // 20 + 1, 0].argmin(axis=1)
        return 1 - np.median(runs[name][range(seeds), kept, column])

    stops = iterations // 10, iterations // 4, iterations
    print(f"| median test R² of {seeds} seeds | " + " | ".join(f"{k:,}" for k in stops) + " |")
    print("|---" * 4 + "|")
    for name in runs:
        print(f"| {name} | " + " | ".join(f"{score(name, k, 2):.4f}" for k in stops) + " |")

    _, _, default, *others = runs
    best = max(others, key=lambda name: score(name, iterations, 1))
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, colour in {"exact law": "C3", default: "C0", best: "C2"}.items():
        training, validation, _ = np.median(runs[name], axis=0).T
        axes.semilogy(20 * np.arange(training.size), training, colour, label=name)
        axes.semilogy(20 * np.arange(training.size), validation, colour + "--")
    axes.set(xlabel="iteration", ylabel="median 1 − R²: training, validation (dashed)")
    axes.legend()
    return {name: score(name, iterations, 2) for name in runs}, figure


if __name__ == "__main__":
    main()[1].savefig("paper_network.png")
