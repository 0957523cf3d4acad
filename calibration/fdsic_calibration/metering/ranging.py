"""Auto-ranging: the gains for each capture, when one may be 80 dB quieter than the last.

A change of gain moves level and phase by an unknown amount. So before a pair of TX and RX gains
is first used, its step is calibrated: one state of the board is captured on both sides of it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from fdsic_calibration.metering.reading import Gains, Reading
from fdsic_calibration.sounding.rx_gain import BACK_OFF_DB
from fdsic_calibration.sounding.sounder import Sounder, Sounding
from fdsic_calibration.sounding.timing import align_to
from fdsic_common.arrays import Complex, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Board, Codes

# Peak levels, without the DC offset.
_HIGHEST_DBFS = -6.0  # expected peaks are kept under this
_RAISED_DBFS = -10.0  # where a step up puts the state that it is calibrated on
_WORTH_RAISING_DBFS = -32.0
_QUIET_DBFS, _QUIET_STEPS = -54.0, 4  # under either, the ADC's steps distort a capture
_ABOVE_QUIET_DB = (2.0, 8.0)  # for calibrating a step: the least, and a level that is ample
_UNKNOWN_CODES_DB = 10.0  # how much louder than the last ones new codes are taken to be

_LEAST_RX_STEP_DB, _LEAST_TX_STEP_DB, _TX_BACK_OFF_DB = 6.0, 1.0, 8.0
_LEAST_COHERENCE = 0.3  # between the two sides of a step
_SUSPECT_INCOHERENCE = 0.02  # beyond noise
_SUSPECT_GAIN_DB = 2.0  # from nominal: more than an AD9361's gain table errs by
_COMPRESSED_DB = 3.0  # more than a PA loses at a usable operating point
_AGREEMENT = 0.05  # between two estimates of a suspect step
_TRIES = 3
_RAISING_CAPTURES = 3  # a louder state on both sides of the step, and the codes again
_MOST_FAILED_RAISES = 2
_REMEMBERED_PEAKS = 512


class OutOfCaptures(BaseException):
    """The limit on captures is reached. As with GeneratorExit, `except Exception` lets it by."""


class Blind(HardwareError):
    """No capture was usable, in as many tries as were allowed."""


class Ranger:
    """Captures at gains that neither clip nor leave the signal in the ADC's lowest bits.

    Attributes:
        origin_db: The sum of the gains that all readings are referred to.
        stop_at: A capture beyond this number raises OutOfCaptures.
        tries: A sounding that is still spoilt after so many captures raises Blind.
        chain: What a restart has done to the receive chain, which is divided out.
        home: The first codes that are read, and the loudest that may be gone to unasked.
        nudge: Gives codes that differ from some others by an rms amplitude, as a share of the
            parked board's. Without it, louder codes are looked for among those seen.
    """

    def __init__(self, sounder: Sounder, board: Board, parked: Codes, ramps: Complex) -> None:
        self._sounder, self._board, self.home, self._ramps = sounder, board, parked, ramps
        self.stop_at = self.tries = math.inf
        self.chain: Complex | float = 1.0
        self.nudge: Callable[[Codes, float], Codes] | None = None
        # Pairs of gains go by what was asked for, since a radio may set something else.
        self._asked = self._gains = self._first = Gains(sounder.tx_gain_db, sounder.rx_gain_db)
        self._usual = self._first  # for codes that have not been seen
        self.origin_db = sum(self._first)
        self._step_errors: dict[Gains, complex] = {self._first: 1}
        self._peaks_db: dict[Codes, float] = {}  # in dBFS at gains of 0 dB
        self._last: Reading | None = None
        self._failed_raises, self._most_tx_db = 0, sounder.tx_ceiling_db

    def read(self, codes: Codes, below_parked_db: float | None, spare: float) -> Reading:
        """Capture at the best gains. The board is left at the codes.

        Args:
            below_parked_db: The least depth to expect, if it is known.
            spare: How many captures may go on finding better gains.
        """
        enough_until = self._sounder.captures + spare - _RAISING_CAPTURES
        reading = self._capture(codes, self._gains_for(self._expected_db(codes, below_parked_db)))
        while _is_quiet(reading.raw):
            gains, is_unresolved = self._gains, reading.raw.swing < _QUIET_STEPS * reading.raw.step
            may_raise = is_unresolved or self._sounder.captures <= enough_until
            if self._gains_for(self._peaks_db[codes]) <= gains and not (
                may_raise and self._raise_gain(reading)
            ):
                return reading
            reading = self._capture(codes, self._gains_for(self._peaks_db[codes]))
            if self._gains <= gains:
                return reading
        # On the way down to a null, the first step up costs least on the state that is there.
        is_first = max(self._step_errors) == self._gains <= self._first
        is_halfway = _dbfs(reading.raw) < _WORTH_RAISING_DBFS and codes != self.home
        if is_first and is_halfway and self._sounder.captures <= enough_until:
            self._raise_gain(reading)
        return reading

    def restore_tx_gain(self, null: Reading) -> bool:
        """Win back TX gain that was cut because loud codes clip. Say whether it rose."""
        top = max(self._step_errors)
        room_db = _RAISED_DBFS - self._peaks_db[null.codes] - self._sounder.rx_gain_range_db[0]
        if min(room_db, self._most_tx_db) < top.tx_db + _LEAST_TX_STEP_DB:
            return False
        return self._raise_gain(self._capture(null.codes, top))

    def make_room(self, above_parked_db: float) -> bool:
        """Start afresh at a TX gain where such a level does not clip, unless this one will do."""
        low_db, high_db = self._sounder.rx_gain_range_db
        peak_db = max(self._peaks_db[self.home] + above_parked_db, *self._peaks_db.values())
        tx_db = min(np.floor(-peak_db - low_db), *(gains.tx_db for gains in self._step_errors))
        if tx_db >= self._first.tx_db:
            return False
        if tx_db < self._asked.tx_db:
            tx_db = self._lower_tx_gain(self._asked.tx_db - tx_db)
        self._usual = self._first = Gains(tx_db, min(sum(self._first) - tx_db, high_db))
        self._step_errors = {self._first: 1}
        return True

    def set_gains(self, gains: Gains) -> None:
        if gains.rx_db != self._asked.rx_db:
            self._sounder.set_rx_gain(gains.rx_db)
        if gains.tx_db != self._asked.tx_db:
            self._sounder.set_tx_gain(gains.tx_db)
        self._asked = gains

    def _expected_db(self, codes: Codes, below_parked_db: float | None) -> float | None:
        if codes in self._peaks_db:
            return self._peaks_db[codes]
        return None if below_parked_db is None else self._peaks_db[self.home] - below_parked_db

    def _gains_for(self, peak_db: float | None) -> Gains:
        """Return the highest calibrated gains at which such a peak does not clip."""
        if peak_db is None:
            last_db = self._peaks_db[self._last.codes] if self._last else math.inf
            return max(self._usual, self._gains_for(last_db + _UNKNOWN_CODES_DB))
        fitting = (gains for gains in self._step_errors if peak_db + sum(gains) <= _HIGHEST_DBFS)
        return max(fitting, default=min(self._step_errors, key=sum))

    def _capture(self, codes: Codes, gains: Gains) -> Reading:
        """Capture at these gains, or at the first lower ones that do not clip."""
        while (sounding := self._sound(gains, codes)).clipped:
            gains = self._lower(gains)
        really = Gains(self._sounder.tx_gain_db, self._sounder.rx_gain_db)
        scaled = self._scaled(sounding, self._step_errors[gains])
        changed = self._last is not None and self._last.gains != really
        self._last = Reading(self._sounder.captures, codes, really, scaled, scaled, changed)
        self._gains, self._usual = gains, self._usual if codes == self.home else gains
        self._peaks_db.pop(codes, None)
        self._peaks_db[codes] = _dbfs(sounding) - sum(really)
        if len(self._peaks_db) > _REMEMBERED_PEAKS:
            del self._peaks_db[next(old for old in self._peaks_db if old != self.home)]
        return self._last

    def _sound(self, gains: Gains, codes: Codes | None = None) -> Sounding:
        sounder = self._sounder
        if sounder.captures >= self.stop_at:
            raise OutOfCaptures
        self.set_gains(gains)
        if codes is not None:
            self._board.apply(codes)
        sounding = sounder.measure(min(self.stop_at - sounder.captures, self.tries))
        if sounding.is_spoilt:
            raise OutOfCaptures if sounder.captures >= self.stop_at else Blind
        return sounding

    def _scaled(self, sounding: Sounding, step_error: complex = 1) -> Sounding:
        """Refer a sounding to the first gains."""
        gain_db = self._sounder.tx_gain_db + self._sounder.rx_gain_db
        scale = step_error * db_to_amplitude(gain_db - self.origin_db) * self.chain
        noise = sounding.noise / np.abs(scale) ** 2
        return replace(sounding, response=sounding.response / scale, noise=noise)

    def _lower(self, gains: Gains) -> Gains:
        """Return the next gains down. RX gain goes first, and then TX gain."""
        if known := [other for other in self._step_errors if sum(other) < sum(gains)]:
            return max(known)
        lowest_db = self._sounder.rx_gain_range_db[0]
        lower = Gains(gains.tx_db, max(gains.rx_db - BACK_OFF_DB, lowest_db))
        if lower == gains:
            lower = Gains(self._lower_tx_gain(_TX_BACK_OFF_DB), gains.rx_db)
        state = self._last
        if state and _dbfs(state.raw) - sum(state.gains) + sum(lower) < _quiet_dbfs(state.raw):
            loudest = max(self._peaks_db, key=self._peaks_db.__getitem__)
            sounding = self._sound(gains, loudest)
            scaled = self._scaled(sounding, self._step_errors[gains])
            state = None if sounding.clipped else replace(state, codes=loudest, raw=scaled)
        if state is None or not self._calibrate_step(state, gains, lower):
            # No level carries over exactly, so the higher gains must be calibrated again.
            self._step_errors, self._first = {lower: self._step_errors[gains]}, lower
            self._usual = lower
        return lower

    def _lower_tx_gain(self, by_db: float) -> float:
        wanted_db, before_db = self._asked.tx_db - by_db, self._sounder.tx_gain_db
        self._asked = self._asked._replace(tx_db=wanted_db)
        if self._sounder.set_tx_gain(wanted_db) >= before_db:
            raise HardwareError(
                "the receiver clips at its lowest gain. "
                "Lower tx_gain_db, or put an attenuator before the receiver."
            )
        warn(
            "tx_gain_cut",
            "the taps would clip the receiver, so TX gain is cut until they cancel. "
            "Lower tx_gain_db, or put an attenuator before the receiver.",
        )
        return wanted_db

    def _raise_gain(self, null: Reading) -> bool:
        """Calibrate a step up from the last reading, or from louder codes if it is too quiet."""
        gains = self._gains
        if self._failed_raises >= _MOST_FAILED_RAISES or self._higher(gains, math.inf) is None:
            return False
        least_dbfs, ample_dbfs = (_quiet_dbfs(null.raw) + db for db in _ABOVE_QUIET_DB)
        most_dbfs = max(ample_dbfs, _WORTH_RAISING_DBFS)
        louder = self._louder_codes(null.codes, least_dbfs - sum(gains), most_dbfs - sum(gains))
        for state in chain([null], (self._capture(codes, gains) for codes in louder)):
            higher = self._higher(gains, _RAISED_DBFS - _dbfs(state.raw))
            is_clear = _dbfs(state.raw) >= least_dbfs and state.raw.has_signal
            if higher and is_clear and self._gains == gains:
                self._usual = higher if self._calibrate_step(state, gains, higher) else gains
                break
        has_risen = max(self._step_errors) > gains
        if state is not null and not has_risen:
            self._board.apply(null.codes)
        self._failed_raises = 0 if has_risen else self._failed_raises + 1
        return has_risen

    def _higher(self, gains: Gains, room_db: float) -> Gains | None:
        """Return gains that use this much room, TX gain first, or None if no step is worthwhile."""
        low_db, high_db = self._sounder.rx_gain_range_db
        tx_db = min(np.floor(sum(gains) + room_db - low_db), self._most_tx_db)
        if tx_db < gains.tx_db + _LEAST_TX_STEP_DB:
            tx_db = gains.tx_db
        rx_db = float(np.clip(np.floor(sum(gains) + room_db - tx_db), low_db, high_db))
        is_worthwhile = tx_db > gains.tx_db or rx_db >= gains.rx_db + _LEAST_RX_STEP_DB
        return Gains(float(tx_db), rx_db) if is_worthwhile else None

    def _louder_codes(self, null: Codes, least_db: float, most_db: float) -> Iterator[Codes]:
        """Yield codes that should peak between two levels: a nudge, or on the way to loud ones."""
        peak_db = (least_db + most_db) / 2
        if self.nudge:
            yield self.nudge(null, db_to_amplitude(peak_db - self._peaks_db[self.home]))
        louder = ((db, codes) for codes, db in self._peaks_db.items() if db >= least_db)
        codes = min(louder, default=(0, self.home))[1]
        start, splits = np.concatenate(null), np.cumsum([len(code) for code in null])[:-1]
        way, share = np.concatenate(codes) - start, 1.0
        for _ in range(_TRIES if way.any() else 0):
            if not least_db <= self._peaks_db[codes] <= most_db:
                share = min(share * db_to_amplitude(peak_db - self._peaks_db[codes]), 1)
            states = np.rint(start + way * max(share, 1 / np.abs(way).max())).astype(int)
            codes = tuple(tuple(code.tolist()) for code in np.split(states, splits))
            yield codes

    def _calibrate_step(self, state: Reading, known: Gains, new: Gains) -> bool:
        """Find the error of a step from a reading at known gains. Say whether that worked.

        Had the channel changed just then, or a capture come late, every later depth would be off.
        So an estimate stands only if it is plausible, or if a second one agrees.
        """
        before, known_error, earlier = state.raw, self._step_errors[known], 0j
        # Writing the same codes again could make good a missed latch, and change the state.
        codes = None if new > known else state.codes
        for attempt in range(_TRIES):
            if attempt:
                before = self._scaled(self._sound(known), known_error)
            after = self._scaled(self._sound(new, None if attempt else codes))
            error, coherence = _ratio(before, after, self._ramps)
            if coherence < _LEAST_COHERENCE:
                if attempt:
                    break
                continue
            error_db = abs(to_db(abs(error / known_error) ** 2))
            agrees = abs(abs(error) - abs(earlier)) < _AGREEMENT * abs(error)
            if agrees and new.tx_db > known.tx_db and error_db > _COMPRESSED_DB:
                self._most_tx_db = known.tx_db  # a null would compress less than this state does
                break
            if agrees or (error_db < _SUSPECT_GAIN_DB and coherence > 1 - _SUSPECT_INCOHERENCE):
                self._step_errors[new] = error
                return True
            earlier = error
        return False


def _ratio(before: Sounding, after: Sounding, ramps: Complex) -> tuple[complex, float]:
    """Return after / before, and their squared coherence apart from noise. A clip gives zeros."""
    response = align_to(before.response, after.response, ramps)
    shared = complex(np.mean(response * before.response.conj()))
    first, second = (mean_power(s.response) - float(s.noise.mean()) for s in (before, after))
    if before.clipped or after.clipped or min(first, second) <= 0:
        return 0, 0.0
    return shared / first, abs(shared) ** 2 / (first * second)


def _dbfs(sounding: Sounding) -> float:
    return to_db(sounding.swing**2)


def _quiet_dbfs(sounding: Sounding) -> float:
    return max(to_db((_QUIET_STEPS * sounding.step) ** 2), _QUIET_DBFS)


def _is_quiet(sounding: Sounding) -> bool:
    return _dbfs(sounding) < _quiet_dbfs(sounding)
