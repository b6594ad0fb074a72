"""The decoders of many senders. NaN stands for a silent sender."""

import dataclasses
import functools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jda.codes import kalman
from jda.codes.code import fits, positive, require_fit
from jda.codes.kalman import MOST_HYPOTHESES, Hypotheses, Innovation, Measurement, Update
from jda.codes.lookup import Lookup, as_gains, check_lookups, looked_up, stacked
from jda.codes.stream_decoder import in_chunks
from jda.grids.transforms import varying
from jda.pytree import Array, namespace, pytree, static
from jda.runtime.programs import program

HYPOTHESES = 8  # choices of folds that are followed at once
CHUNK_ROWS = 1024  # so that what the smoother keeps stays in the cache
FEW_ROWS = 16  # NumPy input is decoded in pieces of these two sizes, so two programs serve
Rows = Float[Array, "rows senders"]


@pytree
class Stage:
    """One sender's part of a `SuccessiveDecoder`.

    A state s sums up the earlier readings. This standardised reading is `observation @ s + e`,
    where e is its innovation. The next state is `transition @ s + noise_gain * e`.

    Attributes:
        lookups: One, or on a fading link one for each of the decoder's `gains`.
        period: The reading lies at the looked-up place plus any multiple of this, if it `folds`.
    """

    lookups: tuple[Lookup, ...]
    period: Array
    observation: Array
    innovation_variance: Array
    transition: Array
    noise_gain: Array
    folds: bool = static()


@pytree
class SuccessiveDecoder:
    """A multi-hypothesis Kalman filter over the senders, and a smoother.

    A hypothesis is a choice of folds. All share one covariance, so the smoother runs once, on
    their weighted mean. Call it as `decoder(y1, ..., yN)`, with `gain=` on a fading link. NumPy
    gives NumPy, and JAX gives JAX.

    Attributes:
        stages: In decoding order.
        order: The sender of each stage.
        mean, deviation: Of each sender's reading.
        gains: The rising gains that the lookups were made for. None if the link does not fade.
        summed: The result is the sum of the readings, (n,), and not the readings, (n, N).
    """

    stages: tuple[Stage, ...]
    mean: Array
    deviation: Array
    gains: Array | None
    order: tuple[int, ...] = static()
    summed: bool = static(default=False)
    hypotheses: int = static(default=HYPOTHESES)

    @property
    def dims(self) -> tuple[int, ...]:
        return (1,) * len(self.order)

    def __call__(self, *received: ArrayLike, gain: ArrayLike | None = None) -> Array:
        xp, count = namespace(self, received, gain), len(self.order)
        y = stacked(xp, received, count)
        h = as_gains(xp, gain, self.gains is not None, y.shape)
        shape, y, h = y.shape, y.reshape(-1, count), h.reshape(-1, count)
        said = [
            looked_up(stage.lookups, self.gains, y[:, sender], h[:, sender])
            for sender, stage in zip(self.order, self.stages, strict=True)
        ]
        place, precision = xp.moveaxis(xp.asarray(said), 0, -1)
        standard = self._smoothed(xp, place, precision)[:, np.argsort(self.order)]
        readings = (standard * self.deviation + self.mean).reshape(shape)
        return readings.sum(-1) if self.summed else readings

    def check(self) -> None:
        """Raise a ValueError unless the tables fit together."""
        count = len(self.stages)
        require_fit(count > 0 and sorted(self.order) == list(range(count)), "order")
        require_fit(
            isinstance(self.hypotheses, int) and 2 <= self.hypotheses <= MOST_HYPOTHESES,
            "hypotheses",
        )
        require_fit(fits(self.mean, count) and positive(self.deviation, count), "scales")
        rank = np.size(self.stages[0].observation)
        for stage in self.stages:
            vectors = fits(stage.observation, rank) and fits(stage.noise_gain, rank)
            require_fit(vectors and fits(stage.transition, rank, rank), "state")
            scales = positive(stage.innovation_variance) and positive(stage.period)
            require_fit(scales, "periods and variances")
            check_lookups(stage.lookups, self.gains)

    def _smoothed(self, xp: ModuleType, place: Rows, precision: Rows) -> Rows:
        """Return the standardised readings, in decoding order."""
        alike = [
            dataclasses.replace(each, lookups=(), period=each.period * each.folds, folds=True)
            for each in self.stages
        ]
        stages = jax.tree.map(lambda *tables: xp.stack(tables), *alike)
        prior = Hypotheses.prior(np.eye(stages.observation.shape[1]), self.hypotheses)
        if xp is not np:
            return _smoother(stages, prior, place, precision)
        if not len(place):
            return place
        size = CHUNK_ROWS if len(place) > FEW_ROWS else FEW_ROWS
        with jax.enable_x64():
            run = functools.partial(_on_host, *jax.device_put((stages, prior)))
            return in_chunks(lambda _, *rows: (None, run(*rows)), None, (place, precision), size)[1]


@jax.jit
def _smoother(stages: Stage, prior: Hypotheses, place: Rows, precision: Rows) -> Rows:
    """Filter each row over the senders, and go back over them with the hypotheses' weights.

    `stages` holds the tables of all stages along a first axis. For the time of a measurement, the
    state is longer by that sender's innovation.
    """
    hypotheses, rank = prior.means.shape
    longer, gain = np.eye(rank + 1, rank), np.eye(rank + 1)[-1]

    def forward(belief: Hypotheses, now: tuple[Stage, Array, Array]) -> tuple[Hypotheses, Update]:
        stage, place, precision = now
        innovation = Innovation(gain, np.ones(1), stage.innovation_variance[None])
        measurement = Measurement(jnp.append(stage.observation, 1), place, precision, stage.period)
        belief, done = kalman.update(belief.moved(longer), innovation, measurement)
        transition = jnp.column_stack([stage.transition, stage.noise_gain])
        links = kalman.product(done.links, transition.T)
        return belief.moved(transition), done._replace(links=links)

    def row(place: Array, precision: Array) -> Array:
        def backward(later: tuple[Array, Array], now: tuple[Stage, Update]) -> tuple[tuple, Array]:
            (tracks, adjoint), (stage, done) = later, now
            forecast, miss = ((weights * v[tracks]).sum() for v in (done.forecasts, done.misses))
            told = (done.links[0] * adjoint).sum()
            own = done.precisions[0] * (miss - told)
            adjoint = (adjoint[:, None] * stage.transition).sum(0) + own * stage.observation
            return (done.parents[tracks], adjoint), forecast + told + done.variances[0] * own

        first = varying(prior, place)
        last, updates = jax.lax.scan(forward, first, (stages, place, precision))
        weights, start = last.weights(), (np.arange(hypotheses, dtype="int32"), jnp.zeros(rank))
        return jax.lax.scan(backward, varying(start, place), (stages, updates), reverse=True)[1]

    return jax.vmap(row)(place, precision)


# XLA's own loops take these short sums far quicker than its library does.
_on_host = program(xla_cpu_experimental_ynn_fusion_type="")(_smoother)


@pytree
class JointLinearDecoder:
    """The least-squares linear decoder, `mean + y @ weights`, for outputs of mean zero.

    A silent sender's y is replaced by its best linear estimate, which the `precision` of the
    outputs gives. That is the least-squares decoder of the senders that are left.
    """

    mean: Array
    weights: Array
    precision: Array
    summed: bool = static(default=False)

    @property
    def dims(self) -> tuple[int, ...]:
        return (1,) * len(self.mean)

    def __call__(self, *received: ArrayLike, gain: ArrayLike | None = None) -> Array:
        xp, count = namespace(self, received), len(self.mean)
        y = stacked(xp, received, count)
        as_gains(xp, gain, False, y.shape)
        readings = (
            self.mean + self._filled(xp, y.reshape(-1, count)).reshape(y.shape) @ self.weights
        )
        return readings.sum(-1) if self.summed else readings

    def check(self) -> None:
        """Raise a ValueError unless the tables fit together."""
        count = np.size(self.mean)
        require_fit(count > 0 and fits(self.mean, count), "means")
        require_fit(fits(self.weights, count, count), "weights")
        square = fits(self.precision, count, count)
        require_fit(square and np.linalg.eigvalsh(self.precision)[0] > 0, "precisions")

    def _filled(self, xp: ModuleType, y: Rows) -> Rows:
        silent = xp.isnan(y)
        y = xp.where(silent, 0, y).clip(-1e15, 1e15)
        if xp is not np:
            system = xp.where(silent[..., None], self.precision, xp.eye(y.shape[1]))
            return xp.linalg.solve(system, y[..., None])[..., 0]
        counts = silent.sum(1)
        for count in np.unique(counts[counts > 0]):
            same = np.flatnonzero(counts == count)
            for rows in np.array_split(same, 1 + len(same) * count**2 // CHUNK_ROWS**2):
                gone = np.nonzero(silent[rows])[1].reshape(-1, count)
                score = np.take_along_axis(y[rows] @ self.precision, gone, 1)
                system = self.precision[gone[:, :, None], gone[:, None]]
                y[rows[:, None], gone] = -np.linalg.solve(system, score[..., None])[..., 0]
        return y
