"""Choosing delays and gains, by an estimate of what code search will leave.

Three things pull on the delays. Taps must span the channel's paths. They must not crowd so much
that their weights grow. And each strong tap needs a weak neighbour, which takes up its rounding
error and the error in its cable's length. The estimate counts all three, so no shape is assumed.

A candidate is a row of M delays, in units of 1/bandwidth, and the log10 of a ridge.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Real, delay_responses

# Calibration leaves about this share of each tap's power uncancelled, on the simulator's parts.
_WEIGHT_PENALTY = 3e-7
_BEAM_GAIN = 0.3  # what the search's beam leaves of the error of deciding tap by tap
_RIDGES = (-7.0, -3.0)  # log10, within those that the search tries
_FIRST_RIDGE = -5.0
_SPACINGS = np.geomspace(0.03, 1.0, 14)
_PEAK_PLACES = np.linspace(0, 1, 5)  # where the strongest path lies, from first tap to last
_LEAST_GAP = 0.02  # closer taps cannot be told apart by calibration
_NEIGHBOUR = 2 * _LEAST_GAP
_STEPS = np.geomspace(0.2, 0.003, 7)
_MOVES_PER_STEP = 6
_LONGEST_DELAY = 64
_MOST_POINTS = 128
_HEADROOM_DB = 3
_MOST_SPARE_GAIN_DB = 8  # more lifts the least weight of a weak tap, which then cannot be quiet


class Taps(NamedTuple):
    """A board's delays and fixed gains."""

    delays_ns: tuple[float, ...]
    gains_db: tuple[float, ...]


@dataclass(frozen=True)
class DelaySearch:
    """Places taps for some channels, shape (draws, n_freq).

    Attributes:
        step_error: The parts' rms rounding error, as a share of the weight.
        tolerance_s: How far a built tap's delay may be off, either way.
    """

    freq_hz: Real
    channels: Complex
    step_error: float
    tolerance_s: float

    def finalists(self, fewer: Taps | None) -> list[Taps]:
        """Return boards with one tap more, refined from the most promising starts.

        They start from an even spacing, from that with a neighbour for the strongest path, and
        from the smaller board with a tap added.
        """
        known = np.array(fewer.delays_ns if fewer else ()) * 1e-9 * self._band_hz
        starts = [self._even(known.size + 1)]
        if known.size:
            starts.append(np.insert(self._even(known.size), 0, self._peak + _NEIGHBOUR, axis=1))
            near = np.add.outer(known, [-_NEIGHBOUR, _NEIGHBOUR]).ravel()
            anywhere = np.linspace(known[0] - 1, known[-1] + 1, 24)
            starts.append(np.array([[*known, new, _FIRST_RIDGE] for new in (*near, *anywhere)]))
        return list(dict.fromkeys(self._taps(self._refined(self._best(rows))) for rows in starts))

    @property
    def _band_hz(self) -> float:
        return float(np.ptp(self.freq_hz))

    @cached_property
    def _peak(self) -> float:
        """The strongest path's delay. Stopping short of the alias, a negative one reads as 0."""
        grid = np.arange(0, min(0.75 * (self.freq_hz.size - 1), _LONGEST_DELAY), 0.02)
        profiles = [
            np.abs(self.channels @ delay_responses(self.freq_hz, part / self._band_hz).conj()) ** 2
            for part in np.array_split(grid, 16)
        ]
        return float(grid[np.hstack(profiles).sum(axis=0).argmax()])

    def _even(self, taps: int) -> Real:
        spacings, places = (grid.ravel() for grid in np.meshgrid(_SPACINGS, _PEAK_PLACES))
        firsts = np.maximum(self._peak - places * spacings * (taps - 1), 0)
        delays = firsts[:, None] + np.outer(spacings, np.arange(taps))
        return np.column_stack([delays, np.full(len(delays), _FIRST_RIDGE)])

    def _best(self, candidates: Real) -> Real:
        """Make the candidates buildable, and return the first of those that leave the least."""
        gaps = _LEAST_GAP * np.arange(candidates.shape[1] - 1)
        slack = np.maximum.accumulate(np.maximum(np.sort(candidates[:, :-1]) - gaps, 0), axis=1)
        rows = np.column_stack([slack + gaps, np.clip(candidates[:, -1], *_RIDGES)])
        return np.asarray(rows[self._estimate(rows)[0].argmin()])

    def _refined(self, best: Real) -> Real:
        """Pattern search: move one tap, a tap with all before it, or the ridge, in finer steps."""
        taps = best.size - 1
        moves = np.vstack([np.eye(taps, taps + 1), np.tri(taps, taps + 1)[1:]])
        ridge = np.eye(1, taps + 1, taps) / 2
        for step in _STEPS:
            around = np.vstack([step * moves, ridge])
            for _ in range(_MOVES_PER_STEP):
                last, best = best, self._best(np.vstack([best, best + around, best - around]))
                if np.allclose(last, best):
                    break
        return best

    def _taps(self, candidate: Real) -> Taps:
        """Give one gain with headroom over the largest weight, or less to a tap far below it."""
        peaks_db = 20 * np.log10(self._estimate(candidate[None])[1][0])
        gains_db = np.minimum(peaks_db.max() + _HEADROOM_DB, peaks_db + _MOST_SPARE_GAIN_DB)
        decimals = -int(np.floor(np.log10(_STEPS[-1] * 1e9 / self._band_hz)))
        delays_ns = np.round(candidate[:-1] * 1e9 / self._band_hz, decimals)
        return Taps(tuple(delays_ns.tolist()), tuple(np.ceil(gains_db).tolist()))

    def _estimate(self, candidates: Real) -> tuple[Real, Real]:
        """Return each candidate's mean log residual, and each of its taps' largest weight.

        Shapes are (candidate, ...), and then frequency, tap or draw.
        """
        count = min(self.freq_hz.size, _MOST_POINTS)
        kept = np.linspace(0, self.freq_hz.size - 1, count).astype(int)
        channels, omega = self.channels[:, kept].T, 2 * np.pi * self.freq_hz[kept, None]
        distinct, which = np.unique(candidates[:, :-1].ravel(), return_inverse=True)
        columns = delay_responses(self.freq_hz[kept], distinct / self._band_hz)
        responses = columns[:, which.reshape(len(candidates), -1)].swapaxes(0, 1)
        adjoint = responses.conj().swapaxes(1, 2) / count
        ridges = 10 ** candidates[:, -1, None, None] * np.eye(responses.shape[2])
        inverse_gram = np.linalg.inv(adjoint @ responses + ridges)
        solver = inverse_gram @ adjoint

        # Each point is predicted from the others, so that a trace's noise is not fitted.
        weights = solver @ channels
        leverage = np.sum(responses * solver.swapaxes(1, 2), axis=2, keepdims=True).real
        misses = ((channels - responses @ weights) / (1 - leverage))[:, 1:-1]
        unreachable = np.mean(np.abs(misses) ** 2, axis=1)
        powers = np.mean(np.abs(weights) ** 2, axis=2)

        # A tap that is late by t also sends -j omega t times its response, which others must fit.
        slopes = omega * responses * np.sqrt(powers[:, None] * self.tolerance_s**2 / 3)
        refitted = solver @ slopes
        mistimed = np.mean(np.abs(slopes - responses @ refitted) ** 2, axis=1).sum(axis=1)
        moved = powers + np.sum(np.abs(refitted) ** 2, axis=2)

        rounding, moved = _rounding_left(inverse_gram, moved, self.step_error)
        rest = mistimed + _BEAM_GAIN * rounding + _WEIGHT_PENALTY * moved.sum(axis=1)
        peaks = np.abs(weights).max(axis=2) + 2 * np.sqrt(np.maximum(moved - powers, 0))
        return np.log(unreachable + rest[:, None]).mean(axis=1), peaks


def _rounding_left(inverse_gram: Complex, powers: Real, step_error: float) -> tuple[Real, Real]:
    """Follow the search's decisions with mean powers in place of weights.

    Rounding tap i by e costs |e|^2 / inverse_gram[i, i], and moves each undecided tap. Return the
    total cost, and each weight's power once it has been moved.
    """
    rows, cost = np.arange(len(powers)), np.zeros(len(powers))
    undecided = np.ones(powers.shape, bool)
    for _ in range(powers.shape[1]):
        pivots = np.where(undecided, np.abs(np.diagonal(inverse_gram, axis1=1, axis2=2)), 1)
        tap = np.where(undecided, powers / np.sqrt(pivots), -1).argmax(axis=1)
        error, follow = step_error**2 * powers[rows, tap], inverse_gram[rows, :, tap]
        follow = follow / pivots[rows, tap, None]
        cost += error / pivots[rows, tap]
        undecided[rows, tap] = False
        powers = powers + undecided * error[:, None] * np.abs(follow) ** 2
        inverse_gram = inverse_gram - follow[:, :, None] * inverse_gram[rows, None, tap]
    return cost, powers
