"""Matrices whose entries lie near a diagonal: B-splines' weights, or a law of high correlation."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float, UInt

from jda.pytree import Array, contract, namespace, pytree, static

RUN = 8  # rows that share one window of columns
NEGLIGIBLE = 1e-20  # of the largest entry


@pytree
class Banded:
    """Runs of rows, each kept only at its `columns`.

    Attributes:
        blocks: The runs of one matrix, or of a stack of them.
        columns: Where each run's entries stand.
    """

    blocks: Float[Array, "*stack runs run width"]
    columns: UInt[Array, "runs width"]
    shape: tuple[int, int] = static()


Matrix = Banded | Array


def banded(matrix: Float[Array, "*stack rows columns"], width: int | None = None) -> Matrix:
    """Return `matrix` in bands if that halves the work. The first of a stack sets the bands.

    `width` is the most columns that a run of rows can reach. Under JAX it cannot be measured, so
    without it the matrix stays dense.
    """
    xp, (*stack, rows, count) = namespace(matrix), matrix.shape
    runs = xp.pad(matrix, [(0, 0)] * len(stack) + [(0, -rows % RUN), (0, 0)])
    runs = runs.reshape(*stack, -1, RUN, count)
    peaks = runs[(0,) * len(stack)].max(1)
    used = peaks > NEGLIGIBLE * peaks.max()
    starts = used.argmax(1)
    if width is None and xp is np:
        spans = count - used[:, ::-1].argmax(1) - starts
        width = 8 * math.ceil(spans.max(where=used.any(1), initial=1) / 8)
    if width is None or 2 * width > count:
        return matrix
    columns = xp.minimum(starts, count - width)[:, None] + np.arange(width)
    blocks = xp.take_along_axis(runs, columns[(None,) * len(stack)][..., None, :], -1)
    return Banded(blocks, columns.astype("uint32"), (rows, count))


def dense(matrix: Matrix) -> Float[Array, "*stack rows columns"]:
    """Return the matrix with its zeros."""
    if not isinstance(matrix, Banded):
        return matrix
    return product(matrix, namespace(matrix).eye(matrix.shape[1], dtype=matrix.blocks.dtype))


def product(matrix: Matrix, table: Float[Array, "columns n"]) -> Float[Array, "*stack rows n"]:
    """Return a matrix, or each of a stack, times `table`."""
    if not isinstance(matrix, Banded):
        return contract("...ri,ic->...rc", matrix, table)
    xp = namespace(matrix, table)
    windows = xp.take(table, matrix.columns, axis=0, mode="clip")

    def times(blocks: Array) -> Array:
        runs = blocks @ windows if xp is np else contract("bri,bic->brc", blocks, windows)
        return runs.reshape(-1, table.shape[1])[: matrix.shape[0]]

    stacked = matrix.blocks.ndim > 3
    return xp.stack([times(each) for each in matrix.blocks]) if stacked else times(matrix.blocks)
