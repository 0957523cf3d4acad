"""Finding the delay between two recordings of one signal, whatever their carriers."""

from collections.abc import Iterator

import numpy as np
from numpy import fft

from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_common.errors import InputError
from fdsic_hw.digital.samples import fft_size, loud_spans

# Long recordings are searched from their starts, a longer stretch at each try.
_SEARCH_LENGTHS = (2**17, 2**20, 2**22)
_FALSE_ALARM_NEPERS = 12
_SURE_COHERENCE = 0.3
_FREQUENCY_PADDING = 4


class UncorrelatedError(InputError):
    """Two recordings have no signal in common."""


def find_delay(tx: Complex, rx: Complex) -> int:
    """Return d, of either sign, such that rx[n] is most like tx[n - d] exp(j w n) for some w."""
    for sent, heard, shift in _search_windows(tx, rx):
        if (delay := _significant_delay(sent, heard)) is not None:
            return delay + shift
    sent, heard, _ = next(_search_windows(tx, rx))
    if _significant_delay(sent, heard.conj()) is not None:
        raise UncorrelatedError(
            "TX and RX do not correlate as they are, but do with I and Q swapped in one of them. "
            "Swap those columns, or take the conjugate."
        )
    raise UncorrelatedError(
        "TX and RX do not correlate at any delay. Check that they are of the same transmission, "
        "at one sample rate."
    )


def beat_frequency(tx: Complex, rx: Complex) -> float:
    """Return the frequency, in cycles a sample, at which aligned rx conj(tx) is strongest."""
    size = fft_size(_FREQUENCY_PADDING * rx.size)
    beat = _standardised(rx) * _standardised(tx).conj()
    return float(fft.fftfreq(size)[np.abs(fft.fft(beat, size)).argmax()])


def _search_windows(tx: Complex, rx: Complex) -> Iterator[tuple[Complex, Complex, int]]:
    """Yield parts of both to compare, and the delay between the parts' starts.

    Bursts far into a recording are met by counting from where each recording first gets loud.
    """
    starts = [(0, 0)]
    if max(tx.size, rx.size) > _SEARCH_LENGTHS[0]:
        tx_onset, rx_onset = (next((s.start for s in loud_spans(x)), 0) for x in (tx, rx))
        starts.insert(0, (tx_onset, rx_onset))
    for stretch in _SEARCH_LENGTHS:
        for tx_start, rx_start in dict.fromkeys(starts):
            sent, heard = tx[tx_start:][:stretch], rx[rx_start:][:stretch]
            yield _standardised(sent), _standardised(heard), rx_start - tx_start
        if stretch >= max(tx.size, rx.size):
            break


def _significant_delay(tx: Complex, rx: Complex) -> int | None:
    delay, coherence, significant = _correlation_peak(tx, rx)
    # A tone or a short repeating sequence matches at so many delays that none stands out.
    if coherence > _SURE_COHERENCE:
        return delay
    # A carrier offset averages the peak away, but in x[n] conj(x[n-1]) it is a constant phase.
    guess, _, _ = _correlation_peak(*(_standardised(x[1:] * x[:-1].conj()) for x in (tx, rx)))
    start = max(guess, 0)
    shared = min(rx.size - start, tx.size + guess - start, _SEARCH_LENGTHS[1])
    cycles = beat_frequency(tx[start - guess :][:shared], rx[start:][:shared])
    derotated = rx * np.exp(-2j * np.pi * cycles * np.arange(rx.size)).astype(np.complex64)
    derotated_delay, derotated_coherence, derotated_significant = _correlation_peak(tx, derotated)
    if derotated_significant and derotated_coherence > coherence:
        return derotated_delay
    return delay if significant else None


def _correlation_peak(tx: Complex, rx: Complex) -> tuple[int, float, bool]:
    """Return the peak's delay, its squared coherence, and whether it is beyond chance."""
    size = fft_size(tx.size + rx.size)
    spectrum = fft.fft(rx, size)
    spectrum *= fft.fft(tx, size).conj()
    power: Real = np.abs(fft.ifft(spectrum)) ** 2
    peak = int(power.argmax())
    # Unrelated signals give exponentially distributed powers, whatever their spectra.
    chance = power.sum(dtype=float) / max(_busy_samples(tx), _busy_samples(rx))
    significant = power[peak] > chance * (np.log(size) + _FALSE_ALARM_NEPERS)
    coherence = float(power[peak]) / min(tx.size, rx.size) ** 2
    return peak if peak < rx.size else peak - size, coherence, bool(significant)


def _busy_samples(standardised: Complex) -> float:
    """Return how many samples hold the energy. A Gaussian signal with no silence has kurtosis 2."""
    return standardised.size / max(mean_power(standardised**2) / 2, 1)


def _standardised(samples: Complex) -> Complex:
    """Return zero-mean samples of unit power. Single precision halves a long search's memory."""
    centred = samples.astype(complex)
    centred -= centred.mean()
    centred /= np.sqrt(mean_power(centred)) or 1
    return centred.astype(np.complex64)
