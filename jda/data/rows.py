"""Which rows to fit, which to hold out, and which to trust for neither."""

import numpy as np

from jda.data.summary import wild_rows
from jda.errors import InputError

BLOCK_ROWS = 36
BLOCKS_PER_HELD_OUT = 4
LEAST_BLOCKS = 20  # a short file gets shorter blocks, so that several are held out
LEAST_ROWS_TO_JUDGE = 50
MOST_STRAYS = 0.005  # a larger share is how the sensors behave, and no accident


def block_length(rows: int, asked: int | None) -> int:
    """Return the rows in each block: as asked, or a default that suits this many rows."""
    if asked is None:
        return min(BLOCK_ROWS, rows // LEAST_BLOCKS)
    most = rows // BLOCKS_PER_HELD_OUT
    if not isinstance(asked, int | np.integer) or not 1 <= asked <= most:
        raise InputError(f"with {rows:,} rows a block holds from 1 to {most:,}, not {asked!r}")
    return int(asked)


def held_out(rows: int, block: int) -> np.ndarray:
    """Mark every fourth block. Neighbouring rows are alike, so single rows would flatter a code.

    >>> np.flatnonzero(held_out(16, 2))
    array([ 6,  7, 14, 15])
    """
    return np.arange(rows) // block % BLOCKS_PER_HELD_OUT == BLOCKS_PER_HELD_OUT - 1


def faults(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the wild rows and the stray ones.

    A wild row has a reading far outside its column. A stray row has two usual readings that are
    far from the line which the other pairs follow.
    """
    wild, stray = np.zeros((2, len(values)), bool)
    if len(values) < LEAST_ROWS_TO_JUDGE:
        return wild, stray
    wild = wild_rows(values)
    tame = values[~wild]
    if values.shape[1] == 2 and np.ptp(tame, axis=0).all():
        tame = tame / np.abs(tame).max(0)  # so that squares do not overflow
        standard = (tame - tame.mean(0)) / tame.std(0)
        across = np.linalg.eigh(standard.T @ standard)[1][:, 0]
        far = wild_rows(standard @ across)
        stray[~wild] = far & (far.sum() <= np.ceil(MOST_STRAYS * len(far)))
    return wild, stray
