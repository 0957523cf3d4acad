"""Scoring a board by really rounding and searching, on boards built with small errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsic_common.arrays import Complex, Real, delay_responses, power_ratio_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.design.delays import Taps
from fdsic_hw.design.evidence import Evidence, Trials
from fdsic_hw.design.parts import TapParts
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights

_GAIN_ERROR = 0.06  # 0.5 dB


@dataclass(frozen=True, eq=False)
class Candidate:
    """A board, and the cancellation that each method gets from it."""

    evidence: Evidence
    taps: Taps
    parts: TapParts

    def merit_db(self) -> float:
        """Return a mean depth to choose by, on trials that do not give the design's figures."""
        return float(self._depths_db(self.evidence.choosing, self._search).mean())

    @cached_property
    def rounding_db(self) -> float:
        """The median for the paper's method, which goes by the nominal steps."""
        return float(np.median(self._depths_db(self.evidence.scoring, self._round)))

    @cached_property
    def depths_db(self) -> list[float]:
        """Code search in each trial. On a trace, its median is at most what `solve` finds."""
        depths_db = self._depths_db(self.evidence.scoring, self._search)
        if (trace := self.evidence.trace) is not None:
            responses = self._layout.responses(trace.freq_hz)
            left = trace.values - responses @ self._weights(self._search(responses, trace.values))
            depths_db -= max(float(np.median(depths_db)) - power_ratio_db(trace.values, left), 0)
        return [*map(float, depths_db)]

    @property
    def search_db(self) -> float:
        return float(np.median(self.depths_db))

    @property
    def in_band(self) -> bool:
        return not any(self.parts.out_of_band)

    def mostly_meets(self, target_db: float) -> bool:
        """Whether three trials in four meet a target. With a median alone, half would miss."""
        return bool(np.percentile(self.depths_db, 25) >= target_db)

    @cached_property
    def _layout(self) -> BoardLayout:
        return BoardLayout(*self.taps, (self.parts.kind,) * len(self.taps.delays_ns))

    def _search(self, responses: Complex, channel: Complex) -> Codes:
        return search_codes(responses, channel, [self.parts.table] * responses.shape[1])

    def _round(self, responses: Complex, channel: Complex) -> Codes:
        return round_weights(wiener_weights(responses, channel), self._layout.kinds)

    def _weights(self, codes: Codes) -> Complex:
        return self.parts.table.weight(*np.transpose(codes))

    def _depths_db(self, trials: Trials, solve: Callable[[Complex, Complex], Codes]) -> Real:
        depths_db = []
        for seed, channel in trials:
            responses, bare, left = self._built(seed), [], []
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
