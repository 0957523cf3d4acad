"""The basis functions of a canceller, and sums and matrices of their delayed copies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import as_strided

from fdsic_common.arrays import Complex, Real
from fdsic_hw.digital.samples import fft_size

Source = Literal["x", "m", "p", "u", "r"]

# Half-sample delays, long and short. Saved cancellers rest on them, so they are part of the format.
_TAIL_REACH, _MIDWAY_FIRST = 512, -11
_TAIL_TAPS = np.sinc(np.arange(1025) - 512.5) * np.kaiser(1025, 2)
_MIDWAY_TAPS = np.sinc(np.arange(24) - 11.5) * np.kaiser(24, 5)
_RAMP_LIMIT = 3.0  # a drift is followed for as long again as the training lasted, and then held


@dataclass(frozen=True)
class Term:
    """f[n] = s[n]^direct conj(s[n])^conjugate |s[n - lag]|^envelope, behind a short filter.

    Attributes:
        first: The filter's first tap, in samples after the canceller's delay.
        last: Its last tap.
        source: What s is: `x`, the TX signal; `m`, the same half a sample later; `p`, x behind
            the PA's curve; `u`, p behind the channel; or `r`, u behind the receiver's curve.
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
    def delays(self) -> tuple[int, int]:
        """The least and the greatest delay of f, its tail included."""
        return self.first - _TAIL_REACH * self.tail, self.last + _TAIL_REACH * self.tail

    def function(self, samples: Complex, magnitude: Real) -> Complex:
        """Return f[n], given s[n] and |s[n - lag]|."""
        factors = [samples] * self.direct + [samples.conj() for _ in range(self.conjugate)]
        if self.envelope or not factors:
            factors.append((magnitude**2) ** (self.envelope / 2))  # NumPy squares quickly
        return reduce(np.multiply, factors)


@dataclass(frozen=True)
class Inputs:
    """x[n] = (tx[n - delay] - offset) / scale, and what follows from it. x and u have unit power.

    Attributes:
        limits: The magnitudes at which x and u are held in nonlinear terms. A polynomial runs
            away beyond the levels that it was fitted on.
        channel_first: The delay of the first tap of `channel`.
        carrier_cycles: The carrier offset f, in cycles a sample. What TX sends arrives times
            exp(j 2 pi f n). The receiver distorts it after that, so u has turned already.
        ramp: The RX samples at which the ramp of the drift terms is -1 and +1.
        pa_curve: A table for `through_curve`, as is `rx_curve`.
    """

    delay: int
    scale: float
    limits: tuple[float, float]
    channel: Complex = field(default_factory=lambda: np.ones(1, complex))
    channel_first: int = 0
    offset: complex = 0
    carrier_cycles: float = 0.0
    ramp: tuple[int, int] = (0, 1)
    pa_curve: Complex | None = None
    rx_curve: Complex | None = None

    def signal(self, tx: Complex, source: Source, rows: range) -> Complex:
        """Return that signal on those RX rows. Beyond the ends of `tx`, x is zero."""
        taps, first = self._filter(source)
        start, stop = (
            rows.start - self.delay - first - taps.size + 1,
            rows.stop - self.delay - first,
        )
        x = np.zeros(stop - start, complex)
        known = tx[max(start, 0) : max(stop, 0)].astype(complex)
        x[max(-start, 0) :][: known.size] = (known - self.offset) / self.scale
        signal = np.convolve(
            x if source in "xm" else through_curve(self.pa_curve, x), taps, "valid"
        )
        if source == "r":
            signal = through_curve(self.rx_curve, signal)
        return signal * self.carrier(rows) if source in "ur" else signal

    def carrier(self, rows: range) -> Complex:
        """Return exp(j 2 pi f n) on those RX rows, or a single 1 if there is no offset."""
        n = np.arange(rows.start, rows.stop) if self.carrier_cycles else 0
        return np.asarray(np.exp(2j * np.pi * self.carrier_cycles * n))

    def reach(self, terms: Sequence[Term]) -> tuple[int, int]:
        """Return how many samples of x the terms look ahead, and how many behind."""
        ahead = behind = 0
        for term in terms:
            (least, most), (taps, first) = term.delays, self._filter(term.source)
            ahead = max(ahead, -least - min(term.lag, 0) - first)
            behind = max(behind, most + max(term.lag, 0) + first + taps.size - 1)
        return ahead, behind

    def columns(self, terms: Sequence[Term], tx: Complex, rows: range) -> Iterator[Complex]:
        """Yield each term's delayed copies on those rows, shape (taps, rows), first tap first."""
        for term, values in self._functions(terms, tx, rows):
            copies = as_strided(values, (term.taps, len(rows)), values.strides * 2)
            yield self._in_time(term, rows, copies[::-1])

    def output(
        self, terms: Sequence[Term], filters: Sequence[Complex], tx: Complex, rows: range
    ) -> Complex:
        """Return the sum of the terms on those rows, each through its filter."""
        total = np.zeros(len(rows), complex)
        for (term, values), taps in zip(self._functions(terms, tx, rows), filters, strict=True):
            total += self._in_time(term, rows, np.convolve(values, taps, "valid"))
        return total

    def _functions(
        self, terms: Sequence[Term], tx: Complex, rows: range
    ) -> Iterator[tuple[Term, Complex]]:
        """Yield each term with its f, on as many samples as its filter needs for those rows."""
        margin = max(max(t.last, -t.first) + _TAIL_REACH * t.tail + abs(t.lag) for t in terms)
        signals = {}
        for source in {term.source for term in terms}:
            signal = self.signal(tx, source, range(rows.start - margin, rows.stop + margin))
            signals[source] = signal, *_limited(signal, self.limits[source == "u"])
        for term in terms:
            (least, most), (signal, held, magnitude) = term.delays, signals[term.source]
            start, stop = margin - most, margin - least + len(rows)
            samples = (signal if term.order == 1 else held)[start:stop]
            values = term.function(samples, magnitude[start - term.lag : stop - term.lag])
            if term.tail:
                size = fft_size(values.size)
                circular = fft.ifft(fft.fft(values, size) * fft.fft(_TAIL_TAPS, size))
                values = circular[_TAIL_TAPS.size - 1 : values.size]
            yield term, values

    def _in_time(self, term: Term, rows: range, values: Complex) -> Complex:
        """Apply the carrier offset and the ramp along the last axis, if the term takes them."""
        if self.carrier_cycles and term.source not in "ur":
            values = values * self.carrier(rows)
        if term.drift:
            start, stop = self.ramp
            ramp = 2 * (np.arange(rows.start, rows.stop) - start) / (stop - start) - 1
            values = values * np.clip(ramp, -_RAMP_LIMIT, _RAMP_LIMIT)
        return values

    def _filter(self, source: Source) -> tuple[Complex, int]:
        if source in "ur":
            return self.channel, self.channel_first
        return (_MIDWAY_TAPS, _MIDWAY_FIRST) if source == "m" else (np.ones(1), 0)


def through_curve(curve: Complex | None, samples: Complex) -> Complex:
    """Apply AM/AM and AM/PM, if any: rising magnitudes over their outputs, shape (2, knots)."""
    if curve is None:
        return samples
    amplitude = np.interp(np.abs(samples), np.r_[0, curve[0].real], np.r_[0, curve[1]])
    return np.asarray(amplitude * np.exp(1j * np.angle(samples)))


def _limited(samples: Complex, limit: float) -> tuple[Complex, Real]:
    """Return the samples with their magnitude held at the limit, and that magnitude."""
    magnitude = np.abs(samples)
    if magnitude.max() <= limit:
        return samples, magnitude
    return samples / np.maximum(magnitude / limit, 1), np.minimum(magnitude, limit)
