"""The bytes of a file that may be compressed."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from jda.errors import InputError

MAX_UNPACKED_BYTES = 1_000_000_000

_BLOCK = 1 << 16
_MARKS = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<xz>\xfd7zXZ)|BZh[1-9](1AY|\x17rE)")


class _Parts(io.RawIOBase):
    """Compressed parts, one after another, perhaps with zeros between them.

    `bz2.open` and `lzma.open` stop in silence at padding, and at a later part that is damaged.
    """

    def __init__(
        self, path: Path, begin: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
    ) -> None:
        self._file, self._begin, self._part = path.open("rb"), begin, begin()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self._part.eof:
                packed = self._part.unused_data.lstrip(b"\0")
                while not packed and (block := self._file.read(_BLOCK)):
                    packed = block.lstrip(b"\0")
                if not packed:
                    return 0
                self._part = self._begin()
            elif self._part.needs_input and not (packed := self._file.read(_BLOCK)):
                raise EOFError("its last part has no end")
            if data := self._part.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


def open_bytes(path: Path) -> IO[bytes]:
    """Open the file, through gzip, xz or bzip2 if it needs one of them."""
    if not (packing := _packing(path)):
        return path.open("rb")
    if packing["gzip"]:
        return cast(IO[bytes], gzip.open(path))  # noqa: SIM115
    begin = lzma.LZMADecompressor if packing["xz"] else bz2.BZ2Decompressor
    return io.BufferedReader(_Parts(path, begin), _BLOCK)


def check_packing(path: Path) -> bool:
    """Whether the file is compressed. One that is damaged or unpacks past the limit is refused."""
    if not _packing(path):
        return False
    size = 0
    try:
        with open_bytes(path) as file:
            while size <= MAX_UNPACKED_BYTES and (block := file.read(1 << 18)):
                if not size and block[257:262] == b"ustar":
                    raise InputError("this is a tar archive. Unpack it first.")
                size += len(block)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the compressed file is damaged or cut short ({error}).") from None
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the file unpacks past the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB. Use a part of it."
        )
    return True


def _packing(path: Path) -> re.Match[bytes] | None:
    with path.open("rb") as file:
        return _MARKS.match(file.read(8))
