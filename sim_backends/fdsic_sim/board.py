"""A board's parts together: how they are wired, how they add up, and how they warm up."""

from collections.abc import Collection, Sequence

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_amplitude, db_to_power
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Part
from fdsic_drivers.parts.model import state_bits
from fdsic_sim.settings import SimSettings, amplitude_of
from fdsic_sim.taps.kinds import Tap

# Estimates of a tap's drift, in dB and in degrees for each degree Celsius.
_STEPPED_DRIFT = (0.005, 0.03)
_ANALOG_DRIFT = (0.02, 0.1)
# Estimates of a part's input reflection, rms: 20 dB of return loss, and what each bit adds.
_MATCH, _MATCH_PER_BIT = 0.1, 0.05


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
