"""Learning a board through the radio, with no network analyser."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product, zip_longest

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.delay_basis import DelayBasis
from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.estimation.kalman import BoardFilter
from fdsic_calibration.estimation.priors import (
    CAUTIOUS_NOISE,
    FREE_STATES,
    INCOHERENT_NOISE,
    USUAL_PARTS,
)
from fdsic_calibration.estimation.state_space import FirstGuess
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.procedures.first_laws import (
    LARGEST_GROUP,
    every_state,
    random_code,
    separable_groups,
    single_codes,
    survey_codes,
)
from fdsic_calibration.procedures.survey import Survey, survey
from fdsic_common.arrays import to_db
from fdsic_common.warnings import note
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import PolarTable, TapTable

_GROSS_MISFIT = 50.0  # no leak explains it: the capture came late, or the room has moved
_HEADROOM_DB = 1.0
_CHECKS = 24
_ANALOG_CHECKS = 96  # for a law that has no list of states to go through
_FAINT_EVERY = 16


def start_calibration(meter: Meter, tables: Sequence[TapTable]) -> "SelfCalibration":
    """Survey the board, and start a filter on what that shows. That is enough to tune from."""
    found, layout = survey(meter, tables), meter.layout
    if meter.make_room(_loudest_db(found) + _HEADROOM_DB):  # now, and not when taps first add up
        found = survey(meter, tables)
    parked = found.readings[0]
    noises = [reading.sounding.noise for reading in found.readings]
    basis = DelayBasis.from_survey(meter.freq_hz, found.responses, noises, layout)
    responses = basis.project(np.array([*found.responses.values()]) / basis.radio)
    leaks = np.array([table.weight(*parked.codes[tap]) for tap, table in found.tables.items()])
    channel = basis.project(parked.response / basis.radio) + leaks @ responses
    analog = {
        tap: tuple(control.part.is_analog for control in layout.kinds[tap].controls)
        for tap in found.tables
    }
    guess = FirstGuess(channel, responses, found.tables, analog)
    noise = CAUTIOUS_NOISE if found.coherent else INCOHERENT_NOISE
    known = Calibration(basis, guess, noise, (), found.dead_taps)
    return SelfCalibration(Estimator(meter, known, known.start([USUAL_PARTS]), found.readings))


def _loudest_db(found: Survey) -> float:
    """Return how far over the parked board the strongest group of taps can take the level."""
    strongest = np.sort(np.linalg.norm([*found.responses.values()], axis=1))[-LARGEST_GROUP:]
    return to_db((1 + strongest.sum() / np.linalg.norm(found.readings[0].response)) ** 2)


class SelfCalibration:
    """Measures more of a surveyed board on request."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self._layout, self._rng = estimator.meter.layout, np.random.default_rng(0)

    @property
    def calibration(self) -> Calibration:
        return self.estimator.calibration

    def learn_leaks(self) -> None:
        """Find what the parked taps leak, in one capture, where nothing else will show it.

        With their phases turned half round, the bare channel lies midway to the parked board.
        """
        turned: dict[int, Code] = {
            tap: (self._layout.parked[tap][0], int(np.abs(np.angle(-table.phase_shifter)).argmin()))
            for tap, table in self.calibration.guess.tables.items()
            if isinstance(table, PolarTable)
        }
        if turned:
            known, parked = self.estimator, self._layout.parked
            other = known.meter.read(with_taps(parked, turned))
            midway = known.basis.project(other.response - known.meter.parked.response) / 2
            rest = known.filter.taps.keys() - turned
            leaks = sum((known.filter.contribution(tap, parked[tap]) for tap in rest), midway)
            known.measured_leaks = (
                None if other.misfit > _GROSS_MISFIT else known.basis.expand(leaks)
            )

    def learn_laws(self) -> None:
        """Measure each control bit and along each analog law, if half the captures left will do."""
        kinds, states = self._layout.kinds, []
        for group in self._groups():
            lists = [
                [
                    code
                    for code in single_codes(kinds[tap], start)
                    if code not in survey_codes(kinds[tap])[1:] or start != kinds[tap].reference
                ]
                for tap, start in self._opposed(group).items()
            ]
            rows = (zip(group, row, strict=True) for row in zip_longest(*lists))
            states += [{tap: code for tap, code in row if code} for row in rows]
        if 2 * len(states) < self.estimator.meter.spare:
            self._measure([*states, {}])  # and park, to see drift

    def learn_parts(self) -> None:
        """Learn the laws, then check them on random codes."""
        self.learn_laws()
        for group in (groups := self._groups()):
            self._measure([*self._random_codes(group, _CHECKS), {}])
        self.estimator.judge_priors()
        if self.estimator.filter.part_prior.is_rough:
            note(
                "the parts' states differ from the product of their bits by over 1 %, so more of "
                "them are measured. `fdsic calibrate --full` measures them all."
            )
            for group in groups:
                self._measure(self._random_codes(group, _CHECKS))

    def learn_every_state(self) -> None:
        """Measure each state of each stepped part, a tap at a time, and put them in the tables."""
        analog = self.calibration.guess.analog
        for group in self._groups():
            if smooth := [tap for tap in group if any(analog[tap])]:
                self._measure(self._random_codes(smooth, _ANALOG_CHECKS))
        known, best = self.calibration, self.estimator.filter
        tables = {
            tap: table if all(analog[tap]) else self._every_state(known, best, tap)
            for tap, table in known.guess.tables.items()
        }
        known = replace(known, guess=replace(known.guess, tables=tables))
        self.estimator.start_over(known, known.replay())

    def _every_state(self, known: Calibration, best: BoardFilter, tap: int) -> TapTable:
        """Run a filter on this tap alone. Beside it, a parked tap's estimate would wander off."""
        kind, analog = self._layout.kinds[tap], known.guess.analog[tap]
        channel = best.residual(self._layout.parked) + best.contribution(tap, kind.parked)
        response = best.responses[[list(best.taps).index(tap)]]
        guess = FirstGuess(channel, response, {tap: best.table(tap)}, {tap: analog})
        self.estimator.start_over(known, replace(known, guess=guess).start([FREE_STATES]))
        for index, code in enumerate(every_state(kind)):
            # The same phase at the most loss tells the channel from an offset of every state.
            faint = [{tap: (kind.parked[0], *code[1:])}] * (index % _FAINT_EVERY == 0)
            self._measure([{tap: code}, *faint])
        table, learnt = known.guess.tables[tap], self.estimator.filter.table(tap)
        gains = zip(analog, table.gains, learnt.gains, strict=True)
        return type(table)(*(old if is_analog else new for is_analog, old, new in gains))

    def _measure(self, states: Iterable[dict[int, Code]]) -> None:
        parked = self._layout.parked
        for changes in states:
            self.estimator.meter.read(with_taps(parked, changes))

    def _random_codes(self, group: list[int], count: int) -> Iterator[dict[int, Code]]:
        for _ in range(count):
            yield {tap: random_code(self._layout.kinds[tap], self._rng) for tap in group}

    def _opposed(self, group: list[int]) -> dict[int, Code]:
        """Return a loud code for each tap, turned in quarters so that their sum is quiet."""
        guess, kinds = self.calibration.guess, self._layout.kinds
        responses = guess.responses_by_tap

        def options(tap: int) -> list[Code]:
            if not isinstance(guess.tables[tap], PolarTable) or guess.analog[tap][1]:
                return [kinds[tap].reference]
            levels = kinds[tap].controls[1].levels
            return [(0, p) for p in range(0, levels, max(levels // 4, 1))]

        def loudness(codes: tuple[Code, ...]) -> float:
            pairs = zip(group, codes, strict=True)
            total = sum(responses[tap] * guess.tables[tap].weight(*code) for tap, code in pairs)
            return float(np.linalg.norm(total))

        return dict(zip(group, min(product(*map(options, group)), key=loudness), strict=True))

    def _groups(self) -> list[list[int]]:
        known = self.calibration
        noise = float(np.mean([observation.noise for observation in known.observations]))
        return separable_groups(known.guess.responses_by_tap, self._layout.delays_ns, noise)
