"""Codes of each family, built from plans without a search."""

import dataclasses
import functools

import numpy as np

import jda
from jda.designers import waves
from jda.designers.streams.dpcm import Dpcm
from jda.designers.streams.plans import MapPlan, SensorPlan
from jda.designers.streams.scenarios import LINE, ModelScenario
from jda.problems.markov import Autoregression

REPORT = {"method": "by hand", "snr_db": 25.0, "csnr_db": [20.0]}
CYCLES = [(3.1, 4.9, 2.4, 6.3), (4.2, 6.1, 3.3, 2.6), (5.6, 2.7, 4.4, 3.5)]


def smooth_pair():
    """Return a law of the second order with heavy tails, in units like a thermometer's."""
    own = np.array([[20.0, -3.0], [5.0, 0.5], [32.5, 3.25], [0.99, 0.98], [1.7, 1.0]])
    coefficients = np.array([[1.4, 0.02, -0.43, 0.0], [0.05, 1.2, -0.03, -0.24]])
    weights, spreads = np.array([[0.9, 0.1], [0.8, 0.2]]), np.array([[0.07, 0.25], [0.05, 0.15]])
    gain = np.array([[1.0, 0.0], [0.6, 1.0]])
    return Autoregression(*own, coefficients, gain, weights, spreads, np.array(60.0))


def line(problem, width):
    """Return a ramp over `width` about the mean, and level outside it. Its size is arbitrary."""
    return waves.ramp(problem.channel.symbols).moved(width, float(problem.source.mean))


def sawtooth(problem, period):
    """Return a sawtooth over the source's span. Its size is arbitrary."""
    teeth = waves.repeated(waves.ramp(problem.channel.symbols), period, float(problem.source.span))
    return teeth.moved(1, float(problem.source.mean))


def planned(problem, plan):
    code = plan.candidate(ModelScenario(problem, 0, 0)).code.with_state()
    return jda.Design(problem, code.encoders, code.decoder, REPORT)


@functools.cache
def design(family):
    if family == "emphasis":
        return planned(jda.stream(0.99, csnr=20, memory=1), MapPlan((SensorPlan(0.87),)))
    if family == "dpcm":
        return planned(jda.stream(0.99, bits=3, memory=1), Dpcm((1.1,), (0.05,)))
    if family == "three sensors":
        problem = jda.stream(0.99, csnr=15, senders=3, rho_space=0.99)
        return planned(problem, MapPlan(tuple(SensorPlan(periods=each) for each in CYCLES)))
    assert family == "everything"
    problem = jda.stream(0, csnr=20, senders=2, memory=1, fading="rice:8", packet_loss=0.02)
    settings = SensorPlan(0.8, bend=0.5), SensorPlan(0.3, periods=(LINE, 17.0, 13.0), widening=1.2)
    return planned(dataclasses.replace(problem, source=smooth_pair()), MapPlan(settings))


FAMILIES = ("emphasis", "dpcm", "three sensors", "everything")


def sent(code, x, first=0, seed=1):
    """Return the outputs for rows x, (steps, sensors), and the decoder's keyword for any gains."""
    u = np.column_stack([e(own, first=first) for e, own in zip(code.encoders, x.T, strict=True)])
    y, gain = code.problem.link.transmit(u, np.random.default_rng(seed))
    return y, {"gain": gain} if code.problem.channel.fades else {}


def rows(code, steps, seed=0):
    return code.problem.source.sample(np.random.default_rng(seed), steps).reshape(steps, -1)
