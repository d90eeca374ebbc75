"""The README's picture shows what the comparison printed. These figures are made up."""

import io

import pytest

from benchmarks.compare import picture

OUTPUT = """
## changing

| unicycle, stages | from Python | speed-up, from Python | speed-up, handle |
|---|---|---|---|
| 10 | 32 µs | 3.1× | 5.1× |

## control

| controller | update, solve | handle | fl.solve | no workspace |
|---|---|---|---|---|
| walking | 7.7 µs (0.88×) | 3.6 µs (1.90×) | 23 µs (0.49×) | 460 µs (0.03×) |
| tall | 1 ms (9.00×) | 1 ms (9.00×) | 1 ms (9.00×) | 1 ms (9.00×) |

| quadruped | fl.solve |
|---|---|
| sparse | 2.7 ms (0.50×) |

## large

| problem | ours | ratio |
|---|---|---|
| wide-M, 0.1 | 17 ms | 6.9× |
| wide-L, 0.1 | 155 ms | 6.5× |
| sparse-XL, 0.1 | 123 ms | 2.8× |
| combo, phylum, 0.1 | 940 µs | 0.5× |
| tara, zero_sum, 0.1 | 2.3 ms | 6.2× |
| mice, 0.1 | 87 ms | 16.0× |

Median ratio: 5.8×; the least: 0.5×

## maros_meszaros

| program | error | PIQP's | time | PIQP's | speed |
|---|---|---|---|---|---|
| HS21 | 1e-12 | 1e-09 | 1 ms | 80 µs | 0.08× |
| QSHELL | 1e-09 | 1e-03 ✗ | 1 s | 10 s | 10.00× |
| quadruped | 1e-09 | 1e-09 | 2 ms | 1 ms | 0.50× |

## deployment

| a controller's step, from C | ratio |
|---|---|
| 2 masses | 9.6× |

## nonlinear

| problem | ratio |
|---|---|
| risk budgets | 14.6× |

## paths

| 100 δ down to 0.01 | ours | ratio |
|---|---|---|
| wide-M | 144 ms | 4.3× |
| tara | 33 ms | 5.0× |

| logistic, 20 δ down to 0.1 | ours | ratio |
|---|---|---|
| tara | 18 ms | 4.4× |
"""


def test_each_case_is_a_dot_at_its_ratio():
    figure = picture.draw(picture.measured(OUTPUT))
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    dots = [line.get_offsets()[:, 0].tolist() for line in figure.axes[0].collections]
    assert dots[:8] == [[6.5], [2.8], [0.5, 6.2], [5.0], [1.9], [0.88], [0.49], [0.03]]
    assert dots[8:] == [[3.1], [9.6], [14.6], [0.08]]


def test_an_output_that_lacks_a_topic_is_refused():
    with pytest.raises(ValueError, match=r"path on real data \(topic paths\)"):
        picture.measured(OUTPUT.partition("## paths")[0])
