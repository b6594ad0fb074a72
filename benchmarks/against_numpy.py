"""jda against NumPy: free energy, decoder, one sweep and a whole anneal.

    python -m benchmarks.against_numpy [--anneal]

Both sides hold the same lines and associations, and the SNR of that state stands beside each time.
"""

import argparse
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl

import jda
from benchmarks import reference, reference_anneal, states
from benchmarks.timing import in_turns, median_seconds, ms, print_table, seconds
from jda import bounds, core
from jda.codes.encoders import Polyline
from jda.designers.search.settings.plan import search_grid
from jda.measuring.evaluation import evaluate

MODELS, BATCH, PAPER_STEP = 32, 20, 0.02


class Calls(NamedTuple):
    """What is timed on one side. One call of `sweep` makes `sweeps` of them."""

    energy: Callable[[], Any]
    decoder: Callable[[], Any]
    sweep: Callable[[], Any]
    sweeps: int
    distortion: float


def numpy_problem(problem: jda.Problem, paper: bool, **options: Any) -> reference.Problem:
    """Return the problem on jda's annealing grid, or on the paper's."""
    grid = search_grid(problem)
    if paper:
        x = z = reference.uniform_nodes(5, PAPER_STEP)
        y = reference.uniform_nodes(float(grid.levels[0].box[1][0]) + 5, PAPER_STEP)
        options["noise_reach"] = 5.0
    else:
        x, z, y = (np.asarray(m.axis(0)) for m in (grid.nodes[0], grid.cells[1], grid.outputs(0)))
    if problem.senders == 1:
        return reference.side_information(0.99, x, z, y, **options)
    return reference.two_senders(0.99, (x, x), (y, y), "distributed", **options)


def numpy_calls(problem: jda.Problem, paper: bool, **options: Any) -> Calls:
    plain, lam = numpy_problem(problem, paper, **options), [states.LAM] * problem.senders
    encoders = [
        reference.Encoder(*(a.astype(plain.dtype) for a in states.soft_lines(x, MODELS, i)))
        for i, x in enumerate(plain.x)
    ]
    return Calls(
        lambda: reference.free_energy(plain, encoders, lam, states.T),
        lambda: reference.decoder(plain, encoders),
        lambda: reference.sweep(plain, encoders, lam, states.T),
        1,
        reference.distortion(plain, encoders),
    )


def jda_calls(problem: jda.Problem, dtype: type) -> Calls:
    def on_device(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        with jax.enable_x64(dtype is np.float64):
            placed = jax.device_put(arguments)
        return jax.enable_x64(dtype is np.float64)(lambda: function(*placed))

    system = core.discretize(problem, search_grid(problem), dtype)
    system = dataclasses.replace(system, lam=np.full(problem.senders, states.LAM, dtype))
    state = states.line_state(system, MODELS)
    return Calls(
        on_device(core.free_energy, state.params, state.p, states.T, system),
        on_device(core.decoder, state.params, state.p, system),
        on_device(states.sweeps(BATCH), state, system),
        BATCH,
        float(on_device(core.distortion, state.params, state.p, system)()),
    )


def kernel_rows(problem: jda.Problem) -> Iterator[list[str]]:
    paper, spline = numpy_calls(problem, True), functools.partial(numpy_calls, form="spline")
    sides = {
        "NumPy, our grid, float64": numpy_calls(problem, False),
        "NumPy, our grid, B-splines, float64": spline(problem, False),
        "NumPy, our grid, B-splines, float32": spline(problem, False, dtype=np.float32),
    }
    for dtype in (np.float64, np.float32):
        calls = jda_calls(problem, dtype)
        sides[f"jda, {dtype.__name__} (compiles in {seconds(calls.sweep):.1f} s)"] = calls
    times = np.reshape(in_turns([f for calls in sides.values() for f in calls[:3]]), (-1, 3))
    times = np.vstack([[median_seconds(f)[0] for f in paper[:3]], times])
    sides = {"NumPy, paper's grid, float64": paper} | sides
    times[:, 2] /= [calls.sweeps for calls in sides.values()]
    for (name, calls), own in zip(sides.items(), times, strict=True):
        snr = problem.snr_db(calls.distortion)
        yield [name, *map(ms, own), f"{own[2] / times[-1, 2]:,.1f}", f"{snr:.2f}"]


def numpy_anneal(problem: jda.Problem, trace: dict[str, np.ndarray], paper: bool) -> list[str]:
    """Run Algorithm 1 in NumPy through the temperatures and sweeps of `trace`."""
    plain = numpy_problem(problem, paper, form="exact" if paper else "spline")
    unit, powers = bounds.best_linear(problem)[1], [100.0] * problem.senders
    schedule = reference_anneal.Schedule(
        t_max=float(trace["T"][0] / unit),
        t_min=float(trace["T"][-1] / unit),
        sweeps=round(trace["sweeps"].mean()),
        perturbation=0.3,
        final_sweeps=20 if paper else 100,
        refinement=1 if paper else 4,
    )
    began = time.perf_counter()
    maps = reference_anneal.anneal(plain, powers, schedule)
    elapsed, lines = time.perf_counter() - began, []
    for own in maps:
        x = np.repeat(np.r_[-6, own.breaks, 6], 2)[1:-1]
        intercept, slope = np.repeat(own.weights, 2, axis=0).T
        lines.append(Polyline(x, (intercept + slope * x)[:, None]))
    return [f"{elapsed:.1f}", f"{problem.snr_db(evaluate(problem, lines).distortion):.2f}"]


def anneal_rows() -> Iterator[list[str]]:
    for name, problem in states.PROBLEMS.items():
        for method in ("lattice", "affine"):
            run = functools.partial(
                jda.design, problem, method=method, annealing=jda.Annealing(runs=1)
            )
            first = seconds(run)
            designs = [run(seed=seed) for seed in range(5)]
            warm = np.median([design.report["seconds"] for design in designs])
            snr = np.median([design.snr_db for design in designs])
            label = f"jda `{method}` (compiles in {first - warm:.1f} s)"
            yield [name, label, f"{warm:.2f}", f"{snr:.2f}"]
        trace = designs[0].trace or {}
        yield [name, "NumPy, our grid, B-splines", *numpy_anneal(problem, trace, False)]
        if problem.senders == 1:  # for two senders it would take over half an hour
            yield [name, "NumPy, paper's grid", *numpy_anneal(problem, trace, True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--anneal", action="store_true", help="also time whole anneals: minutes")
    arguments = parser.parse_args()
    for pool in threadpoolctl.threadpool_info():
        if pool["user_api"] == "blas":
            print(f"BLAS: {pool['internal_api']}, {pool.get('architecture')} kernels,", end=" ")
            print(f"{pool['num_threads']} threads")
    for name, problem in states.PROBLEMS.items():
        header = [name, "F (ms)", "decoder (ms)", "sweep (ms)", "sweep / jda's", "SNR (dB)"]
        print_table(header, kernel_rows(problem))
    if arguments.anneal:
        print_table(["Problem", "One anneal", "Seconds", "SNR (dB)"], anneal_rows())


if __name__ == "__main__":
    main()
