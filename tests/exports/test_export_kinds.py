"""Exports of links, networks and streams, compiled and compared with Python."""

import dataclasses
import json
import re
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat

import jda
from jda import Design, stream
from jda.codes.encoders import Polyline
from jda.codes.stream_encoder import StreamEncoder
from jda.designers import waves
from jda.designers.streams.plans import filter_for
from jda.designers.successive.builder import Builder
from jda.designers.successive.folds import FoldPlan
from jda.designers.successive.source import JointSource
from tests.designers.streams.planned import line, sawtooth
from tests.exports.compilers import GCC, needs_gcc, through
from tests.exports.designs import LINKS, REPORT, linked, moved, stored

pytestmark = needs_gcc


def assert_close(c, python, tolerance):
    print(f"differs by {np.nanmax(np.abs(c - python)):.1e}")
    np.testing.assert_allclose(c, python, atol=tolerance)


@pytest.mark.parametrize("link", LINKS)
def test_a_link_decodes_as_in_python(link, tmp_path):
    design, rng = linked(link), np.random.default_rng(0)
    x, z = design.problem.source.sample(rng, 1000).T
    y, h = design.problem.channel.sample(design.encoders[0](x), rng)
    y[:2], z[1:9], fades = np.nan, np.nan, design.problem.channel.fades
    c = through(design, tmp_path, f"*w = jda_decode(v[0], v[1]{', v[2]' * fades});", [y, z, h])
    assert_close(c, design.decoder(y, z, gain=h if fades else None), 1e-3)


@pytest.mark.parametrize("optional", [(1,), (0, 1)])
def test_nan_is_an_absent_input(optional, tmp_path):
    design = stored("side information")
    decoder = dataclasses.replace(design.decoder, optional=optional)
    y, z = np.random.default_rng(0).standard_normal((2, 20))
    y[:5], z[3:9] = np.nan, np.nan
    design = dataclasses.replace(design, decoder=decoder)
    assert_close(
        through(design, tmp_path, "*w = jda_decode(v[0], v[1]);", [y, z]), decoder(y, z), 1e-5
    )


def test_no_input_exceeds_the_peak(tmp_path):
    assert float(np.float32(2.7)) > 2.7
    u = through(
        linked("fading"), tmp_path, "*w = jda_encode((float)*v);", [np.linspace(-9, 9, 999)]
    )
    assert 2.699 < np.abs(u).max() <= 2.7


@pytest.mark.parametrize(("scale", "offset"), [(0.01, 0), (-1 / 64, 0.3)])
def test_every_count_gets_its_word(tmp_path, scale, offset):
    edges = np.r_[-5, np.arange(-20, 21) * 0.07, 0.0001 + 1.4, 5]  # many lie on a count
    line = Polyline.of_steps(edges, np.arange(len(edges) - 1) * 3 % 8)
    design = dataclasses.replace(linked("digital"), encoders=(line,))
    counts = np.r_[-900:900, -(2**31), 2**31 - 1]
    options = {"count_scale": scale, "count_offset": offset, "decoder": False}
    words = through(design, tmp_path, "*w = jda_encode_count((int32_t)*v);", [counts], **options)
    np.testing.assert_array_equal(words, line(offset + scale * counts))
    assert not re.search("float|double", (tmp_path / "code.h").read_text())


def test_the_sensor_needs_no_floating_point_registers(tmp_path):
    jda.export(linked("digital"), tmp_path / "code.h")
    (tmp_path / "a.c").write_text('#include "code.h"\nint f(int c) { return jda_encode_count(c); }')
    flags = ["-mgeneral-regs-only", "-fkeep-inline-functions", "-DJDA_NO_DECODER"]
    subprocess.run([*GCC.split(), *flags, "-c", "a.c"], cwd=tmp_path, check=True)


def test_counts_have_defaults_and_limits(tmp_path):
    design, path = linked("digital"), tmp_path / "a.h"
    for deviation, scale in [(80, 1.0), (3, 0.1)]:
        jda.export(moved(design, deviation, 2000), path, decoder=False, force=True)
        assert f"reading = {scale} * count." in path.read_text()
    with pytest.warns(UserWarning, match="coarse"):
        jda.export(design, path, count_scale=0.5, force=True)
    for scale, cause in [(2, "too coarse"), (0, "not zero"), (1e-12, "overflow")]:
        with pytest.raises(jda.InputError, match=cause):
            jda.export(design, path, count_scale=scale, force=True)
    with pytest.raises(jda.InputError, match="needs a digital design"):
        jda.export(linked("fading"), path, count_scale=1, force=True)


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({"csnr": 0, "shared_channel": True}, "v[0]"),
        ({"csnr": 0, "senders": 3}, "v"),
        ({"bits": 2, "bit_error": 0.01}, "v[0], v[1]"),
    ],
)
def test_small_networks(options, call, tmp_path):
    design = jda.design(jda.distributed(0.5, **options), method="linear", effort="quick")
    y = np.random.default_rng(0).integers(4, size=(len(design.problem.ports), 200)) * 1.0
    y[0, 0] = np.nan
    c = through(design, tmp_path, f"jda_decode({call}, w);", y, design.problem.senders)
    assert_close(c, design.decoder(*y), 1e-5)


@pytest.mark.parametrize(
    ("folds", "link"), [(False, {}), (True, {}), (True, {"fading": "rice:30"})]
)
def test_many_senders(folds, link, tmp_path):
    rng = np.random.default_rng(0)
    mixing = np.c_[np.arange(2, 7) / 3, 0.2 * rng.standard_normal((5, 5))]
    source = jda.gaussian(np.arange(5.0), mixing @ mixing.T)
    problem = dataclasses.replace(jda.distributed(0.9, csnr=20, senders=5, **link), source=source)
    builder = Builder(problem, JointSource(problem), waves.ramp(), True)
    plan = FoldPlan(np.array([np.inf, 2, 1.5, np.inf, 1]), np.ones(5))
    code = builder.code(np.array([2, 0, 4, 1, 3]), plan) if folds else builder.linear()
    design = jda.Design(problem, code.encoders, code.decoder, REPORT)
    x = problem.source.sample(rng, 500).T
    u = np.array([encoder(own) for encoder, own in zip(design.encoders, x, strict=True)])
    y, h = problem.channel.sample(u, rng)
    y[rng.random(y.shape) < 0.15], y[:, 0] = np.nan, np.nan
    c = through(design, tmp_path, f"jda_decode(v{', v + 5' * bool(link)}, w);", [*y, *h], 5)
    assert_close(c, design.decoder(*y, gain=h.T if link else None), 1e-6)
    sent = through(design, tmp_path, "*w = jda_encode4((float)*v);", [x[3]], sender=4)
    assert_close(sent, u[3], 0.011)
    assert not re.search("jda_encode[^4]|jda_decode", (tmp_path / "code.h").read_text())
    jda.export(design, tmp_path / "code.mat")
    assert loadmat(tmp_path / "code.mat")["encoders"].size == 5


@pytest.mark.parametrize("link", [{"csnr": 15}, {"bits": 3, "bit_error": 0.01}])
def test_a_stream_joined_late_with_loss_and_gaps(link, tmp_path):
    problem, rng = stream(0.97, **link), np.random.default_rng(0)
    shapes = line(problem, 8), sawtooth(problem, 2), sawtooth(problem, 2.7)
    encoder = StreamEncoder(tuple(each.scaled(1 if problem.bits else 9) for each in shapes), lead=1)
    design = Design(problem, (encoder,), filter_for(problem, encoder), REPORT)
    counts = np.round(problem.source.sample(rng, 300) * 100)
    u = design.encoders[0](0.01 * counts)
    call, options = "jda_encode((float)(0.01 * *v)", {}
    if problem.bits:
        call, options = "jda_encode_count((int32_t)*v", {"count_scale": 0.01}
    sent = through(design, tmp_path, f"*w = {call}, (unsigned long)i);", [counts], **options)
    assert_close(sent, u, 0.011)
    y, gaps = problem.transmit(u, rng)[7:], rng.choice([1, 1, 0.5, 3], 293)
    y[rng.random(len(y)) < 0.1] = np.nan
    statement = (
        "static jda_filter f; if (!i) jda_filter_init(&f, 7);"
        "*w = v[1] == 1 ? jda_filter_step(&f, *v) : jda_filter_after(&f, *v, v[1]);"
    )
    c = through(design, tmp_path, statement, [y, gaps])
    assert_close(c, design.decoder(y, first=7, gaps=gaps), 1e-3)


def test_json_gives_the_same_values(tmp_path):
    rng, plain = np.random.default_rng(0), linked("fading")
    line = Polyline(np.sort(rng.normal(0, 5, 9)).repeat(2)[1:-1], rng.normal(0, 5, (16, 1)))
    pair = Design(jda.distributed(0.5, csnr=0), (*plain.encoders, line), plain.decoder, REPORT)
    for design, sender in [(plain, None), (pair, 2)]:
        jda.export(design, tmp_path / "a.json", sender=sender, force=True)
        pieces = {k: np.array(v) for k, v in json.loads((tmp_path / "a.json").read_text()).items()}
        x = np.r_[np.linspace(-20, 20, 4001), pieces["breakpoints"]]
        k = np.searchsorted(pieces["breakpoints"], x, side="right")
        u = pieces["intercepts"][k] + pieces["slopes"][k] * x
        np.testing.assert_allclose(u, design.encoders[-1](x), atol=1e-11, rtol=0)
    for sender, cause in [(None, "--sender"), (3, "from 1 to 2")]:
        with pytest.raises(jda.InputError, match=cause):
            jda.export(pair, tmp_path / "b.json", sender=sender)
