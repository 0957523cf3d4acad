"""Points, segments and polygons on the floor."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.path import Path

Point: TypeAlias = tuple[float, float]
Corners: TypeAlias = Sequence[Point]
Segment: TypeAlias = tuple[Point, Point]


def edges(corners: Corners) -> list[Segment]:
    """Return a polygon's sides. A corner given twice in a row, or first and last, counts once."""
    sides = zip(corners, [*corners[1:], corners[0]], strict=True)
    return [(start, end) for start, end in sides if start != end]


def signed_area(corners: Corners) -> float:
    return sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges(corners)) / 2


def inside(point: Point, corners: Corners) -> bool:
    return bool(Path(corners).contains_point(point))


def distance_to_segments(point: Point, segments: Sequence[Segment]) -> float:
    """Return the distance to the nearest segment, infinite if there is none."""
    start, end = (np.reshape(segments, (-1, 2, 2)) @ [1, 1j]).T
    offset = complex(*point) - start
    along = np.clip((offset / (end - start)).real, 0, 1)
    return float(np.abs(offset - along * (end - start)).min(initial=np.inf))
