"""jda against NumPy: free energy, decoder, one sweep and a whole anneal.

    python -m benchmarks.against_numpy

Both sides hold the same lines and associations, and the SNR of that state stands beside each time.
"""

import functools
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import threadpoolctl

import jda
from benchmarks import reference, reference_anneal, states
from benchmarks.timing import median_seconds, ms, print_table, seconds
from jda import bounds, core
from jda.codes.encoders import Polyline
from jda.codes.evaluation import evaluate
from jda.solvers.budget import Budget
from jda.solvers.sizing import search_grid

MODELS, BATCH, PAPER_STEP = 32, 20, 0.02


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


def numpy_times(problem: jda.Problem, paper: bool, **options: Any) -> tuple[list[float], float]:
    plain, lam = numpy_problem(problem, paper, **options), [states.LAM] * problem.senders
    encoders = [
        reference.Encoder(*(a.astype(plain.dtype) for a in states.sawtooth_lines(x, MODELS)))
        for x in plain.x
    ]
    calls = (
        lambda: reference.free_energy(plain, encoders, lam, states.T),
        lambda: reference.decoder(plain, encoders),
        lambda: reference.sweep(plain, encoders, lam, states.T),
    )
    times = [median_seconds(call)[0] for call in calls]
    return times, reference.distortion(plain, encoders)


def jda_times(problem: jda.Problem, dtype: type) -> tuple[list[float], float, float]:
    system = core.discretize(problem, search_grid(problem), dtype).with_lam(states.LAM)
    run = states.sweeps(BATCH)
    state, system, budget = jax.device_put(
        (states.line_state(system, MODELS), system, Budget.of(problem))
    )
    energy, _ = median_seconds(lambda: core.free_energy(state.params, state.p, states.T, system))
    decoder, _ = median_seconds(lambda: core.decoder(state.params, state.p, system))
    batch, compiling = median_seconds(lambda: run(state, system, budget))
    distortion = float(core.distortion(state.params, state.p, system))
    return [energy, decoder, batch / BATCH], distortion, compiling


def kernel_rows(problem: jda.Problem) -> Iterator[list[str]]:
    rows = {
        "NumPy, paper's grid, float64": numpy_times(problem, True),
        "NumPy, our grid, float64": numpy_times(problem, False),
        "NumPy, our grid, B-splines, float64": numpy_times(problem, False, form="spline"),
        "NumPy, our grid, B-splines, float32": numpy_times(
            problem, False, form="spline", dtype=np.float32
        ),
    }
    for dtype in (np.float64, np.float32):
        with jax.enable_x64(dtype is np.float64):
            times, distortion, compiling = jda_times(problem, dtype)
        rows[f"jda, {dtype.__name__} (compiles in {compiling:.1f} s)"] = times, distortion
    for name, (own, distortion) in rows.items():
        snr = bounds.snr_db(problem, distortion)
        yield [name, *map(ms, own), f"{own[-1] / times[-1]:,.1f}", f"{snr:.2f}"]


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
    return [f"{elapsed:.1f}", f"{bounds.snr_db(problem, evaluate(problem, lines).distortion):.2f}"]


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
    for pool in threadpoolctl.threadpool_info():
        if pool["user_api"] == "blas":
            print(f"BLAS: {pool['internal_api']}, {pool.get('architecture')} kernels,", end=" ")
            print(f"{pool['num_threads']} threads")
    for name, problem in states.PROBLEMS.items():
        header = [name, "F (ms)", "decoder (ms)", "sweep (ms)", "sweep / jda's", "SNR (dB)"]
        print_table(header, kernel_rows(problem))
    print_table(["Problem", "One anneal", "Seconds", "SNR (dB)"], anneal_rows())


if __name__ == "__main__":
    main()
