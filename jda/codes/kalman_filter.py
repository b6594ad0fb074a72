"""The Kalman decoder of a stream: one sensor or several, with lines, folds or pre-emphasis."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jda.codes import kalman
from jda.codes.code import fits, require_fit
from jda.codes.kalman import Hypotheses, Innovation, Measurement
from jda.codes.lookup import Lookup, check_lookups, looked_up
from jda.codes.stream_decoder import Rows, StreamDecoder, Track, Turns
from jda.codes.stream_encoder import Encoder
from jda.grids.transforms import varying
from jda.problems.channels import Channel
from jda.problems.markov import Autoregression
from jda.pytree import Array, namespace, pytree, static

ALARM = 12.0  # nats against a sensor's track, at which it counts as slipped
STANDS_OUT = 3.0  # a sensor whose square miss is so many times its partners' may have jumped alone
FAR = 2.0  # what a restart adds to the variance that partners share, so that it finds far readings
USUAL = 0.5  # nats against a true track
WHOLE_RANGE = 5.0  # deviations over which a slipped sensor's reading may lie
UNEXPLAINED = 6.0  # noise deviations past a lookup's knots, from which an output counts as lost
TWINS = 1.0  # hypotheses merge within this many deviations of their estimates


@pytree
class Demapper:
    """What the output of one map says of x - `emphasis` * kept, in standardised readings.

    Attributes:
        lookups: One, or on a fading link one for each of the decoder's `gains`.
        period: The place is known up to any multiple of this. It is 0 for a map without folds.
    """

    lookups: tuple[Lookup, ...]
    period: Float[Array, ""]
    emphasis: Float[Array, ""]


class Heard(NamedTuple):
    """What each output says: see `Measurement` and `Demapper`."""

    place: Rows
    precision: Rows
    period: Rows
    emphasis: Rows


class Belief(NamedTuple):
    """The state is the latest rows and then, if the sensors keep a reading, those readings.

    Attributes:
        renewed: The chance that each sensor kept its latest reading.
        evidence: Against each sensor's track, summed as in Page's CUSUM test.
        alone: The next restart is that of one sensor, without its partners.
    """

    hypotheses: Hypotheses
    renewed: Float[Array, " sensors"]
    evidence: Float[Array, " sensors"]
    alone: Bool[Array, ""]


@pytree
class KalmanFilter(StreamDecoder):
    """A multi-hypothesis Kalman filter over an autoregression.

    A step moves the state by the law, and then takes the sensors' outputs in turn, each with that
    sensor's innovation. Its cost is cubic in the state's length.

    Attributes:
        demappers: For each sensor, one for each of its maps.
        gains: The rising gains that the lookups were made for. None if the link does not fade.
        covariance: Of the state, before anything is heard.
        lost_share: For each sensor, the chance that an absent output was sent, and so its reading
            kept. Otherwise the reading was missing. None if the sensors keep nothing.
        partners: 1 where two sensors' steps are so alike that they slip, and restart, together.
        lead: As in the encoders.
    """

    source: Autoregression
    channel: Channel
    demappers: tuple[tuple[Demapper, ...], ...]
    gains: Float[Array, " gains"] | None
    covariance: Float[Array, "state state"]
    lost_share: Float[Array, " sensors"] | None
    partners: Float[Array, "sensors sensors"]
    lead: int = static()
    hypotheses: int = static()
    doubt: ClassVar[int] = 40  # the evidence of a slip fades slowly

    @property
    def maps(self) -> int:
        return len(self.demappers[0])

    def prior(self) -> Belief:
        ones = np.ones(self.source.sensors)
        return Belief(
            Hypotheses.prior(self.covariance, self.hypotheses), ones, 0 * ones, np.array(True)
        )

    def for_scan(self) -> "KalmanFilter":
        return dataclasses.replace(self, channel=None, demappers=(), gains=None, lead=0)  # type: ignore[arg-type]

    def prepared(self, turns: Turns, y: Rows, gain: Rows) -> Heard:
        xp, columns = namespace(self, turns, y, gain), []
        margin = UNEXPLAINED * self.channel.unit
        for own, which, outputs, gains in zip(self.demappers, turns.T, y.T, gain.T, strict=True):
            found = xp.zeros((len(Heard._fields), len(y)))
            for index, each in enumerate(own):
                rows = np.flatnonzero(which == index) if xp is np else slice(None)
                said = looked_up(each.lookups, self.gains, outputs[rows], gains[rows], margin)
                values = xp.stack(xp.broadcast_arrays(*said, each.period, each.emphasis))
                if xp is np:
                    found[:, rows] = values
                else:
                    found = xp.where(which == index, values, found)
            columns.append(found)
        return Heard(*xp.stack(columns, -1))

    def scan(self, belief: Belief, steps: Heard, gaps: Array | None) -> tuple[Belief, Track]:
        def step(belief: Belief, now: tuple[Heard, Array | None]) -> tuple[Belief, Track]:
            heard, gap = now
            law = self.source if gap is None else self.source.over(gap)
            hypotheses = self._predicted(belief, law)
            prediction = self._readings(hypotheses)
            hypotheses, evidence = self._measured(hypotheses, law, heard)
            estimate, variance = self._readings(hypotheses), self._variances(hypotheses)
            lost_share = 1.0 if self.lost_share is None else self.lost_share
            renewed = jnp.where(heard.precision > 0, 1.0, lost_share).astype(belief.renewed.dtype)
            evidence = jnp.maximum(belief.evidence + evidence, 0)
            belief = Belief(hypotheses, renewed, evidence, belief.alone)
            if self.hypotheses > 1:
                belief = self._tidied(belief, heard)
            return belief, Track(estimate, variance, prediction)

        belief = jax.tree.map(jnp.asarray, belief)
        belief, track = jax.lax.scan(step, belief, (steps, gaps))
        estimate, variance, prediction = track
        mean, unit = self.source.mean, self.source.deviation
        return belief, Track(mean + unit * estimate, unit**2 * variance, mean + unit * prediction)

    def check(self, *encoders: Encoder) -> None:
        self.source.check()
        sensors, keeps = self.source.sensors, self.lost_share is not None
        size = sensors * (self.source.order + keeps)
        require_fit(len(self.demappers) == sensors, "sensors")
        require_fit(self.hypotheses in range(1, kalman.MOST_HYPOTHESES + 1), "hypotheses")
        require_fit(type(self.hypotheses) is type(self.lead) is int, "counts")
        require_fit(
            fits(self.covariance, size, size) and fits(self.partners, sensors, sensors), "state"
        )
        require_fit(np.linalg.eigvalsh(self.covariance)[0] > -1e-6, "covariance")
        if self.lost_share is not None:
            shares = self.lost_share
            require_fit(fits(shares, sensors) and (shares * (1 - shares) >= 0).all(), "shares")
        require_fit((self.gains is not None) == self.channel.fades, "gains")
        for encoder, own in zip(encoders, self.demappers, strict=True):
            require_fit((encoder.lead, len(encoder.maps)) == (self.lead, self.maps), "maps")
            for each, emphasis in zip(own, encoder.emphasis, strict=True):
                check_lookups(each.lookups, self.gains)
                require_fit(fits(each.period) and each.period >= 0, "periods")
                require_fit(self.hypotheses > 1 or each.period == 0, "hypotheses")
                require_fit(np.array_equal(each.emphasis, emphasis), "emphasis")
                require_fit(keeps or emphasis == 0, "emphasis")

    def _readings(self, belief: Hypotheses) -> Float[Array, " sensors"]:
        return (belief.weights()[:, None] * belief.means[:, : self.source.sensors]).sum(0)

    def _variances(self, belief: Hypotheses) -> Float[Array, " sensors"]:
        sensors = self.source.sensors
        spread = (belief.means[:, :sensors] - self._readings(belief)) ** 2
        return belief.covariance.diagonal()[:sensors] + (belief.weights()[:, None] * spread).sum(0)

    def _predicted(self, belief: Belief, law: Autoregression) -> Hypotheses:
        """Return the belief one step on, without the innovations."""
        old, transition = belief.hypotheses, law.transition()
        if self.lost_share is None:
            return old.moved(transition)
        sensors, lags, renewed = law.sensors, len(transition), belief.renewed
        latest, kept = np.eye(sensors, lags + sensors), np.eye(sensors, lags + sensors, lags)
        keeping = kept + renewed[:, None] * (latest - kept)
        new = old.moved(jnp.concatenate([jnp.pad(transition, ((0, 0), (0, sensors))), keeping]))
        # Where it is not known which of the two readings a sensor kept, their distance is noise.
        apart = old.moved(latest - kept)
        squares = apart.covariance.diagonal() + (old.weights()[:, None] * apart.means**2).sum(0)
        noise = jnp.pad(renewed * (1 - renewed) * squares, (lags, 0))
        return new._replace(covariance=new.covariance + jnp.diag(noise))

    def _measured(
        self, belief: Hypotheses, law: Autoregression, heard: Heard
    ) -> tuple[Hypotheses, Float[Array, " sensors"]]:
        """Return the belief after each sensor's output, and the evidence that the sensor slipped.

        That is the log odds of an output from anywhere in the period against one on the track.
        """
        sensors, size = law.sensors, len(belief.covariance)
        gains = jnp.pad(law.noise_gain.T, ((0, 0), (0, size - sensors)))
        stages = (
            Innovation(gains, law.weights, law.spreads**2),
            Measurement(self._observations(heard), heard.place, heard.precision, heard.period),
        )

        def stage(
            belief: Hypotheses, own: tuple[Innovation, Measurement]
        ) -> tuple[Hypotheses, Array]:
            belief, done = kalman.update(belief, *own)
            return belief, done.surprise

        belief, surprise = jax.lax.scan(stage, belief, stages)
        width = jnp.where(heard.period > 0, heard.period, WHOLE_RANGE)
        sharpness = width**2 * heard.precision / (2 * np.pi)
        return belief, jnp.where(sharpness > 0, surprise - jnp.log(sharpness) / 2, 0)

    def _observations(self, heard: Heard) -> Float[Array, "sensors state"]:
        sensors, size = self.source.sensors, len(self.covariance)
        observations = jnp.eye(sensors, size)
        if self.lost_share is None:
            return observations
        return observations - heard.emphasis[:, None] * np.eye(sensors, size, size - sensors)

    def _tidied(self, belief: Belief, heard: Heard) -> Belief:
        """Merge twins, and restart if the evidence of a slip is strong."""
        old, sensors = belief.hypotheses, self.source.sensors
        scales = TWINS * jnp.sqrt(old.covariance.diagonal()[:sensors])
        belief = belief._replace(hypotheses=kalman.merged(old, scales))
        slipped = self._excess(belief).max() > ALARM
        return jax.lax.cond(slipped, self._restarted, lambda same, _: same, belief, heard)

    def _excess(self, belief: Belief) -> Float[Array, " sensors"]:
        """Return the evidence against each sensor's partners, less what is usual for so many."""
        return (self.partners * (belief.evidence - USUAL)).sum(1)

    def _restarted(self, belief: Belief, heard: Heard) -> Belief:
        """Let the sensor that has slipped and its partners forget where they are.

        The cause may also be a jump of one of them, far from the others. So every second restart
        frees only the partner whose output fits worst.
        """
        old, partners = belief.hypotheses, self.partners[self._excess(belief).argmax()]
        best = old.means[old.costs.argmin()]
        misses = heard.place - (self._observations(heard) * best).sum(1)
        misses -= heard.period * jnp.round(misses / jnp.where(heard.period > 0, heard.period, 1))
        misfit = partners * misses**2 * heard.precision
        worst = jnp.arange(len(misfit)) == misfit.argmax()
        alone = belief.alone & (misfit.max() > STANDS_OUT * (misfit * ~worst).max())
        freed = jnp.tile(jnp.where(alone, worst, partners), len(best) // len(worst))
        shared = self.covariance[misfit.argmax()]
        prior = self.covariance + FAR * jnp.outer(shared, shared)
        hypotheses = Hypotheses(
            jnp.broadcast_to((1 - freed) * best, old.means.shape),
            varying(jnp.asarray(self.prior().hypotheses.costs), old),
            jnp.outer(1 - freed, 1 - freed) * old.covariance + jnp.outer(freed, freed) * prior,
        )
        return Belief(hypotheses, belief.renewed, belief.evidence * (1 - partners), ~alone)
