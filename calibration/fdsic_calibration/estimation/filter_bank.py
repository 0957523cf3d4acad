"""A bank of filters that differ in their priors. The one that predicts best leads.

A filter that trusts the parts too much blames the room for their errors and never settles. One
that trusts them too little wastes captures. So several run side by side until one is clearly best.
This is multiple-model estimation (Magill, 1965), with the best model taken and not a blend.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.kalman import BoardFilter, Innovation, Observation
from fdsic_common.arrays import Complex, Real

_HOPELESS = 30.0  # in log likelihood: more than the few captures that refute a prior can win back


class FilterBank:
    def __init__(self, filters: Iterable[BoardFilter]) -> None:
        self.filters = list(filters)

    @property
    def best(self) -> BoardFilter:
        return self.filters[0]

    def observe(
        self, capture: Observation, row_costs: Real | float = 0.0, about: Complex | None = None
    ) -> Innovation:
        """As `BoardFilter.observe`. The best filter lines the capture up for all."""
        rows = np.atleast_2d(capture.values)
        innovation = self.best.observe(capture, row_costs, about)
        chosen = replace(capture, values=rows[innovation.row])
        for other in self.filters[1:]:
            other.observe(chosen, np.broadcast_to(row_costs, len(rows))[innovation.row], about)
        self.filters.sort(key=lambda each: each.negative_log_likelihood)
        limit = self.best.negative_log_likelihood + _HOPELESS
        self.filters = [each for each in self.filters if each.negative_log_likelihood < limit]
        return innovation
