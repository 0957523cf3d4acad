"""The paper's method: least-squares weights, rounded to the parts' nominal steps.

Repeating it on the measured residual gives the `iterative` method.
"""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.procedures.self_calibration import SelfCalibration
from fdsic_common.arrays import Complex
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import TapKind, TapTable
from fdsic_hw.tuning.taps import TapTuner

_PROGRESS = 0.02  # of the residual's power


def wiener_weights(responses: Complex, channel: Complex) -> Complex:
    """Return W = (Omega* Omega)^-1 Omega* H, which minimises |H - Omega W|^2.

    It is solved by SVD, as the normal equations lose half the digits when taps are close.

    Args:
        responses: Omega, each tap's response at code (0, 0), shape (n_freq, taps).
        channel: H, shape (n_freq,).
    """
    return np.asarray(np.linalg.lstsq(responses, channel, rcond=None)[0])


def round_weights(weights: Complex, kinds: Sequence[TapKind]) -> Codes:
    """Round each weight to its tap's nominal grid. One out of range takes the nearest end."""
    return tuple(kind.rounded(weight) for kind, weight in zip(kinds, weights, strict=True))


def range_problems(weights: Complex, kinds: Sequence[TapKind]) -> dict[int, str]:
    """Describe each weight that its tap cannot reach, by its position."""
    problems = (kind.range_problem(weight) for kind, weight in zip(kinds, weights, strict=True))
    return {index: problem for index, problem in enumerate(problems) if problem}


def warn_out_of_range(weights: Complex, kinds: Sequence[TapKind], taps: Sequence[int]) -> None:
    """Warn of each weight that its tap cannot reach. `taps` says whose they are."""
    for index, problem in range_problems(weights, [kinds[tap] for tap in taps]).items():
        found = f"tap {taps[index]}'s weight is out of range: it {problem}."
        warn("out_of_range", f"{found} The search method stays in range.")


class RoundedWiener(TapTuner):
    """The paper's method, on a live bench."""

    def _prepare(self, calibrator: SelfCalibration) -> None:
        calibrator.learn_leaks()

    def _search(self) -> Reading:
        self.keep_learnt()  # `compare` needs what the weights were solved from
        live, kinds = list(self.estimator.filter.taps), self.meter.layout.kinds
        responses = self.estimator.tap_responses[:, live]
        weights = wiener_weights(responses, self.estimator.bare)
        first = self.read_first(self.meter.read(self._rounded(weights)))
        warn_out_of_range(weights, kinds, live)
        return self.meter.confirm(self._improved(first, responses))

    def _improved(self, first: Reading, responses: Complex) -> Reading:
        return first

    def _rounded(self, weights: Complex) -> Codes:
        known, layout, codes = self.estimator.filter, self.meter.layout, {}
        for tap, weight in zip(known.taps, weights, strict=True):
            is_analog = known.space.errors[tap].is_smooth
            codes[tap] = (self._table(tap).nearest if is_analog else layout.kinds[tap].rounded)(
                weight
            )
        return with_taps(layout.parked, codes)

    def _table(self, tap: int) -> TapTable:
        """Return the data sheets' table. An analog part's is vague, so the survey's stands in."""
        kind, errors = self.meter.layout.kinds[tap], self.estimator.filter.space.errors[tap]
        return errors.table.relative_to(kind.reference) if errors.is_smooth else kind.nominal


class IterativeWiener(RoundedWiener):
    """Corrects the weights by the Wiener solution of each residual, and keeps the best codes."""

    def _improved(self, first: Reading, responses: Complex) -> Reading:
        best, reading, tries, idle = first, first, 0, 0
        with self.meter.within_limit():
            while not self.is_spent(best, tries := tries + 1, idle):
                taps = self.estimator.filter.taps
                weights = np.array([self._table(tap).weight(*reading.codes[tap]) for tap in taps])
                weights += wiener_weights(responses, reading.response)
                reading = self.meter.read(self._rounded(weights))
                best, idle = (reading, 0) if reading.beats(best, _PROGRESS) else (best, idle + 1)
        return best
