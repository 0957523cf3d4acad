"""Feeding a live meter from an open bench: by captures of its own, or by those of a job."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from fdsic_calibration.sounding.prober import OverloadError
from fdsic_calibration.sounding.rx_gain import BACK_OFF_DB
from fdsic_calibration.sounding.sounder import NoSignalError, Sounder, Sounding
from fdsic_common.arrays import db_to_amplitude
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.worker import CutOffError
from fdsic_hw.bench.rig import Rig
from fdsic_hw.jobs.session import lower_tx_gain
from fdsic_hw.jobs.watch.meter import LiveMeter, LiveReading

_QUIET_DBFS = -36.0  # one step of gain from here still leaves 24 dB for a hand near the antennas
_REFERENCE_EVERY = 25  # captures
_SUDDEN_DB = 6.0  # codes that stand still do not win this much unless a cable has come off
_LOST_DB = 30.0  # no antenna is moved so far between two looks at the parked board


class Stopped(KeyboardInterrupt):
    """A job ends at this as it does at Ctrl-C."""

    def __init__(self) -> None:
        super().__init__("the transmitter was switched off")


class LiveRig:
    """An open bench whose every reading goes through one meter.

    Unlike a `Prober`, it expects the channel to jump, since people are handling the bench.
    """

    def __init__(self, rig: Rig, meter: LiveMeter) -> None:
        self._rig, self._sounder, self._meter = rig, rig.sounder, meter
        self._parked_codes = rig.bench.layout.parked
        self._parked: LiveReading | None = None
        self._last: LiveReading | None = None
        self._since_parked = 0

    @property
    def codes(self) -> Codes:
        return self._rig.board.codes or self._parked_codes

    def start(self) -> None:
        """Park the board, and bring the transmitter up as for any job."""
        self._rig.board.apply(self._parked_codes)
        self._sounder.start()
        self._check_parked()

    def read(self, codes: Codes) -> LiveReading:
        """Measure at these codes, and leave the board there.

        Now and then the board is parked for one capture. That keeps the reference fresh, and
        tells a deep null from a lost signal.
        """
        if codes == self._parked_codes:
            self._last = self._check_parked()
            return self._last
        last, reading = self._last, self._ranged(codes)
        self._since_parked += 1
        if last is None or self._since_parked >= _REFERENCE_EVERY or _is_too_good(reading, last):
            self._check_parked()
            self._sounder.set_rx_gain(reading.gains.rx_db)
            reading = self._ranged(codes)
        self._last = reading
        return reading

    def lend(self, listener: Callable[[LiveReading], None]) -> Rig:
        """Return the bench as a job expects it, with each of the job's captures overheard."""

        def overhear(sounding: Sounding) -> None:
            if (codes := self._rig.board.codes) is not None and not sounding.clipped:
                listener(self._meter.read(codes, sounding, self._sounder))

        sounder = _Overheard(self._sounder, overhear)
        self.start()
        self._last = None
        return replace(self._rig, sounder=cast(Sounder, sounder))

    def _check_parked(self) -> LiveReading:
        before = self._parked
        if before is not None and self._sounder.rx_gain_db > before.gains.rx_db:
            self._sounder.set_rx_gain(before.gains.rx_db)
        self._parked = parked = self._ranged(self._parked_codes)
        self._since_parked = 0
        fall_db = parked.isolation_gained_db - (before or parked).isolation_gained_db
        if fall_db > _LOST_DB or not parked.sounding.has_signal:
            raise NoSignalError(
                "the signal was lost: the receiver no longer hears the transmitter. "
                "Check the RF cables and the PA's supply."
            )
        return parked

    def _ranged(self, codes: Codes) -> LiveReading:
        """Measure at an RX gain that neither clips nor leaves the signal in the ADC's last bits."""
        sounder, has_clipped = self._sounder, False
        lowest_db, highest_db = sounder.rx_gain_range_db
        while True:
            if self._rig.board.codes != codes:
                self._rig.board.apply(codes)
            sounding, gain_db = sounder.measure(), sounder.rx_gain_db
            if sounding.clipped:
                has_clipped = True
                if gain_db <= lowest_db or self._step_gain(-BACK_OFF_DB) >= gain_db:
                    self._relieve_receiver()
                continue
            reading = self._meter.read(codes, sounding, sounder)
            is_quiet = sounding.swing < db_to_amplitude(_QUIET_DBFS)
            can_rise = gain_db < highest_db and not has_clipped
            if not (is_quiet and can_rise and self._step_gain(BACK_OFF_DB) > gain_db):
                return reading

    def _step_gain(self, step_db: float) -> float:
        """Move the RX gain by about this much, to a gain that the meter knows if one is near."""
        wanted_db = self._sounder.rx_gain_db + step_db
        known = self._meter.known_rx_gains_db() or [wanted_db]
        known_db = min(known, key=lambda db: abs(db - wanted_db))
        is_near = abs(known_db - wanted_db) <= abs(step_db) / 2
        return self._sounder.set_rx_gain(known_db if is_near else wanted_db)

    def _relieve_receiver(self) -> None:
        if not lower_tx_gain(self._rig):
            raise OverloadError


def _is_too_good(reading: LiveReading, last: LiveReading) -> bool:
    jumped = reading.cancellation_db > last.cancellation_db + _SUDDEN_DB
    vanished = reading.noise_limited and not last.noise_limited
    return vanished or (jumped and reading.codes == last.codes)


class _Overheard:
    """A sounder that passes each sounding to a listener, and counts its captures from zero."""

    def __init__(self, sounder: Sounder, listener: Callable[[Sounding], None]) -> None:
        self._sounder, self._listener, self._earlier = sounder, listener, sounder.captures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sounder, name)

    @property
    def captures(self) -> int:
        return self._sounder.captures - self._earlier

    def measure(self) -> Sounding:
        try:
            sounding = self._sounder.measure()
        except CutOffError as error:
            raise Stopped from error
        self._listener(sounding)
        return sounding
