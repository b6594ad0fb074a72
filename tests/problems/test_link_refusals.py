import numpy as np
import pytest

import jda


def flat(y, u):
    return np.exp(-((y - u) ** 2) / 2)


@pytest.mark.parametrize(
    ("setting", "keywords", "cause"),
    [
        (jda.side_info, {"peak": 0}, "the peak must"),
        (jda.side_info, {"peak": np.nan}, "finite"),
        (jda.side_info, {"adc": (0, 5)}, "ADC's bits"),
        (jda.side_info, {"adc": (2.5, 5)}, "ADC's bits"),
        (jda.side_info, {"adc": "4"}, "BITS:FULL"),
        (jda.side_info, {"adc": (3, -1)}, "full scale"),
        (jda.side_info, {"fading": "nakagami"}, "unknown fading"),
        (jda.side_info, {"fading": "rice:-1"}, "Rice factor"),
        (jda.side_info, {"bits": 3}, "in place of a CSNR"),
        (jda.side_info, {"bits": 9, "csnr": None}, "from 1 to 8"),
        (jda.side_info, {"bits": 3, "peak": 2, "csnr": None}, "no meaning on a digital"),
        (jda.side_info, {"bits": 3, "bit_error": 0.5, "csnr": None}, "bit error rate"),
        (jda.side_info, {"bits": 3, "source_dim": 2, "csnr": None}, "scalar sources"),
        (jda.side_info, {"bit_error": 0.1}, "needs a digital link"),
        (jda.side_info, {"side_loss": 1}, "side loss"),
        (jda.side_info, {"drift": -1}, "drift"),
        (jda.side_info, {"rho_range": (0.9, 0.95)}, "in place of rho"),
        (jda.side_info, {"rho_range": (0.95, 0.9), "rho": None}, "lower first"),
        (jda.side_info, {"channel": flat}, "channel_from_density"),
        (jda.distributed, {"drift": 0.1}, "needs side information"),
        (jda.distributed, {"shared_channel": True, "fading": "rayleigh"}, "shared channel"),
        (jda.distributed, {"shared_channel": True, "senders": 7}, "from 2 to 6"),
        (jda.distributed, {"senders": 1000}, "from 2 to 256"),
        (jda.distributed, {"senders": 4, "rho": -0.5}, "rho above"),
    ],
)
def test_a_link_with_no_meaning_names_its_cause(setting, keywords, cause):
    with pytest.raises(jda.InputError, match=cause):
        setting(**{"rho": 0.9, "csnr": 10} | keywords)


@pytest.mark.parametrize("method", ["affine", "ncr", "spiral", "staircase"])
def test_a_method_that_needs_amplitudes_refuses_words(method):
    with pytest.raises(jda.InputError, match="digital|serves"):
        jda.design(jda.distributed(0.9, bits=2), method=method)


def test_a_channel_must_fit_its_table():
    with pytest.raises(jda.InputError, match="more points"):
        jda.channel_from_density(flat, 100, -110, 110, points=128)
    with pytest.raises(jda.InputError, match="widen"):
        jda.channel_from_density(flat, 100, -5, 5)


def test_a_simulation_cannot_make_a_design_digital(folded):
    with pytest.raises(jda.InputError, match="is analog"):
        jda.simulate(folded, bits=3)
