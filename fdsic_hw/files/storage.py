"""Writing files: whole or not at all, and never at the cost of a user's file or a measurement.

A file in the way is renamed, as board.npz to board.old-1.npz. Only a derived file, such as a
picture, is simply replaced. Its folder's index has its digest, so one that was edited is kept too.
"""

import csv
import filecmp
import hashlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fdsic_common.errors import InputError
from fdsic_common.warnings import note

MAX_ARCHIVE_BYTES = 2**31
INDEX_FILE = ".fdsic-derived"
_HEADER = "header"

Writer: TypeAlias = Callable[[Path, bytes | str], None]


def write_file(path: Path, content: bytes | str) -> None:
    """Write what may not be had again, such as a measurement. A file in the way is kept."""
    write_atomically(path, content, keep_earlier=True)


def write_derived(path: Path, content: bytes | str) -> None:
    """Write as `write_file` does, but let a later write replace this file if it is unedited."""
    write_file(path, content)
    _update_index(path.parent, {path.name: _digest(path)})


def write_atomically(path: Path, content: bytes | str, keep_earlier: bool = False) -> None:
    """Replace whatever is there: for a run's own files, and where the user has said to."""
    check_writable(path)
    staged = path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with staged.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if keep_earlier and path.exists() and not filecmp.cmp(path, staged, shallow=False):
                _set_aside(path)
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)


def mark_measured(path: Path) -> None:
    """Have later writes keep a derived file, as it is the only record of a measurement."""
    _update_index(path.parent, {path.name: None})


def clear_stale(folder: Path, export: str, files: Iterable[Path]) -> None:
    """Take away the files of the folder's last such export that the new one does not have."""
    key, names = f"{export}/", sorted(file.name for file in files)  # no file has such a name
    earlier = _read_index(folder).get(key) or ()
    with writing(folder):
        for path in [path for path in folder.glob("*") if path.name in earlier]:
            if path.name not in names and path.is_file():
                _set_aside(path)
                path.unlink(missing_ok=True)
    if names or earlier:
        _update_index(folder, {key: names})


def check_writable(path: Path) -> None:
    """Refuse a place that cannot take a file, before any work is spent on its content."""
    with writing(path):
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"cannot write {path}: it is {kind}. Name a file.")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"cannot write {path}: {parent} is not a folder that you may write to.")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would replace another of the files."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is already an input or an output. Name another file.")
        check_writable(path)
        taken.add(os.path.realpath(path))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a full disk or memory as bad input."""
    try:
        yield
    except (OSError, MemoryError) as error:
        cause = error.strerror if isinstance(error, OSError) else "the memory ran out"
        raise InputError(
            f"cannot write {path}: {cause}. Make room there, or choose another place."
        ) from error


def _set_aside(path: Path) -> None:
    """Keep a file under another name, unless it is derived. Equal files share one name."""
    if (digest := _read_index(path.parent).get(path.name)) and digest == _digest(path):
        return
    names = (path.with_stem(f"{path.stem}.old-{number}") for number in count(1))
    kept = next(name for name in names if not name.exists() or filecmp.cmp(path, name, False))
    path.replace(kept)
    note(f"The earlier {path} is kept as {kept}.")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_index(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / INDEX_FILE).read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _update_index(folder: Path, entries: Mapping[str, Any]) -> None:
    with suppress(InputError):  # a file that the index lacks is only kept needlessly
        write_atomically(folder / INDEX_FILE, json.dumps(_read_index(folder) | dict(entries)))


def save_csv(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    write: Writer = write_derived,
) -> Path:
    """Write a table in which a spreadsheet takes no text for a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_escaped, row) for row in [columns, *rows])
    write(path, text.getvalue())
    return path


def _escaped(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def check_format(path: Path, header: Any, name: str, version: int) -> None:
    """Refuse a header of another format, or of a version newer than `version`."""
    if not isinstance(header, dict) or header.get("format") != name:
        raise InputError(f"{path} is not an {name} file.")
    check_version(path, header.get("version"), version)


def check_version(path: Path, found: object, version: int) -> None:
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
    write: Writer = write_file,
) -> None:
    """Write an .npz whose `header` entry is JSON text, whatever the path's suffix."""
    text = json.dumps({"format": name, "version": version, **header}, allow_nan=False)
    entries: dict[str, Any] = {_HEADER: np.array(text), **arrays}
    buffer = io.BytesIO()
    np.savez(buffer, **entries)  # measured values hardly compress
    write(path, buffer.getvalue())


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
