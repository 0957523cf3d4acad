"""The tables of a bench file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.preamble import make_preamble as make_preamble
from fdsic_common.units import DBM, DECIBELS, quantity
from fdsic_common.warnings import Notice
from fdsic_drivers.amplifier import Amplifier as Amplifier
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.bench import drivers
from fdsic_hw.bench.board_table import BoardTable, Gain, Timeout
from fdsic_hw.files.toml import Dbm, Decibels, Hertz, Table
from fdsic_sim.settings import SimSettings

MAX_FFT_SIZE = 65536
_LEAST_AVERAGED_SAMPLES = 8192
_TONE_HZ = 1e3  # the band that stands for a single tone. No canceller can tell them apart
_RATE_PER_BAND = 2048 / 1200  # as in the default waveform
_LEAST_SUBCARRIERS = 64  # in a stated band


def _squeezed(value: Any) -> Any:
    return value.lower().replace("-", "").replace(" ", "") if isinstance(value, str) else value


class RadioTable(Table):
    driver: Annotated[str, drivers.one_of(drivers.SIMULATED, *drivers.SENSORS)]
    center_hz: Hertz
    sample_rate_hz: Hertz = 0  # left out, it follows from the band
    bandwidth_hz: Annotated[Hertz, Field(ge=0, le=1e11)] | None = None
    tx_gain_db: Gain = 0  # may be left out where the transmitter is the user's own
    floor_dbm: Annotated[Dbm, Field(ge=-200, le=60)] | None = None
    timeout_s: Timeout = 15
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("center_hz", "sample_rate_hz")
    @classmethod
    def _in_hertz(cls, value_hz: float, info: ValidationInfo) -> float:
        if 1e4 <= value_hz <= 1e12:
            return value_hz
        is_carrier = info.field_name == "center_hz"
        if 0 < value_hz < 1e4:
            unit = "GHz" if is_carrier and value_hz < 70 else "MHz"
            cure = f'did you mean "{value_hz:g} {unit}"?'
        else:
            cure = 'write 2.45e9 or "2.45 GHz"' if is_carrier else 'write 30.72e6 or "30.72 MHz"'
        raise ValueError(f"{value_hz:g} Hz is not between 10 kHz and 1 THz; {cure}")

    @field_validator("tx_gain_db", mode="before")
    @classmethod
    def _in_dbm_on_an_analyser(cls, value: Any, info: ValidationInfo) -> Any:
        if info.data.get("driver") in drivers.ANALYSERS:
            return quantity(value, DBM | DECIBELS, '-20 or "-20 dBm"')
        return value

    @model_validator(mode="after")
    def _has_band(self) -> Self:
        if not self.sample_rate_hz:
            if self.bandwidth_hz is None:
                raise ValueError(
                    "sample_rate_hz is missing; add it, or for a detector or an analyser add "
                    "bandwidth_hz, which is 0 for a single tone"
                )
            vars(self)["sample_rate_hz"] = max(_RATE_PER_BAND * self.bandwidth_hz, 1e4)
        if (self.bandwidth_hz or 0) > self.sample_rate_hz:
            raise ValueError("bandwidth_hz is over sample_rate_hz; lower it")
        return self

    @property
    def left_out(self) -> list[str]:
        """Which of the keys that only a transmitting radio needs the file does not state."""
        return sorted({"sample_rate_hz", "tx_gain_db"} - self.model_fields_set)


class WaveformTable(Table):
    fft_size: int = Field(2048, ge=8, le=MAX_FFT_SIZE)
    used_subcarriers: int = Field(1200, ge=4)
    cp_length: int = Field(512, ge=0)
    modulation: Annotated[Literal["qpsk", "16qam", "64qam"], BeforeValidator(_squeezed)] = "64qam"
    rms: float = Field(0.2, gt=0, lt=1)
    averages: int | None = Field(None, ge=2, le=1024)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for key in ("used_subcarriers", "cp_length"):
            if getattr(self, key) > self.fft_size:
                raise ValueError(
                    f"{key} = {getattr(self, key)} is over fft_size = {self.fft_size}; lower it"
                )
        self.preamble()
        return self

    @property
    def symbols_per_capture(self) -> int:
        return self.averages or max(4, _LEAST_AVERAGED_SAMPLES // self.fft_size)

    def preamble(self) -> Preamble:
        return make_preamble(**self.model_dump(exclude={"averages"}))


class SafetyTable(Table):
    pa_output_dbm: Dbm
    rx_limit_dbm: Dbm
    isolation_db: Annotated[Decibels, Field(ge=0)] = 0
    at_tx_gain_db: Gain | None = None
    board_loss_db: Gain | None = None


class AmplifierTable(Table):
    input_dbm: Annotated[Dbm, Field(ge=-100, le=60)]
    coefficients: tuple[float | tuple[float, float], ...] = Field(max_length=8)

    def amplifier(self) -> Amplifier:
        values = (complex(*c) if isinstance(c, tuple) else complex(c) for c in self.coefficients)
        return Amplifier(tuple(values), self.input_dbm)


class SpectrumAnalyserTable(Table):
    driver: Annotated[str, drivers.one_of(*drivers.SPECTRUM_ANALYSERS, plugins=False)]
    timeout_s: Timeout = 30
    options: dict[str, Any] = Field(default_factory=dict)


class Bench(Table):
    """A checked bench file. `load_bench` makes one."""

    version: int = 1
    radio: RadioTable
    waveform: WaveformTable = Field(default_factory=dict, validate_default=True)
    board: BoardTable
    safety: SafetyTable | None = None
    pa: AmplifierTable | None = None
    spectrum_analyser: SpectrumAnalyserTable | None = None
    sim: SimSettings = Field(default_factory=SimSettings)
    _path: Path | None = PrivateAttr(None)
    _warnings: tuple[Notice, ...] = PrivateAttr(())
    _real: "Bench | None" = PrivateAttr(None)

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != 1:
            raise ValueError(f"this fdsic reads version 1, not {version}; upgrade fdsic")
        return version

    @field_validator("waveform")
    @classmethod
    def _fills_band(cls, waveform: WaveformTable, info: ValidationInfo) -> WaveformTable:
        """A stated band sets the subcarriers, and a narrow one lengthens the symbol."""
        radio, size = info.data.get("radio"), waveform.fft_size
        if radio is None or radio.bandwidth_hz is None:
            return waveform
        share = max(radio.bandwidth_hz, _TONE_HZ) / radio.sample_rate_hz
        while share * size < _LEAST_SUBCARRIERS and 2 * size <= MAX_FFT_SIZE:
            size *= 2
        used = max(round(share * size), _LEAST_SUBCARRIERS)
        return waveform.model_copy(update={"fft_size": size, "used_subcarriers": used})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        taps = self.layout.taps
        if self.radio.driver in drivers.RADIOS and self.radio.left_out:
            raise ValueError(f"radio.{self.radio.left_out[0]} is missing; add it")
        if self.sensor in ("radio", "analyser") and "tx_gain_db" in self.radio.left_out:
            raise ValueError("radio.tx_gain_db is missing; add it")
        if self.sensor not in ("detector", None) and self.radio.floor_dbm is not None:
            raise ValueError("radio.floor_dbm is for a power detector; remove it")
        if self.waveform.used_subcarriers <= taps:
            raise ValueError(
                f"waveform.used_subcarriers = {self.waveform.used_subcarriers} is too few for "
                f"{taps} taps; use more subcarriers than taps"
            )
        if self.radio.driver in drivers.RADIOS and self.safety is None:
            raise ValueError(
                f"a {self.radio.driver} needs its power limits; "
                "add a [safety] table with pa_output_dbm, at_tx_gain_db and rx_limit_dbm"
            )
        if self.safety and self.safety.board_loss_db is not None and not self.layout.is_controls:
            raise ValueError(
                "safety.board_loss_db is for a `controls` board; remove it, since tap_gain_db "
                "says what this board passes"
            )
        if self.simulated and self.radio.options:
            raise ValueError("the simulator takes no radio.options; put its settings under [sim]")
        if any(tap >= taps for tap in self.sim.dead_taps):
            raise ValueError(f"sim.dead_taps: the taps are numbered from 0 to {taps - 1}")
        return self

    @property
    def path(self) -> Path | None:
        """The file that this was read from."""
        return self._path

    @property
    def name(self) -> str:
        """What messages call it."""
        return str(self._path or "the bench")

    @property
    def real(self) -> "Bench":
        """The bench as its file has it: itself, unless this is a `twin`."""
        return self._real or self

    def twin(self, sensor: str | None = None) -> "Bench":
        """Return the same bench with the simulator in place of its devices.

        Args:
            sensor: The kind of a plug-in.
        """
        sensor, sim = sensor or self.sensor, self.sim
        if sensor not in ("radio", "analyser", None):
            sim = sim.model_copy(update={"sensor": sensor})
        stand_in = {"driver": drivers.SIMULATED, "options": {}}
        radio, board = (table.model_copy(update=stand_in) for table in (self.radio, self.board))
        tables = {"radio": radio, "board": board, "spectrum_analyser": None, "sim": sim}
        twin = self.model_copy(update=tables)
        twin._real = self.real
        return twin

    @property
    def simulates_stated_power(self) -> bool:
        """Whether the simulator sends `pa_output_dbm`, as it does unless `[sim]` has a power."""
        return self.safety is not None and "tx_power_dbm" not in self.sim.model_fields_set

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those that came while it was being read, which every job on it repeats in its result."""
        return self._warnings

    @property
    def simulated(self) -> bool:
        return self.radio.driver == drivers.SIMULATED

    @property
    def sensor(self) -> str | None:
        """The kind of sensor that `[radio]` names. A plug-in's shows only when it is opened."""
        return self.sim.sensor if self.simulated else drivers.SENSORS.get(self.radio.driver)

    @property
    def has_analyser(self) -> bool:
        return self.radio.driver in drivers.ANALYSERS

    @property
    def lost_in(self) -> str:
        """What hides a residual that is deeper than this bench can measure."""
        if self.sensor == "detector" or (not self.sensor and self.radio.left_out):
            stated = self.radio.floor_dbm is not None
            return "near the detector's floor" if stated else "not known to be above the floor"
        return "lost in the " + ("analyser's crosstalk or noise" if self.has_analyser else "noise")

    @property
    def pa_output_dbm(self) -> float | None:
        """The PA's mean output at `radio.tx_gain_db`, if `[safety]` states it at any gain."""
        if self.safety is None:
            return None
        stated_at_db = None if "tx_gain_db" in self.radio.left_out else self.safety.at_tx_gain_db
        rise_db = 0 if stated_at_db is None else self.radio.tx_gain_db - stated_at_db
        return self.safety.pa_output_dbm + rise_db

    @property
    def bandwidth_hz(self) -> float:
        """The occupied band."""
        return self.waveform.used_subcarriers * self.radio.sample_rate_hz / self.waveform.fft_size

    @property
    def band_text(self) -> str:
        return "one tone" if self.radio.bandwidth_hz == 0 else f"{self.bandwidth_hz / 1e6:.4g} MHz"

    @property
    def layout(self) -> BoardLayout:
        return self.board.layout
