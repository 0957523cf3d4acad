"""A board's parts together: how they are wired, how they add up, and how they warm up.

Circuits stand in for a `controls` board, whose bench file gives only numbers of levels. Their
impedances are in units of the line's, and each is built for the bench's carrier.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

import numpy as np

from fdsic_common.arrays import (
    Complex,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
    mean_power,
)
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Part
from fdsic_drivers.parts.model import state_bits
from fdsic_sim.channels import Channel
from fdsic_sim.settings import SimSettings, amplitude_of
from fdsic_sim.taps import Tap

# Estimates of a tap's drift, in dB and in degrees for each degree Celsius.
_STEPPED_DRIFT = (0.005, 0.03)
_ANALOG_DRIFT = (0.02, 0.1)
# Estimates of a part's input reflection, rms: 20 dB of return loss, and what each bit adds.
_MATCH, _MATCH_PER_BIT = 0.1, 0.05

_GROUP = 4  # the controls of one band-pass tap, or of one stage of capacitors
_MOST_CAPACITOR_LEVELS = 64
_BIT_ERROR_LSB = 0.15
_TOLERANCE = 0.05  # of an inductor or a capacitor

# Band-pass taps
_TAP_OVER_CHANNEL_DB = 6.0  # as on the default bench
_ATTENUATOR_RANGE_DB = 31.75  # a SKY12343's
_SHIFTER_SPAN_DEG = 400.0
_SHIFTER_RIPPLE_DB = 1.5
_FIRST_LINE_S, _LINE_STEP_S = 2e-9, 12e-9
_TANK_SUSCEPTANCE = 12.0  # of each of its arms. With the ports, the loaded Q is about 6 to 20
_TANK_CONDUCTANCE = 0.3
_TANK_TUNING = 0.02  # of the carrier
_PORT_SUSCEPTANCE = 1.0  # the most that the capacitor at each port adds to its inductor's
_INVERTER_RAD = 1.37

# The balance network. A PE64906 spans 0.9 to 4.6 pF, which at 915 MHz in 50 ohms is:
_CAPACITOR_SUSCEPTANCE = (0.26, 1.32)
_CAPACITOR_Q = 40.0
_RESONANT_SUSCEPTANCE = 0.75
_STAGE_PAD_DB = 12.0
_ANTENNA_Q = 4.0
_ANTENNA_REFLECTION = (0.1, 0.4)


class Combiner:
    """Adds up the taps.

    With coupling c, tap k gives T_k (1 + c sum over m != k of G_m). The input of each other tap
    reflects G_m, which follows its first control, and c of that crosses the splitter to tap k.
    """

    def __init__(self, layout: BoardLayout, taps: Sequence[Tap], sim: SimSettings) -> None:
        self._taps, count = taps, len(taps)
        rng = np.random.default_rng([sim.board_seed, 0, 2])
        rng.random(count**2)  # a board's seed has always drawn its drift from here on
        analog = [any(c.part.is_analog for c in kind.controls) for kind in layout.kinds[:count]]
        rates = np.where(np.array(analog, bool)[:, None], _ANALOG_DRIFT, _STEPPED_DRIFT)
        loss_db, lag_deg = (sim.warm_up_c * rates * rng.uniform(0.5, 1.5, (count, 2))).T
        self._warm = db_to_amplitude(-loss_db) * np.exp(-1j * np.deg2rad(lag_deg))
        self._coupling = amplitude_of(sim.tap_coupling_db)
        inputs = [kind.controls[0].part for kind in layout.kinds[:count] if self._coupling]
        self._reflections = [_input_reflections(part, rng) for part in inputs]
        active = sum(tap.is_active for tap in taps)
        self.noise_mw_per_hz = active * db_to_power(sim.tap_noise_dbm_per_hz)
        """The active taps' own noise at the RX port, which no code cancels."""
        self._freq_hz: Real = np.zeros(0)
        self._rows: Complex = np.zeros((count, 0), complex)
        self._codes: list[Code | None] = [None] * count

    def response(
        self, codes: Sequence[Code], freq_hz: Real, dead: Collection[int], warm_up: float
    ) -> Complex:
        """Return what the taps take away. `warm_up` runs from 0 when cold to 1."""
        scales = 1 + warm_up * (self._warm - 1)
        scales[list(dead)] = 0
        if self._coupling:
            reflected = np.array([self._reflections[tap][c[0]] for tap, c in enumerate(codes)])
            scales *= 1 + self._coupling * (reflected.sum() - reflected)
        return np.asarray(scales @ self._each(codes, freq_hz))

    def loading(self, tap: int) -> Complex | None:
        """Return c G of a tap in each state of its first control, if taps load each other."""
        return self._coupling * self._reflections[tap] if self._coupling else None

    def _each(self, codes: Sequence[Code], freq_hz: Real) -> Complex:
        """Return each tap's response, shape (taps, n_freq). Only those that changed are redone."""
        if not np.array_equal(freq_hz, self._freq_hz):
            self._freq_hz = np.array(freq_hz)
            self._rows = np.empty((len(self._taps), self._freq_hz.size), complex)
            self._codes = [None] * len(self._taps)
        for index, code in enumerate(map(tuple, codes)):
            if code != self._codes[index]:
                self._rows[index] = self._taps[index].response(code, self._freq_hz)
                self._codes[index] = code
        return self._rows


def _input_reflections(part: Part, rng: np.random.Generator) -> Complex:
    """Draw a part's input reflection in each state. An analog part's moves smoothly."""
    sections: Real = state_bits(part.levels).astype(float)
    if part.is_analog:
        sections = np.cos(np.pi * np.outer(np.linspace(0, 1, part.levels), (1, 2, 3)))
    steps = _MATCH_PER_BIT * complex_normal(rng, sections.shape[1])
    return np.asarray(_MATCH * complex_normal(rng, 1) + sections @ steps)


class Miswiring:
    """A tap's first control is its attenuator or I, and its last the phase shifter or Q."""

    def __init__(self, layout: BoardLayout, sim: SimSettings, rng: np.random.Generator) -> None:
        self._sim, self._rng, self._parked = sim, rng, layout.parked
        self._levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
        self._sent: Codes = layout.parked
        self._last_written = 0
        self._check()
        self._crossed = self._like_pair(layout) if sim.miswiring == "crossed_lines" else None

    def latched(self, sent: Codes, before: Codes) -> Codes:
        """Return what the registers hold after a write."""
        held = list(sent)
        if self._sim.miswiring == "shared_register":
            changed = [tap for tap, code in enumerate(sent) if code[0] != self._sent[tap][0]]
            self._sent, self._last_written = sent, max(changed, default=self._last_written)
            held = [(reset[0], *code[1:]) for reset, code in zip(self._parked, sent, strict=True)]
            held[self._last_written] = sent[self._last_written]
        if self._rng.random() < self._sim.missed_latch_rate:
            tap = self._rng.integers(len(held))
            held[tap] = before[tap]
        return tuple(held)

    def states(self, codes: Sequence[Code], captures: int) -> Codes:
        """Return the parts' states, given their registers and the number of captures so far."""
        sim, states = self._sim, [list(code) for code in codes]
        if self._crossed:
            one, other = (states[tap] for tap in self._crossed)
            one[-1], other[-1] = other[-1], one[-1]
        if sim.miswiring == "reversed_bits":
            for state, (levels, *_) in zip(states, self._levels, strict=True):
                word = f"{state[0]:0{(levels - 1).bit_length()}b}"
                state[0] = min(int(word[::-1], 2), levels - 1)
        if sim.stuck_bit:
            tap, control, bit = sim.stuck_bit
            states[tap][control] &= ~(1 << bit)
        if sim.stuck_tap and captures >= sim.dead_at_capture:
            tap, *code = sim.stuck_tap
            states[tap] = code or [0] * len(states[tap])
        return tuple(map(tuple, states))

    def _check(self) -> None:
        levels = dict(enumerate(self._levels))
        if self._sim.stuck_bit:
            tap, control, bit = self._sim.stuck_bit
            if control >= len(levels.get(tap, ())) or 1 << bit >= levels[tap][control]:
                raise InputError(
                    f"sim.stuck_bit: this board has no bit {bit} of control {control} on tap "
                    f"{tap}. Give [tap, control, bit], each counted from 0."
                )
        if self._sim.stuck_tap:
            tap, *code = self._sim.stuck_tap
            limits = levels.get(tap, [])
            fits = not code or (len(code) == len(limits) and np.less(code, limits).all())
            if not (limits and fits):
                raise InputError(
                    f"sim.stuck_tap: this board has no tap {tap} that can hold {code or 'code 0'}. "
                    "Give the tap, counted from 0, and after it one of its codes or nothing."
                )

    @staticmethod
    def _like_pair(layout: BoardLayout) -> tuple[int, int]:
        """Return the first two taps whose last controls are parts of one kind and size."""
        lines = [(type(k.controls[-1].part), k.controls[-1].levels) for k in layout.kinds]
        for tap, line in enumerate(lines):
            if line in lines[:tap]:
                return lines.index(line), tap
        raise InputError('sim.miswiring: "crossed_lines" needs two taps with like parts.')


class Circuit(ABC):
    """A board whose controls each switch binary-weighted sections, which are a little off."""

    def __init__(self, layout: BoardLayout, sim: SimSettings, center_hz: float) -> None:
        self._center_hz = center_hz
        self._rng = np.random.default_rng([sim.board_seed, 2])
        self._errors = 0.0 if sim.ideal else 1.0
        self._settings = [self._draw_settings(kind.controls[0].levels) for kind in layout.kinds]
        self._last: tuple[object, Complex] = None, np.zeros(0)

    def response(self, codes: Sequence[Code], freq_hz: Real, room: Complex) -> Complex:
        """Return the gain from PA output to RX input, given the room's at these offsets."""
        settings = [float(self._settings[control][code[0]]) for control, code in enumerate(codes)]
        groups = [settings[first : first + _GROUP] for first in range(0, len(settings), _GROUP)]
        if (key := (settings, freq_hz.tobytes())) != self._last[0]:  # a capture asks for it twice
            self._last = key, self._added(groups, freq_hz)
        return np.asarray(room + self._last[1])

    @abstractmethod
    def _added(self, groups: list[list[float]], freq_hz: Real) -> Complex:
        """Return the board's own path, with each control set from about 0 to about 1."""

    def _draw_settings(self, levels: int) -> Real:
        sections = state_bits(1 << (levels - 1).bit_length())[:levels]
        errors = _BIT_ERROR_LSB * self._errors * self._rng.standard_normal(sections.shape[1])
        return np.asarray((np.arange(levels) + sections @ errors) / (levels - 1))

    def _off_nominal(self, *shape: int) -> Real:
        return np.asarray(1 + _TOLERANCE * self._errors * self._rng.uniform(-1, 1, shape))


class BandPassTaps(Circuit):
    """Taps of four controls: an attenuator, a phase shifter, and a filter's centre and Q.

    The filter is a parallel tank between two lines of nearly a quarter wave. A capacitor at each
    port sets how heavily they load it. A control that the last tap lacks stays at mid-scale.
    """

    def __init__(
        self, layout: BoardLayout, sim: SimSettings, center_hz: float, channel_rms: float
    ) -> None:
        super().__init__(layout, sim, center_hz)
        taps, rng = -(-layout.taps // _GROUP), self._rng
        gains_db = _TAP_OVER_CHANNEL_DB + sim.gain_error_db * rng.uniform(-1, 1, taps)
        phases = np.exp(2j * np.pi * rng.random(taps) * sim.random_tap_phase)
        self._gains = channel_rms * db_to_amplitude(gains_db) * phases
        self._lines_s = _FIRST_LINE_S + _LINE_STEP_S * np.arange(taps)
        self._lines_s += sim.delay_error_ns * 1e-9 * rng.uniform(-1, 1, taps)
        self._turn_rad_per_db = np.deg2rad(sim.attenuator_turn_deg_per_db)
        self._scales = self._off_nominal(taps, _GROUP)

    def _added(self, groups: list[list[float]], freq_hz: Real) -> Complex:
        total = np.zeros(freq_hz.shape, complex)
        for tap, group in enumerate(groups):
            loss, phase, centre, q = self._scales[tap] * [*group, 0.5, 0.5, 0.5][:_GROUP]
            loss_db = _ATTENUATOR_RANGE_DB * loss
            # A varactor's phase is steepest in mid-range, where its loss is worst.
            swing = 0.5 + np.arctan(2.5 * (phase - 0.45)) / (2 * np.arctan(1.25))
            ripple_db = _SHIFTER_RIPPLE_DB * np.sin(np.pi * swing) ** 2
            turn_rad = self._turn_rad_per_db * loss_db - np.deg2rad(_SHIFTER_SPAN_DEG) * swing
            weight = self._gains[tap] * db_to_amplitude(-loss_db - ripple_db)
            line = np.exp(1j * turn_rad - 2j * np.pi * freq_hz * self._lines_s[tap])
            total -= weight * line * _band_pass(1 + freq_hz / self._center_hz, centre, q)
        return total


class BalanceNetwork(Circuit):
    """A hybrid between an antenna and a ladder of capacitors: S21 = (G_antenna - G_ladder) / 2.

    A stage is four resonators, shunt and series in turn. Each further stage lies behind a pad,
    which makes it a finer one. The seed of the room draws the antenna.
    """

    def __init__(self, layout: BoardLayout, sim: SimSettings, center_hz: float) -> None:
        super().__init__(layout, sim, center_hz)
        self._capacitors, self._inductors = self._off_nominal(2, layout.taps)
        rng = np.random.default_rng([sim.seed, 0, 2])
        reflection = rng.uniform(*_ANTENNA_REFLECTION) * np.exp(2j * np.pi * rng.random())
        self._antenna = _impedance(reflection)

    def _added(self, groups: list[list[float]], freq_hz: Real) -> Complex:
        ratio = 1 + freq_hz / self._center_hz
        least, most = _CAPACITOR_SUSCEPTANCE
        reflection = np.zeros(freq_hz.shape, complex)
        for stage, group in reversed(list(enumerate(groups))):
            impedance = _impedance(reflection * db_to_amplitude(-2 * _STAGE_PAD_DB))
            for control, setting in reversed(list(enumerate(group, stage * _GROUP))):
                susceptance = (least + (most - least) * setting) * self._capacitors[control]
                capacitor = susceptance * ratio * (1j + 1 / _CAPACITOR_Q)
                inductor = 1j * ratio * self._inductors[control] / _RESONANT_SUSCEPTANCE
                if control % 2:
                    impedance = impedance + 1 / capacitor + inductor
                else:
                    impedance = 1 / (1 / impedance + capacitor + 1 / inductor)
            reflection = _reflection(impedance)
        antenna = self._antenna + 1j * _ANTENNA_Q * self._antenna.real * (ratio - 1 / ratio)
        return np.asarray((_reflection(antenna) - reflection) / 2)


def build_circuit(
    layout: BoardLayout, sim: SimSettings, center_hz: float, bandwidth_hz: float, channel: Channel
) -> Circuit:
    """Build the circuit that `[sim]` names. Left to choose, take coarse controls for capacitors."""
    coarse = all(kind.controls[0].levels <= _MOST_CAPACITOR_LEVELS for kind in layout.kinds)
    if sim.circuit == "capacitors" or (sim.circuit == "auto" and coarse):
        return BalanceNetwork(layout, sim, center_hz)
    channel_power = mean_power(channel.response(np.linspace(-0.5, 0.5, 21) * bandwidth_hz))
    return BandPassTaps(layout, sim, center_hz, channel_power**0.5)


def _band_pass(ratio: Real, centre: float, q: float) -> Complex:
    """Return the filter's S21 at frequencies given as ratios to the carrier."""
    port = 1 + 1j * _PORT_SUSCEPTANCE * ((1 + q) * ratio - 1 / ratio)
    tuned = ratio * (1 + _TANK_TUNING * (centre - 0.5))
    tank = _TANK_CONDUCTANCE + 1j * _TANK_SUSCEPTANCE * (tuned - 1 / tuned)
    # The tank is trimmed to resonate with what the ports add to it at mid-scale.
    middle = _through_line(1 + 0.5j * _PORT_SUSCEPTANCE, _INVERTER_RAD)
    tank -= 2j * (middle[1] / middle[0]).imag
    voltage, current = _through_line(port, _INVERTER_RAD * ratio)
    return np.asarray(2 / (voltage * (2 * current + tank * voltage)))


def _through_line(load: Complex | complex, angle_rad: Real | float) -> tuple[Complex, Complex]:
    """Return the voltage and current that put one volt on an admittance at a line's far end."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.asarray(cos + 1j * sin * load), np.asarray(1j * sin + cos * load)


def _impedance(reflection: Complex) -> Complex:
    return np.asarray((1 + reflection) / (1 - reflection))


def _reflection(impedance: Complex) -> Complex:
    return np.asarray((impedance - 1) / (impedance + 1))
