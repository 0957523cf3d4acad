"""Turning what a bench file says of a part into that part."""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError

from fdsic_common.errors import InputError
from fdsic_drivers.parts import keys
from fdsic_drivers.parts.catalogue import (
    ATTENUATOR_FACTS,
    CAPACITOR_FACTS,
    DAC_FACTS,
    PHASE_SHIFTER_FACTS,
)
from fdsic_drivers.parts.encoding import field_width, parse_word
from fdsic_drivers.parts.model import Actuator, Attenuator, PhaseShifter, VectorModulator

_Keys = TypeVar("_Keys", bound=keys.PartKeys)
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


def attenuator_from(spec: str | Mapping[str, Any]) -> Attenuator:
    """Return the part that a bench file's `attenuator` names or describes."""
    with _as_input_error():
        facts = _facts(spec, ATTENUATOR_FACTS, "{ step_db = 0.5, bits = 6 }")
        if _is_analog(facts, stepped_key="step_db"):
            analog = _analog(keys.AnalogAttenuatorKeys, facts)
            levels = analog.levels()
            driven = analog.driven(levels, levels - 1)
            return Attenuator(analog.range_db / (levels - 1), levels, is_analog=True, **driven)
        part = _validated(keys.StepAttenuatorKeys, facts)
        levels = part.levels()
        return Attenuator(part.step_db, levels, serial=part.serial(range(levels)), **part.common())


def phase_shifter_from(spec: str | Mapping[str, Any]) -> PhaseShifter:
    """Return the part that a bench file's `phase_shifter` names or describes."""
    with _as_input_error():
        facts = _facts(spec, PHASE_SHIFTER_FACTS, "{ bits = 8 }")
        if _is_analog(facts, stepped_key="bits"):
            analog = _analog(keys.AnalogShifterKeys, facts)
            driven = analog.driven(analog.levels(), analog.levels() - 1)
            return PhaseShifter(analog.dac_bits, span_deg=analog.span_deg, **driven)
        part = _validated(keys.StepShifterKeys, facts)
        levels, sign = 1 << part.bits, 1 if part.phase_sign == "lag" else -1
        serial = part.serial([sign * code % levels for code in range(levels)])
        if serial and not part.raw_words and part.data_bits() != part.bits:
            raise ValueError(f"word has more data bits than bits = {part.bits}; make them agree")
        return PhaseShifter(part.bits, serial=serial, **part.common())


def modulator_from(spec: str | Mapping[str, Any]) -> VectorModulator:
    """Return the part that a bench file's `vector_modulator` describes."""
    with _as_input_error():
        analog = _analog(keys.AnalogKeys, _facts(spec, {}, "{ dac_bits = 12 }"))
        return VectorModulator(analog.levels(), **analog.driven(analog.levels(), analog.levels()))


def actuator_from(spec: Mapping[str, Any]) -> Actuator:
    """Return the part that an entry of a bench file's `controls` names or describes."""
    with _as_input_error():
        facts = _facts(spec, CAPACITOR_FACTS | _STEPPED_FACTS, "{ levels = 32, start = 16 }")
        if not facts.keys() & _VOLTAGE_KEYS:
            part = _validated(keys.ActuatorKeys, facts)
            return Actuator(part.levels, serial=part.serial(range(part.levels)), **part.common())
        facts, width = _with_dac(facts)
        part = _validated(keys.ActuatorKeys, {"levels": 1 << width, **facts} if width else facts)
        return Actuator(part.levels, **part.driven(part.levels, part.levels - 1))


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _is_analog(facts: Mapping[str, Any], stepped_key: str) -> bool:
    analog_keys = sorted(facts.keys() & {*_VOLTAGE_KEYS, "span_deg"})
    if analog_keys and stepped_key in facts:
        raise ValueError(
            f"{analog_keys[0]} is for an analog part, and {stepped_key} for a stepped one; "
            "describe one or the other"
        )
    return bool(analog_keys)


def _analog(kind: type[_Keys], given: dict[str, Any]) -> _Keys:
    facts, width = _with_dac(given)
    return _validated(kind, {"dac_bits": width, **facts} if width else facts)


def _with_dac(given: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return the keys on top of those of the DAC that they name, and its bits, or else 0."""
    if "dac" not in given:
        return given, 0
    name = _known(given["dac"], DAC_FACTS, "DAC", "leave dac out and give its word")
    width = field_width(parse_word(DAC_FACTS[name]["word"]), "D")
    return {**DAC_FACTS[name], **given, "dac": name}, width


def _facts(spec: object, catalogue: _Catalogue, example: str) -> dict[str, Any]:
    """Return the description's keys, on top of those of the part that it names."""
    if not isinstance(spec, str | Mapping):
        raise ValueError(f"{spec!r:.60} is neither a part's name nor a table such as {example}")
    given = {"part": spec} if isinstance(spec, str) else dict(spec)
    if "part" not in given:
        return given
    asked = given.pop("part")
    if (squeezed := plain_name(asked)) in DAC_FACTS:
        raise ValueError(f'{asked} is a DAC; write dac = "{squeezed}" in the table of its part')
    name = _known(asked, catalogue, "part", f"describe it, such as {example}")
    return {"name": name, **catalogue[name], **given}


def _known(asked: object, catalogue: _Catalogue, noun: str, otherwise: str) -> str:
    names = {plain_name(name): name for name in catalogue}
    if name := names.get(plain_name(asked)):
        return name
    close = difflib.get_close_matches(plain_name(asked), names, 1, cutoff=0.7)
    hint = f" (did you mean {names[close[0]]}?)" if close else ""
    choices = f"use {', '.join(catalogue)}, or " if catalogue else ""
    raise ValueError(f"{asked!r:.60} is not a known {noun}{hint}; {choices}{otherwise}")


def plain_name(name: object) -> str:
    """Return a name without its case, spaces and dashes, which people spell freely."""
    return re.sub(r"[\W_]", "", str(name).lower())


def _validated(kind: type[_Keys], facts: Mapping[str, Any]) -> _Keys:
    known = ["part", *kind.model_fields]
    for key in facts:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, 1, cutoff=0.5)
            cure = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise ValueError(f"{key} is not a key of this part; {cure}")
    try:
        return kind.model_validate(facts)
    except ValidationError as error:
        problem = error.errors()[0]
        key = f"{problem['loc'][0]}{''.join(f'[{index}]' for index in problem['loc'][1:])}"
        if problem["type"] == "missing":
            raise ValueError(f"{key} is missing; add it{_ALTERNATIVES.get(key, '')}") from error
        if problem["type"] == "value_error":
            raise ValueError(f"{key}: {problem['ctx']['error']}") from error
        reason = problem["msg"].replace("Input", "it", 1)
        raise ValueError(f"{key} is {problem['input']!r:.60}, but {reason}") from error
