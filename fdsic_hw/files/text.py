"""Opening users' files: the checks that come first, and the one decoder for all text."""

import codecs
import errno
import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO, TypeAlias

from fdsic_common.errors import InputError
from fdsic_hw.files.limits import MAX_LINE_CHARACTERS, TextLimit

PathLike: TypeAlias = str | os.PathLike[str]

_CHUNK_BYTES = 1 << 20
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"{\\rtf": "rich text. Save it as plain text",
}
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})
_NUMBERS_ALONE = re.compile(r"\s*(?:-|[-+]?\d[-+.,;\d\seE]*)")
_LAST_FRACTION = re.compile(r"\.(\d{0,30})([eE][-+]?\d{0,4})?$")


def typed_path(text: str) -> str:
    r"""Undo TOML's escapes in a Windows path: "tables\tap1.csv" was parsed with a tab in it."""
    typed = text.translate(_ESCAPES)
    return typed if typed == text else re.sub(r"^\\(?!\\)", r"\\\\", text).translate(_ESCAPES)


def located(path: PathLike) -> Path:
    """Return the path, with a Windows user's backslashes turned if it exists only that way."""
    turned = typed_path(os.fspath(path)).replace("\\", "/")
    return Path(turned if os.path.lexists(turned) and not os.path.lexists(path) else path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what the operating system refuses, memory included, as bad input."""
    try:
        yield
    except (OSError, MemoryError) as error:
        if _is_out_of_memory(error):
            raise InputError(
                f"{path} does not fit in the free memory. Keep only the part that you need."
            ) from error
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from error


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report a library's failure on a damaged file, which may be of any class, as bad input."""
    with reading(path):
        try:
            yield
        except Exception as error:
            if isinstance(error, InputError) or _is_out_of_memory(error):
                raise
            raise InputError(
                f"{path} is not a {kind} file, or is damaged ({error!s:.120}). Save it again."
            ) from error


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def checked_start(path: Path, megabytes: int) -> bytes:
    """Return a file's first bytes. Refuse one that is missing, empty, too large or a pickle."""
    with reading(path):
        size = path.stat().st_size
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Name a file.")
        if size == 0:
            raise InputError(f"{path} is empty. Save it again.")
        if size > megabytes * 1e6:
            raise InputError(
                f"{path} has {size / 1e6:,.1f} MB, and the limit for such a file is "
                f"{megabytes:,} MB. Keep only the part that you need."
            )
        with path.open("rb") as file:
            start = file.read(4096)
            file.seek(-1, os.SEEK_END)
            if re.match(rb"\x80[\x02-\x05]", start) and file.read() == b".":
                raise InputError(
                    f"{path} is a Python pickle, which can run code, so fdsic never opens one. "
                    "Save the numbers as Touchstone, CSV or .npy."
                )
    return start


@contextmanager
def open_text(path: Path, limit: TextLimit) -> Iterator[TextIO]:
    """Open text in any encoding that Windows or an instrument saves, with any line ending."""
    start = checked_start(path, limit.megabytes)
    if start.startswith(b"PK") and b".npy" in start[:100]:
        raise InputError(
            f"{path} is a NumPy archive, where text is needed. "
            "If it is a calibration, name the bench file, and give this one with --calibration."
        )
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {kind}.")
    with reading(path):
        for encoding in _possible_encodings(start):
            if _decodes(path, encoding, limit):
                with path.open(encoding=encoding) as file:
                    yield file
                return
    raise InputError(f"{path} is not text, or is damaged. Export it again as plain text.")


def read_text(path: Path, limit: TextLimit) -> str:
    with open_text(path, limit) as file:
        return file.read().strip("\ufeff\x1a")


def numbered_lines(path: Path, limit: TextLimit) -> Iterator[tuple[int, str]]:
    """Yield each line of a file of numbers that is not blank, with its number from 1."""
    latest: deque[str] = deque(maxlen=16)
    with open_text(path, limit) as file:
        for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS), ""), 1):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number} has {MAX_LINE_CHARACTERS:,} characters or more. "
                    "Write one point or sample a row."
                )
            # Joined files have a byte-order mark within, and DOS ended files with Ctrl-Z.
            if text := line.strip("\n \ufeff\x1a"):
                latest.append(line)
                yield number, text if text.isascii() else text.replace("−", "-")
    if _ends_within_a_number(list(latest)):
        raise InputError(
            f"{path} seems cut off within its last number. Copy it again; or, if it is whole, "
            "press Enter after the last line."
        )


def _possible_encodings(start: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return [encoding]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros):
            return [encoding]
    return ["utf-8-sig", "cp1252", "latin-1"]


def _decodes(path: Path, encoding: str, limit: TextLimit) -> bool:
    """Say whether the whole file is text in this encoding, and hold it to the limit on lines."""
    lines = 0
    try:
        with path.open(encoding=encoding) as file:
            for chunk in iter(partial(file.read, _CHUNK_BYTES), ""):
                if "\0" in chunk:
                    return False
                lines += chunk.count("\n")
                if lines > limit.lines:
                    raise InputError(
                        f"{path} has more than {limit.lines:,} lines, the limit for such a file. "
                        "Keep only the part that you need."
                    )
    except UnicodeError:
        return False
    return True


def _ends_within_a_number(lines: list[str]) -> bool:
    """Spot an unfinished last row that is shorter than a machine wrote all the rows before."""
    if not lines or lines[-1].endswith("\n") or not _NUMBERS_ALONE.fullmatch(lines[-1]):
        return False
    *earlier, last = (_last_number_shape(line) for line in lines if _NUMBERS_ALONE.fullmatch(line))
    if len(earlier) < 3 or len(set(earlier)) > 1:
        return False
    digits, exponent = earlier[0]
    return last[1] < exponent or (digits >= 4 and last[0] < min(digits, 6))


def _last_number_shape(line: str) -> tuple[int, int]:
    """Return the lengths of the fraction and of the exponent that end a line."""
    match = _LAST_FRACTION.search(line.rstrip()[-40:])
    return (len(match[1]), len(match[2] or "")) if match else (0, 0)
