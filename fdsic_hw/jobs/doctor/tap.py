"""Judging each part of one tap from the survey's readings of it, with no model of its parts.

With the other taps parked, the reading at code k is y_k = parked - (w_k - w_parked) v, for the
tap's weight w and response v. The filter that tunes assumes that the parts are about as stated,
so it cannot be asked whether they are.
"""

from itertools import pairwise

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import holds_phase
from fdsic_calibration.procedures.survey import line_up, sound_tap
from fdsic_calibration.sounding.timing import align_to, fit_delay
from fdsic_common.arrays import Complex, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.parts.model import bit_codes
from fdsic_drivers.taps import ModulatorTap, PolarTap, TapKind, TapTable
from fdsic_hw.jobs.doctor.findings import CHECK_LINES, Problem
from fdsic_hw.jobs.doctor.parts import (
    CHECK_DAC,
    LEAST_SWING,
    BitTest,
    judge_bits,
    judge_law,
    trial_states,
)

_REPEATS = 6  # of the parked board, before any tap
_MARGIN = 3.0  # standard deviations
_STD_OVER_MEDIAN = 1.48  # of a normal variable's size
_UNSTEADY = 0.15  # of the parked channel: an error that could hide a healthy tap
_MOST_ERROR = 0.3  # of the tap's full weight. With more, even a 90 degree bit cannot be judged
_LEAST_QUADRATURE = 0.5  # the sine of the angle from I to Q
DELAY_TOLERANCE_NS = 3.0  # 60 cm of cable, and thrice what parts add


def allowed_delay_ns(freq_hz: Real, error: float) -> float:
    """An error of e in a response tilts its phase by up to e radians at the band's edges."""
    return max(DELAY_TOLERANCE_NS, 1e9 * error / (np.pi * float(np.ptp(freq_hz))))


def turned_while_parked(kind: TapKind) -> list[Code]:
    """Return the code that shows whether a parked tap is really quiet, if there is one."""
    return (
        [(kind.parked[0], kind.phase_shifter.state_at(180))] if isinstance(kind, PolarTap) else []
    )


class Baseline:
    """Every response of the parked board so far. Their steps show what radio and room add."""

    def __init__(self, meter: Meter) -> None:
        self.meter, self.is_coherent = meter, holds_phase(meter, meter.parked)
        self.responses = [meter.parked.response]
        for _ in range(_REPEATS):
            self.read()

    def read(self) -> Reading:
        """Read the parked board, lined up with the last such reading."""
        reading, last = self.meter.read(self.meter.layout.parked), self.responses[-1]
        response = align_to(last, reading.response, self.meter.ramps)
        turn_rad = 0 if self.is_coherent else np.angle(np.vdot(last, response))
        self.responses.append(response * np.exp(-1j * turn_rad))
        return reading.with_response(self.responses[-1])

    def error(self, shape: Complex, swing: float) -> float:
        """Return the most that may have been added to a move along `shape` in the last step."""
        pairs = [*pairwise(self.responses)]
        drifts = [abs(np.vdot(shape, later - first)) for first, later in pairs]
        jitters = [abs(np.vdot(first, later) / np.vdot(first, first) - 1) for first, later in pairs]
        drift, jitter = _STD_OVER_MEDIAN * np.median([drifts, jitters], axis=1)
        return float(_MARGIN * (max(drift, drifts[-1]) + jitter * swing))


class TapTest:
    """One tap, read with each of its controls moved alone. `on_the_wire` is as for a BitTest.

    Attributes:
        changes: By code, what the tap took from the parked channel at each frequency.
        moves: The same along the shape that the changes share: (w_k - w_parked) times one factor.
        error: The most that the radio and the room may have added to a move.
        is_silent: Whether no code stood out of that, though a healthy tap would have.
    """

    def __init__(self, baseline: Baseline, tap: int, table: TapTable, on_the_wire: bool) -> None:
        meter = baseline.meter
        self._kind = kind = meter.layout.kinds[tap]
        self._table, self._on_the_wire, self._freq_hz = table, on_the_wire, meter.freq_hz
        self._leak = complex(table.weight(*kind.parked) / table.weight(*kind.reference))
        self._start = kind.parked if isinstance(kind, ModulatorTap) else kind.reference
        codes = [code for index in range(len(kind.controls)) for code in self._along(index)]
        parked = baseline.read()
        readings = sound_tap(meter, tap, [*dict.fromkeys(codes + turned_while_parked(kind))])
        baseline.read()
        readings.sort(key=lambda each: -meter.change(parked, each))  # the first one sets the line
        self.changes = {
            reading.codes[tap]: parked.response - reading.response
            for reading in line_up(parked, readings, meter.ramps, baseline.is_coherent)
        }
        loudest = self.changes[readings[0].codes[tap]]
        shape = loudest / (np.linalg.norm(loudest) * np.sqrt(loudest.size) + np.finfo(float).tiny)
        self.moves = {code: complex(np.vdot(shape, each)) for code, each in self.changes.items()}
        self.swing = max(map(abs, self.moves.values()))
        self.error = baseline.error(shape, self.swing)
        heard = meter.change(parked, readings[0])
        self.is_silent = bool(heard <= self.error < _UNSTEADY * np.sqrt(parked.power))

    @property
    def response(self) -> Complex:
        """What the tap takes away at its reference code."""
        return np.asarray(self.changes[self._kind.reference] / (1 - self._leak))

    @property
    def has_still_shifter(self) -> bool:
        """Whether the tap follows its attenuator, but not its phase shifter."""
        is_polar = isinstance(self._kind, PolarTap)
        return is_polar and not self.is_silent and self._acts(0) and not self._acts(1)

    def judge(self) -> Problem | None:
        """Return the worst thing that is wrong, since one bad part spoils the view of the other."""
        if self.is_silent:
            detail = f"it does not follow its codes. Check its RF cables. {self._cure(0)}"
            return Problem("fault", detail, "dead_tap")
        if self.error >= _MOST_ERROR * self.swing:
            detail = (
                "it cannot be checked, since the leakage changes too much by itself. "
                "Keep the room still, or couple more power into the board."
            )
            return Problem("warning", detail, "weak_tap")
        # An analog attenuator's law may have any shape, so only the shifter shows its way.
        for code in turned_while_parked(self._kind) * self._kind.controls[0].part.is_analog:
            if abs(self.moves[code]) > max(self.error, 2 * self._swing(1)):
                detail = (
                    "the attenuator runs backward, so the parked tap is at its loudest. "
                    "Swap the two ends of its control_v, or set its `inverted` key the other way."
                )
                return Problem("fault", detail, "wrong_part")
        found = []
        for index in range(len(self._kind.controls)):
            found.append(problem := self._judge_control(index))
            if problem and problem.status == "fault":
                return problem
        return next(filter(None, found), None) or self._not_in_quadrature()

    def _along(self, index: int) -> list[Code]:
        part, start = self._kind.controls[index].part, self._start
        states = (
            trial_states(part, start[index]) if part.is_analog else [0, *bit_codes(part.levels)]
        )
        return [(*start[:index], state, *start[index + 1 :]) for state in states]

    def _swing(self, index: int) -> float:
        """Return how far a control moves the weight. An attenuator's last code is the parked."""
        moves = [self.moves[code] for code in self._along(index)] + [0] * (index == 0)
        return float(np.abs(np.subtract.outer(moves, moves)).max())

    def _acts(self, index: int) -> bool:
        return self._swing(index) > max(LEAST_SWING * self.swing, self.error)

    def _cure(self, index: int) -> str:
        return CHECK_DAC if self._kind.controls[index].part.is_analog else CHECK_LINES

    def _judge_control(self, index: int) -> Problem | None:
        control, codes, leak = self._kind.controls[index], self._along(index), self._leak
        part, is_modulator = control.part, isinstance(self._kind, ModulatorTap)
        name = control.name + " input" * is_modulator
        if not self._acts(index):
            detail = f"it responds, but its {name} does nothing. {self._cure(index)}"
            return Problem("fault", detail, "dead_tap")
        # A modulator's reference may be the code that is wrong.
        full = self.swing if is_modulator else self.moves[self._kind.reference]
        ratios = np.array([self.moves[code] for code in codes]) / full
        weights, error = leak + (1 - leak) * ratios, self.error / abs(full)
        if part.is_analog:
            by_state = {code[index]: weight for code, weight in zip(codes, weights, strict=True)}
            return judge_law(name, part, self._start[index], by_state, error + 2 * abs(leak))
        assert isinstance(part, Attenuator | PhaseShifter)
        # The parked tap's phase is unknown, so what it passes may be off by twice its size.
        errors = error + 2 * abs(leak) * np.abs(1 - ratios[1:])
        bits = BitTest(part, weights[1:], errors, leak, self._on_the_wire)
        return judge_bits(name, bits, self._table.gains[index])

    def _not_in_quadrature(self) -> Problem | None:
        if not isinstance(self._kind, ModulatorTap):
            return None
        top, null = self._kind.reference
        i, q = self.changes[top, null], self.changes[null, top]
        overlap = np.vdot(i, q) / (np.linalg.norm(i) * np.linalg.norm(q))
        apart_ns = 1e9 * abs(fit_delay(self._freq_hz, q, i)[1])
        is_one_path = apart_ns <= allowed_delay_ns(self._freq_hz, 2 * self.error / self.swing)
        if is_one_path and abs(overlap.imag) > _LEAST_QUADRATURE:
            return None
        detail = (
            "its I and Q inputs do not act at right angles on one path. "
            "Check that each has a DAC channel of its own, and that both go to this tap."
        )
        return Problem("fault", detail, "crossed_wiring")
