"""The `.mat` file and the documented lines, in Octave."""

import dataclasses
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import jda
from tests.exports import calls
from tests.exports.designs import example, linked, stored, stream_on, successive

pytestmark = pytest.mark.skipif(
    not shutil.which("octave-cli"), reason="needs octave-cli (Debian: octave)"
)
PAGE = (Path(__file__).parents[2] / "docs" / "matlab.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```matlab\n(.*?)```", PAGE, re.S)
ENCODER, TABLES, LINK, LINEAR, SUCCESSIVE, STREAM, KEEPING, DPCM = BLOCKS
OPENING = "\n".join(ENCODER.splitlines()[:2])


def octave(folder, lines):
    (folder / "script.m").write_text(lines)
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "script.m"]
    return subprocess.check_output(command, cwd=folder, timeout=120).decode()


def result(design, folder, lines, name="estimate", **inputs):
    """Run the lines on the design's file and these inputs, and return one variable."""
    jda.export(design, folder / "design.mat", force=True)
    savemat(folder / "in.mat", inputs, oned_as="column")
    octave(folder, f"load in.mat\n{OPENING}\n{lines}\nsave -v7 out.mat {name}")
    return loadmat(folder / "out.mat")[name].squeeze()


@pytest.mark.parametrize("lossy", [False, True])
def test_the_documented_lines_match_python(lossy, tmp_path):
    design = stored("side information")
    if lossy:
        design = dataclasses.replace(design, decoder=design.code.allowing_loss().decoder)
    x, z = design.problem.source.sample(np.random.default_rng(0), 500).T
    y = design.encoders[0](x)
    odd = [np.nan, np.inf, -np.inf]
    x[:3], y[3:6], z[6:9] = odd, odd, odd
    u = result(design, tmp_path, ENCODER, "u", x=x)
    np.testing.assert_allclose(u, design.encoders[0](x), atol=1e-6)
    estimate = result(design, tmp_path, TABLES, y=y, z=z)
    np.testing.assert_allclose(estimate, design.decoder(y, z), atol=1e-6)


@pytest.mark.parametrize("link", ["digital", "fading ADC"])
def test_the_documented_lines_for_links(link, tmp_path):
    design = linked(link)
    call = calls.decoding(design, 200)
    y, z, h = call.rows.T
    lines = TABLES.replace("B1 = B(y, d.axes{1});", LINK)
    estimate = result(design, tmp_path, lines, y=y, z=z, h=h)
    np.testing.assert_allclose(estimate, call.expected[:, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("make", "lines"),
    [
        (lambda: stored("joint linear"), LINEAR),
        (lambda: stored("successive"), SUCCESSIVE),
        (lambda: successive(6, fading="rice:30"), SUCCESSIVE),
    ],
    ids=["linear", "successive", "fading"],
)
def test_the_documented_lines_for_many_senders(make, lines, tmp_path):
    call = calls.decoding(design := make())
    y, h = np.hsplit(call.rows, 2)
    loop = f"for j = 1:size(Y, 1)\ny = Y(j, :)'; h = H(j, :)';\n{lines}E(j, :) = estimate;\nend"
    estimates = result(design, tmp_path, loop, "E", Y=y, H=h)
    np.testing.assert_allclose(estimates, call.expected, atol=1e-6)


@pytest.mark.parametrize("link", ["fading ADC", "digital", "custom"])
def test_the_documented_lines_for_a_stream(link, tmp_path):
    design = stream_on(link)
    y, h = calls.decoding(design).rows.T
    gaps = np.resize([1, 1, 0.5, 3], len(y))
    estimate = result(design, tmp_path, STREAM, y=y, h=h, gap=gaps)
    expected = design.decoder(y, gaps=gaps, gain=h if "fading" in link else None)
    np.testing.assert_allclose(estimate, expected, atol=2e-3)


@pytest.mark.parametrize("kind", ["pre-emphasis", "DPCM"])
def test_the_documented_lines_for_a_sensor_that_keeps_a_reading(kind, tmp_path):
    design = example(kind)
    x = design.problem.source.sample(np.random.default_rng(0), 40).ravel()
    u = result(design, tmp_path, KEEPING, "u", x=x)
    np.testing.assert_allclose(u, design.encoders[0](x), atol=1e-6)
    if kind == "DPCM":
        u[[3, 20]] = np.nan
        estimate = result(design, tmp_path, DPCM, y=u, i=1.0)
        np.testing.assert_allclose(estimate, design.decoder(u), atol=1e-6)


@pytest.mark.parametrize("names", [["Température (°C)", "温度"], ["T", "🌡 µ"], []])
def test_column_names_arrive_whole(tmp_path, names):
    design = stored("vector")
    design = dataclasses.replace(design, report=design.report | {"columns": names})
    jda.export(design, tmp_path / "design.mat", decoder=False)
    printed = octave(tmp_path, "load design.mat\ncellfun(@disp, columns);")
    assert printed.splitlines() == names
    assert [cell.item() for cell in loadmat(tmp_path / "design.mat")["columns"].flat] == names
