"""The meter. Every job reads the board through it, so every figure follows the same rules."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from fdsic_calibration.metering.ranging import OutOfCaptures, Ranger
from fdsic_calibration.metering.reading import (
    Reading,
    Reference,
    crosstalk_share,
    estimate_power,
    mean_reading,
)
from fdsic_calibration.sounding.sounder import NoSignalError, Restarted, Sounder
from fdsic_calibration.sounding.timing import fit_delay, slip_ramps
from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.wording import PARKED_BOARD, START_CODES
from fdsic_drivers.interfaces import Board, Codes
from fdsic_drivers.layout import BoardLayout

CLOSING_CAPTURES = 3
"""What `confirm` needs: the reference, the null, and one to spare for a repeat."""

_PEAK_WIDTHS = 1.5  # how far a delay profile's peak may move with no taps, in 1/bandwidth
# Changes, as shares of the rms amplitude:
_LEAST_CHANGE = 0.004  # more than a room drifts in a few captures
_CLEAR_CHANGE = 0.02  # more than a radio's gain wanders, or a calibrated step errs
_NOISE_STDS = 8.0  # of a change's power, over the band
# Shares of the power:
_WANTED_PRECISION = 0.08  # a third of a dB
_WORST_PRECISION = 0.17  # 1.5 dB at two standard deviations. Beyond it a figure is only a bound
_AGREEMENT = 0.2  # between two readings of one state: under 1 dB
_SUDDEN = 0.25  # a fall to this, into the noise or at the same codes, may be a lost signal
_LOST = 1e-3  # no antenna is moved so far between two looks at the parked board
_LIVE_TRIES = 3  # spoilt captures, after which the board goes back to the codes that it held
_MOST_AVERAGED, _MOST_REPEATS, _REMEMBERED = 8, 3, 500


class Model(Protocol):
    """What a tuner has learnt of the board, as far as the meter can use it."""

    def absorb(self, reading: Reading) -> Reading:
        """Learn from a reading. Return it aligned, with the radio divided out."""

    def equalised(self, reading: Reading) -> Reading:
        """Return a reading with the radio divided out, and learn nothing."""

    def reference(self, parked: Reading) -> Reference:
        """Return what depths are against, given a reading of the parked board."""

    def nudge(self, codes: Codes, share: float) -> Codes:
        """Return codes whose response differs by that share of the parked board's amplitude."""


class Meter:
    """Drives a board and a started sensor. No reading that it gives is clipped or spoilt.

    Attributes:
        ramps: A phase ramp for each sample offset that free timing may give, (n, n_freq).
        last_capture: The user's limit. Only a block `within_limit` is cut short by it.
        best: The quietest reading since `begin`.
        heard_at: The last capture that is known to have had the transmitter's signal.
        phase_tolerance_rad: How far the radio may turn one capture against the next.
        trackable_db: In a room that has been found to move, the depth that tracking can hold.
        is_live: The board is in use, and stays near its null. See `stay_near`.
        beacons: Known states, the quietest first, at which a live detector listens for its source.
        listeners: Each is called with every reading.
        loudest: The loudest capture of the user's own signal since this was last cleared.
    """

    def __init__(self, sounder: Sounder, board: Board, layout: BoardLayout) -> None:
        self.sounder, self.layout, self.freq_hz = sounder, layout, sounder.freq_hz
        span_s = 1e-9 * np.ptp(layout.delays_ns) if layout.delays_ns else None
        span_s = _PEAK_WIDTHS / (np.ptp(self.freq_hz) or math.inf) if span_s is None else span_s
        self.ramps = slip_ramps(self.freq_hz, sounder.slip_s, float(span_s))
        self.last_capture, self.heard_at = math.inf, 0
        self.phase_tolerance_rad = math.pi
        self.trackable_db: float | None = None
        self.is_live = False
        self.beacons: Sequence[Codes] = ()
        self.listeners: list[Callable[[Reading], None]] = []
        self._board, self._ranger = board, Ranger(sounder, board, layout.parked, self.ramps)
        self._model: Model | None = None
        self.loudest: Reading | None = None
        self._recent_db: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)
        self.parked: Reading
        self.best: Reading
        self._last: Reading

    @property
    def captures(self) -> int:
        return self.sounder.captures

    @property
    def spare(self) -> float:
        """How many captures may be taken before `confirm`."""
        return self.last_capture - self.captures - CLOSING_CAPTURES

    @property
    def is_coherent(self) -> bool:
        """Whether the radio is known to hold its phase."""
        return self.phase_tolerance_rad < math.pi

    @property
    def room_moves(self) -> bool:
        return self.trackable_db is not None

    @property
    def reference(self) -> Reference:
        """The parked board as last read, unless a model knows better."""
        return self._model.reference(self.parked) if self._model else self._parked_reference()

    @property
    def parked_db(self) -> float:
        """The depth of the parked board."""
        return to_db(self.reference.power / self.parked.power)

    def level_db(self, reading: Reading) -> float:
        """Return a reading's power at gains of 0 dB, which other sessions can be compared with."""
        origin_db = self._ranger.origin_db * self.sounder.abilities.gain
        return to_db(_power(reading)) - origin_db

    def begin(self, may_be_silent: bool = False) -> Reading:
        """Forget any model, and read the parked board."""
        self._model = self._ranger.nudge = None
        self.parked = first = self._read_parked()
        if self.heard_at and not first.raw.has_signal:
            raise NoSignalError.lost()
        if first.raw.has_signal or not may_be_silent:
            first.raw.require_signal()
            first.raw.require_one_clock()
        self.parked = self.best = self._last = self.reference.rate(first)
        return self._told(self.parked)

    def use(self, model: Model, readings: Sequence[Reading]) -> None:
        """Read through a model from now on. It takes these first, of which the first is parked."""
        self._model, self._ranger.nudge = model, model.nudge
        absorbed = [model.absorb(reading) for reading in readings]
        self.parked = absorbed[0] if absorbed else model.equalised(self.parked)
        self.parked = self.best = self.reference.rate(self.parked)
        for reading in absorbed:
            self._told(self.reference.rate(reading))

    def stay_near(self, codes: Codes, may_wait: bool) -> None:
        """Never park from now on. A doubt raises Restarted, or is settled at the `beacons`.

        Args:
            may_wait: Whether to wait for the user's traffic. Otherwise raise Blind.
        """
        self.is_live, self._ranger.home, self._ranger.nudge = True, codes, None
        self._ranger.tries = math.inf if may_wait else _LIVE_TRIES

    def roam(self) -> None:
        """Undo `stay_near`."""
        self.is_live, self._ranger.home, self._ranger.tries = False, self.layout.parked, math.inf

    def assume_parked(self, predicted: Reading) -> None:
        """Stand in for `begin` with what the parked board would read."""
        self.parked = replace(predicted, codes=self.layout.parked)
        self.parked = self.best = self._last = self.reference.rate(self.parked)

    def divide_out(self, chain: Complex, reading: Reading) -> Reading:
        """Take a change of the receive chain out of a capture, and out of all later ones."""
        self._ranger.chain = self._ranger.chain * chain
        self.loudest = self.loudest and _divided(self.loudest, chain)
        return _divided(reading, chain)

    def capture(self, codes: Codes, expect_db: float | None = None) -> Reading:
        """Apply codes and measure, but neither learn from the reading nor give it a depth."""
        may_range = self.sounder.abilities.gain and not self.is_live
        for restarts in range(_MOST_REPEATS):
            try:
                reading = self._take(codes, expect_db if may_range else None, self.spare)
                return replace(reading, gain_changed=True) if restarts else reading
            except Restarted:
                if self.is_live:
                    raise
                again = self._read_parked()
                gain, delay_s = fit_delay(self.freq_hz, again.response, self.parked.raw.response)
                self.divide_out(gain * np.exp(-2j * np.pi * self.freq_hz * delay_s), again)
        raise Restarted

    def rate(self, reading: Reading, learn: bool = True) -> Reading:
        """Return a capture with its depth, and tell the listeners."""
        if self._model:
            reading = (self._model.absorb if learn else self._model.equalised)(reading)
        return self._told(self.reference.rate(reading))

    def read(self, codes: Codes, expect_db: float | None = None, learn: bool = True) -> Reading:
        """Apply codes and measure.

        Args:
            expect_db: The least depth under the parked board to expect, which may spare a capture.
            learn: Whether the model takes this reading in, and aligns it.
        """
        reading = self.capture(codes, expect_db)
        if codes == self.layout.parked:
            self._require_heard(reading)
        elif (is_held := codes == self._last.codes) or not reading.raw.has_signal:
            power, _, in_noise = estimate_power(reading.raw)
            if (in_noise or is_held) and power < _SUDDEN * _power(self._last):
                self.require_signal(reading)
        return self.rate(reading, learn)

    def apply(self, codes: Codes) -> None:
        """Leave the board at codes. No capture checks this write, so it is made twice."""
        self._board.apply(codes)
        self._board.apply(codes)

    def return_to(self, reading: Reading) -> None:
        """Put the board and the gains as they were for a reading."""
        self.apply(reading.codes)
        self._ranger.set_gains(reading.gains)

    def read_reference(self) -> Reading:
        """Read the parked board again, and take later depths against that."""
        self.parked = self.read_again(self.parked, reserve=1)
        self.parked = self.reference.rate(self.parked)
        return self.parked

    def read_again(self, earlier: Reading, reserve: int = 0) -> Reading:
        """Read known codes until two readings agree, so that no mishap stands. Return the last.

        Args:
            reserve: How many captures a repeat must leave of the limit.
        """
        for _ in range(_MOST_REPEATS):
            later = self.read(earlier.codes)
            stds = 3 * math.hypot(earlier.power_std, later.power_std)
            agrees = abs(later.power - earlier.power) < _AGREEMENT * later.power + stds
            if agrees or self.room_moves or self.captures + reserve >= self._ranger.stop_at:
                break
            earlier = later
        return later

    def restore_tx_gain(self, null: Reading) -> Reading:
        """Win back TX gain that loud codes have cost, as far as this null allows."""
        is_affordable = self.spare >= 2 * CLOSING_CAPTURES
        return (
            self.read(null.codes) if is_affordable and self._ranger.restore_tx_gain(null) else null
        )

    def make_room(self, above_parked_db: float) -> bool:
        """Cut the TX gain if such a level would clip, and say so. The caller must `begin` again."""
        return self.sounder.abilities.gain and self._ranger.make_room(above_parked_db)

    def confirm(self, null: Reading) -> Reading:
        """Measure the reference and a null anew, since the least of many readings flatters.

        Return the figure to report, with the board at its codes.

        Raises:
            HardwareError: If the null is only a lost signal, or a board that no longer responds.
        """
        final, was_distinct = null, self.differ(self.parked, null)
        with self.within_limit():
            final = self.restore_tx_gain(null)
            earlier = self.parked
            if self.differ(earlier, self.read_reference()):
                self.lift_limit()  # something has changed, so no older reading will do
            final = self.read_again(final)
            if was_distinct and not self.differ(self.parked, final):
                raise HardwareError(
                    "the board stopped responding: its best codes now read the same as its "
                    "parked ones. Check its supply, its control wiring and the RF cables."
                )
            if (averaged := self._averaged(final)) is not final:
                final = averaged
                if self._last.in_noise or self._last.near_floor:
                    self.require_signal(final)  # it may have gone just now
            elif final.near_floor and final.beats(null, by=_AGREEMENT):
                self.lift_limit()
                self.require_signal(final)  # a detector with no source reads a steady floor
        return self.conclude(final)

    def settle(self, held: Reading) -> Reading:
        """As `confirm`, for a null that has been held: the board does not move."""
        return self.conclude(self._averaged(self.read_again(held)))

    def conclude(self, final: Reading) -> Reading:
        """Leave the board at a reading's codes. Return it, as a bound if it is too noisy."""
        if final.capture != self.captures:
            self.apply(final.codes)
        return self.reference.rate(final, _WORST_PRECISION)

    def against_parked(self, reading: Reading) -> tuple[Reading, Reference]:
        """Return a reading's depth under the parked board with no model in it, and that board."""
        raw = self._parked_reference().rate(
            replace(reading, sounding=reading.raw), _WORST_PRECISION
        )
        reference = replace(self.reference, name=self._parked_name, power=self.parked.power)
        return replace(raw, sounding=reading.sounding), reference

    def change(self, first: Reading, second: Reading) -> float:
        """Return the rms change between readings, beyond noise, slips and the radio's phase."""
        one, other = first.sounding, second.sounding
        overlaps = self.ramps @ (other.response * one.response.conj()) / one.response.size
        turns_rad = np.maximum(np.abs(np.angle(overlaps)) - self.phase_tolerance_rad, 0)
        shared = np.max(np.abs(overlaps) * np.cos(turns_rad))
        noise, before = np.mean(one.noise + other.noise), mean_power(one.response)
        change = before + mean_power(other.response) - 2 * shared - noise
        least = _LEAST_CHANGE**2 * before + _NOISE_STDS * noise / one.noise.size**0.5
        return float(np.sqrt(change)) if change > least else 0.0

    def differ(self, first: Reading, second: Reading, least: float = 0.0) -> bool:
        """Say whether the board or the room has clearly changed, and by that rms amount or more."""
        clear = _CLEAR_CHANGE * np.sqrt(first.power) + 0.1 * _LEAST_CHANGE * self.parked.power**0.5
        return bool(self.change(first, second) > max(clear, least))

    def responds(self, null: Reading, codes: Codes, least: float = 0.0) -> bool:
        """Try other codes, and come back. Say whether they changed the reading by that much."""
        moved = self.read(codes)
        if moved.in_noise:
            self.require_signal(moved)
        self.apply(null.codes)
        return not moved.in_noise and self.differ(null, moved, least)

    def require_signal(self, reading: Reading) -> None:
        """Tell a reading in the noise from a lost signal, by louder codes, and come back."""
        if not self.is_live:
            self._require_heard(self._take(self.layout.parked, None, 0))
        elif self.sounder.abilities.phase:
            raise Restarted
        elif any(_power(self.capture(codes)) > 2 * _power(reading) for codes in self.beacons):
            self.heard_at = self.captures
        else:
            raise NoSignalError.lost()
        self.apply(reading.codes)

    @contextmanager
    def within_limit(self, reserve: int = 0) -> Iterator[None]:
        """End the block, with no error, if it would leave fewer captures than `reserve`.

        A limit that has been passed already cannot be kept, and holds nothing back.
        """
        before, is_passed = self._ranger.stop_at, self.captures > self.last_capture
        self._ranger.stop_at = before if is_passed else self.last_capture - reserve
        try:
            yield
        except OutOfCaptures:
            pass
        finally:
            self._ranger.stop_at = before

    def lift_limit(self) -> None:
        """Let this block run on: a fault that has shown must be followed up at any cost."""
        self._ranger.stop_at = math.inf

    @property
    def _parked_name(self) -> str:
        return START_CODES if self.layout.is_controls else PARKED_BOARD

    def _take(self, codes: Codes, expect_db: float | None, spare: float) -> Reading:
        reading = self._ranger.read(codes, expect_db, spare)
        if not self.sounder.abilities.own_signal:
            self.loudest = max(self.loudest or reading, reading, key=_power)
        return reading

    def _read_parked(self) -> Reading:
        for _ in range(_MOST_REPEATS):
            with suppress(Restarted):
                return self._take(self.layout.parked, None, self.spare)
        raise Restarted

    def _parked_reference(self) -> Reference:
        raw, is_s21 = self.parked.raw, self.sounder.abilities.absolute
        return Reference(self._parked_name, estimate_power(raw).power, crosstalk_share(raw), is_s21)

    def _require_heard(self, parked: Reading) -> None:
        """A pulled cable leaves noise, or only what the radio itself leaks."""
        share = _power(parked) / _power(self.parked)
        if share < _SUDDEN and (parked.near_floor or not parked.raw.has_signal):
            raise NoSignalError.lost()
        if share < _LOST:
            lost_db = -to_db(share) + to_db(_SUDDEN)  # the latest readings this deep were no nulls
            heard = (capture for capture, db in reversed(self._recent_db) if db < lost_db)
            self.heard_at = next(heard, 0)
            raise NoSignalError(
                "the board stopped responding, or the signal was lost: with the board parked, the "
                f"receiver hears {-to_db(share):.0f} dB less than before. Check the RF cables, "
                "the PA's supply and the board's control wiring."
            )
        self.heard_at = parked.capture

    def _told(self, reading: Reading) -> Reading:
        self._last, self.best = reading, min(self.best, reading, key=lambda each: each.power)
        if not (reading.in_noise or reading.near_floor):
            self.heard_at = max(self.heard_at, reading.capture)
        self._recent_db.append((reading.capture, reading.apparent_db))
        for listener in self.listeners:
            listener(reading)
        return reading

    def _averaged(self, first: Reading) -> Reading:
        """Average, for as long as that helps and the residual stands still."""
        readings, mean, abilities = [first], first, self.sounder.abilities
        if abilities.phase and not abilities.own_signal:
            return first  # a far end can hide a drift, and the mean would then flatter
        while (
            mean.power_std > _WANTED_PRECISION * mean.power
            and len(readings) < _MOST_AVERAGED
            and self.spare + CLOSING_CAPTURES > 1
        ):
            latest = self.read(first.codes)
            if self.change(first, latest):
                return latest
            readings.append(latest)
            # Captures that are out of step would cancel each other, and the mean would flatter.
            is_aligned = self._model and not (self.sounder.slip_s and first.in_noise)
            mean = self.reference.rate(mean_reading(readings, bool(is_aligned)))
            if not latest.in_noise and latest.power - mean.power > 2 * latest.power_std:
                return latest  # a drift too slow to show in one step has left the mean behind
        return mean


def _divided(reading: Reading, chain: Complex) -> Reading:
    raw = reading.raw
    raw = replace(raw, response=raw.response / chain, noise=raw.noise / np.abs(chain) ** 2)
    return replace(reading, raw=raw, sounding=raw, gain_changed=True)


def _power(reading: Reading) -> float:
    return estimate_power(reading.raw).power
