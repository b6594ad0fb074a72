"""The report of a design, as one typed record. `docs/formats.md` explains its keys.

A field whose default is None is left out of the JSON while it is None. One whose default is UNSET
is written as null when it is None.
"""

from typing import Annotated, Any, NotRequired, Self, TypedDict, TypeVar

import msgspec
from msgspec import UNSET, UnsetType

from jda.problems.channels import LinkRecord

T = TypeVar("T")
Interval = Annotated[list[float], msgspec.Meta(min_length=2, max_length=2)]


def converted(value: Any, kind: type[T], name: str) -> T:
    """Return plain data as a `kind`, or raise a ValueError that names what does not fit."""
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise ValueError(f"{name} is not valid: {error}") from None


class Record(msgspec.Struct, omit_defaults=True):
    """A part of a report."""

    @classmethod
    def of(cls, plain: Any) -> Self:
        return converted(plain, cls, "its report")

    def as_dict(self) -> dict[str, Any]:
        return msgspec.to_builtins(self, enc_hook=lambda array: array.tolist())


class Fragility(Record):
    """The `correlation`, `drift` or `packet_loss` at which a code ties with the plain one."""

    rho: float
    correlation: float | None
    drift: float | None | UnsetType = UNSET
    packet_loss: float | None | UnsetType = UNSET


class Recovery(TypedDict):
    """The steps that a stream's filter takes to recover, and the share of trials cut short."""

    median: int
    p99: int
    most: int
    unrecovered: NotRequired[float]


class ReceiverFigures(TypedDict):
    """One receiver of a network: its own SNR, and its weighted share of the distortion."""

    snr_db: float
    distortion: float


class Rejected(Record):
    """A code that lost to a plain one on readings."""

    method: str
    snr_db: float


class Errors(Record):
    """The magnitude of each target's error, in its own units."""

    rms: list[float]
    p999: list[float]
    max: list[float]


class Verdict(Record):
    """A code beside linear coding at the same power, on rows that neither has seen."""

    rows: int
    snr_db: float
    distortion: float
    csnr_db: list[float]
    mean_csnr_db: float | None
    linear_snr_db: float
    linear_csnr_db: list[float]
    gain_db: float
    gain_interval_db: Interval
    error: Errors | None = None
    linear_error: Errors | None = None
    best_linear_snr_db: float | None = None
    excess_power_db: float | None = None
    fell_back: bool | None = None
    method: str | None = None
    decoder: str | None = None
    linear_encoder_snr_db: float | None = None
    dpcm_snr_db: float | None = None
    emphasis_snr_db: float | None = None
    rejected: Rejected | None = None
    block_rows: int | None = None
    first_row: int | None = None
    wild_rows: int | None = None
    stray_rows: int | None = None
    gain_with_strays_db: float | None = None
    slips: float | None = None
    slip_rate: float | None = None


class MissingCode(Record):
    """A number that stood for a missing reading."""

    column: str
    value: float
    count: int


class Fault(Record):
    """A row that was left out, counted from 1, with the reading that is taken for faulty."""

    row: int
    column: str
    value: float


class OwnPast(Record):
    """The rms errors of predicting a column from its last reading, and from the other columns."""

    column: str
    from_past: float
    from_others: float


class Data(Record):
    """The counts of a log's rows, and for a stream what was fitted to them."""

    rows: int
    fitted_rows: int
    wild_rows: int
    stray_rows: int | None = None
    skipped_rows: int | None = None
    missing_rows: int | None = None
    missing_codes: list[MissingCode] | None = None
    targets: list[str] | None = None
    resolution: list[float] | None = None
    faults: list[Fault] | None = None
    own_past: OwnPast | None = None
    rho: float | None = None
    interval_seconds: float | None | UnsetType = UNSET


class Report(Record):
    """All that `report.json` holds."""

    setting: str
    method: str
    requested_method: str
    effort: str
    seed: int | None
    distortion: float
    snr_db: float
    csnr_db: list[float]
    mean_csnr_db: float | None
    linear_snr_db: float | None
    opta_snr_db: float | None
    critical_temperatures: list[float]
    convention: str
    seconds: float
    link: LinkRecord | None = None
    entropy_bits: list[float] | None = None
    fragility: Fragility | None | UnsetType = UNSET
    warnings: list[str] | None = None

    # Of an anneal and its refinement.
    finish: str | None = None
    snr_before_finish_db: float | None = None
    status: dict[str, bool] | None | UnsetType = UNSET
    lam: list[float] | None = msgspec.field(default=None, name="lambda")
    cost: float | None = None

    # Of a code that is measured by simulation.
    snr_interval_db: Interval | None = None
    confidence: float | None = None
    samples: int | None = None

    # Of successive decoding.
    order: list[int] | None = None
    silent_snr_db: list[float] | None = None

    # Of a described network.
    receivers: dict[str, ReceiverFigures] | None = None
    design_noise_db: float | None = None

    # Of a stream.
    steps: int | None = None
    sawtooth_snr_db: float | None | UnsetType = UNSET
    dpcm_snr_db: float | None = None
    emphasis_snr_db: float | None = None
    memory: int | None = None
    emphasis: list[float] | None = None
    fold_widths: list[float | list[float | None] | None] | None = None
    slips: int | None = None
    slip_rate: float | None = None
    slip_threshold: float | None = None
    recovery_steps: dict[str, Recovery] | None = None

    # Of a design from readings.
    columns: list[str] | None = None
    data: Data | None = None
    held_out: Verdict | None = None
    later: Verdict | None | UnsetType = UNSET
    periods: list[Verdict | None] | None = None
