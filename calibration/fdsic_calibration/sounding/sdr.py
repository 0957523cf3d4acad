"""Sounding with a radio: setting its gains, and capturing until a capture is sound."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdsic_calibration.sounding.anchor import Anchor
from fdsic_calibration.sounding.demodulator import Demodulator
from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.rx_gain import gain_step_db, range_rx_gain
from fdsic_calibration.sounding.screening import BURST, DROPPED, Screen
from fdsic_calibration.sounding.sounder import Abilities, Sounder, Sounding
from fdsic_common.arrays import Complex, Real, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Radio

_TX_RAMP_DB = 20.0
_PARKED_PEAK_DBFS = -20.0  # leaves room for several taps that are stronger than the channel
_FAINT_DBFS = -55.0  # peaks of under four steps of a 12-bit ADC
_FAINT_RX_STEP_DB = 25.0  # which leaves 30 dB for an open tap
_SLIPPED = "slipped"
_RETAKES = {
    DROPPED: 7,  # if a fifth of captures lose samples, eight in a row do once in 400,000
    _SLIPPED: 7,
    BURST: 3,  # after which the noise is taken to have risen, and the sounding says so
}
_ENDLESS = {
    DROPPED: "the radio dropped samples from {} captures in a row. "
    "Lower sample_rate_hz, or give the radio a link of its own.",
    _SLIPPED: "the radio's timing is meant to be fixed, but {} captures in a row began elsewhere "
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
        self._anchor: Anchor | None = None

    def start(self) -> None:
        """Come up from low gains, and leave the RX gain where calibration will not clip."""
        first_db = self.rx_gain_range_db[0] + gain_step_db(self._ramp_tx_gain(), _PARKED_PEAK_DBFS)
        parked = range_rx_gain(self.radio, self._capture, _PARKED_PEAK_DBFS, first_db)
        self.rx_gain_db = parked.rx_gain_db
        self._demodulator.lock(parked.samples)
        sounding, start = self._sound(parked.samples)
        sounding.require_signal()
        self._demodulator.is_judging_image = False  # all later soundings must be treated alike
        self._anchor = None if self.slip_s else Anchor(self.preamble, start)

    def set_tx_gain(self, db: float) -> float:
        self.tx_gain_db = self.radio.set_tx_gain(min(db, self.tx_ceiling_db))
        return self.tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        self.rx_gain_db = self.radio.set_rx_gain(float(np.clip(round(db), *self.rx_gain_range_db)))
        return self.rx_gain_db

    def measure(self, most_captures: float = math.inf) -> Sounding:
        return self._sound(self._capture(), most_captures - 1)[0]

    def _ramp_tx_gain(self) -> float:
        """Try a low TX gain first. Return the peak to expect at the gain that is then set."""
        wanted_db, lowest_db = self.tx_gain_db, self.radio.tx_gain_range_db[0]
        self.radio.stop()
        self.set_rx_gain(self.rx_gain_range_db[0])
        trial_db = self.set_tx_gain(max(wanted_db - _TX_RAMP_DB, lowest_db))
        self.radio.transmit(self.preamble.waveform)
        self._anchor, received = None, self._capture()
        self._demodulator.lock(received)
        trial = self._sound(received)[0]
        if trial.clipped:
            raise HardwareError(
                f"the receiver clips at its lowest gain with TX gain {trial_db:g} dB. "
                "Lower tx_gain_db, or put an attenuator before the receiver."
            )
        trial_dbfs = to_db(trial.swing**2)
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
                f"so TX gain starts at {most_db:g} dB, not {wanted_db:g} dB.",
            )
            wanted_db = most_db
        return trial_dbfs + self.set_tx_gain(wanted_db) - trial_db

    def _capture(self) -> Complex:
        self.captures += 1
        return self.radio.capture((self._averages + 1) * self.preamble.waveform.size)

    def _sound(self, received: Complex, retakes: float = math.inf) -> tuple[Sounding, int]:
        """Return the sounding of this capture, or of the first sound one, and its symbol start."""
        rejected: list[str] = []
        while True:
            start, anchor = self._demodulator.synchronise(received), self._anchor
            found = self._demodulator.demodulate(received, anchor.start if anchor else start)
            flaw = self._screen.flaw(found, self.rx_gain_db)
            if not flaw and anchor and found.sounding.has_signal and not anchor.holds(start):
                flaw = _SLIPPED
            if not flaw or rejected.count(flaw) == _RETAKES[flaw]:
                break
            if len(rejected) >= retakes:
                return replace(found.sounding, is_spoilt=True), start
            rejected.append(flaw)
            received = self._capture()
        if flaw and flaw in _ENDLESS:
            raise HardwareError(_ENDLESS[flaw].format(_RETAKES[flaw] + 1))
        self._screen.accept(found, self.rx_gain_db, rejected)
        return found.sounding, start
