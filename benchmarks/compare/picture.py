"""Draw the picture of the README's speed table from what the comparison printed.

    make compare | tee compare.md
    python -m benchmarks.compare.picture compare.md [docs/images/speed.png]

It needs the topics that `LINES` names. Each case is one dot.
"""

import argparse
import re
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

PICTURE = Path(__file__).absolute().parents[2] / "docs" / "images" / "speed.png"
_WIN, _LOSS, _INK = "#1f6fb2", "#d1600f", "0.25"
_LEAST = 0.005  # a smaller ratio is printed as 0.00×

Row = list[tuple[str, str]]  # the heading and the text of each cell; headings may repeat


class Line(NamedTuple):
    """A line of the picture, and where the output has its ratios."""

    title: str
    peer: str
    topic: str
    column: str
    cases: str  # a pattern for the start of a row's first cell
    table: str = ""  # and one for the start of its table's first heading


_TWINS = "the best of skglm, celer and scikit-learn, unconstrained"
LINES = [
    Line("Lasso, 1,000×100,000 dense", _TWINS, "large", "ratio", "wide-L"),
    Line("Lasso, 20,000×1,000,000 sparse", _TWINS, "large", "ratio", "sparse-XL"),
    Line("Lasso on real data", _TWINS, "large", "ratio", "(?!wide-|sparse-|mice|corner)"),
    Line("path on real data", "adelie, unconstrained", "paths", "ratio", "(?!wide-)", "100 δ"),
    Line("walking robot: compiled step", "DAQP", "control", "handle", "walking"),
    Line("walking robot: step from Python", "DAQP", "control", "update, solve", "walking"),
    Line("walking robot: new solve", "DAQP", "control", "fl.solve", "walking"),
    Line("walking robot: first solve of its shape", "DAQP", "control", "no workspace", "walking"),
    Line(
        "controller whose C changes",
        "the better of PIQP and OSQP",
        "changing",
        "speed-up, from Python",
        "",
    ),
    Line("controller exported to C", "OSQP's generated code", "deployment", "ratio", ""),
    Line("nonlinear constraints", "IPOPT", "nonlinear", "ratio", ""),
    Line(
        "Maros–Mészáros programs that both pass", "PIQP", "maros_meszaros", "speed", "(?!quadruped)"
    ),
]


def rows_by_topic(output: str) -> dict[str, list[Row]]:
    """The rows of the Markdown tables under each `## topic`."""
    found: dict[str, list[Row]] = {}
    rows: list[Row] = []
    names: list[str] = []
    lines = output.splitlines()
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        cells = [cell.strip() for cell in line.strip().strip("|").split("|")]
        if line.startswith("## "):
            rows = found[line[3:].strip()] = []  # a topic that was run again replaces the first
        elif following.startswith("|---"):
            names = cells
        elif line.startswith("| ") and len(cells) == len(names):
            rows.append(list(zip(names, cells, strict=True)))
    return found


def ratios(line: Line, rows: list[Row]) -> list[float]:
    """The peer's time over ours in each of its cases. A ✗ marks one that a solver failed."""
    found = []
    for row in rows:
        heading, case = row[0]
        wanted = re.match(line.table, heading) and re.match(line.cases, case)
        ratio = re.search(r"([\d.]+)×", dict(row).get(line.column, ""))
        if wanted and ratio and not any("✗" in cell for _, cell in row):
            found.append(max(float(ratio[1]), _LEAST))
    return found


def measured(output: str) -> dict[Line, list[float]]:
    """It refuses an output that lacks a line, since the picture could then omit a loss."""
    topics = rows_by_topic(output)
    found = {line: ratios(line, topics.get(line.topic, [])) for line in LINES}
    if missing := [f"{line.title} (topic {line.topic})" for line in LINES if not found[line]]:
        raise ValueError(f"the output has no figures for: {'; '.join(missing)}")
    return found


def draw(found: dict[Line, list[float]]) -> Figure:
    figure = Figure(figsize=(9.0, 0.9 + 0.46 * len(found)), layout="constrained")
    ax = figure.subplots()
    beside = ax.get_yaxis_transform()
    for place, (line, values) in enumerate(found.items()):
        colours = [_WIN if value >= 1.0 else _LOSS for value in values]
        ax.scatter(values, [place] * len(values), 45, colours, alpha=0.7, linewidths=0, zorder=3)
        left = {"transform": beside, "ha": "right"}
        ax.text(-0.02, place, line.title, va="bottom", **left)
        ax.text(-0.02, place + 0.06, f"against {line.peer}", va="top", size=8, color="0.4", **left)
    ax.axvline(1.0, color=_INK, linewidth=1)
    ax.set(xscale="log", ylim=(len(found) - 0.5, -0.5), yticks=range(len(found)), yticklabels=[])
    ax.set_xlabel("the peer's time over ours: we are slower left of 1×, and faster right of it")
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.tick_params(which="both", length=0)
    ax.grid(color="0.9")
    ax.spines[:].set_visible(False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", type=Path, help="a file with what `make compare` printed")
    parser.add_argument("picture", type=Path, nargs="?", default=PICTURE)
    arguments = parser.parse_args()
    try:
        draw(measured(arguments.output.read_text("utf-8"))).savefig(arguments.picture, dpi=110)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"Saved {arguments.picture}")
