"""A stream's count of steps, as a packet carries it."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jda


@pytest.fixture(scope="module")
def design():
    return jda.load(Path(__file__).parents[1] / "formats" / "v2-stream.npz")


def test_the_count_fits_a_byte_and_gives_the_maps_of_one_that_never_wraps(design):
    (encoder,), counts = design.encoders, [np.uint8(0)]
    for _ in range(599):
        counts.append(encoder.next_step(counts[-1]))
    x = np.full(600, 0.4)
    np.testing.assert_array_equal(encoder.step(np.array(counts), x), encoder(x))
    assert encoder.next_step(np.uint8(255)) == counts[256]
    assert jax.jit(encoder.next_step)(jnp.asarray(300)) == counts[301]


def test_the_filter_counts_on_past_the_range_of_the_first_count(design):
    y = design.encoders[0](np.full(40, 0.4), first=250)
    expected = design.decoder(y, first=250)
    np.testing.assert_allclose(design.decoder(y, first=np.uint8(250)), expected)


def test_the_filter_follows_a_sensor_that_reboots(design):
    (encoder,), decoder, rng = design.encoders, design.decoder, np.random.default_rng(0)
    x, counts = design.problem.source.sample(rng, 400), np.r_[:101, :299]
    y = encoder.step(counts, x) + rng.standard_normal(400)
    told = counts.astype(float)
    y[[101, 200]] = told[[101, 200]] = np.nan
    estimates = decoder(y, counts=told)
    assert np.std((estimates - x)[110:]) < 0.1 < 0.5 < np.std((decoder(y) - x)[110:])
    state = decoder.init()
    for k in range(104):
        state, live = decoder.step(state, y[k], count=told[k])
    assert np.isclose(live, estimates[103])
    for bad in (told[1:], -told, told + 0.5):
        with pytest.raises(jda.InputError, match="count"):
            decoder(y, counts=bad)
