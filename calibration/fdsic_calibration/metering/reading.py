"""A reading, and its depth in dB under a reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fdsic_calibration.sounding.sounder import Sounding
from fdsic_common.arrays import Complex, db_to_amplitude, mean_power, to_db
from fdsic_drivers.interfaces import Codes

ROUND_OFF = 1e-15
"""The least residual that double precision resolves, as a share of the channel's power."""
_DETECTION_STDS = 3.0  # noise alone passes this once in 700 captures
_BOUND_STDS = 3.0  # and a bound fails as rarely
_NOISE_MARGIN = 1.2  # the noise that is taken away is an estimate too
_CROSSTALK_MATTERS_DB = 1.0  # beyond a reading's error
_FLOOR_MATTERS = 0.2  # of a reading: 1 dB


class Gains(NamedTuple):
    tx_db: float
    rx_db: float


@dataclass(frozen=True)
class Reading:
    """What the board left of the channel at some codes.

    Attributes:
        capture: How many captures had been taken, this one included.
        raw: H(f) and its noise, on one scale whatever the gains.
        sounding: The same, or with a model of the board, aligned and with the radio divided out.
        gain_changed: Whether the gains differ from those of the reading before.
        power: The mean power of `sounding`, less the noise's.
        power_std: The standard deviation of that estimate.
        in_noise: Whether it could not be told from the noise, so that `power` is an upper bound.
        near_crosstalk: Whether an analyser's own leakage has made the depth a lower bound.
        apparent_db: The depth before that allowance, which is the one to steer by.
        subspace_power: The power within the taps' reach, which a model knows far more finely.
        innovation: The power of the model's prediction error, as a share of the channel's.
        misfit: That power over its expected value: the normalised innovation squared.
    """

    capture: int
    codes: Codes
    gains: Gains
    raw: Sounding
    sounding: Sounding
    gain_changed: bool = False
    power: float = 0.0
    power_std: float = 0.0
    in_noise: bool = False
    near_crosstalk: bool = False
    cancellation_db: float = 0.0
    apparent_db: float = 0.0
    subspace_power: float | None = None
    innovation: float = 0.0
    misfit: float = 0.0

    @property
    def response(self) -> Complex:
        return self.sounding.response

    @property
    def is_bound(self) -> bool:
        """Whether the true depth may be more than `cancellation_db`."""
        return self.in_noise or self.near_crosstalk or self.near_floor

    @property
    def near_floor(self) -> bool:
        """Whether a detector's floor may be much of this reading. With no source it is all."""
        return self.sounding.floor > _FLOOR_MATTERS * mean_power(self.response)

    def beats(self, other: Self, by: float = 0.0) -> bool:
        """Whether this is quieter than another reading, by that share of the other's power."""
        if self.subspace_power is None or other.subspace_power is None:
            return self.power < (1 - by) * other.power
        return self.subspace_power < other.subspace_power - by * other.power

    def with_response(self, response: Complex) -> Self:
        """Return the reading after an alignment in time or phase, which keeps its power."""
        aligned = replace(self.sounding, response=response)
        return replace(self, raw=aligned, sounding=aligned)


@dataclass(frozen=True)
class Reference:
    """What depths are against.

    Attributes:
        name: "bare channel", "parked board" or "start codes".
        power: Its mean power, on the scale of the readings' `sounding`.
        crosstalk: An analyser's own leakage, as a share of its rms amplitude.
        is_absolute: Whether that scale is the gain from PA output to RX input.
    """

    name: str
    power: float
    crosstalk: float = 0.0
    is_absolute: bool = False

    @property
    def isolation_db(self) -> float | None:
        return -to_db(self.power) if self.is_absolute else None

    def rate(self, reading: Reading, worst_precision: float = np.inf) -> Reading:
        """Return a reading with its power and its depth.

        Args:
            worst_precision: With more error than this share of the power, give a bound instead.
        """
        power, std, in_noise = estimate_power(reading.sounding, ROUND_OFF * self.power)
        if not in_noise and (in_noise := bool(std > worst_precision * power)):
            power += _BOUND_STDS * std
        depth_db = to_db(self.power / power)
        # At worst, crosstalk has added to the reference's amplitude and taken from the residual's.
        least_db = to_db(max(1 - self.crosstalk, 0) ** 2)
        least_db -= to_db((db_to_amplitude(-depth_db) + self.crosstalk) ** 2)
        return replace(
            reading,
            power=power,
            power_std=std,
            in_noise=in_noise,
            near_crosstalk=bool(least_db < depth_db - _CROSSTALK_MATTERS_DB),
            cancellation_db=least_db,
            apparent_db=depth_db,
        )


def mean_reading(readings: Sequence[Reading], is_aligned: bool) -> Reading:
    """Return the last of some readings of one state, with their mean sounding.

    Responses that are not aligned cannot be added. Their powers are, less noise, and the noise is
    then one that errs as much as that mean.
    """
    responses, last = np.array([each.response for each in readings]), readings[-1]
    response, left = responses.mean(axis=0), 1 / len(readings)
    noise = np.mean([each.sounding.noise for each in readings], axis=0)
    if not is_aligned:
        power, left = np.mean(np.abs(responses) ** 2, axis=0), left**0.5
        power *= max(1 - (1 - left) / np.mean(power / noise), 0)
        response = np.sqrt(power) * np.exp(1j * np.angle(last.response))
    return replace(last, sounding=replace(last.sounding, response=response, noise=left * noise))


def crosstalk_share(sounding: Sounding) -> float:
    return float(sounding.crosstalk / np.sqrt(mean_power(sounding.response)))


class PowerEstimate(NamedTuple):
    power: float
    std: float
    in_noise: bool


def estimate_power(sounding: Sounding, least: float = 1e-30) -> PowerEstimate:
    """Estimate the mean of |H|^2, or its upper bound. Under the power `least`, rounding rules."""
    noise = sounding.noise
    powers = np.abs(sounding.response) ** 2 - noise
    # Where noise matters, the noisier subcarriers count less. Elsewhere all count alike. The
    # rough mean is weighted too, or one subcarrier that was left out would rule it.
    clean = noise <= 100 * np.median(noise)
    weights = 1 / (noise + max(powers[clean].mean(), 0) + least) ** 2
    weights /= weights.sum()
    power = float(weights @ powers)

    def std_at(signal: float) -> float:
        """|s + n|^2 has the variance N^2 + 2 S N."""
        return _NOISE_MARGIN * float(np.sqrt(weights**2 @ (noise * (noise + 2 * signal)))) + least

    detectable = _DETECTION_STDS * std_at(0)
    std = std_at(max(power, detectable))
    if in_noise := bool(power < detectable):
        power = max(power + _BOUND_STDS * std, detectable)
    return PowerEstimate(power, std, in_noise)
