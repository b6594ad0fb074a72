"""The best linear encoders of a network, from second moments alone.

Each variable less its mean is a *row* of weights on independent unit noises: the source's, and then
one for each channel. A peak, a converter's range and fading are left out, and a word counts as an
amplitude with the noise of its rounding and its flipped bits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jda.problems.channels import BinaryChannel
from jda.problems.network import ChannelNode, Network, ReceiverNode
from jda.pytree import Array

STARTS = 24
MOST_PATTERNS = 8  # lossy channels whose losses a decoder tells apart
Rows = dict[str, Float[Array, " noises"]]


class LinearCode(NamedTuple):
    """Encoders and their least-squares decoders. All act on variables less their means.

    Attributes:
        encoders: For each sender, a matrix (uses, sees).
        decoders: For each receiver, matrices (patterns of loss, sees, targets).
        distortions: Each receiver's weighted square error.
        rows: Of each variable.
    """

    encoders: Sequence[Array]
    decoders: list[Array]
    distortions: Array
    rows: Rows

    def deviation(self, name: str) -> float:
        return float(np.linalg.norm(self.rows[name]))


def linear_code(network: Network, theta: Float[Array, " parameters"]) -> LinearCode:
    """Return the code whose senders map their whitened readings by the matrices in `theta`.

    A matrix of norm r takes sin^2 r of the power, so that no value of `theta` passes a limit.
    """
    senders, encoders = network.transmitters, {}
    blocks = jnp.split(theta, np.cumsum(_sizes(network))[:-1])

    def send(i: int, seen: list[Array]) -> Array:
        rows, w = jnp.stack(seen), blocks[i].reshape(len(senders[i].sends), -1)
        covariance = rows @ rows.T
        factor = jnp.linalg.cholesky(covariance + 1e-12 * jnp.diag(covariance.diagonal()))
        w = w * jnp.sinc(jnp.sqrt((w**2).sum() + 1e-30) / np.pi) * senders[i].rms * len(w) ** 0.5
        encoders[i] = jax.scipy.linalg.solve_triangular(factor.T, w.T).T
        return encoders[i] @ rows

    losses = jnp.array([channel.link.loss_rate for channel in network.channels])
    rows = _rows(network, send, losses)
    matrices = [encoders[i] for i in range(len(senders))]
    fits = [_least_squares(network, r, matrices, losses) for r in network.receivers]
    decoders, errors = zip(*fits, strict=True)
    return LinearCode(matrices, list(decoders), jnp.stack(errors), rows)


def best_linear(network: Network) -> LinearCode:
    """Return the best of several descents from random starts, with any signs and unused power."""
    from scipy import optimize

    sizes, rng = _sizes(network), np.random.default_rng(0)
    starts = rng.standard_normal((STARTS, sum(sizes))) / np.repeat(np.sqrt(sizes), sizes)
    limits = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 300}
    with jax.enable_x64():

        def cost(theta: np.ndarray) -> tuple[float, np.ndarray]:
            (value, _), slope = _log_distortion(theta, network)
            return float(value), np.asarray(slope)

        ends = [
            optimize.minimize(cost, s, jac=True, method="L-BFGS-B", options=limits) for s in starts
        ]
        best = min(ends, key=lambda end: np.nan_to_num(end.fun, nan=np.inf))
        return jax.device_get(_log_distortion(best.x, network)[0][1])


def is_exact(network: Network) -> bool:
    """Say whether a `LinearCode`'s figures are those of the real links."""
    plain = all(channel.link.channel.additive for channel in network.channels)
    return plain and all(s.peak is None and not s.bits for s in network.transmitters)


def told_apart(network: Network, receiver: ReceiverNode) -> tuple[int, ...]:
    """Return the arguments whose absence chooses a receiver's matrix."""
    return network.lossy(receiver.sees)[:MOST_PATTERNS]


@jax.jit
def _log_distortion(theta: Array, network: Network) -> tuple[tuple[Array, LinearCode], Array]:
    def cost(theta: Array) -> tuple[Array, LinearCode]:
        code = linear_code(network, theta)
        return jnp.log(code.distortions.sum()), code

    return jax.value_and_grad(cost, has_aux=True)(theta)


def _sizes(network: Network) -> list[int]:
    return [len(sender.sees) * len(sender.sends) for sender in network.transmitters]


def _rows(network: Network, send: Callable[[int, list[Array]], Array], losses: Array) -> Rows:
    """Return all rows. A loss acts as a gain, and a noise that is uncorrelated with all else."""
    count, factor = len(network.channels), jnp.linalg.cholesky(network.source.moments()[1])

    def carry(k: int, heard: list[Array]) -> Array:
        total, kept = network.channels[k].gains @ jnp.stack(heard), 1 - losses[k]
        noise = kept * _noise(network.channels[k]) + kept * losses[k] * total @ total
        return (kept * total).at[network.columns + k].set(jnp.sqrt(noise + 1e-300))

    return network.propagate(jnp.pad(factor, ((0, 0), (0, count))), send, carry)


def _noise(node: ChannelNode) -> Array | float:
    channel = node.link.channel
    if isinstance(channel, BinaryChannel):
        return 1 / 12 + channel.error * (channel.symbols**2 - 1) / 3
    return channel.unit**2 + (node.converter.width**2 / 12 if node.converter else 0)


def _least_squares(
    network: Network, receiver: ReceiverNode, encoders: Sequence[Array], losses: Array
) -> tuple[Array, Array]:
    """Return a receiver's matrix for each pattern of its lost packets, and its mean error."""
    names, optional = [channel.name for channel in network.channels], told_apart(network, receiver)
    own = np.array([names.index(receiver.sees[a]) for a in optional], int)
    patterns = np.arange(2 ** len(own))[:, None] >> np.arange(len(own)) & 1

    def fit(pattern: Array) -> tuple[Array, Array]:
        now = jnp.asarray(losses).at[own].set(pattern)
        rows = _rows(network, lambda i, seen: encoders[i] @ jnp.stack(seen), now)
        seen = jnp.stack([rows[name] for name in receiver.sees])
        wanted = network.targets(receiver) @ jnp.stack([rows[name] for name in network.names])
        absent = jnp.zeros(len(seen)).at[np.array(optional, int)].set(pattern)
        matrix = jnp.linalg.solve(seen @ seen.T + jnp.diag(absent), seen @ wanted.T)
        return matrix, ((wanted - matrix.T @ seen) ** 2).sum()

    matrices, errors = jax.vmap(fit)(patterns.astype(losses.dtype))
    chances = jnp.where(patterns, losses[own], 1 - losses[own]).prod(1)
    return matrices, receiver.weight * chances @ errors
