"""A report in words, for a terminal or a notebook. Those of earlier versions lack some figures."""

from collections.abc import Mapping

from msgspec import UNSET

from jda.measuring.report import Data, Recovery, Report, Verdict
from jda.measuring.verdict import at_equal_power
from jda.measuring.wording import (
    PERIODS,
    USELESS_DB,
    WIDE_DB,
    Rows,
    at_power,
    bound_name,
    error_lines,
    fault_list,
    keeping_rivals,
    link_name,
    listed,
    one_line,
    plain_name,
    plain_phrase,
    printable,
    stream_advice,
)

LONE_SETTINGS = ("point-to-point", "witsenhausen")
GUARDS = {"stream": "a --rho nearer to 0"}  # where a setting takes no --rho-range
SHOWN_EXCESS_DB, LEAST_GAIN_DB = 0.05, 0.1
NEAR_BOUND_DB = 0.5


def summary_rows(report: Report) -> Rows:
    """Return the labelled lines that describe a design."""
    rows = [] if report.cost is None else [("cost", f"{report.cost:.8g}")]
    held, data = report.held_out, report.data
    rows += verdict_rows(report, held, data) if held and data else _figures(report)
    if report.recovery_steps:
        rows += slip_rows(report.slips or 0, report.steps or 0, report.recovery_steps)
    if report.silent_snr_db:
        rows.append(("one silent", f"the others keep at least {min(report.silent_snr_db):.2f} dB"))
    if report.entropy_bits:
        rows.append(("entropy", f"{listed(report.entropy_bits)} bits"))
    if report.link is not None:
        rows.append(("link", link_name(report.link) or "ideal"))
    if report.fragility is not UNSET:
        rows.append(("margin", _margin(report)))
    seed = "" if report.seed is None else f", seed {report.seed}"
    rows.append(("method", f"{report.method}{seed}, {report.seconds:.1f} s"))
    return [(one_line(name), one_line(text)) for name, text in rows]


def slip_rows(slips: int, steps: int, recovery: Mapping[str, Recovery]) -> Rows:
    """Return the lines on a stream's slips, for a report or a simulation."""
    upsets = []
    for name, each in recovery.items():
        stopped = each.get("unrecovered") and each["p99"] == each["most"]
        upsets.append(f"{'over ' if stopped else ''}{each['p99']} after a {name}")
    return [
        ("slips", f"about {slips:,} in {steps:,} steps"),
        ("recovery", f"steps, in 99% of trials: {', '.join(upsets)}"),
    ]


def width_rows(low: float, high: float, samples: int | None) -> Rows:
    """Return the line on an interval that is too wide to quote, and on how to narrow it."""
    if high - low <= WIDE_DB or not samples:
        return []
    more = float(f"{2 * samples * min((high - low) / WIDE_DB, 10) ** 2:.1g}")
    advice = f"narrow it with jda simulate DESIGN --samples {more:.0f}"
    return [("interval", f"{high - low:.1f} dB wide; {advice}")]


def _figures(report: Report) -> Rows:
    snr, plain, link = report.snr_db, report.linear_snr_db, report.link or {}
    low, high = report.snr_interval_db or (snr, snr)
    interval = f" (99.9% interval {low:.2f} to {high:.2f})" if low < high else ""
    rows = [("SNR", f"{snr:.2f} dB{interval}")]
    for name, own in (report.receivers or {}).items():
        rows.append((f"  {printable(name)}", f"{own['snr_db']:.2f} dB"))
    rows += width_rows(low, high, report.steps or report.samples)
    if plain is not None:
        rows.append((plain_name(link), f"{plain:.2f} dB (gain {snr - plain:z.2f} dB)"))
    rows += keeping_rivals(report, report.memory)
    if report.opta_snr_db is not None:
        rows.append((bound_name(link, report.setting), f"{report.opta_snr_db:.2f} dB"))
    if report.csnr_db:
        rows.append(("CSNR", f"{listed(report.csnr_db)} dB"))
    searched = report.setting == "network" and report.requested_method in ("auto", "lattice")
    near_bound = report.opta_snr_db is not None and snr > report.opta_snr_db - NEAR_BOUND_DB
    if searched and report.method.startswith("linear") and not near_bound:
        rows.append(
            ("note", "linear coding is the best found; that is no proof that folds cannot help")
        )
    return rows


def _margin(report: Report) -> str:
    """Say what change of conditions would erase the gain, and which option guards against it."""
    found, link = report.fragility, report.link or {}
    gain = f"the gain over {plain_phrase(link)}"
    if report.setting in LONE_SETTINGS:
        return "none is needed: the decoder leans on no other reading"
    if not found:
        if report.snr_db - (report.linear_snr_db or report.snr_db) >= LEAST_GAIN_DB:
            return "not measured for this code"
        return f"none: {gain} is under {LEAST_GAIN_DB} dB to begin with"
    changes, guards = [], []
    if found.drift:
        changes.append(f"a {'further ' if 'drift' in link else ''}drift of {found.drift:.2g}")
        guards.append("--drift")
    if found.correlation is not None:
        digits = max(2, 1 - int(f"{found.rho - found.correlation:e}".partition("e")[2]))
        changes.append(f"a correlation of {found.correlation:.{digits}f}")
        if not report.held_out:
            guards.append(GUARDS.get(report.setting, "--rho-range"))
    if found.packet_loss:
        changes.append(f"a packet loss of {found.packet_loss:.2g}")
        guards.append("--packet-loss")
    if not changes:
        stream = found.packet_loss is not UNSET
        return f"{gain} holds at any {'packet loss' if stream else 'drift or correlation'}"
    guard = " or ".join(guards) or "a log that covers such times"
    return f"{' or '.join(changes)} would erase the gain; guard with {guard}"


def verdict_rows(report: Report, held: Verdict, data: Data) -> Rows:
    """Return the errors in the readings' units, then the gains, then what they rest on."""
    link, columns = report.link or {}, report.columns or []
    name, phrase = plain_name(link), plain_phrase(link)
    rows: Rows = []
    if data.targets and held.error and held.linear_error:
        lines = error_lines(data.targets, held.error, **{name: held.linear_error})
        rows += [("error", line) for line in lines]
    rows.append(("held-out gain", _gain(held, phrase)))
    if later := report.later:
        rows.append(("later gain", _gain(later, phrase, ", on the latest quarter")))
    quarters = {k: v for k, v in zip(PERIODS, report.periods or (), strict=False) if v}
    if len(quarters) > 1:
        which = min(reversed(quarters), key=lambda each: quarters[each].gain_db)
        rows.append(("worst gain", _gain(quarters[which], phrase, f", on the {which} quarter")))
    rows += [("held-out SNR", _snr(held)), *_rivals(report, held)]
    if later:
        rows.append(("later SNR", f"{_snr(later)}, {name} {_linear_snr(later)}"))
    if len(quarters) > 1:
        each = (f"{k} {v.snr_db:.2f} dB (gain {v.gain_db:z.2f})" for k, v in quarters.items())
        rows.append(("quarters' SNR", ", ".join(each)))
    rows += _rows(held, data)
    if data.own_past:
        csnr = round(report.mean_csnr_db or 0, 1)
        power = f"--bits {link['bits']}" if "bits" in link else f"--csnr {csnr:zg}"
        rows.append(("own past", stream_advice(data.own_past, data.targets or columns, power)))
    rival = _encoder_name(report) or name
    plain = "" if report.linear_snr_db is None else f", {rival} {report.linear_snr_db:.2f} dB"
    model = f"SNR {report.snr_db:.2f} dB{at_power(report.csnr_db)}{plain}"
    return [*rows, ("fitted model", model)]


def _gain(verdict: Verdict, rival: str, where: str = "") -> str:
    """Return the gain, with whatever makes it worth less than it seems."""
    (low, high), gain = verdict.gain_interval_db, verdict.gain_db
    equal = " at equal power" if verdict.csnr_db and at_equal_power(verdict) else ""
    parts = [f"{gain:z.2f} dB over {rival}{equal} (90% interval {low:z.2f} to {high:z.2f}){where}"]
    if verdict.fell_back:
        parts.append("the chosen code lost here, and a plainer one took its place")
    if low <= 0 < gain:
        parts.append("these rows do not prove a gain")
    if (excess := verdict.excess_power_db or 0) >= SHOWN_EXCESS_DB:
        parts.append(f"the power is {excess:.2f} dB over the limit")
    if verdict.best_linear_snr_db is not None:
        free = verdict.snr_db - verdict.best_linear_snr_db
        parts.append(f"only {free:z.2f} dB if {rival} may split or spare that power")
    if verdict.snr_db < USELESS_DB:
        parts.append(f"an SNR of {verdict.snr_db:.2f} dB is useless, whatever the gain")
    return "; ".join(parts)


def _encoder_name(report: Report) -> str | None:
    """Return the name of the plain code with the fitted law's decoder, where that is another."""
    if len(report.columns or ()) != 2 or report.setting == "stream":
        return None
    return "linear encoder" if plain_name(report.link or {}) == plain_name({}) else "plain encoder"


def _rivals(report: Report, held: Verdict) -> Rows:
    link, encoder = report.link or {}, _encoder_name(report)
    if not encoder or held.linear_encoder_snr_db is None:
        return [(plain_name(link), _linear_snr(held)), *keeping_rivals(held, report.memory)]
    parts = "with a Gaussian law's decoder" if link else "linear encoder, linear decoder"
    decoder = "the fitted law's decoder" if link else "the non-linear decoder"
    return [
        (plain_name(link), f"{_linear_snr(held)} ({parts})"),
        (encoder, f"{held.linear_encoder_snr_db:.2f} dB with {decoder}"),
    ]


def _rows(held: Verdict, data: Data) -> Rows:
    if held.block_rows:
        where = f"in blocks of {held.block_rows:,}, {data.skipped_rows or 0:,} skipped"
    else:
        where = f"as the latest quarter, {data.missing_rows or 0:,} missing"
    rows = [("rows", f"{data.fitted_rows:,} fitted, {held.rows:,} held out {where}")]
    if wrong := data.wild_rows + (data.stray_rows or 0):
        text = f"{data.wild_rows:,} wild and {data.stray_rows or 0:,} stray rows"
        text += ", from fit and score"
        if held.gain_with_strays_db is not None:
            text += f" (gain {held.gain_with_strays_db:.2f} dB with the strays)"
        rows.append(
            ("left out", f"{text}: {fault_list(data.faults, wrong)}" if data.faults else text)
        )
    return rows


def _snr(verdict: Verdict) -> str:
    return f"{verdict.snr_db:.2f} dB{at_power(verdict.csnr_db)}"


def _linear_snr(verdict: Verdict) -> str:
    return f"{verdict.linear_snr_db:.2f} dB{at_power(verdict.linear_csnr_db)}"
