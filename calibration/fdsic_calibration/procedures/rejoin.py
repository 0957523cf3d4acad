"""Finding a receive chain's new gain, phase and delay without leaving the null.

Near a null the parked board may clip the receiver, and it would drown the user's own link. So the
board makes small moves whose effect d(f) is known, and the chain C(f) is fitted to that:

    y(moved) - y(before and after) = C(f) d(f)
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.delay_basis import DelayBasis
from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.estimation.kalman import BoardFilter
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_calibration.sounding.timing import align_to, fit_delay
from fdsic_common.arrays import Complex, mean_power
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import with_taps

SMALL_MOVE = 0.008
"""Of the parked board's amplitude: -42 dB. Moves that noise or drift hide are made larger."""
_GROWTH, _SIZES, _MOVES = 3.0, 3, 4
_CLEAR, _OVER_NOISE = 8.0, 3.0  # a move's power, over the drift's and over the noise's
_FILTER_DEGREE = 4  # of the polynomial that stands for the radio's filters
_SAME_CHAIN = 0.25  # relative error: 2 dB, or 14 degrees
_SURE_MOVE = 0.1  # of a tap's weight: clear of its states' errors


class Move(NamedTuple):
    """What going from some codes to others adds to a reading, and how much that counts."""

    start: Codes
    end: Codes
    change: Complex
    weight: float = 1.0


Moves: TypeAlias = Callable[[Codes, float], Sequence[Move]]
"""Gives moves near some codes, the best first, of about that share of the parked amplitude."""


def rejoin(meter: Meter, codes: Codes, moves: Moves, is_check: bool = False) -> Reading:
    """Put the meter's readings back on the moves' scale. Return the capture at the codes.

    Args:
        is_check: Change nothing if the first move that shows is as it should be.
    """
    null = meter.capture(codes)
    for size in SMALL_MOVE * _GROWTH ** np.arange(_SIZES):
        seen: list[tuple[Move, Complex]] = []
        for move in moves(codes, size)[:_MOVES]:
            before = null if null.codes == move.start else meter.capture(move.start)
            moved, null = meter.capture(move.end), meter.capture(move.start)
            after = align_to(before.response, null.response, meter.ramps)
            null = null.with_response(after)
            changes = moved.response * meter.ramps - (before.response + after) / 2
            change = _likeliest(meter, changes, move, seen)
            noise = float(np.mean(before.raw.noise + null.raw.noise + 4 * moved.raw.noise)) / 4
            drift = mean_power(after - before.response) - np.mean(before.raw.noise + null.raw.noise)
            if mean_power(change) > _CLEAR * max(drift, 0) + _OVER_NOISE * noise:
                error = (mean_power(change - move.change) - noise) / mean_power(move.change)
                if is_check and not seen and error < _SAME_CHAIN**2:
                    return null
                seen.append((move, change))
        if len(seen) > 1 or (seen and len(moves(codes, size)) == 1):
            null = null if null.codes == codes else meter.capture(codes)
            return meter.divide_out(_chain(meter, seen), null)
    meter.apply(codes)
    raise NoSignalError(
        "small moves of the board change nothing that stands out at the receiver. Check the RF "
        "cables, the PA and the board's wiring. If they are sound, tune again."
    )


def rejoin_by_power(meter: Meter, codes: Codes, amplitudes: Mapping[Codes, float]) -> Reading:
    """As `rejoin`, for a detector, by reading states of known amplitude under the parked board's.

    The channel may have moved them by as much as the null. That is taken off, so as not to flatter.
    """
    least = max(SMALL_MOVE, _CLEAR * amplitudes.get(codes, 0))
    beacons: list[Codes] = []
    states = sorted(amplitudes.keys() - {meter.layout.parked}, key=amplitudes.__getitem__)
    for state in states:
        if amplitudes[state] > least or state == states[-1]:
            beacons, least = [*beacons, state], _GROWTH * amplitudes[state]
    meter.beacons, left = beacons, abs(meter.capture(codes).response[0])
    for state in beacons:
        if abs(meter.capture(state).response[0]) > _CLEAR / 2 * left:
            meter.sounder.start()  # at the null, the room's drift has passed for the noise
            moved = meter.capture(state)
            scale = (1 - left / abs(moved.response[0])) / amplitudes[state]
            parked = replace(
                moved.raw, response=moved.response * scale, noise=moved.raw.noise * scale**2
            )
            meter.assume_parked(replace(moved, raw=parked, sounding=parked))
            return meter.read(codes)
    raise NoSignalError(
        "the run's codes read much as its other codes do, so its null is gone. Check that your "
        "source is on, and tune again."
    )


def _likeliest(
    meter: Meter, changes: Complex, move: Move, seen: list[tuple[Move, Complex]]
) -> Complex:
    """Choose among the changes that each slip of the capture gives, (n_slip, n_freq)."""
    chains = [_chain(meter, seen)] if seen else [_chain(meter, [(move, c)], 0) for c in changes]
    costs = np.mean(np.abs(changes - np.array(chains) * move.change) ** 2, axis=1)
    costs[len(costs) // 2] /= 2  # most captures do not slip
    return np.asarray(changes[costs.argmin()])


def _chain(meter: Meter, seen: list[tuple[Move, Complex]], degree: int = _FILTER_DEGREE) -> Complex:
    """Fit a delay and a smooth filter. The size is the mean of each move's, whatever its phase."""
    freq_hz = meter.freq_hz
    scales = np.array([[(move.weight / mean_power(move.change)) ** 0.5] for move, _ in seen])
    known, heard = scales * [move.change for move, _ in seen], scales * [each for _, each in seen]
    cross, power = np.sum(heard * known.conj(), axis=0), np.sum(np.abs(known) ** 2, axis=0)
    delay = np.exp(-2j * np.pi * freq_hz * fit_delay(freq_hz, cross, np.ones_like(cross))[1])
    across = np.interp(freq_hz, freq_hz[[0, -1]], (-1, 1))
    terms = delay[:, None] * np.polynomial.legendre.legvander(across, degree)
    roots = power**0.5
    chain = terms @ np.linalg.lstsq(terms * roots[:, None], cross / roots, rcond=None)[0]
    sizes = [abs(fit_delay(freq_hz, each, chain * move.change)[0]) for move, each in seen]
    return np.asarray(chain * np.average(sizes, weights=[move.weight for move, _ in seen]))


def tap_moves(basis: DelayBasis, best: BoardFilter, codes: Codes, share: float) -> list[Move]:
    """Move each tap's first control either way: an attenuator's steps are the best known."""
    wanted, ranked = share * np.linalg.norm(best.channel), []
    for tap, size in zip(best.taps, np.linalg.norm(best.responses, axis=1), strict=True):
        table, (state, *others) = best.table(tap), codes[tap]
        weights = table.weight(np.arange(table.gains[0].size), *others)
        for way in (1, -1):
            steps = np.abs(weights[state::way] - weights[state])[1:]
            if (enough := np.flatnonzero(size * steps > wanted / 1.4)).size:
                step, code = steps[enough[0]], (state + way * (int(enough[0]) + 1), *others)
                change = best.contribution(tap, codes[tap]) - best.contribution(tap, code)
                change = best.gain / abs(best.gain) * basis.radio * basis.expand(change)
                weight = min(step / (abs(weights[state]) + step) / _SURE_MOVE, 1) ** 2
                move = Move(codes, with_taps(codes, {tap: code}), change, weight)
                ranked.append(((max(size * step / wanted, 1.6), -weight), move))
    ranked.sort(key=lambda each: each[0])
    return [move for rank, move in ranked if rank[0] <= max(ranked[1 % len(ranked)][0][0], 1.6)]


def take_up(meter: Meter, stored: Calibration, codes: Codes) -> tuple[Estimator, Reading]:
    """Go on from a run's codes with its calibration. The parked board is only predicted."""
    calibration = stored.resampled(meter.freq_hz, np.array(meter.layout.delays_ns) * 1e-9)
    bank, basis = calibration.replay(), calibration.basis
    for each in bank.filters:
        each.restart(each.channel, coherent=True)
    best = bank.best
    null = rejoin(meter, codes, lambda at, share: tap_moves(basis, best, at, share))
    room = basis.project(null.response) - best.residual(codes)
    for each in bank.filters:
        each.state[each.space.channel] += room
    parked = basis.expand(best.residual(meter.layout.parked) - best.residual(codes))
    meter.assume_parked(null.with_response(null.response + parked))
    calibration = replace(calibration, noise=replace(calibration.noise, coherent=True))
    return Estimator(meter, calibration, bank, []), null
