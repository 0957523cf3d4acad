"""One point of the paper's model: by its closed form, and played out symbol by symbol."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fdsic_calibration.sounding.preamble import (
    POINTS_PER_AXIS,
    Preamble,
    constellation,
    make_preamble,
    subcarrier_numbers,
)
from fdsic_common.arrays import (
    Complex,
    Integers,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
    delay_responses,
    mean_power,
    to_db,
)
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import Amplifier
from fdsic_hw.theory.closed_forms import (
    LINEAR_PA,
    Covariance,
    check_resolution,
    pa_moments,
    preamble_moments,
    quantised_residual,
    rounding_moments,
    row_powers,
)
from fdsic_sim.channels import PAPER_PROFILE_DB, paper_fading

_LARGEST_FFT = 8192
MOST_MODEL_TAPS = 256
_MAX_NOISE_DB = 100
_BATCH_SAMPLES = 2**16
_STANDARD_ERRORS_95 = 1.96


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
        if (count := self.tap_count) > self.subcarriers:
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
        has_guards = self.subcarriers < self.symbol_samples
        if not self.amplifier or not (has_guards or any(self.amplifier.coefficients[1:])):
            return None
        return make_preamble(self.symbol_samples, self.subcarriers, 0, self.modulation)


def predict_db(scenario: Scenario) -> float:
    """Return the paper's C = -10 log10 P by Theorem 2: the depth below a path of 0 dB."""
    rounding, pa = rounding_moments(scenario.phase_bits, scenario.step_db), LINEAR_PA
    if amplifier := scenario.amplifier:
        if preamble := scenario.fixed_preamble():
            pa = preamble_moments(amplifier, preamble)
        else:
            pa = pa_moments(amplifier, constellation(scenario.modulation), scenario.subcarriers)
    channel = covariance_of(scenario)
    return -to_db(quantised_residual(scenario.responses, channel, scenario.noise, rounding, pa))


def covariance_of(scenario: Scenario) -> Covariance:
    delays_s = np.arange(len(scenario.profile_db)) / scenario.sample_rate_hz
    return Covariance.of_paths(scenario.freq_hz, delays_s, scenario.path_powers)


@dataclass(frozen=True)
class Estimate:
    """The cancellation at the mean of many residual powers, with its 95 % confidence interval."""

    cancellation_db: float
    low_db: float
    high_db: float

    @classmethod
    def of_sums(cls, count: int, powers: float, squares: float) -> Self:
        """From the sum of `count` residual powers, and the sum of their squares."""
        depth_db = -to_db(powers / count)
        relative_variance = (count * squares / powers**2 - 1) / (count - 1) if squares else 0.0
        # Taken on a log scale, where the interval cannot reach below zero power.
        margin_db = _STANDARD_ERRORS_95 * 10 / math.log(10) * max(relative_variance, 0) ** 0.5
        return cls(depth_db, depth_db - margin_db, depth_db + margin_db)

    @property
    def margin_db(self) -> float:
        return self.high_db - self.cancellation_db


def simulate(
    scenario: Scenario, trials: int = 10_000, seed: int = 0, headroom_db: float = np.inf
) -> Estimate:
    """Send OFDM symbols through the PA and a fading channel, estimate, solve and round.

    It uses none of the closed forms, and so checks them.

    Args:
        trials: How many channels to draw, each with its own symbols and noise.
        headroom_db: The most gain that a tap has, over a path of 0 dB. The theorems assume
            that there is no such limit.
    """
    return simulate_all([scenario], trials, seed, headroom_db)[scenario]


def simulate_all(
    scenarios: Iterable[Scenario],
    trials: int,
    seed: int = 0,
    headroom_db: float = np.inf,
    progress: Callable[[str], None] = lambda _: None,
) -> dict[Scenario, Estimate]:
    """As `simulate`. Scenarios that differ only in their boards share the drawn soundings."""
    if trials < 2:
        raise InputError(f"{trials} trials give no confidence interval. Ask for 2 or more.")
    sums = {scenario: np.zeros(2) for scenario in scenarios}
    by_sounding: dict[Scenario, dict[Any, list[Scenario]]] = {}
    for scenario in sums:
        sounding = replace(scenario, taps=1, phase_bits=None, step_db=None)
        by_sounding.setdefault(sounding, {}).setdefault(scenario.taps, []).append(scenario)
    for number, (sounding, by_taps) in enumerate(by_sounding.items()):
        rng, batch = np.random.default_rng(seed), _BATCH_SAMPLES // sounding.symbol_samples
        for done in range(0, trials, batch):
            progress(f"Simulating: {(number + done / trials) / len(by_sounding):.0%}")
            channels, estimates = _sound(sounding, min(batch, trials - done), rng)
            for taps, boards in by_taps.items():
                # With Omega = Q R, |H - Omega w|^2 = |H - Q Q* H|^2 + |Q* H - R w|^2.
                basis, triangle = np.linalg.qr(replace(sounding, taps=taps).responses)
                wiener = estimates @ basis.conj() @ np.linalg.pinv(triangle, 1e-14).T
                reached = channels @ basis.conj()
                unreached = row_powers(channels - reached @ basis.T)
                for board in boards:
                    error = reached - _rounded(wiener, board, headroom_db) @ triangle.T
                    powers = (unreached + row_powers(error)) / len(basis)
                    sums[board] += powers.sum(), powers @ powers
    return {board: Estimate.of_sums(trials, *each.tolist()) for board, each in sums.items()}


def table_row(scenario: Scenario, run: Estimate | None) -> dict[str, Any]:
    """Return its settings and closed form, beside any run of it. What is ideal is None."""
    row = {
        "taps": scenario.tap_count,
        "phase_bits": scenario.phase_bits,
        "step_db": scenario.step_db,
        "noise_db": scenario.noise_db if scenario.noise else None,
        "pa": scenario.amplifier is not None,
        "cancellation_db": predict_db(scenario),
    }
    if run:
        row["simulated_db"] = run.cancellation_db
        row |= {"simulated_low_db": run.low_db, "simulated_high_db": run.high_db}
    return row


def _sound(scenario: Scenario, count: int, rng: np.random.Generator) -> tuple[Complex, Complex]:
    """Draw channels, and estimate each from one OFDM symbol. Both are (count, subcarriers)."""
    size, bins, powers = scenario.symbol_samples, scenario.bins, scenario.path_powers
    paths = paper_fading(rng, powers.size, count) * np.sqrt(powers)
    channels = paths @ delay_responses(bins / size, range(powers.size)).T
    spectra = np.zeros((count, size), complex)
    if preamble := scenario.fixed_preamble():
        spectra[:, bins] = preamble.symbols / np.sqrt(mean_power(preamble.symbols))
    else:
        spectra[:, bins] = rng.choice(constellation(scenario.modulation), (count, bins.size))
    spectra *= np.sqrt(size / bins.size)  # unit power in time, which is the PA's operating point
    sent = np.fft.ifft(spectra, norm="ortho")
    if scenario.amplifier:
        sent = scenario.amplifier.polynomial(sent)
    # Behind a cyclic prefix, the channel multiplies each subcarrier.
    estimates = channels * np.fft.fft(sent, norm="ortho")[:, bins] / spectra[:, bins]
    return channels, estimates + np.sqrt(scenario.noise) * complex_normal(rng, estimates.shape)


def _rounded(weights: Complex, scenario: Scenario, headroom_db: float) -> Complex:
    gain_db = 20 * np.log10(np.maximum(np.abs(weights), np.finfo(float).tiny))
    turns = np.angle(weights) / (2 * np.pi)
    if scenario.step_db is not None:
        gain_db = np.round(gain_db / scenario.step_db) * scenario.step_db
    if scenario.phase_bits is not None:
        turns = np.round(turns * 2**scenario.phase_bits) / 2**scenario.phase_bits
    return np.asarray(
        db_to_amplitude(np.minimum(gain_db, headroom_db)) * np.exp(2j * np.pi * turns)
    )
