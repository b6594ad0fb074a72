"""A design at work: on random draws, on measured rows, and as a pure function of a JAX key."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jda.api.designs import Design
from jda.api.logs import as_log
from jda.codes.code import Batch
from jda.codes.encoders import squeezed
from jda.errors import InputError
from jda.grids.transforms import copied, varying
from jda.measuring import scoring, simulation
from jda.measuring.log import Log
from jda.measuring.montecarlo import Simulation
from jda.measuring.solution import code_of, require_design
from jda.problems.base import BaseProblem
from jda.problems.problem import Problem
from jda.problems.random import check_key, from_key
from jda.problems.stream import Stream
from jda.pytree import is_traced
from jda.readings import Readings
from jda.readings.columns import as_readings, as_table


def simulate(
    design: Design,
    *,
    samples: int = 1_000_000,
    seed: int = 0,
    csnr: float | None = None,
    problem: BaseProblem | None = None,
    **world: Any,
) -> Simulation:
    """Measure a design's SNR and power on random draws, through its own encoders and decoder.

    The result has `snr_db`, `interval_db`, `confidence`, `distortion`, `csnr_db` and `samples`,
    for a stream its slips and recovery too, and for a network each of its `receivers`.

    Args:
        samples: How many rows to draw, from 1,000 up. Rare, large errors are drawn more often, and
            weighted back.
        seed: The same seed gives the same draws.
        csnr: Scale the noise to this mean CSNR in dB, and leave encoders and decoder as they are.
        problem: Draw from this problem instead of the design's own.
        world: `rho` or `rho_range`, and the link's keywords, where the test conditions differ.
    """
    if is_traced(csnr, problem, world, seed):
        raise InputError("simulate works on the host: under JAX, use jda.sample and jda.transmit")
    conditions = _conditions(design, world, problem)
    gain = simulation.noise_gain(design, conditions, csnr)
    return simulation.simulate(design, conditions, samples, seed, gain)


def score(
    design: Design,
    readings: ArrayLike | Readings,
    *,
    seed: int = 0,
    samples: int = scoring.SAMPLES,
    noise_gain: float = 1.0,
    **link: Any,
) -> scoring.Score:
    """Send readings over a design's link, again and again until `samples` have gone.

    The result has `snr_db`, `distortion`, `csnr_db` and `mean_csnr_db`. `noise_gain` scales the
    noise, and `link` changes the link as for `simulate`.
    """
    require_design(design)
    problem = design.problem
    if problem.sequential:
        log = as_log(problem, as_readings(readings, None, None), for_design=False)
    else:  # the caller has chosen the rows
        rows = readings.values if isinstance(readings, Readings) else as_table(readings)
        if rows.shape[1] != problem.columns:
            raise InputError(f"this design needs {problem.columns} column(s), not {rows.shape[1]}")
        log = Log.of_sound(rows)
    return score_log(design, log, seed, samples, noise_gain, **link)


def score_log(
    design: Design, log: Log, seed: int, samples: int, noise_gain: float, **link: Any
) -> scoring.Score:
    """Score a log's sound rows, as `score` does."""
    for name in ("problem", "rho", "rho_range"):
        if link.get(name) is not None:
            raise InputError(f"readings set the source, so {name} cannot go with them")
    conditions, gaps = _conditions(design, link), None
    if isinstance(conditions, Problem) and conditions.control:
        raise InputError(
            "Witsenhausen's decoder estimates its own input, so it is not scored on readings"
        )
    if noise_gain != 1 and not conditions.additive_noise():
        raise InputError("this design's link has no additive noise to scale")
    if samples < 1:
        raise InputError(f"samples must be positive, not {samples}")
    if log.gaps is not None and (own := design.problem.source.interval) is not None:
        gaps = log.gaps * log.interval / own  # in the design's intervals
    slip = design.report.get("slip_threshold")
    return scoring.score(design.code, log.rows, conditions, seed, samples, noise_gain, gaps, slip)


def check_names(
    problem: BaseProblem, names: Iterable[str], spell: Callable[[str], str] = str
) -> None:
    """Refuse a test condition that has no meaning for this problem's designs."""
    for name in names:
        if name not in problem.conditions:
            raise InputError(f"{spell(name)} has no meaning for a {problem.setting} design")


def _conditions(
    design: Design, changes: dict[str, Any], problem: BaseProblem | None = None
) -> BaseProblem:
    require_design(design)
    own, given = design.problem, {k: v for k, v in changes.items() if v is not None}
    check_names(own, given)
    if problem is not None and type(problem) is not type(own):
        raise InputError("the problem is of another kind than the design's")
    conditions = (problem or own).changed(**given)
    own.check_conditions(conditions)
    return conditions


def sample(problem: BaseProblem, key: jax.Array, count: int) -> jax.Array:
    """Draw rows of the source, (count, columns). This works under `jit`, `grad` and `vmap`.

    Side information comes last, with any drift. A stream's rows follow each other in time, and a
    network's columns are its source's `names`. Under `jit`, `count` must be static.

    >>> import jda
    >>> sample(jda.side_info(0.9, csnr=10), jax.random.key(0), 5).shape
    (5, 2)
    """
    if not isinstance(problem, BaseProblem):
        raise InputError("sample takes a problem, such as design.problem, then a key and a count")
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"the count must be a whole number from 1 up, and static, not {count!r}")
    law = problem.source if isinstance(problem, Stream) else problem.law
    return jnp.reshape(copied(law).sample(from_key(key), int(count)), (count, problem.columns))


def transmit(design: Design, key: jax.Array, rows: ArrayLike) -> jax.Array:
    """Send rows through a design's encoders, link and decoder, under `jit` and `vmap` too.

    A design is a static argument, so each one is compiled once for each shape of `rows`.

    Args:
        design: Of any kind. A stream's sensors and decoder start afresh at the first row.
        key: One JAX key, which decides the link's noise, fading and losses.
        rows: As from `jda.sample`: (n, columns), or (n,) for one column.

    Returns:
        The estimates: (n,), or (n, m) for several. Those of a network's receivers are side by side.
    """
    require_design(design)
    check_key(key)
    columns = design.problem.columns
    try:
        table = jnp.asarray(rows, float)
    except (TypeError, ValueError):
        raise InputError("the rows must be an array of numbers") from None
    if table.ndim == columns == 1:
        table = table[:, None]
    if table.shape[1:] != (columns,) or not len(table):
        raise InputError(
            f"this design takes one or more rows, of the shape (n, {columns}), not {np.shape(rows)}"
        )
    return _transmit(design, key, table)


@jax.jit(static_argnums=0)
def _transmit(design: Design, key: jax.Array, rows: np.ndarray) -> jax.Array:
    code = code_of(*copied((design.problem, design.encoders, design.decoder)))

    def run(key: jax.Array, rows: np.ndarray) -> jax.Array:
        estimates, _ = code.run(Batch(rows), code.problem, from_key(key))
        return jax.numpy.asarray(squeezed(estimates))

    given = key, rows
    if code.problem.sequential and varying(given) is not given:
        # Under `shard_map`, JAX cannot batch a filter's `cond`, whose tables are replicated.
        return jax.custom_batching.sequential_vmap(run)(*given)
    return run(*given)
