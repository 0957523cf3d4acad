"""The paper's model, played out sample by sample. It uses none of the closed forms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble, constellation
from fdsic_common.arrays import Complex, complex_normal, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_hw.theory.closed_forms import row_powers
from fdsic_hw.theory.scenario import Scenario, predict_db
from fdsic_sim.channels import paper_fading

_BATCH_SAMPLES = 2**16
_STANDARD_ERRORS_95 = 1.96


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

    Args:
        trials: How many channels to draw, each with its own symbols and noise.
        headroom_db: The most gain that a tap has, over a path of 0 dB. The theorems assume
            that there is no such limit.
    """
    return simulate_all([scenario], trials, seed, headroom_db)[scenario]


def simulate_all(
    scenarios: Iterable[Scenario], trials: int, seed: int = 0, headroom_db: float = np.inf
) -> dict[Scenario, Estimate]:
    """As `simulate`. Scenarios that differ only in their boards share the drawn soundings."""
    if trials < 2:
        raise InputError(f"{trials} trials give no confidence interval. Ask for 2 or more.")
    sums = {scenario: np.zeros(2) for scenario in scenarios}
    by_sounding: dict[Scenario, dict[Any, list[Scenario]]] = {}
    for scenario in sums:
        sounding = replace(scenario, taps=1, phase_bits=None, step_db=None)
        by_sounding.setdefault(sounding, {}).setdefault(scenario.taps, []).append(scenario)
    for sounding, by_taps in by_sounding.items():
        for channels, estimates in _soundings(sounding, trials, np.random.default_rng(seed)):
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


def tabulate(scenarios: Sequence[Scenario], runs: dict[Scenario, Estimate]) -> list[dict[str, Any]]:
    """Return each one's settings and closed form, beside any run of it. What is ideal is None."""
    rows = []
    for scenario in scenarios:
        row = {
            "taps": scenario.tap_count,
            "phase_bits": scenario.phase_bits,
            "step_db": scenario.step_db,
            "noise_db": scenario.noise_db if scenario.noise else None,
            "pa": scenario.amplifier is not None,
            "cancellation_db": predict_db(scenario),
        }
        if run := runs.get(scenario):
            row["simulated_db"] = run.cancellation_db
            row |= {"simulated_low_db": run.low_db, "simulated_high_db": run.high_db}
        rows.append(row)
    return rows


def _soundings(
    scenario: Scenario, trials: int, rng: np.random.Generator
) -> Iterator[tuple[Complex, Complex]]:
    """Yield batches of true channels and of their estimates, shape (batch, subcarriers)."""
    preamble = scenario.fixed_preamble()
    turns = np.outer(range(len(scenario.profile_db)), scenario.bins) / scenario.symbol_samples
    transform = np.exp(-2j * np.pi * turns)
    batch = _BATCH_SAMPLES // scenario.symbol_samples
    for done in range(0, trials, batch):
        powers = scenario.path_powers
        paths = paper_fading(rng, powers.size, min(batch, trials - done)) * np.sqrt(powers)
        yield paths @ transform, _sound(rng, scenario, preamble, paths)


def _sound(
    rng: np.random.Generator, scenario: Scenario, preamble: Preamble | None, paths: Complex
) -> Complex:
    """Return the least-squares estimate of each channel from one OFDM symbol."""
    count, size, bins = len(paths), scenario.symbol_samples, scenario.bins
    spectra = np.zeros((count, size), complex)
    if preamble:
        spectra[:, bins] = preamble.symbols / np.sqrt(mean_power(preamble.symbols))
    else:
        spectra[:, bins] = rng.choice(constellation(scenario.modulation), (count, bins.size))
    spectra *= np.sqrt(size / bins.size)  # unit power in time, which is the PA's operating point
    sent = np.fft.ifft(spectra, norm="ortho")
    if scenario.amplifier:
        sent = scenario.amplifier.polynomial(sent)
    prefix = paths.shape[1] - 1
    prefixed = sent[:, np.arange(-prefix, size) % size]
    windows = np.lib.stride_tricks.sliding_window_view(prefixed, prefix + 1, axis=1)
    received = np.einsum("tnl,tl->tn", windows, paths[:, ::-1])
    estimates = np.fft.fft(received, norm="ortho")[:, bins] / spectra[:, bins]
    return np.asarray(estimates + np.sqrt(scenario.noise) * complex_normal(rng, estimates.shape))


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
