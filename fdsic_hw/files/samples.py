"""Complex baseband samples from SigMF, NumPy, MATLAB, WAV, I/Q CSV and raw files, and to files."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.raw_samples import is_sigmf, read_raw, read_sigmf
from fdsic_hw.files.sample_arrays import (
    as_complex,
    channel_index,
    full_scale,
    read_mat,
    read_npz,
    read_sample_csv,
)
from fdsic_hw.files.storage import write_derived, write_file
from fdsic_hw.files.text import (
    BINARY_MEGABYTES,
    PathLike,
    check_sample_count,
    checked_start,
    located,
    reading,
    say_read,
)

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
        return Recording(read_mat(path, variable))
    if suffix == ".npz":
        return Recording(read_npz(path, variable))
    if suffix == ".wav" or (start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"):
        return _read_wav(path, variable)
    if suffix == ".npy" or start.startswith(b"\x93NUMPY"):
        return Recording(_read_npy(path, start, variable))
    if suffix in _TEXT_SUFFIXES or (start.isascii() and b"\n" in start and b"\0" not in start):
        return Recording(read_sample_csv(path, variable, columns))
    channel_index(path, variable, 1)
    return Recording(read_raw(path, raw_format))


def _read_npy(path: Path, start: bytes, channel: str | None) -> Complex:
    if not start.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is not a NumPy file. Save it with numpy.save.")
    if b"'|O'" in start.partition(b"\n")[0]:
        raise InputError(
            f"{path} holds pickled Python objects, which fdsic never loads. Save a complex vector."
        )
    with reading(path, "NumPy"):
        return as_complex(path, np.load(path, mmap_mode="r", allow_pickle=False), channel)


def _read_wav(path: Path, channel: str | None) -> Recording:
    """Read left as I and right as Q, as SDR programs record them."""
    from scipy.io import wavfile

    with reading(path, "WAV"), warnings.catch_warnings(record=True) as remarks:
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


@dataclass(frozen=True)
class Pair:
    """What was sent and what was received, with the sample rate if a file states it."""

    tx: Complex
    rx: Complex
    noise: Complex | None
    sample_rate_hz: float | None
    simulated: bool = False


def read_pair(
    tx: Path,
    rx: Path,
    tx_variable: str | None = None,
    rx_variable: str | None = None,
    noise: Path | None = None,
    noise_variable: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    raw_format: str | None = None,
) -> Pair:
    """Read recordings of one sample rate. A noise variable without a file is in the RX file.

    Args:
        columns: Names for the columns of every table; or of the TX table, and of the others.
    """
    if columns and len(columns) > 2:
        raise InputError("give --columns once for all tables, or twice: for TX, and for RX.")
    tx_columns, rx_columns = (columns[0], columns[-1]) if columns else (None, None)
    read = partial(read_samples, columns=rx_columns, raw_format=raw_format)
    sent, received = read(tx, tx_variable, columns=tx_columns), read(rx, rx_variable)
    if (tx.resolve(), tx_variable, tx_columns) == (rx.resolve(), rx_variable, rx_columns):
        raise InputError(f"both recordings are the same signal, {tx}. Name two different ones.")
    files = {tx: sent, rx: received}
    floor = read(noise or rx, noise_variable) if noise or noise_variable else None
    if noise and floor:
        files[noise] = floor
    rates = {path: file.sample_rate_hz for path, file in files.items() if file.sample_rate_hz}
    rate_hz = max(rates.values(), default=None)
    if rate_hz and not math.isclose(min(rates.values()), rate_hz, rel_tol=1e-6):
        listed = ", ".join(f"{path} {rate / 1e6:g} MS/s" for path, rate in rates.items())
        raise InputError(f"the sample rates differ: {listed}. Resample them to one rate.")
    noise_samples = floor.samples if floor else None
    return Pair(sent.samples, received.samples, noise_samples, rate_hz, received.simulated)


def save_samples(path: Path, samples: Complex) -> None:
    """Write a NumPy file, whatever the path's suffix."""
    buffer = io.BytesIO()
    np.save(buffer, samples)
    write_derived(path, buffer.getvalue())


def save_sigmf(
    stem: Path, samples: Complex, sample_rate_hz: float, center_hz: float, description: str
) -> Path:
    """Write a SigMF pair of complex floats, and return the path of its metadata."""
    from sigmf import SigMFFile

    data, meta = Path(f"{stem}.sigmf-data"), Path(f"{stem}.sigmf-meta")
    write_file(data, samples.astype("<c8").tobytes())
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate_hz,
        "core:description": description,
        "core:recorder": "fdsic",
    }
    recording = SigMFFile(data_file=data, global_info=fields)
    recording.add_capture(0, {"core:frequency": center_hz})
    recording.validate()
    write_file(meta, recording.dumps() + "\n")
    return meta
