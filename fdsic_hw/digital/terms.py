"""The basis functions of a canceller, and sums and matrices of their delayed copies."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fdsic_common.arrays import Complex

Source = Literal["x", "m", "u"]
Signal = Callable[[int, int], Complex]
"""Gives a signal's samples from a start up to a stop, wherever those lie."""

_TAIL_REACH = 512
_TAIL_LAGS = np.arange(-_TAIL_REACH, _TAIL_REACH + 1)
# A delay of half a sample. Saved cancellers were fitted behind it, so it is part of their format.
_TAIL_TAPS = np.sinc(_TAIL_LAGS - 0.5) * np.kaiser(_TAIL_LAGS.size, 2)


@dataclass(frozen=True)
class Term:
    """f[n] = s[n]^direct conj(s[n])^conjugate |s[n - lag]|^envelope, behind a short filter.

    Attributes:
        first: The filter's first tap, in samples after the canceller's delay.
        last: Its last tap.
        source: What s is: `x`, the TX signal; `m`, the same half a sample later; or `u`, the
            linear prediction of what is received.
        tail: Whether f first passes a long filter that delays it by half a sample. What lies near
            the edge of the sampled band rings on after any fractional delay, always in that shape.
        drift: Whether the filter's output is multiplied by a ramp in time. That follows a gain
            that creeps as a PA warms, and sample clocks that slide apart.
    """

    direct: int = 1
    conjugate: int = 0
    envelope: int = 0
    lag: int = 0
    first: int = 0
    last: int = 0
    source: Source = "x"
    tail: bool = False
    drift: bool = False

    @property
    def order(self) -> int:
        return self.direct + self.conjugate + self.envelope

    @property
    def taps(self) -> int:
        return self.last - self.first + 1

    @property
    def formula(self) -> str:
        """The basis function as text, such as `x |x|^2`."""
        name = self.source
        lagged = f"{name}[n{-self.lag:+d}]" if self.lag else name
        factors = {name: self.direct, f"conj({name})": self.conjugate, f"|{lagged}|": self.envelope}
        product = " ".join(f if n == 1 else f"{f}^{n}" for f, n in factors.items() if n)
        product = f"tail({product})" if self.tail else product or "1"
        return f"t {product}" if self.drift else product


class Basis:
    """Some terms' functions, evaluated as far as the outputs from `start` to `stop` need.

    Args:
        limit: The magnitude at which the nonlinear terms' input is held. A polynomial runs
            away beyond the levels that it was fitted on.
    """

    def __init__(
        self, terms: Sequence[Term], signal: Signal, start: int, stop: int, limit: float
    ) -> None:
        self._terms, self._rows = terms, stop - start
        ahead, self._behind = reach(terms)
        self._samples = signal(start - self._behind, stop + ahead)
        magnitude = np.abs(self._samples)
        self._held = self._samples / np.maximum(magnitude / limit, 1)
        self._magnitude = np.minimum(magnitude, limit)

    def columns(self) -> list[Complex]:
        """Return each term's delayed copies, shape (rows, taps), first tap first."""
        return [sliding_window_view(self._values(t), t.taps)[:, ::-1] for t in self._terms]

    def outputs(self, filters: Sequence[Complex]) -> Iterator[Complex]:
        """Yield each term through its filter."""
        for term, taps in zip(self._terms, filters, strict=True):
            yield np.convolve(self._values(term), taps, "valid")

    def _values(self, term: Term) -> Complex:
        first, last = _span(term)
        start, stop = self._behind - last, self._behind - first + self._rows
        samples = (self._samples if term.order == 1 else self._held)[start:stop]
        values = self._magnitude[start - term.lag : stop - term.lag] ** term.envelope + 0j
        for factor in [samples] * term.direct + [samples.conj()] * term.conjugate:
            values *= factor
        return np.asarray(_behind_tail_filter(values) if term.tail else values)


def _span(term: Term) -> tuple[int, int]:
    """Return the least and the greatest delay of the term's function, its tail included."""
    return term.first - _TAIL_REACH * term.tail, term.last + _TAIL_REACH * term.tail


def _behind_tail_filter(values: Complex) -> Complex:
    size = fft.next_fast_len(values.size)
    circular = fft.ifft(fft.fft(values, size) * fft.fft(_TAIL_TAPS, size))
    return np.asarray(circular[_TAIL_TAPS.size - 1 : values.size])


def reach(terms: Sequence[Term]) -> tuple[int, int]:
    """Return how many samples the terms look ahead, and how many behind."""
    ahead = max((-_span(term)[0] - min(term.lag, 0) for term in terms), default=0)
    behind = max((_span(term)[1] + max(term.lag, 0) for term in terms), default=0)
    return max(ahead, 0), max(behind, 0)


def padded(samples: Complex, origin: int, offset: complex, scale: float) -> Signal:
    """Return (samples - offset) / scale from index `origin` on, and zero elsewhere."""

    def signal(start: int, stop: int) -> Complex:
        values = np.full(stop - start, offset, complex)
        low, high = max(start, origin), min(stop, origin + samples.size)
        if low < high:
            values[low - start : high - start] = samples[low - origin : high - origin]
        return np.asarray((values - offset) / scale)

    return signal


def filtered(signal: Signal, taps: Complex, first: int) -> Signal:
    """Return the signal behind a filter whose first tap has a delay of `first` samples."""
    last = first + taps.size - 1
    return lambda start, stop: np.convolve(signal(start - last, stop - first), taps, "valid")
