"""The named settings. Each returns a `Problem`, and takes its power as `csnr` or as `lam`.

The keywords in `link` describe a link that is not ideal: see `jda.problems.links`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.distributions import (
    Distribution,
    NoisyCopy,
    as_floats,
    correlation_matrix,
    correlations_of,
    gaussian,
    gaussian_mixture,
    laplace,
    uniform,
)
from jda.problems.links import LinkKeywords, SeparateChannels, SharedChannel
from jda.problems.objective import ControlEffort, FunctionTarget, InputTarget, LinearTarget, Target
from jda.problems.problem import Problem
from jda.pytree import Array, is_traced, namespace

MOST_SENDERS, MOST_ON_ONE_CHANNEL = 256, 6
LAWS: dict[str, Callable[[int], Distribution]] = {
    "gaussian": lambda dim: gaussian(np.zeros(dim)),
    "laplace": lambda dim: laplace(np.zeros(dim)),
    "uniform": lambda dim: uniform(np.full(dim, -(3**0.5))),
}
FUNCTIONS = {"difference": -1.0, "sum": 1.0}

Law = str | Distribution
Function = Callable[..., jax.typing.ArrayLike]


def point_to_point(
    *,
    csnr: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    source: Law = "gaussian",
    source_dim: int | None = None,
    channel_dim: int = 1,
    noise: Law = "gaussian",
    target: Function | None = None,
    **link: Unpack[LinkKeywords],
) -> Problem:
    """One sender and no side information. The decoder estimates X, or `target(x)`."""
    law = _law("source", source, _count("source_dim", 1 if source_dim is None else source_dim))
    if source_dim not in (None, law.dim):
        raise InputError(f"source_dim is {source_dim}, but the source has {law.dim} coordinates")
    estimate = FunctionTarget(target) if target else LinearTarget(np.eye(law.dim))
    problem = _problem("point-to-point", law, law.dim, (channel_dim,), noise, estimate)
    return problem.with_link(**link).with_power(csnr=csnr, lam=lam)


def side_info(
    rho: ArrayLike | None = None,
    *,
    csnr: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    source: Law = "gaussian",
    means: Sequence[float] | None = None,
    source_dim: int = 1,
    channel_dim: int = 1,
    noise: Law = "gaussian",
    target: Function | None = None,
    rho_range: Sequence[float] | None = None,
    **link: Unpack[LinkKeywords],
) -> Problem:
    """One sender, and a decoder that also sees Z (section II-B). It estimates X or `target(x, z)`.

    Args:
        rho: The correlation of each coordinate of X with the scalar Z.
        csnr: The power limit in dB. One value limits the senders' mean, and a list limits each.
        lam: The price of power, in place of `csnr`.
        source: "gaussian", "laplace", "uniform" or a law. With no `rho`, it is the joint law of X,
            its first `source_dim` coordinates, and Z.
        means: Make the pair an even mixture of Gaussians with these means (eq. 38).
        source_dim, channel_dim: The values in each reading, and the channel uses for it.
        noise: The law of the noise on each channel use, named like the source.
        target: A JAX function of one x and one z, which returns a number or a vector.
        rho_range: In place of `rho`, the ends between which it is unknown and uniform.
        link: How the link differs from the ideal one, such as `peak=`, `bits=` or `packet_loss=`.

    >>> side_info(0.99, csnr=20).power_limits()
    array([100.])
    """
    law = _joint_law(rho, rho_range, source, means, _count("source_dim", source_dim))
    estimate = FunctionTarget(target) if target else LinearTarget(np.eye(law.dim)[:source_dim])
    problem = _problem("side-info", law, source_dim, (channel_dim,), noise, estimate)
    return problem.with_link(**link).with_power(csnr=csnr, lam=lam)


def distributed(
    rho: ArrayLike | None = None,
    *,
    csnr: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    eta: ArrayLike = 1.0,
    source: Law = "gaussian",
    means: Sequence[float] | None = None,
    source_dim: int = 1,
    channel_dim: int | tuple[int, int] = 1,
    noise: Law = "gaussian",
    rho_range: Sequence[float] | None = None,
    senders: int = 2,
    shared_channel: bool = False,
    **link: Unpack[LinkKeywords],
) -> Problem:
    """Senders whose sources the decoder estimates: the first with weight 1, others `eta` (eq. 4).

    Give `rho`, or `source`: a joint law whose first `source_dim` coordinates go to sender 1.
    On a `shared_channel` the decoder gets the sum of all inputs.
    """
    uses = _uses(channel_dim, senders, shared_channel)
    law = _joint_law(rho, rho_range, source, means, _count("source_dim", source_dim), senders)
    weight = as_floats("eta", eta, 0)
    if weight.ndim or (not is_traced(weight) and weight <= 0):
        raise InputError(f"eta must be one positive number, not {eta!r}")
    weights = namespace(weight).where(np.arange(law.dim) < source_dim, 1.0, weight)
    target = LinearTarget(np.eye(law.dim))
    problem = _problem("distributed", law, source_dim, uses, noise, target, weights)
    problem = _with_access(problem, shared_channel)
    return problem.with_link(**link).with_power(csnr=csnr, lam=lam)


def function_computation(
    function: str | Function = "difference",
    rho: ArrayLike | None = None,
    *,
    csnr: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    source: Law = "gaussian",
    means: Sequence[float] | None = None,
    source_dim: int = 1,
    channel_dim: int | tuple[int, int] = 1,
    noise: Law = "gaussian",
    rho_range: Sequence[float] | None = None,
    senders: int = 2,
    shared_channel: bool = False,
    **link: Unpack[LinkKeywords],
) -> Problem:
    """Senders, and a decoder that estimates `function(x1, x2)` (eq. 5).

    `function` is "difference", "sum", or a JAX function of one reading from each sender that
    returns a number or a vector. Of more than two senders, the sum can be estimated.
    """
    uses = _uses(channel_dim, senders, shared_channel)
    law = _joint_law(rho, rho_range, source, means, _count("source_dim", source_dim), senders)
    target: Target
    if senders > 2:
        if function != "sum":
            raise InputError('of more than two senders, only the function "sum" can be estimated')
        target = LinearTarget(np.ones((1, senders)))
    elif callable(function):
        target = FunctionTarget(function)
    elif function not in FUNCTIONS:
        raise InputError(f"unknown function {function!r}: choose {' or '.join(FUNCTIONS)}")
    elif law.dim != 2 * source_dim:
        raise InputError(f"the {function} needs two sources of the same dimension")
    else:
        target = LinearTarget(np.kron([1.0, FUNCTIONS[function]], np.eye(source_dim)))
    problem = _problem("function", law, source_dim, uses, noise, target)
    problem = _with_access(problem, shared_channel)
    return problem.with_link(**link).with_power(csnr=csnr, lam=lam)


def witsenhausen(
    k: float = 0.2, sigma: float = 5.0, *, noise: Law = "gaussian", **link: Unpack[LinkKeywords]
) -> Problem:
    """Witsenhausen's counterexample: minimise k^2 E(U - X)^2 + E(U - w(U + N))^2."""
    for name, value in (("k", k), ("sigma", sigma)):
        if as_floats(name, value, 0) <= 0:
            raise InputError(f"{name} must be positive, not {value}")
    problem = _problem("witsenhausen", gaussian(0.0, sigma**2), 1, (1,), noise, InputTarget())
    return dataclasses.replace(problem, cost=ControlEffort()).with_link(**link).with_power(lam=k**2)


def _problem(
    setting: str,
    source: Distribution,
    source_dim: int,
    channel_dims: tuple[int, ...],
    noise: Law,
    target: Target,
    weights: Array | None = None,
) -> Problem:
    uses = tuple(_count("channel_dim", dim) for dim in channel_dims)
    problem = Problem(
        source, noise_law(noise), target, source_dim=source_dim, channel_dims=uses, setting=setting
    )
    try:
        point = jax.ShapeDtypeStruct((1, source.dim), np.float32)
        count = jax.eval_shape(problem.targets, point).shape[-1]
    except (TypeError, IndexError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"the target must be a JAX function of the sources: {cause}") from error
    weights = np.ones(count) if weights is None else weights
    return dataclasses.replace(problem, weights=weights, signal=np.array(float(count)))


def _with_access(problem: Problem, shared: bool) -> Problem:
    if (shared or problem.senders > 2) and not problem.scalar:
        raise InputError("a network takes one scalar reading, and one channel use, for each sender")
    return dataclasses.replace(problem, access=SharedChannel() if shared else SeparateChannels())


def _count(name: str, value: int) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(value)


def _uses(dims: int | Sequence[int], senders: int, shared: bool) -> tuple[int, ...]:
    most = MOST_ON_ONE_CHANNEL if shared else MOST_SENDERS
    if not isinstance(senders, int | np.integer) or not 2 <= senders <= most:
        where = " on a shared channel" if shared else ""
        raise InputError(f"there can be from 2 to {most} senders{where}, not {senders!r}")
    uses = tuple(dims) if isinstance(dims, Sequence) else (dims,) * senders
    if len(uses) != senders:
        raise InputError("channel_dim takes one value, or one for each sender")
    return uses


def noise_law(noise: Law) -> Distribution:
    """Return the law of a channel's noise, which may be given by its name."""
    law = _law("noise", noise, 1)
    if law.dim != 1:
        raise InputError("the noise must be a scalar law; each channel use draws from it anew")
    return law


def _law(role: str, law: Law, dim: int) -> Distribution:
    if isinstance(law, Distribution):
        return law
    if not isinstance(law, str) or law not in LAWS:
        raise InputError(f"unknown {role} {law!r}: choose {', '.join(LAWS)} or a Distribution")
    return LAWS[law](dim)


def _joint_law(
    rho: ArrayLike | None,
    rho_range: Sequence[float] | None,
    source: Law,
    means: Sequence[float] | None,
    dim: int,
    parts: int = 2,
) -> Distribution:
    """Return the law of (X, Z), or of all senders' readings."""
    if means is not None and source != "gaussian":
        raise InputError("means make a Gaussian mixture, and cannot go with another source")
    if rho is None and rho_range is None:
        if not isinstance(source, Distribution) or source.dim <= dim:
            raise InputError(
                f"give rho, or as source a joint law with more than {dim} coordinate(s)"
            )
        if parts > 2 and source.dim != parts:
            raise InputError(f"{parts} senders need a law of {parts} coordinates, not {source.dim}")
        return source
    correlations, chances = correlations_of(rho, rho_range, parts)
    if source != "gaussian":
        law = _law("source", source, dim)
        if rho_range is not None or parts > 2:
            raise InputError("a range of rho, or more than two senders, needs a Gaussian source")
        if (law.dim, dim) != (1, 1):
            raise InputError("rho goes with a scalar or Gaussian source; or give a joint law alone")
        return NoisyCopy(law, correlations[0])
    centres = as_floats("means", [0.0] if means is None else means)
    covariances = [correlation_matrix(r, dim, parts) for r in correlations]
    return gaussian_mixture(
        np.tile(chances, len(centres)),
        centres.repeat(len(chances))[:, None] * np.ones(dim + parts - 1),
        namespace(covariances).stack(covariances * len(centres)),
    )
