"""The `[sim]` table of a bench file: how large each effect is, and which fault to stage."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

Size = Annotated[float, Field(ge=0, le=1000)]
Fraction = Annotated[float, Field(ge=0, le=0.5)]
Level = Annotated[float, Field(le=100, allow_inf_nan=True)]
"""A level in dB, which `-inf` switches off."""
Count = Annotated[int, Field(ge=0)]
Bits = Annotated[int, Field(ge=0, le=32)]

OFF_DB = float("-inf")

IDEAL_PARTS: dict[str, Any] = {
    "delay_error_ns": 0,
    "gain_error_db": 0,
    "random_tap_phase": False,
    "tilt_db": 0,
    "attenuator_bit_error": 0,
    "attenuator_turn_deg_per_db": 0,
    "phase_bit_error_deg": 0,
    "phase_bit_loss_db": 0,
    "bit_delay_ps": 0,
    "attenuator_state_error": 0,
    "phase_state_error": 0,
    "mismatch_db": OFF_DB,
}
IDEAL_RADIO: dict[str, Any] = {
    "drift_deg": 0,
    "dac_bits": 0,
    "iq_image_db": OFF_DB,
    "tx_noise_dbc": OFF_DB,
    "nonlinear_pa": False,
    "latency": False,
    "roll_off_db": 0,
    "random_lo_phase": False,
    "phase_jitter_deg": 0,
    "phase_drift_deg": 0,
    "radio_leakage_db": OFF_DB,
    "gain_stage_errors": False,
    "dc_offset_dbfs": OFF_DB,
    "adc_bits": 0,
}


class SimSettings(BaseModel):
    """Unkind by default. `ideal = true` switches off each effect that the table does not name."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ideal: bool = False
    seed: Count = 0
    board_seed: Count = 0

    # Channel
    channel: str = "office"
    channel_param: str | None = None
    isolation_db: Size = 40
    drift_deg: Size = 0.005
    jump_at_capture: Count | None = None
    jump_db: Level = -55

    # Transmitter
    tx_power_dbm: Level = 23
    dac_bits: Bits = 12
    iq_image_db: Level = -48
    tx_noise_dbc: Level = -50
    nonlinear_pa: bool = True

    # Taps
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
    attenuator_table: str | None = None
    phase_shifter_table: str | None = None

    # Receiver
    timing: Literal["fixed", "free"] = "fixed"
    latency: bool = True
    roll_off_db: Size = 1.0
    random_lo_phase: bool = True
    phase_jitter_deg: Size = 0.1
    phase_drift_deg: Size = 0.02
    radio_leakage_db: Level = -100
    gain_stage_errors: bool = True
    dc_offset_dbfs: Level = -50
    noise_floor_dbm: Level = -90
    full_scale_dbm: Level = 10
    adc_bits: Bits = 14

    # Faults
    fault: Literal["unplugged", "no_signal", "dead_board", "timeout", "short_read"] | None = None
    fault_at_capture: Count = 0
    dead_taps: tuple[Count, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _start_from_ideal(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("ideal") is True:
            return {**IDEAL_PARTS, **IDEAL_RADIO, **given}
        return given
