"""Designs for the tests of exports, made at little cost."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

import jda
from jda.codes.stream_encoder import StreamEncoder
from jda.designers import waves
from jda.designers.streams.plans import filter_for
from jda.designers.successive.builder import Builder
from jda.designers.successive.folds import FoldPlan
from jda.designers.successive.source import JointSource
from jda.grids.mesh import Mesh
from jda.measuring.solution import Solution
from jda.problems.responses import channel_from_density
from tests import networks
from tests.designers.streams import planned
from tests.designers.streams.planned import line, sawtooth
from tests.problems.test_own_channel import CHANNEL

REPORT = {"method": "by hand", "snr_db": 25.0, "csnr_db": [20.0]}  # of codes that need no search
STORED = {
    "point to point": "v1-sweep/designs/csnr5_auto_seed0",
    "vector": "v1-vector.npz",
    "side information": "v1-side-info.npz",
    "two senders": "v1-distributed.npz",
    "shared channel": "v2-shared.npz",
    "digital": "v2-digital.npz",
    "fading ADC": "v2-fading-adc.npz",
    "custom channel": "v2-custom.npz",
    "joint linear": "v2-joint-linear.npz",
    "successive": "v2-in-turn.npz",
    "short stream": "v2-stream-sweep/designs/rho0.5_csnr5_linear_seed0",
    "stream": "v2-stream.npz",
    "packet loss": "v3-packet-loss.npz",
    "stream on a link": "v3-stream-link.npz",
}


@functools.cache
def stored(kind):
    """Return the stored design of one kind."""
    return jda.load(Path(__file__).parents[1] / "formats" / STORED[kind])


def linear_network():
    description = networks.feedback()
    description["channels"]["z"]["packet_loss"] = 0.3
    return jda.design(jda.network(description), method="linear")


BUILT = {
    "pre-emphasis": lambda: planned.design("emphasis"),
    "DPCM": lambda: planned.design("dpcm"),
    "three streams": lambda: planned.design("three sensors"),
    "fading streams": lambda: planned.design("everything"),
    "linear network": linear_network,
    "relay": lambda: networks.folded("lossy relay")[0],
    "two receivers": lambda: networks.folded("words and a converter")[0],
}
KINDS = [*STORED, *BUILT]


@functools.cache
def example(kind):
    """Return a design of one kind. Together they use every part of a header."""
    return BUILT[kind]() if kind in BUILT else stored(kind)


def amplifier(y, u):
    return np.exp(-((y - 4 * np.tanh(u / 4)) ** 2) / 2)


LINKS = {
    "digital": {"bits": 3, "bit_error": 0.01, "side_loss": 0.1},
    "ADC": {"csnr": 5, "adc": (2, 4)},
    "fading": {"csnr": 5, "fading": "rayleigh", "peak": 2.7},
    "fading ADC": {"csnr": 5, "fading": "rice:4", "adc": (3, 5), "side_loss": 0.1},
    "custom": {"csnr": 5, "channel": channel_from_density(amplifier, 6, -10, 10, 256)},
}
STREAM_LINKS = {
    "ADC": {"adc": (3, 4)},
    "fading ADC": {"adc": (10, 4), "fading": "rayleigh"},
    "other noise": {"noise": "laplace"},
    "digital": {"bits": 2, "bit_error": 0.05, "csnr": None},
    "custom": {"channel": LINKS["custom"]["channel"]},
    "custom ADC": {"channel": LINKS["custom"]["channel"], "adc": (3, 4)},
    "own": {"channel": CHANNEL},
}


@functools.cache
def stream_on(link):
    """Return a line and two sawtooths, with their filter, on one of the links."""
    problem = jda.stream(0.9, **{"csnr": 8} | STREAM_LINKS[link])
    shapes = line(problem, 8), sawtooth(problem, 3), sawtooth(problem, 4)
    encoder = StreamEncoder(tuple(each.scaled(1 if problem.bits else 4) for each in shapes), lead=1)
    return Solution(problem, (encoder,), filter_for(problem, encoder), REPORT)


@functools.cache
def linked(name):
    """Return the plain code on one of the links."""
    return jda.design(jda.side_info(0.8, **LINKS[name]), method="linear", effort="quick")


def successive(senders, **link):
    """Return a code whose senders all fold, but for every fourth."""
    problem = jda.distributed(0.99, csnr=15, senders=senders, **link)
    plan = FoldPlan(np.resize([np.inf, 2, 1.5, 1.2], senders), np.ones(senders))
    code = Builder(problem, JointSource(problem), waves.ramp(), True).code(np.arange(senders), plan)
    return Solution(problem, code.encoders, code.decoder, REPORT)


def moved(design, scale, shift):
    """Return a side-information design for readings in other units."""
    law, old = design.problem.source, design.decoder
    source = jda.gaussian(law.means[0] * scale + shift, law.covariances[0] * scale**2)
    gains = np.array([1, scale])
    mesh = Mesh(old.mesh.start * gains + [0, shift], old.mesh.step * gains, old.mesh.shape)
    return dataclasses.replace(
        design,
        problem=dataclasses.replace(design.problem, source=source),
        encoders=(design.encoders[0].moved(scale, shift),),
        decoder=dataclasses.replace(
            old, mesh=mesh, estimates=old.estimates * scale, offset=old.offset * scale + shift
        ),
    )
