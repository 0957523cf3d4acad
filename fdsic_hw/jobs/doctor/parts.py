"""Judging one part: a stepped one by each of its bits, and an analog one along its law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Real, spectrum_db
from fdsic_drivers.parts import (
    ATTENUATORS,
    PHASE_SHIFTERS,
    Attenuator,
    Part,
    PhaseShifter,
    VectorModulator,
)
from fdsic_drivers.parts.model import SerialWord, bit_codes
from fdsic_hw.jobs.doctor.findings import CHECK_LINES, Problem

Stepped = Attenuator | PhaseShifter

_BIT_TOLERANCE = 0.4  # of the bit's own step: under the factor of 2 that its neighbour has
_FIT_TOLERANCE = 0.2  # for a part that is offered in its place
_LEAST_BIT_ERROR = {"dB": 0.5, "deg": 8.0}  # more than healthy parts show outside their band
_VITAL_DEG = 80.0  # without its 90 or 180 degree bit, a tap cannot reach every phase
_MOST_LISTED = 3
_LEAST_POINTS = 8
_SAMPLE_DEG = 45.0  # between a shifter's points: at four times that slope they still unwrap
_LEAST_DAC_LEVELS = 64  # with fewer, one code may be a large step of a healthy part
LEAST_SWING = 0.15  # of the tap's full weight: as the survey has it
_TURNING_BACK, _TURNING_BACK_RAD = 0.25, 1.0  # of the full weight, and of phase: beyond any ripple
_SPAN_TOLERANCE = 0.5  # of span_deg, which is only rough
CHECK_DAC = "Check its DAC's name, channel and latch line, its control voltage and its supply."


@dataclass(frozen=True)
class BitTest:
    """A part's gain with each bit set alone, over its gain at code 0.

    An attenuator's gains are judged from its last code, where the tap is taken to pass `leak`.

    Attributes:
        errors: The most by which each may be off.
        on_the_wire: Whether fdsic itself sends the part's word, so that its name sets the format.
    """

    part: Stepped
    gains: Complex
    errors: Real
    leak: complex
    on_the_wire: bool

    @property
    def unit(self) -> str:
        return "dB" if isinstance(self.part, Attenuator) else "deg"

    def steps(self, gains: Complex) -> Real:
        """Return each bit's loss, or its angle without the sign, which no data sheet settles."""
        return -spectrum_db(gains) if self.unit == "dB" else np.abs(np.angle(gains, deg=True))

    def seen_as(self, states: Complex) -> Complex:
        """Return what this test would show of a part with that gain at each code."""
        gains = states[bit_codes(states.size)] / states[0]
        if isinstance(self.part, PhaseShifter):
            return np.asarray(gains)
        last = states[-1] / states[0]
        return np.asarray(self.leak + (1 - self.leak) * (gains - last) / (1 - last or 1))

    def wrong_bits(self, states: Complex, tolerance: float) -> list[int]:
        due = self.seen_as(states)
        got_steps, due_steps = self.steps(self.gains), self.steps(due)
        apart = np.abs(got_steps - due_steps)
        linear = np.abs(abs(self.gains) - abs(due)) if self.unit == "dB" else np.deg2rad(apart)
        allowed = np.maximum(tolerance * due_steps, _LEAST_BIT_ERROR[self.unit])
        return [int(bit) for bit in np.flatnonzero((apart > allowed) & (linear > self.errors))]


def judge_bits(name: str, test: BitTest, stated: Complex) -> Problem | None:
    """Return what is wrong with a part whose gains should be `stated`, if anything is."""
    wrong = test.wrong_bits(stated, _BIT_TOLERANCE)
    if not wrong:
        return None
    if diagnosis := _diagnosis(name, test):
        return Problem("fault", diagnosis, "wrong_part")
    got, due = test.steps(test.gains), test.steps(test.seen_as(stated))
    listed = [f"bit {n} gives {got[n]:z.1f} {test.unit}, not {due[n]:.1f}" for n in wrong]
    if (more := len(wrong) - _MOST_LISTED) > 1:
        listed[_MOST_LISTED:] = [f"and {more} more bits are wrong"]
    is_gross = len(wrong) > 1 or (test.unit == "deg" and due[wrong[0]] > _VITAL_DEG)
    detail = f"{name} {'; '.join(listed)}. {CHECK_LINES}"
    return Problem("fault" if is_gross else "warning", detail, "wrong_bits")


def _diagnosis(name: str, test: BitTest) -> str | None:
    """Return one cause that explains every bit."""
    part, steps = test.part, test.steps(test.gains)
    fitting = [
        other.name
        for other, states in _known_parts(test)
        if not test.wrong_bits(states, _FIT_TOLERANCE)
    ]
    half, due = steps.size // 2, test.steps(test.seen_as(part.gains))
    if half and steps[:half].sum() > 2 * max(steps[-half:].sum(), due[:half].sum()):
        problem = f"the {name}'s bit order looks reversed: its low bits do the most."
        cure = "Send its bits in the other order, or check its name."
    elif test.unit == "dB" and not test.wrong_bits(part.gains[::-1], _FIT_TOLERANCE):
        problem = f"the {name} runs backward, so the parked tap is at its loudest."
        cure = "Set its `inverted` key the other way, or check its name."
    elif fitting:
        problem, cure = f"the {name}'s bits do not give the steps that the bench file states.", ""
    else:
        return None
    if fitting:
        key = name.replace(" ", "_")
        cure = f"It behaves like a {' or '.join(fitting)}. If it is one, name that as `{key}`."
    return f"{problem} {cure}"


def _known_parts(test: BitTest) -> Iterator[tuple[Stepped, Complex]]:
    """Yield each known part, with the gain that it would have at each of the bench's codes."""
    part = test.part
    known = ATTENUATORS if isinstance(part, Attenuator) else PHASE_SHIFTERS
    for other in known.values():
        if not test.on_the_wire:
            yield other, other.gains[np.arange(part.levels) % other.levels]
        elif part.serial and other.serial and (codes := _received(part.serial, other.serial)):
            yield other, other.gains[codes]


def _received(sent: SerialWord, listener: SerialWord) -> list[int] | None:
    """Return the code that a chip takes from each of another part's words: its last bits stay."""
    size, mask = len(listener.slots), len(listener.states) - 1
    padded = -(-len(sent.slots) // 8) * 8
    if size > padded or listener.latch != sent.latch:
        return None
    code_of = {state & mask: code for code, state in enumerate(listener.states)}
    codes = []
    for code in range(len(sent.states)):
        bits = zip(listener.slots, sent.bits(code).zfill(padded)[-size:], strict=True)
        state = sum({int(bit) << place for (field, place), bit in bits if field == "D"})
        codes.append(code_of[state & mask])
    return codes


def trial_states(part: Part, start: int) -> list[int]:
    """Return even steps along the control, and then the code next to `start`."""
    span_deg = part.span_deg if isinstance(part, PhaseShifter) else None
    points = max(_LEAST_POINTS, 2 ** math.ceil(math.log2((span_deg or 1) / _SAMPLE_DEG)))
    along = {min(part.levels * point // points, part.levels - 1) for point in range(points + 1)}
    return [*sorted(along), start + 1]


def judge_law(
    name: str, part: Part, start: int, weights: Mapping[int, complex], error: float
) -> Problem | None:
    """Return what is wrong with a control, from the tap's weight at its `trial_states`."""
    *states, neighbour = trial_states(part, start)
    along = np.array([weights[state] for state in states])
    inner_swing = np.abs(along[1:-1] - weights[start]).max(initial=0)
    least_step = abs(weights[neighbour] - weights[start])
    if part.levels >= _LEAST_DAC_LEVELS and least_step > max(inner_swing, LEAST_SWING) + error:
        detail = (
            f"the bit order of the {name}'s DAC looks reversed: its lowest bit does more than its "
            "highest. Check the DAC's name, or its word."
        )
        return Problem("fault", detail, "wrong_part")
    allowed = _TURNING_BACK
    if isinstance(part, PhaseShifter):
        path, allowed = np.unwrap(np.angle(along)), _TURNING_BACK_RAD
    elif isinstance(part, VectorModulator):
        path = (along * np.exp(-1j * np.angle(along[-1] - along[0]))).real
    else:
        path = np.abs(along)
    steps = np.diff(path)
    if min(steps[steps > 0].sum(), -steps[steps < 0].sum()) > allowed + 2 * error:
        detail = (
            f"the {name} turns back as its code rises, so its DAC may be taking fewer bits than "
            f"are sent, or its voltage may pass the part's range. {CHECK_DAC}"
        )
        return Problem("warning", detail, "folded_law")
    if isinstance(part, PhaseShifter) and part.span_deg:
        span_deg = float(np.rad2deg(np.ptp(path)))
        if abs(span_deg - part.span_deg) > _SPAN_TOLERANCE * part.span_deg:
            detail = (
                f"the {name} turns {span_deg:.0f} degrees, not {part.span_deg:g}. Correct "
                "span_deg, or check the range of its control voltage."
            )
            return Problem("warning", detail, "wrong_span")
    return None
