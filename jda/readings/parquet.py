"""Chunks of numbers from a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jda.errors import InputError
from jda.readings.names import choose
from jda.readings.source import Account, Chunk

try:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile
except ImportError:
    raise InputError("Parquet files need pyarrow: pip install 'jda[parquet]'.") from None

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)


class Parquet:
    """The chosen columns, read a batch at a time."""

    def __init__(self, path: Path, columns: Sequence[str] | None, keys: Sequence[str]) -> None:
        with _refusing_damage():
            self._file = ParquetFile(path)
            schema = self._file.schema_arrow
        header = [name for name in schema.names if not name.startswith("__index_level_")]
        header += [name for name in schema.names if name not in header and (keys or columns)]
        self.indices, key_indices = choose(columns, keys, header, len(header))
        self.names = tuple(header[i] for i in self.indices)
        self.header: Sequence[str] = header
        self.account = Account(counts="row")
        self._keys = [header[i] for i in key_indices]
        self._types = dict(zip(schema.names, schema.types, strict=True))

    def chunks(self, keep_empty: bool) -> Iterator[Chunk]:
        """The values in file order, with NaN for each null."""
        for name in self.names:
            if not any(test(self._types[name]) for test in _NUMERIC):
                raise InputError(f"{name!r} holds {self._types[name]}, not numbers.")
        with _refusing_damage():
            for batch in self._file.iter_batches(columns=[*self.names, *self._keys]):
                numbers = [batch[name].cast(pa.float64(), safe=False) for name in self.names]
                yield Chunk(
                    np.column_stack([each.to_numpy(zero_copy_only=False) for each in numbers]),
                    [batch[name].to_numpy(zero_copy_only=False) for name in self._keys],
                )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, KeyError) as error:
        raise InputError(f"the Parquet file is damaged ({error}).") from None
