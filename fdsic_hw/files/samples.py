"""Complex baseband samples from SigMF, NumPy, MATLAB, WAV, I/Q CSV and raw files."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.columns import say_read
from fdsic_hw.files.limits import BINARY_MEGABYTES, check_sample_count
from fdsic_hw.files.raw_samples import read_raw
from fdsic_hw.files.sample_arrays import (
    as_complex,
    channel_index,
    choose_arrays,
    full_scale,
    likely_signals,
)
from fdsic_hw.files.sample_csv import read_sample_csv
from fdsic_hw.files.sigmf_files import is_sigmf, read_sigmf
from fdsic_hw.files.text import PathLike, checked_start, located, parsing, reading

_CHUNK_SAMPLES = 1 << 20
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of complex samples, perhaps mapped from the file and so read-only.

    The rate and the centre are None unless the file states them. `simulated` says that
    its SigMF description starts with "Simulated", as fdsic's own do.
    """

    samples: Complex
    sample_rate_hz: float | None = None
    center_hz: float | None = None
    simulated: bool = False


def read_samples(
    path: PathLike,
    variable: str | None = None,
    *,
    columns: str | None = None,
    raw_format: str | None = None,
) -> Recording:
    """Read a recording. Real-valued data, and samples that are not finite, are refused.

    Args:
        path: A SigMF, .npy, .npz, .mat, WAV, CSV or raw file.
        variable: Which signal, if the file holds several: an array's name, a channel's number
            from 0, or a word in the names of a table's I and Q columns.
        columns: For a table, names in place of its header, such as "-,i,q".
        raw_format: For raw samples whose suffix names no type: cf32, cf64, sc16, sc8 or cu8.
    """
    path = located(path)
    with reading(path):
        recording = _read(path, variable, columns, raw_format)
    samples = recording.samples
    check_sample_count(path, samples.size)
    for start in range(0, samples.size, _CHUNK_SAMPLES):
        if not (finite := np.isfinite(samples[start : start + _CHUNK_SAMPLES])).all():
            raise InputError(
                f"{path}: sample {start + np.argmin(finite)} is NaN or infinite. "
                "Record it again, or cut that part out."
            )
    return recording


def _read(
    path: Path, variable: str | None, columns: str | None, raw_format: str | None
) -> Recording:
    suffix = path.suffix.lower()
    if is_sigmf(path):
        return Recording(*read_sigmf(path, variable))
    start = checked_start(path, BINARY_MEGABYTES)
    if suffix == ".mat" or start.startswith(b"MATLAB"):
        return Recording(_read_mat(path, variable))
    if suffix == ".npz":
        return Recording(_read_npz(path, variable))
    if suffix == ".wav" or (start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"):
        return _read_wav(path, variable)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return Recording(_read_npy(path, start, variable))
    if suffix in _TEXT_SUFFIXES or _looks_like_text(start):
        return Recording(read_sample_csv(path, variable, columns))
    channel_index(path, variable, 1)
    return Recording(read_raw(path, raw_format))


def _looks_like_text(start: bytes) -> bool:
    return start.isascii() and b"\n" in start and b"\0" not in start


def _read_npy(path: Path, start: bytes, channel: str | None) -> Complex:
    if not start.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is not a NumPy file. Save it with numpy.save.")
    if b"'|O'" in start.partition(b"\n")[0]:
        raise InputError(
            f"{path} holds pickled Python objects, which fdsic never loads. Save a complex vector."
        )
    with parsing(path, "NumPy"):
        return as_complex(path, np.load(path, mmap_mode="r", allow_pickle=False), channel)


def _read_npz(path: Path, variable: str | None) -> Complex:
    with parsing(path, "NumPy"), zipfile.ZipFile(path) as archive:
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


def _read_mat(path: Path, variable: str | None) -> Complex:
    from scipy.io import matlab

    with parsing(path, "MATLAB"):
        if matlab.matfile_version(str(path))[0] > 1:
            raise InputError(f"{path} is in MATLAB's v7.3 format. Save it with save(..., '-v7').")
        sizes = {name: prod(shape) for name, shape, _ in matlab.whosmat(str(path))}
        roots = [name for name in re.findall(r"(?:^|,)\s*(\w+)", variable or "") if name in sizes]
        check_sample_count(path, max([1, *(sizes[name] for name in roots or sizes)]))
        loaded = matlab.loadmat(str(path), variable_names=roots or None, simplify_cells=True)
        arrays = {k: v for name in roots or sizes for k, v in _arrays_in(name, loaded[name])}
        if not arrays:
            source = f"{variable} in {path}" if roots else path
            raise InputError(f"{source} does not hold plain numbers. Save a complex vector.")
        if variable is None or (variable in sizes and variable not in arrays):  # a struct
            variable, arrays = None, likely_signals(arrays)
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
    names, channel = choose_arrays(path, variable, sizes)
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


def _read_wav(path: Path, channel: str | None) -> Recording:
    """Read left as I and right as Q, as SDR programs record them."""
    from scipy.io import wavfile

    with parsing(path, "WAV"), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        try:
            rate_hz, frames = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples, and a file that ends early, cannot be mapped
            rate_hz, frames = wavfile.read(path)
    if any("EOF" in str(remark.message) for remark in remarks):
        warn("short_recording", f"{path} is shorter than its header says. Is it cut off?")
    check_sample_count(path, len(frames))
    samples = as_complex(path, full_scale(frames), channel, is_iq=True)
    say_read(path, f"{samples.size:,} samples, with I on the left and Q on the right")
    return Recording(samples, float(rate_hz) or None)
