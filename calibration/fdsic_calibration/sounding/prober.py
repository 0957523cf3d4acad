"""Applying codes and sounding them, on one scale however the RX gain has to move."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdsic_calibration.sounding.rx_gain import BACK_OFF_DB
from fdsic_calibration.sounding.sounder import Sounder, Sounding
from fdsic_calibration.sounding.timing import align_to, slip_ramps
from fdsic_common.arrays import db_to_amplitude, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Board, Codes
from fdsic_drivers.layout import BoardLayout

_LEAST_USEFUL_STEP_DB = 6.0
_LEAST_LIKENESS = 0.3
_SUSPECT_MISMATCH = 0.02  # of the power, beyond noise
_SUSPECT_GAIN_DB = 2.0  # from nominal: more than an AD9361's gain table errs by
_QUIET_STEPS = 4
_QUIET_DBFS = -54.0


class OverloadError(HardwareError):
    def __init__(self) -> None:
        super().__init__(
            "the receiver clips at its lowest gain. "
            "Lower tx_gain_db, or put an attenuator before the receiver."
        )


@dataclass(frozen=True)
class Probe:
    """A sounding at known codes, scaled as at the first gains.

    Attributes:
        capture: How many captures had been taken, this one included.
        gain_db: The sum of the TX and RX gains.
        gain_changed: Whether either has changed since the last probe.
    """

    codes: Codes
    sounding: Sounding
    capture: int
    gain_db: float
    gain_changed: bool = False


class _OutOfCaptures(Exception):
    pass


class Gains(NamedTuple):
    tx_db: float
    rx_db: float


class Prober:
    """A board and a started sounder. No probe that it returns is clipped or spoilt.

    A change of gain moves gain and phase by an unknown amount, so the first time that a pair of
    gains is used, one state is measured on both sides of the change.

    Attributes:
        listener: Called with each probe.
        last_capture: Steps that can be spared are left out, so as to end by this capture.
        room_moves: Whether that has been found, and warned of.
    """

    def __init__(self, sounder: Sounder, board: Board, layout: BoardLayout) -> None:
        self.sounder, self.board, self.layout = sounder, board, layout
        span_s = 1e-9 * float(np.ptp(layout.delays_ns or (0,)))
        self.ramps = slip_ramps(sounder.freq_hz, sounder.slip_s, span_s)
        self.listener: Callable[[Probe], None] = lambda probe: None
        self.last_capture, self.room_moves = np.inf, False
        self._scales: dict[Gains, complex] = {self.gains: 1}
        self._last: Probe | None = None
        self._last_gains = self.gains

    def measure(self, codes: Codes) -> Probe:
        """Sound these codes, at less gain if they clip."""
        while (sounding := self._sound(codes)).clipped:
            self._back_off()
        return self._probe(codes, sounding)

    def try_measure(self, codes: Codes) -> Probe | None:
        """Sound at the present gain, and by `last_capture`. Return None if clipped or spoilt."""
        with self.held_to_limit():
            sounding = self._sound(codes)
            return None if sounding.clipped else self._probe(codes, sounding)
        return None

    @contextmanager
    def held_to_limit(self) -> Iterator[None]:
        """End the block, with no error, if it would pass `last_capture`.

        A limit that has been reached already cannot be kept, and holds nothing back.
        """
        before = self.sounder.last_capture
        self.sounder.last_capture = self.last_capture if self.captures_left > 0 else before
        try:
            yield
        except _OutOfCaptures:
            if self.gains not in self._scales:  # it ended half way through a change of gain
                self.set_gains(self._last_gains)
        finally:
            self.sounder.last_capture = before

    def lift_limit(self) -> None:
        """Let a held block run on: a fault that has shown must be followed up at any cost."""
        self.sounder.last_capture = np.inf

    @property
    def captures_left(self) -> float:
        return self.last_capture - self.sounder.captures

    @property
    def gain_db(self) -> float:
        """The sum of the TX and RX gains."""
        return sum(self.gains)

    @property
    def swing_dbfs(self) -> float:
        """The last probe's peak, without the DC offset."""
        return 0.0 if self._last is None else to_db(self._last.sounding.swing**2)

    @property
    def quiet_dbfs(self) -> float:
        """The peak under which the ADC's steps distort a capture."""
        step = 0.0 if self._last is None else self._last.sounding.step
        return max(to_db((_QUIET_STEPS * step) ** 2), _QUIET_DBFS)

    @property
    def is_quiet(self) -> bool:
        return self.swing_dbfs < self.quiet_dbfs

    @property
    def can_raise_gain(self) -> bool:
        return self.sounder.rx_gain_range_db[1] - self.sounder.rx_gain_db >= _LEAST_USEFUL_STEP_DB

    def raise_gain(self, peak_dbfs: float) -> None:
        """Raise the RX gain until the last probe's state peaks at about that level."""
        if self._last is None:
            return
        now = self._last_gains
        wanted_db = min(now.rx_db + peak_dbfs - self.swing_dbfs, self.sounder.rx_gain_range_db[1])
        if wanted_db < now.rx_db + _LEAST_USEFUL_STEP_DB:
            return
        most = Gains(now.tx_db, wanted_db + _LEAST_USEFUL_STEP_DB)
        if known := [gains for gains in self._scales if now < gains <= most]:
            self.set_gains(max(known))
        elif self._last.sounding.has_signal and not self.is_quiet:
            self._bridge_to(Gains(now.tx_db, wanted_db))

    def raise_tx_gain(self, tx_gain_db: float, peak_dbfs: float) -> None:
        """Set a higher TX gain, and an RX gain at which the last probe's state peaks so."""
        now = self._last_gains
        rx_db = now.rx_db + peak_dbfs - self.swing_dbfs - (tx_gain_db - now.tx_db)
        self._bridge_to(Gains(tx_gain_db, rx_db))

    @contextmanager
    def gains_kept(self) -> Iterator[None]:
        """Come back to the present gains after a block whose codes may clip."""
        gains = self.gains
        yield
        if gains != self.gains:
            self.set_gains(gains)

    def lower_gain(self) -> None:
        """Go back to the lowest gains that have been used."""
        self.set_gains(min(self._scales))

    @property
    def gains(self) -> Gains:
        return Gains(self.sounder.tx_gain_db, self.sounder.rx_gain_db)

    def set_gains(self, gains: Gains) -> None:
        """Change to a pair of gains. A probe needs a pair that has been used before."""
        if gains.rx_db != self.sounder.rx_gain_db:
            self.sounder.set_rx_gain(gains.rx_db)
        if gains.tx_db != self.sounder.tx_gain_db:
            self.sounder.set_tx_gain(gains.tx_db)

    def _sound(self, codes: Codes) -> Sounding:
        if self.sounder.captures >= self.sounder.last_capture:
            raise _OutOfCaptures
        self.board.apply(codes)
        if not (sounding := self.sounder.measure()).is_sound:
            raise _OutOfCaptures
        return sounding

    def _probe(self, codes: Codes, sounding: Sounding) -> Probe:
        scale = self._scales[self.gains]
        scaled = replace(
            sounding, response=sounding.response / scale, noise=sounding.noise / abs(scale) ** 2
        )
        gain_changed = self._last is not None and self._last_gains != self.gains
        self._last = Probe(codes, scaled, self.sounder.captures, self.gain_db, gain_changed)
        self._last_gains = self.gains
        self.listener(self._last)
        return self._last

    def _back_off(self) -> None:
        now = self.gains
        if known := [gains for gains in self._scales if gains < now and sum(gains) < sum(now)]:
            self.set_gains(max(known))
        elif now.rx_db <= self.sounder.rx_gain_range_db[0]:
            raise OverloadError
        elif not self._bridge_to(Gains(now.tx_db, now.rx_db - BACK_OFF_DB)) or self.gains >= now:
            raise HardwareError(
                "the receiver clips at codes that were quiet a moment ago, and less gain does "
                "not help. Look for a loose RF cable or another transmitter."
            )

    def _bridge_to(self, gains: Gains) -> bool:
        """Set gains, and find their scale from the last state. If that fails, go back."""
        previous, last = self.gains, self._last
        self.set_gains(gains)
        if last is None:
            self._scales = {self.gains: 1}
            return True
        gains, nominal = self.gains, db_to_amplitude(self.gain_db - last.gain_db)
        ratio, mismatch = self._compared(last.sounding, self._sound(last.codes))
        error_db = to_db(abs(ratio / self._scales[self._last_gains] / nominal) ** 2) if ratio else 0
        if gains > previous and (mismatch > _SUSPECT_MISMATCH or abs(error_db) > _SUSPECT_GAIN_DB):
            # Had the channel changed just then, every later depth would be off by as much.
            self.set_gains(previous)
            before = self._probe(last.codes, self._sound(last.codes)).sounding
            self.set_gains(gains)
            ratio, _ = self._compared(before, self._sound(last.codes))
        if not ratio:
            self.set_gains(previous)
            return False
        self._scales[gains] = ratio
        return True

    def _compared(self, before: Sounding, after: Sounding) -> tuple[complex, float]:
        """Return after / before, or 0 if they are unlike, and the share that this leaves."""
        response = align_to(before.response, after.response, self.ramps)
        shared = complex(np.mean(response * before.response.conj()))
        signal = mean_power(before.response) - float(before.noise.mean())
        if (
            after.clipped
            or not 0 < _LEAST_LIKENESS * signal * mean_power(response) < abs(shared) ** 2
        ):
            return 0, 0.0
        heard = mean_power(response) - float(after.noise.mean())
        return shared / signal, 1 - abs(shared) ** 2 / (signal * heard)
