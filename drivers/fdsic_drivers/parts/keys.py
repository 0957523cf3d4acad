"""The keys with which a bench file describes each kind of part."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from fdsic_common.units import DECIBELS, DEGREES, HERTZ, quantity
from fdsic_drivers.parts.encoding import (
    ControlVoltage,
    Latch,
    SerialWord,
    dac_states,
    field_width,
    parse_word,
)
from fdsic_drivers.parts.model import USUAL_SETTLING_S

MAX_BITS = 16
MAX_RANGE_DB = 200
_VOLTS = {"v": 1.0, "mv": 1e-3}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _in(units: dict[str, float], example: str) -> BeforeValidator:
    return BeforeValidator(partial(quantity, units=units, example=example))


def _from_hex(text: Any) -> bytes:
    try:
        if data := bytes.fromhex(text.lower().replace("0x", "")):
            return data
    except (AttributeError, ValueError):
        pass
    raise ValueError('it should be bytes in hexadecimal, in quotes, such as "08 00 00 01"')


def _two_ends(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("it should be two numbers, such as [0.5, 2.5]")
    return value


def _from_zero(value: Any) -> Any:
    return _two_ends(value) if isinstance(value, list | tuple) else (0, value)


_Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
_Decibels = Annotated[float, _in(DECIBELS, '0.5 or "0.5 dB"'), Field(gt=0, le=MAX_RANGE_DB)]
_Bits = Annotated[Whole, Field(ge=1, le=MAX_BITS)]
_Hertz = Annotated[float, _in(HERTZ, '2e9 or "2 GHz"')]
_Volts = Annotated[float, _in(_VOLTS, '2.5 or "2.5 V"'), Field(ge=-1000, le=1000)]
_Words = tuple[Annotated[bytes, BeforeValidator(_from_hex)], ...]


class PartKeys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str = ""
    band_hz: tuple[_Hertz, _Hertz] | None = None
    word: str | None = None
    raw_words: tuple[Annotated[Whole, Field(ge=0)], ...] | None = None
    inverted: bool = False
    latch: Latch = "pulse"
    spi_mode: Annotated[Whole, Field(ge=0, le=3)] | None = None
    daisy_chain: bool = False
    update_word: str | None = None
    setup_words: _Words = ()
    enable_words: _Words = ()
    max_clock_hz: Annotated[_Hertz, Field(ge=1e3, le=1e9)] = 1e6
    settling_us: Annotated[_Number, Field(ge=0, le=10e6)] = USUAL_SETTLING_S * 1e6

    def common(self) -> dict[str, Any]:
        """Return the arguments that every kind of part takes alike."""
        if self.band_hz and not (0 <= self.band_hz[0] < self.band_hz[1] and self.band_hz[1] >= 1e4):
            raise ValueError("band_hz is the lowest and highest hertz, such as [1.7e9, 2.2e9]")
        return {
            "name": self.name,
            "band_hz": self.band_hz,
            "inverted": self.inverted,
            "settling_s": self.settling_us / 1e6,
        }

    def data_bits(self) -> int:
        return field_width(parse_word(self.word or ""), "D")

    def serial(self, settings: Sequence[int]) -> SerialWord | None:
        """Return the interface of a part that makes each code with the setting listed for it."""
        if self.word is None:
            if self.raw_words is not None:
                raise ValueError("raw_words needs a word to carry them; add word")
            return None
        states = range(len(settings)) if self.raw_words is None else self.raw_words
        if len(states) != len(settings):
            raise ValueError(
                f"raw_words has {len(states)} entries; give one for each of {len(settings)} codes"
            )
        width, needed = self.data_bits(), max(states).bit_length()
        if width < needed:
            raise ValueError(f"word has {width} data bits, but the states need {needed}; add them")
        flipped = (1 << width) - 1 if self.inverted else 0
        return self._carrying(tuple(states[setting] ^ flipped for setting in settings))

    def _carrying(self, states: tuple[int, ...], dac: str = "") -> SerialWord:
        update_slots = parse_word(self.update_word or "")
        if field_width(update_slots, "D") not in (0, self.data_bits()):
            raise ValueError("update_word has other data bits than word; give it all or none")
        return SerialWord(
            parse_word(self.word or ""),
            states,
            self.latch,
            self.daisy_chain,
            self.max_clock_hz,
            self.spi_mode,
            dac,
            update_slots,
            self.setup_words,
            self.enable_words,
        )


class StepAttenuatorKeys(PartKeys):
    step_db: _Decibels
    range_db: _Decibels | None = None
    bits: _Bits | None = None

    def levels(self) -> int:
        if self.range_db is None:
            if self.bits is None:
                raise ValueError("range_db is missing; add it, or bits")
            if self.step_db * ((1 << self.bits) - 1) > MAX_RANGE_DB:
                raise ValueError(f"step_db and bits span over {MAX_RANGE_DB} dB; lower one")
            return 1 << self.bits
        steps = self.range_db / self.step_db + 1e-6  # 0.3 / 0.1 falls just short of 3
        most = (1 << (self.bits or MAX_BITS)) - 1
        if not 1 <= steps < most + 1:
            raise ValueError(
                f"range_db = {self.range_db:g} is {self.range_db / self.step_db:.6g} steps of "
                f"{self.step_db:g} dB; make it from 1 to {most} steps"
            )
        return math.floor(steps) + 1


class StepShifterKeys(PartKeys):
    bits: _Bits
    phase_sign: Literal["lag", "lead"] = "lag"


class VoltageKeys(PartKeys):
    """A part that a voltage sets. The keys of its word are then those of its DAC."""

    dac: str = ""
    control_v: Annotated[tuple[_Volts, _Volts], BeforeValidator(_two_ends)] | None = None
    full_scale_v: Annotated[tuple[_Volts, _Volts], BeforeValidator(_from_zero)] | None = None

    def driven(self, levels: int, steps: int) -> dict[str, Any]:
        """Return the part's arguments, with its codes spread evenly over the volts allowed."""
        if self.raw_words is not None:
            raise ValueError("raw_words is only for a stepped part; remove it")
        for key in ("control_v", "full_scale_v"):
            if (ends_v := getattr(self, key)) and ends_v[0] == ends_v[1]:
                raise ValueError(f"{key} spans 0 V; give it two different ends")
        order = -1 if self.inverted else 1
        voltage = serial = None
        if ends_v := self.control_v or self.full_scale_v:
            first_v, last_v = ends_v[::order]
            voltage = ControlVoltage(first_v, last_v, steps, self.full_scale_v)
        if self.word is not None:
            width = self.data_bits()
            if levels > 1 << width:
                raise ValueError(
                    f"{self.dac or 'word'} has {width} data bits, too few for {levels} codes; "
                    "ask for fewer"
                )
            whole = (1.0, 0.0) if self.inverted else (0.0, 1.0)
            states = dac_states(voltage.dac_shares() if voltage else whole, levels, steps, width)
            serial = self._carrying(states, self.dac or "a DAC")
        return {**self.common(), "serial": serial, "voltage": voltage}


class AnalogKeys(VoltageKeys):
    dac_bits: Annotated[Whole, Field(ge=4, le=MAX_BITS)]

    def levels(self) -> int:
        return 1 << self.dac_bits


class AnalogAttenuatorKeys(AnalogKeys):
    range_db: _Decibels


class AnalogShifterKeys(AnalogKeys):
    span_deg: Annotated[float, _in(DEGREES, '400 or "400 deg"'), Field(ge=10, le=1080)]


class ActuatorKeys(VoltageKeys):
    levels: Annotated[Whole, Field(ge=2, le=1 << MAX_BITS)]
