import jax
import numpy as np
import pytest

import jda
from benchmarks.monte_carlo import measure


def agrees(design, rho, samples=130_000, **link):
    seen = measure(design, rho, samples, **link)
    assert seen.largest_input <= link.get("peak", np.inf)
    assert "bits" in link or (seen.csnr_db < design.problem.csnr + 0.05).all()
    return seen.low_db < design.snr_db < seen.high_db < seen.low_db + 0.6


@pytest.mark.parametrize(
    ("link", "least", "plain"),
    [
        ({"peak": 12}, 27.66, 19.40),
        ({"side_loss": 0.01}, 22.93, 21.75),
        ({"drift": 0.15}, 26.89, 20.94),
        ({"bits": 4}, 33.02, 23.11),
        ({"bits": 4, "bit_error": 0.01}, 27.0, 22.2),  # a tuned modulo quantizer has 26.1
    ],
    ids=str,
)
def test_a_design_for_the_link_beats_the_plain_code(link, least, plain):
    design = jda.design(jda.side_info(0.99, csnr=None if "bits" in link else 20, **link))
    assert design.snr_db > least - 0.005 and design.report["linear_snr_db"] > plain - 0.01
    assert agrees(design, 0.99, 520_000, **link)
    assert (design.report["opta_snr_db"] is None) == bool({"peak", "side_loss"} & set(link))


@pytest.mark.parametrize(
    ("setting", "link"),
    [
        (jda.side_info, {"peak": 4, "adc": (3, 5), "fading": "rice:2", "side_loss": 0.1}),
        (jda.distributed, {"fading": "rayleigh"}),
        (jda.distributed, {"bits": 2, "bit_error": 0.02}),
    ],
    ids=["all analog", "two fading", "two digital"],
)
def test_links_combine_and_come_back_from_a_file(setting, link, tmp_path):
    problem = setting(0.8, csnr=None if "bits" in link else 8, **link)
    jda.save(jda.design(problem, method="linear"), tmp_path / "a.npz")
    design = jda.load(tmp_path / "a.npz")
    assert agrees(design, 0.8, **link)
    low, high = jda.simulate(design, samples=30_000).interval_db
    assert low < design.snr_db < high
    y, z = np.array([0.0, 1.0, 3.0]), np.array([1.0, np.nan, 2.0])
    known = (
        {"gain": 0.7 * np.ones((3, 2) if problem.senders > 1 else 3)} if "fading" in link else {}
    )
    estimates = design.decoder(y, z, **known)
    assert np.isfinite(estimates[1]).all() == ("side_loss" in link)
    np.testing.assert_allclose(jax.jit(design.decoder)(y, z, **known), estimates, atol=1e-3)


def test_a_link_that_does_nothing_changes_nothing(folded):
    from jda.measuring.evaluation import evaluate

    for link in ({"peak": 1e4}, {"adc": (12, 60)}, {"side_loss": 0}, {"fading": "rice:10000"}):
        result = evaluate(folded.problem.with_link(**link), folded.encoders)
        assert -10 * np.log10(result.distortion) == pytest.approx(folded.snr_db, abs=0.01), link


def test_bits_alone_give_the_lloyd_max_quantizer():
    design = jda.design(jda.point_to_point(bits=3), effort="quick")
    assert design.snr_db == pytest.approx(14.62, abs=0.006)
    assert design.report["linear_snr_db"] < 14.5
    assert set(design.encoders[0](np.linspace(-9, 9, 999))) == set(range(8))


def test_words_are_assigned_against_bit_errors():
    noisy = jda.point_to_point(bits=3, bit_error=0.05)
    design = jda.design(noisy, effort="quick")
    assert design.snr_db > design.report["linear_snr_db"] + 0.1
    assert agrees(design, 0.0, bits=3, bit_error=0.05)


def test_a_range_of_rho_holds_at_both_ends(folded):
    design = jda.design(jda.side_info(rho_range=(0.97, 0.99), csnr=20))
    low, high = (jda.simulate(design, rho=rho, samples=200_000).snr_db for rho in (0.97, 0.99))
    assert low > 24.3 and high > 26.8
    assert jda.simulate(folded, rho=0.97, samples=200_000).snr_db == pytest.approx(15.8, abs=0.5)


def test_the_report_says_which_drift_and_correlation_erase_the_gain(folded):
    line, edge = jda.design(folded.problem, method="linear"), folded.report["fragility"]
    assert line.report["fragility"] is None
    for world in ({"drift": edge["drift"]}, {"rho": edge["correlation"]}):
        ours, theirs = (jda.simulate(code, samples=200_000, **world) for code in (folded, line))
        assert ours.snr_db == pytest.approx(theirs.snr_db, abs=0.7)


def test_a_channel_of_ones_own_can_be_the_ideal_one():
    own = jda.channel_from_density(lambda y, u: np.exp(-((y - u) ** 2) / 2), 20, -27, 27)
    design = jda.design(jda.point_to_point(csnr=10, channel=own), method="linear")
    assert design.snr_db == pytest.approx(10 * np.log10(11), abs=0.01)
    assert agrees(design, 0.0)
