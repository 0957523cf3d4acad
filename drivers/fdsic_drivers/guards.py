"""Wrappers that hold any radio, board or analyser to the contract and to the TX ceiling."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from threading import Event

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.interfaces import (
    Board,
    Code,
    Codes,
    Detector,
    ListeningRadio,
    NetworkAnalyser,
    Radio,
)
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.worker import DeadlineError, DeviceWorker

_GAIN_TOLERANCE_DB = 1e-6
_ROUNDING_MARGINS_DB = (0, 0.25, 0.5, 1, 2, 4, 8)
_MOST_DBM = 250.0  # an instrument with no valid reading may answer -999 or 9.9e37
_STARTING = "starting to transmit"


def silence_radio(radio: Radio, worker: DeviceWorker) -> None:
    """Stop a radio on the way out, or raise HardwareError if it may still be on.

    One `stop` will not do if it fails, or if it overtakes a `transmit` that then takes effect.
    """
    try:
        _stop(radio, worker)
    except DeadlineError:
        raise
    except HardwareError:
        pass
    else:
        if all(call.doing != _STARTING for call in worker.overtaken):
            return
    hung = [call.doing for call in worker.overtaken if not call.ends()]
    with suppress(HardwareError):
        worker.call("lowering TX gain", lambda: radio.set_tx_gain(radio.tx_gain_range_db[0]))
    _stop(radio, worker)
    if _STARTING in hung:
        raise HardwareError(f"{worker.name} was stopped, but it still hangs in {_STARTING}.")


def silence_analyser(analyser: NetworkAnalyser, worker: DeviceWorker) -> None:
    worker.call("turning its source off", analyser.stop)


class GuardedRadio:
    """A Radio whose calls have deadlines and whose TX gain stays under a ceiling.

    Args:
        cut_off: Once it is set, from any thread, the radio neither transmits nor captures.
    """

    def __init__(
        self, radio: Radio, worker: DeviceWorker, tx_ceiling_db: float, cut_off: Event | None = None
    ) -> None:
        self._radio, self._worker, self._cut_off = radio, worker, cut_off
        self.tx_ceiling_db = tx_ceiling_db
        self.captures = 0
        self._waveform: Complex | None = None
        self._tx_margin_db = 0.0
        self.sample_rate_hz, self.center_hz, self.timing = worker.call(
            "reporting its settings",
            lambda: (_finite(radio.sample_rate_hz), _finite(radio.center_hz), radio.timing),
        )
        self.tx_gain_range_db, self.rx_gain_range_db = worker.call(
            "reporting its gains",
            lambda: (_range(radio.tx_gain_range_db), _range(radio.rx_gain_range_db)),
        )
        self._tx_gain_db = self.tx_gain_range_db[0]
        if self.timing not in ("fixed", "free"):
            raise HardwareError(f'{worker.name} has timing {self.timing!r}, not "fixed" or "free".')

    def set_tx_gain(self, db: float) -> float:
        """Set the highest gain that is no more than `db`, with the transmitter paused.

        Some radios spike when their gain changes, and some round a request upward.
        """
        if db > self.tx_ceiling_db + _GAIN_TOLERANCE_DB:
            raise InputError(
                f"a TX gain of {db:g} dB is above this bench's ceiling, {self.tx_ceiling_db:g} dB."
            )
        waveform = self._waveform
        if waveform is not None:
            self.stop()
        self._tx_gain_db = db
        really_db = self._apply_tx_gain()
        if waveform is not None:
            self._start(waveform)
        return really_db

    def set_rx_gain(self, db: float) -> float:
        return self._worker.call("setting RX gain", lambda: _finite(self._radio.set_rx_gain(db)))

    def transmit(self, waveform: Complex) -> None:
        if self._waveform is None:
            self._apply_tx_gain()  # the contract does not say what gain `stop` leaves
        self._start(waveform)

    def capture(self, samples: int) -> Complex:
        self.captures += 1
        received = self._worker.call(
            "capturing", lambda: _flat(self._radio.capture(samples)), self._cut_off
        )
        return _whole(received, samples, self._worker)

    def stop(self) -> None:
        self._waveform = None
        _stop(self._radio, self._worker)

    def close(self) -> None:
        self._worker.call("closing", lambda: self._radio.close())

    def _start(self, waveform: Complex) -> None:
        self._waveform = waveform
        self._worker.call(_STARTING, lambda: self._radio.transmit(waveform.copy()), self._cut_off)

    def _apply_tx_gain(self) -> float:
        db, lowest_db = self._tx_gain_db, self.tx_gain_range_db[0]
        for margin_db in (m for m in _ROUNDING_MARGINS_DB if m >= self._tx_margin_db):
            really_db = self._request_tx_gain(max(db - margin_db, lowest_db))
            # The lowest request may round upward too, and there is no lower one to make.
            most_db = db if db - margin_db > lowest_db else self.tx_ceiling_db
            if really_db <= most_db + _GAIN_TOLERANCE_DB:
                self._tx_margin_db = margin_db
                return really_db
        raise HardwareError(
            f"{self._worker.name} keeps its TX gain at {really_db:g} dB when asked for "
            f"{db:g} dB, so nothing is sent. Check its driver."
        )

    def _request_tx_gain(self, db: float) -> float:
        return self._worker.call("setting TX gain", lambda: _finite(self._radio.set_tx_gain(db)))


def guarded_listen(
    radio: ListeningRadio, worker: DeviceWorker, cut_off: Event | None, samples: int
) -> tuple[Complex, Complex]:
    """Listen within the deadline, and refuse what cannot be samples."""

    def listen() -> tuple[Complex, Complex]:
        tx, rx = radio.listen(samples)
        return _flat(tx), _flat(rx)

    pair = worker.call("listening", listen, cut_off)
    return _whole(pair[0], samples, worker), _whole(pair[1], samples, worker)


class OverBudget(InputError):
    """Codes were not applied, since they could pass the receiver's limit."""


class GuardedBoard:
    """A Board that takes only valid codes, has deadlines, and remembers what it holds.

    Attributes:
        admit: Called with codes before they are applied. It may raise OverBudget.
    """

    def __init__(self, board: Board, worker: DeviceWorker, layout: BoardLayout) -> None:
        self.device, self.worker, self._layout = board, worker, layout
        self.codes: Codes | None = None
        self.admit: Callable[[Codes], None] = lambda codes: None

    def apply(self, codes: Sequence[Code]) -> None:
        self.admit(checked := self._layout.checked(codes))
        self.codes = None
        self.worker.call("applying codes", lambda: self.device.apply(list(checked)))
        self.codes = checked

    def close(self) -> None:
        self.worker.call("closing", lambda: self.device.close())


class GuardedAnalyser:
    """A NetworkAnalyser whose calls have deadlines, and end once `cut_off` is set."""

    def __init__(self, analyser: NetworkAnalyser, worker: DeviceWorker, cut_off: Event) -> None:
        self._analyser, self._worker, self._cut_off = analyser, worker, cut_off

    def configure(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> Real:
        configure = partial(self._analyser.configure, start_hz, stop_hz, points, power_dbm)
        return self._worker.call("setting up the sweep", configure, self._cut_off)

    def sweep(self) -> Complex:
        return self._worker.call("sweeping", self._analyser.sweep, self._cut_off)

    def stop(self) -> None:
        silence_analyser(self._analyser, self._worker)

    def close(self) -> None:
        self._worker.call("closing", self._analyser.close)


def guarded_power_dbm(detector: Detector, worker: DeviceWorker, cut_off: Event | None) -> float:
    """Read a detector within its deadline, and refuse what cannot be a power."""
    level_dbm = worker.call("reading", lambda: _finite(detector.power_dbm()), cut_off)
    if abs(level_dbm) > _MOST_DBM:
        raise HardwareError(f"{worker.name} read {level_dbm:g} dBm. Check its unit and its range.")
    return level_dbm


def _flat(samples: Complex) -> Complex:
    return np.array(samples, complex).ravel()


def _whole(received: Complex, samples: int, worker: DeviceWorker) -> Complex:
    if received.size < samples:
        raise HardwareError(
            f"{worker.name} gave a short read: {received.size} of {samples} samples. "
            "Check its cable, and that the link can carry this sample rate."
        )
    if not np.isfinite(received).all():
        raise HardwareError(f"{worker.name} gave samples that are NaN or infinite.")
    return received[:samples]


def _stop(radio: Radio, worker: DeviceWorker) -> None:
    worker.call("stopping the transmitter", lambda: radio.stop())


def _finite(number: float) -> float:
    if number is None or not math.isfinite(float(number)):
        raise ValueError(f"its driver gave {number}, where a number is due")
    return float(number)


def _range(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = map(_finite, limits)
    if low > high:
        raise ValueError(f"a gain range is ({low:g}, {high:g}), not (low, high)")
    return low, high
