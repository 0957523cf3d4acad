"""The built-in radios, and what each asks of a waveform."""

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError


def checked_waveform(waveform: Complex) -> Complex:
    """Return a flat complex copy. A DAC would wrap or clip whatever passes full scale."""
    samples = np.array(waveform, complex).ravel()
    if not samples.size:
        raise InputError("the waveform is empty.")
    peak = np.abs(samples.view(float)).max()
    if not peak <= 1:
        raise InputError(f"the waveform peaks at {peak:g}. Keep I and Q between -1 and 1.")
    return samples
