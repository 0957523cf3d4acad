"""A part's measured states: from a folder of sweeps that are named for states, or a CSV table.

The table has a row for each state, and perhaps for each frequency.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Set
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, hertz_text
from fdsic_common.warnings import warn
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_hw.files import touchstone
from fdsic_hw.files.delimited import Block, read_table
from fdsic_hw.files.quantities import (
    LAG_WORDS,
    LOSS_WORDS,
    MAGNITUDES,
    MEASURED_WORDS,
    PHASES,
    complete_set,
    quantity_of,
    to_complex,
    words,
)
from fdsic_hw.files.responses import Response, read_response, sorted_response
from fdsic_hw.files.storage import check_version
from fdsic_hw.files.text import PART_TABLE_LIMIT, check_limit
from fdsic_hw.files.vna_csv import frequency_column, is_frequency

SteppedPart: TypeAlias = Attenuator | PhaseShifter

_ROUNDING_STEPS = 0.3  # people write 1.40625° as 1.4 or 1
_NUMBERS = re.compile(r"(?<!\d)(?=(0x[0-9a-f]+|0b[01]+|\d+)([._,p]\d+)?)")
_UNITS = {"dB": re.compile(r"db"), "deg": re.compile(r"deg|°")}
_SEPARATORS = " _-+"

VERSION = 1
TITLE = "# fdsic part table version"

_STATE = {"state", "code", "step", "steps", "word", "setting"}
_SETTING = {"nominal", "desired", "set", "target", "ideal", "commanded", "expected"}
_MEASURED = {"s21", *MEASURED_WORDS}
_RADIXES = {"binary": 2, "bin": 2, "hex": 16}
_NOT_THE_GAIN = {"error", "err", "return", "s11", "s22", "s12", "std"}
_FAMILIES = {**dict.fromkeys(MAGNITUDES, "magnitude"), **dict.fromkeys(PHASES, "phase")}
_EXAMPLE = "state,s21_db,s21_deg or setting_db,loss_db,lag_deg"
_FAR_SHARE = 0.1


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
            f"{folder}: not named like the states, and left out: {', '.join(doubtful):.200}. "
            "Rename any that is a state.",
        )
    center = np.array([center_hz])
    is_one_port = all(path.suffix.lower() == ".s1p" for path in files.values())
    if is_one_port:
        warn(
            "ambiguous_file",
            f"{folder} has one-port files, whose one trace is taken as S21. "
            "Check that you exported that one.",
        )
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


def read_state_rows(
    path: Path, part: SteppedPart, center_hz: float | None, columns: str | None
) -> tuple[dict[int, complex], float | None]:
    """Return each measured state's gain, and the frequency at which it holds if that is known."""
    block = read_table(path, PART_TABLE_LIMIT, columns)
    if stated := re.search(rf"{TITLE} (\d{{1,9}})", "\n".join(block.heading)):
        check_version(path, int(stated[1]), VERSION)
    names = {
        index: said
        for index, name in enumerate(block.names)
        if not (said := set(words(name))) & _NOT_THE_GAIN
    }
    numbered, setting = _state_columns(names, part)
    key = numbered if numbered is not None else setting
    others = {index: said for index, said in names.items() if index not in (key, setting)}
    measures = _measure_columns(block, others)
    needed = PHASES if isinstance(part, PhaseShifter) else MAGNITUDES
    if key is None or not (set(measures) & set(needed) or complete_set(measures)):
        if key is None and is_frequency((block.names or block.texts[0])[0]) and block.width > 3:
            raise InputError(f"{path} has one column a state. Give one row a state and frequency.")
        raise block.unclear("no header names this part's states and what was measured", _EXAMPLE)
    cells = [block.column(index, blank_is_nan=True) for index in measures.values()]
    is_unmeasured = np.asarray(np.isnan(cells).all(axis=0))
    meanings = {}
    if "filled" in block.names:
        meanings[block.names.index("filled")] = "1 for a state to fill"
        is_unmeasured |= block.column(block.names.index("filled")) == 1
    numbers, meanings[key] = _state_numbers(block, key, part, numbered is None)
    if setting is not None:
        meanings[setting] = "the setting"
    counts_up = setting is not None and np.mean(block.column(setting)) > 0
    desired = setting if isinstance(part, PhaseShifter) and counts_up else None
    gains, read_as = _gains(block, measures, desired)
    rows = defaultdict(list)
    for row in np.flatnonzero(~is_unmeasured).tolist():
        rows[state_of(path, part, numbers[row], meanings[key] == "the setting")].append(row)
    freq_hz = _frequencies(block, meanings)
    unused = block.say_read(dict(sorted((meanings | read_as).items())))
    if unused and not block.is_renamed:  # one of them may be the measurement
        warn(
            "unused_column",
            f"{path}: the numbers under {unused} are not used. "
            "Name the columns with --columns, to use them or to confirm this.",
        )
    return _at_center(path, rows, freq_hz, gains, center_hz)


def _state_columns(names: dict[int, set[str]], part: SteppedPart) -> tuple[int | None, int | None]:
    """Return the columns of the states' numbers and of their settings. Either may be missing."""
    unit = "dB" if step_of(part)[1] == "dB" else "degrees"
    numbered = [
        i for i, said in names.items() if said & {*_STATE, *_RADIXES} and not quantity_of(said)
    ]
    numbered.sort(key=lambda index: bool(names[index] & set(_RADIXES)))
    settings = [
        index
        for index, said in names.items()
        if said & (_SETTING | _STATE)
        and quantity_of(said) in (unit, "phase" if unit != "dB" else "")
    ]
    if not numbered and not settings and quantity_of(names.get(0, set())) == unit:
        # In 'attenuation_db,s21_db,s21_deg' the first is the setting.
        settings = [0] if not names[0] & _MEASURED else []
    if settings and numbered and names[numbered[0]] & set(_RADIXES):
        numbered = []  # that may be the word on the wire, and the setting is sure
    return next(iter(numbered), None), next(iter(settings), None)


def _state_numbers(
    block: Block, index: int, part: SteppedPart, is_setting: bool
) -> tuple[list[float], str]:
    """Return the numbers that name the rows' states, and what they are."""
    said, texts = set(words(block.names[index])), [row[index] for row in block.texts]
    radix = next((_RADIXES[word] for word in said if word in _RADIXES), 10)
    if radix == 10 and not is_setting:
        radix = radix_of(texts, part)
    if radix != 10:
        check_limit(block.path, block.rows, block.kept_rows, f"rows of codes in base {radix}")
        try:
            codes: list[float] = [int(text.lower().removesuffix("h"), radix) for text in texts]
        except ValueError as error:
            problem = f"column {block.titles(index)} is not in base {radix} ({error!s:.80})"
            raise block.unclear(problem, _EXAMPLE) from error
        return codes, f"the state in base {radix}"
    numbers = np.real(block.column(index))
    if np.any(numbers > np.floor(numbers)) or ("setting" in said and numbers.max() >= part.levels):
        is_setting = True
    return numbers.tolist(), "the setting" if is_setting else "the state"


def _measure_columns(block: Block, names: dict[int, set[str]]) -> dict[str, int]:
    """Return the column of each quantity. Of several, one must say that it was measured."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for index, said in names.items():
        quantity = "complex" if block.is_complex(index) else quantity_of(said)
        if quantity and not said & {*_SETTING, *_RADIXES, "temp", "temperature"}:
            families[_FAMILIES.get(quantity, quantity)][index] = quantity
    chosen = {}
    for family in families.values():
        rivals = [index for index in family if names[index] & _MEASURED] or list(family)
        first = min(
            rivals, key=lambda index: family[index] in ("magnitude", "phase")
        )  # with a unit
        if twins := [i for i in rivals if i != first and family[i] == family[first]]:
            either = f"either {block.titles(first)} or {block.titles(twins[0])}"
            raise block.unclear(f"{either} may be the measurement", _EXAMPLE)
        chosen[family[first]] = first
    return {quantity: chosen[quantity] for quantity in complete_set(chosen) or chosen}


def _gains(
    block: Block, measures: dict[str, int], desired: int | None
) -> tuple[Complex, dict[int, str]]:
    """Return each row's S21, and how each column was read. A missing gain or phase is flat."""
    columns = {q: block.column(index, blank_is_nan=True) for q, index in measures.items()}
    negated = [q for q in measures if q in PHASES and _is_lag(block, measures[q], q, desired)]
    if "dB" in measures and _is_loss(set(words(block.names[measures["dB"]])), columns["dB"]):
        negated.append("dB")
    gains, units = to_complex(block.path, columns, negated)
    return gains, {measures[quantity]: unit for quantity, unit in units.items()}


def _is_loss(said: Set[str], values_db: Real) -> bool:
    """People write a loss with either sign, and these parts have no gain."""
    if said & LOSS_WORDS:
        return not (np.any(values_db < -1) or np.all(values_db < 0))
    return not said & {"s21", "gain"} and bool(np.any(values_db > 1))


def _is_lag(block: Block, index: int, quantity: str, desired: int | None) -> bool:
    """Say whether a phase column counts lag, the opposite of the angle of S21."""
    name = block.names[index]
    said = set(words(name))
    if said & {"s21", *LAG_WORDS}:
        return bool(said & LAG_WORDS)
    if desired is None:
        return False
    phasors, _ = to_complex(block.path, {quantity: block.column(index, blank_is_nan=True)})
    nominal = np.exp(1j * np.outer([-1, 1], np.deg2rad(block.column(desired))))
    with_settings, against = np.abs(np.nansum(phasors * nominal, axis=1))
    if against > with_settings + 1e-9:
        return False
    warn(
        "ambiguous_file",
        f"{block.path}: {name!r} is taken as lag, since the settings beside it count up. "
        "Put 'lag' in its name to confirm that, or 'S21' if it is the angle of S21.",
    )
    return True


def _at_center(
    path: Path, rows: dict[int, list[int]], freq_hz: Real, gains: Complex, center_hz: float | None
) -> tuple[dict[int, complex], float | None]:
    """Interpolate a table of sweeps. One made at a single frequency is used as it is."""
    if np.any(freq_hz != freq_hz[0]):
        center = np.array([required_center(path, center_hz)])
        sweeps = {
            state: sorted_response(freq_hz[own], gains[own], f"state {state} in {path}")
            for state, own in rows.items()
        }
        return {state: complex(sweep.at(center)[0]) for state, sweep in sweeps.items()}, center_hz
    if center_hz and freq_hz[0] and abs(center_hz / freq_hz[0] - 1) > _FAR_SHARE:
        warn(
            "part_table",
            f"{path} was measured at {hertz_text(freq_hz[0])}, and is used at "
            f"{hertz_text(center_hz)}. Measure the part there for a truer table.",
        )
    for state, own in rows.items():
        if np.any(gains[own[1:]] != gains[own[0]]):
            raise InputError(f"{path} gives state {state} two different values. Keep one.")
    return {state: complex(gains[own[0]]) for state, own in rows.items()}, float(freq_hz[0]) or None


def _frequencies(block: Block, meanings: dict[int, str]) -> Real:
    """Return each row's frequency: from a column, from a name such as 'at 2.4 GHz', or 0."""
    for index, name in enumerate(block.names):
        if is_frequency(name):
            freq_hz, meanings[index] = frequency_column(block, index)
            return freq_hz
    stated = re.search(r"(\d{1,12}(?:\.\d{1,12})?) ?([kmg]hz)", " ".join(block.names).lower())
    return np.full(block.rows, float(stated[1]) * HERTZ[stated[2]] if stated else 0.0)
