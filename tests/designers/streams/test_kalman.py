import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda
from jda import InputError
from jda.codes import kalman
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.measuring.montecarlo import Tally
from jda.measuring.streams import runs, upset
from jda.problems.markov import Autoregression
from tests.designers.streams.planned import (
    CYCLES,
    FAMILIES,
    design,
    planned,
    rows,
    sent,
    smooth_pair,
)


def amplifier(y, u):
    return np.exp(-((y - 25 * np.tanh(u / 25)) ** 2) / 2)


def errors(code, x, y, **options):
    return np.abs(code.decoder(*y.T, **options).reshape(x.shape) - x).max(1)


def test_an_update_gives_the_moments_of_bayes_rule_over_folds_and_components():
    weights, variances, noise, period, place = np.array([0.8, 0.2]), np.r_[0.1, 0.5], 0.04, 3.0, 1.4
    innovation = kalman.Innovation(np.ones(1), weights, variances)
    measurement = kalman.Measurement(np.ones(1), *map(np.array, (place, 1 / noise, period)))
    belief, done = jax.jit(kalman.update)(
        kalman.Hypotheses.prior(np.full((1, 1), 0.3), 4), innovation, measurement
    )
    x = np.linspace(-9, 9, 20_001)[:, None]
    prior = np.exp(-(x**2) / 2 / (0.3 + variances)) @ (weights / np.sqrt(0.3 + variances))
    joint = prior * np.exp(-((x - place - period * np.arange(-3, 4)) ** 2) / 2 / noise).sum(1)
    mean, means = np.average(x[:, 0], weights=joint), belief.means[:, 0]
    assert belief.weights() @ means == pytest.approx(mean, abs=1e-4)
    variance = belief.covariance[0, 0] + belief.weights() @ (means - mean) ** 2
    assert variance == pytest.approx(np.average((x[:, 0] - mean) ** 2, weights=joint), rel=1e-3)
    density = joint.sum() * (x[1, 0] - x[0, 0]) / np.sqrt(2 * np.pi)
    assert done.surprise == pytest.approx(-np.log(density), abs=1e-3)


def test_with_pre_emphasis_it_gives_the_conditional_mean_of_all_that_was_heard():
    pair, steps = smooth_pair(), 12
    law = dataclasses.replace(pair, weights=np.ones((2, 1)), spreads=pair.spreads[:, :1])
    problem = dataclasses.replace(jda.stream(0, csnr=10, senders=2, memory=1), source=law)
    code = planned(problem, MapPlan((SensorPlan(0.8), SensorPlan(0.6))))
    x = rows(code, steps)
    y = sent(code, x)[0]
    # The encoders are linear, so their matrix can be read off, and the rows' covariance too.
    units = np.eye(2 * steps).reshape(-1, steps, 2) * 0.1 * law.deviation + law.mean
    sends = np.array([[e(v) for e, v in zip(code.encoders, x.T, strict=True)] for x in units])
    link = 10 * sends.swapaxes(1, 2).reshape(2 * steps, -1)
    lags = [np.linalg.matrix_power(law.transition(), k) for k in range(steps)]
    blocks = [(each @ law.stationary_covariance())[:2, :2] for each in lags]
    both = range(steps)
    joint = np.block([[blocks[t - s] if t >= s else blocks[s - t].T for s in both] for t in both])
    exact = joint @ link @ np.linalg.solve(link.T @ joint @ link + np.eye(2 * steps), y.ravel())
    np.testing.assert_allclose(code.decoder(*y.T)[-1], law.mean + law.deviation * exact[-2:], 1e-8)


def test_over_a_gap_a_law_of_the_first_order_is_markovs():
    markov = jda.stream(0.9, csnr=0).source
    for gap in (0.0, 0.4, 1.0, 7.0):
        law, (rho, spreads) = Autoregression.of(markov).over(gap), markov.over(gap)
        assert [law.coefficients.item(), law.spreads.item()] == pytest.approx([rho, spreads.item()])


@pytest.mark.parametrize("family", FAMILIES)
def test_steps_give_what_sequences_do_and_nothing_depends_on_a_later_one(family):
    code = design(family)
    x = rows(code, 300)
    x[[0, 9, 10], 0] = np.nan
    y, known = sent(code, x)
    encoder, inputs = code.encoders[0], []
    if code.problem.memory:
        state = encoder.init()
        for reading in x[:30, 0]:
            state, u = encoder.step(state, reading)
            inputs.append(u)
        np.testing.assert_allclose(inputs, encoder(x[:, 0])[:30], atol=1e-9)
        assert np.isnan(inputs).tolist() == np.isnan(x[:30, 0]).tolist()
    whole, state = code.decoder(*y.T, **known), code.decoder.init()
    assert np.isfinite(whole).all() and whole.shape == x.squeeze().shape
    for k in range(30):
        state, estimate = code.decoder.step(
            state, y[k].squeeze(), **{n: v[k] for n, v in known.items()}
        )
        np.testing.assert_allclose(estimate, whole[k], atol=1e-8)
    y[270:] = np.nan
    cut = code.decoder(*y.T, **known)
    assert (cut[:270] == whole[:270]).all() and (cut[270] != whole[270]).any()


def test_jax_decodes_as_numpy_does():
    code = design("three sensors")
    y = sent(code, rows(code, 40))[0]
    np.testing.assert_allclose(
        jax.jit(code.decoder)(*jnp.array(y.T)), code.decoder(*y.T), atol=1e-3
    )


@pytest.mark.parametrize("family", ["emphasis", "dpcm"])
@pytest.mark.parametrize("event", ["missing", "lost", "reboot", "restart", "told restart", "late"])
def test_a_sensor_that_keeps_a_reading_recovers(family, event):
    code = design(family)
    x, options = rows(code, 250), {}
    x = upset(code.problem, x, 0, 2.5 - x[50, 0])  # far from the mean, where forgetting costs most
    y = sent(
        code, np.where((event == "missing") & (np.arange(250)[:, None] // 10 == 4), np.nan, x)
    )[0]
    if event == "lost":
        y[40:50] = np.nan
    if event == "reboot" or "restart" in event:
        y[50:] = sent(code, x[50:], first=50 * (event == "reboot"))[0]
        options = {"counts": np.r_[:50, :200]} if event == "told restart" else {}
    if event == "late":
        y[:50] = np.nan
    missed = errors(code, x, y, **options)
    assert np.sqrt(np.mean(missed[150:] ** 2)) < 0.05
    assert missed[50:].max() < (0.5 if event in ("reboot", "told restart") else 6)


def test_several_sensors_recover_from_a_late_start_and_a_forced_slip():
    code, slips = design("three sensors"), 0
    for seed in range(8):
        x = upset(code.problem, rows(code, 200, seed), 100, (-1) ** seed * (0.9 + seed / 8))
        missed = errors(code, x, sent(code, x, 77, seed)[0], first=77)
        assert max(np.median(missed[40:100]), np.median(missed[140:])) < 0.05
        slips += missed[100] > 0.3
    assert slips >= 4


def test_one_of_several_sensors_may_restart_its_count_or_fall_silent():
    code = design("three sensors")
    x, counts = rows(code, 200), np.arange(200.0)[:, None].repeat(3, 1)
    y = sent(code, x)[0]
    y[51:, 1], counts[51:, 1] = sent(code, x[51:])[0][:, 1], np.r_[0, 1, np.full(147, np.nan)]
    assert np.median(errors(code, x, y, counts=counts)[60:]) < 0.05 < errors(code, x, y)[60:].mean()
    y = sent(code, x)[0]
    y[50:, 0] = np.nan
    silent, *others = np.median(np.abs(code.decoder(*y.T) - x)[50:], 0)
    assert silent < 0.4 and max(others) < 0.05


@pytest.mark.parametrize(
    "link",
    [
        {"peak": 20},
        {"adc": (6, 25)},
        {"noise": "laplace"},
        {"fading": "rice:8"},
        {"channel": jda.channel_from_density(amplifier, 25, -30, 30, 256)},
        {"packet_loss": 0.01, "burst": 2},
    ],
    ids=lambda link: "-".join(link),
)
def test_pre_emphasis_and_joint_folds_beat_lines_on_every_analog_link(link):
    def snr_db(plan, **sensors):
        problem = jda.stream(0.99, csnr=20, **sensors, **link)
        code = planned(problem, MapPlan(tuple(plan))).code
        return problem.snr_db(Tally.of(runs(code, problem, 2000, 0)).distortion)

    line, three = SensorPlan(width=6.0), {"senders": 3, "rho_space": 0.99}
    assert snr_db([line._replace(emphasis=0.8)], memory=1) > snr_db([line], memory=1) + 2
    folds = [line._replace(periods=tuple(2 * np.array(each))) for each in CYCLES]
    assert snr_db(folds, **three) > snr_db([line] * 3, **three) + 2


def test_an_impossible_output_counts_as_lost():
    code = design("emphasis")
    y = sent(code, rows(code, 30))[0][:, 0]
    y[[3, 9, 20]] = np.nan
    lost = code.decoder(y)
    y[[3, 9, 20]] = np.inf, 1e300, -5000
    assert (code.decoder(y) == lost).all() and code.decoder([]).shape == (0,)


def test_bad_input_and_damaged_tables_are_named():
    code = design("three sensors")
    for outputs, cause in [([[0.0]] * 2, "takes 3"), ([[0.0], [0.0], [0.0, 1.0]], "length")]:
        with pytest.raises(InputError, match=cause):
            code.decoder(*outputs)
    for family in FAMILIES:
        design(family).code.check()
    decoder = design("everything").decoder
    faults = [{"hypotheses": 1}, {"lost_share": None}, {"lead": 0}, {"gains": None}]
    faults += [{"covariance": -decoder.covariance}, {"demappers": decoder.demappers[::-1]}]
    for fault in faults:
        with pytest.raises(ValueError, match="do not fit"):
            dataclasses.replace(decoder, **fault).check(*design("everything").encoders)
