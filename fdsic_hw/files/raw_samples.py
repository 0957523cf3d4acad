"""Samples with no header: interleaved little-endian I and Q, as SDR programs write them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.columns import say_read
from fdsic_hw.files.limits import check_sample_count
from fdsic_hw.files.sample_arrays import as_complex, full_scale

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
_PROBES, _PROBE_BYTES = 16, 2048
_LEAST_NUMBERS = 32  # for their spread to show anything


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
        check_type(path, content, name, cure)
    say_read(path, f"{count:,} raw samples, with I and Q as {np.dtype(_TYPES[name])}")
    return as_complex(path, full_scale(content.view(_TYPES[name]).reshape(-1, 2)), is_iq=True)


def check_type(path: Path, content: NDArray[Any], name: str, cure: str) -> None:
    """Refuse bytes that are said to be complex64 and are not, and point out the reverse."""
    whole = content[: content.size // 8 * 8]
    starts = range(0, whole.size, max(whole.size // _PROBES // 16 * 16, _PROBE_BYTES))
    probe = np.concatenate([whole[:0], *(whole[at : at + _PROBE_BYTES] for at in starts)])
    singles = np.asarray(probe).view("<f4")
    if _TYPES.get(name) == "<f4":
        if not _are_singles(singles):
            raise InputError(f"{path} does not hold complex64; it may be int16 or double. {cure}")
    elif np.unique(singles).size >= _LEAST_NUMBERS and _are_singles(singles):
        warn("ambiguous_file", f"{path} is read as {name}, but looks like complex64. {cure}")


def _are_singles(numbers: NDArray[np.float32]) -> bool:
    # Integers and doubles, read as singles, are scattered over every exponent.
    # Doubles that are whole numbers leave each I zero.
    with np.errstate(invalid="ignore"):
        size = np.abs(numbers)
        scattered = np.sum((size != 0) & ~((size > 1e-25) & (size < 1e12))) > 0.05 * size.size
    if scattered or (size.any() and not size[::2].any()):
        return False
    halves = numbers[size != 0].view("<i2").reshape(-1, 2)
    if len(halves) < _LEAST_NUMBERS:
        return True
    # Int16 symbols of one size are not scattered. But their I and Q spread alike, and the two
    # halves of a single do not.
    low, high = np.quantile(halves.astype(float), [0.1, 0.9], axis=0).T
    return not np.allclose(low, high, rtol=0.1)
