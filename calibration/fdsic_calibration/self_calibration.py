"""Learning a board through the radio, with no network analyser."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdsic_calibration.belief import Belief, Observation, Steadiness, TapGuess
from fdsic_calibration.error_terms import Roughness, bit_codes
from fdsic_calibration.frame import Frame
from fdsic_calibration.observer import Observer, Reading
from fdsic_calibration.prober import Prober
from fdsic_calibration.survey import quarter_turn, survey, with_taps
from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex
from fdsic_drivers.interfaces import Code

_log = logging.getLogger(__name__)

ROUGHNESSES = (
    Roughness(),
    Roughness(0.0003, 0.0003, 0.0003, 0.0002),
    Roughness(0.004, 0.004, pair=0.007),
    Roughness(phase_state=0.012),
    Roughness(phase_state=0.03),
    Roughness(0.02, 0.03, pair=0.01),
)
STEADINESSES = (Steadiness(), Steadiness(0.1, 0.03), Steadiness(0.5, 1.0), Steadiness(4.0, 2.0))
ROUGH = 0.012
LARGEST_GROUP = 4
CHECKS = 4
_ROUGH_CHECKS = 24
_SEPARATION_ERROR = 0.02
_PARK_EVERY = 16


@dataclass(frozen=True)
class Calibration:
    """What was measured, and where a filter should start in order to learn from it again."""

    frame: Frame
    taps: dict[int, TapGuess]
    channel: Complex
    steadiness: Steadiness
    observations: tuple[Observation, ...]
    dead_taps: tuple[int, ...]

    @property
    def rough_taps(self) -> list[int]:
        return [tap for tap, guess in self.taps.items() if guess.roughness.per_state > ROUGH]

    def belief(self) -> Belief:
        belief = Belief(self.taps, self.channel, self.frame.per_second, self.steadiness)
        for observation in self.observations:
            belief.observe(observation, replay=True)
        return belief


class Calibrator:
    """Surveys the board when it is made, and measures more of it on request."""

    def __init__(
        self, prober: Prober, tables: list[TapTable], listener: Callable[[Reading], None]
    ) -> None:
        found = survey(prober, tables)
        frame = Frame.from_survey(prober.sounder.freq_hz, found, prober.layout)
        # Until the parts are known, expect the worst of them.
        taps = {
            tap: TapGuess(found.tables[tap], frame.project(response / frame.radio), ROUGHNESSES[-1])
            for tap, response in found.responses.items()
        }
        channel = frame.project(found.probes[0].sounding.response / frame.radio)
        channel += sum(tap.response * tap.table.attenuator[-1] for tap in taps.values())
        self.calibration = Calibration(frame, taps, channel, STEADINESSES[2], (), found.dead_taps)
        self.observer = Observer(
            prober, frame, self.calibration.belief(), found.probes[0], listener
        )
        self._keep()
        self._parked = prober.layout.parked
        self._rng = np.random.default_rng(0)
        for probe in found.probes[1:]:
            self.observer.absorb(probe)
            self._keep()

    def learn_parts(self, checks: int = CHECKS) -> None:
        """Measure each control bit, then check the model on states with many bits set."""
        groups = self._groups(LARGEST_GROUP)
        for group in groups:
            table = self.calibration.taps[group[0]].table
            singles = [(a, 0) for a in bit_codes(table.attenuator.size)]
            singles += [(0, p) for p in bit_codes(table.phase_shifter.size)]
            singles.remove((0, quarter_turn(table)))  # the survey has measured it
            self._measure([dict.fromkeys(group, code) for code in singles])
            self._measure([*self._random_states(group, checks), {}])
        self._refit()
        self._choose_models(groups)
        for group in groups:
            if set(group) & set(self.calibration.rough_taps):
                _log.warning(
                    "taps %s have rough parts, which miss a per-bit model by over 1 %%, so more "
                    "states are measured. `fdsic calibrate --full` measures them all.",
                    ", ".join(map(str, group)),
                )
                self._measure(list(self._random_states(group, _ROUGH_CHECKS)))
        self.observer.belief = self.calibration.belief()

    def learn_every_state(self) -> None:
        """Measure each state of each part, and put the results in the tables."""
        known, belief = self.calibration, self.observer.belief
        free = Roughness(0.03, 0.05, region=0, pair=0, bits=0)
        taps = {tap: replace(guess, roughness=free) for tap, guess in belief.recentred().items()}
        self.observer.belief = Belief(
            taps, belief.channel * belief.gain, known.frame.per_second, known.steadiness
        )
        for tap, guess in taps.items():
            states = [(0, p) for p in range(guess.table.phase_shifter.size)]
            states += [(a, 0) for a in range(1, guess.table.attenuator.size)]
            for index, code in enumerate(states):
                if index % _PARK_EVERY == 0:
                    self._measure_one({})
                self._measure_one({tap: code})
        taps = {
            tap: replace(guess, table=self.observer.belief.table(tap), roughness=ROUGHNESSES[0])
            for tap, guess in known.taps.items()
        }
        self.calibration = replace(known, taps=taps)
        self.observer.belief = self.calibration.belief()

    def _measure(self, states: Sequence[dict[int, Code]]) -> None:
        for changes in states:
            self._measure_one(changes)
            self._keep()

    def _measure_one(self, changes: dict[int, Code]) -> None:
        if self.observer.measure(with_taps(self._parked, changes)).in_noise:
            self.observer.prober.measure(self._parked).sounding.require_signal()

    def _keep(self) -> None:
        kept = (*self.calibration.observations, self.observer.observation)
        self.calibration = replace(self.calibration, observations=kept)

    def _random_states(self, group: list[int], count: int) -> Iterator[dict[int, Code]]:
        table = self.calibration.taps[group[0]].table
        strong = max(np.count_nonzero(np.abs(table.attenuator) > 0.25), 1)
        for _ in range(count):
            draws = self._rng.integers((strong, table.phase_shifter.size), size=(len(group), 2))
            yield {tap: (int(a), int(p)) for tap, (a, p) in zip(group, draws, strict=True)}

    def _groups(self, largest: int) -> list[list[int]]:
        """Return the fewest groups of taps whose weights one capture can tell apart."""
        taps, delays_ns = self.calibration.taps, self.observer.prober.layout.delays_ns
        by_delay = sorted(taps, key=lambda tap: delays_ns[tap])
        noise = np.mean([observation.noise for observation in self.calibration.observations])
        for count in range(-(-len(taps) // largest), len(taps) + 1):
            groups = [by_delay[first::count] for first in range(count)]
            weakest = min(np.linalg.norm([taps[i].response for i in g], -2) for g in groups)
            if np.sqrt(len(groups[0]) * noise) < _SEPARATION_ERROR * weakest:
                break
        return groups

    def _refit(self) -> None:
        belief = self.observer.belief
        for _ in range(2):
            self.calibration = replace(
                self.calibration, taps=belief.recentred(), channel=belief.channel
            )
            belief = self.calibration.belief()
        self.calibration = replace(
            self.calibration, taps=belief.recentred(), channel=belief.channel
        )

    def _choose_models(self, groups: list[list[int]]) -> None:
        """Give the radio the steadiness, and each group the roughness, that explain them best."""
        steadiness = None
        for group in groups:
            part = self._restricted(group)
            if steadiness is None:
                steadiness = min(
                    STEADINESSES, key=lambda s: replace(part, steadiness=s).belief().surprise
                )
            part = replace(part, steadiness=steadiness)
            best = min(
                (_roughened(part, r) for r in ROUGHNESSES), key=lambda c: c.belief().surprise
            )
            taps = self.calibration.taps | best.taps
            self.calibration = replace(self.calibration, taps=taps, steadiness=steadiness)

    def _restricted(self, group: list[int]) -> Calibration:
        """Return the calibration of these taps alone, from captures with the others parked."""
        whole = self.calibration
        others = {tap: guess for tap, guess in whole.taps.items() if tap not in group}
        leaks = sum(guess.response * guess.table.attenuator[-1] for guess in others.values())
        return replace(
            whole,
            taps={tap: whole.taps[tap] for tap in group},
            channel=whole.channel - leaks,
            observations=tuple(
                seen
                for seen in whole.observations
                if all(seen.codes[tap] == self._parked[tap] for tap in others)
            ),
        )


def _roughened(calibration: Calibration, roughness: Roughness) -> Calibration:
    taps = {tap: replace(guess, roughness=roughness) for tap, guess in calibration.taps.items()}
    return replace(calibration, taps=taps)
