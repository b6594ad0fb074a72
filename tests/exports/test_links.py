"""A stream's filter on each kind of link, and decoders of lost packets, in C and in Python."""

import dataclasses

import numpy as np
import pytest

import jda
from jda.exports.likelihoods import tabulated
from jda.problems.channels import Outputs
from jda.pytree import namespace, pytree
from tests.exports import calls
from tests.exports.compilers import needs_gcc, through
from tests.exports.designs import STREAM_LINKS, stored, stream_on
from tests.problems.test_own_channel import CHANNEL, SignalDependentNoise


def assert_decodes(design, folder):
    statement, rows, expected, _ = calls.decoding(design)
    assert np.isfinite(expected).all() and np.isnan(rows[:, 0]).any()
    c = through(design, folder, statement, [rows], expected.shape[1])
    np.testing.assert_allclose(c, expected.squeeze(), atol=2e-3)


@needs_gcc
@pytest.mark.parametrize("link", [link for link in STREAM_LINKS if link != "digital"])
def test_a_stream_decodes_as_in_python(link, tmp_path):
    assert_decodes(stream_on(link), tmp_path)


@needs_gcc
def test_an_output_that_no_input_explains_counts_as_lost(tmp_path):
    design = stream_on("custom")
    statement = calls.decoding(design).statement
    odd, lost = (through(design, tmp_path, statement, [[2, y, 1]]) for y in (99, np.nan))
    np.testing.assert_array_equal(odd, lost)
    np.testing.assert_allclose(odd, design.decoder([2, 99, 1]), atol=2e-3)


@needs_gcc
def test_two_senders_do_without_lost_packets(tmp_path):
    design = stored("two senders")
    lossy = dataclasses.replace(design, decoder=design.code.allowing_loss().decoder)
    assert_decodes(lossy, tmp_path)


@pytree
class Comparator(SignalDependentNoise):
    """y is 1 or -1, and the more often 1 the larger u is."""

    def likelihood(self, y, gain, u):
        return (1 + y * namespace(self, y, u).tanh(u / self.knee)) / 2

    def outputs(self, span, step, tail=1e-9):
        return Outputs(np.array([-1.0, 1.0]), np.ones(2), np.ones(2))

    def sample(self, u, rng, noise=None):
        return np.where(rng.random(u.shape) < self.likelihood(1, 1, u), 1.0, -1.0), np.ones(u.shape)


@needs_gcc
@pytest.mark.parametrize("channel", [CHANNEL, Comparator(np.array(2.0))], ids=["smooth", "binary"])
def test_a_decoder_on_a_channel_of_ones_own(channel, tmp_path):
    design = stored("custom channel")
    decoder = dataclasses.replace(design.decoder, channel=channel, optional=(0, 1))
    problem = design.problem.changed(channel=channel)
    assert_decodes(dataclasses.replace(design, problem=problem, decoder=decoder), tmp_path)


def test_a_fading_channel_of_ones_own_is_refused():
    fading = type("Fading", (SignalDependentNoise,), {"fades": True})
    with pytest.raises(jda.InputError, match=r"fading Channel.*--no-decoder"):
        tabulated(fading(np.array(9.0)), np.arange(3.0))


def test_the_cells_of_a_converter_behind_a_custom_channel_have_all_the_probability():
    law = tabulated(stream_on("custom ADC").problem.channel, np.linspace(-6, 6, 9))
    np.testing.assert_allclose(law.table.sum(0), 1)


def test_a_part_of_an_unknown_type_is_refused_by_name(tmp_path):
    design = dataclasses.replace(stored("point to point"), encoders=(lambda x: x,))
    for name in ("code.h", "code.mat"):
        with pytest.raises(jda.InputError, match="function cannot be exported"):
            jda.export(design, tmp_path / name)
