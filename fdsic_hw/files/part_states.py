"""Which state of a part a number stands for, and a folder of sweeps that are named for states."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_hw.files import touchstone
from fdsic_hw.files.responses import Response, read_response

SteppedPart: TypeAlias = Attenuator | PhaseShifter

_ROUNDING_STEPS = 0.3  # people write 1.40625° as 1.4 or 1
_NUMBERS = re.compile(r"(?<!\d)(?=(0x[0-9a-f]+|0b[01]+|\d+)([._,p]\d+)?)")
_UNITS = {"dB": re.compile(r"db"), "deg": re.compile(r"deg|°")}
_SEPARATORS = " _-+"


def step_of(part: SteppedPart) -> tuple[float, str]:
    """Return a part's step, and its unit."""
    return (part.step_db, "dB") if isinstance(part, Attenuator) else (part.step_deg, "deg")


def state_of(source: object, part: SteppedPart, number: float, is_setting: bool) -> int:
    """Return the state that a setting, of either sign, or a state's own number names."""
    step, unit = step_of(part)
    steps = abs(number) / step if is_setting else number
    slack = _ROUNDING_STEPS if is_setting else 0
    if not -slack <= steps <= part.levels - 1 + slack or abs(steps - round(steps)) > slack:
        named = f"{number:g} {unit}" if is_setting else f"{number:g}"
        raise InputError(
            f"{source}: {named} is not a state of this part, which has states 0 to "
            f"{part.levels - 1}, {step:g} {unit} apart. Check the part"
            f"{'.' if is_setting else f'; if the number is in {unit}, write that unit with it.'}"
        )
    return round(steps)


def radix_of(codes: Collection[str], part: SteppedPart) -> int:
    """Return the base of codes that have no prefix: 10, unless their digits show 2 or 16."""
    widths = set(map(len, codes))
    if all(re.fullmatch("[01]{1,32}", code) for code in codes):
        is_padded = len(widths) == 1 and max(widths) >= (part.levels - 1).bit_length()
        return 2 if is_padded or max(map(int, codes)) >= part.levels else 10
    lettered = sum(not code.isdecimal() for code in codes)  # one alone may be a slip
    is_hex = all(re.fullmatch("(?i)[0-9a-f]{1,4}h?", code) for code in codes)
    return 16 if is_hex and lettered >= (1 if len(widths) == 1 else 2) else 10


def required_center(source: object, center_hz: float | None) -> float:
    if center_hz is None:
        raise InputError(f"{source} holds sweeps. Say where to read them, with --center-hz.")
    return center_hz


def data_files(folder: Path) -> list[Path]:
    """Return a folder's Touchstone files or, if it has none, its CSV files."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    sweeps = [path for path in paths if touchstone.SUFFIX.fullmatch(path.suffix)]
    return sweeps or [path for path in paths if path.suffix.lower() == ".csv"]


def read_state_files(
    folder: Path, paths: list[Path], part: SteppedPart, center_hz: float | None, columns: str | None
) -> tuple[dict[int, complex], tuple[str, ...]]:
    """Return each measured state's S21 at a frequency, and the names of the files passed over."""
    files = _files_by_state(folder, part, paths)
    center_hz = required_center(folder, center_hz)
    ignored = tuple(sorted(path.name for path in set(paths) - set(files.values())))
    if doubtful := [name for name in ignored if re.search(r"\d", Path(name).stem)]:
        warn(
            "unused_file",
            f"{folder}: not named like the states, and left out: {', '.join(doubtful):.200}.",
        )
    center = np.array([center_hz])
    is_one_port = all(path.suffix.lower() == ".s1p" for path in files.values())
    if is_one_port:
        warn("ambiguous_file", f"{folder} has one-port files, whose one trace is taken as S21.")
    read = partial(read_response, param=None if is_one_port else "S21", columns=columns)
    reference = read(files[min(files)])
    gains = {}
    for state, path in files.items():
        # The cables' phase turns quickly with frequency, so it goes before interpolating.
        near = read(path).around(center_hz, center_hz)
        ratio = near.values / reference.at(near.freq_hz)
        gains[state] = complex(Response(near.freq_hz, ratio, near.source).at(center)[0])
    return gains, ignored


def _files_by_state(folder: Path, part: SteppedPart, paths: list[Path]) -> dict[int, Path]:
    """Find the pattern that most names share: the text before a number, and the text after."""
    patterns: dict[tuple[str, str], dict[Path, str]] = defaultdict(dict)
    for path in paths:
        for before, number, after in _number_splits(path.stem.lower()):
            patterns[before, after][path] = number
    if not patterns:
        raise InputError(
            f"{folder} has no Touchstone files named for states, such as 07.s2p, 0_25dB.s2p or "
            "22.5deg.s2p. Name a folder that has, or a CSV table."
        )
    # In PE43711_10dB the number may be 43711.10 or 10; the longer pattern leaves 10.
    pattern = max(patterns, key=lambda key: (len(patterns[key]), len("".join(key))))
    named, after = patterns[pattern], pattern[1]
    twice = {path: code for path in paths if (code := _state_beside_setting(path.stem, part))}
    if len(twice) >= max(len(named), 2):
        named, after = twice, ""
    has_unit = any(unit.match(after) for unit in _UNITS.values())
    is_binary = not has_unit and named is not twice and radix_of(named.values(), part) == 2
    numbers = [int(number, 2) if is_binary else _value(number) for number in named.values()]
    is_setting = _names_settings(folder, part, after, numbers)
    files: dict[int, Path] = {}
    for path, value in zip(named, numbers, strict=True):
        state = state_of(path, part, value, is_setting)
        if files.setdefault(state, path) != path:
            raise InputError(
                f"{folder}: {files[state].name} and {path.name} are both state {state}. "
                "Remove one, or check the part."
            )
    return files


def _state_beside_setting(stem: str, part: SteppedPart) -> str | None:
    """Return the state of a name such as state16_8dB, whose two numbers agree."""
    step, unit = step_of(part)
    for before, number, after in _number_splits(stem.lower()):
        if _UNITS[unit].match(after):
            state = round(_value(number) / step)
            if state in map(int, re.findall(r"\d+", f"{before} {after}")):
                return str(state)
    return None


def _number_splits(stem: str) -> Iterator[tuple[str, str, str]]:
    """Yield each way to see a name as text, a number and text."""
    for match in _NUMBERS.finditer(stem):
        for number in dict.fromkeys([match[1], match[1] + (match[2] or "")]):
            before, after = stem[: match.start()], stem[match.start() + len(number) :]
            yield before.rstrip(_SEPARATORS), number, after.lstrip(_SEPARATORS)


def _value(number: str) -> float:
    if number.startswith(("0x", "0b")):
        return int(re.split("[._,p]", number)[0], 0)
    return float(re.sub("[_,p]", ".", number))


def _names_settings(folder: Path, part: SteppedPart, after: str, numbers: list[float]) -> bool:
    """Say whether the numbers are dB or degrees, and not the states' own."""
    stated = next((unit for unit, spelling in _UNITS.items() if spelling.match(after)), None)
    if stated not in (None, step_of(part)[1]):
        raise InputError(
            f"{folder}: the files are named in {stated}, but this part steps in "
            f"{step_of(part)[1]}. Check the part."
        )
    return bool(stated) or any(number % 1 for number in numbers)
