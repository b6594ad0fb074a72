"""The named settings. Each returns a `Problem`, and takes its power as `csnr` or as `lam`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jda.errors import InputError
from jda.problems.distributions import (
    Distribution,
    NoisyCopy,
    as_floats,
    gaussian,
    gaussian_mixture,
    laplace,
    uniform,
)
from jda.problems.problem import Problem
from jda.problems.targets import FunctionTarget, LinearTarget, Target
from jda.pytree import is_traced, namespace

RHO_LIMIT = 0.9999
LAWS: dict[str, Callable[[int], Distribution]] = {
    "gaussian": lambda dim: gaussian(np.zeros(dim)),
    "laplace": lambda dim: laplace(np.zeros(dim)),
    "uniform": lambda dim: uniform(np.full(dim, -(3**0.5))),
}
FUNCTIONS = {"difference": -1.0, "sum": 1.0}

Law = str | Distribution
Function = Callable[..., Any]


def point_to_point(
    *,
    csnr: ArrayLike | None = None,
    lam: ArrayLike | None = None,
    source: Law = "gaussian",
    source_dim: int | None = None,
    channel_dim: int = 1,
    noise: Law = "gaussian",
    target: Function | None = None,
) -> Problem:
    """One sender and no side information. The decoder estimates X, or `target(x)`."""
    law = _law("source", source, _count("source_dim", 1 if source_dim is None else source_dim))
    if source_dim not in (None, law.dim):
        raise InputError(f"source_dim is {source_dim}, but the source has {law.dim} coordinates")
    estimate = FunctionTarget(target) if target else LinearTarget(np.eye(law.dim))
    problem = _problem("point-to-point", law, law.dim, (channel_dim,), noise, estimate)
    return problem.with_power(csnr=csnr, lam=lam)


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
) -> Problem:
    """One sender, and a decoder that also sees Z (section II-B). It estimates X or `target(x, z)`.

    With `rho`, Z is a scalar and each coordinate of X has that correlation with it; `means` makes
    the mixture of eq. 38. Otherwise `source` is the joint law of X, its first `source_dim`
    coordinates, and Z.

    >>> side_info(0.99, csnr=20).power_limits()
    array([100.])
    """
    law = _joint_law(rho, source, means, _count("source_dim", source_dim))
    estimate = FunctionTarget(target) if target else LinearTarget(np.eye(law.dim)[:source_dim])
    problem = _problem("side-info", law, source_dim, (channel_dim,), noise, estimate)
    return problem.with_power(csnr=csnr, lam=lam)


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
) -> Problem:
    """Two senders, whose sources the decoder estimates with weights 1 and `eta` (eq. 4).

    Give `rho`, or `source`: a joint law whose first `source_dim` coordinates go to sender 1.
    """
    law = _joint_law(rho, source, means, _count("source_dim", source_dim))
    weight = as_floats("eta", eta, 0)
    if weight.ndim or (not is_traced(weight) and weight <= 0):
        raise InputError(f"eta must be one positive number, not {eta!r}")
    weights = namespace(weight).where(np.arange(law.dim) < source_dim, 1.0, weight)
    target = LinearTarget(np.eye(law.dim))
    problem = _problem("distributed", law, source_dim, _pair(channel_dim), noise, target, weights)
    return problem.with_power(csnr=csnr, lam=lam)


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
) -> Problem:
    """Two senders, and a decoder that estimates `function(x1, x2)` (eq. 5).

    `function` is "difference", "sum", or a JAX function of one reading from each sender that
    returns a number or a vector.
    """
    law = _joint_law(rho, source, means, _count("source_dim", source_dim))
    target: Target
    if callable(function):
        target = FunctionTarget(function)
    elif function not in FUNCTIONS:
        raise InputError(f"unknown function {function!r}: choose {' or '.join(FUNCTIONS)}")
    elif law.dim != 2 * source_dim:
        raise InputError(f"the {function} needs two sources of the same dimension")
    else:
        target = LinearTarget(np.kron([1.0, FUNCTIONS[function]], np.eye(source_dim)))
    problem = _problem("function", law, source_dim, _pair(channel_dim), noise, target)
    return problem.with_power(csnr=csnr, lam=lam)


def witsenhausen(k: float = 0.2, sigma: float = 5.0, *, noise: Law = "gaussian") -> Problem:
    """Witsenhausen's counterexample: minimise k^2 E(U - X)^2 + E(U - w(U + N))^2."""
    for name, value in (("k", k), ("sigma", sigma)):
        if as_floats(name, value, 0) <= 0:
            raise InputError(f"{name} must be positive, not {value}")
    source, target = gaussian(0.0, sigma**2), LinearTarget(np.zeros((1, 1)))
    problem = _problem("witsenhausen", source, 1, (1,), noise, target, control=True)
    return problem.with_power(lam=k**2)


def _problem(
    setting: str,
    source: Distribution,
    source_dim: int,
    channel_dims: tuple[int, ...],
    noise: Law,
    target: Target,
    weights: Any = None,
    control: bool = False,
) -> Problem:
    noise_law = _law("noise", noise, 1)
    if noise_law.dim != 1:
        raise InputError("the noise must be a scalar law; each channel use draws from it anew")
    point = jax.ShapeDtypeStruct((1, source.dim), np.float32)
    try:
        count = jax.eval_shape(lambda v: target(v, source_dim), point).shape[-1]
    except (TypeError, IndexError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"the target must be a JAX function of the sources: {cause}") from error
    return Problem(
        source=source,
        noise=noise_law,
        target=target,
        weights=np.ones(count) if weights is None else weights,
        signal=np.array(float(count)),
        csnr=None,
        lam=None,
        source_dim=source_dim,
        channel_dims=tuple(_count("channel_dim", dim) for dim in channel_dims),
        setting=setting,
        control=control,
    )


def _count(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(value)


def _pair(dims: int | tuple[int, int]) -> tuple[int, ...]:
    pair = tuple(dims) if isinstance(dims, Sequence) else (dims, dims)
    if len(pair) != 2:
        raise InputError("channel_dim takes one value, or one for each sender")
    return pair


def _law(role: str, law: Law, dim: int) -> Distribution:
    if isinstance(law, Distribution):
        return law
    if not isinstance(law, str) or law not in LAWS:
        raise InputError(f"unknown {role} {law!r}: choose {', '.join(LAWS)} or a Distribution")
    return LAWS[law](dim)


def _joint_law(
    rho: ArrayLike | None, source: Law, means: Sequence[float] | None, dim: int
) -> Distribution:
    """Return the law of (X, Z) or (X1, X2)."""
    if means is not None and source != "gaussian":
        raise InputError("means make a Gaussian mixture, and cannot go with another source")
    if rho is None:
        if not isinstance(source, Distribution) or source.dim <= dim:
            raise InputError(
                f"give rho, or as source a joint law with more than {dim} coordinate(s)"
            )
        return source
    r = as_floats("rho", rho, 0)
    if r.ndim or (not is_traced(r) and abs(r) > RHO_LIMIT):
        raise InputError(f"rho must be one number with |rho| <= {RHO_LIMIT}, not {rho!r}")
    if source != "gaussian":
        law = _law("source", source, dim)
        if (law.dim, dim) != (1, 1):
            raise InputError("rho goes with a scalar or Gaussian source; or give a joint law alone")
        return NoisyCopy(law, r)
    xp = namespace(r)
    loading = xp.append(r * xp.ones(dim), 1.0)
    covariance = xp.outer(loading, loading) + xp.diag(1 - loading**2)
    centres = as_floats("means", [0.0] if means is None else means)
    return gaussian_mixture(
        np.ones(len(centres)),
        centres[:, None] * np.ones(dim + 1),
        xp.stack([covariance] * len(centres)),
    )
