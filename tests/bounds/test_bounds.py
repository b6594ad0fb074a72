import numpy as np
import pytest

import jda
from jda import bounds


@pytest.mark.parametrize(
    ("problem", "linear", "opta"),
    [
        (jda.side_info(0.99, csnr=5), 17.28, 23.20),
        (jda.side_info(-0.99, csnr=30), 30.21, 47.02),
        (jda.distributed(0.99, csnr=10), 12.83, 18.18),
        (jda.distributed(0.999, csnr=[18, 18]), 20.79, 31.32),
        (jda.distributed(0.9, csnr=29), 29.03, 32.61),
        (jda.distributed(0.0, csnr=10), 10.41, 10.41),
        (jda.point_to_point(source_dim=2, csnr=20), 2.97, 10.02),
        (jda.point_to_point(channel_dim=2, csnr=15), 18.08, 30.27),
    ],
)
def test_closed_forms(problem, linear, opta):
    assert problem.snr_db(bounds.best_linear(problem)[1]) == pytest.approx(linear, abs=0.006)
    assert problem.snr_db(bounds.opta_distortion(problem)) == pytest.approx(opta, abs=0.006)


def test_a_weak_component_gets_no_rate():
    problem = jda.point_to_point(source=jda.gaussian([0, 0], np.diag([4, 0.01])), csnr=0)
    assert bounds.opta_distortion(problem) == pytest.approx(2.01)
    assert bounds.best_linear(problem)[1] == pytest.approx(2.01)


@pytest.mark.parametrize(
    "problem",
    [
        jda.side_info(0.9, csnr=10, noise="uniform"),
        jda.side_info(0.9, csnr=10, means=[-3, 3]),
        jda.point_to_point(csnr=10, source="laplace"),
        jda.function_computation("sum", 0.9, csnr=10),
    ],
)
def test_no_bound_is_shown_where_it_would_not_hold(problem):
    assert bounds.opta_distortion(problem) is None
