"""Cancellation in dB at the paper's settings, worked out apart from this package."""

from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.theory import Scenario

_TAPS = (1, 2, 4, 8, 12)
_BY_PARTS = {
    (None, None, None): (23.35, 28.35, 38.33, 55.68, 57.25),
    (10, 0.01, None): (23.35, 28.34, 38.24, 52.24, 52.88),
    (8, 0.01, None): (23.30, 28.20, 37.05, 42.74, 42.80),
    (6, 0.01, None): (22.65, 26.44, 30.21, 30.92, 30.92),
    (10, 0.1, None): (23.34, 28.31, 37.93, 47.71, 47.92),
    (10, 0.5, None): (23.09, 27.59, 33.69, 35.48, 35.49),
    (8, 0.1, None): (23.29, 28.17, 36.81, 41.92, 41.98),
    (10, 0.01, PAPER_AMPLIFIER): (22.79, 26.75, 30.85, 31.38, 31.10),
    (8, 0.1, PAPER_AMPLIFIER): (22.74, 26.64, 30.57, 31.06, 30.80),
}
REFERENCE_DB = {
    Scenario(taps, bits, step_db, amplifier=amplifier): value_db
    for (bits, step_db, amplifier), row in _BY_PARTS.items()
    for taps, value_db in zip(_TAPS, row, strict=True)
}
