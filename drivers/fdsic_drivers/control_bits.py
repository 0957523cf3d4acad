"""A part's states, seen as binary sections that its control bits switch in."""

import numpy as np

from fdsic_common.arrays import Complex, Integers


def bit_codes(levels: int) -> list[int]:
    """Return the codes that have one bit set."""
    return [1 << bit for bit in range((levels - 1).bit_length())]


def state_bits(levels: int) -> Integers:
    """Return each state's control bits, shape (levels, bits), the least first."""
    return np.asarray(np.arange(levels)[:, None] >> np.arange((levels - 1).bit_length()) & 1)


def bit_gains(gains: Complex) -> Complex:
    """Return each bit's own gain, from the gain of every state."""
    return np.asarray(gains[bit_codes(gains.size)] / gains[0])
