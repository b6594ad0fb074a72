import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda.problems.links import PacketLoss


@pytest.mark.parametrize(("rate", "burst"), [(0.1, 4.0), (0.3, 1.2), (0.02, 1.0)])
def test_bursts_have_their_length_and_their_share(rate, burst):
    loss = PacketLoss(np.array(rate), np.array(burst))
    lost = loss.sample(np.random.default_rng(0), (400_000, 2))
    runs = (np.diff(lost.astype(int), axis=0) == 1).sum(0)
    assert lost.mean(0) == pytest.approx([rate] * 2, rel=0.04)
    assert lost.sum(0) / runs == pytest.approx([burst] * 2, rel=0.04)
    assert abs(np.corrcoef(lost.T)[0, 1]) < 0.02


def test_a_lost_packet_leaves_the_side_information():
    design = jda.design(jda.side_info(0.9, csnr=10, packet_loss=0.25), method="linear")
    exact = 0.25 * 0.19 + 0.75 / (1 / 0.19 + 10)
    assert design.report["distortion"] == pytest.approx(exact, rel=1e-4)
    assert design.report["opta_snr_db"] == pytest.approx(-10 * np.log10(0.19 / 11**0.75))
    assert design.decoder(np.nan, 1.0) == pytest.approx(0.9, abs=1e-3)
    assert jax.jit(design.decoder)(jnp.nan, 1.0) == pytest.approx(0.9, abs=1e-3)


def test_a_packet_holds_all_uses_of_its_channel():
    design = jda.design(jda.point_to_point(csnr=0, channel_dim=2, packet_loss=0.5), method="linear")
    low, high = jda.simulate(design, samples=20_000).interval_db
    assert design.report["distortion"] == pytest.approx(0.5 + 0.5 / 3, rel=1e-3)
    assert low < design.snr_db < high


def test_a_code_for_a_sound_link_does_without_a_lost_packet(folded):
    result = jda.simulate(folded, samples=50_000, packet_loss=0.1)
    exact = 0.9 * folded.report["distortion"] + 0.1 * (1 - 0.99**2)
    assert result.interval_db[0] < -10 * np.log10(exact) < result.interval_db[1]
    assert np.isnan(folded.decoder(np.nan, 0.0))


@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_a_stream_from_readings_takes_the_guard_that_it_does_not_need():
    x = np.sin(np.arange(300) / 3)
    options = {"method": "linear", "effort": "quick", "guard_silence": False}
    assert jda.design_from_data("stream", x, csnr=5, **options).report["held_out"]["rows"] == 75


def test_a_sweep_refuses_what_a_design_refuses(tmp_path):
    def eight(**power):
        return jda.distributed(0.9, senders=8, **power)

    with pytest.raises(jda.InputError, match="8 senders has no method 'lattice'"):
        jda.sweep(eight, tmp_path / "study", csnr=5, method="lattice")
    assert not list(tmp_path.iterdir())
