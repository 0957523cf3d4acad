"""Opening users' files: their limits, the checks that come first, and decoding text."""

import errno
import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

from fdsic_common.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_FILE_MARKS = "\ufeff\x1a"  # joined files have a byte-order mark within, and DOS ended with Ctrl-Z
_NOT_TEXT = {
    rb"PK.{,94}\.npy": "a NumPy archive, where text is needed. If it is a calibration, name the "
    "bench file, and give this one with --calibration",
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    rb"{\\rtf": "rich text. Save it as plain text",
}
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})
_NUMBERS = re.compile(r"\s*(?:-|[-+]?\d[-+.,;\d\seE]*)")
_LAST_FRACTION = re.compile(r"\.(\d{0,30})([eE][-+]?\d{0,4})?$")


class TextLimit(NamedTuple):
    megabytes: int
    lines: int
    kept_rows: int = 16  # as text, beside their numbers


SETTINGS_LIMIT = TextLimit(megabytes=2, lines=100_000)
METADATA_LIMIT = TextLimit(megabytes=100, lines=5_000_000)
PART_TABLE_LIMIT = TextLimit(megabytes=100, lines=1_000_000, kept_rows=65_536)
RESPONSE_LIMIT = TextLimit(megabytes=500, lines=2_000_000)
SAMPLES_LIMIT = TextLimit(megabytes=1000, lines=20_000_000)

BINARY_MEGABYTES = 3300
MAX_SAMPLES = 200_000_000
MAX_PORTS = 64
MAX_COLUMNS = 2000
MAX_LINE_CHARACTERS = 1_000_000  # 64 ports on one line take a fifth of it
MAX_BLOCKS = 1000


def typed_path(text: str) -> str:
    r"""Undo TOML's escapes in a Windows path: "tables\tap1.csv" was parsed with a tab in it."""
    typed = text.translate(_ESCAPES)
    return typed if typed == text else re.sub(r"^\\(?!\\)", r"\\\\", text).translate(_ESCAPES)


def located(path: PathLike) -> Path:
    """Return the path, with a Windows user's backslashes turned if it exists only that way."""
    turned = typed_path(os.fspath(path)).replace("\\", "/")
    return Path(turned if os.path.lexists(turned) and not os.path.lexists(path) else path)


@contextmanager
def reading(path: Path, kind: str | None = None) -> Iterator[None]:
    """Report what the operating system refuses, memory included, as bad input.

    Args:
        kind: The format, if a library parses it. Its errors, of any class, then mean damage.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            problem = f"{path} does not fit in the free memory. Keep only the part that you need."
        elif kind and not isinstance(error, InputError):
            problem = f"{path} is not a {kind} file, or is damaged ({error!s:.120}). Save it again."
        elif isinstance(error, OSError):
            problem = f"cannot read {path}: {error.strerror or error}. Check the path."
        else:
            raise
        raise InputError(problem) from error


def say_read(path: Path, what: str) -> None:
    """Log one line on what was read. Commands show it."""
    logging.getLogger(__name__).info("Read %s: %s.", path, what)


def check_limit(source: object, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{source} has {count:,} {what}, and the limit is {limit:,}. "
            "Keep only the part that you need."
        )


def check_sample_count(source: object, count: int) -> None:
    if not count:
        raise InputError(f"{source} holds 0 samples. Record it again.")
    check_limit(source, count, MAX_SAMPLES, "samples")


def checked_start(path: Path, megabytes: int) -> bytes:
    """Return a file's first bytes. Refuse one that is missing, empty, too large or a pickle."""
    with reading(path):
        size = path.stat().st_size
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Name a file.")
        if size == 0:
            raise InputError(f"{path} is empty. Save it again.")
        check_limit(path, math.ceil(size / 1e6), megabytes, "MB")
        with path.open("rb") as file:
            start = file.read(4096)
            file.seek(-1, os.SEEK_END)
            if re.match(rb"\x80[\x02-\x05]", start) and file.read() == b".":
                raise InputError(
                    f"{path} is a Python pickle, which can run code, so fdsic never opens one. "
                    "Save the numbers as Touchstone, CSV or .npy."
                )
    return start


def read_text(path: Path, limit: TextLimit) -> str:
    """Return text in any encoding that Windows or an instrument saves, with any line ending."""
    from bs4 import UnicodeDammit

    start = checked_start(path, limit.megabytes)
    for signature, kind in _NOT_TEXT.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {kind}.")
    with reading(path):
        data = path.read_bytes()
        check_limit(path, data.count(b"\n") or data.count(b"\r"), limit.lines, "lines")
        text = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup
        if text is None or "\0" in text:
            raise InputError(f"{path} is not text, or is damaged. Export it again, as UTF-8.")
        return text.replace("\r\n", "\n").replace("\r", "\n").strip(_FILE_MARKS)


def numbered_lines(path: Path, limit: TextLimit) -> Iterator[tuple[int, str]]:
    """Yield each line of a file of numbers that is not blank, with its number from 1."""
    text = read_text(path, limit).replace("−", "-")
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        if len(line := match[1].strip(f" {_FILE_MARKS}")) >= MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number} has {MAX_LINE_CHARACTERS:,} characters or more. "
                "Write one point or sample a row."
            )
        if line:
            yield number, line
    if _is_truncated(text[-MAX_LINE_CHARACTERS:].split("\n")[-16:]):
        raise InputError(
            f"{path} seems cut off within its last number. Copy it again; or, if it is whole, "
            "press Enter after the last line."
        )


def _is_truncated(lines: list[str]) -> bool:
    """Spot a last number that is shorter than a machine wrote it in all the rows before."""
    ends = [_LAST_FRACTION.search(row.rstrip()[-40:]) for row in lines if _NUMBERS.fullmatch(row)]
    shapes = [(len(end[1]), len(end[2] or "")) if end else (0, 0) for end in ends]
    if not _NUMBERS.fullmatch(lines[-1]) or len(shapes) < 4 or len(set(shapes[:-1])) > 1:
        return False
    (digits, exponent), (last_digits, last_exponent) = shapes[-2:]
    return last_exponent < exponent or (digits >= 4 and last_digits < min(digits, 6))
