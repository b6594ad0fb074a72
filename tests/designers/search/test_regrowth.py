import jax
import numpy as np
import pytest

import jda
from jda.designers.finishing.candidate import Candidate
from jda.designers.search.baselines.frame import Frame
from jda.designers.search.settings.plan import plan, search_grid
from jda.designers.search.settings.regrowth import Collisions, Regrowth


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_new_folds_spare_the_rest_and_improve_on_a_straight_end(side):
    problem = jda.distributed(0.99, csnr=20)
    with jax.enable_x64():
        frame = Frame(problem, search_grid(problem))
        refiner = frame.refiner
        line = refiner.measure(Candidate((frame.line(0), frame.line(1)), "linear"))
        lines = [frame.standard(i, each, side) for i, each in enumerate(line.encoders)]
        rng = np.random.default_rng(0)
        grown = Regrowth(frame, Collisions(frame), side, np.exp(line.cost), rng).grown(lines, 0.5)
        child = Candidate(tuple(frame.restored(i, e, side) for i, e in enumerate(grown)), "splice")
        assert refiner.polish(child, 20).cost < refiner.polish(line, 20).cost - 0.1
    kept = np.linspace(-4, 0.49, 50)
    np.testing.assert_allclose([e(kept) for e in grown], [e(kept) for e in lines], atol=1e-9)
    jumps = np.concatenate([e.jumps() for e in grown])
    assert len(jumps) > 1 and jumps.min() == pytest.approx(0.5)


def test_only_a_much_noisier_search_gets_grids_between():
    assert not plan(jda.distributed(0.99, csnr=20)).between
    high = plan(jda.distributed(0.999, csnr=40))
    gains = [grid.noise_gain for grid in (high.coarse, *high.between, high.fine)]
    assert len(gains) > 2 and gains[-1] == 1
    assert all(1 < a / b <= 2.5 for a, b in zip(gains, gains[1:], strict=False))
