"""Sounding with a radio: setting its gains, and capturing until a capture is sound."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdsic_calibration.sounding.demodulator import Demodulator
from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.radio_faults import (
    carrier_fault,
    find_carrier,
    gain_change_db,
    holds_gain,
    level_db,
)
from fdsic_calibration.sounding.rx_gain import gain_step_db, range_rx_gain
from fdsic_calibration.sounding.screening import BURST, DROPPED, LATE, Screen, SymbolTiming
from fdsic_calibration.sounding.sounder import Abilities, RadioError, Sounder, Sounding
from fdsic_common.arrays import Complex, Real, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Radio

_TX_RAMP_DB = 20.0
_PARKED_PEAK_DBFS = -20.0  # leaves room for several taps that are stronger than the channel
_FAINT_DBFS = -55.0  # peaks of under four steps of a 12-bit ADC
_FAINT_RX_STEP_DB = 25.0  # which leaves 30 dB for an open tap
# From these on an AGC is suspected, and a few captures test for it.
_LOUD_DBFS = -26.0  # at the first, low gains, so that no large step of gain follows
_GAIN_ERROR_DB = 4.0  # over that step: more than a gain table errs by, or a usable PA compresses
_DRIFT_DB = 0.12  # from the start's last capture to the next
_GAIN_STEP_DB = 10.0  # of that test
_CREEP_DB = 0.8  # in the two captures after it, which confirms an AGC: more than a PA droops
_RETAKES = {
    DROPPED: 7,  # if a fifth of captures lose samples, eight in a row do once in 400,000
    LATE: 7,
    BURST: 3,  # after which the noise is taken to have risen, and the sounding says so
}
_ENDLESS = {
    DROPPED: "the radio dropped samples from {} captures in a row. "
    "Lower sample_rate_hz, or give the radio a link of its own.",
    LATE: "the radio's timing is meant to be fixed, but {} captures in a row began elsewhere "
    'in the waveform. If it loses samples, lower sample_rate_hz. Else its timing is "free".',
}


class SdrSounder:
    """A Sounder made of any Radio.

    Args:
        tx_gain_db: The gain to come up to. Less is used if the receiver would clip.
        averages: How many symbols each capture averages. Their scatter gives the noise.
        quiet_check: Called once, with the first sounding, before the TX gain rises. It may
            measure too, and returns the ceiling from then on.
    """

    abilities = Abilities()

    def __init__(
        self,
        radio: Radio,
        preamble: Preamble,
        tx_gain_db: float,
        averages: int,
        quiet_check: Callable[[Sounder, Sounding], float] | None = None,
    ) -> None:
        self.radio, self.preamble = radio, preamble
        self._demodulator = Demodulator(preamble, radio.sample_rate_hz, averages)
        self.freq_hz: Real = (
            self._demodulator.subcarriers * radio.sample_rate_hz / preamble.fft_size
        )
        self._screen = Screen(radio.sample_rate_hz / preamble.fft_size, self.freq_hz)
        self.slip_s = 1 / radio.sample_rate_hz if radio.timing == "free" else 0.0
        self.captures = 0
        self.tx_gain_db = self.tx_ceiling_db = tx_gain_db
        self.rx_gain_range_db = radio.rx_gain_range_db
        self.rx_gain_db = self.rx_gain_range_db[0]
        self._averages, self._quiet_check = averages, quiet_check
        self._timing: SymbolTiming | None = None
        self._started_with: Sounding | None = None

    def start(self) -> None:
        """Come up from low gains, check the radio, and leave room for calibration not to clip."""
        self.radio.stop()
        self._timing = self._started_with = None
        lowest_db, wanted_db = self.set_rx_gain(self.rx_gain_range_db[0]), self.tx_gain_db
        trial_db = self.set_tx_gain(max(wanted_db - _TX_RAMP_DB, self.radio.tx_gain_range_db[0]))
        self.radio.transmit(self.preamble.waveform)
        trial, trial_start = self._sound(self._locked(self._capture()))
        peak_dbfs = self._raise_tx_gain(trial, wanted_db)
        first_db = lowest_db + gain_step_db(peak_dbfs, _PARKED_PEAK_DBFS)
        ranged = range_rx_gain(self.radio, self._capture, _PARKED_PEAK_DBFS, first_db)
        self.rx_gain_db = ranged.rx_gain_db
        parked, start = self._sound(self._locked(ranged.samples))
        parked.require_signal()
        due_db = level_db(trial) + self.tx_gain_db - trial_db + self.rx_gain_db - lowest_db
        if trial.has_signal and abs(level_db(parked) - due_db) > _GAIN_ERROR_DB:
            self._require_manual_gain()
        self._demodulator.is_judging_image = False  # all later soundings must be treated alike
        starts = [trial_start, start] if trial.has_signal else [start]
        self._timing = None if self.slip_s else SymbolTiming(self.preamble, starts)
        self._started_with = parked

    def set_tx_gain(self, db: float) -> float:
        self.tx_gain_db = self.radio.set_tx_gain(min(db, self.tx_ceiling_db))
        return self.tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        self.rx_gain_db = self.radio.set_rx_gain(float(np.clip(round(db), *self.rx_gain_range_db)))
        return self.rx_gain_db

    def measure(self, most_captures: float = math.inf) -> Sounding:
        sounding = self._sound(self._capture(), most_captures - 1)[0]
        before, self._started_with = self._started_with, None
        drift_db = gain_change_db(before, sounding) if before else 0
        if abs(drift_db) > _DRIFT_DB and most_captures == math.inf:
            self._require_manual_gain()  # a slow AGC is still settling after the start's steps
        return sounding

    def _raise_tx_gain(self, trial: Sounding, wanted_db: float) -> float:
        """Go on from a sounding at low gains. Return the peak to expect at the TX gain then set."""
        trial_db, lowest_db = self.tx_gain_db, self.radio.tx_gain_range_db[0]
        if trial.clipped:
            raise HardwareError(
                f"the receiver clips at its lowest gain with TX gain {trial_db:g} dB. Turn its AGC "
                "off if that is on. Else lower tx_gain_db, or put an attenuator before it."
            )
        trial_dbfs = to_db(trial.swing**2)
        if trial.has_signal and trial_dbfs > _LOUD_DBFS:
            self._require_manual_gain()
        if self._quiet_check is not None:
            if trial_dbfs < _FAINT_DBFS:
                self.set_rx_gain(self.rx_gain_db + _FAINT_RX_STEP_DB)
            parked = self.measure() if trial_dbfs < _FAINT_DBFS else trial
            self.tx_ceiling_db, self._quiet_check = self._quiet_check(self, parked), None
            self.set_rx_gain(self.rx_gain_range_db[0])
            wanted_db = min(wanted_db, self.tx_ceiling_db)
        room_db = np.floor(_PARKED_PEAK_DBFS - trial_dbfs)
        if (most_db := max(trial_db + room_db, lowest_db)) < wanted_db and trial.has_signal:
            warn(
                "tx_gain_cut",
                "the receiver would clip even at its lowest gain, "
                f"so TX gain starts at {most_db:g} dB, not {wanted_db:g} dB. "
                "Lower tx_gain_db, or put an attenuator before the receiver.",
            )
            wanted_db = most_db
        return trial_dbfs + self.set_tx_gain(wanted_db) - trial_db

    def _locked(self, received: Complex) -> Complex:
        """Lock to a capture's carrier, and return it. A fault counts if a second capture has it."""
        for is_repeat in (False, True):
            received = self._capture() if is_repeat else received
            carrier = find_carrier(received, waveform := self.preamble.waveform)
            if not (fault := carrier_fault(received, waveform, self.radio.sample_rate_hz, carrier)):
                self._demodulator.lock(carrier.turns)
                return received
        assert fault is not None
        raise fault

    def _require_manual_gain(self) -> None:
        """Raise if neither gain rules the level. A saturated PA would still follow the RX gain."""

        def sound() -> Sounding:  # with no retakes, in which an AGC would settle unseen
            received, demodulator = self._capture(), self._demodulator
            return demodulator.demodulate(received, demodulator.synchronise(received)).sounding

        tx_db, rx_db, (low_db, high_db) = self.tx_gain_db, self.rx_gain_db, self.rx_gain_range_db
        steps = []
        if tx_db - _GAIN_STEP_DB >= self.radio.tx_gain_range_db[0]:
            steps.append((self.set_tx_gain, tx_db, tx_db - _GAIN_STEP_DB))
        for next_db in (rx_db + _GAIN_STEP_DB, rx_db - _GAIN_STEP_DB):
            steps += [(self.set_rx_gain, rx_db, next_db)] * (low_db <= next_db <= high_db)
        if steps and not (
            holds_gain(sound, *steps[0], _DRIFT_DB) or holds_gain(sound, *steps[-1], _CREEP_DB)
        ):
            raise RadioError(
                "agc",
                "the level does not follow the gains that are set, so the receiver's automatic "
                "gain control (AGC) seems to be on. Set its gain mode to manual.",
            )

    def _capture(self) -> Complex:
        self.captures += 1
        return self.radio.capture((self._averages + 1) * self.preamble.waveform.size)

    def _sound(self, received: Complex, retakes: float = math.inf) -> tuple[Sounding, int]:
        """Return the sounding of this capture, or of the first sound one, and its symbol start."""
        rejected: list[str] = []
        while True:
            start, timing = self._demodulator.synchronise(received), self._timing
            found = self._demodulator.demodulate(received, timing.start if timing else start)
            flaw = self._screen.flaw(found, self.rx_gain_db)
            if not flaw and timing and found.sounding.has_signal and not timing.holds(start):
                flaw = LATE
            if not flaw or rejected.count(flaw) == _RETAKES[flaw]:
                break
            if len(rejected) >= retakes:
                return replace(found.sounding, is_spoilt=True), start
            rejected.append(flaw)
            received = self._capture()
        if flaw and flaw in _ENDLESS:
            self._locked(received)  # a fault of the radio's would look the same
            self._require_manual_gain()
            raise HardwareError(_ENDLESS[flaw].format(_RETAKES[flaw] + 1))
        self._screen.accept(found, self.rx_gain_db, rejected)
        return found.sounding, start
