"""A source and a design as pure functions of a JAX key."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jda.api.designs import Design, check_design
from jda.codes.choice import code_of
from jda.codes.code import Batch
from jda.codes.encoders import squeezed
from jda.errors import InputError
from jda.grids.transforms import copied, varying
from jda.problems.base import BaseProblem
from jda.problems.random import check_key, from_key
from jda.problems.stream import Stream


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
    check_design(design)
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
        return squeezed(code.run(Batch(rows), code.problem, from_key(key)).estimates)

    given = key, rows
    if code.problem.sequential and varying(given) is not given:
        # Under `shard_map`, JAX cannot batch a filter's `cond`, whose tables are replicated.
        return jax.custom_batching.sequential_vmap(run)(*given)
    return run(*given)
