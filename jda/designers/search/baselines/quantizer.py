"""A 5-bit distributed quantizer: our own version of the scheme in the paper's Fig. 10b."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jda.codes.encoders import Polyline
from jda.core.models import input_costs
from jda.core.system import System
from jda.designers.finishing.candidate import Candidate, ranked
from jda.designers.finishing.descent import neutral_price
from jda.designers.search.baselines import structured
from jda.designers.search.baselines.frame import Frame
from jda.pytree import Array
from jda.runtime.programs import program
from jda.runtime.workers import Workers

VALUES = np.arange(32) - 15.5  # the channel values, in steps
ROUNDS = 40
LOADINGS = (1.8, 2.4, 3.2)  # the outermost value, in rms inputs


def quantizer(frame: Frame, linear: Candidate, workers: Workers) -> Candidate:
    """Alternate the best decoder with the best value for each reading, from several starts."""
    refiner = frame.refiner
    methods = [name for name, family in structured.FAMILIES.items() if family.suits(frame.problem)]
    scans = [
        found for name in methods for found in structured.scan(frame, name, workers, "scanning")
    ]
    starts = [refiner.rebalance(found[0].candidate) for found in scans] + [linear]

    def run(job: tuple[Candidate, float]) -> Candidate:
        start, loading = job
        pairs = list(zip(start.encoders, refiner.system.senders, strict=True))
        inputs = [encoder(sender.x[:, 0]) for encoder, sender in pairs]
        rms = np.sqrt([sender.mass @ u**2 for u, (_, sender) in zip(inputs, pairs, strict=True)])
        steps = loading * np.maximum(rms, 1e-6) / VALUES[-1]
        picks = [
            np.abs(u[:, None] - step * VALUES).argmin(1)
            for u, step in zip(inputs, steps, strict=True)
        ]
        distortions, inputs = jax.device_get(alternate(picks, steps, refiner.device_system))
        best = distortions.argmin()
        stairs = (
            _staircase(sender.x[:, 0], u[best])
            for u, (_, sender) in zip(inputs, pairs, strict=True)
        )
        return Candidate(tuple(stairs), "quantizer", float(np.log(distortions[best])))

    jobs = [(start, loading) for start in starts for loading in LOADINGS]
    return ranked(workers.map("quantizing", run, jobs))[0]


@program()
def alternate(
    picks: Sequence[Array],
    steps: Array,
    system: System,
) -> tuple[jax.Array, list[jax.Array]]:
    """Return D and the inputs at the nodes in each round, at exactly the power limit."""

    def emit(i: int, u: Array) -> jax.Array:
        sender = system.senders[i]
        return sender.emission_of_points(
            sender.x, jnp.full(len(u), sender.nodes.step.prod()), u[:, None]
        )

    def one_round(carry: tuple[list[Array], Array], _: None) -> tuple[tuple, tuple]:
        picks, steps = list(carry[0]), carry[1]
        units = [jnp.asarray(VALUES)[pick] for pick in picks]
        powers = jnp.stack([s.mass @ u**2 for s, u in zip(system.senders, units, strict=True)])
        steps = steps / jnp.sqrt(system.limit.usage(powers * steps**2))
        inputs = [u * steps[i] for i, u in enumerate(units)]
        sent, distortions = [emit(i, u) for i, u in enumerate(inputs)], []
        for i, sender in enumerate(system.senders):
            distortion, gradient = system.cost_gradient(sent, i)
            values, lam = steps[i] * VALUES, neutral_price(sender, sent[i], gradient)
            table = sender.at_nodes(gradient)
            picks[i] = input_costs(table, lam, sender, values[None, :, None]).argmin(1)
            sent[i] = emit(i, values[picks[i]])
            distortions.append(distortion)
        return (picks, steps), (distortions[0], inputs)

    return jax.lax.scan(one_round, (list(picks), steps), length=ROUNDS)[1]


def _staircase(x: Array, u: np.ndarray) -> Polyline:
    return Polyline.of_steps(np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]], u)
