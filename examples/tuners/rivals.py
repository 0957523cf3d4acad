"""The methods that labs use today, each made as strong as a careful lab would make it.

Put this file beside a bench file, and run `fdsic tune bench.toml --method rivals:lms`.

| Methods | Need |
|---|---|
| rounded_wiener, iterative, lms | Taps that reach every phase, and a sensor that gives H(f) |
| gradient_descent, dithered_search, evolution | The same. After a survey they steer by power |
| annealing, coordinate_descent | Only power, on any board |

The first six measure each tap's response, and start from the rounded Wiener codes. Those that
then steer by power move in whitened coordinates, where close taps no longer make a narrow
valley, and shrink their steps with the residual.

A method ends at `--max-captures`, or once it has stalled. To change a setting, pass on
`functools.partial(gradient_descent, rate=0.5)`. `seed` draws a method's random moves.
"""

from contextlib import suppress
from functools import wraps
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, differential_evolution

PATIENCE = 200  # readings with no progress, after which a method has stalled
PROGRESS = 0.98  # a power must fall to this share of the best: 0.1 dB
MOST_TRIALS = 20_000  # of a method that pays nothing for codes that it has read before

# The settings that `python -m benchmarks.baseline_settings` finds on simulated boards.
SETTINGS = {
    "rounded_wiener": {"start_ridge": 0},
    "iterative": {"start_ridge": 0.001, "ridge": 0.1, "rate": 0.5, "memory": 0.8},
    "lms": {"start_ridge": 0, "rate": 0.7},
    "gradient_descent": {"start_ridge": 0.01, "ridge": 0.1, "probe": 1, "rate": 0.7},
    "dithered_search": {"start_ridge": 0, "ridge": 1, "probe": 0.35, "rate": 0.5},
    "evolution": {
        "start_ridge": 0,
        "ridge": 1,
        "probe": 0.5,
        "population": 6,
        "generations": 3,
        "mutation": 1,
    },
}
MODULATOR_SETTINGS = SETTINGS | {
    "iterative": {"start_ridge": 0.0001, "ridge": 0.001, "rate": 0.7, "memory": 0.5},
    "gradient_descent": {"start_ridge": 0, "ridge": 0.03, "probe": 1, "rate": 1},
}


class Stalled(Exception):
    """Ends a method. fdsic then takes the best codes that were read."""


def until_stalled(meter):
    """Return `meter.read`, made to raise Stalled when readings have stopped improving."""
    least, idle = np.inf, 0

    def read(codes):
        nonlocal least, idle
        if idle == PATIENCE:
            raise Stalled
        reading = meter.read(codes)
        least, idle = (reading.power, 0) if reading.power < PROGRESS * least else (least, idle + 1)
        return reading

    return read


class State(NamedTuple):
    """A measurement, with the nominal weights of its codes. Powers are relative to a tap's."""

    power: float
    weights: np.ndarray
    residual: np.ndarray


class Taps:
    """A board of taps, surveyed with one capture for each tap.

    Attributes:
        responses: What each tap takes away at weight 1, shape (n_freq, taps).
        best: The quietest state measured since the survey.
    """

    def __init__(self, meter, seed):
        self._read, self._kinds = until_stalled(meter), meter.layout.kinds
        self.rng = np.random.default_rng(seed)
        self._q_axes = np.full(len(self._kinds), 1j)  # each tap's weight at a nominal weight of j
        leaks = self._weights(meter.parked)
        parked = meter.parked_reading.response
        if parked is None or any(kind.nominal.is_real for kind in self._kinds):
            raise ValueError("it needs H(f), and taps that turn the phase. Try rivals:annealing")

        def change(tap, code):
            codes = [*meter.parked[:tap], code, *meter.parked[tap + 1 :]]
            return parked - self._read(codes).response

        opened = [change(tap, kind.reference) for tap, kind in enumerate(self._kinds)]
        responses = np.transpose(opened) / (1 - leaks)
        for tap, kind in enumerate(self._kinds):
            if kind.nominal.is_additive:  # a modulator's Q gain and angle take one more capture
                along_i, along_q = responses[:, tap], change(tap, kind.reference[::-1])
                self._q_axes[tap] = np.vdot(along_i, along_q) / np.vdot(along_i, along_i)
        self._scale = np.sqrt(np.mean(np.abs(responses) ** 2))
        self.responses = responses / self._scale
        self.bare = parked / self._scale + self.responses @ leaks
        self.gram = self.responses.conj().T @ self.responses / len(parked)
        self.best = State(np.inf, leaks, self.bare)

    def codes(self, weights):
        q = weights.imag / self._q_axes.imag
        nominal = weights.real - q * self._q_axes.real + 1j * q
        return [kind.rounded(weight) for kind, weight in zip(self._kinds, nominal, strict=True)]

    def measure(self, weights):
        codes = self.codes(weights)
        residual = self._read(codes).response / self._scale
        state = State(np.mean(np.abs(residual) ** 2), self._weights(codes), residual)
        if state.power < self.best.power:
            self.best = state
        return state

    def wiener(self, channel, ridge):
        """Return the Wiener weights, with a ridge that keeps them small."""
        correlation = self.responses.conj().T @ channel / len(channel)
        return np.linalg.solve(self.gram + ridge * np.eye(len(self.gram)), correlation)

    def directions(self, ridge):
        """Return 2 x taps moves of the weights, as rows, that change the residual about equally."""
        values, vectors = np.linalg.eigh(self.gram)
        moves = (vectors / np.sqrt(values + ridge)).T
        return np.concatenate([moves, 1j * moves])

    def slope(self, centre, moved):
        """Return the change of power less the known curvature, which spares a second probe."""
        move = moved.weights - centre.weights
        return moved.power - centre.power - np.vdot(move, self.gram @ move).real

    def _weights(self, codes):
        pairs = zip(self._kinds, codes, strict=True)
        nominal = np.array([kind.nominal.weight(*code) for kind, code in pairs])
        return nominal.real + self._q_axes * nominal.imag


def on_taps(steps):
    """Make a tuner of a function of surveyed taps, its first weights and its settings."""

    @wraps(steps)
    def tuner(meter, seed=0, **changes):
        taps, is_modulator = Taps(meter, seed), meter.layout.kinds[0].nominal.is_additive
        settings = (MODULATOR_SETTINGS if is_modulator else SETTINGS)[steps.__name__] | changes
        start = taps.wiener(taps.bare, settings.pop("start_ridge"))
        with suppress(Stalled):
            return steps(taps, start, **settings)

    return tuner


@on_taps
def rounded_wiener(taps, start):
    """Round the least-squares weights once."""
    return taps.codes(start)


@on_taps
def iterative(taps, wanted, ridge, rate, memory):
    """Add the Wiener solution of each residual. `memory` carries the rounding error over."""
    while True:
        state = taps.measure(wanted)
        carried = memory * (wanted - state.weights)
        wanted = state.weights + carried + rate * taps.wiener(state.residual, ridge)


@on_taps
def lms(taps, wanted, rate):
    """Step each weight by its tap's correlation with the residual: block LMS, normalised."""
    step = 2 * rate / np.linalg.eigvalsh(taps.gram)[-1] / len(taps.bare)
    while True:
        wanted = wanted + step * taps.responses.conj().T @ taps.measure(wanted).residual


@on_taps
def gradient_descent(taps, start, ridge, probe, rate):
    """Probe each coordinate in turn, fit the gradient to the moves really made, and step."""
    taps.measure(start)
    directions = taps.directions(ridge)
    coordinates = np.linalg.inv(as_real(directions))
    while True:
        centre = taps.best
        sizes = probe * np.sqrt(centre.power) * taps.rng.choice([-1, 1], len(directions))
        probes = [taps.measure(centre.weights + move) for move in sizes[:, None] * directions]
        moves = as_real(np.array([state.weights - centre.weights for state in probes]))
        slopes = [taps.slope(centre, state) for state in probes]
        gradient = np.linalg.lstsq(moves @ coordinates, slopes, rcond=0.1)[0]
        taps.measure(centre.weights - rate / 2 * gradient @ directions)


def as_real(moves):
    return np.hstack([moves.real, moves.imag])


@on_taps
def dithered_search(taps, start, ridge, probe, rate):
    """Dither all weights at once, and step along the dither by its effect on the power."""
    taps.measure(start)
    directions = taps.directions(ridge)
    while True:
        centre = taps.best
        dither = taps.rng.choice([-1, 1], len(directions)) @ directions
        moved = taps.measure(centre.weights + probe * np.sqrt(centre.power) * dither)
        move = moved.weights - centre.weights
        if curvature := np.vdot(move, taps.gram @ move).real:
            taps.measure(centre.weights - rate * taps.slope(centre, moved) / (2 * curvature) * move)


@on_taps
def evolution(taps, start, ridge, probe, population, generations, mutation):
    """Run SciPy's differential evolution around the best state, and restart it closer in."""
    taps.measure(start)
    directions = taps.directions(ridge)
    reach = np.full(len(directions), 20.0)

    def power(point, centre):
        size = probe * np.sqrt(centre.power)
        return taps.measure(centre.weights + size * point @ directions).power

    while True:
        differential_evolution(
            power,
            Bounds(-reach, reach),
            args=(taps.best,),
            maxiter=generations,
            mutation=(mutation / 2, mutation),
            init=taps.rng.standard_normal((population, len(directions))),
            x0=np.zeros(len(directions)),
            polish=False,
            seed=taps.rng,
        )


def on_controls(steps):
    """Make a tuner of a generator that yields all controls' states, and is sent their power in dB.

    It gets the parked states, the highest ones and a random generator. No codes are read twice.
    """

    @wraps(steps)
    def tuner(meter, seed=0, **settings):
        start, top = np.concatenate(meter.parked), np.concatenate(meter.levels) - 1
        levels_db = {tuple(start): 10 * np.log10(meter.parked_reading.power)}
        read = until_stalled(meter)
        ends = np.cumsum([len(code) for code in meter.parked])[:-1]
        trials = steps(start, top, np.random.default_rng(seed), **settings)
        trial = next(trials)
        with suppress(Stalled):
            for _ in range(MOST_TRIALS):
                if (key := tuple(trial)) not in levels_db:
                    levels_db[key] = 10 * np.log10(read(np.split(trial, ends)).power)
                trial = trials.send(levels_db[key])

    return tuner


@on_controls
def annealing(start, top, rng, reach=0.15, heat_db=0.1):
    """Move two controls at random, by less as the null deepens, and now and then accept a loss."""
    codes, start_db = start, (yield start)
    level_db = start_db
    while True:
        sizes = np.maximum(reach * top * 10 ** ((level_db - start_db) / 40), 1)
        moves = np.rint(sizes * rng.standard_normal(top.size)) * (rng.permutation(top.size) < 2)
        trial = np.clip(codes + moves.astype(int), 0, top)
        trial_db = yield trial
        if trial_db - level_db < heat_db * rng.exponential():
            codes, level_db = trial, trial_db
        heat_db *= 0.98


@on_controls
def coordinate_descent(start, top, rng, reach=0.03, growth=1.6):
    """Step each control in turn. A step that wins grows, and one that loses turns and shrinks."""
    codes, level_db = start, (yield start)
    first_steps = reach * top * np.where(2 * start <= top, 1, -1)
    steps, losses = first_steps.copy(), 0
    while True:
        for control in range(top.size):
            trial = codes.copy()
            trial[control] += np.sign(steps[control]) * max(round(abs(steps[control])), 1)
            trial = np.clip(trial, 0, top)
            if (trial_db := (yield trial)) < level_db:
                codes, level_db, losses = trial, trial_db, 0
                steps[control] *= growth
            else:
                steps[control] *= -(0.5**0.5)
                losses += 1
        if losses > 4 * top.size:  # it is stuck, so it starts again elsewhere
            codes, steps, losses = rng.integers(0, top + 1), first_steps.copy(), 0
            level_db = yield codes
