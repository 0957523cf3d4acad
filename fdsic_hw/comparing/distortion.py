"""Telling a PA's distortion from the radio's linear response, in what a bench has measured."""

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import Complex, Real, delay_responses
from fdsic_drivers.amplifier import Amplifier
from fdsic_hw.theory.moments import preamble_distortion

_SMOOTH_DEGREE = 8  # follows a radio's filters, and not the ripple from subcarrier to subcarrier
_ORDERS = Amplifier((1,), input_dbm=0), Amplifier((0, 1), input_dbm=0)  # the third and the fifth


def expected_distortion(amplifier: Amplifier, preamble: Preamble) -> Complex:
    """Return this PA's N[k] on the subcarriers that a radio sounds, which leave out DC."""
    return np.asarray(preamble_distortion(amplifier, preamble)[preamble.subcarriers != 0])


def measured_distortion(freq_hz: Real, radio: Complex, preamble: Preamble) -> Complex:
    """Return N[k], from a radio's response L[k] (1 + N[k]) in which L is smooth.

    The mean of N, which is the PA's compression, cannot be told from L directly. But each order
    of the PA also leaves a ripple that the preamble fixes, and that ripple's size gives its mean.
    """
    _, delay_s = fit_delay(freq_hz, radio, np.ones_like(radio))
    flat = radio / delay_responses(freq_hz, [delay_s])[:, 0]
    degree = min(_SMOOTH_DEGREE, freq_hz.size // 8)
    smooth = np.polynomial.legendre.legvander(freq_hz / np.abs(freq_hz).max(), degree)
    patterns = np.column_stack([expected_distortion(order, preamble) for order in _ORDERS])
    trust = np.abs(preamble.symbols[preamble.subcarriers != 0])  # weak symbols are noisier
    linear = smooth @ np.linalg.lstsq(smooth, flat, rcond=None)[0]
    for _ in range(2):  # L multiplies the patterns, so each pass takes it from the last
        terms = np.hstack([smooth, linear[:, None] * patterns])
        fit = np.linalg.lstsq(trust[:, None] * terms, trust * flat, rcond=None)[0]
        linear = smooth @ fit[: degree + 1]
    return np.asarray(flat / linear - 1)
