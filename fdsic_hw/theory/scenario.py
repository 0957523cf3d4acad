"""One point of the paper's model: what the closed forms and the Monte Carlo run are both given."""

import math
from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.preamble import (
    POINTS_PER_AXIS,
    Preamble,
    constellation,
    make_preamble,
    subcarrier_numbers,
)
from fdsic_common.arrays import Complex, Integers, Real, db_to_power, delay_responses, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import Amplifier
from fdsic_hw.theory.closed_forms import Covariance, quantised_residual
from fdsic_hw.theory.moments import (
    LINEAR_PA,
    PaMoments,
    check_resolution,
    pa_moments,
    preamble_moments,
    rounding_moments,
)
from fdsic_sim.channels import PAPER_PROFILE_DB

_LARGEST_FFT = 8192
MOST_MODEL_TAPS = 256
_MAX_NOISE_DB = 100


@dataclass(frozen=True)
class Scenario:
    """A board, a channel and a sounding. The defaults are those of the paper's figures.

    Attributes:
        taps: A number of taps that are a sample apart from 0, or each tap's delay in ns.
        phase_bits: None for an ideal phase shifter.
        step_db: None for an ideal attenuator.
        noise_db: The estimate's noise over the channel's power. -inf for none.
        amplifier: None for a linear PA.
        fft_size: More than `subcarriers` leaves guard bands. None for as many.
        profile_db: The mean power of each path. They are a sample apart, from 0.
    """

    taps: int | tuple[float, ...]
    phase_bits: int | None = None
    step_db: float | None = None
    noise_db: float = -50.0
    amplifier: Amplifier | None = None
    subcarriers: int = 64
    fft_size: int | None = None
    modulation: str = "64qam"
    sample_rate_hz: float = 30.72e6
    profile_db: tuple[float, ...] = PAPER_PROFILE_DB

    def __post_init__(self) -> None:
        check_resolution(self.phase_bits, self.step_db)
        self._check_sounding()
        self._check_taps()

    @property
    def tap_count(self) -> int:
        return int(self.taps) if isinstance(self.taps, int | np.integer) else len(self.taps)

    @property
    def delays_s(self) -> Real:
        if np.ndim(self.taps):
            return np.asarray(np.array(self.taps) * 1e-9)
        return np.asarray(np.arange(self.tap_count) / self.sample_rate_hz)

    @property
    def symbol_samples(self) -> int:
        return self.subcarriers if self.fft_size is None else self.fft_size

    @property
    def bins(self) -> Integers:
        """The signed numbers of the subcarriers that are used."""
        return subcarrier_numbers(self.symbol_samples, self.subcarriers)

    @property
    def freq_hz(self) -> Real:
        return np.asarray(self.bins * self.sample_rate_hz / self.symbol_samples)

    @property
    def responses(self) -> Complex:
        """The paper's Omega, at signed frequencies."""
        return delay_responses(self.freq_hz, self.delays_s)

    @property
    def path_powers(self) -> Real:
        return np.asarray(db_to_power(np.array(self.profile_db)))

    @property
    def noise(self) -> float:
        """The variance of the noise on each subcarrier of the estimate."""
        return float(db_to_power(self.noise_db) * self.path_powers.sum())

    def fixed_preamble(self) -> Preamble | None:
        """Return the preamble that a bench sends, or None where Lemma 1's random symbols do."""
        if self.amplifier is None:
            return None
        if self.subcarriers == self.symbol_samples and not any(self.amplifier.coefficients[1:]):
            return None
        return make_preamble(self.symbol_samples, self.subcarriers, 0, self.modulation)

    def _check_sounding(self) -> None:
        if not 2 <= self.subcarriers <= self.symbol_samples <= _LARGEST_FFT:
            raise InputError(
                f"{self.subcarriers} subcarriers in an FFT of {self.symbol_samples} will not do. "
                f"Use at least 2, in an FFT that holds them and has up to {_LARGEST_FFT} points."
            )
        if self.modulation not in POINTS_PER_AXIS:
            raise InputError(
                f"{self.modulation!r} is not a modulation. Use {', '.join(POINTS_PER_AXIS)}."
            )
        if not self.noise_db <= _MAX_NOISE_DB:
            raise InputError(f"the noise cannot be {self.noise_db:g} dB. Give a level such as -50.")
        if not 0 < self.sample_rate_hz < math.inf:
            raise InputError(f"the sample rate cannot be {self.sample_rate_hz:g} Hz.")
        if not self.profile_db or not np.isfinite(self.profile_db).all():
            raise InputError("the channel needs one or more paths, each with a finite power.")

    def _check_taps(self) -> None:
        count = self.tap_count
        if count > self.subcarriers:
            raise InputError(
                f"{count} taps are more than the {self.subcarriers} subcarriers can tell apart. "
                "Use fewer taps or more subcarriers."
            )
        if not 1 <= count <= MOST_MODEL_TAPS:
            raise InputError(f"a board cannot have {count} taps. Give 1 to {MOST_MODEL_TAPS}.")
        if not np.isfinite(self.delays_s).all():
            raise InputError("a delay is not a finite number. Give each in ns.")
        if np.unique(self.delays_s).size < count:
            raise InputError("two taps have equal delays. Give each tap its own.")


def predict_db(scenario: Scenario) -> float:
    """Return the paper's C = -10 log10 P by Theorem 2: the depth below a path of 0 dB."""
    rounding = rounding_moments(scenario.phase_bits, scenario.step_db)
    residual = quantised_residual(
        scenario.responses, covariance_of(scenario), scenario.noise, rounding, pa_of(scenario)
    )
    return -to_db(residual)


def covariance_of(scenario: Scenario) -> Covariance:
    powers = scenario.path_powers
    delays_s = np.arange(powers.size) / scenario.sample_rate_hz
    return Covariance.of_paths(scenario.freq_hz, delays_s, powers)


def pa_of(scenario: Scenario) -> PaMoments:
    if scenario.amplifier is None:
        return LINEAR_PA
    if preamble := scenario.fixed_preamble():
        return preamble_moments(scenario.amplifier, preamble)
    return pa_moments(scenario.amplifier, constellation(scenario.modulation), scenario.subcarriers)
