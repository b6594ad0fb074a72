"""Small problems and random states that several test modules share."""

import functools

import numpy as np

import jda
from jda import core

PROBLEMS = {
    "side-info": lambda rho=0.9: jda.side_info(rho, lam=2e-3),
    "distributed": lambda rho=0.9: jda.distributed(rho, eta=0.5, lam=[4e-3, 2e-3]),
    "difference": lambda rho=0.9: jda.function_computation("difference", rho, lam=5e-3),
}
SLOTS, ACTIVE = 8, 3


@functools.cache
def discretized(name):
    problem = PROBLEMS[name]()
    grid = core.plan_grid(problem, core.Resolution(tail=1e-9, cell=0.4, level=0.6))
    return problem, grid, core.discretize(problem, grid)


def random_state(system, seed):
    """Return lines in the first slots, and smooth associations with them."""
    rng, active = np.random.default_rng(seed), np.arange(SLOTS) < ACTIVE
    params, p = [], []
    for sender in system.senders:
        params.append(core.LocalModels(rng.uniform(-3, 3, (SLOTS, 2, 1)), active))
        odds = np.exp(np.sin(sender.x * rng.uniform(0, 2, SLOTS) + rng.uniform(0, 7, SLOTS)))
        p.append(odds * active / (odds * active).sum(1, keepdims=True))
    return params, p
