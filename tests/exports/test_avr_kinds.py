"""Every kind of header on simulated AVR boards: it gives Python's results, or it is refused."""

import re

import numpy as np
import pytest

from tests.exports import calls
from tests.exports.avr import ALONE, C, build, needs_avr, simulate
from tests.exports.compilers import filled
from tests.exports.designs import KINDS, example, stored, successive

pytestmark = needs_avr
UNO, MEGA = "atmega328p", "atmega2560"
TOO_LARGE = ("side information", "two senders", "fading ADC", "custom channel", "fading streams")
PROGRAM = """
static const uint32_t rows[][INPUTS] PROGMEM = {ROWS};

static void work(void) {
    for (int i = 0; i < (int)(sizeof rows / sizeof *rows); i++) {
        double v[INPUTS], w[OUTPUTS];
        memcpy_P(v, rows[i], sizeof v);
        STATEMENT
        for (int k = 0; k < OUTPUTS; k++) { out.value = (float)w[k]; show(out.bits, 0); }
    }
}
"""


def built(design, folder, call, board, flags=C):
    bits = np.float32(call.rows).view(np.uint32)
    rows = ", ".join("{" + ", ".join(f"{each}UL" for each in row) + "}" for row in bits)
    text = filled(PROGRAM, call.statement, bits.shape[1], call.expected.shape[1])
    return build(design, folder, text.replace("ROWS", rows), flags, board, **call.options)


def assert_runs(design, folder, call, board, flags=C, tolerance=1e-3):
    result = built(design, folder, call, board, flags)
    assert result.returncode == 0, result.stderr
    values, _ = simulate(folder, board)
    np.testing.assert_allclose(values, call.expected.ravel(), atol=tolerance)


def assert_refused(design, folder, board, cause):
    result = built(design, folder, calls.decoding(design, 4), board)
    assert result.returncode
    assert re.search(f"#error .*{cause}.*define JDA_NO_DECODER", result.stderr), result.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_every_encoder_runs_on_an_uno(kind, tmp_path):
    design = example(kind)
    assert_runs(design, tmp_path, calls.encoding(design), UNO, f"{C} {ALONE}", 0.011)


@pytest.mark.parametrize("kind", KINDS)
def test_every_decoder_runs_or_is_refused(kind, tmp_path):
    design = example(kind)
    if kind in TOO_LARGE:
        assert_refused(design, tmp_path, UNO, "limit on AVR")
    elif kind in ("stream", "three streams"):
        assert_refused(design, tmp_path, UNO, "this RAM")
        assert_runs(design, tmp_path, calls.decoding(design, 16), MEGA)
    else:
        assert_runs(design, tmp_path, calls.decoding(design, 16), UNO, f"{C} -ffast-math")


def test_a_decoder_whose_stack_would_overflow_is_refused(tmp_path):
    design = successive(senders=16)
    assert_refused(design, tmp_path, UNO, "this RAM")
    assert_runs(design, tmp_path, calls.decoding(design, 6), MEGA)


def test_a_decoder_that_would_fill_the_flash_is_refused(tmp_path):
    assert_refused(stored("short stream"), tmp_path, "atmega168", "this flash")
