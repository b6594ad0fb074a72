"""The words that printouts, warnings and pictures share."""

import shlex
from collections.abc import Mapping, Sequence

from jda.measuring.report import Errors, Fault, OwnPast, Report, Verdict

Rows = list[tuple[str, str]]

MOST_LISTED, MOST_FAULTS = 4, 3
USELESS_DB = 3.0  # below this SNR, the error has over half the readings' variance
WIDE_DB = 1.0  # a wider interval is pointed out
PERIODS = ("second", "third", "last")  # the quarters on which a stream is scored
LINK_WORDS = {
    "shared_channel": "shared channel",
    "channel": "custom channel",
    "bits": "{}-bit words",
    "bit_error": "bit error {:g}",
    "peak": "peak {:g}",
    "adc": "ADC {}",
    "fading": "{} fading",
    "side_loss": "side loss {:g}",
    "drift": "drift {:g}",
    "packet_loss": "packet loss {:g}",
    "burst": "bursts of {:g}",
}


def link_name(link: Mapping[str, object]) -> str:
    """Return a report's `link` in words. An ideal link has none.

    >>> link_name({"bits": 4, "drift": 0.1})
    '4-bit words, drift 0.1'
    """
    return ", ".join(words.format(link[key]) for key, words in LINK_WORDS.items() if key in link)


def plain_name(link: Mapping[str, object]) -> str:
    """Return the name of the plain code on a link: the one behind `linear_snr_db`."""
    if "bits" in link:
        return "uniform quantizer"
    return "clipped line" if "peak" in link else "linear coding"


def plain_phrase(link: Mapping[str, object]) -> str:
    """Return that name as it stands in a sentence."""
    name = plain_name(link)
    return name if name == plain_name({}) else f"the {name}"


def bound_name(link: Mapping[str, object], setting: str) -> str:
    """Return the name of `opta_snr_db`. In some networks no code is known to reach it."""
    return "upper bound" if "shared_channel" in link or setting == "network" else "OPTA"


def one_line(text: str) -> str:
    """Return text that may hold a user's names, with spaces for line ends and control codes."""
    return "".join(c if c.isprintable() else " " for c in text.replace("\r\n", "\n"))


def printable(name: str, most: int = 24) -> str:
    """Return a user's name for something as one short line of plain text."""
    text = "".join(c if c.isprintable() else "?" for c in name)
    return text if len(text) <= most else f"{text[: most - 3]}..."


def listed(values: Sequence[float]) -> str:
    """Return a few figures, or the range of many."""
    if len(values) > MOST_LISTED:
        low, high = f"{min(values):.2f}", f"{max(values):.2f}"
        return low if low == high else f"{low} to {high}"
    return ", ".join(f"{value:.2f}" for value in values)


def at_power(csnr_db: Sequence[float]) -> str:
    """Return the words that follow an SNR. A digital link has no power to speak of."""
    return f" at CSNR {listed(csnr_db)} dB" if csnr_db else ""


def error_lines(names: Sequence[str], errors: Errors, **rivals: Errors) -> list[str]:
    """Describe the errors of a few targets, or of the worst of many, beside those of any rivals.

    >>> error_lines(["air"], Errors([0.39], [2.1], [6.0]), line=Errors([0.52], [1.9], [2.4]))
    ['air: 0.39 rms, 99.9% within 2.1, largest 6; line 0.52, 1.9, 2.4']
    """

    def sizes(own: Errors, k: int) -> list[str]:
        return [error_size(each[k]) for each in (own.rms, own.p999, own.max)]

    many = len(names) > MOST_LISTED
    which = f" (the worst of {len(names)})" if many else ""
    return [
        f"{names[k]}{which}: "
        + "{} rms, 99.9% within {}, largest {}".format(*sizes(errors, k))
        + "".join(f"; {name} {', '.join(sizes(own, k))}" for name, own in rivals.items())
        for k in ([errors.rms.index(max(errors.rms))] if many else range(len(names)))
    ]


def error_size(size: float) -> str:
    """Return three digits of an error, with no exponent at everyday sizes.

    >>> error_size(0.012345), error_size(12345.6)
    ('0.0123', '12300')
    """
    return f"{float(f'{size:.3g}'):g}"


def keeping_rivals(figures: Report | Verdict, memory: int | None) -> Rows:
    """Return the lines on a stream's rivals whose sensor keeps a reading, and how to get one."""
    rivals = {"DPCM": figures.dpcm_snr_db, "pre-emphasis": figures.emphasis_snr_db}
    words, advice = "{:.2f} dB, for a sensor that can keep a reading", ": ask for --memory 1"
    return [
        (name, words.format(snr) + (advice if not memory and snr > figures.snr_db else ""))
        for name, snr in rivals.items()
        if snr is not None
    ]


def fault_list(faults: Sequence[Fault], rows: int) -> str:
    """Return the first faults of so many faulty `rows`.

    >>> fault_list([Fault(7, "air", 85.0)], 3)
    'air = 85 in row 7, and 2 more'
    """
    named = faults[:MOST_FAULTS]
    words = [f"{each.column} = {each.value:.8g} in row {each.row:,}" for each in named]
    more = rows - len({each.row for each in named})
    return ", ".join([*words, f"and {more:,} more"] if more > 0 else words)


def stream_advice(past: OwnPast, columns: Sequence[str], power: str = "--csnr DB") -> str:
    """Say that a column's own past tells more, and give the command for a stream of `columns`."""
    names = shlex.quote(",".join(f'"{name}"' if "," in name else name for name in columns))
    return (
        f"{past.column} is predicted better by its last reading (to {past.from_past:.3g} rms) than "
        f"by the rest of its row ({past.from_others:.3g}); "
        f"try jda design stream --data FILE --columns {names} {power} --out DIR"
    )
