"""A fitted canceller: applying it, whole or block by block, and keeping it in a file."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel, Field, PositiveFloat

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.digital.samples import check_finite
from fdsic_hw.digital.terms import Inputs, Term
from fdsic_hw.files.storage import read_archive, write_archive

FORMAT, VERSION = "fdsic canceller", 3  # 2 had no curves, and 1 no carrier offset or drift
_CURVES = ("pa_curve", "rx_curve")
_BLOCK = 2**14
_MOST_ORDER, _MOST_MEMORY = 64, 4096
_EDGE_SAMPLES, _EDGE_ORDER, _EDGE_RCOND = 1024, 16, 1e-6
_SILENT = 0.1  # of the peak


@dataclass(frozen=True)
class Canceller:
    """Predicts the self-interference: rx[n] = dc + sum over terms of (filter * f)[n].

    TX and RX samples are counted from the starts of their recordings, in the units of the
    recordings that it was fitted on.

    Attributes:
        peak: The most self-interference seen in training.
    """

    inputs: Inputs
    terms: tuple[Term, ...]
    filters: tuple[Complex, ...]
    dc: complex
    peak: float

    @property
    def delay(self) -> int:
        """The samples by which the strongest path of RX lags TX. It may be negative."""
        return self.inputs.delay

    @property
    def carrier_offset_cycles(self) -> float:
        """By how much RX lies above TX, in cycles a sample. Times the sample rate, it is in Hz."""
        return self.inputs.carrier_cycles

    @property
    def coefficients(self) -> int:
        """How many complex numbers were fitted, the DC offset included."""
        curves = (self.inputs.pa_curve, self.inputs.rx_curve)
        knots = sum(curve.shape[1] for curve in curves if curve is not None)
        return 1 + knots + sum(term.taps for term in self.terms)

    @property
    def reach(self) -> tuple[int, int]:
        """How many TX samples it looks ahead and behind. The faint ends of tails do not count."""
        return self.inputs.reach([replace(term, tail=False) for term in self.terms])

    def predict(self, tx: Complex, rows: range) -> Complex:
        """Return the self-interference in those RX samples, without the DC offset."""
        return self.inputs.output(self.terms, self.filters, tx, rows)

    def without_drift(self) -> Self:
        """Return the canceller as it is in the middle of its training."""
        kept = (taps * (not t.drift) for t, taps in zip(self.terms, self.filters, strict=True))
        return replace(self, filters=tuple(kept))

    def is_silent(self, rx: Complex) -> bool:
        """Tell whether RX samples are far fainter than those of the training. None are not."""
        return bool(rx.size and np.abs(rx - self.dc).max() < _SILENT * self.peak)

    def cancel(self, tx: Complex, rx: Complex, start: int = 0) -> Complex:
        """Return the residual, with one value for each RX sample.

        Args:
            start: Where `rx` begins in its recording, if it is a part of one.
        """
        tx, rx = check_finite(np.ravel(tx), "TX"), check_finite(np.ravel(rx), "RX", start)
        residual = np.subtract(rx, self.dc, dtype=complex)
        (ahead, behind), end = self.inputs.reach(self.terms), self.delay + tx.size
        # RX tells whether the transmission ended with the TX samples, or only its recording.
        goes_on = not self.is_silent(rx[max(end + self.reach[1] - start, 0) :][:_EDGE_SAMPLES])
        for offset in range(0, rx.size, _BLOCK):
            rows = range(start + offset, start + min(offset + _BLOCK, rx.size))
            shifted, sent = self._trimmed(tx, rows.start)
            if goes_on and rows.stop > end - ahead:
                sent = _extrapolated(sent, ahead + behind)
            predicted = shifted.predict(sent, rows)
            # TX starts suddenly, which rings where the filters were never fitted.
            early = predicted[: max(self.delay + self.reach[1] - rows.start, 0)]
            early[np.abs(early) > self.peak] = 0
            residual[offset : offset + _BLOCK] -= predicted
        return residual

    def cancel_blocks(self, blocks: Iterable[tuple[Complex, Complex]]) -> Iterator[Complex]:
        """Yield the residual of a stream of (TX, RX) blocks of any sizes, in constant memory.

        An RX sample comes out once the TX samples that it depends on have come in. Joined,
        the output is what `cancel` gives for the whole stream.
        """
        tx, rx = np.zeros(0, complex), np.zeros(0, complex)
        shifted, start, ahead = self, 0, self.inputs.reach(self.terms)[0]
        for tx_block, rx_block in blocks:
            tx = np.append(tx, check_finite(tx_block, "TX", shifted.delay - self.delay + tx.size))
            rx = np.append(rx, check_finite(rx_block, "RX", start + rx.size))
            if ready := min(max(shifted.delay + tx.size - ahead - start, 0), rx.size):
                yield shifted.cancel(tx, rx[:ready], start)
            rx, start = rx[ready:], start + ready
            shifted, tx = shifted._trimmed(tx, start)
        if rx.size:
            yield shifted.cancel(tx, rx, start)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the canceller as a NumPy archive, whatever the path's suffix."""
        inputs = self.inputs
        offset = (inputs.offset.real, inputs.offset.imag)
        header = _Header.model_validate(vars(inputs) | vars(self) | {"offset": offset})
        arrays = {"channel": inputs.channel, "coefficients": np.hstack([*self.filters, self.dc])}
        arrays |= {name: curve for name in _CURVES if (curve := getattr(inputs, name)) is not None}
        write_archive(Path(path), FORMAT, VERSION, header.model_dump(), arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        header, arrays = read_archive(Path(path), FORMAT, VERSION)
        try:
            kept = _Header.model_validate(header)
            channel, values = (np.asarray(arrays[k], complex) for k in ("channel", "coefficients"))
            settings = kept.model_dump(exclude={"offset", "peak", "terms"})
            curves = {name: np.asarray(arrays[name], complex) for name in _CURVES if name in arrays}
            if not all(curve.ndim == 2 == len(curve) for curve in curves.values()):
                raise ValueError("a curve is no table")
            settings.update(curves)
            inputs = Inputs(**settings, offset=complex(*kept.offset), channel=channel)
            wanted = 1 + sum(term.taps for term in kept.terms)
            if values.shape != (wanted,) or channel.ndim != 1 or not channel.size:
                raise ValueError("its arrays do not match its terms")
            if not (0 <= kept.ramp[0] < kept.ramp[1] < 2**53 and all(map(_is_valid, kept.terms))):
                raise ValueError("its ramp or a term is out of range")
            check_finite(
                np.concatenate([values, channel, *curves.values()], axis=None), "coefficient"
            )
        except (KeyError, ValueError) as error:
            raise InputError(f"{path} is damaged. Fit and save the canceller again.") from error
        return cls.from_coefficients(inputs, kept.terms, values, kept.peak)

    @classmethod
    def from_coefficients(
        cls, inputs: Inputs, terms: Iterable[Term], values: Complex, peak: float
    ) -> Self:
        """Make a canceller from each term's taps in turn, followed by the DC offset."""
        terms = tuple(terms)
        *filters, (dc,) = np.split(values, np.cumsum([term.taps for term in terms]))
        return cls(inputs, terms, tuple(filters), complex(dc), peak)

    def _trimmed(self, tx: Complex, row: int) -> tuple[Self, Complex]:
        """Drop the TX samples that RX needs no more from that row on, and adjust the delay."""
        needed = row - self.delay - self.inputs.reach(self.terms)[1]
        spent = max(min(needed, tx.size - _EDGE_SAMPLES), 0)
        return replace(self, inputs=replace(self.inputs, delay=self.delay + spent)), tx[spent:]


class _Header(BaseModel, allow_inf_nan=False):
    delay: int
    scale: PositiveFloat
    offset: tuple[float, float]
    peak: float
    limits: tuple[PositiveFloat, PositiveFloat]
    channel_first: int = Field(ge=-_MOST_MEMORY, le=_MOST_MEMORY)
    terms: tuple[Term, ...] = Field(min_length=1)
    carrier_cycles: float = Field(default=0.0, ge=-1, le=1)
    ramp: tuple[int, int] = (0, 1)


def _is_valid(term: Term) -> bool:
    powers = (term.direct, term.conjugate, term.envelope)
    reach = max(abs(term.first), abs(term.last)) + abs(term.lag)
    return min(powers) >= 0 and term.order <= _MOST_ORDER and term.taps > 0 and reach < _MOST_MEMORY


def _extrapolated(samples: Complex, count: int) -> Complex:
    """Append a linear prediction of the next samples.

    A sudden end has energy outside the signal's band, where fitted filters may have any gain.
    """
    recent = samples[-_EDGE_SAMPLES:].astype(complex)
    if recent.size < 4 * _EDGE_ORDER:
        return samples
    windows = sliding_window_view(recent, _EDGE_ORDER + 1)
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=_EDGE_RCOND)[0]
    peak = np.abs(recent).max()
    for _ in range(count):
        following = recent[-_EDGE_ORDER:] @ weights
        recent = np.append(recent, following if abs(following) <= 2 * peak else 0)
    return np.append(samples, recent[recent.size - count :])
