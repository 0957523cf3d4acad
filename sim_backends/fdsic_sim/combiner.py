"""A board's taps together: their sum, how they load each other, and how they warm up."""

from collections.abc import Collection, Sequence

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude, db_to_power
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import BoardLayout
from fdsic_sim.settings import SimSettings, amplitude_of
from fdsic_sim.taps import Tap

# Estimates of a tap's drift, in dB and in degrees for each degree Celsius.
_STEPPED_DRIFT = (0.005, 0.03)
_ANALOG_DRIFT = (0.02, 0.1)


class Combiner:
    """Adds up the taps.

    With coupling, tap k gives T_k (1 + sum over m of c_km w_m): some of its wave reaches each
    other tap m, whose reflection follows its weight w_m.
    """

    def __init__(self, layout: BoardLayout, taps: Sequence[Tap], sim: SimSettings) -> None:
        self._taps, count = taps, len(taps)
        rng = np.random.default_rng([sim.board_seed, 0, 2])
        phases = np.exp(2j * np.pi * rng.random((count, count)))
        self._coupling = amplitude_of(sim.tap_coupling_db) * phases * (1 - np.eye(count))
        analog = [any(c.part.is_analog for c in kind.controls) for kind in layout.kinds[:count]]
        rates = np.where(np.array(analog, bool)[:, None], _ANALOG_DRIFT, _STEPPED_DRIFT)
        loss_db, lag_deg = (sim.warm_up_c * rates * rng.uniform(0.5, 1.5, (count, 2))).T
        self._warm = db_to_amplitude(-loss_db) * np.exp(-1j * np.deg2rad(lag_deg))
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
        if self._coupling.any():
            weights = [tap.weight(*code) for tap, code in zip(self._taps, codes, strict=True)]
            scales *= 1 + self._coupling @ (scales * weights)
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
