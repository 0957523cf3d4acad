"""Checking a recording's samples, and telling where it holds a signal and where it is idle."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError

MIN_TRAINING_SAMPLES = 256
_BLOCK = 64
_CHUNK = 2**12 * _BLOCK  # bounds the memory that a long recording takes
_SILENCE = 1e-2  # of the signal's power
_SHORTEST_GAP = 4  # blocks: a narrowband signal fades for less
_LOUDEST_IGNORED = 4  # blocks: a click must not set the level


def check_finite(samples: Complex, name: str, start: int = 0) -> Complex:
    """Return the samples, which are numbered from `start`, unless one is NaN or infinite."""
    finite = np.isfinite(samples)
    if not finite.all():
        raise InputError(
            f"{name} sample {start + int(finite.argmin())} is NaN or infinite. "
            "Cut that part from both recordings, or record again."
        )
    return samples


def checked_samples(samples: ArrayLike, name: str) -> Complex:
    """Return one channel of finite complex samples, or say what is wrong with them."""
    values = np.asarray(samples)
    if values.size != max(values.shape, default=1):
        raise InputError(f"the {name} samples have shape {values.shape}. Give one channel.")
    values = check_finite(values.ravel(), name)
    if values.size < MIN_TRAINING_SAMPLES:
        raise InputError(
            f"{name} has too few samples: {values.size}. "
            f"Record at least {MIN_TRAINING_SAMPLES}, and better 10,000."
        )
    if (values == values[0]).all():
        raise InputError(f"every {name} sample is the same, so there is no signal. Record again.")
    if not values.imag.any():
        raise InputError(f"the {name} samples are real only. Give complex samples, with I and Q.")
    return values


def signal_level(samples: Complex) -> float:
    """Return the power of the recording where it is loud."""
    powers = np.sort(_block_powers(samples))
    return float(powers[-1 - min(_LOUDEST_IGNORED, powers.size // 2)]) if powers.size else 0.0


def loud_spans(samples: Complex, level: float | None = None) -> list[range]:
    """Return the stretches between silences, to within 64 samples.

    Args:
        level: Silence lies 20 dB or more under this power. By default it is `signal_level`.
    """
    level = signal_level(samples) if level is None else level
    powers = _block_powers(samples)
    loud = np.flatnonzero(powers > _SILENCE * level)
    if not loud.size:
        return []
    runs = np.split(loud, 1 + np.flatnonzero(np.diff(loud) > _SHORTEST_GAP))
    return [
        range(
            int(run[0]) * _BLOCK,
            samples.size if run[-1] == powers.size - 1 else int(run[-1] + 1) * _BLOCK,
        )
        for run in runs
    ]


def heard_rows(
    tx: Complex, delay: int, rows: range, level: float | None, reach: tuple[int, int] | None = None
) -> list[range]:
    """Return those RX rows in which TX arrives, given its delay.

    Args:
        reach: Leave out the rows from which a filter that looks so far ahead and behind sees a
            silence. A sudden edge has energy outside the band, and a real PA takes time to settle.
    """
    spans = loud_spans(tx, level)
    if reach:
        ahead, behind = reach
        edges = ((s, _BLOCK * (s.start > 0), _BLOCK * (s.stop < tx.size)) for s in spans)
        steady = [range(s.start + rise + behind, s.stop - fall - ahead) for s, rise, fall in edges]
        # Short pulses are all edge, and must be taken with their edges.
        short = count(steady) < count(spans) / 4
        spans = within(spans, range(behind, tx.size - ahead)) if short else steady
    return within([range(span.start + delay, span.stop + delay) for span in spans], rows)


def spread_blocks(spans: Iterable[range], size: int, most: int) -> tuple[range, ...]:
    """Cut the spans into blocks of about that size, and keep an even spread of them."""
    edges = (np.linspace(s.start, s.stop, -(-len(s) // size) + 1, dtype=int) for s in spans)
    blocks = [range(*pair) for each in edges for pair in pairwise(each.tolist())]
    spread = np.linspace(0, len(blocks) - 1, min(len(blocks), most)).round().astype(int)
    return tuple(blocks[at] for at in spread)


def within(spans: Iterable[range], rows: range) -> list[range]:
    parts = (range(max(s.start, rows.start), min(s.stop, rows.stop)) for s in spans)
    return [part for part in parts if part]


def count(spans: Iterable[range]) -> int:
    return sum(map(len, spans))


def gathered(samples: Complex, spans: Sequence[range]) -> Complex:
    """Return the spans' samples, joined. One span is not copied."""
    parts = [samples[span.start : span.stop] for span in spans]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def fft_size(least: int) -> int:
    """Return a length with only small factors. SciPy's FFT takes longer to import than a fit."""
    step = 1 << max(least.bit_length() - 3, 0)
    return -(-least // step) * step


def _block_powers(samples: Complex) -> Real:
    """Return each whole block's power, without its DC offset."""
    whole = samples[: samples.size // _BLOCK * _BLOCK]
    chunks = (whole[n : n + _CHUNK].astype(complex) for n in range(0, whole.size, _CHUNK))
    return np.concatenate([[], *(chunk.reshape(-1, _BLOCK).var(axis=1) for chunk in chunks)])
