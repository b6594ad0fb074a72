import numpy as np
import pytest

import jda
from benchmarks.monte_carlo import measure
from jda import bounds


def test_linear_coding_is_returned_where_it_is_optimal():
    rho, power = 0.9, 10**0.5
    design = jda.design(jda.distributed(rho, csnr=[5, 5], shared_channel=True), effort="quick")
    closed = (power * (1 - rho**2) + 1) / (2 * power * (1 + rho) + 1)
    assert design.report["method"] == "linear"
    assert design.snr_db == pytest.approx(-10 * np.log10(closed), abs=0.002)
    assert design.report["opta_snr_db"] == pytest.approx(-10 * np.log10(closed), abs=1e-9)


def test_past_its_threshold_the_bound_is_that_of_lapidoth_and_tinguely():
    rho, power = 0.5, 10**1.5
    distortion = bounds.opta_distortion(jda.distributed(rho, csnr=15, shared_channel=True)) / 2
    assert distortion == pytest.approx(np.sqrt((1 - rho**2) / (2 * power * (1 + rho) + 1)))


@pytest.mark.parametrize(
    ("method", "effort", "least"), [("staircase", "normal", 6.39), ("auto", "quick", 7.4)]
)
def test_layers_on_a_shared_channel_beat_linear_coding(method, effort, least):
    problem = jda.distributed(0.5, csnr=[15, 15], shared_channel=True)
    design = jda.design(problem, method=method, effort=effort)
    assert design.report["linear_snr_db"] + 0.5 < design.snr_db < design.report["opta_snr_db"]
    assert design.snr_db > least
    seen = measure(design, 0.5, 130_000, shared_channel=True)
    assert seen.low_db < design.snr_db < seen.high_db and seen.csnr_db.max() < 15.05


@pytest.mark.parametrize("shared", [False, True])
def test_three_senders_are_annealed_together(shared):
    problem = jda.distributed(0.9, senders=3, csnr=2, shared_channel=shared)
    design = jda.design(problem, method="lattice", annealing=jda.Annealing(runs=1), finish="none")
    assert design.snr_db == pytest.approx(design.report["linear_snr_db"], abs=0.25)
    seen = measure(design, 0.9, 130_000, shared_channel=shared)
    assert seen.low_db < design.snr_db < seen.high_db
    if not shared:
        y = [encoder(0.8) for encoder in design.encoders]
        np.testing.assert_allclose(design.decoder(np.nan, *y[1:]), 0.6, atol=0.2)
