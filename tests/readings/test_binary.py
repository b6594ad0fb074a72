"""Compressed parts, MATLAB version 4, WAV, and formats that are refused by name."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import struct
import wave

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from numpy.testing import assert_array_equal

from jda.errors import InputError

VALUES = np.random.default_rng(0).integers(-120, 120, (50, 2))
LINES = [b"a,b\n", *(b"%d,%d\n" % tuple(row) for row in VALUES)]
PARTS = [b"".join(LINES[:20]), b"", b"".join(LINES[20:40]), b"".join(LINES[40:])]


def saved(save, *args, **options):
    file = io.BytesIO()
    save(file, *args, **options)
    return file.getvalue()


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize("padding", [0, 4, 70_000])
def test_every_part_of_a_compressed_file_is_read(read_files, module, padding):
    packed = b"".join(module.compress(part) + bytes(padding) for part in PARTS)
    assert_array_equal(read_files(packed).series, VALUES)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize("at", [0, 30, -9])
def test_a_damaged_later_part_is_refused(read_files, module, at):
    first, _, second, third = (bytearray(module.compress(part)) for part in PARTS)
    second[at] ^= 0xFF
    with pytest.raises(InputError, match="damaged"):
        read_files(bytes(first + second + third))


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
def test_matlab_version_4(read_files, dtype):
    a, b = VALUES.astype(dtype).T
    content = saved(scipy.io.savemat, {"note": "cellar", "a": a, "b": b[:, None]}, format="4")
    assert_array_equal(read_files(content, columns="a,b").series, VALUES)
    with pytest.raises(InputError, match="damaged"):
        read_files(content[:-9], columns="a,b")


def test_matlab_version_4_from_a_big_endian_machine(read_files):
    content = struct.pack(">5i", 1000, 50, 2, 0, 2) + b"M\0" + VALUES.T.astype(">f8").tobytes()
    assert_array_equal(read_files(content).series, VALUES)


def pcm(file, samples, size):
    with wave.open(file, "wb") as out:
        out.setparams((samples.shape[1], size, 8000, 0, "NONE", ""))
        out.writeframes(
            b"".join(int(v).to_bytes(size, "little", signed=size > 1) for v in samples.flat)
        )


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("channels", [1, 2])
def test_wav_is_read_in_its_own_counts(read_files, size, channels):
    samples = VALUES[:, :channels] + 128 * (size == 1)
    assert_array_equal(read_files(saved(pcm, samples, size)).series, samples)


def test_wav_of_floats_and_wav_cut_short(read_files):
    content = saved(scipy.io.wavfile.write, 8000, (VALUES / 128).astype("f4"))
    assert_array_equal(read_files(content, columns="2,1").series, VALUES[:, ::-1] / 128)
    log = read_files(content[:-16])
    assert len(log.series) == 48 and "cut short" in log.notes[0]
    with pytest.raises(InputError, match="WAV file is damaged"):
        read_files(content[:30])


def database():
    with sqlite3.connect(":memory:") as connection:
        connection.execute("create table log (a, b)")
    content = connection.serialize()
    connection.close()
    return content


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (database(), "SQLite"),
        (pickle.dumps(VALUES), "pickle"),
        (saved(np.savez, a=VALUES), "npz"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (gzip.compress(b"CDF\x01" + bytes(99)), "NetCDF"),
        (b"ARROW1\0\0", "Feather"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"fLaC\0\0\0\x22", "FLAC.*WAV"),
        (b"\x28\xb5\x2f\xfd", "Zstandard.*Unpack"),
    ],
    ids=range(10),
)
def test_another_format_is_refused_by_its_name(read_files, content, name):
    with pytest.raises(InputError, match=name):
        read_files(content)


@pytest.mark.parametrize("name", ["CDF", "ORC", "GRIB", "ID3", "RIFF", "MDF"])
def test_a_column_may_be_named_like_a_format(read_files, name):
    assert read_files(f"{name},b\n1,2\n3,4\n").names == (name, "b")


def wav(samples, size, valid, extensible, shift):
    data = b"".join((int(v) << shift).to_bytes(size, "little", signed=True) for v in samples.flat)
    fields = struct.pack("<HHIIHH", 1, 2, 8000, 16000 * size, 2 * size, valid)
    if extensible:
        fields = b"\xfe\xff" + fields[2:14] + struct.pack("<HHHI", 8 * size, 22, valid, 3)
        fields += bytes.fromhex("0100000000001000800000aa00389b71")
    parts = {b"JUNK": bytes(4), b"fmt ": fields, b"data": data}
    body = b"".join(name + struct.pack("<I", len(part)) + part for name, part in parts.items())
    return b"RIFF" + struct.pack("<I", 4 + len(body)) + b"WAVE" + body


@pytest.mark.parametrize(("size", "valid"), [(4, 24), (4, 20), (3, 20), (2, 12), (3, 24)])
@pytest.mark.parametrize("extensible", [True, False])
def test_wav_counts_are_those_of_its_valid_bits_wherever_it_is_cut(
    read_files, size, valid, extensible
):
    for shift in (8 * size - valid, 0):
        content = wav(VALUES, size, valid, extensible, shift)
        assert_array_equal(read_files(content).series, VALUES)
    for cut in range(1, 2 * size):
        log = read_files(content[:-cut])
        assert_array_equal(log.series, VALUES[:-1])
        assert "cut short" in log.notes[0]
