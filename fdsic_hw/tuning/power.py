"""Tuning and tracking a board of taps with a detector, which gives no phase.

A power shows the residual along one direction only. So every other reading is dithered: it aims
beside the model's null, in a random direction and by about the size of the residual.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.procedures.rejoin import rejoin_by_power
from fdsic_calibration.procedures.roll_call import BoardChanged
from fdsic_common.arrays import Complex, Integers, Real, complex_normal
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import AnalogPolarTable, TapTable
from fdsic_hw.tuning.controls.search import STALL_DB
from fdsic_hw.tuning.phase_retrieval import STATE_ERROR, PowerModel
from fdsic_hw.tuning.search import TapChoices, as_codes, rank_codes
from fdsic_hw.tuning.tuner import TARGET_MARGIN_DB, Earlier, Follower, Tracker

# These were found on the simulator.
_SURVEY_WEIGHT = 0.35
_SURVEY_SIZES = np.array([0.15, 0.35, 0.7])  # of a tap that cannot turn
_DITHER, _NUDGE = 0.7, 3.0  # times the residual's amplitude
# Times that amplitude too. A law is known only nearby, and a large weight has large errors,
# unless its controls are fine enough to trim them.
_MOVE_RIDGE, _SIZE_RIDGES = 0.02, (0.03, 0.001)
_LEAST_NUDGE = 0.01  # of a weight
_BEAM = 24
_PROGRESS = 0.15  # the share of the power that renews the patience
_PATIENCE, _MOST_READINGS = 20, 100  # for each tap
_HOLD_EVERY = (16, 3)  # readings between looks at the best codes, in a tune and in tracking
_LOST = 10.0  # times the last tune's residual


class _Choices(TapChoices):
    """Any state of a stepped part but the one held has an error of its own."""

    def __init__(self, table: TapTable, held: Code) -> None:
        super().__init__(table)
        self._held = held

    def variance(self, weights: Complex, *code: Integers) -> Real:
        moves = sum(states != held for states, held in zip(code, self._held, strict=True))
        return np.asarray(
            np.abs(STATE_ERROR * weights) ** 2 * moves * (not self.table.reach.is_fine)
        )


class PowerTuner(Tracker):
    """Fits a `PowerModel` to all that it reads.

    Attributes:
        best: The latest reading at the quietest codes.
    """

    def __init__(
        self,
        meter: Meter,
        announce: Callable[[str], None],
        tables: Sequence[TapTable],
        bandwidth_hz: float,
    ) -> None:
        super().__init__(meter, announce)
        self._tables, self._bandwidth_hz = tables, bandwidth_hz
        self._rng = np.random.default_rng(0)
        self._tried: set[Codes] = set()
        self.best: Reading

    def tune(self, target_db: float | None) -> Reading:
        meter, taps = self.meter, range(len(self._tables))
        self._search(target_db, ())
        # A weak tap shows only near the null, and a tap may have died on the way there.
        if len(taps) > 1 and (silent := self.silent(self.best, taps)) != self.dead_taps:
            self._search(target_db, [tap for tap in taps if tap not in silent])
        if (first := self.best).apparent_db < STALL_DB and not self.is_cut_short:
            self._search(target_db, [tap for tap in taps if tap not in self.dead_taps])
            self.best = min(first, self.best, key=lambda reading: reading.power)
        self._name_dead()
        final = meter.confirm(self.best)
        if final.apparent_db < STALL_DB and not self.is_cut_short:
            warn(
                "stalled",
                f"the search stalled at {final.apparent_db:.1f} dB. That may be the detector's "
                "floor, or the board's limit on this channel. Check the floor with the source off.",
            )
        return final

    def measure(self, codes: Codes) -> Reading:
        self.announce("measuring")
        parked, first = self.meter.begin(), self.meter.read(codes)
        if not self.meter.differ(parked, first):
            self._survey(())  # fails if no tap acts
        return self.meter.confirm(first)

    def follow(self, held: Reading) -> Follower:
        return _Follower(self, held)

    def take_up(self, earlier: Earlier) -> Reading:
        known = earlier.amplitudes(self.meter.layout.parked)
        self._begin(rejoin_by_power(self.meter, earlier.codes, known))
        for codes, amplitude in known.items():
            self._model.add(codes, amplitude)
        return self.read(earlier.codes)  # which shows the model how far the channel has moved

    def recover(self, held: Reading) -> Reading:
        self.best, self.dead_taps = held, self.silent(held, range(len(self._tables)))
        self._require_live_tap()
        self._name_dead()
        self._descend(None)
        return self.read(self.best.codes)

    def read(self, codes: Codes) -> Reading:
        reading = self.meter.read(codes)
        self._model.add(codes, self._amplitude(reading))
        self._tried.add(codes)
        if codes == self.best.codes or reading.beats(self.best):
            self.best = reading
        return reading

    def trials(self, hold_every: int) -> Iterator[Codes]:
        """Yield the codes to read next, for ever."""
        live = [tap for tap in range(len(self._tables)) if tap not in self.dead_taps]
        ridge = _SIZE_RIDGES[all(self._tables[tap].reach.is_fine for tap in live)]
        for turn in count():
            if turn and turn % (hold_every - 1) == 0:
                yield self.best.codes
            if turn % -(-len(live) // 2) == 0:
                centre, channel = self.best.codes, self._model.refit()
                choices = [_Choices(self._model.table(tap), centre[tap]) for tap in live]
                weights = self._model.weights(centre)[live]
            size = self._amplitude(self.best)
            dither = np.append(complex_normal(self._rng, channel.size - 1), 0)
            dither *= turn % 2 * _DITHER * size / np.linalg.norm(dither)
            pull = math.sqrt(_MOVE_RIDGE * size * 10 ** self._rng.uniform(-1, 1))
            ranked, _ = rank_codes(
                np.vstack([self._model.responses[:, live], pull * np.eye(len(live))]) + 0j,
                np.concatenate([channel + dither, pull * weights]),
                choices,
                ridges=[ridge * size] * (2 - all(c.table.reaches_every_phase for c in choices)),
                beam=_BEAM,
            )
            found = (with_taps(centre, dict(zip(live, as_codes(r), strict=True))) for r in ranked)
            yield next((codes for codes in found if codes not in self._tried), centre)

    def silent(self, null: Reading, taps: Iterable[int]) -> tuple[int, ...]:
        """Move each tap from a null, a little and then far. Return those that change nothing."""
        meter, silent = self.meter, []
        for tap in taps:
            table, size = self._tables[tap], self._amplitude(null)
            weight = complex(table.weight(*null.codes[tap]))
            nudge = max(_NUDGE * size / self._model.gains[tap], _LEAST_NUDGE)
            codes = (table.nearest(wanted) for wanted in (weight + nudge, 0, 1, -1j))
            moves = (with_taps(null.codes, {tap: code}) for code in codes)
            least = 0.2 * min(size, 0.25) * meter.parked.power**0.5
            if not any(meter.responds(null, move, least) for move in moves):
                silent.append(tap)
        return tuple(silent)

    def _search(self, target_db: float | None, known_live: Sequence[int]) -> None:
        meter, taps = self.meter, len(self._tables)
        self.announce("calibrating")
        if self._tried:
            meter.read_reference()  # which tells a lost source from a dead board
        else:
            meter.begin()
        self._survey(known_live)
        sizes = np.minimum(0.7 / taps**0.5 / self._model.gains, 0.5)
        sizes[list(self.dead_taps)] = 0
        for _ in range(3 * (taps - 1)):  # the taps' phases against each other
            weights = sizes * complex_normal(self._rng, taps)
            self.read(tuple(t.nearest(w) for t, w in zip(self._tables, weights, strict=True)))
        self.announce("tuning")
        self._descend(target_db)

    def _descend(self, target_db: float | None) -> None:
        meter, taps = self.meter, len(self._tables)
        enough_db = math.inf if target_db is None else target_db + TARGET_MARGIN_DB
        roll_call = (taps > 1) * taps + 3 * len(self.dead_taps)
        mark = self.best
        for turn, codes in enumerate(self.trials(_HOLD_EVERY[0])):
            self.read(codes)
            if self.best.beats(mark, by=_PROGRESS) or mark.beats(self.best, by=0.5):
                mark = self.best
            self.is_cut_short = self.best.cancellation_db >= enough_db or meter.spare <= roll_call
            is_weary = meter.captures - mark.capture > _PATIENCE * taps
            if self.is_cut_short or is_weary or turn > _MOST_READINGS * taps:
                return

    def _begin(self, first: Reading) -> None:
        noise = float(first.sounding.noise[0] / first.power) ** 0.5
        self._model = PowerModel(self.meter.layout, self._tables, self._bandwidth_hz, noise)
        self._model.add(self.meter.layout.parked, 1.0)
        self.best, self._tried = first, {first.codes}

    def _survey(self, known_live: Sequence[int]) -> None:
        """Try each tap alone, which shows its gain and its phase against the channel."""
        meter, parked = self.meter, self.meter.parked
        dead: list[int] = []
        self._begin(parked)
        for tap, table in enumerate(self._tables):
            phases = 5 if isinstance(table, AnalogPolarTable) else 3  # a varactor's law is rough
            weights: Complex = _SURVEY_WEIGHT * np.exp(2j * np.pi * np.arange(phases) / phases)
            weights = _SURVEY_SIZES if table.is_real else weights
            tries = [self.read(with_taps(parked.codes, {tap: table.nearest(w)})) for w in weights]
            changes = np.array([self._amplitude(reading) - 1 for reading in tries])
            self._model.gains[tap] = np.abs(changes / weights).max() + _LEAST_NUDGE
            if tap not in known_live and not any(meter.differ(parked, each) for each in tries):
                dead += self.silent(parked, [tap])
        self.dead_taps = tuple(dead)
        self._require_live_tap()

    def _name_dead(self) -> None:
        for tap in self.dead_taps:
            warn("dead_tap", f"tap {tap} is dead: its codes change nothing. Check its wiring.")

    def _require_live_tap(self) -> None:
        if len(self.dead_taps) == len(self._tables):
            raise HardwareError(
                "the board changes nothing: no tap responds to its codes. Check that your source "
                "is on, and the board's supply, wiring and RF cables."
            )

    def _amplitude(self, reading: Reading) -> float:
        return float(np.sqrt(reading.power / self.meter.parked.power))


class _Follower(Follower):
    """Holds the codes until the null decays, and then searches for as long as that pays."""

    def __init__(self, tuner: PowerTuner, tuned: Reading) -> None:
        self._tuner, self._tuned, self._taps = tuner, tuned, tuner.meter.layout.taps
        self._trials = tuner.trials(_HOLD_EVERY[1])
        self._tries_left = self._lost_for = 0

    def propose(self, held: Reading, has_decayed: bool) -> Codes | None:
        self._tuner.best = held
        self._lost_for = (self._lost_for + 1) * (held.power > _LOST * self._tuned.power)
        if self._lost_for > 2 * _PATIENCE * self._taps:
            raise BoardChanged
        is_wanted = has_decayed or self._lost_for
        self._tries_left = _PATIENCE * self._taps // 2 if is_wanted else self._tries_left - 1
        return next(self._trials) if self._tries_left > 0 else None

    def read(self, codes: Codes, held: Reading) -> Reading:
        reading = self._tuner.read(codes)
        is_sudden = codes == held.codes and held.beats(reading, by=0.75)
        return replace(reading, misfit=math.inf if is_sudden else 0.0)

    def blames_room(self, reading: Reading, held: Reading) -> bool:
        return reading.codes == held.codes

    def note(self, reading: Reading, action: str) -> None:
        """The model has heard it already."""

    def check(self, held: Reading, every_tap: bool) -> Reading:
        live = [tap for tap in range(self._taps) if tap not in self._tuner.dead_taps]
        if self._tuner.silent(held, live if every_tap else [live[held.capture % len(live)]]):
            raise BoardChanged
        return held
