"""The keys with which a bench file describes each kind of part, and the part that they make."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from fdsic_common.errors import InputError
from fdsic_common.units import DECIBELS, DEGREES, HERTZ, quantity
from fdsic_drivers.parts.catalogue import (
    ATTENUATOR_FACTS,
    CAPACITOR_FACTS,
    DAC_FACTS,
    PHASE_SHIFTER_FACTS,
)
from fdsic_drivers.parts.model import (
    USUAL_SETTLING_S,
    Actuator,
    Attenuator,
    ControlVoltage,
    Latch,
    PhaseShifter,
    SerialWord,
    VectorModulator,
    dac_states,
    field_width,
    parse_word,
)

MAX_BITS = 16
MAX_RANGE_DB = 200
_VOLTS = {"v": 1.0, "mv": 1e-3}
_Keys = TypeVar("_Keys", bound="PartKeys")
_Catalogue = Mapping[str, dict[str, Any]]

_VOLTAGE_KEYS = {"dac", "dac_bits", "control_v", "full_scale_v"}
_ALTERNATIVES = {
    "step_db": ", or dac_bits for an analog attenuator",
    "bits": ", or dac_bits and span_deg for an analog phase shifter",
    "levels": ", or name a part or a dac",
}
# A `controls` board may set any stepped part, of which it needs only the states and the word.
_STEPPED_FACTS = {
    name: {
        "levels": 1 << facts["bits"],
        **{key: fact for key, fact in facts.items() if key not in ("bits", "step_db")},
    }
    for name, facts in (ATTENUATOR_FACTS | PHASE_SHIFTER_FACTS).items()
}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("it should be a number")
    return value


def _in(units: dict[str, float], example: str) -> BeforeValidator:
    return BeforeValidator(partial(quantity, units=units, example=example))


def _from_hex(text: Any) -> bytes:
    try:
        if data := bytes.fromhex(text.lower().replace("0x", "")):
            return data
    except (AttributeError, ValueError):
        pass
    raise InputError('it should be bytes in hexadecimal, in quotes, such as "08 00 00 01"')


def _two_ends(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError("it should be two numbers, such as [0.5, 2.5]")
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
            raise InputError("band_hz is the lowest and highest hertz, such as [1.7e9, 2.2e9]")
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
                raise InputError("raw_words needs a word to carry them; add word")
            return None
        states = range(len(settings)) if self.raw_words is None else self.raw_words
        if len(states) != len(settings):
            raise InputError(
                f"raw_words has {len(states)} entries; give one for each of {len(settings)} codes"
            )
        width, needed = self.data_bits(), max(states).bit_length()
        if width < needed:
            raise InputError(f"word has {width} data bits, but the states need {needed}; add them")
        flipped = (1 << width) - 1 if self.inverted else 0
        return self._carrying(tuple(states[setting] ^ flipped for setting in settings))

    def _carrying(self, states: tuple[int, ...], dac: str = "") -> SerialWord:
        update_slots = parse_word(self.update_word or "")
        if field_width(update_slots, "D") not in (0, self.data_bits()):
            raise InputError("update_word has other data bits than word; give it all or none")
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
                raise InputError("range_db is missing; add it, or bits")
            if self.step_db * ((1 << self.bits) - 1) > MAX_RANGE_DB:
                raise InputError(f"step_db and bits span over {MAX_RANGE_DB} dB; lower one")
            return 1 << self.bits
        steps = self.range_db / self.step_db + 1e-6  # 0.3 / 0.1 falls just short of 3
        most = (1 << (self.bits or MAX_BITS)) - 1
        if not 1 <= steps < most + 1:
            raise InputError(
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

    def driven(self, levels: int, has_null: bool = False) -> dict[str, Any]:
        """Return the part's arguments, with its codes spread evenly over the volts allowed."""
        if self.raw_words is not None:
            raise InputError("raw_words is only for a stepped part; remove it")
        for key in ("control_v", "full_scale_v"):
            if (ends_v := getattr(self, key)) and ends_v[0] == ends_v[1]:
                raise InputError(f"{key} spans 0 V; give it two different ends")
        order, steps = -1 if self.inverted else 1, levels if has_null else levels - 1
        voltage = serial = None
        if ends_v := self.control_v or self.full_scale_v:
            first_v, last_v = ends_v[::order]
            voltage = ControlVoltage(first_v, last_v, steps, self.full_scale_v)
        if self.word is not None:
            width = self.data_bits()
            if levels > 1 << width:
                raise InputError(
                    f"{self.dac or 'word'} has {width} data bits, too few for {levels} codes; "
                    "ask for fewer"
                )
            whole = (1.0, 0.0) if self.inverted else (0.0, 1.0)
            states = dac_states(voltage.dac_shares() if voltage else whole, levels, steps, width)
            serial = self._carrying(states, self.dac or "a DAC")
        return {**self.common(), "serial": serial, "voltage": voltage}


class AnalogKeys(VoltageKeys):
    dac_bits: Annotated[Whole, Field(ge=4, le=MAX_BITS)]


class AnalogAttenuatorKeys(AnalogKeys):
    range_db: _Decibels


class AnalogShifterKeys(AnalogKeys):
    span_deg: Annotated[float, _in(DEGREES, '400 or "400 deg"'), Field(ge=10, le=1080)]


class ActuatorKeys(VoltageKeys):
    levels: Annotated[Whole, Field(ge=2, le=1 << MAX_BITS)]


def attenuator_from(spec: str | Mapping[str, Any]) -> Attenuator:
    """Return the part that a bench file's `attenuator` names or describes."""
    facts = _facts(spec, ATTENUATOR_FACTS, "{ step_db = 0.5, bits = 6 }")
    if _is_analog(facts, stepped_key="step_db"):
        analog = _validated(AnalogAttenuatorKeys, facts)
        levels = 1 << analog.dac_bits
        return Attenuator(analog.range_db / (levels - 1), levels, True, **analog.driven(levels))
    part = _validated(StepAttenuatorKeys, facts)
    levels = part.levels()
    return Attenuator(part.step_db, levels, serial=part.serial(range(levels)), **part.common())


def phase_shifter_from(spec: str | Mapping[str, Any]) -> PhaseShifter:
    """Return the part that a bench file's `phase_shifter` names or describes."""
    facts = _facts(spec, PHASE_SHIFTER_FACTS, "{ bits = 8 }")
    if _is_analog(facts, stepped_key="bits"):
        analog = _validated(AnalogShifterKeys, facts)
        return PhaseShifter(analog.dac_bits, analog.span_deg, **analog.driven(1 << analog.dac_bits))
    part = _validated(StepShifterKeys, facts)
    levels, sign = 1 << part.bits, 1 if part.phase_sign == "lag" else -1
    serial = part.serial([sign * code % levels for code in range(levels)])
    if serial and not part.raw_words and part.data_bits() != part.bits:
        raise InputError(f"word has more data bits than bits = {part.bits}; make them agree")
    return PhaseShifter(part.bits, serial=serial, **part.common())


def modulator_from(spec: str | Mapping[str, Any]) -> VectorModulator:
    """Return the part that a bench file's `vector_modulator` describes."""
    analog = _validated(AnalogKeys, _facts(spec, {}, "{ dac_bits = 12 }"))
    levels = 1 << analog.dac_bits
    return VectorModulator(levels, **analog.driven(levels, has_null=True))


def actuator_from(spec: Mapping[str, Any]) -> Actuator:
    """Return the part that an entry of a bench file's `controls` names or describes."""
    facts = _facts(spec, CAPACITOR_FACTS | _STEPPED_FACTS, "{ levels = 32, start = 16 }")
    part = _validated(ActuatorKeys, facts)
    if facts.keys() & _VOLTAGE_KEYS:
        return Actuator(part.levels, **part.driven(part.levels))
    return Actuator(part.levels, serial=part.serial(range(part.levels)), **part.common())


def _is_analog(facts: Mapping[str, Any], stepped_key: str) -> bool:
    analog_keys = sorted(facts.keys() & {*_VOLTAGE_KEYS, "span_deg"})
    if analog_keys and stepped_key in facts:
        raise InputError(
            f"{analog_keys[0]} is for an analog part, and {stepped_key} for a stepped one; "
            "describe one or the other"
        )
    return bool(analog_keys)


def _facts(spec: object, catalogue: _Catalogue, example: str) -> dict[str, Any]:
    """Return the description's keys, on top of those of the part that it names."""
    if not isinstance(spec, str | Mapping):
        raise InputError(f"{spec!r:.60} is neither a part's name nor a table such as {example}")
    given = {"part": spec} if isinstance(spec, str) else dict(spec)
    if "part" not in given:
        return given
    asked = given.pop("part")
    if (squeezed := plain_name(asked)) in DAC_FACTS:
        raise InputError(f'{asked} is a DAC; write dac = "{squeezed}" in the table of its part')
    name = _known(asked, catalogue, "part", f"describe it, such as {example}")
    return {"name": name, **catalogue[name], **given}


def _known(asked: object, catalogue: _Catalogue, noun: str, otherwise: str) -> str:
    names = {plain_name(name): name for name in catalogue}
    if name := names.get(plain_name(asked)):
        return name
    close = difflib.get_close_matches(plain_name(asked), names, 1, cutoff=0.7)
    hint = f" (did you mean {names[close[0]]}?)" if close else ""
    choices = f"use {', '.join(catalogue)}, or " if catalogue else ""
    raise InputError(f"{asked!r:.60} is not a known {noun}{hint}; {choices}{otherwise}")


def plain_name(name: object) -> str:
    """Return a name without its case, spaces and dashes, which people spell freely."""
    return re.sub(r"[\W_]", "", str(name).lower())


def _validated(kind: type[_Keys], facts: Mapping[str, Any]) -> _Keys:
    """Return the checked keys, on top of those of any DAC that they name, at all its bits."""
    known = ["part", *kind.model_fields]
    if "dac" in facts:
        name = _known(facts["dac"], DAC_FACTS, "DAC", "leave dac out and give its word")
        bits = field_width(parse_word(DAC_FACTS[name]["word"]), "D")
        size = {"dac_bits": bits} if "dac_bits" in known else {"levels": 1 << bits}
        facts = {**size, **DAC_FACTS[name], **facts, "dac": name}
    for key in facts:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, 1, cutoff=0.5)
            cure = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise InputError(f"{key} is not a key of this part; {cure}")
    try:
        return kind.model_validate(facts)
    except ValidationError as error:
        problem = error.errors()[0]
        key = f"{problem['loc'][0]}{''.join(f'[{index}]' for index in problem['loc'][1:])}"
        if problem["type"] == "missing":
            raise InputError(f"{key} is missing; add it{_ALTERNATIVES.get(key, '')}") from error
        if problem["type"] == "value_error":
            raise InputError(f"{key}: {problem['ctx']['error']}") from error
        reason = problem["msg"].replace("Input", "it", 1)
        raise InputError(f"{key} is {problem['input']!r:.60}, but {reason}") from error
