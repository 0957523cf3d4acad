"""Sounding by listening to the user's own radio program, whose gains and timing are not ours."""

import math
import time
from collections.abc import Callable
from itertools import count

import numpy as np

from fdsic_calibration.sounding.sounder import CLIP_LEVEL, Abilities, Restarted, Sounding
from fdsic_calibration.sounding.traffic import (
    FITTED,
    MOST_LAG,
    Band,
    clear_peak,
    correlate,
    spectrum,
)
from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn

_FIRST_LOOKS = 3  # captures of traffic that its band is judged by
_LEAST_ACTIVE = 0.05  # of the fitted samples
_FAINT = 1e-3  # of the usual TX power: the dither or the DC of an idle transmitter
_CLIPPED_SHARE = 0.003  # of I and Q values. Fewer take under 0.03 dB from the gain
_QUICK_TRIES = 3  # beyond these a flaw is worth a warning, and each try is followed by a pause
_PAUSE_S = 0.01
_PEAK_WIDTHS = 2.5  # how far the residual's peak may lie from the channel's, in 1/bandwidth

_IDLE = "your program sends nothing, or its samples do not arrive"
_STALE = "the samples are the same as at the last capture"
_CLIPS = (
    "the receiver clips, and fdsic cannot set its gain. Lower the RX gain in your program and "
    "tune. You can then raise it again, and go on with `fdsic track --from-run`"
)
_UNFILLED = "the traffic no longer fills the band that it had at the start"
_BROKEN = "samples are being lost or come late, or TX and RX are not on one clock and carrier"


class ListeningSounder:
    """A Sounder made of a listening radio. Its frequencies are known once it has started.

    Args:
        listen: Returns what was sent and what was received, both of that many samples.
        patience_s: How long to wait for a usable capture, where the caller sets no limit.
    """

    abilities = Abilities(gain=False, own_signal=False)
    rx_gain_db, rx_gain_range_db = 0.0, (0.0, 0.0)

    def __init__(
        self,
        listen: Callable[[int], tuple[Complex, Complex]],
        sample_rate_hz: float,
        tx_gain_db: float,
        patience_s: float,
    ) -> None:
        self._listen, self._rate_hz, self._patience_s = listen, sample_rate_hz, patience_s
        self.tx_gain_db = self.tx_ceiling_db = tx_gain_db
        self.slip_s = 1 / sample_rate_hz  # a few lost samples do not show in the lag
        self.captures = 0
        self.freq_hz: Real = np.zeros(0)
        self._band: Band | None = None
        self._densities: list[Real] = []
        self._has_started = False
        self._tx_power, self._last_rx = 0.0, np.zeros(0, complex)
        # The lag in use, the one before it, a new one seen once, and one that is only an echo.
        self._lag = self._left = self._seen = self._echo = math.inf

    def start(self) -> None:
        self._has_started = False
        self.measure()
        self._has_started = True

    def set_tx_gain(self, db: float) -> float:
        return self.tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        return self.rx_gain_db

    def measure(self, most_captures: float = math.inf) -> Sounding:
        """Listen until a capture is usable. Raise Restarted if the lag has changed."""
        end_s, clips = time.monotonic() + self._patience_s, 0
        for tries in count(1):
            self.captures += 1
            if isinstance(found := self._sound(*self._listen(MOST_LAG + FITTED)), Sounding):
                return found
            clips += found == _CLIPS
            if found and tries >= _QUICK_TRIES:
                is_overdue = time.monotonic() > end_s or clips >= _QUICK_TRIES
                if is_overdue and most_captures > tries:
                    raise HardwareError(f"fdsic cannot see the channel: {found}.")
                held = f"fdsic held the codes while it could not see: {found}."
                warn("cannot_see", f"{held} Check your program's traffic.")
                time.sleep(_PAUSE_S)
            if tries >= most_captures:
                break
        return Sounding(np.zeros(0, complex), np.zeros(0), is_spoilt=True)

    def _sound(self, tx: Complex, rx: Complex) -> Sounding | str:
        """Return a capture's sounding, or else its flaw, which is empty while starting."""
        if not self._is_active(tx):
            return _IDLE
        is_stale, self._last_rx = np.array_equal(rx, self._last_rx), rx
        if is_stale:
            return _STALE
        levels = np.abs(rx[MOST_LAG:].view(float))
        if np.mean(levels >= CLIP_LEVEL) > _CLIPPED_SHARE:
            return _CLIPS
        if (band := self._band or self._find_band(tx)) is None:
            return ""
        if not self._keeps_lag(correlate(tx, rx)):
            return _BROKEN
        lag = 0 if math.isinf(self._lag) else int(self._lag)
        if not self._is_active(tx := tx[MOST_LAG - lag :][:FITTED]):
            return _IDLE
        if not band.is_filled(sent := spectrum(tx)):
            return _UNFILLED
        response, noise, holds = band.fit(sent, spectrum(rx[MOST_LAG:]))
        peak = float(levels[levels < CLIP_LEVEL].max())
        return Sounding(response, noise, peak, swing=peak) if holds else _BROKEN

    def _is_active(self, tx: Complex) -> bool:
        powers = np.abs(tx - tx.mean()) ** 2
        least = max(0.01 * powers.max(), _FAINT * self._tx_power, 1e-12)
        return bool(np.mean(powers > least) > _LEAST_ACTIVE)

    def _find_band(self, tx: Complex) -> Band | None:
        self._densities.append(np.abs(spectrum(tx[:FITTED])) ** 2)
        if len(self._densities) < _FIRST_LOOKS:
            return None
        band = Band(np.mean(self._densities, axis=0))
        if not band.centres.size:
            raise HardwareError(
                "the traffic fills under 2 % of the sample rate, which is too narrow to tune by. "
                "Lower the sample rate."
            )
        self._band, self._tx_power = band, mean_power(tx)
        self.freq_hz = band.centres * self._rate_hz
        return band

    def _keeps_lag(self, powers: Real) -> bool:
        """Keep the lag until two captures in a row show another. Say whether this one fits it."""
        lags, reach = np.arange(powers.size), _PEAK_WIDTHS * self._rate_hz / np.ptp(self.freq_hz)
        powers[np.abs(lags - self._echo) <= reach] = 0
        peak, seen, self._seen = clear_peak(powers), self._seen, math.inf
        here = powers[np.abs(lags - self._lag) <= reach].max(initial=0)
        if peak is None or powers[peak] < 4 * here:
            return True
        if abs(peak - seen) > reach and math.isfinite(self._lag):
            self._seen = peak
            return False
        # A lag that is left again for the one before was a distant echo, which outshone a null.
        is_back = abs(peak - self._left) <= reach < abs(peak - self._lag) / 2
        self._echo = self._lag if is_back else math.inf
        self._left, self._lag = self._lag, peak
        if self._has_started:
            raise Restarted
        return True
