"""SigMF recordings, as a pair of files or as one .sigmf archive."""

import json
import math
import os
import tarfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.limits import BINARY_MEGABYTES, METADATA_LIMIT, check_sample_count
from fdsic_hw.files.raw_samples import check_type
from fdsic_hw.files.sample_arrays import channel_index
from fdsic_hw.files.text import checked_start, parsing, read_text

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"


def is_sigmf(path: Path) -> bool:
    """Say whether a path names a recording: by either file, by its archive or by its stem."""
    return path.suffix.lower() in (_META, _DATA, _ARCHIVE) or os.path.lexists(f"{path}{_META}")


def read_sigmf(path: Path, channel: str | None) -> tuple[Complex, float | None, float | None, bool]:
    """Return the fields of a Recording. The samples are at full scale 1."""
    from sigmf import SigMFFile

    with parsing(path, "SigMF"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # the library only warns of truncated data
        is_archive = path.suffix.lower() == _ARCHIVE
        metadata, data = _open_archive(path) if is_archive else _open_pair(path)
        fields, captures = metadata["global"], metadata.get("captures", [])
        if not fields["core:datatype"].startswith("c"):
            raise InputError(
                f"{path} is real-valued ({fields['core:datatype']}), and cancelling needs complex "
                "baseband. Record I and Q, as cf32_le or ci16_le."
            )
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise InputError(f"{path} has headers among its samples. Save the samples alone.")
        index = channel_index(path, channel, fields.get("core:num_channels", 1))
        recording = SigMFFile({"captures": [], **metadata, "annotations": []})
        recording.set_data_file(**data, skip_checksum=True)
        check_sample_count(path, recording.sample_count)
        if "core:sha512" in fields and not is_archive:
            recording.calculate_hash()
        _check_annotations(path, metadata.get("annotations", []), recording.sample_count)
        if fields["core:datatype"].endswith("_le"):
            _check_datatype(path, fields["core:datatype"], data)
        # Floats are mapped from the file. Integers have to be scaled, and so copied.
        samples = recording[:] if "f" in fields["core:datatype"] else recording.read_samples()
        samples = samples.reshape(recording.sample_count, -1)[:, index]
        simulated = str(fields.get("core:description")).startswith("Simulated")
        rate_hz = _hertz(fields.get("core:sample_rate"))
        return samples, rate_hz, _center_hz(path, captures), simulated


def _check_annotations(path: Path, annotations: list[dict[str, Any]], count: int) -> None:
    ends = [a.get("core:sample_start", 0) + a.get("core:sample_count", 0) for a in annotations]
    if max(ends, default=0) > count:
        warn(
            "short_recording",
            f"{path} has {count:,} samples, and annotations to {max(ends):,}. Is it cut off?",
        )


def _check_datatype(path: Path, datatype: str, data: dict[str, Any]) -> None:
    content = np.memmap(data["data_file"], np.uint8, "r", data["offset"])[: data.get("size_bytes")]
    check_type(path, content, datatype.removesuffix("_le"), "Correct its core:datatype.")


def _open_pair(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the metadata, and where the samples are."""
    stem = path.with_suffix("") if path.suffix.lower() in (_META, _DATA) else path
    meta, data = _with_suffix(stem, _META), _with_suffix(stem, _DATA)
    metadata = json.loads(read_text(meta, METADATA_LIMIT))
    if dataset := metadata["global"].get("core:dataset"):
        data = meta.with_name(Path(dataset).name)
    checked_start(data, BINARY_MEGABYTES)
    first_capture = (metadata.get("captures") or [{}])[0]
    return metadata, {"data_file": data, "offset": first_capture.get("core:header_bytes", 0)}


def _with_suffix(stem: Path, suffix: str) -> Path:
    capitals = Path(f"{stem}{suffix.upper()}")
    return capitals if capitals.exists() else Path(f"{stem}{suffix}")


def _open_archive(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Find the samples within the tar file. Nothing is unpacked."""
    checked_start(path, BINARY_MEGABYTES)
    with tarfile.open(path, "r:") as archive:
        meta, data = ([m for m in archive if m.name.endswith(end)] for end in (_META, _DATA))
        if len(meta) != 1 or len(data) != 1 or not (file := archive.extractfile(meta[0])):
            raise InputError(f"{path} does not hold just one recording. Unpack it with tar.")
        metadata = json.loads(file.read(METADATA_LIMIT.megabytes * 10**6))
    return metadata, {"data_file": path, "offset": data[0].offset_data, "size_bytes": data[0].size}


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
