"""Cancelling a stream as it comes: finding the lag, and choosing when the model learns."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from threadpoolctl import ThreadpoolController

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_hw.digital.samples import check_finite
from fdsic_hw.digital.stream_model import AHEAD, FRAME, SHORT_FRAME, TAPS, StreamModel, energy

MAX_LAG = 4096
_HISTORY = MAX_LAG + 2 * TAPS
# Learning is dear, so the pause between updates grows with the time since the last change.
_PAUSE_SHARE, _LONGEST_PAUSE, _LEARNT_FRAMES = 1 / 3, 6 * FRAME, 1.8
_PEAK_OVER_CHANCE = 20.0  # passed by chance in one search of 10^5
_TINY = 1e-20
_PEAK_DECAY = 0.9  # in a frame, so that a far end's bursts do not each bring on an update
_RISE, _FEWEST_TO_JUDGE = 1.25, 256  # on so many samples, 1 dB more power is seldom chance


class AdaptiveCanceller:
    """Removes the self-interference from a stream, and follows the channel as it moves.

    Attributes:
        lag: The samples by which the strongest path of RX lags TX, or None until that is found.
    """

    def __init__(self) -> None:
        self.lag: int | None = None
        # The present frame. TX is preceded by as many samples as the longest lag needs.
        self._tx = np.zeros(_HISTORY + FRAME, np.complex64)
        self._rx, self._error = np.zeros((2, FRAME), np.complex64)
        self._start, self._filled, self._frame = 0, 0, SHORT_FRAME
        self._changed_at = self._update_at = 0
        self._error_power = self._recent_power = 0.0
        self._model, self._threads = StreamModel(), ThreadpoolController()

    def cancel(self, tx: ArrayLike, rx: ArrayLike) -> Complex:
        """Return the next block of RX without its self-interference, in RX's scale and precision.

        Args:
            tx: What was sent over the same time as `rx`, with zeros where nothing was.
            rx: What was received. A block may have any length.

        Raises:
            InputError: If the lengths differ or a sample is not finite. That block is ignored.
        """
        tx, rx = np.atleast_1d(tx, rx)
        if tx.ndim != 1 or tx.shape != rx.shape:
            raise InputError(
                f"the TX block has shape {tx.shape} and the RX block {rx.shape}. Give one channel "
                "of each, of one length, with zeros where TX is idle."
            )
        if not np.isfinite(energy(tx) + energy(rx)):
            check_finite(tx, "TX", self._start + self._filled)
            check_finite(rx, "RX", self._start + self._filled)
        clean, done = np.empty(rx.size, np.result_type(rx, np.complex64)), 0
        while done < rx.size:
            part = slice(done, done + self._frame - self._filled)
            self._subtract(tx[part], rx[part], clean[part])
            done = part.stop
            if self._filled == self._frame:
                self._end_frame()
        return clean

    @property
    def _origin(self) -> int:
        """Where the TX buffer holds the sample whose strongest echo opens the frame."""
        return _HISTORY - max(self.lag or 0, AHEAD)

    def _subtract(self, tx: Complex, rx: Complex, clean: Complex) -> None:
        start, stop = self._filled, self._filled + rx.size
        self._tx[_HISTORY + start : _HISTORY + stop], self._filled = tx, stop
        sent = self._tx[self._origin + AHEAD - TAPS + start :][: TAPS + rx.size]
        frames_after = (self._update_at - 1 - self._start) // self._frame  # until the update
        learn = self._frame == FRAME and frames_after * self._model.duty < _LEARNT_FRAMES
        self._model.subtract(sent, rx, clean, learn)
        if frames_after <= 0:
            self._rx[start:stop], self._error[start:stop] = rx, clean
        after = energy(clean)
        self._error_power += after / self._frame
        if not after <= energy(rx) * (_RISE if rx.size >= _FEWEST_TO_JUDGE else 1e6):
            clean[:] = rx  # the channel or the level has changed, and the model has yet to follow

    def _end_frame(self) -> None:
        now = self._start + self._frame
        if now >= self._update_at:
            with self._threads.limit(limits=1):  # BLAS's threads only slow such small work
                self._adapt(now)
        elif self._error_power > _RISE * self._recent_power:
            self._update_at = now
        held = _PEAK_DECAY * self._recent_power if self._frame == FRAME else 0
        self._recent_power, self._error_power = max(self._error_power, held), 0
        self._tx[:_HISTORY] = self._tx[self._frame :][:_HISTORY]
        # Long frames start at multiples of their length, so they seldom split a caller's block.
        settled = now - self._changed_at >= 2 * SHORT_FRAME and not now % FRAME
        frame = FRAME if settled else SHORT_FRAME
        self._model.advance((self._frame + frame) / 2)
        self._start, self._filled, self._frame = now, 0, frame

    def _adapt(self, now: int) -> None:
        rx, error = self._rx[: self._frame], self._error[: self._frame]
        sent = self._tx[_HISTORY - MAX_LAG - AHEAD : _HISTORY + rx.size]
        if not (energy(sent) and energy(rx)):
            return
        changed = self._model.update(self._tx[self._origin :][: rx.size], rx, error)
        in_doubt = changed or not energy(error) < energy(rx)
        if in_doubt and (lag := _better_lag(sent, rx, self.lag)) is not None:
            self.lag, self._model, changed = lag, StreamModel(), True
            self._model.update(self._tx[self._origin :][: rx.size], rx, rx)
        self._changed_at = now if changed else self._changed_at
        self._update_at = now + min(int(_PAUSE_SHARE * (now - self._changed_at)), _LONGEST_PAUSE)


def _better_lag(tx: Complex, rx: Complex, lag: int | None) -> int | None:
    """Return the lag of the correlation's peak, if that is beyond chance and beyond this lag's.

    Args:
        tx: Starts earlier than `rx` by the longest lag to try, and ends with it.
    """
    size, longest = fft.next_fast_len(tx.size), tx.size - rx.size
    tx, rx = ((x - x.mean()) * energy(x) ** -0.5 for x in (tx, rx))

    def correlation(sent: Complex, heard: Complex) -> Real:
        spectrum = fft.fft(sent, size) * fft.fft(heard, size).conj()
        return np.asarray(np.abs(fft.ifft(spectrum)[longest::-1]))

    # Chance gives more at the lags where bursts overlap more.
    power, chance = correlation(tx, rx) ** 2, correlation(np.abs(tx) ** 2, np.abs(rx) ** 2)
    chance = (chance + 0.01 * chance.max() + _TINY) * power.sum() / (chance.sum() + _TINY)
    best = int((power - _PEAK_OVER_CHANCE * chance).argmax())
    present = 0 if lag is None else power[max(lag - AHEAD // 4, 0) : lag + AHEAD // 4].max()
    return best if power[best] > max(_PEAK_OVER_CHANCE * chance[best], 2 * present) else None
