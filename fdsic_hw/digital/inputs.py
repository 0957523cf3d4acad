"""How TX samples become the signals that a canceller's terms are functions of."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fdsic_drivers.arrays import Complex
from fdsic_hw.digital.terms import Basis, Signal, Source, Term, filtered, padded, reach

# Saved cancellers were fitted behind this filter, so it is part of their format.
_MIDWAY_FIRST = -11
_MIDWAY_TAPS = np.sinc(np.arange(24) - 11.5) * np.kaiser(24, 5)


@dataclass(frozen=True)
class Inputs:
    """x[n] = (tx[n - delay] - offset) / scale, and u is x behind `channel`. Both have unit power.

    Attributes:
        limits: The magnitudes at which x and u are held in nonlinear terms.
        channel_first: The delay of the first tap of `channel`.
    """

    delay: int
    scale: float
    limits: tuple[float, float]
    channel: Complex = field(default_factory=lambda: np.ones(1, complex))
    channel_first: int = 0
    offset: complex = 0

    def signal(self, tx: Complex, source: Source, origin: int = 0) -> Signal:
        """Return that signal, given TX samples that start at index `origin`."""
        x = padded(tx, origin + self.delay, self.offset, self.scale)
        return filtered(x, *self._filter(source))

    def reach(self, terms: Iterable[Term]) -> tuple[int, int]:
        """Return how many samples of x the terms look ahead, and how many behind."""
        most_ahead = most_behind = 0
        for term in terms:
            (ahead, behind), (taps, first) = reach([term]), self._filter(term.source)
            most_ahead = max(most_ahead, ahead - first)
            most_behind = max(most_behind, behind + first + taps.size - 1)
        return most_ahead, most_behind

    def bases(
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
