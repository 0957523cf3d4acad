"""Writing files whole or not at all, and the versioned archive that stored formats share."""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdsic_common.errors import InputError

MAX_ARCHIVE_BYTES = 2**31
_HEADER = "header"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace the file in one step, so that a crash leaves the old one or the new."""
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from error


def check_writable(path: Path) -> None:
    """Refuse a place that cannot take a file, before any work is spent on its content."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Name a file.")
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"cannot write {path}: {parent} is not a folder that you may write to.")


def check_format(path: Path, header: Any, name: str, version: int) -> None:
    """Refuse a header of another format, or of a version newer than `version`."""
    if not isinstance(header, dict) or header.get("format") != name:
        raise InputError(f"{path} is not an {name} file.")
    found = header.get("version")
    if not isinstance(found, int) or not 1 <= found <= version:
        raise InputError(
            f"{path} has format version {found!r}, and this fdsic reads up to {version}. "
            "Upgrade fdsic."
        )


def write_archive(
    path: Path,
    name: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write an .npz whose `header` entry is JSON text, whatever the path's suffix."""
    text = json.dumps({"format": name, "version": version, **header}, allow_nan=False)
    entries: dict[str, Any] = {_HEADER: np.array(text), **arrays}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **entries)
    write_atomically(path, buffer.getvalue())


def read_archive(
    path: Path, name: str, version: int
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the header and arrays that `write_archive` wrote. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_ARCHIVE_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {key: stored[key] for key in stored.files}
        header = json.loads(str(arrays.pop(_HEADER)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError) as error:
        raise InputError(f"{path} is not an {name} file, or is damaged ({error}).") from error
    check_format(path, header, name, version)
    return header, arrays
