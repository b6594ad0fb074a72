"""Chunks of numbers from a ``.npy`` file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jda.errors import InputError
from jda.io.readings.names import label, select

_CHUNK_ROWS = 65_536
_MAX_COLUMNS_OVER_ROWS = 100


class Array:
    """The chosen columns of a memory-mapped vector, matrix or record array."""

    def __init__(self, path: Path, columns: Sequence[str] | None) -> None:
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise InputError(
                f"the array is damaged or holds Python objects ({error}). Save it as floats."
            ) from None
        header = array.dtype.names or ()
        if array.ndim not in (1, 2) or (header and array.ndim != 1):
            raise InputError(f"the array has shape {array.shape}. Save it as (rows, columns).")
        if array.ndim == 2 and array.shape[1] > _MAX_COLUMNS_OVER_ROWS * len(array) > 0:
            raise InputError(
                f"the array has shape {array.shape}, but readings go in rows. Save its transpose."
            )
        if not array.size:
            raise InputError("the array is empty.")
        every = [array[name] for name in header] or list(np.atleast_2d(array.T))
        indices = range(len(every)) if columns is None else select(columns, header, len(every))
        self.names = tuple(label(header, i) for i in indices)
        self._columns = [every[i] for i in indices]
        for name, column in zip(self.names, self._columns, strict=True):
            if column.dtype.kind not in "fiu" or column.ndim != 1:
                raise InputError(f"{name!r} holds {column.dtype}, not one real number a row.")

    def chunks(self, keep_empty: bool) -> Iterator[NDArray[np.float64]]:
        """The values in file order. An array has no empty rows to keep or drop."""
        for start in range(0, len(self._columns[0]), _CHUNK_ROWS):
            parts = [column[start : start + _CHUNK_ROWS] for column in self._columns]
            yield np.column_stack([np.asarray(part, dtype=np.float64) for part in parts])
