"""The measurement update of a multi-hypothesis Kalman filter.

A folded map leaves a reading known only up to a whole number of periods. A hypothesis is one choice
of those numbers. Each has its own mean and cost, and all share one covariance, so that an update
takes time in proportion to the square of the state's length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jda.grids.transforms import varying
from jda.pytree import Array

IMPOSSIBLE = 1e30  # as a cost
LEAST_WEIGHT = 1e-30  # a hypothesis with less is given up
MOST_HYPOTHESES = 64
SMALL_PRODUCT = 2048  # multiplications


class Hypotheses(NamedTuple):
    """A belief in the state. A cost is minus the logarithm of a probability."""

    means: Float[Array, "hypotheses state"]
    costs: Float[Array, " hypotheses"]
    covariance: Float[Array, "state state"]

    @staticmethod
    def prior(covariance: Float[Array, "state state"], count: int) -> "Hypotheses":
        """Return one hypothesis of mean zero, with room for `count`."""
        costs = np.r_[0.0, np.full(count - 1, IMPOSSIBLE)]
        return Hypotheses(np.zeros((count, len(covariance))), costs, covariance)

    def weights(self) -> Float[Array, " hypotheses"]:
        return jax.nn.softmax(-self.costs)

    def moved(self, transition: Float[Array, "next state"]) -> "Hypotheses":
        """Return the belief in `transition @ state`."""
        covariance = product(product(transition, self.covariance), transition.T)
        return Hypotheses(product(self.means, transition.T), self.costs, covariance)


class Innovation(NamedTuple):
    """What is new in a reading: a Gaussian mixture that adds `gain` times itself to the state."""

    gain: Float[Array, " state"]
    weights: Float[Array, " components"]
    variances: Float[Array, " components"]


class Measurement(NamedTuple):
    """`observation @ state` is `place`, give or take noise and any multiple of `period`.

    The noise's `precision` is 0 if nothing arrived, and `period` is 0 for a map without folds.
    """

    observation: Float[Array, " state"]
    place: Float[Array, ""]
    precision: Float[Array, ""]
    period: Float[Array, ""]


class Update(NamedTuple):
    """What an update did, as a smoother or a test for slips needs it.

    Attributes:
        parents: The old hypothesis that each new one continues.
        forecasts, misses: What each new one expected to measure, and how far off that was.
        links: The covariance of the state with what is measured, under each component.
        variances: Of what is measured. `precisions` are those of a miss, which has noise too.
        surprise: Minus the log density of the measurement, less that of its noise at zero.
    """

    parents: Int[Array, " hypotheses"]
    forecasts: Float[Array, " hypotheses"]
    misses: Float[Array, " hypotheses"]
    links: Float[Array, "components state"]
    variances: Float[Array, " components"]
    precisions: Float[Array, " components"]
    surprise: Float[Array, ""]


def product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """Return `left @ right`. For small matrices, a fused sum is faster than a library call."""
    if left.size * right.shape[1] > SMALL_PRODUCT:
        return jnp.matmul(left, right, precision="highest")
    return (left[:, :, None] * right).sum(1)


def update(
    belief: Hypotheses, innovation: Innovation, measurement: Measurement
) -> tuple[Hypotheses, Update]:
    """Add an innovation to the state, measure it, and keep the likeliest hypotheses.

    `observation @ gain` must be 1. With one component and no folds this is Kalman's update,

        mean += P h (place - h' mean) / S,    P -= P h h' P / S,    S = h' P h + 1 / precision.

    With more components, their results are merged into the Gaussian of the same two moments. The
    costs must be those of probabilities that sum to 1, and the new ones are so again.
    """
    observation, place, precision, period = measurement
    along = (belief.covariance * observation).sum(1)
    links = along + innovation.variances[:, None] * innovation.gain
    variances = jnp.maximum((along * observation).sum(), 0) + innovation.variances
    precisions = precision / (1 + precision * variances)
    least = jnp.log1p(precision * variances) / 2 - jnp.log(innovation.weights)

    def costs_of(misses: Float[Array, " some"]) -> Float[Array, "components some"]:
        return least[:, None] + precisions[:, None] / 2 * misses**2

    forecasts, count = (belief.means * observation).sum(1), len(belief.costs)
    parents, misses = jnp.arange(count, dtype="int32"), place - forecasts
    means, before = jnp.asarray(belief.means), jnp.asarray(belief.costs)
    if count > 1:
        parents = varying(parents, misses)

        def branched() -> tuple[Array, Array, Array]:
            parents, tried, nearness = _folds(misses, period)
            costs = jnp.where((precision == 0) & (nearness > 0), IMPOSSIBLE, before[parents])
            ranks = costs + costs_of(tried).min(0)
            best = jax.lax.top_k((ranks.min() - ranks).astype("float32"), count)[1]
            return jnp.asarray(parents)[best], tried[best], costs[best]

        parents, misses, before = jax.lax.cond(
            period > 0, branched, lambda: (parents, misses, before)
        )
        means, forecasts = means[parents], forecasts[parents]

    costs, shares = _marginal(costs_of(misses))
    surprise, weights = _marginal(before + costs)
    means += product((shares * precisions[:, None] * misses).T, links)
    overall = (shares * weights).sum(1)
    removed = jnp.diag(overall * precisions)
    if len(shares) > 1:  # the components' means differ, which adds to the covariance
        spread = shares * weights * misses**2
        spread = jnp.diag(spread.sum(1)) - product(spread, shares.T)
        removed -= spread * precisions[:, None] * precisions
    added = (overall * innovation.variances).sum() * innovation.gain[:, None] * innovation.gain
    covariance = belief.covariance + added - product(links.T, product(removed, links))
    done = Update(parents, forecasts, misses, links, variances, precisions, surprise)
    return Hypotheses(means, before + costs - surprise, covariance), done


def _marginal(costs: Float[Array, " cases *rest"]) -> tuple[Array, Array]:
    """Return the cost of any of the cases, and the share of each."""
    if len(costs) == 1:
        return costs[0], jnp.ones_like(costs)
    least = costs.min(0)
    odds = jnp.exp(least - costs)
    return least - jnp.log(odds.sum(0)), odds / odds.sum(0)


def _folds(
    misses: Float[Array, " hypotheses"], period: Float[Array, ""]
) -> tuple[np.ndarray, Array, np.ndarray]:
    """Return the parent, the miss and the rank in nearness of each fold that is tried.

    Each hypothesis tries its two nearest folds, and the first as many as there are hypotheses.
    """
    count = len(misses)
    old = np.arange(count, dtype=np.int32)
    parents = np.r_[old, old, np.zeros(count - 2, np.int32)]
    nearness = np.r_[0 * old, 0 * old + 1, np.arange(2, count)]
    hops = (nearness + 1) // 2 * np.where(nearness % 2, -1, 1)
    nearest = (misses - period * jnp.round(misses / period))[parents]
    return parents, nearest + jnp.copysign(period, nearest) * hops, nearness


def merged(belief: Hypotheses, scales: Float[Array, " part"]) -> Hypotheses:
    """Give each hypothesis's probability to the first one within a distance of 1 from it.

    Tracks that once chose different folds come together again, and would fill every place. The
    distance is over the first numbers of the state, each divided by its scale.
    """
    places = belief.means[:, : len(scales)] / scales
    near = ((places[:, None] - places) ** 2).sum(2) < 1
    heirs = near.argmax(1)
    weights = ((heirs == jnp.arange(len(heirs))[:, None]) * belief.weights()).sum(1)
    return belief._replace(costs=jnp.where(weights > LEAST_WEIGHT, -jnp.log(weights), IMPOSSIBLE))
