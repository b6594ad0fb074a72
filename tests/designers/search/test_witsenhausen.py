import jax
import numpy as np
import pytest

import jda
from experiments.common import quadrature
from experiments.witsenhausen import RECORDS
from jda.codes.encoders import Polyline
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.stairs import perfected
from jda.measuring.evaluation import evaluate

pytestmark = pytest.mark.usefixtures("x64")


def problem_at(k, **options):
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), jda.witsenhausen(k, 5, **options))


def staircase(width, slope):
    """Seven even steps, off centre, and nothing in the tails."""
    x = np.repeat(width * (np.arange(8) - 3.3), 2)[1:-1]
    middles = np.repeat(x.reshape(-1, 2).mean(1), 2)
    return Candidate((Polyline(x, (middles + slope * (x - middles))[:, None]),), "stairs")


@pytest.mark.parametrize(
    ("k", "width", "slope", "margin"),
    [(0.1, 7.5, 0, 0), (0.3, 6, 0.1, 2e-9), (0.5, 5.5, 0.2, 3e-8)],
)
def test_a_rough_staircase_is_taken_below_the_record(k, width, slope, margin):
    problem = problem_at(k)
    result = evaluate(problem, perfected(problem, staircase(width, slope), 1.0).encoders)
    (line,) = result.encoders
    checked = quadrature.cost(line, result.decoder, k, 5, breaks=line.x)["cost"]
    assert result.cost(problem) == pytest.approx(checked, abs=1e-11)
    assert checked < RECORDS[k] - margin


def test_lines_and_rough_noises_are_left_to_the_grid():
    ends = np.array([-35.0, 35.0])
    assert perfected(problem_at(1.0), Candidate((Polyline(ends, ends[:, None]),), ""), 1.0) is None
    assert perfected(problem_at(0.2, noise="uniform"), staircase(4, 0), 1.0) is None


def test_the_direct_cost_of_a_priced_line_is_the_closed_form():
    problem = jda.point_to_point(lam=0.01, noise=jda.gaussian(0.0, 4.0))
    ends = np.array([-9.0, 9.0])
    result = evaluate(problem, [Polyline(ends, 3 * ends[:, None])])
    assert result.cost(problem) == pytest.approx(4 / (4 + 9) + 0.01 * 9, abs=1e-10)
