"""What labs use today, each made as strong as a careful lab would make it.

All start from the rounded Wiener codes, and know each tap's measured response and the parts'
nominal steps. Those that steer by power alone move in whitened coordinates, where close taps
no longer make a narrow valley, and shrink their steps with the residual.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout, with_taps
from fdsic_drivers.taps import ModulatorTable, ModulatorTap
from fdsic_hw.tuning.custom import UsersMeter
from fdsic_hw.tuning.wiener import round_weights


class State(NamedTuple):
    """A measurement, with the nominal weights of its codes. Powers are relative to a tap's."""

    power: float
    weights: Complex
    residual: Complex


class Lab:
    """A board of one kind of tap, surveyed with one capture parked and one for each tap.

    Attributes:
        best: The quietest state measured since the survey.
    """

    def __init__(self, layout: BoardLayout, sound: Callable[[Codes], Complex], seed: int) -> None:
        self.layout, self._sound, self.rng = layout, sound, np.random.default_rng(seed)
        parked, self._kind = sound(layout.parked), layout.kinds[0]

        def changes(code: Code) -> Complex:
            states = (with_taps(layout.parked, {tap: code}) for tap in range(layout.taps))
            return (parked - np.array([*map(sound, states)])).T

        self._tables = [self._kind.nominal] * layout.taps
        leak = self._kind.nominal.weight(*self._kind.parked)
        responses = changes(self._kind.reference) / (1 - leak)
        if isinstance(self._kind, ModulatorTap):  # Q's gain and angle take one more capture a tap
            along_q, axis = changes(self._kind.reference[::-1]), self._kind.modulator.gains
            turns = np.sum(along_q * responses.conj(), 0) / np.sum(np.abs(responses) ** 2, 0)
            self._tables = [ModulatorTable(axis, turn * axis) for turn in turns]
        self._scale = np.sqrt(mean_power(responses))
        self.responses = responses / self._scale
        self.bare = parked / self._scale + leak * self.responses.sum(axis=1)
        self.gram = self.responses.conj().T @ self.responses / len(parked)
        self.best = State(np.inf, np.zeros(layout.taps, complex), self.bare)

    def measure(self, weights: Complex) -> State:
        if isinstance(self._kind, ModulatorTap):
            codes = tuple(table.nearest(w) for table, w in zip(self._tables, weights, strict=True))
        else:
            codes = round_weights(weights, self.layout.kinds)
        residual = self._sound(codes) / self._scale
        nominal = [table.weight(*code) for table, code in zip(self._tables, codes, strict=True)]
        state = State(mean_power(residual), np.array(nominal), residual)
        if state.power < self.best.power:
            self.best = state
        return state

    def wiener(self, channel: Complex, ridge: float) -> Complex:
        """Return the Wiener weights, with a ridge that keeps them small."""
        correlation = self.responses.conj().T @ channel / len(channel)
        return np.linalg.solve(self.gram + ridge * np.eye(self.layout.taps), correlation)

    def directions(self, ridge: float) -> Complex:
        """Return 2 x taps moves of the weights, as rows, that change the residual about equally."""
        values, vectors = np.linalg.eigh(self.gram)
        moves = (vectors / np.sqrt(values + ridge)).T
        return np.concatenate([moves, 1j * moves])

    def slope(self, centre: State, moved: State) -> float:
        """Return the change of power less the known curvature, which spares a second probe."""
        move = moved.weights - centre.weights
        return moved.power - centre.power - float(np.vdot(move, self.gram @ move).real)


def rounded_wiener(lab: Lab, start_ridge: float) -> None:
    lab.measure(lab.wiener(lab.bare, start_ridge))


def iterative(lab: Lab, start_ridge: float, ridge: float, rate: float, memory: float) -> None:
    """Add the Wiener solution of each residual. `memory` carries the rounding error over."""
    wanted = lab.wiener(lab.bare, start_ridge)
    while True:
        state = lab.measure(wanted)
        carried = memory * (wanted - state.weights)
        wanted = state.weights + carried + rate * lab.wiener(state.residual, ridge)


def lms(lab: Lab, start_ridge: float, rate: float) -> None:
    """Step each weight by its tap's correlation with the residual: block LMS, normalised."""
    wanted = lab.wiener(lab.bare, start_ridge)
    step = 2 * rate / np.linalg.eigvalsh(lab.gram)[-1] / len(lab.bare)
    while True:
        wanted = wanted + step * lab.responses.conj().T @ lab.measure(wanted).residual


def gradient_descent(lab: Lab, start_ridge: float, ridge: float, probe: float, rate: float) -> None:
    """Probe each coordinate in turn, fit the gradient to the moves really made, and step."""
    rounded_wiener(lab, start_ridge)
    directions = lab.directions(ridge)
    coordinates = np.linalg.inv(_as_real(directions))
    while True:
        centre = lab.best
        sizes = probe * np.sqrt(centre.power) * lab.rng.choice([-1, 1], len(directions))
        probes = [lab.measure(centre.weights + move) for move in sizes[:, None] * directions]
        moves = _as_real(np.array([state.weights - centre.weights for state in probes]))
        slopes = [lab.slope(centre, state) for state in probes]
        gradient = np.linalg.lstsq(moves @ coordinates, slopes, rcond=0.1)[0]
        lab.measure(centre.weights - rate / 2 * gradient @ directions)


def dithered_search(lab: Lab, start_ridge: float, ridge: float, probe: float, rate: float) -> None:
    """Dither all weights at once, and step along the dither by its effect on the power."""
    rounded_wiener(lab, start_ridge)
    directions = lab.directions(ridge)
    while True:
        centre = lab.best
        dither = lab.rng.choice([-1, 1], len(directions)) @ directions
        moved = lab.measure(centre.weights + probe * np.sqrt(centre.power) * dither)
        move = moved.weights - centre.weights
        if curvature := np.vdot(move, lab.gram @ move).real:
            lab.measure(centre.weights - rate * lab.slope(centre, moved) / (2 * curvature) * move)


def evolution(
    lab: Lab,
    start_ridge: float,
    ridge: float,
    probe: float,
    population: float,
    generations: float,
    mutation: float,
) -> None:
    """Run SciPy's differential evolution around the best state, and restart it closer in."""
    rounded_wiener(lab, start_ridge)
    directions = lab.directions(ridge)

    reach = np.full(len(directions), 20.0)

    def power(point: Real, centre: State) -> float:
        size = probe * np.sqrt(centre.power)
        return lab.measure(centre.weights + size * point @ directions).power

    while True:
        differential_evolution(
            power,
            Bounds(-reach, reach),
            args=(lab.best,),
            maxiter=int(generations),
            mutation=(mutation / 2, mutation),
            init=lab.rng.standard_normal((int(population), len(directions))),
            x0=np.zeros(len(directions)),
            polish=False,
            seed=lab.rng,
        )


def _as_real(moves: Complex) -> Real:
    return np.hstack([moves.real, moves.imag])


class Baseline(NamedTuple):
    method: Callable[..., None]
    settings: dict[str, float]

    def __call__(self, meter: UsersMeter, seed: int = 0) -> None:
        """Go on until the method ends, or the meter ends it."""
        self.method(
            Lab(meter.layout, lambda codes: meter.read(codes).response, seed), **self.settings
        )


# The settings are those that `python -m benchmarks.baseline_settings` finds.
BASELINES = {
    "Rounded Wiener": Baseline(rounded_wiener, {"start_ridge": 0}),
    "Iterative Wiener": Baseline(
        iterative, {"start_ridge": 0.001, "ridge": 0.1, "rate": 0.5, "memory": 0.8}
    ),
    "Gradient descent": Baseline(
        gradient_descent, {"start_ridge": 0.01, "ridge": 0.1, "probe": 1, "rate": 0.7}
    ),
    "Dithered linear search": Baseline(
        dithered_search, {"start_ridge": 0, "ridge": 1, "probe": 0.35, "rate": 0.5}
    ),
    "Differential evolution": Baseline(
        evolution,
        {
            "start_ridge": 0,
            "ridge": 1,
            "probe": 0.5,
            "population": 6,
            "generations": 3,
            "mutation": 1,
        },
    ),
}
MODULATOR_BASELINES = {
    "LMS": Baseline(lms, {"start_ridge": 0, "rate": 0.7}),
    "Gradient descent": Baseline(
        gradient_descent, {"start_ridge": 0, "ridge": 0.03, "probe": 1, "rate": 1}
    ),
    "Iterative Wiener": Baseline(
        iterative, {"start_ridge": 0.0001, "ridge": 0.001, "rate": 0.7, "memory": 0.5}
    ),
}
