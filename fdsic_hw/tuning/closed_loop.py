"""Code search in closed loop: try the most promising codes, learn from them, and search again."""

from dataclasses import replace

from fdsic_calibration.estimation.estimator import SURPRISING_MISFIT, Estimator
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import HORIZON, has_moved, measure_drift
from fdsic_calibration.procedures.rejoin import Move, take_up, tap_moves
from fdsic_calibration.procedures.roll_call import require_response, roll_call
from fdsic_calibration.procedures.self_calibration import SelfCalibration
from fdsic_common.arrays import mean_power, to_db
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import weights_at
from fdsic_hw.tuning.planner import Planner
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.taps import TapTuner
from fdsic_hw.tuning.tuner import Earlier, Follower, Tracker, is_far_short

# The caution and thoroughness of each search. Safe steps come first. When none is left, codes with
# more untried states get their turn.
_SEARCHES = ((1.0, False), (0.3, False), (0.0, False), (0.0, True))
# Shares of the residual's power:
_WORTHWHILE = 0.05  # what codes must promise to win, to be tried
_PROGRESS = 0.05  # what they must win, to renew the patience

_REFITS = (3, 8, 20, 45)  # after so many tries, all captures are gone over again
_MANY_TAPS = 16  # a refit's time grows as the cube of the taps, so beyond these one must do
_FEW_TAPS = 4
_JUDGE_PARTS_AT = 8  # by then the tries tell the priors on the parts apart
_MOVED_DB = 0.5
_STUCK = 4  # tries in a row that win nothing, after which a surprise is looked into at once
_SPOILT = 10.0  # a final reading with this many times the best one's power sends the loop back
_ROOM_CHECKS = 3
_FRESH_TRIES, _CLEARLY_WORSE = 2, 2.0
_HALFWAY = 0.12  # of the channel: quiet enough for more gain, loud enough to measure the change
_HALFWAY_CAPTURES = 2
_POOR_DB = 15.0  # published boards reach 20 dB or more

# While tracking: a search's caution, and the share of the power that its codes must promise to win.
_SAFE, _BOLD = (1.0, 0.12), (0.25, 0.3)
_BOLD_EVERY = 16, 128  # captures: while the codes are moving, and once they have long stood still
_RETUNE_CAPTURES = 12


class ClosedLoop(TapTuner, Tracker):
    """The `search` method on a board of taps."""

    _planner: Planner

    def measure(self, codes: Codes) -> Reading:
        self.survey().learn_leaks()
        self.announce("measuring")
        final = self.meter.confirm(self.meter.read(codes))
        self.keep_learnt()
        return final

    def follow(self, held: Reading) -> Follower:
        self.estimator.follow_room()
        return _Follower(self.estimator, self._planner)

    def take_up(self, earlier: Earlier) -> Reading:
        assert self._stored is not None
        self.estimator, null = take_up(self.meter, self._stored, earlier.codes)
        self._planner, self.dead_taps = Planner(self.estimator), self._stored.dead_taps
        self.meter.rate(null)
        self.keep_learnt()
        return self._planner.measure(earlier.codes)

    def moves(self, codes: Codes, share: float) -> list[Move]:
        return tap_moves(self.estimator.basis, self.estimator.filter, codes, share)

    def broken_promise(self, final: Reading) -> str | None:
        """A search that was cut short is held to its promise only if its model has failed."""
        fault = super().broken_promise(final)
        if fault or (self.is_cut_short and not any(self.estimator.contradictions())):
            return fault
        depth_db, promised_db = final.apparent_db, self._promised_db(final)
        if is_far_short(self.meter, final, promised_db):
            return f"it reached {depth_db:.1f} dB, where its model predicted {promised_db:.0f} dB"
        if depth_db < _POOR_DB and not self.is_cut_short:
            warn(
                "shallow_null",
                f"the null is only {depth_db:.1f} dB deep, and these taps allow little more on "
                "this channel. `fdsic doctor` and `fdsic compare` look for the cause.",
            )
        return None

    def _prepare(self, calibrator: SelfCalibration) -> None:
        # A search learns the parts as it goes. But with no shifter, the best codes depend on how
        # each state turns the phase, and may lie far from the first good ones.
        if any(table.is_real for table in self.estimator.filter.taps.values()):
            calibrator.learn_laws()
        if self.estimator.leaks_matter:
            calibrator.learn_leaks()

    def _search(self) -> Reading:
        self.estimator.refit()
        self._planner = Planner(self.estimator)
        final = _Loop(self, self._planner).run()
        self.keep_learnt()
        return final

    def _promised_db(self, final: Reading) -> float:
        """Return the depth of the best codes, were the model right."""
        assert self.learnt is not None
        live = list(self.estimator.filter.taps)
        bare, responses = self.learnt.bare, self.learnt.responses[:, live]
        tables = [self.learnt.tables[tap] for tap in live]
        left = bare - responses @ weights_at(search_codes(responses, bare, tables), tables)
        out_of_reach = final.power - (final.subspace_power or 0)
        return to_db(self.meter.reference.power / max(mean_power(left), out_of_reach))


class _Loop:
    """The tries of one tune."""

    def __init__(self, tuner: TapTuner, planner: Planner) -> None:
        self._tuner, self._planner = tuner, planner
        self._estimator, self._meter = tuner.estimator, tuner.meter
        self._best = self._deepest = self._meter.parked  # the first is as last measured
        self._tried: set[Codes] = set()
        self._surprised = self._has_called_roll = False
        # A last refit wins half a dB on analog parts or many taps, and nothing on few stepped ones.
        errors = self._estimator.filter.space.errors.values()
        self._may_look_again = len(errors) > _FEW_TAPS or any(tap.is_smooth for tap in errors)
        self._room_checks = _ROOM_CHECKS

    def run(self) -> Reading:
        """Return the final measurement, at the codes that the board then holds."""
        meter, planner = self._meter, self._planner
        if meter.spare > _HALFWAY_CAPTURES:
            self._tuner.read_first(self._read(planner.best(leave=_HALFWAY).codes))
        self._best = self._tuner.read_first(self._read(planner.best().codes))
        for _ in range(2):
            self._tried = {self._best.codes}
            with meter.within_limit():
                self._try_codes()
                before, self._best = self._best, meter.restore_tx_gain(self._best)
                if self._best.gains.tx_db > before.gains.tx_db:  # the parts may compress up there
                    self._try_codes()
                self._look_for_trouble()
            if meter.room_moves:
                return self._freshest()
            final = meter.confirm(best := self._best)
            if has_moved(meter, best, final) and (later := self._look_at_room()):
                final = meter.settle(later)
            if final.power < _SPOILT * best.power:
                break
            self._best, self._surprised = final, True  # the board or the room has just changed
        return final

    def _try_codes(self) -> None:
        estimator, meter, idle = self._estimator, self._meter, 0
        while not (meter.room_moves or self._tuner.is_spent(self._best, len(self._tried), idle)):
            if (codes := _promising(self._planner, self._tried, self._best)) is None:
                if not self._may_look_again or len(self._tried) in _REFITS:
                    return
                self._may_look_again = False
                estimator.refit()
                continue
            reading, idle = self._read(codes), idle + 1
            self._tried.add(codes)
            refits = _REFITS[:1] if len(estimator.filter.taps) > _MANY_TAPS else _REFITS
            if len(self._tried) in refits:
                estimator.refit(every_prior=len(self._tried) >= _JUDGE_PARTS_AT)
            moved = self._planner.advantage_db(codes, self._best.codes) > _MOVED_DB
            if moved and not reading.beats(self._best) and meter.spare > 0:
                # The filter holds that the room has moved since the best was measured. Look.
                before, self._best = self._best, self._read(self._best.codes)
                if has_moved(meter, before, self._best):
                    self._look_at_room()
            if reading.beats(self._best):
                idle, self._best = 0 if reading.beats(self._best, _PROGRESS) else idle, reading
            if idle >= _STUCK and not self._has_called_roll:
                self._call_roll()

    def _look_for_trouble(self) -> None:
        self._call_roll()
        if self._surprised:
            warn(
                "too_few_captures",
                "the board or the room changed during the tune, and too few captures were left to "
                "look for a dead tap. Allow more captures, or run `fdsic doctor`.",
            )
        drift = float(self._estimator.filter.drift.covariance.trace().real)
        if HORIZON * drift > self._deepest.power:
            self._look_at_room()

    def _freshest(self) -> Reading:
        """Every capture ages the null, so the checks come first and the freshest codes last."""
        meter, planner, final = self._meter, self._planner, self._best
        with meter.within_limit():
            meter.read_reference()
            fresh = [planner.measure(planner.best().codes) for _ in range(_FRESH_TRIES)]
            deepest, final = min(final, *fresh, key=lambda each: each.power), fresh[-1]
            if final.power > _CLEARLY_WORSE * deepest.power:
                final = planner.measure(deepest.codes)
        return meter.conclude(final)

    def _call_roll(self) -> None:
        """After a surprise, see whether a tap has died."""
        if self._surprised and self._meter.spare > 2 * len(self._estimator.filter.taps):
            self._surprised, self._has_called_roll = False, True
            roll_call(self._estimator, self._best.codes)

    def _read(self, codes: Codes) -> Reading:
        reading = self._planner.measure(codes)
        self._deepest = min(self._deepest, reading, key=lambda each: each.power)
        self._surprised |= reading.misfit > SURPRISING_MISFIT
        return reading

    def _look_at_room(self) -> Reading | None:
        if not self._room_checks:
            return None
        self._room_checks -= 1
        latest = measure_drift(self._meter, replace(self._deepest, codes=self._best.codes))
        self._best = latest or self._best
        return latest


class _Follower(Follower):
    """Decides when a search is worth its time, and how bold it is.

    Untried states have a penalty in proportion to their tap's power, so small moves of weak taps
    come first.
    """

    def __init__(self, estimator: Estimator, planner: Planner) -> None:
        self._estimator, self._planner = estimator, planner
        self._bold_every = self._until_bold = _BOLD_EVERY[0]
        self._retuning, self._tried = 0, set[Codes]()

    def propose(self, held: Reading, has_decayed: bool) -> Codes | None:
        self._until_bold -= 1
        is_live = self._estimator.meter.is_live  # and a bad step would cost the user's packets
        if self._retuning:
            return _promising(self._planner, self._tried, held, _SEARCHES[: 1 if is_live else None])
        if is_bold := self._until_bold <= 0:
            self._until_bold = self._bold_every = min(2 * self._bold_every, _BOLD_EVERY[1])
        elif not has_decayed:
            return None
        caution, worthwhile = _BOLD if is_bold and not is_live else _SAFE
        now, found = self._planner.power(held.codes), self._planner.best(caution)
        return found.codes if found.cost < now - worthwhile * max(now, held.power) else None

    def read(self, codes: Codes, held: Reading) -> Reading:
        return self._planner.measure(codes)

    def blames_room(self, reading: Reading, held: Reading) -> bool:
        return bool(self._estimator.filter.drift.last_jump) and reading.misfit > SURPRISING_MISFIT

    def note(self, reading: Reading, action: str) -> None:
        if action == "jump":
            self._retuning, self._tried = _RETUNE_CAPTURES, {reading.codes}
        elif self._retuning:
            self._retuning = 0 if action == "hold" else self._retuning - 1
            self._tried.add(reading.codes)
        if action in ("step", "jump"):
            self._bold_every = _BOLD_EVERY[0] // 2
            self._until_bold = min(self._until_bold, _BOLD_EVERY[0])

    def check(self, held: Reading, every_tap: bool) -> Reading:
        if every_tap:
            return roll_call(self._estimator, held.codes)
        require_response(self._estimator, held)
        return held


def _promising(
    planner: Planner,
    tried: set[Codes],
    best: Reading,
    searches: tuple[tuple[float, bool], ...] = _SEARCHES,
) -> Codes | None:
    """Return untried codes that may beat the best by a worthwhile share, if there are any."""
    to_beat = max(planner.power(best.codes), best.subspace_power or 0) - _WORTHWHILE * best.power
    for caution, thorough in searches:
        candidate = planner.best(caution, avoid=tried, thorough=thorough)
        if candidate.cost < to_beat and candidate.codes not in tried:
            return candidate.codes
    return None
