"""Choosing the gains for each capture, when one may be 80 dB quieter than the last."""

import numpy as np

from fdsic_calibration.sounding.prober import Gains, OverloadError, Probe, Prober
from fdsic_common.arrays import db_to_amplitude
from fdsic_hw.tuning.controls.points import Point, as_codes, as_point, point_of

_HIGHEST_PEAK_DBFS = -6.0
_RAISED_PEAK_DBFS = -10.0
_ABOVE_QUIET_DB = 2.0  # the least for measuring a change of gain
_WORTHWHILE_RAISE_DB = 22.0
_TRIES = 3
_BACK_OFF_CAPTURES = 6  # enough to lower the gain twice
_MOST_FAILED_RAISES = 2


class OutOfCaptures(Exception):
    """The prober has reached its last capture."""


class Ranger:
    """Sounds codes at gains that neither clip nor leave them in the ADC's lowest bits.

    Args:
        first: The prober's latest probe, which is of the start codes.

    Attributes:
        peaks_db: The peak of each state so far, in dBFS at TX and RX gains of 0 dB.
    """

    def __init__(self, prober: Prober, first: Probe) -> None:
        self._prober, self._sounder = prober, prober.sounder
        self._known: set[Gains] = set()  # those whose scale the prober has measured
        self._failed_raises = 0
        self.peaks_db: dict[Point, float] = {}
        self._noted(first)

    def probe(self, point: Point, peak_db: float) -> Probe:
        """Sound codes that are expected to peak so. Raise OverloadError if they always clip."""
        probe = self._unclipped(point, self._gains_for(peak_db))
        while self._prober.is_quiet:
            gains, peak_db = self._prober.gains, self.peaks_db[point]
            if self._gains_for(peak_db) <= gains and not self._add_higher_gains(point):
                self._prober.board.apply(probe.codes)
                break
            probe = self._unclipped(point, self._gains_for(peak_db))
            if self._prober.gains <= gains:
                break
        return probe

    def raise_tx_gain(self) -> bool:
        """Undo a cut in TX gain, as far as the last probe's state allows. Say whether it rose."""
        sounder, before = self._sounder, self._prober.gains
        spare_db = before.rx_db - sounder.rx_gain_range_db[0]
        room_db = np.floor(_RAISED_PEAK_DBFS - self._prober.swing_dbfs + spare_db)
        wanted_db = min(before.tx_db + room_db, sounder.tx_ceiling_db)
        if wanted_db >= max(self._known).tx_db + 1 and not self._prober.is_quiet:
            self._prober.raise_tx_gain(wanted_db, _RAISED_PEAK_DBFS)
            self._known.add(self._prober.gains)
        return self._prober.gains > before

    def _gains_for(self, peak_db: float) -> Gains:
        """Return the highest of the known gains at which such a peak does not clip."""
        fitting = (gains for gains in self._known if peak_db + sum(gains) <= _HIGHEST_PEAK_DBFS)
        return max(fitting, default=min(self._known))

    def _unclipped(self, point: Point, highest: Gains) -> Probe:
        """Sound at these gains, or at the first lower ones that do not clip."""
        prober, sounder = self._prober, self._sounder
        for gains in sorted((gains for gains in self._known if gains <= highest), reverse=True):
            if prober.captures_left < 1:
                break
            prober.set_gains(gains)
            if probe := prober.try_measure(as_codes(point)):
                return self._noted(probe)
        if prober.captures_left < _BACK_OFF_CAPTURES:
            raise OutOfCaptures
        if sounder.rx_gain_db <= sounder.rx_gain_range_db[0]:
            raise OverloadError
        # The prober measures a change of gain on its last state, which must not be a null.
        prober.measure(prober.layout.parked)
        try:
            return self._noted(prober.measure(as_codes(point)))
        finally:
            self._known.add(self._prober.gains)

    def _noted(self, probe: Probe) -> Probe:
        self._known.add(self._prober.gains)
        self.peaks_db[point_of(probe.codes)] = self._prober.swing_dbfs - probe.gain_db
        return probe

    def _add_higher_gains(self, null: Point) -> bool:
        """Measure a change of gain on codes that are louder than a null, but not by much.

        The ADC's steps distort the null itself, and loud codes would clip at the new gain.
        """
        prober, gains = self._prober, max(self._known)
        if not prober.can_raise_gain or self._failed_raises >= _MOST_FAILED_RAISES:
            return False
        least_db = prober.quiet_dbfs + _ABOVE_QUIET_DB - sum(gains)
        most_db = max(_RAISED_PEAK_DBFS - _WORTHWHILE_RAISE_DB - sum(gains), least_db + 6)
        louder = [(db, point) for point, db in self.peaks_db.items() if db >= least_db]
        peak_db, point = min(louder, default=(least_db, point_of(prober.layout.parked)))
        way, share = np.subtract(point, null), 1.0
        for _ in range(_TRIES):
            if not least_db <= peak_db <= most_db:  # so go only a part of the way there
                share = min(share * db_to_amplitude((least_db + most_db) / 2 - peak_db), 1)
            point = as_point(null + way * max(share, 1 / max(np.abs(way).max(), 1)))
            self._unclipped(point, gains)
            peak_db = self.peaks_db[point]
            if prober.captures_left < 2:  # and the null as it was sounded cannot be trusted
                raise OutOfCaptures
            if not (prober.is_quiet or self.raise_tx_gain()):
                prober.raise_gain(_RAISED_PEAK_DBFS)
            if self._prober.gains > gains:
                self._known.add(self._prober.gains)
                return True
        self._failed_raises += 1
        return False
