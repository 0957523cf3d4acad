"""Judging each part of one tap."""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import Complex, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.parts.model import bit_codes
from fdsic_drivers.taps import ModulatorTap, PolarTap, TapKind, TapTable
from fdsic_hw.jobs.doctor.analog_parts import CHECK_DAC, judge_law, trial_states
from fdsic_hw.jobs.doctor.finding import CHECK_LINES, Finding
from fdsic_hw.jobs.doctor.stepped_parts import BitTest, judge_bits
from fdsic_hw.jobs.doctor.tap_tester import TapTest

_LEAST_SWING = 0.15  # of what the control should do, against the others
_MOST_ERROR = 0.3  # of the tap's full weight. With more, even a 90 degree bit cannot be judged
_LEAST_QUADRATURE = 0.5  # the sine of the angle from I to Q
DELAY_TOLERANCE_NS = 3.0  # 60 cm of cable, and thrice what parts add


def allowed_delay_ns(freq_hz: Real, error: float) -> float:
    """An error of e in a response tilts its phase by up to e radians at the band's edges."""
    return max(DELAY_TOLERANCE_NS, 1e9 * error / (np.pi * float(np.ptp(freq_hz))))


@dataclass(frozen=True)
class TapUnderTest:
    """A tap as the bench file has it. `on_the_wire` is as for a BitTest."""

    number: int
    kind: TapKind
    table: TapTable
    on_the_wire: bool
    freq_hz: Real

    @property
    def check(self) -> str:
        return f"tap {self.number}"

    @property
    def codes(self) -> list[Code]:
        """All that is to be tried."""
        codes = [code for index in range(len(self.kind.controls)) for code in self._along(index)]
        return [*dict.fromkeys([*codes, *self._turned_while_parked])]

    def response(self, test: TapTest) -> Complex:
        """Return what the tap takes away at its reference code."""
        return test.changes[self.kind.reference] / (1 - self._leak)

    def judge(self, test: TapTest) -> Finding | None:
        """Return the first thing that is wrong, since one bad part spoils the view of the other."""
        if test.is_silent:
            detail = f"it does not follow its codes. Check its RF cables. {self._cure(0)}"
            return Finding(self.check, "fault", detail, kind="dead_tap")
        if test.error >= _MOST_ERROR * test.swing:
            detail = (
                "it cannot be checked, since the leakage changes too much by itself. "
                "Keep the room still, or couple more power into the board."
            )
            return Finding(self.check, "warning", detail, kind="weak_tap")
        found = (
            self._stuck(test, index) or self._judge_control(test, index)
            for index in range(len(self.kind.controls))
        )
        worst = None
        if backward := self._backward(test):
            return backward
        for finding in filter(None, found):
            if finding.status == "fault":
                return finding
            worst = worst or finding
        return worst or self._not_in_quadrature(test)

    def has_still_shifter(self, test: TapTest) -> bool:
        """Whether the tap follows its attenuator, but not its phase shifter."""
        if test.is_silent or not isinstance(self.kind, PolarTap):
            return False
        return self._moves(test, 0) and not self._moves(test, 1)

    @property
    def _leak(self) -> complex:
        kind = self.kind
        return complex(self.table.weight(*kind.parked) / self.table.weight(*kind.reference))

    @property
    def _start(self) -> Code:
        """The code that each control is moved from."""
        return self.kind.parked if isinstance(self.kind, ModulatorTap) else self.kind.reference

    @property
    def _turned_while_parked(self) -> list[Code]:
        """The code that shows whether the parked tap is really quiet, if there is one."""
        kind = self.kind
        if not isinstance(kind, PolarTap):
            return []
        return [(kind.parked[0], kind.phase_shifter.state_at(180))]

    def _along(self, index: int) -> list[Code]:
        part, start = self.kind.controls[index].part, self._start
        states = (
            trial_states(part, start[index]) if part.is_analog else [0, *bit_codes(part.levels)]
        )
        return [(*start[:index], state, *start[index + 1 :]) for state in states]

    def _swing(self, test: TapTest, index: int) -> float:
        """Return how far a control moves the weight. An attenuator's last code is the parked."""
        moves = [test.moves[code] for code in self._along(index)] + [0] * (index == 0)
        return float(np.abs(np.subtract.outer(moves, moves)).max())

    def _moves(self, test: TapTest, index: int) -> bool:
        return self._swing(test, index) > max(_LEAST_SWING * test.swing, test.error)

    def _name(self, index: int) -> str:
        return self.kind.controls[index].name + " input" * isinstance(self.kind, ModulatorTap)

    def _backward(self, test: TapTest) -> Finding | None:
        """An analog attenuator's law may have any shape, so only the shifter shows its way."""
        turned = max((abs(test.moves[code]) for code in self._turned_while_parked), default=0)
        is_analog = self.kind.controls[0].part.is_analog
        if is_analog and turned > test.error and turned > 2 * self._swing(test, 1):
            detail = (
                "the attenuator runs backward, so the parked tap is at its loudest. "
                "Swap the two ends of its control_v, or set its `inverted` key the other way."
            )
            return Finding(self.check, "fault", detail, kind="wrong_part")
        return None

    def _stuck(self, test: TapTest, index: int) -> Finding | None:
        if self._moves(test, index):
            return None
        detail = f"it responds, but its {self._name(index)} does nothing. {self._cure(index)}"
        return Finding(self.check, "fault", detail, kind="dead_tap")

    def _cure(self, index: int) -> str:
        return CHECK_DAC if self.kind.controls[index].part.is_analog else CHECK_LINES

    def _judge_control(self, test: TapTest, index: int) -> Finding | None:
        control, codes, leak = self.kind.controls[index], self._along(index), self._leak
        part, full = control.part, test.moves[self.kind.reference]
        if isinstance(self.kind, ModulatorTap):  # whose reference may be the code that is wrong
            full = test.swing
        ratios = np.array([test.moves[code] for code in codes]) / full
        weights, error = leak + (1 - leak) * ratios, test.error / abs(full)
        if part.is_analog:
            by_state = {code[index]: weight for code, weight in zip(codes, weights, strict=True)}
            name, start = self._name(index), self._start[index]
            return judge_law(self.check, name, part, start, by_state, error + 2 * abs(leak))
        assert isinstance(part, Attenuator | PhaseShifter)
        # The parked tap's phase is unknown, so what it passes may be off by twice its size.
        errors = error + 2 * abs(leak) * np.abs(1 - ratios[1:])
        bits = BitTest(part, weights[1:], errors, leak, self.on_the_wire)
        return judge_bits(self.check, control.name, bits, self.table.gains[index])

    def _not_in_quadrature(self, test: TapTest) -> Finding | None:
        if not isinstance(self.kind, ModulatorTap):
            return None
        top, null = self.kind.reference
        i, q = test.changes[top, null], test.changes[null, top]
        overlap = np.vdot(i, q) / (np.linalg.norm(i) * np.linalg.norm(q))
        apart_ns = 1e9 * abs(fit_delay(self.freq_hz, q, i)[1])
        is_one_path = apart_ns <= allowed_delay_ns(self.freq_hz, 2 * test.error / test.swing)
        if is_one_path and abs(overlap.imag) > _LEAST_QUADRATURE:
            return None
        detail = (
            "its I and Q inputs do not act at right angles on one path. "
            "Check that each has a DAC channel of its own, and that both go to this tap."
        )
        return Finding(self.check, "fault", detail, kind="crossed_wiring")
