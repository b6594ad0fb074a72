import numpy as np
import pytest

from benchmarks import mlp


def test_training_lowers_the_loss_and_meets_the_power():
    settings = mlp.Settings(width=16, depth=2, batch=128, steps=600, checkpoints=3, held_out=4096)
    result = mlp.train(0.9, 10.0, settings)
    first, _, last = result.checkpoints
    assert last.loss < first.loss
    assert 0 < first.seconds < last.seconds

    side_information_only = -10 * np.log10(1 - 0.9**2)
    opta = side_information_only + 10 * np.log10(11)
    assert side_information_only + 1 < last.snr_db < opta

    x = np.linspace(-6, 6, 12_001)
    power = np.average(np.asarray(result.encode(x)) ** 2, weights=np.exp(-0.5 * x**2))
    assert power == pytest.approx(10, rel=1e-3)


def test_a_perfect_correlation_is_refused():
    with pytest.raises(ValueError, match="rho"):
        mlp.train(1.0, 10.0)
