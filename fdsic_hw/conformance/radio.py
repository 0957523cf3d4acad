"""The rules for a radio."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.timing import circular_correlation
from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.guards import GuardedRadio, silence_radio
from fdsic_drivers.interfaces import Radio
from fdsic_hw.conformance.verdict import ConformanceError, Verdict, opened, reopen, require

_PERIOD = 1024
_PERIODS = 8
_HEARD = 0.35  # of correlation, which noise alone takes to about 0.12
_GAIN_STEP_DB = 6.0
_GAIN_TOLERANCE_DB = 2.5
_TIMING_TOLERANCE = 0.25  # samples
_UPSAMPLING = 16


def check_radio(
    connect: Callable[[], Radio], *, tx_gain_db: float, timeout_s: float = 15
) -> list[str]:
    """Check a radio whose transmitter reaches its receiver, as through a cable and a pad.

    Args:
        connect: Opens the radio. It is called twice, to see that `close` let go.
        tx_gain_db: The most that the check may transmit with. It always ends with `stop`.
    """
    verdict = Verdict("the radio")
    with verdict.judging("connects and reports its settings"):
        with opened(connect, "the radio", timeout_s, silence_radio) as (device, worker):
            trial = _RadioTrial(GuardedRadio(device, worker, tx_gain_db))
            trial.require_sane_settings()
            if verdict.holds("hears what it transmits", trial.come_up):
                verdict.apply(trial.rules())
        verdict.holds(
            "close releases the device", partial(reopen, connect, timeout_s, silence_radio)
        )
    return verdict.result()


class _RadioTrial:
    """Sends two unrelated waveforms, and finds them in the captures by correlation."""

    def __init__(self, radio: GuardedRadio) -> None:
        self._radio = radio
        self._waveform = make_preamble(_PERIOD, _PERIOD // 2, 0, "qpsk").waveform
        self._other = self._waveform.conj()[::-1].copy()
        self._tx_db = self._rx_db = 0.0

    def rules(self) -> dict[str, Callable[[], None]]:
        return {
            "captures any length, at full scale 1": self._captures_any_length,
            "repeats the waveform without a gap": self._repeats_without_a_gap,
            "keeps the timing that it claims": self._keeps_its_timing,
            "captures nothing from before the call": self._captures_afresh,
            "returns the TX gain really set": self._tx_gain_is_true,
            "returns the RX gain really set": self._rx_gain_is_true,
            "stop silences the transmitter": self._falls_silent,
        }

    def require_sane_settings(self) -> None:
        radio = self._radio
        for name in ("sample_rate_hz", "center_hz"):
            require(1e4 <= getattr(radio, name) <= 1e12, f"{name} is {getattr(radio, name):g}")
        low, high = radio.tx_gain_range_db
        if not low <= radio.tx_ceiling_db <= high:
            raise InputError(f"tx_gain_db is outside this radio's range. Use {low:g} to {high:g}.")

    def come_up(self) -> None:
        radio = self._radio
        low_db, high_db = radio.rx_gain_range_db
        self._rx_db = radio.set_rx_gain(low_db)
        radio.stop()
        self._tx_db = radio.set_tx_gain(radio.tx_ceiling_db)
        radio.transmit(self._waveform)
        for rx_db in np.arange(low_db + _GAIN_STEP_DB, high_db, _GAIN_STEP_DB):
            if rx_db > low_db + _GAIN_STEP_DB and np.std(self._capture()) > 0.03:
                break
            self._rx_db = radio.set_rx_gain(float(rx_db))
        received = self._capture()
        mirrored = _match(received, self._waveform.conj()) > _HEARD
        require(not mirrored, "the spectrum is mirrored: I and Q are swapped, or Q is missing")
        require(
            _match(received, self._waveform) > _HEARD,
            "the waveform is not in the capture. Connect TX to RX through an attenuator",
        )

    def _captures_any_length(self) -> None:
        for samples in (1, 1001, 40 * _PERIOD + 1):
            peak = np.abs(self._radio.capture(samples).view(float)).max()
            require(peak <= 1, f"a sample reaches {peak:g}; divide by the ADC's full scale")

    def _repeats_without_a_gap(self) -> None:
        periods = self._radio.capture(4 * _PERIODS * _PERIOD).reshape(4, -1)
        self._require_aligned(list(periods), "the waveform slips or ends within one capture")

    def _keeps_its_timing(self) -> None:
        if self._radio.timing == "fixed":
            captures = [self._capture(), self._radio.capture(_PERIOD + 37)[:_PERIOD]]
            captures.append(self._capture())
            self._send(self._waveform)
            captures.append(self._capture())
            self._require_aligned(captures, 'captures start at different points; say "free"')

    def _captures_afresh(self) -> None:
        for waveform in (self._other, self._waveform):
            self._capture()
            self._send(waveform)
            first_period = self._capture()[:_PERIOD]
            if _match(first_period, waveform) < _HEARD:
                self._send(self._waveform)
                raise ConformanceError("a capture lacks the new waveform; drop queued buffers")

    def _tx_gain_is_true(self) -> None:
        self._gain_is_true(self._radio.set_tx_gain, self._tx_db, self._radio.tx_gain_range_db[0])

    def _rx_gain_is_true(self) -> None:
        self._gain_is_true(self._radio.set_rx_gain, self._rx_db, self._radio.rx_gain_range_db[0])

    def _gain_is_true(self, set_gain: Callable[[float], float], now_db: float, low: float) -> None:
        before_db = self._level_db()
        said_db = set_gain(max(now_db - _GAIN_STEP_DB, low)) - now_db
        seen_db = self._level_db() - before_db
        set_gain(now_db)
        require(
            abs(seen_db - said_db) < _GAIN_TOLERANCE_DB,
            f"it reports a step of {said_db:g} dB, and the level moves by {seen_db:.1f} dB",
        )

    def _falls_silent(self) -> None:
        self._radio.stop()
        self._radio.stop()
        require(_match(self._capture(), self._waveform) < _HEARD, "the waveform is still heard")

    def _send(self, waveform: Complex) -> None:
        self._radio.stop()
        self._radio.transmit(waveform)

    def _capture(self) -> Complex:
        return self._radio.capture(_PERIODS * _PERIOD)

    def _level_db(self) -> float:
        return to_db(np.abs(_correlation(self._capture(), self._waveform)).max() ** 2)

    def _require_aligned(self, captures: Sequence[Complex], finding: str) -> None:
        peaks = [np.abs(_correlation(part, self._waveform)).argmax() for part in captures]
        lags = np.array(peaks) / _UPSAMPLING
        slips = (lags - lags[0] + _PERIOD / 2) % _PERIOD - _PERIOD / 2
        require(np.abs(slips).max() <= _TIMING_TOLERANCE, finding)


def _folded(received: Complex) -> Complex:
    return np.asarray((received - received.mean()).reshape(-1, _PERIOD).mean(axis=0))


def _correlation(received: Complex, waveform: Complex) -> Complex:
    return circular_correlation(waveform, _folded(received), _UPSAMPLING)


def _match(received: Complex, waveform: Complex) -> float:
    """Return the correlation coefficient at the best delay: 1 for a clean copy."""
    scale = np.sqrt(mean_power(_folded(received)) * mean_power(waveform))
    return float(np.abs(_correlation(received, waveform)).max() / scale) if scale else 0.0
