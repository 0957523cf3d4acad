"""The codes that a calibration tries on a tap, and the first table that the survey's few give.

A stepped part needs only to show that it moves, and which way. An analog part's law is unknown,
so it is sampled along its control, and joined up.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_drivers.parts.model import bit_codes
from fdsic_drivers.taps import TapKind, TapTable

_SAMPLE_DEG = 60.0  # between an analog shifter's samples, which unwrap at five times that slope
_FEWEST_PHASE_STEPS = 5
_ATTENUATOR_SAMPLES = (0.2, 0.45, 0.7)  # of its codes. Beyond them a tap is too weak to measure so
_FAINTEST = 0.03  # of the tap's full weight: under this the radio's jitter rules a sample
_BACKWARD_RAD = 0.5  # how far noise may turn a sample the wrong way
_HALVING_DB = 6.0
_WORST_TURN_ERROR = 0.8  # a phase shifter that ignores its 90 degree bit is off by 1.4
_LEAST_SWING = 0.15  # of what the data sheet says: a control that does less is stuck
_LAW_POINTS = 14  # one for each interval of an analog law's coarse splines
_LOUD_DB = 12.0
_MODULATOR_MARGIN = 0.15  # of its codes, at each end: the square that is left lies in its circle
LARGEST_GROUP = 4  # taps that are measured in one capture
_SEPARATION_ERROR = 0.02  # the most that noise may add to a weight in a group


def survey_codes(kind: TapKind) -> list[Code]:
    """Return the codes to try, the reference first."""
    samples = (code for index in _order(kind) for code in _samples(kind, index).values())
    return list(dict.fromkeys([kind.reference, *samples]))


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


def separable_groups(
    responses: Mapping[int, Complex], delays_ns: Sequence[float], noise: float, apart_ns: float = 0
) -> list[list[int]]:
    """Return the fewest groups of taps whose weights one capture can tell apart.

    Args:
        noise: The variance of each element of a response.
        apart_ns: The least difference of delay within a group.
    """
    by_delay = sorted(responses, key=lambda tap: delays_ns[tap])
    sorted_ns = np.array(delays_ns)[by_delay]
    for count in range(math.ceil(len(by_delay) / LARGEST_GROUP), len(by_delay)):
        groups = [by_delay[first::count] for first in range(count)]
        weakest = min(np.linalg.norm([responses[tap] for tap in group], -2) for group in groups)
        closest_ns = (sorted_ns[count:] - sorted_ns[:-count]).min()
        if np.sqrt(len(groups[0]) * noise) < _SEPARATION_ERROR * weakest and closest_ns >= apart_ns:
            return groups
    return [[tap] for tap in by_delay]


def first_table(kind: TapKind, table: TapTable, seen: Mapping[Code, complex]) -> TapTable | None:
    """Return the table that fits the weights seen at `survey_codes`, or None if a part is stuck.

    Args:
        table: The data sheets', or the user's measurements.
        seen: Each code's weight, on the table's scale.
    """
    laws = list(table.gains)
    for index, control in enumerate(kind.controls):
        if samples := _samples(kind, index):
            # Each sample is the control's gain, times or plus the others' where they stood.
            states = np.array(list(samples))
            expected = np.array([table.weight(*code) for code in samples.values()])
            weights = np.array([seen[code] for code in samples.values()])
            gains = weights if table.is_additive else weights / expected * laws[index][states]
            if (law := _law(control.part, laws[index], states, gains)) is None:
                return None
            laws[index] = law
    return type(table)(*laws)


def _loud_states(part: Part) -> tuple[int, int]:
    if isinstance(part, Attenuator):
        return 0, min(int(_LOUD_DB / part.step_db) + 1, part.levels)
    margin = int(_MODULATOR_MARGIN * part.levels) if isinstance(part, VectorModulator) else 0
    return margin, part.levels - margin


def _order(kind: TapKind) -> range:
    """The last control turns the phase, which shows a tap best, so it goes first."""
    return range(len(kind.controls) - 1, -1, -1)


def _samples(kind: TapKind, index: int) -> dict[int, Code]:
    """Return a code for each state of one control that is to be tried."""
    part, others = kind.controls[index].part, kind.reference
    top = part.levels - 1
    match part:
        case VectorModulator():
            states, others = [top] if index else [], kind.parked
        case PhaseShifter(span_deg=None):
            states = [max(part.levels // 4, 1)]
        case PhaseShifter():
            steps = max(math.ceil(part.step_deg * top / _SAMPLE_DEG), _FEWEST_PHASE_STEPS)
            states = [round(top * step / steps) for step in range(1, steps + 1)]
        case Attenuator(is_analog=True):
            states = [round(top * share) for share in _ATTENUATOR_SAMPLES]
        case Attenuator() if len(kind.controls) == 1:
            states = [min(math.ceil(_HALVING_DB / part.step_db), top)]
        case _:
            states = []
    return {state: (*others[:index], state, *others[index + 1 :]) for state in states}


def _law(part: Part, nominal: Complex, states: Real, gains: Complex) -> Complex | None:
    """Return a control's gain in every state, from its gains in a few."""
    seen, expected = gains[0], nominal[states[0]]
    match part:
        case VectorModulator():  # Q may lead or lag I, and be skewed
            return nominal * seen / expected if abs(seen.imag) > _LEAST_SWING else None
        case PhaseShifter(span_deg=None):
            forward, backward = abs(seen - expected), abs(seen - expected.conjugate())
            if min(forward, backward) > _WORST_TURN_ERROR:
                return None
            return nominal if forward <= backward else nominal.conj()
        case PhaseShifter():
            phases = _unwrapped(np.angle(np.append(1, gains)))
            if abs(phases[-1]) < _LEAST_SWING * np.deg2rad(part.step_deg * part.levels):
                return None
            sizes = np.maximum(np.abs(np.append(1, gains)), _FAINTEST)
            return _joined(np.append(0, states), np.log(sizes) + 1j * phases, part.levels)
        case Attenuator(is_analog=True):
            if np.abs(gains - 1).max() < _LEAST_SWING * np.abs(nominal[states] - 1).max():
                return None
            clear = np.abs(gains) > _FAINTEST
            logs = np.log(np.append(1, gains[clear]))
            # The far end has the last phase seen, and the data sheet's loss unless that is passed.
            end = min(np.log(abs(nominal[-1])), logs[-1].real - 0.1) + 1j * logs[-1].imag
            at = np.concatenate([[0], states[clear], [part.levels - 1]])
            return _joined(at, np.append(logs, end), part.levels)
        case _:
            return nominal if abs(seen - 1) > _LEAST_SWING * abs(expected - 1) else None


def _unwrapped(phases_rad: Real) -> Real:
    """Unwrap phases that run one way, in steps of up to nearly a turn. The shorter way wins."""
    steps = np.diff(phases_rad)
    ways = [way * ((way * steps + _BACKWARD_RAD) % (2 * np.pi) - _BACKWARD_RAD) for way in (1, -1)]
    return np.append(0, np.cumsum(min(ways, key=lambda way: np.abs(way).sum())))


def _joined(states: Real, logs: Complex, levels: int) -> Complex:
    from scipy.interpolate import PchipInterpolator  # slow to import, and few boards need it

    nepers, phases = PchipInterpolator(states, [logs.real, logs.imag], axis=1)(np.arange(levels))
    return np.asarray(np.exp(nepers + 1j * phases))
