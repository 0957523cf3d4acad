"""Telling where a recording holds a signal, and where it is idle."""

from collections.abc import Iterable

import numpy as np

from fdsic_common.arrays import Complex, Real

_BLOCK = 64
_CHUNK = 2**12 * _BLOCK  # bounds the memory that a long recording takes
_SILENCE = 1e-2  # of the signal's power
_SHORTEST_GAP = 4  # blocks: a narrowband signal fades for less
_LOUDEST_IGNORED = 4  # blocks: a click must not set the level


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


def heard_rows(tx: Complex, delay: int, rows: range, level: float | None = None) -> list[range]:
    """Return those RX rows in which TX arrives, given its delay."""
    return within([range(s.start + delay, s.stop + delay) for s in loud_spans(tx, level)], rows)


def steady_rows(
    tx: Complex, delay: int, rows: range, reach: tuple[int, int], level: float | None = None
) -> list[range]:
    """As `heard_rows`, less the rows from which filters of that reach would see a silence.

    A sudden edge has energy outside the signal's band, and a real PA takes time to settle.
    """
    ahead, behind = reach
    spans = (
        range(
            span.start + delay + behind + _BLOCK * (span.start > 0),
            span.stop + delay - ahead - _BLOCK * (span.stop < tx.size),
        )
        for span in loud_spans(tx, level)
    )
    return within(spans, rows)


def within(spans: Iterable[range], rows: range) -> list[range]:
    parts = (range(max(s.start, rows.start), min(s.stop, rows.stop)) for s in spans)
    return [part for part in parts if part]


def count(spans: Iterable[range]) -> int:
    return sum(map(len, spans))


def gathered(samples: Complex, spans: list[range]) -> Complex:
    """Return the spans' samples, joined. One span is not copied."""
    parts = [samples[span.start : span.stop] for span in spans]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _block_powers(samples: Complex) -> Real:
    """Return each whole block's power, without its DC offset."""
    whole = samples[: samples.size // _BLOCK * _BLOCK]
    chunks = (whole[n : n + _CHUNK].astype(complex) for n in range(0, whole.size, _CHUNK))
    return np.concatenate([[], *(chunk.reshape(-1, _BLOCK).var(axis=1) for chunk in chunks)])
