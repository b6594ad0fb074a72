"""The paper's equations in plain NumPy, for scalar Gaussian sources and affine local models.

This module shares no code with jda. It is the oracle of the tests and the opponent in the
benchmarks. Sources and noises have unit variance. An encoder is a pair ``(weights, p)``: the
(intercept, slope) of K lines, shape (K, 2), and the associations p(k|x), shape (N, K).

A channel output beyond the grid is received as the nearest end node, so no probability is lost.
Work on (x, k, y) and on (y_1, y_2) is done in blocks, which bounds memory on fine grids; only
`decoder` forms a whole (y_1, y_2) table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

Array = NDArray[np.floating]
Indices = NDArray[np.intp]
Form = Literal["exact", "spline"]
Target = Literal["distributed", "difference", "sum"]

STENCIL_BLOCK = 2**16  # elements; small enough to stay in cache
DECODER_BLOCK = 2**21  # elements; large enough for full-speed matrix products
BLUR_BLOCK = 128  # columns
DENSE_BLUR_LIMIT = 256  # nodes; up to here one dense product beats the banded one
MIN_ASSOCIATION = 1e-12
NEWTON_FRACTIONS = (1.0, 0.5, 0.125)

# Row j holds the coefficients of t**j in the four cubic B-spline weights.
SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Encoder(NamedTuple):
    """A random encoder: lines of shape (K, 2) and associations of shape (N, K)."""

    weights: Array
    p: Array


def _floor(dtype: DTypeLike) -> float:
    """Return a size above which the product of two numbers is not subnormal."""
    return 10 * float(np.finfo(np.dtype(dtype).name).tiny) ** 0.5


def _flush(table: Array) -> Array:
    """Zero the entries that would lead to subnormal numbers, in place."""
    table[np.abs(table) < _floor(table.dtype)] = 0
    return table


def _blocks(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


class Channel:
    """Unit Gaussian noise, cut at `reach` deviations, on the evenly spaced output nodes `y`.

    The "exact" form evaluates the density at every node within reach of an input. The "spline"
    form spreads the input over four nodes with cubic B-spline weights, then blurs with variance
    1 - step**2 / 3. Both work on a padded grid whose margins stand for the end nodes.
    """

    def __init__(self, y: Array, form: Form, reach: float, dtype: DTypeLike) -> None:
        if form not in ("exact", "spline"):
            raise ValueError(f"form must be 'exact' or 'spline', not {form!r}")
        self.form, self.dtype = form, np.dtype(dtype)
        self.size, self.origin = len(y), float(y[0])
        self.step = float(y[-1] - y[0]) / (len(y) - 1)
        if not 0 < self.step < 1.7 or not np.allclose(np.diff(y), self.step, rtol=1e-2):
            raise ValueError("output nodes must rise in even steps of less than 1.7")
        self.radius = int(np.ceil(reach / self.step - 1e-9))
        self.pad = 2 * self.radius + 3
        self.padded_size = self.size + 2 * self.pad
        self.taps = 4 if form == "spline" else 2 * self.radius + 1
        self.offsets = (self.step * np.arange(-self.radius, self.radius + 1)).astype(dtype)

    @cached_property
    def _band(self) -> Array:
        """The Toeplitz matrix that blurs one block of columns."""
        kernel = np.exp(-0.5 * self.offsets**2 / (1 - self.step**2 / 3))
        band = np.zeros((BLUR_BLOCK + 2 * self.radius, BLUR_BLOCK), self.dtype)
        columns = np.arange(BLUR_BLOCK)
        band[np.arange(len(kernel))[:, None] + columns, columns] = kernel[:, None] / kernel.sum()
        return band

    def _blur(self, table: Array) -> Array:
        """Blur each row, and return all but the first and last `radius` columns."""
        width = table.shape[1] - 2 * self.radius
        blurred = np.empty((len(table), width), self.dtype)
        for block in _blocks(width, BLUR_BLOCK):
            window = table[:, block.start : block.stop + 2 * self.radius]
            blurred[:, block] = window @ self._band[: window.shape[1], : block.stop - block.start]
        return blurred

    def _locate(self, u: Array) -> tuple[Indices, Array]:
        """Return each input's first tap on the padded grid, and its offset from a node in steps."""
        place = np.clip((u - self.origin) / self.step, -self.radius - 1, self.size + self.radius)
        node, lead = (
            (np.floor(place), 1) if self.form == "spline" else (np.rint(place), self.radius)
        )
        return node.astype(np.intp) + (self.pad - lead), place - node

    def _stencil(self, offset: Array) -> Array:
        """Return the weights of each input's taps, shape (M, taps)."""
        if self.form == "spline":
            square = offset * offset
            monomials = np.stack([np.ones_like(offset), offset, square, square * offset])
            return monomials.T @ SPLINE.astype(self.dtype)
        density = self.offsets - self.step * offset[:, None]
        density *= density
        density *= -0.5
        np.exp(density, out=density)
        density /= (density @ np.ones(self.taps, self.dtype))[:, None]
        return density

    def spread(self, rows: Indices, u: Array, mass: Array, count: int) -> Array:
        """Return the (count, Y) table of sums of mass * P(y | u); `rows` must be sorted."""
        width = self.padded_size
        flat = np.zeros(count * width, self.dtype)
        for block in _blocks(len(u), STENCIL_BLOCK // self.taps):
            first, offset = self._locate(u[block])
            base = rows[block.start] * width
            places = (rows[block] * width - base + first)[:, None] + np.arange(self.taps)
            sums = np.bincount(places.ravel(), (self._stencil(offset) * mass[block, None]).ravel())
            flat[base : base + len(sums)] += sums
        table = flat.reshape(count, width)
        return _flush(self._collect(table) if self._dense is None else table @ self._dense)

    @cached_property
    def _dense(self) -> Array | None:
        """`_collect` as one matrix, where that is the faster way."""
        if self.form == "exact" or self.size > DENSE_BLUR_LIMIT:
            return None
        return self._collect(np.eye(self.padded_size, dtype=self.dtype))

    def _collect(self, table: Array) -> Array:
        """Turn sums of taps on the padded grid into probabilities of the output nodes."""
        if self.form == "spline":
            table = self._blur(np.pad(table, ((0, 0), (self.radius, self.radius))))
        inner = table[:, self.pad : -self.pad].copy()
        inner[:, 0] += table[:, : self.pad].sum(1)
        inner[:, -1] += table[:, -self.pad :].sum(1)
        return inner

    def prepare(self, table: Array) -> Array:
        """Turn an (N, Y) table into the form that `average` reads."""
        if self.form == "exact":
            return np.pad(table, ((0, 0), (self.pad, self.pad)), mode="edge")
        if self._dense is not None:
            return table @ self._dense.T
        margin = self.pad + self.radius
        return self._blur(np.pad(table, ((0, 0), (margin, margin)), mode="edge"))

    def average(self, prepared: Array, rows: Indices, u: Array, order: int = 0) -> Array:
        """Return E table[row, u + noise] and its first `order` (0 or 2) derivatives in u."""
        windows = sliding_window_view(prepared.ravel(), self.taps)
        result = np.empty((order + 1, len(u)), self.dtype)
        for block in _blocks(len(u), STENCIL_BLOCK // self.taps):
            first, t = self._locate(u[block])
            starts = rows[block] * self.padded_size + first
            if self.form == "spline":
                values = prepared.take(starts + np.arange(4)[:, None])
                c0, c1, c2, c3 = SPLINE.astype(self.dtype) @ values
                result[0, block] = c0 + t * (c1 + t * (c2 + t * c3))
                if order:
                    result[1, block] = (c1 + t * (2 * c2 + 3 * t * c3)) / self.step
                    result[2, block] = (2 * c2 + 6 * t * c3) / self.step**2
            else:
                monomials = np.vander(self.offsets, order + 1, increasing=True).astype(self.dtype)
                moments = ((windows[starts] * self._stencil(t)) @ monomials).T
                result[0, block] = moments[0]
                if order:
                    shift = self.step * t
                    result[1, block] = moments[1] - shift * moments[0]
                    result[2, block] = (
                        moments[2] - 2 * shift * moments[1] + (shift**2 - 1) * moments[0]
                    )
        return result


@dataclass(frozen=True, eq=False)
class Problem:
    """A Gaussian pair on a grid; build one with `side_information` or `two_senders`.

    Attributes:
        rho: The correlation of the pair.
        nodes: The nodes of each member of the pair.
        outputs: Each sender's channel output nodes. With one sender, the decoder sees the second
            member of the pair.
        mixing: Row (a, b) makes a * X_1 + b * X_2 a target.
        form: How the channel matrix is computed.
        noise_reach: Where the noise is cut, in deviations.
        dtype: The precision of all tables and arithmetic.
    """

    rho: float
    nodes: tuple[Array, Array]
    outputs: tuple[Array, ...]
    mixing: Array
    form: Form = "exact"
    noise_reach: float = 6.0
    dtype: DTypeLike = np.float64

    def __post_init__(self) -> None:
        if not abs(self.rho) < 1:
            raise ValueError(f"rho must lie strictly between -1 and 1, not {self.rho}")

    @property
    def senders(self) -> int:
        return len(self.outputs)

    @cached_property
    def x(self) -> list[Array]:
        """Each sender's source nodes."""
        return [nodes.astype(self.dtype) for nodes in self.nodes[: self.senders]]

    @cached_property
    def channels(self) -> list[Channel]:
        return [Channel(y, self.form, self.noise_reach, self.dtype) for y in self.outputs]

    @cached_property
    def joint(self) -> Array:
        """The density at the nodes, normalised to sum 1."""
        a, b = self.nodes[0][:, None], self.nodes[1]
        table = np.exp(-0.5 * (b**2 + (a - self.rho * b) ** 2 / (1 - self.rho**2)))
        return _flush((table / table.sum()).astype(self.dtype))

    @cached_property
    def marginals(self) -> list[Array]:
        return [self.joint.sum(1), self.joint.sum(0)][: self.senders]

    @cached_property
    def known(self) -> Array:
        """The estimate rho * z, taken out of the target so that D does not cancel in float32."""
        return (self.rho if self.senders == 1 else 0.0) * self.nodes[1]

    @cached_property
    def targets(self) -> Array:
        """The targets less their known part, shape (targets, N_1, N_2)."""
        first, second = self.nodes[0][:, None], self.nodes[1]
        return np.array([a * first + b * second - self.known for a, b in self.mixing], self.dtype)

    @cached_property
    def tables(self) -> Array:
        """The joint table, then its product with each target."""
        return _flush(np.concatenate([self.joint[None], self.targets * self.joint]))

    @cached_property
    def energies(self) -> list[Array]:
        """For each sender, P(x) E{|t|^2 | x}."""
        table = (self.targets * self.tables[1:]).sum(0)
        sums: list[Array] = [table.sum(1), table.sum(0)]
        return sums[: self.senders]


def side_information(
    rho: float,
    x: Array,
    z: Array,
    y: Array,
    *,
    form: Form = "exact",
    noise_reach: float = 6.0,
    dtype: DTypeLike = np.float64,
) -> Problem:
    """Return the problem of sending X to a decoder that knows Z."""
    nodes = np.asarray(x, float), np.asarray(z, float)
    return Problem(rho, nodes, (np.asarray(y),), np.array([[1.0, 0.0]]), form, noise_reach, dtype)


def two_senders(
    rho: float,
    x: Sequence[Array],
    y: Sequence[Array],
    target: Target = "distributed",
    *,
    eta: float = 1.0,
    form: Form = "exact",
    noise_reach: float = 6.0,
    dtype: DTypeLike = np.float64,
) -> Problem:
    """Return the problem of estimating (X_1, sqrt(eta) X_2), X_1 - X_2 or X_1 + X_2."""
    mixing = {
        "distributed": np.diag([1.0, np.sqrt(eta)]),
        "difference": np.array([[1.0, -1.0]]),
        "sum": np.array([[1.0, 1.0]]),
    }[target]
    nodes = np.asarray(x[0], float), np.asarray(x[1], float)
    outputs = np.asarray(y[0]), np.asarray(y[1])
    return Problem(rho, nodes, outputs, mixing, form, noise_reach, dtype)


def uniform_nodes(reach: float, step: float) -> Array:
    """Return the multiples of `step` that cover [-reach, reach]."""
    count = int(np.ceil(reach / step - 1e-9))
    return step * np.arange(-count, count + 1.0)


def linear_encoder(problem: Problem, sender: int, power: float) -> Encoder:
    """Return the single line through the origin that has the given power."""
    weights = np.array([[0.0, np.sqrt(power)]], problem.dtype)
    return Encoder(weights, np.ones((len(problem.x[sender]), 1), problem.dtype))


def linear_code(problem: Problem, power: Sequence[float]) -> tuple[float, Array]:
    """Return the closed-form distortion of linear encoders, and -dD/dP for each sender."""
    prior = np.array([[1.0, problem.rho], [problem.rho, 1.0]])
    noise = np.zeros(2)
    noise[: problem.senders] = 1 / np.asarray(power, float)
    error = problem.mixing @ (prior - prior @ np.linalg.solve(prior + np.diag(noise), prior))
    return float(np.sum(error * problem.mixing)), (error**2).sum(0)[: problem.senders]


def model_outputs(problem: Problem, sender: int, weights: Array) -> Array:
    """Return g_k(x), shape (N, K)."""
    intercept, slope = np.asarray(weights, problem.dtype).T
    return intercept + slope * problem.x[sender][:, None]


def channel_matrix(problem: Problem, sender: int, encoder: Encoder) -> Array:
    """Return A[x, y] = P(y | x), whose rows sum to 1."""
    weights, p = encoder
    p = np.asarray(p, problem.dtype)
    used = np.flatnonzero(p)
    u = model_outputs(problem, sender, weights).take(used)
    return problem.channels[sender].spread(used // p.shape[1], u, p.take(used), len(p))


def _channel_matrices(problem: Problem, encoders: Sequence[Encoder]) -> list[Array]:
    if len(encoders) != problem.senders:
        raise ValueError(f"expected {problem.senders} encoder(s), not {len(encoders)}")
    return [channel_matrix(problem, i, encoder) for i, encoder in enumerate(encoders)]


def _observed(problem: Problem, sender: int, matrices: Sequence[Array]) -> Array:
    """Return `problem.tables` over the sender's source and the decoder's other input."""
    if problem.senders == 1:
        return problem.tables
    tables = problem.tables.transpose(0, 2, 1) if sender else problem.tables
    return _flush(tables @ matrices[1 - sender])


def _decode(matrix: Array, observed: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Yield (block of y, moments, estimates); where nothing arrives the estimate is zero."""
    for block in _blocks(matrix.shape[1], DECODER_BLOCK // observed.shape[2]):
        sums = matrix[:, block].T @ observed
        yield block, sums[1:], sums[1:] / (sums[0] + _floor(sums.dtype) ** 1.5)


def decoder(problem: Problem, encoders: Sequence[Encoder]) -> Array:
    """Return the optimal decoder (eq. 30), shape (targets, Y_1, Z) or (targets, Y_1, Y_2)."""
    matrices = _channel_matrices(problem, encoders)
    blocks = _decode(matrices[0], _observed(problem, 0, matrices))
    estimates = np.concatenate([w for _, _, w in blocks], axis=1)
    if problem.senders == 1:
        estimates += problem.known
    return estimates


def distortion(problem: Problem, encoders: Sequence[Encoder]) -> float:
    """Return D under the optimal decoder."""
    matrices = _channel_matrices(problem, encoders)
    blocks = _decode(matrices[0], _observed(problem, 0, matrices))
    explained = sum(float((moments * w).sum()) for _, moments, w in blocks)
    return float(problem.energies[0].sum()) - explained


def powers(problem: Problem, encoders: Sequence[Encoder]) -> Array:
    """Return each sender's power."""
    return np.array(
        [
            (problem.marginals[i] @ (p * model_outputs(problem, i, weights) ** 2)).sum()
            for i, (weights, p) in enumerate(encoders)
        ],
        float,
    )


def entropy(problem: Problem, encoders: Sequence[Encoder]) -> float:
    """Return the sum of H(K_i | X_i) in nats (eq. 24, 34)."""
    return -sum(
        float((marginal @ (p * np.log(np.where(p > 0, p, 1)))).sum())
        for marginal, (_, p) in zip(problem.marginals, encoders, strict=True)
    )


def free_energy(
    problem: Problem, encoders: Sequence[Encoder], lam: Sequence[float] | Array, temperature: float
) -> float:
    """Return F = D + sum_i lam_i P_i - T H (eq. 25)."""
    cost = distortion(problem, encoders) + float(np.dot(lam, powers(problem, encoders)))
    return cost - temperature * entropy(problem, encoders)


def _cost_table(problem: Problem, sender: int, matrices: Sequence[Array]) -> Array:
    """Return C[x, y] = E{|t - w|^2 | x, y} under the optimal decoder."""
    observed = _observed(problem, sender, matrices)
    table = np.empty_like(matrices[sender])
    for block, _, w in _decode(matrices[sender], observed):
        cross = (observed[1:] @ w.transpose(0, 2, 1)).sum(0)
        table[:, block] = observed[0] @ _flush((w * w).sum(0)).T - 2 * cross
    table += problem.energies[sender][:, None]
    table /= np.maximum(problem.marginals[sender], _floor(problem.dtype))[:, None]
    return table


def _local_costs(
    problem: Problem, sender: int, prepared: Array, weights: Array, lam: float
) -> Array:
    u = model_outputs(problem, sender, weights)
    rows = np.repeat(np.arange(len(u)), u.shape[1])
    error = problem.channels[sender].average(prepared, rows, u.ravel())
    return error.reshape(u.shape) + lam * u**2


def local_costs(problem: Problem, sender: int, encoders: Sequence[Encoder], lam: float) -> Array:
    """Return J_k(x) under the optimal decoder (eq. 27, 36, 37), shape (N, K)."""
    table = _cost_table(problem, sender, _channel_matrices(problem, encoders))
    prepared = problem.channels[sender].prepare(table)
    return _local_costs(problem, sender, prepared, encoders[sender][0], float(lam))


def gibbs(costs: Array, temperature: float) -> Array:
    """Return the associations that minimise F (eq. 26); at T = 0, the best model for each x."""
    if temperature == 0:
        return np.eye(costs.shape[1], dtype=costs.dtype)[costs.argmin(1)]
    exponent = (costs.min(1, keepdims=True) - costs) / float(temperature)
    cutoff = float(np.log(MIN_ASSOCIATION))
    p = np.exp(np.maximum(exponent, cutoff)) * (exponent > cutoff)
    return p / p.sum(1, keepdims=True)


def _newton_step(
    problem: Problem, sender: int, prepared: Array, encoder: Encoder, lam: float
) -> Array:
    """Return the lines after one Newton step each, with decoder and associations held fixed.

    Negative curvature is dropped, and a step is shortened until it lowers the cost of its line.
    A line that no step improves stays where it is.
    """
    weights, p = encoder
    channel, count = problem.channels[sender], len(weights)
    rows, models = np.nonzero(p)
    x = problem.x[sender][rows]
    mass = problem.marginals[sender][rows] * p[rows, models]

    def total(values: Array | float) -> Array:
        return np.bincount(models, mass * values, count).astype(problem.dtype)

    u = weights[models, 0] + weights[models, 1] * x
    error, first, second = channel.average(prepared, rows, u, order=2)
    cost = error + lam * u**2
    gradient, curvature = first + 2 * lam * u, np.maximum(second, 0) + 2 * lam

    # About the curvature-weighted centre of a cell, the 2 x 2 Hessian is diagonal.
    tiny = _floor(problem.dtype)
    stiffness = total(curvature) + tiny
    centre = total(curvature * x) / stiffness
    arm = x - centre[models]
    shift = -total(gradient) / stiffness
    tilt = -total(gradient * arm) / (total(curvature * arm**2) + 1e-6 * stiffness)
    move = shift[models] + tilt[models] * arm

    fractions = np.zeros(count, problem.dtype)
    pending = np.arange(len(u))
    for fraction in NEWTON_FRACTIONS:
        trial = u[pending] + fraction * move[pending]
        change = channel.average(prepared, rows[pending], trial)[0] + lam * trial**2 - cost[pending]
        fractions[np.bincount(models[pending], mass[pending] * change, count) < 0] = fraction
        pending = pending[fractions[models[pending]] == 0]
    return weights + fractions[:, None] * np.stack([shift - tilt * centre, tilt], axis=1)


def sweep(
    problem: Problem, encoders: Sequence[Encoder], lam: Sequence[float] | Array, temperature: float
) -> list[Encoder]:
    """Update, for each sender in turn, the decoder, the associations and the lines (step 3)."""
    matrices = _channel_matrices(problem, encoders)
    updated = []
    for i, (weights, _) in enumerate(encoders):
        weights = np.asarray(weights, problem.dtype)
        prepared = problem.channels[i].prepare(_cost_table(problem, i, matrices))
        p = gibbs(_local_costs(problem, i, prepared, weights, float(lam[i])), temperature)
        weights = _newton_step(problem, i, prepared, Encoder(weights, p), float(lam[i]))
        updated.append(Encoder(weights, p))
        if i + 1 < problem.senders:
            matrices[i] = channel_matrix(problem, i, updated[i])
    return updated
