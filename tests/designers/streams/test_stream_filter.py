import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jda import InputError, stream
from jda.codes.stream_encoder import StreamEncoder
from jda.designers.streams.designer import kalman_distortion
from jda.designers.streams.plans import filter_for
from tests.designers.streams.planned import line


def kalman(y, gaps, rho, gain):
    mean, variance, estimates = 0.0, 1.0, []
    for heard, kept in zip(y, rho**gaps, strict=True):
        mean, variance = kept * mean, kept**2 * variance + 1 - kept**2
        if not np.isnan(heard):
            variance /= gain**2 * variance + 1
            mean += variance * gain * (heard - gain * mean)
        estimates.append(mean)
    return np.array(estimates)


def linear(rho, csnr, steps):
    problem, rng = stream(rho, csnr=csnr), np.random.default_rng(1)
    span = float(problem.source.span)
    encoder = StreamEncoder((line(problem, 2 * span).scaled(span * problem.power**0.5),))
    return (
        problem,
        encoder,
        filter_for(problem, encoder),
        problem.source.sample(rng, steps),
        rng,
    )


@pytest.mark.parametrize(("rho", "csnr"), [(0.99, 20), (0.999, 15), (-0.6, 5)])
def test_with_a_line_the_filter_is_kalmans(rho, csnr):
    problem, encoder, decoder, x, rng = linear(rho, csnr, 10_000)
    y = problem.transmit(encoder(x), rng)
    track, exact = decoder.track(y), kalman(y, np.ones(len(y)), rho, problem.power**0.5)
    assert np.mean((x - track.estimate) ** 2) / np.mean((x - exact) ** 2) < 10**0.001
    steady = kalman_distortion(rho, problem.power)
    assert abs(10 * np.log10(track.variance[100:].mean() / steady)) < 0.02


def test_gaps_and_lost_packets_widen_the_prediction_as_kalmans():
    problem, encoder, decoder, _, rng = linear(0.99, 20, 1)
    rows = rng.integers(1, 4, 500)
    x = problem.source.sample(rng, rows.sum())[rows.cumsum() - 1]
    y = problem.with_link(packet_loss=0.2).transmit(encoder(x), rng)
    exact = kalman(y, rows, 0.99, 10.0)
    assert np.abs(decoder(y, gaps=rows) - exact).max() < 0.02 < np.abs(decoder(y) - exact).max()


def test_no_estimate_depends_on_a_later_output(code, run):
    _, y = run
    whole = code.decoder(y)
    for cut in (1, 100, 256, 257):
        changed = code.decoder(np.r_[y[:cut], -y[cut:]])
        assert (changed[:cut] == whole[:cut]).all() and changed[cut] != whole[cut]
        assert (code.decoder(y[:cut]) == whole[:cut]).all()


def test_the_encoder_keeps_no_reading(code, run):
    encoder, (x, _) = code.encoders[0], run
    assert encoder(x)[:20].tolist() == [encoder.step(k, v) for k, v in enumerate(x[:20])]
    assert (encoder(x[31:], first=31) == encoder(x)[31:]).all()
    assert np.isnan(encoder([0.1, np.nan, 0.2])).tolist() == [False, True, False]


def test_the_step_form_and_jax_give_the_same_estimates(code, run):
    y, state, estimates = run[1][:40], code.decoder.init(), []
    for heard in y:
        state, estimate = code.decoder.step(state, heard)
        estimates.append(estimate)
    np.testing.assert_allclose(estimates, code.decoder(y), atol=1e-9)
    batch = jax.jit(jax.vmap(code.decoder))(jnp.stack([y, y]))
    np.testing.assert_allclose(batch[1], estimates, atol=1e-3)
    np.testing.assert_allclose(
        jax.jit(code.encoders[0])(run[0]), code.encoders[0](run[0]), atol=1e-2
    )


def test_a_receiver_joins_if_it_has_the_count(code, run):
    x, y = (each[200:] for each in run)
    assert np.abs(code.decoder(y, first=200) - x)[20:].max() < 0.7
    assert np.abs(code.decoder(y, first=201) - x)[20:].mean() > 0.3


def test_an_impossible_output_counts_as_lost(code, run):
    y = run[1][:50].copy()
    y[[0, 10, 20]] = np.nan
    lost = code.decoder(y)
    y[[0, 10, 20]] = np.inf, 1e300, -500
    assert np.isfinite(lost).all() and (code.decoder(y) == lost).all()
    assert code.decoder([]).shape == (0,)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (np.zeros((3, 2)), {}, "one sequence"),
        ([0, 1], {"first": -1}, "whole number"),
        ([0, 1], {"first": 0.5}, "whole number"),
        ([0, 1], {"gaps": [1]}, "2 outputs"),
        ([0, 1], {"gaps": [1, -1]}, "from 0 up"),
        ([0, 1], {"times": [0, 60]}, "no interval"),
    ],
)
def test_bad_input_is_named(code, y, options, cause):
    with pytest.raises(InputError, match=cause):
        code.decoder(y, **options)


def test_tables_that_do_not_fit_are_found(code):
    (encoder,), decoder = code.encoders, code.decoder
    code.code.check()
    for encoders, other in [
        ((encoder, encoder), decoder),
        ((dataclasses.replace(encoder, lead=9),), decoder),
        ((dataclasses.replace(encoder, maps=encoder.maps[:-1]),), decoder),
        ((encoder,), dataclasses.replace(decoder, inputs=decoder.inputs[:, :3])),
        ((encoder,), dataclasses.replace(decoder, inputs=-decoder.inputs)),
    ]:
        with pytest.raises(ValueError, match="fit"):
            dataclasses.replace(code, encoders=encoders, decoder=other).code.check()
