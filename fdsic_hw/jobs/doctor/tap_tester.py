"""Measuring one tap's weight at chosen codes, with no model of its parts.

With the other taps parked, the sounding at code k is y_k = parked - (w_k - w_parked) v, for the
tap's response v. The filter that tunes assumes that the parts are about as stated, so it cannot
be asked whether they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.stability import holds_phase
from fdsic_calibration.procedures.survey import line_up, sound_tap
from fdsic_calibration.sounding.timing import align_to
from fdsic_common.arrays import Complex, mean_power
from fdsic_drivers.interfaces import Code

_REPEATS = 6  # of the parked board, before any tap
_MARGIN = 3.0  # times the largest usual step, which is about one standard deviation
_UNSTEADY = 0.15  # of the parked channel: an error that could hide a healthy tap


@dataclass(frozen=True)
class TapTest:
    """What each code took from the parked channel, in the sounder's scale.

    Attributes:
        changes: By code, at each frequency.
        moves: By code, along the shape that the changes share: (w_k - w_parked) times one factor.
        error: The most that the radio and the room may have added to a move.
        is_silent: Whether no code stood out of that, though a healthy tap would have.
    """

    changes: dict[Code, Complex]
    moves: dict[Code, complex]
    error: float
    is_silent: bool

    @property
    def swing(self) -> float:
        return max(map(abs, self.moves.values()))


class _Step(NamedTuple):
    """From one sounding of the parked board to another. `jitter` is that of its complex gain."""

    change: Complex
    jitter: float


class TapTester:
    """Tests taps one by one. `begin` comes first."""

    def __init__(self, meter: Meter) -> None:
        self.meter, self.coherent = meter, True
        self.parked: Complex = np.zeros(0, complex)
        self._usual_steps: list[_Step] = []

    def begin(self) -> None:
        """See how steady the parked board is. An incoherent radio is warned of."""
        readings = [self.meter.begin(), *(self.meter.read_reference() for _ in range(_REPEATS))]
        self.coherent = holds_phase(self.meter, readings[-1])
        self.parked = readings[0].response
        pairs = pairwise(reading.response for reading in readings)
        steps = sorted(starmap(self._step, pairs), key=lambda step: mean_power(step.change))
        self._usual_steps = steps[:-2]  # one spoilt capture makes two large steps

    def test(self, tap: int, codes: Sequence[Code]) -> TapTest:
        meter = self.meter
        before = meter.read(meter.layout.parked)
        raw = sound_tap(meter, tap, codes)
        after = meter.read(meter.layout.parked)
        sizes = {p.codes: meter.change(before, p) for p in raw}
        raw.sort(key=lambda reading: -sizes[reading.codes])  # the first one sets the line
        base = before.response
        changes = {
            reading.codes[tap]: base - reading.response
            for reading in line_up(before, raw, meter.ramps, self.coherent)
        }
        loudest = next(iter(changes.values()))
        shape = loudest / (np.linalg.norm(loudest) * np.sqrt(base.size) + np.finfo(float).tiny)
        moves = {code: complex(np.vdot(shape, change)) for code, change in changes.items()}
        steps = [*self._usual_steps, self._step(base, after.response)]
        drift = max(abs(np.vdot(shape, step.change)) for step in steps)
        jitter = max(step.jitter for step in steps)
        swing = max(map(abs, moves.values()))
        error = float(_MARGIN * (drift + jitter * swing))
        is_silent = max(sizes.values()) <= error < _UNSTEADY * np.sqrt(mean_power(base))
        return TapTest(changes, moves, error, bool(is_silent))

    def _step(self, first: Complex, second: Complex) -> _Step:
        second = align_to(first, second, self.meter.ramps)
        if not self.coherent:
            second = second * np.exp(-1j * np.angle(np.vdot(first, second)))
        return _Step(second - first, abs(np.vdot(first, second) / np.vdot(first, first) - 1))
