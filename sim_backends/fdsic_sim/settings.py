"""The `[sim]` table of a bench file: how large each effect is, and which fault to stage."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fdsic_common.arrays import db_to_amplitude

Size = Annotated[float, Field(ge=0, le=1000)]
Fraction = Annotated[float, Field(ge=0, le=0.5)]
Level = Annotated[float, Field(le=100, allow_inf_nan=True)]
"""A level in dB, which `-inf` switches off."""
Rate = Annotated[float, Field(ge=0, le=1)]
"""The share of captures, or of writes, that a trouble strikes."""
Count = Annotated[int, Field(ge=0)]
Bits = Annotated[int, Field(ge=0, le=32)]
Fault = Literal[
    "unplugged",
    "no_signal",
    "dead_board",
    "timeout",
    "short_read",
    "late_capture",
    "mirrored_spectrum",
    "agc",
]

OFF_DB = float("-inf")

LAB: dict[str, Any] = {
    "echo_db": -55,
    "echo_speed_m_per_s": 0.1,
    "long_echo_db": -65,
    "spur_dbm": -75,
    "burst_dbm": -55,
    "burst_rate": 0.1,
    "drop_rate": 0.02,
    "rx_image_db": -45,
    "phase_noise_deg": 0.3,
    "lna_iip3_dbm": 10,
    "warm_up_c": 5,
    "pa_droop_db": 0.2,
    "tap_coupling_db": -35,
    "tap_distortion_dbc": -70,
    "attenuator_leakage_db": -55,
}
"""The troubles of an ordinary day. The sizes are estimates, and none was measured on a bench."""


class PartErrors(BaseModel):
    """The errors of lines and stepped parts."""

    delay_error_ns: Size = 0.3
    gain_error_db: Size = 0.7
    random_tap_phase: bool = True
    tilt_db: Size = 0.05
    attenuator_bit_error: Fraction = 0.015
    attenuator_turn_deg_per_db: Size = 1.0
    phase_bit_error_deg: Size = 0.6
    phase_bit_loss_db: Size = 0.1
    bit_delay_ps: Size = 40
    attenuator_state_error: Fraction = 0.002
    phase_state_error: Fraction = 0.004
    mismatch_db: Level = -40


class AnalogErrors(BaseModel):
    """The errors of analog parts and their DACs."""

    curvature: Annotated[float, Field(ge=0, le=1.2)] = 1.0  # more would fold a law back
    random_direction: bool = True
    control_dac_error: Annotated[float, Field(ge=0, le=0.05)] = 5e-4
    analog_span_error: Fraction = 0.15
    analog_loss_db: Size = 2.5
    analog_delay_ps: Size = 700
    modulator_null_error: Fraction = 0.12
    modulator_imbalance_db: Size = 0.65
    modulator_skew_deg: Size = 1.0
    tap_noise_dbm_per_hz: Level = -172


class RadioErrors(BaseModel):
    """The errors of the radio, and the room's drift."""

    drift_deg: Size = 0.005
    dac_bits: Bits = 12
    iq_image_db: Level = -48
    tx_noise_dbc: Level = -50
    nonlinear_pa: bool = True
    latency: bool = True
    roll_off_db: Size = 1.0
    random_lo_phase: bool = True
    phase_jitter_deg: Size = 0.1
    phase_drift_deg: Size = 0.02
    radio_leakage_db: Level = -100
    gain_stage_errors: bool = True
    dc_offset_dbfs: Level = -50
    adc_bits: Bits = 14


class DetectorErrors(BaseModel):
    """The errors of a log detector. The ripple is its peak, within an AD8318's 1 dB."""

    detector_noise_db: Size = 0.03
    detector_slope_error: Fraction = 0.02
    detector_ripple_db: Annotated[float, Field(ge=0, le=1)] = 0.25


IDEAL = {
    key: OFF_DB if field.default < 0 else type(field.default)(0)  # levels in dB are all negative
    for errors in (PartErrors, AnalogErrors, RadioErrors, DetectorErrors)
    for key, field in errors.model_fields.items()
}


class SimSettings(PartErrors, AnalogErrors, RadioErrors, DetectorErrors):
    """The parts' and the radio's errors are on by default, and the troubles are off.

    `ideal = true` switches the first off, and `preset = "lab"` the second on. Keys that the table
    names stand over both.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ideal: bool = False
    preset: Literal["lab"] | None = None
    seed: Count = 0
    board_seed: Count = 0
    capture_gap_s: Size = 0.01

    # Channel
    channel: str = "office"
    channel_param: str | None = None
    channel_columns: str | None = None
    isolation_db: Size = 40
    jump_at_capture: Count | None = None
    jump_db: Level = -55

    # Board
    attenuator_table: str | None = None
    phase_shifter_table: str | None = None
    attenuator_columns: str | None = None
    phase_shifter_columns: str | None = None
    circuit: Literal["auto", "band_pass", "capacitors"] = "auto"
    analog_tap_grids: str | None = None

    # Radio
    sensor: Literal["radio", "listening", "detector"] = "radio"
    detector_range_db: Size = 68
    tx_power_dbm: Level = 23
    timing: Literal["fixed", "free"] = "fixed"
    noise_floor_dbm: Level = -90
    full_scale_dbm: Level = 10

    # The user's own traffic, which a listening radio hears
    traffic: Literal["ofdm", "single_carrier", "bursts"] = "ofdm"
    far_end_dbm: Level | None = None
    leakage_dbfs: Level = -24
    idle_captures: tuple[Count, Count] = (0, 0)
    restart_at_capture: Count | None = None

    # Troubles in the room
    echo_db: Level | None = None
    echo_speed_m_per_s: Size = 0.4
    echo_wander_deg: Size = 0
    long_echo_db: Level | None = None
    spur_dbm: Level | None = None
    spur_hz: float = 3.012e6
    burst_dbm: Level | None = None
    burst_rate: Rate = 0.2

    # Troubles in the radio
    carrier_offset_hz: float = 0
    clock_offset_ppm: Annotated[float, Field(ge=-100, le=100)] = 0
    drop_rate: Rate = 0
    late_rate: Rate = 0
    late_samples: Count = 1
    rx_image_db: Level | None = None
    phase_noise_deg: Size = 0
    lna_iip3_dbm: Level | None = None
    pa_droop_db: Size = 0

    # Troubles on the board
    warm_up_c: Size = 0
    warm_up_s: Annotated[float, Field(gt=0)] = 60
    extra_delay_ns: Annotated[float, Field(ge=-1000, le=1000)] = 0
    phase_scale: Annotated[float, Field(gt=0, le=2)] = 1
    attenuator_leakage_db: Level | None = None
    tap_coupling_db: Level | None = None
    tap_distortion_dbc: Annotated[Level, Field(le=-20)] | None = None
    missed_latch_rate: Rate = 0
    stuck_bit: tuple[Count, Count, Bits] | None = None
    stuck_tap: tuple[Count, ...] = ()
    miswiring: Literal["crossed_lines", "reversed_bits", "shared_register"] | None = None

    # Faults
    fault: Fault | None = None
    fault_at_capture: Count = 0
    dead_taps: tuple[Count, ...] = ()
    dead_at_capture: Count = 0

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        ideal = IDEAL if given.get("ideal") is True else {}
        return ideal | (LAB if given.get("preset") == "lab" else {}) | given


def amplitude_of(level_db: float | None) -> float:
    """Return the amplitude of a trouble, which is zero if the table does not name it."""
    return 0.0 if level_db is None else db_to_amplitude(level_db)
