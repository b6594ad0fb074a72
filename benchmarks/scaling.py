"""Time and memory of one sweep as the grid and the model count grow.

    python -m benchmarks.scaling

"Grid x 3" makes every axis three times as fine, so each matrix holds nine times as many numbers.
Memory is what XLA assigns to the compiled sweep: arguments, results and scratch.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.extend
import numpy as np

from benchmarks import states
from benchmarks.timing import median_seconds, ms, print_table
from jda import core
from jda.annealing import scan
from jda.core import energy
from jda.designers.search.settings.plan import SEARCH

USUAL_MODELS, BATCH = 32, 10


def product_flops(jaxpr: Any) -> float:
    """Count the floating-point operations in a program's matrix products."""
    total = sum(map(product_flops, jax.extend.core.subjaxprs(jaxpr)))
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (inner, _), _ = equation.params["dimension_numbers"]
            length = math.prod(equation.invars[0].aval.shape[axis] for axis in inner)
            total += 2 * length * equation.outvars[0].aval.size
    return total


def peak_rate() -> float:
    """Return the operations per second of a large float32 product, the better of JAX and NumPy."""
    a = np.ones((2048, 2048), np.float32)
    b, square = jax.device_put(a), jax.jit(lambda m: m @ m)
    return 2 * 2048**3 / min(median_seconds(f)[0] for f in (lambda: a @ a, lambda: square(b)))


def measure(name: str, fineness: int, models: int | None, peak: float) -> list[str]:
    problem = states.PROBLEMS[name]
    system = core.discretize(problem, core.plan_grid(problem, SEARCH.scaled(1 / fineness)), "f4")
    state = states.line_state(system, models) if models else states.lattice_state(system)
    arguments = jax.device_put((state, system))
    run = states.sweeps(BATCH).lower(*arguments).compile()  # type: ignore[attr-defined]
    time = median_seconds(lambda: run(*arguments))[0] / BATCH
    use = run.memory_analysis()
    memory = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    sent = tuple(energy.emissions(state.params, state.p, system))
    flops = product_flops(jax.make_jaxpr(scan.sweep)(state, sent, 1.0, *arguments[1:]).jaxpr)
    matrices = sum(leaf.nbytes for leaf in jax.tree.leaves(arguments))
    snr = problem.snr_db(float(core.distortion(state.params, state.p, system)))
    sizes = [f"{value / 2**20:.1f}" for value in (matrices, memory)]
    speed = [f"{flops / 1e6:,.0f}", ms(time), f"{flops / time / peak:.0%}"]
    return [name, str(models or "lattice"), f"x {fineness}", *sizes, *speed, f"{snr:.2f}"]


def rows(peak: float) -> Iterator[list[str]]:
    for name in states.PROBLEMS:
        for factor in (1, 3, 10):
            yield measure(name, factor, None, peak)
    for factor in (1, 3, 10):
        yield measure("one sender", 1, factor * USUAL_MODELS, peak)


if __name__ == "__main__":
    rate = peak_rate()
    print(f"Measured matrix-product rate: {rate / 1e9:.0f} GFLOP/s in float32")
    costs = ["Matrices (MB)", "Peak (MB)", "Products (MFLOP)", "Sweep (ms)", "Share of rate"]
    print_table(["Problem", "Models", "Grid", *costs, "SNR (dB)"], rows(rate))
