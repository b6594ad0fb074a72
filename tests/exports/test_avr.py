"""The C header on a simulated ATmega328P."""

import dataclasses
import re
import subprocess

import numpy as np
import pytest

from jda.codes.encoders import Patchwork
from jda.grids.mesh import Mesh
from tests.exports import avr
from tests.exports.avr import ALONE, CPP, C
from tests.exports.designs import linked, moved, stored

pytestmark = avr.needs_avr
WORK = """
static const uint32_t readings[] PROGMEM = {READINGS};
static volatile union { uint32_t bits; float value; } in;

static __attribute__((noinline)) float once(float x) { STATEMENT }

static void work(void) {
    for (unsigned i = 0; i < sizeof readings / 4; i++) {
        in.bits = pgm_read_dword(&readings[i]);
        TCNT1 = 0;
        out.value = once(in.value);
        const uint16_t cycles = TCNT1;
        show(out.bits, cycles);
    }
}
"""


def build(design, folder, x, statement, flags):
    readings = ", ".join(f"{bits}UL" for bits in np.float32(x).view(np.uint32))
    work = WORK.replace("READINGS", readings).replace("STATEMENT", statement)
    return avr.build(design, folder, work, flags)


def run(design, folder, x, statement="return jda_encode(x);", flags=f"{C} {ALONE}"):
    """Return the results, their cycles, and the program's bytes of flash and of static RAM."""
    built = build(design, folder, x, statement, flags)
    assert built.returncode == 0, built.stderr
    sizes = subprocess.check_output(["avr-size", "main.elf"], cwd=folder, text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    assert data + bss < 100, "the tables are in RAM"
    return *avr.simulate(folder), np.array([text + data, data + bss])


@pytest.mark.parametrize(
    ("language", "scale", "shift"), [(C, 1, 0), (CPP, 300, 101_325)], ids=["C", "C++"]
)
def test_the_encoder_fits_and_matches_python(folded, tmp_path, language, scale, shift):
    design, flags = moved(folded, scale, shift), f"{language} {ALONE}"
    x = np.float32(np.r_[np.linspace(-6, 6, 200), -np.inf, np.inf, np.nan] * scale + shift)
    u, cycles, sizes = run(design, tmp_path, x, flags=flags)
    np.testing.assert_allclose(u, design.encoders[0](x), atol=0.011)
    _, idle, bare = run(design, tmp_path, x, "return x;", flags)
    (flash, ram), most = sizes - bare, (cycles - idle).max()
    knots = re.search(r"\d+ knots", (tmp_path / "design.h").read_text())[0]
    print(f"\n{language}: {knots}, {flash} B of flash, {ram} B of static RAM, {most} cycles")
    assert ram == 0


def test_the_integer_encoder_gives_the_exact_words(tmp_path):
    design, counts = linked("digital"), np.r_[-400:400:3, -(2**31), 2**31 - 1].astype(np.int32)
    statement = "(void)x; out.bits = jda_encode_count((int32_t)in.bits); return out.value;"
    words, cycles, sizes = run(design, tmp_path, counts.view(np.float32), statement)
    assert "reading = 0.01 * count." in (tmp_path / "design.h").read_text()
    np.testing.assert_array_equal(words.view(np.uint32), design.encoders[0](0.01 * counts))
    assert b"sf3" not in (tmp_path / "main.elf").read_bytes(), "a floating-point routine is linked"
    _, idle, bare = run(design, tmp_path, counts.view(np.float32), "return x;")
    (flash, ram), most = sizes - bare, (cycles - idle).max()
    print(f"\nintegers: {flash} B of flash, {ram} B of static RAM, {most} cycles")
    assert ram == 0


def test_readings_that_need_a_wide_double_stop_the_build(folded, tmp_path):
    built = build(moved(folded, 1, 1e7), tmp_path, [0], "return jda_encode(x);", f"{C} {ALONE}")
    assert built.returncode and "too far from zero for a 32-bit double" in built.stderr


def test_a_large_decoder_stops_the_build(folded, tmp_path):
    built = build(folded, tmp_path, [0], "return x;", C)
    assert built.returncode and "define JDA_NO_DECODER" in built.stderr


def test_a_small_decoder_runs_unless_its_estimates_need_a_wide_double(tmp_path):
    design, y = stored("point to point"), np.linspace(-9, 9, 20)
    statement = "return (float)jda_decode(x);"
    estimates, *_ = run(design, tmp_path, y, statement, C)
    np.testing.assert_allclose(estimates, design.decoder(y), atol=1e-4)
    far = dataclasses.replace(design.decoder, offset=np.array([1e7]))
    built = build(dataclasses.replace(design, decoder=far), tmp_path, y, statement, C)
    assert built.returncode and "32-bit double" in built.stderr


def test_a_vector_encoder(tmp_path):
    mesh = Mesh.of_midpoints(np.array([-3.0, -2]), np.array([3.0, 2]), (9, 5))
    curved = Patchwork.of_samples(mesh, np.sin(mesh.points() @ [[1.0], [0.5]]))
    design = dataclasses.replace(stored("vector"), encoders=(curved,))
    x = np.linspace(-4, 4, 20)
    u, *_ = run(design, tmp_path, x, "const float v[2] = {x, -x / 3}; return jda_encode(v);")
    np.testing.assert_allclose(u, curved(np.c_[x, -x / 3]), atol=1e-4)
