"""Regular meshes, and cubic B-splines on them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jda.grids.banded import Matrix, product
from jda.grids.transforms import ratio, varying
from jda.pytree import Array, contract, namespace, pytree, static

PAD = 2  # points that a spline mesh keeps past each end of its box
DENSITY_FLOOR = 1e-25  # of the peak: keeps ratios of densities finite in float32


@pytree
class Mesh:
    """The points `start + index * step`, flattened in C order. With no axes it is one point."""

    start: Array  # (dim,), as is `step`: loading a file evaluates these two types
    step: Array
    shape: tuple[int, ...] = static()
    ordered: ClassVar[bool] = True  # whether anything lies between two points

    @staticmethod
    def of_midpoints(
        low: Float[Array, " dim"], high: Float[Array, " dim"], shape: Sequence[int]
    ) -> Mesh:
        """Return the centres of equal cells that fill a box."""
        step = (high - low) / np.array(shape)
        return Mesh(low + step / 2, step, tuple(shape))

    @staticmethod
    def for_splines(low: np.ndarray, high: np.ndarray, shape: Sequence[int]) -> Mesh:
        """Return a mesh whose B-splines sum to one all over a box."""
        step = (high - low) / (np.array(shape) - 1 - 2 * PAD)
        return Mesh(low - PAD * step, step, tuple(shape))

    @staticmethod
    def product(meshes: Sequence[Mesh]) -> Mesh:
        """Return the mesh with all axes of these, in order."""
        start, step = (
            np.concatenate([[], *(getattr(m, name) for m in meshes)]) for name in ("start", "step")
        )
        return Mesh(start, step, sum((mesh.shape for mesh in meshes), ()))

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def box(self) -> tuple[Float[Array, " dim"], Float[Array, " dim"]]:
        """The box of a spline mesh."""
        last = np.array(self.shape, self.step.dtype) - 1 - PAD
        return self.start + PAD * self.step, self.start + last * self.step

    def axis(self, a: int) -> Float[Array, " points"]:
        """Return the coordinates along one axis."""
        xp = namespace(self)
        return self.start[a] + xp.arange(self.shape[a], dtype=self.step.dtype) * self.step[a]

    def line(self, a: int) -> Mesh:
        """Return one axis as a mesh."""
        return Mesh(self.start[a : a + 1], self.step[a : a + 1], self.shape[a : a + 1])

    def points(self) -> Float[Array, "size dim"]:
        """Return all points."""
        xp = namespace(self)
        if not self.shape:
            return xp.zeros((1, 0), self.step.dtype)
        axes = xp.meshgrid(*(self.axis(a) for a in range(self.dim)), indexing="ij")
        return xp.stack(axes, -1).reshape(self.size, self.dim)

    def _locate(self, a: int, v: Float[Array, "*points dim"]) -> tuple[Array, Array]:
        """Return the first of the four B-splines of axis `a` that cover `v`, and its place."""
        xp, count = namespace(self, v), self.shape[a]
        place = (v[..., a] - self.start[a]) * (1 / self.step[a])
        place = xp.minimum(xp.maximum(place, 1), count - 2)
        left = xp.minimum(xp.floor(place), count - 3)
        return (left - 1).astype("int32"), place - left

    def _line_splines(self, a: int, v: Float[Array, "*points dim"]) -> tuple[Array, list[Array]]:
        """Return the first of the four B-splines of axis `a` that cover `v`, and their values."""
        first, t = self._locate(a, v)
        return first, _four_splines(t)

    def splines(
        self, v: Float[Array, "*points dim"]
    ) -> tuple[Int[Array, "*points near"], Float[Array, "*points near"]]:
        """Return the flat indices and values, (..., 4^dim), of the B-splines that cover `v`.

        Points past the mesh count as on its edge.
        """
        xp = namespace(self, v)
        index = xp.zeros((*v.shape[:-1], 1), "int32")
        weight = xp.ones((*v.shape[:-1], 1), v.dtype)
        for a, count in enumerate(self.shape):
            first, values = self._line_splines(a, v)
            near = first[..., None] + xp.arange(4, dtype="int32")
            shape = (*v.shape[:-1], 4 ** (a + 1))
            index = (index[..., :, None] * count + near[..., None, :]).reshape(shape)
            weight = (weight[..., :, None] * xp.stack(values, -1)[..., None, :]).reshape(shape)
        return index, weight

    def interpolate(
        self, coefficients: Array, v: Float[Array, "*points dim"], row: Array | int = 0
    ) -> Float[Array, " *points"]:
        """Return at `v` the spline whose coefficients are in `row` of a table (rows, size).

        The sum is written out term by term, so that it compiles to one loop over the points.
        """
        flat = coefficients.ravel()
        lines = [self._line_splines(a, v) for a in range(self.dim)]

        def along(a: int, index: Any) -> Any:
            if a == self.dim:
                return flat[index] if namespace(flat) is np else _take(flat, index)
            first, values = lines[a]
            start = index * self.shape[a] + first
            return sum(value * along(a + 1, start + k) for k, value in enumerate(values))

        return along(0, row)

    def near(
        self, coefficients: Array, v: Float[Array, "*points dim"], row: Array
    ) -> Callable[[Array], Any]:
        """Return `interpolate` as a function of a small shift of `v`, for its derivatives.

        The coefficients are looked up once. Left to itself, XLA would do so for each derivative.
        """
        firsts, places = zip(*(self._locate(a, v) for a in range(self.dim)), strict=True)
        indices = [row]
        for first, count in zip(firsts[:-1], self.shape, strict=False):
            indices = [index * count + first + k for index in indices for k in range(4)]
        starts = [index * self.shape[-1] + firsts[-1] for index in indices]
        found = [each for start in starts for each in _take_four(coefficients.ravel(), start)]

        def shifted(shift: Array) -> Any:
            terms: list[Any] = found
            for a in reversed(range(self.dim)):
                values = _four_splines(places[a] + shift[a] * (1 / self.step[a]))
                fours = (terms[k : k + 4] for k in range(0, len(terms), 4))
                terms = [sum(map(operator.mul, four, values)) for four in fours]
            return terms[0]

        return shifted

    def deposit(
        self,
        amount: Float[Array, " *points"],
        v: Float[Array, "*points dim"],
        row: Array,
        rows: int,
    ) -> Float[jax.Array, "rows size"]:
        """Spread each `amount` at `v` over its `row` of a table: the transpose of `interpolate`."""
        places = [(row, amount)]
        for a, count in enumerate(self.shape[:-1]):
            first, values = self._line_splines(a, v)
            places = [
                (index * count + first + k, share * value)
                for index, share in places
                for k, value in enumerate(values)
            ]
        # Neighbours along the last axis go in as one window of four.
        first, values = self._line_splines(self.dim - 1, v)
        starts = jnp.stack([index * self.shape[-1] + first for index, _ in places])
        windows = jnp.stack(
            [jnp.stack([share * value for value in values], -1) for _, share in places]
        )
        table = jax.lax.scatter_add(
            jnp.zeros(rows * self.size, windows.dtype),
            starts.reshape(-1, 1),
            windows.reshape(-1, 4),
            jax.lax.ScatterDimensionNumbers((1,), (), (0,)),
            mode="clip",
        )
        return table.reshape(rows, self.size)

    def basis(self, a: int, v: Float[Array, " points"]) -> Float[Array, "points splines"]:
        """Return the matrix of each B-spline of axis `a` (columns) at each coordinate (rows)."""
        xp = namespace(self, v)
        place = xp.clip((v - self.start[a]) / self.step[a], 1, self.shape[a] - 2)
        distance = xp.abs(place[:, None] - xp.arange(self.shape[a], dtype=place.dtype))
        return (xp.maximum(2 - distance, 0) ** 3 - 4 * xp.maximum(1 - distance, 0) ** 3) / 6

    def inner(self) -> Mesh:
        """Return the points whose B-splines lie whole on the mesh."""
        return Mesh(self.start + self.step, self.step, tuple(n - 2 for n in self.shape))

    def from_inner(self, table: Float[Array, "rows inner"]) -> Float[Array, "rows size"]:
        """Spread each row's amounts at the inner points by their B-splines."""
        table = table.reshape(-1, *self.inner().shape)
        return _smooth(namespace(table).pad(table, [(0, 0)] + [(2, 2)] * self.dim))

    def at_inner(self, coefficients: Float[Array, "rows size"]) -> Float[Array, "rows inner"]:
        """Return each row's spline at the inner points: the transpose of `from_inner`."""
        return _smooth(coefficients.reshape(-1, *self.shape))


@pytree
class Symbols(Mesh):
    """The whole numbers from 0, as the inputs of a digital link. Each stands for itself alone."""

    ordered: ClassVar[bool] = False

    def splines(
        self, v: Float[Array, "*points dim"]
    ) -> tuple[Int[Array, "*points near"], Float[Array, "*points near"]]:
        xp = namespace(self, v)
        return xp.clip(xp.round(v), 0, self.size - 1).astype("int32"), xp.ones_like(v)

    def inner(self) -> Mesh:
        return self

    def from_inner(self, table: Array) -> Array:
        return table

    def at_inner(self, coefficients: Array) -> Array:
        return coefficients


def _four_splines(t: Array) -> list[Array]:
    s = 1 - t
    return [
        s * s * s * (1 / 6),
        *(2 / 3 + r * r * (r / 2 - 1) for r in (t, s)),
        t * t * t * (1 / 6),
    ]


def _smooth(table: Array) -> Array:
    """Apply a B-spline at whole offsets to each axis but the first, which loses two points."""
    for axis in range(1, table.ndim):
        before, count = (slice(None),) * axis, table.shape[axis] - 2
        left, middle, right = (table[*before, a : a + count] for a in range(3))
        table = (left + 4 * middle + right) / 6
    return table.reshape(len(table), -1)


def _take(flat: Any, index: Array) -> jax.Array:
    return flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _take_four(flat: Any, start: Array) -> Sequence[jax.Array]:
    windows = jax.lax.GatherDimensionNumbers((start.ndim,), (), (0,))
    return jnp.unstack(
        jax.lax.gather(flat, start[..., None], windows, (4,), mode="promise_in_bounds"), axis=-1
    )


def add_at(
    size: int, index: Int[Array, " *terms"], weight: Float[Array, " *terms_and_row"]
) -> Float[jax.Array, " size *row"]:
    """Return `size` zeros, with each weight added at its index. A weight may be a row."""
    table = jnp.zeros((size, *weight.shape[index.ndim :]), weight.dtype)
    return table.at[index].add(weight, mode="promise_in_bounds", wrap_negative_indices=False)


def transposed(matrix: Float[Array, "rows columns"]) -> Float[Array, "columns rows"]:
    """Return a transpose that XLA will not fold into a product, which is slow on CPUs."""
    return matrix.T if namespace(matrix) is np else jax.lax.optimization_barrier(matrix.T)


def apply_axes(
    matrices: Sequence[Matrix], table: Float[Array, "before columns"]
) -> Float[Array, "after columns"]:
    """Multiply the rows of `table` by the Kronecker product of `matrices`, one axis at a time."""
    columns, before = table.shape[-1], 1
    for matrix in matrices:
        rows, inner = matrix.shape
        if before == 1:
            table = product(matrix, table.reshape(inner, -1))
        else:
            table = contract("ri,bic->brc", matrix, table.reshape(before, inner, -1))
        before *= rows
    return table.reshape(before, columns)


def diagonal_sums(table: Float[Array, "*stack a b"]) -> Float[Array, "*stack a+b-1"]:
    """Sum the last two axes where their indices have the same sum: the law of u1 + u2."""
    *lead, rows, columns = table.shape
    padded = namespace(table).pad(table, [(0, 0)] * (table.ndim - 1) + [(0, rows)])
    width = rows + columns - 1
    return padded.reshape(*lead, -1)[..., : rows * width].reshape(*lead, rows, width).sum(-2)


def at_knots(coefficients: Float[Array, " *mesh"], axis: int) -> Float[Array, " *mesh"]:
    """Return a natural cubic spline's values at the points of its mesh, along one axis."""
    xp = namespace(coefficients)
    c = xp.moveaxis(coefficients, axis, 0)
    inner = (c[:-2] + 4 * c[1:-1] + c[2:]) / 6
    if xp is np:
        values = c.copy(order="K")
        values[1:-1] = inner
    else:
        values = c.at[1:-1].set(inner)
    return xp.moveaxis(values, 0, axis)


def fit_splines(
    density: Float[Array, " *mesh"],
    values: Float[Array, " functions *mesh"],
    axes: Sequence[int],
    rounds: int = 6,
) -> tuple[Float[Array, " *mesh"], Float[Array, " functions *mesh"]]:
    """Return coefficients q and v such that the splines of q and q v pass through f and f t.

    `density` is f, and `values` stacks the functions t on a leading axis. The steps are
    multiplicative (Richardson-Lucy), so q stays positive and its error is relative: the far tails,
    where the costly decoding errors happen, are as accurate as the bulk.
    """
    xp = namespace(density, values)
    density = xp.maximum(density, DENSITY_FLOOR * density.max())

    def smooth(table: Array) -> Array:
        for axis in axes:
            table = at_knots(table, axis - density.ndim)
        return table

    def improve(_: int, fit: tuple[Array, Array]) -> tuple[Array, Array]:
        q, v = fit
        mass = xp.maximum(smooth(q), xp.finfo(density.dtype).tiny)
        return q * smooth(ratio(density, mass)), v + smooth(values - ratio(smooth(q * v), mass))

    if xp is not np:
        return jax.lax.fori_loop(0, rounds, improve, varying((density, values)))
    fit = density, values
    for index in range(rounds):
        fit = improve(index, fit)
    return fit
