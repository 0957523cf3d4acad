"""One channel of complex samples from an array, a file's named arrays, or a table's columns."""

import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.delimited import Block, read_table
from fdsic_hw.files.quantities import quantity_of, words
from fdsic_hw.files.text import SAMPLES_LIMIT, check_sample_count, reading, say_read

_MIN_AXIS = 64  # rows: a column that rises for this long is no signal
_PARTNERS = (
    ("real", "imag"),
    ("real", "imaginary"),
    ("re", "im"),
    ("in_?phase", "quadrature"),
    ("i", "q"),
)
_PART = re.compile(r"(?:(?P<I>i|re|real)|(?P<Q>q|im|imag|imaginary|quadrature))\d*")
_NOT_SIGNED = {"unsigned", "hex", "binary", "octal"}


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
    rises = len(values) >= _MIN_AXIS and values[-1] > values[0]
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


def read_npz(path: Path, variable: str | None) -> Complex:
    with reading(path, "NumPy"), zipfile.ZipFile(path) as archive:
        sizes = {entry.removesuffix(".npy"): _size(archive, entry) for entry in archive.namelist()}

        def load(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as file:
                return np.lib.format.read_array(file, allow_pickle=False)

        return _from_arrays(path, variable, sizes, load)


def _size(archive: zipfile.ZipFile, entry: str) -> int:
    """Return an array's size from its header, without unpacking it."""
    with archive.open(entry) as file:
        np.lib.format.read_magic(file)
        return prod(np.lib.format.read_array_header_1_0(file)[0])


def read_mat(path: Path, variable: str | None) -> Complex:
    from scipy.io import matlab

    with reading(path, "MATLAB"):
        if matlab.matfile_version(str(path))[0] > 1:
            raise InputError(f"{path} is in MATLAB's v7.3 format. Save it with save(..., '-v7').")
        try:
            listed = matlab.whosmat(str(path))
        except TypeError:  # at an object, which SciPy names "None", and whose data have no name
            with path.open("rb") as file:
                parts: list[tuple[str, Any]] = matlab.varmats_from_mat(file)
            listed = [matlab.whosmat(part)[0] for name, part in parts if name not in ("None", "")]
        sizes = {name: prod(shape) for name, shape, _ in listed}
        roots = [name for name in re.findall(r"(?:^|,)\s*(\w+)", variable or "") if name in sizes]
        check_sample_count(path, max([1, *(sizes[name] for name in roots or sizes)]))
        loaded = matlab.loadmat(str(path), variable_names=roots or [*sizes], simplify_cells=True)
        arrays = {k: v for name in roots or sizes for k, v in _arrays_in(name, loaded[name])}
        if not arrays:
            source = f"{variable} in {path}" if roots else path
            raise InputError(f"{source} does not hold plain numbers. Save a complex vector.")
        if variable is None or (variable in sizes and variable not in arrays):  # a struct
            variable, arrays = None, _likely_signals(arrays)
        sizes = {name: array.size for name, array in arrays.items()}
        return _from_arrays(path, variable, sizes, arrays.__getitem__)


def _arrays_in(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the arrays within a struct or a cell, named as in MATLAB: s.field, c{1}."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _arrays_in(f"{name}.{key}", item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value, 1):
            yield from _arrays_in(f"{name}{{{number}}}", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "ciuf":
        yield name, value


def _from_arrays(
    path: Path, variable: str | None, sizes: Mapping[str, int], load: Callable[[str], NDArray[Any]]
) -> Complex:
    names, channel = _choose_arrays(path, variable, sizes)
    check_sample_count(path, max(sizes[names[0]], 1))
    first, *second = (np.squeeze(load(name)) for name in names)
    source = f"{' and '.join(names)} in {path}"
    if second:
        if first.shape != second[0].shape or np.iscomplexobj(first) or np.iscomplexobj(second[0]):
            raise InputError(f"{source} are not I and Q, real and of one length. Name others.")
        first = first + 1j * second[0]
    elif first.ndim == 1 and not np.iscomplexobj(first):
        raise InputError(
            f"{source} is real-valued, and cancelling needs complex baseband. "
            f"If I and Q are separate variables, name both, as in {names[0]},Q."
        )
    samples = as_complex(source, first, channel)
    say_read(path, f"{samples.size:,} samples from {' + j '.join(names)}")
    return samples


def _choose_arrays(
    path: Path, variable: str | None, sizes: Mapping[str, int]
) -> tuple[list[str], str | None]:
    """Return the name of one signal, or those of I and Q, and the channel if one is named.

    Args:
        variable: "rx", "rx:1" for a channel of it, or "a,b" for I and Q. It is not needed if the
            file has just one signal.
    """
    if variable is not None and variable in sizes:
        return [variable], None
    signals = [name for name, size in sizes.items() if size > 1] or list(sizes)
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
    return names, channel or None


def _likely_signals(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Leave out the real vectors that are neither I nor Q, such as times, unless that is all."""
    paired = {name for pair in _pairs(arrays) for name in pair}
    return {
        name: array
        for name, array in arrays.items()
        if name in paired or array.dtype.kind == "c" or max(array.shape) < array.size > _MIN_AXIS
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


def read_sample_csv(path: Path, variable: str | None, columns: str | None) -> Complex:
    block = read_table(path, SAMPLES_LIMIT, columns)
    if block.rows == 1 and block.width > 2 and not block.names:
        raise InputError(f"{path} has its samples in one row. Write one sample a row.")
    named = _named_columns(block, variable)
    chosen = named or _unnamed_columns(block, variable)
    for index in chosen:
        said = words(block.names[index] if named else "")
        said += ["hex"] * block.texts[0][index].lower().startswith("0x")
        if radix := _NOT_SIGNED & set(said):
            raise InputError(
                f"{path}: column {block.titles(index)} is {min(radix)}. Export signed decimals."
            )
    if len(chosen) == 1:
        samples = as_complex(path, block.column(chosen[0]))
    else:
        pairs = np.column_stack([block.column(index) for index in chosen])
        samples = as_complex(path, pairs, is_iq=bool(named))
    block.say_read(dict(zip(chosen, "IQ" if chosen[1:] else ["complex"], strict=True)))
    # pandas heads columns that have no names 0, 1, ...
    if not block.header and block.texts[0] == [str(index) for index in range(block.width)]:
        is_header = block.is_complex(chosen[0])
        taken = (
            "the header of a data frame" if is_header else "a sample. If it is a header, delete it."
        )
        warn("ambiguous_file", f"{path}: the first row counts from 0, and is read as {taken}")
        return samples[is_header:]
    return samples


def _named_columns(block: Block, variable: str | None) -> list[int]:
    """Return the columns of I and Q, or the one complex column, if they can be told."""
    found: dict[str | None, list[int]] = {"I": [], "Q": [], "complex": []}
    for index, name in enumerate(block.names):
        said = words(re.sub("(?i)in-?phase", " i ", name))
        if set(said) >= set(words(variable or "")) and (name or not block.is_renamed):
            parts = [match.lastgroup for match in map(_PART.fullmatch, said) if match]
            # In top_i/rx_q the last word counts.
            for part in ["complex"] if block.is_complex(index) else parts[-1:]:
                found[part].append(index)
    if len(found["I"]) == len(found["Q"]) == 1:
        return found["I"] + found["Q"]
    return found["complex"] if len(found["complex"]) == 1 else []


def _unnamed_columns(block: Block, variable: str | None) -> list[int]:
    """Take columns in order: each complex one as a channel, or else each two as I and Q."""
    indices = list(range(block.width))
    if block.names == ["", *map(str, indices[:-1])]:  # a data frame, with its index
        indices = indices[1:]
    elif block.names and block.width > 1:
        is_comment = block.heading and block.heading[-1].startswith("#") and not block.is_renamed
        said = words(" ".join(block.names))
        indices = indices if is_comment and block.width == 2 and not quantity_of(said) else []
        if indices:
            warn(
                "ambiguous_file",
                f"{block.path} names no I and Q; they are read in that order. "
                "Name the columns with --columns to confirm that.",
            )
    channels = [[index] for index in indices if block.is_complex(index)]
    if not channels and (len(indices) % 2 == 0 or len(indices) == 1):
        channels = [indices[first : first + 2] for first in range(0, len(indices), 2)]
    if channels and (variable or "").isdecimal():
        return channels[channel_index(block.path, variable, len(channels))]
    if len(channels) == 1 and variable is None:
        return channels[0]
    problem = f"it is not clear which columns are I and Q{f' of {variable!r}' if variable else ''}"
    raise block.unclear(f"{problem} (of several signals, name one as the variable)", "i=2,q=3")
