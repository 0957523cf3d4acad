"""A board's taps together: their sum, how they load each other, and how they warm up."""

from collections.abc import Collection, Sequence

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_amplitude, db_to_power
from fdsic_drivers.control_bits import state_bits
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Part
from fdsic_sim.settings import SimSettings, amplitude_of
from fdsic_sim.taps import Tap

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
        self, codes: Sequence[Code], freq_hz: Real, dead: Collection[int], warmth: float
    ) -> Complex:
        """Return what the taps take away. `warmth` runs from 0 when cold to 1."""
        scales = 1 + warmth * (self._warm - 1)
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
