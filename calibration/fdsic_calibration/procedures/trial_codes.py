"""The codes that a calibration tries on one tap, whatever its parts."""

from collections.abc import Iterator

import numpy as np

from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator, Part, VectorModulator
from fdsic_drivers.parts.model import bit_codes
from fdsic_drivers.taps import TapKind

_LAW_POINTS = 14  # one for each interval of an analog law's coarse splines
_LOUD_DB = 12.0
_MODULATOR_MARGIN = 0.15  # of its codes, at each end: the square that is left lies in its circle


def single_codes(kind: TapKind, start: Code) -> list[Code]:
    """Return `start`, and each control moved from there: bit by bit, or along its law."""
    codes = [start]
    for index, control in enumerate(kind.controls):
        if control.part.is_analog:
            states = ((np.arange(_LAW_POINTS) + 0.5) * control.levels / _LAW_POINTS).astype(int)
        else:
            states = np.array(bit_codes(control.levels)) ^ start[index]
        rest = kind.parked if isinstance(control.part, VectorModulator) else start
        codes += [(*rest[:index], int(state), *rest[index + 1 :]) for state in states]
    return codes


def every_state(kind: TapKind) -> Iterator[Code]:
    """Yield each state of each stepped part, with the other part at its reference."""
    start = kind.reference
    yield start
    for index, control in reversed(list(enumerate(kind.controls))):
        for state in range(1, 1 if control.part.is_analog else control.levels):
            yield (*start[:index], state, *start[index + 1 :])


def random_code(kind: TapKind, rng: np.random.Generator) -> Code:
    """Draw a code at which the tap is loud."""
    return tuple(int(rng.integers(*_loud_states(control.part))) for control in kind.controls)


def _loud_states(part: Part) -> tuple[int, int]:
    if isinstance(part, Attenuator):
        return 0, min(int(_LOUD_DB / part.step_db) + 1, part.levels)
    margin = int(_MODULATOR_MARGIN * part.levels) if isinstance(part, VectorModulator) else 0
    return margin, part.levels - margin
