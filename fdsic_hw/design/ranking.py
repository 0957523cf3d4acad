"""Scoring a board by really rounding and searching, on boards built with small errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Real, delay_responses, power_ratio_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.design.delays import Taps
from fdsic_hw.design.evidence import Evidence, Trial
from fdsic_hw.design.parts import Choice, TapParts
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights

_GAIN_ERROR = 0.06  # 0.5 dB


@dataclass(frozen=True)
class Ranked:
    """A tap's parts, and the cancellation that each method gets from them.

    Attributes:
        rounding_db: The median for the paper's method.
        search_db: The median for code search. For a measured trace it is no more than
            `fdsic solve` finds on that trace.
        depths_db: Code search in each room of a model, or with each built board on a trace.
    """

    parts: TapParts
    rounding_db: float
    search_db: float
    depths_db: tuple[float, ...]

    @property
    def attenuator(self) -> Choice | None:
        return self.parts.choices.get("attenuator")

    @property
    def phase_shifter(self) -> Choice | None:
        return self.parts.choices.get("phase_shifter")

    @property
    def modulator(self) -> Choice | None:
        return self.parts.choices.get("vector_modulator")

    def mostly_meets(self, target_db: float) -> bool:
        """Whether three trials in four meet a target. With a median alone, half would miss."""
        return bool(np.percentile(self.depths_db, 25) >= target_db)

    @property
    def in_band(self) -> bool:
        return not any(self.parts.out_of_band)


@dataclass(frozen=True)
class TrialBoard:
    """A board that is tried on the evidence."""

    evidence: Evidence
    taps: Taps
    parts: TapParts

    def merit_db(self) -> float:
        """Return a mean depth to choose by, on trials that do not give the design's figures."""
        return float(self._depths_db(self.evidence.choosing, self._search).mean())

    def ranked(self) -> Ranked:
        """Rounding goes by nominal steps. Search knows a measured table, as calibration would."""
        rounded_db = self._depths_db(self.evidence.scoring, self._round)
        searched_db = self._depths_db(self.evidence.scoring, self._search)
        search_db = float(np.median(searched_db))
        if (trace := self.evidence.trace) is not None:
            responses = self._layout.responses(trace.freq_hz)
            left = trace.values - responses @ self._weights(self._search(responses, trace.values))
            solved_db = power_ratio_db(trace.values, left)
            searched_db = searched_db - max(search_db - solved_db, 0)
            search_db = min(search_db, solved_db)
        depths_db = tuple(searched_db.tolist())
        return Ranked(self.parts, float(np.median(rounded_db)), search_db, depths_db)

    @property
    def _layout(self) -> BoardLayout:
        delays_ns = self.taps.delays_ns
        return BoardLayout(delays_ns, self.taps.gains_db, (self.parts.kind,) * len(delays_ns))

    def _search(self, responses: Complex, channel: Complex) -> Codes:
        return search_codes(responses, channel, [self.parts.table] * responses.shape[1])

    def _round(self, responses: Complex, channel: Complex) -> Codes:
        return round_weights(wiener_weights(responses, channel), self._layout.kinds)

    def _weights(self, codes: Codes) -> Complex:
        return self.parts.table.weight(*np.transpose(codes))

    def _depths_db(
        self, trials: Sequence[Trial], solve: Callable[[Complex, Complex], Codes]
    ) -> Real:
        depths_db = []
        for trial in trials:
            responses, channel, bare, left = self._built(trial.seed), trial.channel, [], []
            for fitted, scored in self.evidence.folds:
                weights = self._weights(solve(responses[fitted], channel[fitted]))
                bare.append(channel[scored])
                left.append(channel[scored] - responses[scored] @ weights)
            depths_db.append(power_ratio_db(np.concatenate(bare), np.concatenate(left)))
        return np.array(depths_db)

    def _built(self, seed: int) -> Complex:
        """Give each tap any phase, and a gain and delay a little off, so that none wins by luck."""
        layout, freq_hz = self._layout, self.evidence.freq_hz
        gain, turn, late = np.random.default_rng(seed).uniform(-1, 1, (layout.taps, 3)).T
        errors = delay_responses(freq_hz, late * self.evidence.tolerance_ns * 1e-9)
        factors = np.exp(_GAIN_ERROR * gain + 1j * np.pi * turn)
        return np.asarray(layout.responses(freq_hz) * errors * factors)
