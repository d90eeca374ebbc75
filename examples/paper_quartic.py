"""The paper's first experiment: a nonconvex quartic on a quadrant, cut by a line."""

import matplotlib.pyplot as plt
import numpy as np
from numba import njit

import flcmo_fast as fl

EDGE = np.sqrt(6) / 6
C, D = [1.0, 1.0], 0.3
STARTS = {"black": (1.3, -1.2), "magenta": (-1.4, -0.4), "blue": (0.6, 1.4)}
FAR_STARTS = (9.0, -9.0), (-9.0, 9.0), (1e3, 1e3)


def value(x):
    return (x**4 - x**2).sum(axis=0)


@njit
def gradient(x):
    return 4 * x**3 - 2 * x


PROBLEM = fl.Smooth(value, gradient), fl.Box([-np.inf, EDGE], [-EDGE, np.inf]), C, D


def trajectory(start, iterations=150):
    """The iterates x of the printed law, with a slow controller so that the approach shows."""
    options = {"method": "paper", "step": 0.05, "poles": (0.8, 0.0), "tol": 0}
    solver = fl.Solver(*PROBLEM, x0=start, v0=0.8 * (sum(start) + D), **options)
    return np.array([start] + [solver.step().x for _ in range(iterations)])


def main():
    """Returns where each run ends, and the figure."""
    paths = {colour: trajectory(start) for colour, start in STARTS.items()}
    ends = [path[-1] for path in paths.values()]
    for start, end in zip(STARTS.values(), ends, strict=True):
        print(f"printed law from {start}: {end.round(8)} after 150 iterations")
    for start in FAR_STARTS:
        result = fl.solve(*PROBLEM, x0=start)
        ends.append(result.x)
        print(f"default from {start}: {result.x.round(8)} after {result.iterations} iterations")

    figure, axes = plt.subplots(figsize=(6.4, 5.6), layout="constrained")
    grid = np.array(np.meshgrid(*2 * [np.linspace(-1.5, 1.5, 200)]))
    levels = [-0.5, -0.45, -0.35, -0.25, -0.1, 0, 0.5, 1, 2, 4, 6]
    shades = plt.cm.YlGn_r(np.linspace(0.35, 1.0, len(levels) - 1))
    figure.colorbar(axes.contourf(*grid, value(grid), levels, colors=shades), label="f(x)")
    axes.plot([-1.5, -EDGE, -EDGE], [EDGE, EDGE, 1.5], "red", label="edge of P")
    axes.plot([-1.5, 1.2], [1.2, -1.5], "darkorange", label="Cx + d = 0")
    minima = np.sqrt(0.5) * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    axes.plot(*minima, "k*", label="minima of f")
    axes.plot(0, 0, "ro", fillstyle="none", label="maximum of f")
    for colour, path in paths.items():
        axes.plot(*path.T, ".--", color=colour, markersize=4, linewidth=1)
        axes.plot(*path[0], "o", color=colour, fillstyle="none")
    axes.plot(*ends[-1], "*", color="lime", markeredgecolor="k", markersize=14, label="optimum")
    axes.set(xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return np.array(ends), figure


if __name__ == "__main__":
    main()[1].savefig("paper_quartic.png")
