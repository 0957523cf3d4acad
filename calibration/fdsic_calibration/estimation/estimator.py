"""Measuring through a filter bank: each probe is lined up, learnt from and put in dB.

One capture goes by four names, one for each stage:

    Sounding      H(f) and its noise, as the sounder saw them
    Probe         a sounding at known codes, on one scale at any RX gain
    Observation   that in the delay basis, which is what the filters take
    Reading       the depth in dB, with the radio divided out
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.filter_bank import FilterBank
from fdsic_calibration.estimation.kalman import BoardFilter, Observation
from fdsic_calibration.estimation.priors import PART_PRIORS
from fdsic_calibration.sounding.power import BOUND_STDS, DEEPEST, estimate_power
from fdsic_calibration.sounding.prober import Probe, Prober
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_common.arrays import Complex, Real, db_to_amplitude, mean_power, to_db
from fdsic_drivers.interfaces import Codes

_DOUBTFUL_MISFIT = 2.0  # a filter with the right prior averages 1
# The part of a capture outside the basis tells slips apart. Its variance is set far above the
# noise, at these shares of the noise's power and of the capture's, so that it only counts against
# a slip that is grossly wrong, and then by this many nats.
_OUTSIDE_NOISE, _OUTSIDE_SIGNAL, _OUTSIDE_COST = 50, 0.01, 100
_OUTSIDE_AGEING = 1.2  # the room moves on, so an old view's variance grows so at each capture


@dataclass(frozen=True)
class Reading:
    """What the board left of the channel at one capture, with the radio divided out.

    Attributes:
        power: The mean power less the noise's.
        in_noise: Whether that could not be told from the noise, so that `power` is a bound.
        power_std: The standard deviation of that estimate.
        reachable_power: The share within the delay basis, which is known far more finely.
        innovation: The power of the prediction's error, as a share of the bare channel's.
        misfit: That power over the one that was to be expected.
        near_crosstalk: Whether an analyser's own leakage is too large to vouch for the depth.
    """

    capture: int
    codes: Codes
    sounding: Sounding
    power: float
    in_noise: bool
    power_std: float
    reachable_power: float
    cancellation_db: float
    innovation: float = 0.0
    misfit: float = 0.0
    near_crosstalk: bool = False

    @property
    def is_bound(self) -> bool:
        """Whether the true depth may be more than `cancellation_db`."""
        return self.in_noise or self.near_crosstalk

    def as_bound(self) -> Self:
        """Return a noisy reading with the depth that it is all but sure to have."""
        if self.in_noise:
            return self
        power = self.power + BOUND_STDS * self.power_std
        depth_db = self.cancellation_db - to_db(power / self.power)
        return replace(self, power=power, in_noise=True, cancellation_db=depth_db)


class Estimator:
    """A prober, and the filters that its captures keep up to date. Absorb `parked` first.

    Args:
        calibration: One with no observations yet takes in this session's. A stored one stays.
        parked: The probe of the parked board that the session starts with.
        listener: Called with each reading.
    """

    def __init__(
        self,
        prober: Prober,
        calibration: Calibration,
        bank: FilterBank,
        parked: Probe,
        listener: Callable[[Reading], None],
    ) -> None:
        self.prober, self.basis, self._listener = prober, calibration.basis, listener
        self.calibration, self._bank = calibration, bank
        self._is_recording = not calibration.observations
        self._parked, self._follows_room = parked, False
        # The part of the channel outside the basis, as the clearest capture showed it.
        self._outside: Complex = np.zeros(self.basis.freq_hz.size, complex)
        self._outside_variance = np.inf
        self._first: Reading | None = None

    @property
    def filter(self) -> BoardFilter:
        return self._bank.best

    @property
    def first(self) -> Reading:
        """The reading of the parked board that the session started with."""
        assert self._first is not None
        return self._first

    @property
    def bare(self) -> Complex:
        """The channel with no tap contributing, at each frequency."""
        return self.basis.expand(self.filter.channel) + self._outside

    @property
    def tap_responses(self) -> Complex:
        """What each tap takes away at its reference code: (n_freq, taps), zero if it is dead."""
        kinds = self.prober.layout.kinds
        columns = np.zeros((self.basis.freq_hz.size, len(kinds)), complex)
        for tap in self.filter.taps:
            columns[:, tap] = self.basis.expand(self.filter.contribution(tap, kinds[tap].reference))
        return columns

    def start_over(self, calibration: Calibration, bank: FilterBank) -> None:
        """Go on with other filters of the same board, and add nothing more to the calibration."""
        self.calibration, self._bank, self._is_recording = calibration, bank, False

    def refit(self, every_prior: bool = False) -> None:
        """Go over this session's captures again, about the present estimate.

        If they then fit badly, a noisier radio is tried too.

        Args:
            every_prior: Run a bank under every prior on the parts, and go on with the likeliest.
        """
        if not self._is_recording:
            return
        about = self.filter
        best = self.calibration.replay(
            about, PART_PRIORS if every_prior else [about.part_prior]
        ).best
        self._bank = FilterBank([best])
        if best.recent_misfit > _DOUBTFUL_MISFIT:
            noisier = replace(self.calibration, noise=self.calibration.noise.worse())
            bank = noisier.replay(about, [best.part_prior])
            if bank.best.negative_log_likelihood < best.negative_log_likelihood:
                self.calibration, self._bank = noisier, bank

    def judge_priors(self) -> None:
        """Refit under every prior on the parts, and the likeliest model of the radio's noise."""
        self.calibration = self.calibration.with_likeliest_noise(self.filter)
        self._bank = self.calibration.replay(self.filter)

    def follow_room(self) -> None:
        """From now on, give depths against the bare channel as it is, not as it began."""
        best = self.filter
        if self._is_recording:  # a tune bears a cautious guess at the radio, and tracking does not
            self.calibration = self.calibration.with_likeliest_noise(best)
            best = self.calibration.replay(best, [best.part_prior]).best
        self._follows_room, self._is_recording, self._bank = True, False, FilterBank([best])

    def measure(self, codes: Codes) -> Reading:
        return self.absorb(self.prober.measure(codes), self.prober.ramps)

    def absorb(self, probe: Probe, ramps: Complex | float = 1.0) -> Reading:
        """Learn from a probe, which one of the ramps, (n, n_freq), puts in line with the others."""
        basis, best, bare_power = self.basis, self.filter, self._bare_power
        noise = probe.sounding.noise / np.abs(basis.radio) ** 2
        responses = np.atleast_2d(probe.sounding.response / basis.radio * ramps)
        values = basis.project(responses)
        outside = (responses - basis.expand(values)) / best.gain
        variance = _OUTSIDE_NOISE * noise.mean() + _OUTSIDE_SIGNAL * mean_power(responses[0])
        variance += DEEPEST * bare_power
        rows = Observation(probe.codes, values, basis.project_noise(noise), probe.gain_changed)
        innovation = self._bank.observe(rows, self._slip_costs(outside, variance))
        row, turn = innovation.row, innovation.turn
        if self._is_recording:
            seen = (*self.calibration.observations, replace(rows, values=turn * values[row]))
            self.calibration = replace(self.calibration, observations=seen)
        self._outside_variance *= _OUTSIDE_AGEING
        if variance <= self._outside_variance:
            self._outside, self._outside_variance = turn * outside[row], variance
        # The filter's gain has a size too, but a radio's holds far better than that estimate.
        response = turn * responses[row] * abs(best.gain) / best.gain
        reading = replace(
            self._reading(probe.capture, probe.codes, Sounding(response, noise)),
            innovation=innovation.power / bare_power,
            misfit=innovation.misfit,
        )
        self._first = self._first or reading
        self._listener(reading)
        return reading

    def averaged(self, readings: Sequence[Reading]) -> Reading:
        """Return one reading made of several at the same codes."""
        response = np.mean([reading.sounding.response for reading in readings], axis=0)
        noise = np.mean([reading.sounding.noise for reading in readings], axis=0) / len(readings)
        return self._reading(readings[-1].capture, readings[-1].codes, Sounding(response, noise))

    def amplitude_at(self, peak_dbfs: float) -> float:
        """Return about the rms residual that peaks at this level, at the present RX gain."""
        rise_db = self.prober.gain_db - self._parked.gain_db
        scale = db_to_amplitude(peak_dbfs - rise_db) / self._parked.sounding.swing
        return float(scale * np.sqrt(self.first.power))

    def _slip_costs(self, outside: Complex, variance: float) -> Real:
        """Return a cost for each slip: what no tap can reach should be as it was before."""
        overlaps = outside @ self._outside.conj() / self._outside.size
        shared = overlaps.real if self.calibration.noise.coherent else np.abs(overlaps)
        mismatch = np.mean(np.abs(outside) ** 2, axis=1) - 2 * shared
        both = variance + min(self._outside_variance, variance)
        return np.asarray(_OUTSIDE_COST * (mismatch - mismatch.min()) / both)

    def _reading(self, capture: int, codes: Codes, sounding: Sounding) -> Reading:
        bare_power = self._bare_power
        power, std, in_noise = estimate_power(sounding, DEEPEST * bare_power)
        values = self.basis.project(sounding.response)
        noise = self.basis.project_noise(sounding.noise)
        reachable = float(max(np.sum(np.abs(values) ** 2 - noise), np.linalg.norm(noise)))
        depth_db = to_db(bare_power / power)
        vouched_db = self._parked.sounding.vouched_db(depth_db)
        reading = Reading(capture, codes, sounding, power, in_noise, std, reachable, vouched_db)
        return replace(reading, near_crosstalk=self._parked.sounding.is_near_crosstalk(depth_db))

    @property
    def _bare_power(self) -> float:
        best, basis = self.filter, self.basis
        if self._follows_room:
            return float(np.sum(np.abs(best.channel) ** 2)) + mean_power(self._outside)
        # The parked board's sounding, with its small leaks put back, holds even if the model errs.
        parked = self._parked.sounding
        leaks = basis.expand(best.channel - best.residual(self._parked.codes))
        noise = float(np.mean(parked.noise / np.abs(basis.radio) ** 2))
        return max(mean_power(parked.response / basis.radio + leaks) - noise, noise / leaks.size)
