"""The codes of a `controls` board, as a point with one whole number for each control."""

import numpy as np

from fdsic_common.arrays import Real
from fdsic_drivers.interfaces import Codes

Point = tuple[int, ...]


def as_point(codes: Real) -> Point:
    return tuple(np.rint(codes).astype(int).tolist())


def as_codes(point: Point) -> Codes:
    return tuple((code,) for code in point)


def point_of(codes: Codes) -> Point:
    return tuple(code for (code,) in codes)
