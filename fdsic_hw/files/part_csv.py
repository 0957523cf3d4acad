"""A CSV table with a row for each measured state of a part, and perhaps for each frequency."""

import re
from collections import defaultdict
from collections.abc import Set
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, hertz_text
from fdsic_common.warnings import warn
from fdsic_drivers.parts import PhaseShifter
from fdsic_hw.files.columns import (
    LAG_WORDS,
    LOSS_WORDS,
    MAGNITUDES,
    MEASURED_WORDS,
    PHASES,
    Block,
    complete_set,
    quantity_of,
    to_complex,
    words,
)
from fdsic_hw.files.delimited import read_table
from fdsic_hw.files.part_states import SteppedPart, radix_of, required_center, state_of, step_of
from fdsic_hw.files.responses import sorted_response
from fdsic_hw.files.storage import check_version
from fdsic_hw.files.text import PART_TABLE_LIMIT, check_limit
from fdsic_hw.files.vna_csv import frequency_column, is_frequency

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
