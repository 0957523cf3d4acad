"""Complex baseband samples from SigMF, NumPy, MATLAB, WAV, I/Q CSV and raw files, and to files."""

import hashlib
import io
import json
import math
import os
import tarfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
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
    METADATA_LIMIT,
    PathLike,
    check_limit,
    check_sample_count,
    checked_start,
    located,
    read_text,
    reading,
    say_read,
)

_CHUNK_SAMPLES = 1 << 20
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

# The type of I and of Q, by the names that SigMF, UHD, GNU Radio and Universal Radio Hacker use.
_TYPES = {
    **dict.fromkeys(("cf32", "fc32", "c64", "complex64", "cfile", "complex", "float"), "<f4"),
    **dict.fromkeys(("cf64", "fc64", "c128", "complex128", "double"), "<f8"),
    **dict.fromkeys(("sc16", "cs16", "ci16", "int16", "complex32s", "short"), "<i2"),
    **dict.fromkeys(("sc8", "cs8", "ci8", "int8", "complex16s"), "i1"),
    **dict.fromkeys(("cu8", "complex16u"), "u1"),
}
_UNTYPED_SUFFIXES = ("raw", "bin", "iq", "dat", "")
_NAMES = "cf32, cf64, sc16, sc8 or cu8"
_PROBES, _PROBE_WORDS = 64, 256
_MIN_NUMBERS = 32  # for their spread to show anything
_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"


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
    if suffix in (_META, _DATA, _ARCHIVE) or os.path.lexists(f"{path}{_META}"):
        return _read_sigmf(path, variable)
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
    return Recording(_read_raw(path, raw_format))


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
        warn(
            "short_recording",
            f"{path} is shorter than its header says. Is it cut off? Copy or record it again.",
        )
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
    data, meta = samples.astype("<c8").tobytes(), Path(f"{stem}.sigmf-meta")
    write_file(meta.with_suffix(".sigmf-data"), data)
    fields = {
        "core:version": "1.2.6",
        "core:datatype": "cf32_le",
        "core:sample_rate": sample_rate_hz,
        "core:description": description,
        "core:recorder": "fdsic",
        "core:sha512": hashlib.sha512(data).hexdigest(),
    }
    capture = {"core:sample_start": 0, "core:frequency": center_hz}
    content = {"global": fields, "captures": [capture], "annotations": []}
    write_file(meta, json.dumps(content, indent=4) + "\n")
    return meta


def _read_raw(path: Path, raw_format: str | None) -> Complex:
    """Read by the type that the suffix names, or else the given one, or else as complex64."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix in ("gz", "xz", "bz2", "zst", "zip", "7z"):
        raise InputError(f"{path} is compressed. Unpack it.")
    cure = (
        f"Give its type {'with --raw-format, or ' * (suffix not in _TYPES)}as its suffix: {_NAMES}."
    )
    if raw_format is None and suffix not in (*_TYPES, *_UNTYPED_SUFFIXES):
        raise InputError(
            f"{path}: the suffix names no format that fdsic reads. Use SigMF, WAV, .npy, .mat or "
            f".csv. Is it raw I and Q? {cure}"
        )
    name = suffix if suffix in _TYPES else (raw_format or "cf32").lower()
    if name not in _TYPES:
        raise InputError(f"{raw_format!r} is no type of raw samples. {cure}")
    size = 2 * np.dtype(_TYPES[name]).itemsize
    count, spare = divmod(path.stat().st_size, size)
    if spare:
        raise InputError(
            f"{path} is not a whole number of {size}-byte {name} samples; it may be int16, "
            f"or cut off. {cure}"
        )
    check_sample_count(path, count)
    content = np.memmap(path, np.uint8, "r")
    if not (raw_format and _TYPES.get(raw_format.lower()) == _TYPES[name] == "<f4"):
        _check_type(path, content, name, cure)
    say_read(path, f"{count:,} raw samples, with I and Q as {np.dtype(_TYPES[name])}")
    return as_complex(path, full_scale(content.view(_TYPES[name]).reshape(-1, 2)), is_iq=True)


def _check_type(path: Path, content: NDArray[Any], name: str, cure: str) -> None:
    """Refuse bytes that are said to be floats and are not, and point out unsaid complex64."""
    # Silence reads the same in every type, so each stretch gives its first words that are not 0.
    stretches = np.array_split(np.asarray(content[: content.size // 8 * 8]).view("<u8"), _PROBES)
    probe = np.concatenate([words[np.flatnonzero(words)[:_PROBE_WORDS]] for words in stretches])
    floats, dtype = probe.view("<f4"), _TYPES.get(name)
    if dtype == "<f4":
        if not _are_float32(floats):
            raise InputError(f"{path} does not hold complex64; it may be int16 or double. {cure}")
    elif np.unique(floats).size >= _MIN_NUMBERS and _are_float32(floats):
        warn("ambiguous_file", f"{path} is read as {name}, but looks like complex64. {cure}")
    elif dtype == "<f8" and _is_scattered(probe.view(dtype)):
        raise InputError(f"{path} does not hold complex128; it may be int16 or complex64. {cure}")


def _is_scattered(numbers: NDArray[Any]) -> bool:
    """Bytes of another type, read as floats, spread over every exponent. Signals do not."""
    with np.errstate(invalid="ignore"):
        magnitude = np.abs(numbers[numbers != 0])
        return bool(np.sum(~((magnitude > 1e-25) & (magnitude < 1e12))) > 0.05 * magnitude.size)


def _are_float32(numbers: NDArray[np.float32]) -> bool:
    bits = numbers.view("<i4")
    # Doubles that are whole numbers leave each I zero.
    if _is_scattered(numbers) or (np.any(bits << 1) and not bits[::2].any()):
        return False
    halves = bits[bits << 1 != 0].view("<i2").reshape(-1, 2)  # the shift drops the sign of -0.0
    if len(halves) < _MIN_NUMBERS:
        return True
    # Int16 symbols of one amplitude are not scattered. But their I and Q spread alike, and the
    # two halves of a float do not.
    low, high = np.quantile(halves.astype(float), [0.1, 0.9], axis=0).T
    return not np.allclose(low, high, rtol=0.1)


def _read_sigmf(path: Path, channel: str | None) -> Recording:
    """Read a recording that is named by either file, by its archive or by its stem."""
    with reading(path, "SigMF"), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("error", UserWarning)  # the library only warns of truncated data
        warnings.filterwarnings("always", ".*final annotation")
        recording = _open_archive(path) if path.suffix.lower() == _ARCHIVE else _open_pair(path)
        fields, captures = recording.get_global_info(), recording.get_captures()
        if not (datatype := fields["core:datatype"]).startswith("c"):
            raise InputError(
                f"{path} is real-valued ({datatype}), and cancelling needs complex baseband. "
                "Record I and Q, as cf32_le or ci16_le."
            )
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise InputError(f"{path} has headers among its samples. Save the samples alone.")
        index = channel_index(path, channel, recording.num_channels)
        check_sample_count(path, recording.sample_count)
        if any("final annotation" in str(remark.message) for remark in remarks):
            warn(
                "short_recording",
                f"{path} ends before its annotations do. Is it cut off? Copy or record it again.",
            )
        if datatype.endswith("_le"):
            content = np.memmap(recording.data_file, np.uint8, "r", recording.data_offset)
            cure = "Correct its core:datatype."
            _check_type(path, content[: recording.data_size_bytes], datatype[:-3], cure)
        # Floats are mapped from the file. Integers have to be scaled, and so copied.
        samples = recording[:] if "f" in datatype else recording.read_samples()
        samples = samples.reshape(recording.sample_count, -1)[:, index]
        simulated = str(fields.get("core:description")).startswith("Simulated")
        rate_hz = _hertz(fields.get("core:sample_rate"))
        return Recording(samples, rate_hz, _center_hz(path, captures), simulated)


def _open_pair(path: Path) -> Any:
    """Unlike `sigmf.fromfile`, take what was edited by hand, or saved with a byte-order mark."""
    from sigmf import SigMFFile

    stem = path.with_suffix("") if path.suffix.lower() in (_META, _DATA) else path
    case = str.upper if path.suffix.isupper() and stem != path else str.lower
    metadata = json.loads(read_text(Path(f"{stem}{case(_META)}"), METADATA_LIMIT))
    fields = metadata["global"]
    data = path.with_name(Path(fields.get("core:dataset") or f"{stem}{case(_DATA)}").name)
    checked_start(data, BINARY_MEGABYTES)
    captures = metadata.get("captures") or [{}]
    annotations = [{"core:sample_start": 0, **each} for each in metadata.get("annotations", [])]
    recording = SigMFFile({"global": fields, "captures": captures, "annotations": annotations})
    offset = captures[0].get("core:header_bytes", 0)
    recording.set_data_file(data, offset=offset, skip_checksum="core:sha512" not in fields)
    return recording


def _open_archive(path: Path) -> Any:
    from sigmf import fromfile

    checked_start(path, BINARY_MEGABYTES)
    with tarfile.open(path, "r:") as archive:  # the library would mix up several recordings
        sizes = [member.size for member in archive if member.name.endswith(_META)]
    if len(sizes) != 1:
        raise InputError(f"{path} does not hold just one recording. Unpack it with tar.")
    check_limit(f"the metadata of {path}", sizes[0] // 10**6, METADATA_LIMIT.megabytes, "MB")
    return fromfile(path, skip_checksum=True)


def _center_hz(path: Path, captures: list[dict[str, Any]]) -> float | None:
    centers_hz = {_hertz(capture.get("core:frequency")) for capture in captures} - {None}
    if len(centers_hz) > 1:
        raise InputError(f"{path} changes frequency between its captures. Save one alone.")
    if len(captures) > 1:
        warn(
            "joined_captures",
            f"{path} has {len(captures)} captures, which are read as one, end to end. "
            "If there are gaps between them, save one alone.",
        )
    return next(iter(centers_hz), None)


def _hertz(stated: Any) -> float | None:
    if stated and not 0 < float(stated) < math.inf:
        raise ValueError(f"{stated} is no rate or frequency")
    return float(stated) if stated else None
