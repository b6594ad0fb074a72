"""The warnings that go with a verdict on readings."""

from collections.abc import Sequence

from jda.measuring.report import Verdict
from jda.measuring.verdict import at_equal_power, excess_powers
from jda.measuring.wording import PERIODS, USELESS_DB, error_size, plain_phrase
from jda.problems.base import OneReceiver

# The gain on other rows is much worse if it is short by this many dB and by this share.
SHORTFALL_DB, SHORTFALL_SHARE = 1.0, 1 / 3
LEAST_EXCESS_DB, LATER_EXCESS_DB = 0.005, 1.0
LARGER = 2.0  # times the rival's largest error


def power_warnings(
    problem: OneReceiver, csnr_db: list[float], rows: str, least_db: float = LEAST_EXCESS_DB
) -> list[str]:
    """Return a sentence for each power limit that the senders' CSNRs on some `rows` exceed."""
    if not (excesses := excess_powers(problem, csnr_db)):
        return []
    limits = problem.csnr_db(problem.power_limits())
    return [
        f"{rows} power{'' if problem.shared_power else f' of sender {i + 1}'} is "
        f"{excess:.2f} dB over the limit of {round(limit, 9):zg} dB"
        for i, (excess, limit) in enumerate(zip(excesses, limits, strict=False))
        if excess >= least_db
    ]


def held_out_warnings(
    problem: OneReceiver, held: Verdict, gave_way: bool, targets: Sequence[str]
) -> list[str]:
    """Return what a user must know of the verdict on the held-out rows."""
    plain = plain_phrase(problem.keywords())
    found = _choice(problem, held, gave_way) + power_warnings(problem, held.csnr_db, "held-out")
    if (gain := held.gain_with_strays_db or 0) < 0:
        found.append(
            f"with the {held.stray_rows} stray held-out rows counted, the code is "
            f"{-gain:.2f} dB behind {plain}: use it only if those rows are faults"
        )
    if held.snr_db < USELESS_DB:
        found.append(
            f"an SNR of {held.snr_db:.2f} dB is useless, whatever the gain: the error is about as "
            "large as the readings' own spread, or larger"
        )
    if not at_equal_power(held):
        found.append(f"{plain} cannot reach the code's power on the held-out rows")
    return found + _largest_error(held, plain, targets, "the held-out rows")


def later_warnings(
    problem: OneReceiver, held: Verdict, later: Verdict, targets: Sequence[str]
) -> list[str]:
    """Return warnings if a design from the earlier rows does much worse on the latest."""
    found = power_warnings(problem, later.csnr_db, "the latest quarter's", LATER_EXCESS_DB)
    if _falls_short(held, later):
        found.append(
            f"a design from the earlier rows gains {later.gain_db:.2f} dB on the latest "
            f"quarter, against {held.gain_db:.2f} dB on the held-out blocks: the readings "
            "change with time, so do not count on the higher figure in use"
        )
    return found + _first_largest_error(problem, held, {"latest": later}, targets)


def period_warnings(
    problem: OneReceiver, periods: Sequence[Verdict | None], targets: Sequence[str]
) -> list[str]:
    """Return warnings if a stream does much worse on an earlier quarter than on the last."""
    *earlier, held = periods
    scored = {name: each for name, each in zip(PERIODS, earlier, strict=False) if each}
    if not (held and scored):
        return []
    found, name = [], min(scored, key=lambda name: scored[name].gain_db)
    if _falls_short(held, scored[name]):
        found.append(
            f"the gain is {scored[name].gain_db:.2f} dB on the {name} quarter, against "
            f"{held.gain_db:.2f} dB on the last: do not count on the higher figure in use"
        )
    return found + _first_largest_error(problem, held, scored, targets)


def _falls_short(held: Verdict, other: Verdict) -> bool:
    return held.gain_db - other.gain_db > max(SHORTFALL_DB, SHORTFALL_SHARE * held.gain_db)


def _choice(problem: OneReceiver, held: Verdict, gave_way: bool) -> list[str]:
    """Say why a plain code is delivered, where another was asked for."""
    link = problem.keywords()
    rival, outcome = plain_phrase(link), "that is delivered"
    if held.decoder != "linear":
        fitted = f"{rival} with the fitted law's decoder"
        rival = fitted if link else "a linear encoder with the non-linear decoder"
    elif rival == plain_phrase({}):
        outcome = "the linear code is delivered"
    if held.fell_back:
        return [
            f"the code that won on the fitted rows does not beat {rival} on the held-out rows, so "
            f"{outcome} as a last guard: those rows have thus had a say in the choice"
        ]
    if held.rejected:
        loser = f"the {held.rejected.method} code"
        return [f"{loser} does not beat {rival} on the fitted rows, so {outcome}"]
    return [f"no code was found that beats {rival}, so {outcome}"] if gave_way else []


def _largest_error(verdict: Verdict, plain: str, targets: Sequence[str], where: str) -> list[str]:
    if not (verdict.error and verdict.linear_error):
        return []
    sizes = zip(verdict.error.max, verdict.linear_error.max, targets, strict=True)
    ours, theirs, target = max(sizes, key=lambda each: each[0] / (each[1] or 1e-300))
    if ours <= LARGER * theirs:
        return []
    return [
        f"the largest error of {target} on {where} is {error_size(ours)}, over twice the "
        f"{error_size(theirs)} of {plain}: the code trades a small usual error for a rare large one"
    ]


def _first_largest_error(
    problem: OneReceiver, held: Verdict, quarters: dict[str, Verdict], targets: Sequence[str]
) -> list[str]:
    """Warn of a large error in one of these quarters, unless the held-out rows have shown one."""
    plain = plain_phrase(problem.keywords())
    if _largest_error(held, plain, targets, ""):
        return []
    found = (_largest_error(v, plain, targets, f"the {k} quarter") for k, v in quarters.items())
    return next(filter(None, found), [])
