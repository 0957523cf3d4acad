"""Array types, and the few conversions that every layer needs."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

# NumPy's stubs lose the dtype in most arithmetic, so these names inform the reader, not mypy.
Complex: TypeAlias = NDArray[Any]
Real: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]

_Level = TypeVar("_Level", float, Real)
_LEAST_POWER = 1e-30


def mean_power(values: ArrayLike) -> float:
    """Return the mean of |x|^2."""
    return float(np.mean(np.abs(values) ** 2))


def to_db(power_ratio: float) -> float:
    """Return 10 log10 of a power ratio, floored at -300 dB so that it fits in JSON."""
    return float(10 * np.log10(max(power_ratio, _LEAST_POWER)))


def db_to_power(db: _Level) -> _Level:
    """Return 10^(dB/10). From dBm that is milliwatts."""
    return 10 ** (db / 10)


def db_to_amplitude(db: _Level) -> _Level:
    """Return 10^(dB/20)."""
    return 10 ** (db / 20)


def power_ratio_db(before: ArrayLike, after: ArrayLike) -> float:
    """Return how far the mean power of `after` lies under that of `before`."""
    return to_db(mean_power(before)) - to_db(mean_power(after))


def spectrum_db(amplitudes: ArrayLike) -> Real:
    """Return 20 log10 |x| of each value, floored at -300 dB."""
    return np.asarray(10 * np.log10(np.maximum(np.abs(amplitudes) ** 2, _LEAST_POWER)))


def delay_responses(freq_hz: ArrayLike, delays_s: ArrayLike) -> Complex:
    """Return exp(-j 2 pi f tau), shape (n_freq, n_delay), for offsets f from the carrier."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(np.asarray(freq_hz), np.asarray(delays_s))))


def complex_normal(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Complex:
    """Draw circular Gaussian values of unit power."""
    values = np.empty(shape, complex)
    values.real, values.imag = (rng.normal(0, np.sqrt(0.5), shape) for _ in range(2))
    return values
