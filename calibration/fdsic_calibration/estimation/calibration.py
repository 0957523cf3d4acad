"""A calibration: what was measured, and the bank of filters that learns from it.

A filter that trusts the parts too much blames the room for their errors and never settles. One
that trusts them too little wastes captures. So several run side by side until one is clearly best.
This is multiple-model estimation (Magill, 1965), with the best model taken and not a blend.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdsic_calibration.estimation.delay_basis import DelayBasis
from fdsic_calibration.estimation.kalman import BoardFilter, Innovation, Observation
from fdsic_calibration.estimation.priors import (
    CAUTIOUS_PARTS,
    DISTORTIONS,
    PART_PRIORS,
    PHASE_WANDERS_DEG,
    CaptureNoise,
    PartPrior,
)
from fdsic_calibration.estimation.state_space import FirstGuess, StateSpace
from fdsic_common.arrays import Complex, Real

_SAMPLE = 24  # captures, beyond two for each tap, that the radio's noise is judged by
_HOPELESS = 30.0  # in log likelihood: more than the few captures that refute a prior can win back


class FilterBank:
    """Filters that differ in their priors, the likeliest first."""

    def __init__(self, filters: Iterable[BoardFilter]) -> None:
        self.filters = _contenders(filters)

    @property
    def best(self) -> BoardFilter:
        return self.filters[0]

    def observe(
        self, capture: Observation, row_costs: Real | float = 0.0, about: Complex | None = None
    ) -> Innovation:
        """As `BoardFilter.observe`. The best filter lines the capture up for all."""
        rows = np.atleast_2d(capture.values)
        innovation = self.best.observe(capture, row_costs, about)
        chosen = replace(capture, values=rows[innovation.row])
        for other in self.filters[1:]:
            other.observe(chosen, np.broadcast_to(row_costs, len(rows))[innovation.row], about)
        self.filters = _contenders(self.filters)
        return innovation


def _contenders(filters: Iterable[BoardFilter]) -> list[BoardFilter]:
    ranked = sorted(filters, key=lambda each: each.negative_log_likelihood)
    limit = ranked[0].negative_log_likelihood + _HOPELESS
    return [each for each in ranked if each.negative_log_likelihood < limit]


@dataclass(frozen=True)
class Calibration:
    basis: DelayBasis
    guess: FirstGuess
    noise: CaptureNoise
    observations: tuple[Observation, ...]
    dead_taps: tuple[int, ...]

    def start(self, part_priors: Sequence[PartPrior] = (CAUTIOUS_PARTS,)) -> FilterBank:
        """Return filters that have seen nothing."""
        space = StateSpace(self.guess, self.basis.derivative)
        return FilterBank(BoardFilter(space, prior, self.noise) for prior in part_priors)

    def replay(
        self, about: BoardFilter | None = None, part_priors: Sequence[PartPrior] = PART_PRIORS
    ) -> FilterBank:
        """Return filters that have seen every observation: one Gauss-Newton step on them all.

        They have these priors on the parts. The likeliest is then tried with more and with less
        loading between taps, for as long as that makes it likelier.

        Args:
            about: A filter whose state they are linearised about. By default one is made.
        """
        if about is None:
            about = self.start().best
            for observation in self.observations:
                about.observe(observation)
            about = self.refiltered(about, [CAUTIOUS_PARTS]).best
        tried = [prior.loaded_as(about.part_prior) for prior in part_priors]
        bank = self.refiltered(about, tried)
        while untried := [p for p in bank.best.part_prior.other_loadings() if p not in tried]:
            bank = FilterBank([*bank.filters, *self.refiltered(about, untried).filters])
            tried += untried
        return bank

    def refiltered(self, about: BoardFilter, part_priors: Sequence[PartPrior]) -> FilterBank:
        """Replay the observations under just these priors."""
        bank = FilterBank(BoardFilter(about.space, prior, self.noise) for prior in part_priors)
        for observation in self.observations:
            bank.observe(observation, about=about.state)
        return bank

    def resampled(self, freq_hz: Real, delays_s: Real) -> Self:
        """Return it at another sensor's frequencies, with the radio left out."""
        basis, into = self.basis.resampled(freq_hz, delays_s)
        channel, responses = into @ self.guess.channel, self.guess.responses @ into.T
        seen = (
            replace(
                each,
                values=into @ each.values,
                noise=np.maximum(abs(into) ** 2 @ each.noise, each.noise.mean()),
            )
            for each in self.observations
        )
        guess = replace(self.guess, channel=channel, responses=responses)
        return replace(self, basis=basis, guess=guess, observations=tuple(seen))

    def with_likeliest_noise(self, about: BoardFilter) -> Self:
        """Return the calibration with the model of the radio's noise that explains it best."""
        sample = self.observations[: 2 * len(self.guess.tables) + _SAMPLE]

        def likeliest(choices: Iterable[CaptureNoise]) -> CaptureNoise:
            trials = [replace(self, noise=noise, observations=sample) for noise in choices]
            fits = [trial.refiltered(about, [about.part_prior]).best for trial in trials]
            costs = [fit.negative_log_likelihood for fit in fits]
            return trials[costs.index(min(costs))].noise

        noise = likeliest(replace(self.noise, distortion=share) for share in DISTORTIONS)
        if noise.coherent:
            noise = likeliest(
                replace(noise, jitter_deg=j, walk_deg=w) for j, w in PHASE_WANDERS_DEG
            )
        return replace(self, noise=noise)
