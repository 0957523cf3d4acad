"""One channel of complex samples from an array, or from among a file's named arrays."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.files.limits import check_sample_count

_LEAST_AXIS = 64  # rows: a column that rises for this long is no signal
_PARTNERS = (
    ("real", "imag"),
    ("real", "imaginary"),
    ("re", "im"),
    ("in_?phase", "quadrature"),
    ("i", "q"),
)


def as_complex(
    source: object, array: NDArray[Any], channel: str | None = None, is_iq: bool = False
) -> Complex:
    """Take complex vectors as channels, and real ones two by two as I and Q.

    Args:
        array: Shape (n,), (n, vectors) or (vectors, n).
        channel: Its number from 0, if there are several.
        is_iq: Whether the vectors are known to be the columns, and I and Q.
    """
    array = array if is_iq else np.atleast_1d(np.squeeze(array))
    if array.dtype.kind not in "ciuf":
        raise InputError(f"{source} does not hold plain numbers. Save a complex vector.")
    is_complex = array.dtype.kind == "c"
    if array.ndim == 1 and not is_complex:
        raise InputError(
            f"{source} is real-valued, and cancelling needs complex baseband. Save both I and Q."
        )
    columns = array[:, None] if array.ndim == 1 else array
    if not is_iq and array.ndim == 2 and array.shape[1] != 2:
        columns = array.T if array.shape[0] < array.shape[1] or len(array) == 2 else array
    channels, spare = divmod(columns.shape[1], 1 if is_complex else 2)
    if array.ndim > 2 or spare:
        raise InputError(
            f"{source} has shape {array.shape}. Save one complex vector, or I and Q as two columns."
        )
    check_sample_count(source, len(columns))
    index = channel_index(f"{source}, of shape {array.shape}", channel, channels)
    if is_complex:
        return columns[:, index]
    pairs = columns[:, 2 * index : 2 * index + 2]
    if not is_iq and any(map(_is_axis, pairs.T)):
        raise InputError(
            f"{source} is a rising time or index beside one real-valued signal, and cancelling "
            "needs complex baseband. Save both I and Q."
        )
    pairs = np.ascontiguousarray(pairs, np.result_type(array.dtype, np.float32))
    return pairs.view(np.result_type(pairs.dtype, np.complex64))[:, 0]


def _is_axis(values: NDArray[Any]) -> bool:
    """Times that were saved with few digits repeat, but never fall."""
    rises = len(values) >= _LEAST_AXIS and values[-1] > values[0]
    return bool(rises and np.all(values[1:] >= values[:-1]))


def full_scale(array: NDArray[Any]) -> NDArray[Any]:
    """Scale a converter's integers to run from -1 to 1, as SigMF does. Floats stay as they are."""
    if array.dtype.kind == "f":
        return array
    scaled = array.astype(np.float32)
    scaled /= 2 ** (8 * array.itemsize - 1)
    scaled -= array.dtype.kind == "u"
    return scaled


def channel_index(source: object, channel: str | None, channels: int) -> int:
    if channel is None and channels == 1:
        return 0
    if channel is None or not re.fullmatch(r"[0-9]{1,9}", channel) or int(channel) >= channels:
        if channels == 1:
            raise InputError(f"{source} holds one signal, with no name. Leave out {channel!r}.")
        raise InputError(
            f"{source}: name a channel from 0 to {channels - 1} as the variable; "
            "that of a named array as in rx:0."
        )
    return int(channel)


def choose_arrays(
    path: Path, variable: str | None, sizes: Mapping[str, int]
) -> tuple[list[str], str | None]:
    """Return the name of one signal, or those of I and Q, and the channel if one is named.

    Args:
        variable: "rx", "rx:1" for a channel of it, or "a,b" for I and Q. It is not needed if the
            file has just one signal.
    """
    signals = [name for name, size in sizes.items() if size > 1] or list(sizes)
    if variable is not None and variable in sizes:
        check_sample_count(path, max(sizes[variable], 1))
        return [variable], None
    name, _, channel = (variable or "").partition(":")
    if name.isdecimal() and len(signals) == 1:
        name, channel = signals[0], name
    names = [part.strip() for part in name.split(",")]
    if len(names) > 2 or not set(names) <= set(sizes):
        fitting = [signal for signal in signals if name.lower() in signal.lower()]
        pair = next(iter(_pairs(fitting)), []) if len(fitting) == 2 else []
        names = fitting if len(fitting) == 1 and not name else pair
    if not names:
        problem = "does not hold just one signal" if variable is None else f"has no {variable!r}"
        raise InputError(
            f"{path} {problem}. Name one of its variables, or I and Q with a comma between: "
            f"{', '.join(signals):.200}."
        )
    check_sample_count(path, max(sizes[names[0]], 1))
    return names, channel or None


def likely_signals(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Leave out the real vectors that are neither I nor Q, such as times, unless that is all."""
    paired = {name for pair in _pairs(arrays) for name in pair}
    return {
        name: array
        for name, array in arrays.items()
        if name in paired or array.dtype.kind == "c" or max(array.shape) < array.size > _LEAST_AXIS
    } or arrays


def _pairs(names: Collection[str]) -> list[list[str]]:
    """Return each name with the one that says Q where it says I."""
    spelt = {name.lower(): name for name in names}
    return [
        [spelt[name], spelt[partner]]
        for name in spelt
        for i_word, q_word in _PARTNERS
        for match in re.finditer(i_word, name)
        if (partner := name[: match.start()] + q_word + name[match.end() :]) in spelt
    ]
