"""How TX samples become the signals that a canceller's terms are functions of."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_hw.digital.terms import Basis, Signal, Source, Term, filtered, padded, reach

# Saved cancellers were fitted behind this filter, so it is part of their format.
_MIDWAY_FIRST = -11
_MIDWAY_TAPS = np.sinc(np.arange(24) - 11.5) * np.kaiser(24, 5)
_RAMP_LIMIT = 3.0  # a drift is followed for as long again as the training lasted, and then held


@dataclass(frozen=True)
class Inputs:
    """x[n] = (tx[n - delay] - offset) / scale, and u is x behind `channel`. Both have unit power.

    Attributes:
        limits: The magnitudes at which x and u are held in nonlinear terms.
        channel_first: The delay of the first tap of `channel`.
        carrier_cycles: The carrier offset f, in cycles a sample. What TX sends arrives times
            exp(j 2 pi f n). The receiver distorts it after that, so u has turned already.
        ramp: The RX samples at which the ramp of the drift terms is -1 and +1.
    """

    delay: int
    scale: float
    limits: tuple[float, float]
    channel: Complex = field(default_factory=lambda: np.ones(1, complex))
    channel_first: int = 0
    offset: complex = 0
    carrier_cycles: float = 0.0
    ramp: tuple[int, int] = (0, 1)

    def signal(self, tx: Complex, source: Source, origin: int = 0) -> Signal:
        """Return that signal, given TX samples that start at index `origin`."""
        x = padded(tx, origin + self.delay, self.offset, self.scale)
        signal = filtered(x, *self._filter(source))
        if source != "u" or not self.carrier_cycles:
            return signal
        return lambda start, stop: signal(start, stop) * self.carrier(range(start, stop))

    def carrier(self, rows: range) -> Complex:
        """Return exp(j 2 pi f n) on those RX rows."""
        turns = self.carrier_cycles * np.arange(rows.start, rows.stop)
        return np.asarray(np.exp(2j * np.pi * turns))

    def reach(self, terms: Iterable[Term]) -> tuple[int, int]:
        """Return how many samples of x the terms look ahead, and how many behind."""
        most_ahead = most_behind = 0
        for term in terms:
            (ahead, behind), (taps, first) = reach([term]), self._filter(term.source)
            most_ahead = max(most_ahead, ahead - first)
            most_behind = max(most_behind, behind + first + taps.size - 1)
        return most_ahead, most_behind

    def columns(
        self, terms: Sequence[Term], tx: Complex, rows: range
    ) -> Iterator[tuple[int, Complex]]:
        """Yield each term's position, and its delayed copies on those rows, shape (rows, taps)."""
        for positions, basis in self._bases(terms, tx, rows):
            for at, columns in zip(positions, basis.columns(), strict=True):
                yield at, self._in_time(terms[at], rows, columns.T).T

    def output(
        self,
        terms: Sequence[Term],
        filters: Sequence[Complex],
        tx: Complex,
        rows: range,
        origin: int = 0,
    ) -> Complex:
        """Return the sum of the terms on those rows, each through its filter."""
        total = np.zeros(len(rows), complex)
        for positions, basis in self._bases(terms, tx, rows, origin):
            outputs = basis.outputs([filters[at] for at in positions])
            for at, values in zip(positions, outputs, strict=True):
                total += self._in_time(terms[at], rows, values)
        return total

    def _in_time(self, term: Term, rows: range, values: Complex) -> Complex:
        """Apply the carrier offset and the ramp along the last axis, if the term takes them."""
        if self.carrier_cycles and term.source != "u":
            values = values * self.carrier(rows)
        if term.drift:
            start, stop = self.ramp
            ramp = 2 * (np.arange(rows.start, rows.stop) - start) / (stop - start) - 1
            values = values * np.clip(ramp, -_RAMP_LIMIT, _RAMP_LIMIT)
        return values

    def _bases(
        self, terms: Iterable[Term], tx: Complex, rows: range, origin: int = 0
    ) -> Iterator[tuple[list[int], Basis]]:
        """Yield, for each source, the positions of its terms and their basis on those rows."""
        groups: dict[Source, dict[int, Term]] = {}
        for at, term in enumerate(terms):
            groups.setdefault(term.source, {})[at] = term
        for source, group in groups.items():
            signal, limit = self.signal(tx, source, origin), self.limits[source == "u"]
            yield list(group), Basis([*group.values()], signal, rows.start, rows.stop, limit)

    def _filter(self, source: Source) -> tuple[Complex, int]:
        if source == "u":
            return self.channel, self.channel_first
        return (_MIDWAY_TAPS, _MIDWAY_FIRST) if source == "m" else (np.ones(1), 0)
