"""The two-way relay at its true noise: one sweep beside NumPy's, and a gradient beside the release.

    python -m benchmarks.network_sweep

The sweeps work on the same tables in float32, and NumPy's also convolves by FFT. The gradient is
that of `jda.evaluate` by the slope of a modulo code. Its comparison needs a git clone.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from scipy import signal, special

import jda
from benchmarks.against_release import RELEASE, unpacked
from benchmarks.timing import ROOT, in_turns, ms, print_table
from jda.annealing.scan import State, sweep
from jda.core import Lattice
from jda.grids.networks.system import NetworkSystem
from jda.grids.scales import blurred

NETWORK = ROOT / "experiments" / "networks" / "two_way_relay.toml"
T, PRICE = 2e-3, 3e-6
Tables = list[np.ndarray]

GRADIENT = """
import sys, time, jax, jax.numpy as jnp, jda
network = jda.network(sys.argv[1])
grid, span = jda.core.plan_grid(network), 61.6
fold = lambda u: u - span * jnp.round(u / span)
def distortion(slope):
    maps = [lambda a: fold(slope * a), lambda b: -fold(slope * b), lambda y: 2.4 * fold(y)]
    return jda.evaluate(network, grid, maps)[0]
both = jax.jit(jax.value_and_grad(distortion))
D, began = float(both(51.3)[0]), time.process_time()
for _ in range(10):
    jax.block_until_ready(both(51.3))
print((time.process_time() - began) / 10, network.snr_db(D))
"""


def numpy_gradient(system: NetworkSystem, sent: Tables, sender: int) -> tuple[float, np.ndarray]:
    """Return D, and by one emission the gradient of D and of what the hub pays for its power."""
    *onto_sum, uplink, to_west, to_east = map(np.asarray, system.kernels)
    terms = [sent[0] @ onto_sum[0], sent[1] @ onto_sum[1]]

    def carried(law: np.ndarray, own: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the other station's term, and the sum of both, for each reading of this one."""
        other = law @ terms[1 - own]
        return other, signal.fftconvolve(other, terms[own][None], axes=2)

    def back(law: np.ndarray, own: int, other: np.ndarray, costs: np.ndarray) -> np.ndarray:
        rest = other if sender == own else terms[own][None]
        pulled = signal.fftconvolve(costs, rest[..., ::-1], "valid", axes=2)
        pulled = pulled.sum(0) if sender == own else np.tensordot(law, pulled, ((0, 1), (0, 1)))
        return pulled @ onto_sum[sender].T

    distortion, gradient = 0.0, np.zeros_like(sent[sender])
    for own, (view, downlink) in enumerate(zip(system.receivers, (to_west, to_east), strict=True)):
        law = np.moveaxis(np.asarray(view.sources[0]), 1 + own, 1)
        (other, total), onward = carried(law, own), uplink @ (sent[2] @ downlink)
        stats = total @ onward
        w = np.clip(stats[1] / np.maximum(stats[0], 1e-12), -6, 6)
        costs = np.stack([w**2, -2 * w, np.ones_like(w)])
        distortion += float((costs * stats).sum())
        if sender == 2:
            gradient += uplink.T @ (np.tensordot(total, costs, ((0, 1), (0, 1))) @ downlink.T)
        else:
            gradient += back(law, own, other, costs @ onward.T)
    if sender < 2:
        law, hub = np.asarray(system.views[2].sources[0]), system.senders[2]
        paid = PRICE * uplink @ (sent[2] @ hub.levels.axis(0) ** 2)
        costs = np.broadcast_to(paid, (1, law.shape[1], len(paid)))
        gradient += back(law, 0, law @ terms[1], costs)
    return distortion, gradient


def numpy_sweep(system: NetworkSystem, emissions: Tables) -> float:
    """Update each sender in turn. Returns D before the last update, as jda's sweep does."""
    sent, lattice = list(emissions), Lattice()
    for i in range(len(sent)):
        sender = system.given(sent).senders[i] if i in system.relays else system.senders[i]
        distortion, gradient = numpy_gradient(system, sent, i)
        costs = lattice.costs(gradient, np.array(PRICE, np.float32), sender)
        sent[i] = np.asarray(lattice.emission(special.softmax(-costs / T, 1), sender))
    return distortion


def sweep_rows() -> list[list[str]]:
    network = jda.network(NETWORK)
    system = jda.core.discretize(network, jda.core.plan_grid(network), np.float32)
    p = [
        np.asarray(blurred(s, slope * s.x, 2 * s.unit, 1e-9), np.float32)
        for s, slope in zip(system.senders, (17.0, -17.0, 6.0), strict=True)
    ]
    sent = [np.asarray(s.emission_of_lattice(q)) for s, q in zip(system.senders, p, strict=True)]
    state = State((Lattice(),) * 3, tuple(p), np.full(3, PRICE, np.float32))
    placed, compiled = jax.device_put((state, tuple(sent), np.float32(T), system)), jax.jit(sweep)
    calls = [lambda: numpy_sweep(system, sent), lambda: compiled(*placed)[2]]
    times = in_turns(calls)
    return [
        [name, ms(time), f"{times[0] / time:.1f}", f"{network.snr_db(float(call())):.2f}"]
        for name, time, call in zip(("NumPy", "jda"), times, calls, strict=True)
    ]


def gradient_rows() -> list[list[str]]:
    def measured(code: Path) -> list[float]:
        paths = {**os.environ, "PYTHONPATH": str(code), "PYTHONSAFEPATH": "1"}
        output = subprocess.check_output([sys.executable, "-c", GRADIENT, NETWORK], env=paths)
        return list(map(float, output.split()))

    with tempfile.TemporaryDirectory() as scratch:
        runs = {RELEASE: measured(unpacked(Path(scratch))), "today": measured(ROOT)}
    return [
        [name, ms(time), f"{runs[RELEASE][0] / time:.1f}", f"{snr_db:.2f}"]
        for name, (time, snr_db) in runs.items()
    ]


def main() -> None:
    print_table(["One sweep", "ms", "Times faster", "SNR, dB"], sweep_rows())
    print_table(["Value and gradient", "Processor ms", "Times faster", "SNR, dB"], gradient_rows())


if __name__ == "__main__":
    main()
