"""A header built for an AVR, and run in simavr."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import jda
from tests.exports.compilers import STRICT

ABSENT = [tool for tool in ("avr-gcc", "avr-size", "simavr") if not shutil.which(tool)]
if not ABSENT and subprocess.getstatusoutput("echo '#include <avr/version.h>' | avr-gcc -E -")[0]:
    ABSENT = ["avr-libc"]
needs_avr = pytest.mark.skipif(
    bool(ABSENT), reason=f"needs {', '.join(ABSENT)} (Debian: gcc-avr avr-libc simavr)"
)
C, CPP, ALONE = "-std=c99", "-xc++ -std=gnu++11", "-DJDA_NO_DECODER"
# A test supplies `work`, which shows the bits of each result and the cycles that it took.
PROGRAM = """
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include <stdint.h>
#include "design.h"

static volatile union { uint32_t bits; float value; } out;

static void put(char c) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = (uint8_t)c; }
static void hex(uint32_t n) {
    for (int k = 28; k >= 0; k -= 4) put((char)('a' + ((n >> k) & 15)));
}
static void show(uint32_t bits, uint16_t cycles) { put('<'); hex(bits); hex(cycles); put('\\n'); }
WORK
int main(void) {
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS10);
    work();
    sleep_mode(); /* with interrupts off, this ends the simulation */
    return 0;
}
"""


def build(design, folder, work, flags, board="atmega328p", **options):
    """Return the compiler's finished process."""
    jda.export(design, folder / "design.h", force=True, **options)
    (folder / "main.c").write_text(PROGRAM.replace("WORK", work))
    command = f"avr-gcc -mmcu={board} -Os {STRICT} {flags} main.c -o main.elf -lm".split()
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def simulate(folder, board="atmega328p"):
    """Return the results that the program shows, and their cycles."""
    command = ["simavr", "-m", board, "-f", "16000000", "main.elf"]
    output = subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT, timeout=120)
    digits = bytes.maketrans(b"abcdefghijklmnop", b"0123456789abcdef")
    words = re.findall(rb"<([a-p]{8})([a-p]{8})", output)
    bits, cycles = np.array([[int(w.translate(digits), 16) for w in pair] for pair in words]).T
    return bits.astype(np.uint32).view(np.float32), cycles
