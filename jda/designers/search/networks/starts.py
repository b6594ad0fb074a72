"""Structured starts: the linear code, curves through several uses, and layers where signals add.

A start is the inputs of each sender at its nodes. A family changes one sender or two, and keeps
the others as they are.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jda.bounds.network_linear import LinearCode
from jda.codes.encoders import Encoder
from jda.designers.finishing.candidate import Candidate
from jda.designers.finishing.refiner import Refiner
from jda.designers.waves import sawtooth, staircase, turns
from jda.grids.networks.system import NetworkSystem
from jda.problems.network import Network

PERIODS = np.geomspace(0.45, 6, 12)  # of a fold, in deviations of what is folded
STEPS = (0.3, 0.45, 0.65, 0.9, 1.25, 1.7, 2.3)  # of a staircase, likewise
WIDTHS = (4.5, 6.5)  # deviations of a fine layer that fit between two steps
PHASES = (0.0, 0.5)

Change = dict[int, np.ndarray]  # the new inputs (nodes, uses) of some senders


class Start(NamedTuple):
    """Measured encoders, and the senders whose maps give them their structure."""

    candidate: Candidate
    senders: set[int]

    @property
    def cost(self) -> float:
        return self.candidate.cost


class StructuredMaps(NamedTuple):
    name: str
    members: Sequence[Callable[[], Change]]

    @property
    def senders(self) -> set[int]:
        """The senders that it changes."""
        return set(self.members[0]())


class Starts:
    """Builds starts on one grid, from the best linear `code`. `fixed` senders keep their maps."""

    def __init__(
        self,
        network: Network,
        system: NetworkSystem,
        code: LinearCode,
        fixed: Mapping[int, Encoder] | None = None,
    ) -> None:
        self.network, self.system, self.code, self.fixed = network, system, code, fixed or {}
        self.refiner, self.senders, means = Refiner(system), system.senders, network.means()
        self.centred, self.readings, self.linear, self.lines = [], [], [], []
        for i, (node, sender) in enumerate(zip(network.transmitters, self.senders, strict=True)):
            x = np.asarray(sender.x) - np.array([means[name] for name in node.sees])
            for a in network.lossy(node.sees):  # the last bin stands for absent
                x[:, a] *= x[:, a] < x[:, a].max()
            self.centred.append(x)
            self.readings.append(self._standard(i, x))
            self.linear.append(x @ np.asarray(code.encoders[i]).T)
            used = [self.is_used(name) for name in node.sends]
            self.lines.append(self._standard(i, np.where(used, self.linear[i], x[:, :1])))

    def is_used(self, name: str) -> bool:
        """Say whether the linear code sends anything on an input."""
        (node,) = (node for node in self.network.transmitters if name in node.sends)
        return self.code.deviation(name) > 0.01 * node.rms

    def sent(self, i: int, u: np.ndarray) -> np.ndarray:
        """Return the nearest inputs that a sender can send. Words count from the middle."""
        node, sender = self.network.transmitters[i], self.senders[i]
        if i in self.fixed:
            return self.fixed[i].at(sender.x) - node.centre
        return np.clip(u, -node.centre, node.centre) if node.bits else np.asarray(sender.clipped(u))

    def candidate(self, change: Change, method: str, base: Candidate | None = None) -> Candidate:
        """Return the encoders that send these inputs, and elsewhere those of `base`."""
        encoders = dict(enumerate(base.encoders if base else ()))
        for i, u in change.items():
            centre = self.network.transmitters[i].centre
            encoders[i] = self.refiner.forms[i].of_samples(self.sent(i, u) + centre)
        encoders |= self.fixed
        return Candidate(tuple(encoders[i] for i in range(len(self.senders))), method)

    def families(self) -> Iterator[StructuredMaps]:
        """Yield every family that has a meaning for this network."""
        for i in range(len(self.senders)):
            yield from self._curves(i)
            yield from self._own_layers(i)
        for channel in self.network.channels:
            terms = dict(zip(channel.hears, np.asarray(channel.gains), strict=True))
            inputs = [
                (i, node.sends.index(name), terms[name])
                for i, node in enumerate(self.network.transmitters)
                for name in node.sends
                if terms.get(name)
            ]
            for i, use, gain in inputs:
                yield from self._against_interference(
                    i, use, {n: g / gain for n, g in terms.items()}
                )
            for coarse, fine in itertools.permutations(inputs, 2):
                if coarse[0] != fine[0]:
                    yield from self._layers(coarse, fine)

    def full(
        self, i: int, use: int, values: np.ndarray, rest: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a sender's inputs at full power: `values` in one use, and lines in the others."""
        u, node = (self.lines[i] if rest is None else rest).copy(), self.network.transmitters[i]
        u[:, use] = values
        if node.bits:  # a fold fills all words, and a line fills them within 2.5 deviations
            return u / np.minimum(np.abs(u).max(0) + 1e-300, 2.5) * 2**node.bits / 2
        return self._standard(i, u) * node.rms

    def _standard(self, i: int, values: np.ndarray) -> np.ndarray:
        return values / np.sqrt(self.senders[i].mass @ values**2 + 1e-300)

    def _curves(self, i: int) -> Iterator[StructuredMaps]:
        """A curve through the plane of two uses."""
        lines, uses = self.lines[i], self.lines[i].shape[1]
        t = lines[:, 0]

        def spiral(turn: float, stretch: float) -> Change:
            angle, rest = turn * np.abs(t) ** stretch, lines.copy()
            rest[:, 1] = np.sign(t) * angle * np.sin(angle)
            return {i: self.full(i, 0, np.sign(t) * angle * np.cos(angle), rest)}

        def meander(period: float, swing: float, phase: float) -> Change:
            """Each use alone tells the reading roughly, as staggered quantizers do."""
            wave, rest = swing * period * np.sin(2 * np.pi * (t / period + phase / 2)), lines.copy()
            rest[:, 1] -= wave * np.sign(self.senders[i].mass @ (t * lines[:, 1]))
            return {i: self.full(i, 0, t + wave, rest)}

        if uses > 1:
            yield _family("meander", meander, PERIODS[:10], (0.25, 0.4, 0.6), PHASES)
            yield _family("spiral", spiral, np.geomspace(1, 16, 9), (0.55, 0.8))

    def _own_layers(self, i: int) -> Iterator[StructuredMaps]:
        """A staircase in one reading, with another between its steps."""
        z, mass = self.readings[i], self.senders[i].mass
        heard = {name for channel in self.network.channels for name in channel.hears}
        own = [a for a, name in enumerate(self.network.transmitters[i].sees) if name not in heard]
        for (a, b), turning in itertools.product(itertools.permutations(own, 2), (False, True)):

            def build(
                step: float,
                width: float,
                phase: float,
                a: int = a,
                b: int = b,
                turning: bool = turning,
            ) -> Change:
                coarse = staircase(z[:, a], step, phase)
                fine = self._standard(i, z[:, b] - mass @ (z[:, a] * z[:, b]) * coarse)
                fine = fine * turns(z[:, a], step, phase) ** turning
                return {i: self.full(i, 0, coarse + step * np.clip(fine / width, -0.45, 0.45))}

            yield _family("staircase", build, STEPS, WIDTHS, PHASES)

    def _against_interference(
        self, i: int, use: int, ratios: dict[str, float]
    ) -> Iterator[StructuredMaps]:
        """Take the interference that a sender sees to the nearest point of a lattice."""
        node, x = self.network.transmitters[i], np.asarray(self.senders[i].x)
        weights = np.array([ratios.get(name, 0.0) for name in node.sees])
        if not weights.any() or weights.all():
            return
        s, t = x @ weights, self.readings[i][:, np.flatnonzero(weights == 0)[0]]

        def with_use(values: np.ndarray) -> Change:
            return {i: np.where(np.arange(len(node.sends)) == use, values[:, None], self.linear[i])}

        def beside(share: float, phase: float) -> Change:
            fold = sawtooth(s, node.rms * (12 * share) ** 0.5, phase)
            return with_use(node.rms * (1 - share) ** 0.5 * t - fold)

        yield _family("sawtooth", beside, (0.6, 0.7, 0.78, 0.85), PHASES)

    def _layers(
        self, coarse: tuple[int, int, float], fine: tuple[int, int, float]
    ) -> Iterator[StructuredMaps]:
        """One sender sends a staircase, and another a line or a fold between its steps."""
        (i, use, gain), (k, other, its_gain) = coarse, fine
        t, rms = self.lines[k][:, other], self.network.transmitters[k].rms

        def build(step: float, phase: float, between: np.ndarray) -> Change:
            u = self.full(i, use, staircase(self.lines[i][:, use], step, phase))
            height = np.diff(np.unique(u[:, use])).max(initial=0) * abs(gain / its_gain)
            v = self.full(k, other, between)
            size = np.sqrt(self.senders[k].mass @ between**2)
            v[:, other] *= min(1, height * size / rms)
            return {i: u, k: v}

        def line(step: float, phase: float, width: float) -> Change:
            return build(step, phase, np.clip(t / width, -0.45, 0.45))

        def fold(step: float, phase: float, period: float) -> Change:
            return build(step, phase, 0.7 * sawtooth(t, period) / period)

        yield _family("staircase", line, STEPS, PHASES, WIDTHS)
        yield _family("staircase", fold, STEPS[:5], PHASES[:1], PERIODS[3:11:2])


def _family(
    name: str, build: Callable[..., Change], *ranges: Sequence[float] | np.ndarray
) -> StructuredMaps:
    return StructuredMaps(name, [lambda p=p: build(*p) for p in itertools.product(*ranges)])  # type: ignore[misc]
