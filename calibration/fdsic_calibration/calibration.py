"""A calibration: what was measured, and where a filter should start in order to learn from it."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdsic_calibration.belief import Belief, Guess, Observation, Steadiness
from fdsic_calibration.error_terms import Roughness
from fdsic_calibration.frame import Frame
from fdsic_calibration.rivals import ROUGHNESSES, Rivals


@dataclass(frozen=True)
class Calibration:
    frame: Frame
    guess: Guess
    steadiness: Steadiness
    observations: tuple[Observation, ...]
    dead_taps: tuple[int, ...]

    def replay(self, roughnesses: Sequence[Roughness] = ROUGHNESSES) -> Rivals:
        """Return beliefs that have seen every observation."""
        rivals = Rivals(
            Belief(self.guess, self.frame.per_second, roughness, self.steadiness)
            for roughness in roughnesses
        )
        for observation in self.observations:
            rivals.observe(observation, replay=True)
        return rivals
