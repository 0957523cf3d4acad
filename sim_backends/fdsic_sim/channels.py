"""Self-interference channels, from the PA's output to the receiver's input."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdsic_common.arrays import (
    Complex,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
    delay_responses,
)

PAPER_PROFILE_DB = (0.0, *range(-25, -80, -5))
PAPER_RICIAN_FACTOR_DB = 20.0


@dataclass
class Channel:
    """Discrete paths, the direct one first, on top of an optional measured response."""

    delays_s: Real
    gains: Complex
    measured: Callable[[Real], Complex] | None = None
    _sampled: tuple[Real, Real, Complex, Complex | float] | None = field(
        default=None, init=False, repr=False, compare=False
    )

    def response(self, freq_hz: Real) -> Complex:
        """Return H(f) at offsets f from the carrier."""
        last = self._sampled  # only the gains change from one capture to the next
        if not (
            last and np.array_equal(last[0], freq_hz) and np.array_equal(last[1], self.delays_s)
        ):
            paths = delay_responses(freq_hz, self.delays_s)
            measured = 0.0 if self.measured is None else self.measured(freq_hz)
            last = self._sampled = np.array(freq_hz), self.delays_s.copy(), paths, measured
        return np.asarray(last[2] @ self.gains + last[3])

    def drift(self, rng: np.random.Generator, rms_deg: float) -> None:
        """Turn each reflection by a random angle. The direct path is bolted down."""
        turns_rad = np.deg2rad(rms_deg) * rng.standard_normal(self.gains.size - 1)
        self.gains[1:] *= np.exp(1j * turns_rad)

    def add_reflection(self, rng: np.random.Generator, gain_db: float) -> None:
        """Add a path from 8 to 40 ns away, as when someone walks past."""
        self.delays_s = np.append(self.delays_s, rng.uniform(8e-9, 40e-9))
        self.gains = np.append(self.gains, db_to_amplitude(gain_db) * _any_phase(rng, 1))


def office_channel(rng: np.random.Generator, isolation_db: float = 40) -> Channel:
    """Draw a direct path at 5-8 ns and eight Rayleigh reflections at 8-40 ns.

    Reflections start 20 dB under the direct path and fall by 0.4 dB/ns.
    """
    direct_ns = rng.uniform(5, 8)
    echoes_ns = rng.uniform(8, 40, 8)
    echoes = db_to_amplitude(-20 - 0.4 * (echoes_ns - 8)) * complex_normal(rng, 8)
    gains = np.concatenate([_any_phase(rng, 1), echoes]) * db_to_amplitude(-isolation_db)
    return Channel(np.append(direct_ns, echoes_ns) * 1e-9, gains)


def paper_channel(
    rng: np.random.Generator, sample_rate_hz: float, isolation_db: float = 40
) -> Channel:
    """Draw the paper's twelve paths a sample apart: the first Rician, the others Rayleigh."""
    fading = paper_fading(rng, len(PAPER_PROFILE_DB), 1)[0]
    gains = db_to_amplitude(np.array(PAPER_PROFILE_DB) - isolation_db) * fading
    return Channel(np.arange(gains.size) / sample_rate_hz, gains)


def paper_fading(rng: np.random.Generator, paths: int, count: int) -> Complex:
    """Draw gains of unit power, shape (count, paths): the first path Rician, the rest Rayleigh."""
    fading = complex_normal(rng, (count, paths))
    factor = db_to_power(PAPER_RICIAN_FACTOR_DB)
    fading[:, 0] = (np.sqrt(factor) * _any_phase(rng, count) + fading[:, 0]) / np.sqrt(factor + 1)
    return fading


def measured_channel(freq_hz: Real, values: Complex) -> Channel:
    """Replay a measured response, given at rising offsets from the carrier."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(freq_hz, values)
    return Channel(
        delays_s=np.zeros(1),
        gains=np.zeros(1, complex),
        measured=lambda at_hz: spline(np.clip(at_hz, freq_hz[0], freq_hz[-1])),
    )


def _any_phase(rng: np.random.Generator, count: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * rng.random(count)))
