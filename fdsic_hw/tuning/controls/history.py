"""The captures so far, lined up in time and reduced to a few coordinates each.

A response has hundreds of subcarriers, but a board moves it along a few shapes only. Those form
an orthonormal basis, (n_freq, size), which grows whenever a capture has a shape that is new.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.timing import energies
from fdsic_common.arrays import Complex, Integers, Real, mean_power
from fdsic_hw.tuning.controls.surrogate import Kernel, Point, Surrogate, point_of

_LEAST_ERROR = 0.005  # of a response: what phase drift and gain steps leave in doubt
_DETECTOR_ERROR = 0.02  # the same for a detector: its ripple
_MOST_SHAPES, _KEPT_SHAPES = 32, 20
_LEAST_SAMPLES, _SAMPLES_A_CONTROL = 100, 3
_CHANGE_OVER_NOISE = 9.0
_UNSEEN_SHAPES = 0.01  # the share of a prediction's error that may have a new shape
_SHIFT_DOUBT = 0.01  # the share of a change's power that may differ from codes to codes


@dataclass
class _Sample:
    values: Complex
    noise: float
    capture: int
    is_repeated: bool


class History:
    """What the surrogate is fitted to, beginning with the meter's reading of the start codes.

    Attributes:
        unit: That reading's power, which is 1 to the surrogate.
    """

    def __init__(self, meter: Meter) -> None:
        first, kinds = meter.parked, meter.layout.kinds
        self.unit = first.power
        self.kernel = Kernel(np.array([kind.controls[0].levels for kind in kinds]))
        self._ramps, self._coherent = meter.ramps, meter.is_coherent
        self._error_share = _LEAST_ERROR**2 + (meter.phase_tolerance_rad / 2) ** 2 * self._coherent
        self._has_phase, self._rng = meter.sounder.abilities.phase, np.random.default_rng(0)
        if not self._has_phase:
            self._coherent, self._error_share = False, _DETECTOR_ERROR**2
        self._basis: Complex = np.zeros((first.response.size, 0), complex)
        self._samples: dict[Point, _Sample] = {}
        self._start = point_of(first.codes)
        self._model: Surrogate | None = None
        self._store(first, first.response / self.unit**0.5)

    @property
    def model(self) -> Surrogate:
        if self._model is None:
            far = self._samples[self._start].values
            self._model = Surrogate(self.kernel, *self._arrays(), far)
        return self._model

    def adapt(self, steps: int = 1) -> None:
        """Fit the kernel a little better, and each capture's phase if that is unknown."""
        if not self._coherent:
            turns = self.model.phase_corrections() if self._has_phase else self._phases(steps > 1)
            for sample, turn in zip(self._samples.values(), turns, strict=True):
                sample.values = sample.values * turn
            self._model = None
        self.kernel = self.model.likelier_kernel()
        for _ in range(steps - 1):  # the last step waits for the next capture's surrogate
            self._model = None
            self.kernel = self.model.likelier_kernel()

    def add(self, reading: Reading, centre: Point) -> None:
        """Keep a reading. When there are too many, forget the one farthest from `centre`."""
        self._store(reading, self._aligned(reading))
        if len(self._samples) > max(_LEAST_SAMPLES, _SAMPLES_A_CONTROL * len(centre)):
            points = [p for p in self._samples if p not in (self._start, point_of(reading.codes))]
            distances = np.linalg.norm(np.subtract(points, centre) / self.kernel.lengths, axis=1)
            del self._samples[points[distances.argmax()]]

    def change(self, start: Point, end: Point) -> tuple[Complex, float]:
        """Predict what a move adds to the response. Also return the variance at its end."""
        means, variances = self.model.predict(np.array([start, end], float))
        return self._basis @ (means[1] - means[0]) * self.unit**0.5, float(variances[1])

    def outlier(self) -> tuple[Point, float]:
        """Return the codes whose one capture the others contradict most, and its score."""
        is_single = [not sample.is_repeated for sample in self._samples.values()]
        scores = self.model.outlier_scores() * is_single
        return list(self._samples)[scores.argmax()], float(scores.max())

    def contradicts(self, reading: Reading) -> bool:
        """Say whether a reading differs from the capture that is kept of its codes."""
        old = self._samples[point_of(reading.codes)]
        shift = self._project(self._aligned(reading)) - old.values
        return bool(np.sum(np.abs(shift) ** 2) > 2 * _CHANGE_OVER_NOISE * self._noise(old))

    def follow(self, reading: Reading) -> bool:
        """Take in a reading of known codes, and say whether the room has changed since the last.

        Such a change adds much the same to the response at any codes, so all samples move by it.
        """
        point = point_of(reading.codes)
        if (old := self._samples.get(point)) is None:
            self.add(reading, point)
            return False
        self._store(reading, self._aligned(reading))
        new = self._samples[point]
        shift = new.values - np.pad(old.values, (0, new.values.size - old.values.size))
        power = float(np.sum(np.abs(shift) ** 2))
        if power <= _CHANGE_OVER_NOISE * (self._noise(old) + self._noise(new)):
            return False
        for sample in self._samples.values():
            share = min((new.capture - sample.capture) / (new.capture - old.capture), 1)
            sample.values = sample.values + share * shift
            sample.noise += power * (share * (1 - share) + _SHIFT_DOUBT * share)
            sample.capture = new.capture
        return True

    def _phases(self, all_are_new: bool) -> Complex:
        """Retrieve the phases of a detector's readings, and try other ones for the new."""
        kept = self.model.retrieved_phases(np.ones(len(self._samples)))
        turns, new = kept[1] + 0j, slice(1 if all_are_new else -1, None)
        turns[new] *= np.exp(1j * np.pi * self._rng.uniform(0.5, 1.5, turns[new].size))
        return min(kept, self.model.retrieved_phases(turns), key=lambda found: found[0])[1]

    def _noise(self, sample: _Sample) -> float:
        return sample.noise + self._error_share * float(np.vdot(sample.values, sample.values).real)

    def _arrays(self) -> tuple[Integers, Complex, Real]:
        samples = self._samples.values()
        values = np.array([sample.values for sample in samples])
        noise = np.array([sample.noise for sample in samples])
        return np.array(list(self._samples)), values, noise + self._error_share * energies(values)

    def _project(self, responses: Complex) -> Complex:
        return np.asarray(responses @ self._basis.conj() / len(self._basis))

    def _aligned(self, reading: Reading) -> Complex:
        """Return the response, slipped to where the surrogate finds it likeliest."""
        responses = reading.response / self.unit**0.5 * self._ramps
        if len(responses) == 1 and self._coherent:
            return np.asarray(responses[0])
        (mean,), (variance,) = self.model.predict(np.array([point_of(reading.codes)], float))
        values, power = self._project(responses), mean_power(responses[0])
        turns = np.ones((len(values), 1))
        if not self._coherent:
            turns = np.exp(-1j * np.angle(values @ mean.conj()))[:, None]
        errors = values * turns - mean
        outside = power - np.sum(np.abs(values) ** 2, axis=1)
        variance = max(variance, np.min(np.sum(np.abs(errors) ** 2, axis=1) + outside))
        floor = _UNSEEN_SHAPES * variance + _LEAST_ERROR**2 * power + 1e-30
        covariance = variance * self.model.shapes + floor * np.eye(mean.size)
        costs = np.sum(errors.conj() * np.linalg.solve(covariance, errors.T).T, axis=1).real
        best = (costs + outside / floor).argmin()
        return np.asarray(responses[best] * turns[best])

    def _store(self, reading: Reading, response: Complex) -> None:
        noise, size = float(reading.sounding.noise.mean()) / self.unit, response.size
        rest = response - self._basis @ self._project(response)
        unseen = noise * (1.2 + 4 / size**0.5) + _LEAST_ERROR**2 / 4 * mean_power(response)
        if mean_power(rest) > unseen or not self._basis.size:
            self._widen(rest / mean_power(rest) ** 0.5)
        values = self._project(response)
        point = point_of(reading.codes)
        is_repeated = point in self._samples or point == self._start
        self._samples[point] = _Sample(
            values, noise * values.size / size, reading.capture, is_repeated
        )
        self._model = None

    def _widen(self, shape: Complex) -> None:
        """Add a shape to the basis. A full one first drops those that its samples hardly use."""
        mixing = np.eye(self._basis.shape[1], dtype=complex)
        if len(mixing) >= _MOST_SHAPES:
            values = self._arrays()[1]
            values /= np.linalg.norm(values, axis=1, keepdims=True) + 1e-30
            mixing = np.linalg.svd(values)[2][:_KEPT_SHAPES].T
        self._basis = np.column_stack([self._basis @ mixing, shape])
        for sample in self._samples.values():
            sample.values = np.append(sample.values @ mixing.conj(), 0)
