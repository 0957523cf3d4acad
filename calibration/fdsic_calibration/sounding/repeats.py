"""Whether a capture repeats as the preamble does, and where it does not.

A carrier offset turns each symbol by one angle. A burst adds power to some. Dropped samples shift
all that follow, and add none, unless the driver puts zeros in their place.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Mask, Real

_SPOILT = 3.0  # times the quiet symbols' noise. From there a symbol adds more error than it removes
_CHANCE = 12.0  # standard errors: generous, since noise may fill only a part of the band
_LEAST_SPOILT_SHARE = 1e-5  # of the symbol's power
_TURN_ERRORS = 5.0
_BLOCK_SAMPLES = 256
_BLANK_SAMPLES = 16  # too many for noise to round all to zero in one period and none in another
_ADDED_SHARE = 0.5  # of a mismatch, that shows as added power: 1 for a burst, and 0 for a drop


@dataclass(frozen=True)
class Agreement:
    """How a capture's symbols compare with their neighbours.

    Attributes:
        kept: The symbols that match a neighbour. There are always two or more.
        turn_rad: The turn from one symbol to the next, or zero if noise could explain it.
        worst: The largest mismatch that was left out, as a power in each subcarrier.
        split: The mismatch between kept symbols on the two sides of a break, in the same unit.
    """

    kept: Mask
    turn_rad: float
    worst: float
    split: float


def compare_symbols(spectra: Complex) -> Agreement:
    """Compare spectra of shape (symbols, subcarriers), each with the next, apart from a turn."""
    powers = _powers(spectra)
    products = np.einsum("ij,ij->i", spectra[1:], spectra[:-1].conj())
    mismatch = np.maximum(powers[1:] + powers[:-1] - 2 * np.abs(products), 0)
    limit = _quiet(mismatch) * (_SPOILT + _CHANCE / np.sqrt(spectra.shape[1]))
    matched = mismatch <= limit + _LEAST_SPOILT_SHARE * powers.min()
    kept = np.append(matched, False) | np.append(False, matched)
    product = products[matched].sum()
    error = np.sqrt(mismatch[matched].mean() * powers[kept].mean() / spectra.shape[1])
    is_turning = abs(product.imag) > _TURN_ERRORS * error + 1e-6 * abs(product)
    is_turning |= -product.real > _TURN_ERRORS * error * matched.sum()
    first, last = np.flatnonzero(kept)[[0, -1]]
    split = powers[first] + powers[last] - 2 * abs(np.vdot(spectra[first], spectra[last])) - limit
    split *= not matched[first:last].all()  # else it is a slow drift
    turn_rad = float(np.angle(product)) if is_turning else 0.0
    worst = mismatch[~matched].max(initial=0)
    return Agreement(kept, turn_rad, worst / spectra.shape[1], split / spectra.shape[1])


def delay_between(first: Complex, last: Complex, cycles_per_sample: Real) -> float:
    """Return the small part of a sample by which `last` lags, or zero if noise could do that."""
    products = last * first.conj()
    products *= np.exp(-1j * np.angle(products.sum()))
    weights = np.abs(products) + np.finfo(float).tiny
    rates = 2 * np.pi * (cycles_per_sample - np.average(cycles_per_sample, weights=weights))
    stiffness = float(weights @ rates**2)
    if not stiffness:
        return 0.0
    delay = -float(rates @ products.imag) / stiffness
    error = np.linalg.norm(rates * (products.imag + delay * rates * weights)) / stiffness
    return delay if abs(delay) > _TURN_ERRORS * error else 0.0


def has_dropped_samples(periods: Complex, least_mismatch: float) -> bool:
    """Say whether some stretch differs from the one a period before, with no power added.

    Args:
        periods: The whole capture with its carrier offset undone, shape (periods, samples).
        least_mismatch: The power a sample under which a difference is no drop.
    """
    blocks = max(periods.shape[1] // _BLOCK_SAMPLES, 1)
    size = periods.shape[1] // blocks
    stretches = periods[:, : blocks * size].reshape(len(periods), blocks, size)
    mismatch = _powers(stretches[1:] - stretches[:-1]) / size
    differs = mismatch > _quiet(mismatch) * (1 + _CHANCE / np.sqrt(size)) + least_mismatch
    if not differs.any():
        return False
    powers = _powers(stretches) / size
    added = powers - powers.min(axis=0)
    unexplained = differs & (added[1:] + added[:-1] < _ADDED_SHARE * mismatch)
    return bool(2 * unexplained.sum() >= differs.sum())


def has_blanks(periods: Complex) -> bool:
    """Say whether a stretch is all zeros in one period, and has none in another."""
    if periods.all():
        return False
    blocks = periods.shape[1] // _BLANK_SAMPLES
    zeros = periods[:, : blocks * _BLANK_SAMPLES].reshape(len(periods), blocks, _BLANK_SAMPLES) == 0
    return bool((zeros.all(axis=2).any(axis=0) & ~zeros.any(axis=2).all(axis=0)).any())


def _powers(rows: Complex) -> Real:
    parts = np.ascontiguousarray(rows).view(float)
    return np.asarray(np.einsum("...i,...i", parts, parts))


def _quiet(values: Real) -> float:
    """Return the lower quartile, which trouble in most of a capture does not raise."""
    return float(np.sort(values, axis=None)[(values.size - 1) // 4])
