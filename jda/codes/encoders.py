"""Deterministic encoders, defined for every reading.

NumPy input gives float64 NumPy output. JAX input gives JAX output, under `jit` and `vmap` too.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.grids.mesh import Mesh
from jda.pytree import Array, namespace, pytree

Quadrature = tuple[np.ndarray, np.ndarray]  # points (n, dim) and their volumes (n,)
CLIPPED_PATCHES = 96  # along each axis


def as_points(xp: ModuleType, name: str, values: ArrayLike, dim: int) -> Array:
    """Return `values` as floats with a last axis of length `dim`; scalars gain that axis."""
    v = xp.asarray(values, dtype=float)
    if dim == 1:
        return v[..., None]
    if v.shape[-1:] != (dim,):
        raise InputError(f"{name} must have shape (n, {dim}), not {v.shape}")
    return v


def squeezed(v: Array) -> Array:
    """Drop a last axis of length one."""
    return v[..., 0] if v.shape[-1] == 1 else v


@pytree
class Polyline:
    """The encoder of a scalar source: straight between knots, and level past the outer ones.

    `x` (n,) never falls, and holds the same value twice at a jump. `u` has shape (n, channel uses).

    >>> saw = Polyline(np.array([-1.0, 0, 0, 1]), np.array([[0.0], [2], [-2], [0]]))
    >>> saw(np.array([-0.25, 0.25, 9.0]))
    array([ 1.5, -1.5,  0. ])
    """

    x: Array
    u: Array

    def __call__(self, x: Any) -> Any:
        return squeezed(self.at(as_points(namespace(self, x), "x", x, 1)))

    def at(self, points: Array) -> Any:
        """Map points (..., 1) to channel inputs (..., channel uses)."""
        xp = namespace(self, points)
        knots, u = xp.asarray(self.x), xp.asarray(self.u)
        x = xp.clip(points[..., 0], knots[0], knots[-1])
        k = xp.clip(xp.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
        width = knots[k + 1] - knots[k]
        share = (x - knots[k]) / xp.where(width > 0, width, 1)
        return u[k] + share[..., None] * (u[k + 1] - u[k])

    def pieces(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the knots (x, u) of each continuous piece."""
        x, u = np.asarray(self.x), np.asarray(self.u)
        cuts = [0, *(np.flatnonzero(x[1:] <= x[:-1]) + 1).tolist(), len(x)]
        return [(x[a:b], u[a:b]) for a, b in itertools.pairwise(cuts) if b - a > 1]

    @staticmethod
    def of_pieces(pieces: list[tuple[np.ndarray, np.ndarray]]) -> "Polyline":
        """Join pieces, each of which starts where the one before ends."""
        x, u = zip(*pieces, strict=True)
        return Polyline(np.maximum.accumulate(np.concatenate(x)), np.concatenate(u))

    @staticmethod
    def of_steps(edges: np.ndarray, values: np.ndarray) -> "Polyline":
        """Return the map that sends `values[k]` from `edges[k]` to `edges[k + 1]`."""
        wide = np.diff(edges) > 0
        starts, values = edges[:-1][wide], values[wide]
        new = np.r_[True, np.diff(values) != 0]
        x = np.repeat(np.r_[starts[new], edges[-1]], 2)[1:-1]
        return Polyline(x, np.repeat(values[new], 2)[:, None].astype(float))

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the values of a map that is level between its jumps."""
        x, wide = np.asarray(self.x), np.diff(self.x) > 0
        line = Polyline.of_steps(np.r_[x[:-1][wide], x[-1]], np.asarray(self.u)[:-1, 0][wide])
        return np.r_[line.x[::2], x[-1]], np.asarray(line.u[::2, 0])

    def crossings(self, values: np.ndarray) -> np.ndarray:
        """Return the knots' places, and those where a channel input crosses one of `values`."""
        x, u = np.asarray(self.x), np.asarray(self.u)[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (values - u[:-1]) / np.diff(u, axis=0)
        inside = (share > 0) & (share < 1)
        k = np.nonzero(inside)[0]
        return np.union1d(x, x[k] + share[inside] * np.diff(x)[k])

    def clipped(self, peak: float) -> "Polyline":
        """Return the same map, held within ±`peak`."""
        if np.abs(self.u).max() <= peak:
            return self
        line = self.with_knots(self.crossings(np.array([-peak, peak])))
        return Polyline(line.x, line.u.clip(-peak, peak))

    def with_knots(self, x: np.ndarray) -> "Polyline":
        """Return the same map with knots at these places too."""
        new = np.setdiff1d(x, self.x)
        place = np.searchsorted(self.x, new)
        u = np.insert(self.u, place, self.at(new[:, None]), axis=0)
        return Polyline(np.insert(self.x, place, new), u)

    def within(self, low: float, high: float) -> "Polyline":
        """Return the same map with knots from `low` to `high` exactly."""
        x, u = np.asarray(self.x), np.asarray(self.u)
        inside = (x > low) & (x < high)
        ends = self.at(np.array([[low], [np.nextafter(high, low)]]))
        return Polyline(
            np.concatenate([[low], x[inside], [high]]),
            np.concatenate([ends[:1], u[inside], ends[1:]]),
        )

    def jumps(self) -> np.ndarray:
        """Return the places of the jumps."""
        return np.asarray(self.x)[1:][np.diff(self.x) <= 0]

    def joined(self, tail: "Polyline", cut: float) -> "Polyline":
        """Return the map that is this one up to `cut`, and `tail` from there on."""
        head = self.within(min(float(self.x[0]), cut - 1), cut)
        tail = tail.within(cut, max(float(tail.x[-1]), cut + 1))
        return Polyline.of_pieces(head.pieces() + tail.pieces())

    def moved(self, scale: float, shift: float) -> "Polyline":
        """Return the map that sends at `scale * x + shift` what this one sends at x."""
        order = slice(None, None, 1 if scale > 0 else -1)
        return Polyline((self.x * scale + shift)[order], self.u[order])

    def scaled(self, gain: float) -> "Polyline":
        return Polyline(self.x, self.u * gain)

    def quadrature(self, cells: Mesh, rise: float, binned: Sequence[int] = ()) -> Quadrature:
        """Return Gauss points on panels that span no jump, one cell and `rise` in u at most.

        If the cells are `binned`, no panel spans the edge of one.
        """
        (low,), (high,) = cells.box
        line = self.within(float(low), float(high))
        if binned:
            edges = cells.axis(0) + cells.step[0] / 2
            line = line.with_knots(np.asarray(edges[(edges > low) & (edges < high)]))
        width, climb = np.diff(line.x), np.abs(np.diff(line.u, axis=0)).max(1)
        counts = np.ceil(np.maximum(width / cells.step[0], climb / rise) * (width > 0)).astype(int)
        volume = np.repeat(width / np.maximum(counts, 1), counts)
        place = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        centre = np.repeat(line.x[:-1], counts) + (place + 0.5) * volume
        t, weight = np.polynomial.legendre.leggauss(3)
        points = centre[:, None] + volume[:, None] * t / 2
        return points.reshape(-1, 1), (volume[:, None] * weight / 2).ravel()


@pytree
class Patchwork:
    """The encoder of a vector source: one affine patch on each cell of a box, level outside it.

    `u` (cells, channel uses) holds the value at each cell's centre, and `slopes` the Jacobian.
    """

    mesh: Mesh
    u: Array
    slopes: Array

    def __call__(self, x: Any) -> Any:
        return squeezed(self.at(as_points(namespace(self, x), "x", x, self.mesh.dim)))

    def at(self, points: Array) -> Any:
        """Map points (..., dim) to channel inputs (..., channel uses)."""
        xp, shape = namespace(self, points), np.array(self.mesh.shape)
        place = xp.clip((points - self.mesh.start) / self.mesh.step, -0.5, shape - 0.5)
        cell = xp.clip(xp.round(xp.nan_to_num(place)).astype("int32"), 0, shape - 1)
        index = (cell * np.append(np.cumprod(shape[:0:-1])[::-1], 1)).sum(-1)
        offset = ((place - cell) * self.mesh.step)[..., None, :]
        return xp.asarray(self.u)[index] + (xp.asarray(self.slopes)[index] * offset).sum(-1)

    @staticmethod
    def of_samples(mesh: Mesh, u: np.ndarray) -> "Patchwork":
        """Give each sample the gentler of its two one-sided slopes, which never spans a jump."""
        table, slopes = u.reshape(*mesh.shape, -1), []
        for axis, step in enumerate(mesh.step):
            rise = np.moveaxis(np.diff(table, axis=axis) / step, axis, 0)
            left, right = np.concatenate([rise[1:2], rise]), np.concatenate([rise, rise[-2:-1]])
            gentle = np.where(_norm(left) < _norm(right), left, right)
            slope = np.where((left * right).sum(-1, keepdims=True) > 0, gentle, 0)
            slope = np.where(_norm(left - right) < _norm(gentle), (left + right) / 2, slope)
            slopes.append(np.moveaxis(slope, 0, axis).reshape(u.shape))
        return Patchwork(mesh, u, np.stack(slopes, -1))

    def scaled(self, gain: float) -> "Patchwork":
        return dataclasses.replace(self, u=self.u * gain, slopes=self.slopes * gain)

    def clipped(self, peak: float) -> "Patchwork":
        """Return the map within ±`peak`. A patch that would cross it is flattened."""
        if self.mesh.size == 1:  # one patch is first cut into many
            corner, shape = self.mesh.start - self.mesh.step / 2, [CLIPPED_PATCHES] * self.mesh.dim
            mesh = Mesh.of_midpoints(corner, corner + self.mesh.step, shape)
            return Patchwork(
                mesh, self.at(mesh.points()), self.slopes.repeat(mesh.size, 0)
            ).clipped(peak)
        u, rise = self.u.clip(-peak, peak), np.abs(self.slopes) @ self.mesh.step / 2
        room = np.minimum((peak - np.abs(u)) / (rise + 1e-300), 1)
        return Patchwork(self.mesh, u, self.slopes * room[..., None])

    def quadrature(self, cells: Mesh, rise: float, binned: Sequence[int] = ()) -> Quadrature:
        """Return the midpoints of cells that divide each patch evenly, all over the box.

        Along the `binned` axes they divide each bin evenly instead.
        """
        low, high = cells.box
        steep = np.quantile(np.abs(self.slopes).max(1), 0.9, axis=0) + 1e-300
        wanted = np.minimum(cells.step / 2, rise / steep)
        step = self.mesh.step / np.maximum(np.ceil(self.mesh.step / wanted), 2)
        corner = self.mesh.start - self.mesh.step / 2
        for a in binned:
            step[a], corner[a] = cells.step[a] / np.ceil(cells.step[a] / step[a] - 1e-6), low[a]
        first, last = np.round((low - corner) / step), np.round((high - corner) / step)
        shape = [int(count) for count in last - first]
        mesh = Mesh.of_midpoints(corner + first * step, corner + last * step, shape)
        return np.asarray(mesh.points()), np.full(mesh.size, step.prod())


Encoder = Polyline | Patchwork


def _norm(v: np.ndarray) -> np.ndarray:
    return np.linalg.norm(v, axis=-1, keepdims=True)


def thinned(line: Polyline, tolerance: float) -> Polyline:
    """Drop knots so that no channel input moves by more than `tolerance`. Jumps stay in place.

    >>> x = np.linspace(-1, 1, 101)
    >>> thinned(Polyline(x, np.abs(x)[:, None]), 0.01).x
    array([-1.,  0.,  1.])
    """
    return Polyline.of_pieces([_thinned_piece(x, u, tolerance) for x, u in line.pieces()])


def _thinned_piece(x: np.ndarray, u: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Split each chord at the knot farthest from it (Ramer, Douglas and Peucker)."""
    kept, chords = {0, len(x) - 1}, [(0, len(x) - 1)]
    while chords:
        first, last = chords.pop()
        share = (x[first:last, None] - x[first]) / (x[last] - x[first])
        errors = np.abs(u[first] + share * (u[last] - u[first]) - u[first:last]).max(1)
        if errors.max() > tolerance:
            worst = first + int(errors.argmax())
            kept.add(worst)
            chords += [(first, worst), (worst, last)]
    return x[sorted(kept)], u[sorted(kept)]
