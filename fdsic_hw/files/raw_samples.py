"""Interleaved I and Q as SDR programs write them: bare, or described by SigMF metadata."""

import json
import math
import os
import tarfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.sample_arrays import as_complex, channel_index, full_scale
from fdsic_hw.files.text import (
    BINARY_MEGABYTES,
    METADATA_LIMIT,
    check_limit,
    check_sample_count,
    checked_start,
    read_text,
    reading,
    say_read,
)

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


def read_raw(path: Path, raw_format: str | None) -> Complex:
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


def is_sigmf(path: Path) -> bool:
    """Say whether a path names a recording: by either file, by its archive or by its stem."""
    return path.suffix.lower() in (_META, _DATA, _ARCHIVE) or os.path.lexists(f"{path}{_META}")


def read_sigmf(path: Path, channel: str | None) -> tuple[Complex, float | None, float | None, bool]:
    """Return the fields of a Recording. The samples are at full scale 1."""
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
            warn("short_recording", f"{path} ends before its annotations do. Is it cut off?")
        if datatype.endswith("_le"):
            content = np.memmap(recording.data_file, np.uint8, "r", recording.data_offset)
            cure = "Correct its core:datatype."
            _check_type(path, content[: recording.data_size_bytes], datatype[:-3], cure)
        # Floats are mapped from the file. Integers have to be scaled, and so copied.
        samples = recording[:] if "f" in datatype else recording.read_samples()
        samples = samples.reshape(recording.sample_count, -1)[:, index]
        simulated = str(fields.get("core:description")).startswith("Simulated")
        rate_hz = _hertz(fields.get("core:sample_rate"))
        return samples, rate_hz, _center_hz(path, captures), simulated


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
            f"{path} has {len(captures)} captures, which are read as one, end to end.",
        )
    return next(iter(centers_hz), None)


def _hertz(stated: Any) -> float | None:
    if stated and not 0 < float(stated) < math.inf:
        raise ValueError(f"{stated} is no rate or frequency")
    return float(stated) if stated else None
