"""A proposed board, and what is said about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdsic_calibration.sounding.timing import fit_delay
from fdsic_hw.bench.model import Bench
from fdsic_hw.design.evidence import Evidence
from fdsic_hw.design.parts import MODULATOR
from fdsic_hw.design.ranking import Ranked
from fdsic_hw.plot.plotted import Plotted

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

PTFE_VELOCITY_FACTOR = 0.695  # RG-316 and RG-402
_LIGHT_M_PER_NS = 0.299792458


@dataclass(frozen=True, repr=False)
class Design(Plotted):
    """A proposed board. Each depth is predicted, on points or rooms that it was not fitted to.

    Attributes:
        bench: The board on the simulator, with the channel that it was designed for if that is a
            model or is in a file.
        by_taps_db: The depth under search with the finest parts, for each count that was tried.
        ranking: The parts, deepest under search first. Those made for the band lead.
        evidence: The channels that it was designed for.
        simulated: Whether those are a model's or a simulated run's.
        modulator_db: What vector modulators would give at these delays, if none was asked for.
        velocity_factor: That of the cables.
    """

    bench: Bench
    target_db: float | None
    by_taps_db: dict[int, float]
    ranking: tuple[Ranked, ...]
    evidence: Evidence
    simulated: bool
    modulator_db: float | None
    velocity_factor: float

    @property
    def cancellation_db(self) -> float:
        return self.ranking[0].search_db

    @property
    def meets_target(self) -> bool:
        return self.target_db is None or self.cancellation_db >= self.target_db

    @property
    def spread_db(self) -> tuple[float, float]:
        """The worst and the best of a model's rooms, or of several built boards on a trace."""
        return min(self.ranking[0].depths_db), max(self.ranking[0].depths_db)

    @property
    def cables_m(self) -> tuple[float, ...]:
        """The length of cable that has each tap's whole delay."""
        return tuple(map(self.cable_m, self.bench.layout.delays_ns))

    def cable_m(self, delay_ns: float) -> float:
        return round(delay_ns * self.velocity_factor * _LIGHT_M_PER_NS, 4)

    @property
    def parts(self) -> str:
        return self.ranking[0].parts.label

    @property
    def verdict(self) -> str:
        if self.target_db is None:
            return f"This board should reach {self.cancellation_db:.1f} dB."
        verb = "meets" if self.meets_target else "misses"
        return f"{self.cancellation_db:.1f} dB {verb} the target of {self.target_db:g} dB."

    @property
    def _early_ns(self) -> float:
        """How far a measured channel lies before 0 ns, where the first tap had to stop."""
        trace = self.evidence.trace
        if trace is None or self.bench.layout.delays_ns[0] > 0:
            return 0.0
        return -1e9 * fit_delay(trace.freq_hz, trace.values, np.ones_like(trace.values))[1]

    def remarks(self) -> list[str]:
        """Return sentences on the spread, and on what else to try."""
        depths_db, is_model = self.ranking[0].depths_db, self.evidence.trace is None
        trials = "simulated rooms" if is_model else "simulated builds with small errors"
        worst_db, best_db = self.spread_db
        remarks = [
            f"That is the median of {len(depths_db)} {trials}, which give {worst_db:.1f} to "
            f"{best_db:.1f} dB."
        ]
        if self.target_db is not None:
            met = sum(depth_db >= self.target_db for depth_db in depths_db)
            remarks[0] += f" The target is met in {met} of them."
        if not is_model:
            remarks.append("The delays suit this one channel, so expect less if the antennas move.")
        if self.simulated and not is_model:
            remarks.append("The channel is from a simulated run: no hardware was measured.")
        if (early_ns := self._early_ns) > self.evidence.tolerance_ns:
            remarks.append(
                f"The leakage arrives {early_ns:.1f} ns before a tap with no delay could. "
                "Lengthen the antenna's cable, or check the analyser's port extension."
            )
        elif not self.meets_target:
            noise = "" if is_model else " If not, noise in the channel's sweep may be the limit."
            remarks.append(f"If more taps still help, raise --max-taps.{noise}")
        if self.modulator_db is not None:
            remarks.append(
                f"Vector modulators would give {self.modulator_db:.1f} dB at these delays. "
                f"To design for them, add --parts {MODULATOR}."
            )
        return remarks

    def plot(self) -> "Plot":
        """Return the taps on the channel's delay profile, beside the depth for each count."""
        from fdsic_hw.design.figures import design_figure

        return design_figure(self)

    def _headline(self) -> str:
        delays = ", ".join(f"{delay_ns:g}" for delay_ns in self.bench.layout.delays_ns)
        return f"{self.parts} at {delays} ns. {self.verdict}"

    def _sentences(self) -> list[str]:
        cables = ", ".join(f"{length_m:.3f}" for length_m in self.cables_m)
        return [self._headline(), *self.remarks(), f"Cables: {cables} m."]
