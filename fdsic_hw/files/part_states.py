"""Which state of a part a number stands for: a count of steps, or a setting in dB or degrees."""

import re
from collections.abc import Collection
from typing import TypeAlias

from fdsic_common.errors import InputError
from fdsic_drivers.parts import Attenuator, PhaseShifter

SteppedPart: TypeAlias = Attenuator | PhaseShifter

_ROUNDING_STEPS = 0.3  # people write 1.40625° as 1.4 or 1


def step_of(part: SteppedPart) -> tuple[float, str]:
    """Return a part's step, and its unit."""
    return (part.step_db, "dB") if isinstance(part, Attenuator) else (part.step_deg, "deg")


def state_of(source: object, part: SteppedPart, number: float, is_setting: bool) -> int:
    """Return the state that a setting, of either sign, or a state's own number names."""
    step, unit = step_of(part)
    steps = abs(number) / step if is_setting else number
    slack = _ROUNDING_STEPS if is_setting else 0
    if not -slack <= steps <= part.levels - 1 + slack or abs(steps - round(steps)) > slack:
        named = f"{number:g} {unit}" if is_setting else f"{number:g}"
        raise InputError(
            f"{source}: {named} is not a state of this part, which has states 0 to "
            f"{part.levels - 1}, {step:g} {unit} apart. Check the part"
            f"{'.' if is_setting else f'; if the number is in {unit}, write that unit with it.'}"
        )
    return round(steps)


def radix_of(codes: Collection[str], part: SteppedPart) -> int:
    """Return the base of codes that have no prefix: 10, unless their digits show 2 or 16."""
    widths = set(map(len, codes))
    if all(re.fullmatch("[01]{1,32}", code) for code in codes):
        is_padded = len(widths) == 1 and max(widths) >= (part.levels - 1).bit_length()
        return 2 if is_padded or max(map(int, codes)) >= part.levels else 10
    lettered = sum(not code.isdecimal() for code in codes)  # one alone may be a slip
    is_hex = all(re.fullmatch("(?i)[0-9a-f]{1,4}h?", code) for code in codes)
    return 16 if is_hex and lettered >= (1 if len(widths) == 1 else 2) else 10


def required_center(source: object, center_hz: float | None) -> float:
    if center_hz is None:
        raise InputError(f"{source} holds sweeps. Say where to read them, with --center-hz.")
    return center_hz
