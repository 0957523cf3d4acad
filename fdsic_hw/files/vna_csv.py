"""Network analysers' CSV exports: works out from the names what each column holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, hertz_text
from fdsic_common.warnings import warn
from fdsic_hw.files.delimited import Block, read_blocks
from fdsic_hw.files.quantities import (
    LAG_WORDS,
    LOSS_WORDS,
    MEASURED_WORDS,
    PHASES,
    QUANTITY_WORDS,
    complete_set,
    quantity_of,
    to_complex,
    words,
)
from fdsic_hw.files.text import RESPONSE_LIMIT
from fdsic_hw.files.touchstone import Ports, choose_ports, find_ports, parameter_name

_FREQUENCY = re.compile(r"f|freq\w*|stimulus|[kmg]?hz")
_FILLER = re.compile(r"trc|trace|tr|data|formatted|part|of|in|u|")
# Memory traces, impedances, and values on another scale: mU are thousandths.
_NOT_THE_RESPONSE = re.compile(
    r"\b(?:[zy](?:t|in|out|o|s|p)?|k?ohms?|ω|imp|(?:imped|admitt|resist|react)ance|siemens"
    r"|v?swr|mu|mem\w*|err(?:or)?)\b"
)
_TERMINALS = re.compile(r"\(\w+, ?\w+\)")  # as in St(T2,T1)
_ANY_PHASE = {"shift", "unwrapped", "relative", *LAG_WORDS, *MEASURED_WORDS}
_GAIN_LEVEL = db_to_amplitude(3)  # above what an uncorrected through shows
_EXAMPLE = "freq_mhz,s21_db,s21_deg or freq_hz,s21_re,s21_im"


@dataclass(frozen=True)
class _Column:
    """`label` is what the name says besides parameter and quantity, such as 'mem'."""

    block: Block
    index: int
    freq_index: int
    ports: Ports | None
    quantity: str
    label: str

    @property
    def is_phase(self) -> bool:
        """Whether it is the phase or the imaginary part."""
        return self.quantity in (*PHASES, "imaginary")

    def says(self, known: frozenset[str]) -> bool:
        return not known.isdisjoint(self.label.split())


def read_vna_csv(
    path: Path, param: str | None, columns: str | None
) -> tuple[Ports | None, Real, Complex]:
    """Return which parameter was read, its frequencies in the file's order, and its values."""
    blocks = read_blocks(path, RESPONSE_LIMIT, columns)
    found = [column for block in blocks for column in _columns(block)]
    if not found:
        raise _no_response(max(blocks, key=lambda block: block.rows))
    for block in blocks:
        if not block.header and block.first_line > found[0].block.first_line:
            raise block.interrupted()
    named = {column.ports for column in found if column.ports}
    ports = choose_ports(path, param, named) if named else None
    if param and not named:
        warn(
            "ambiguous_file",
            f"{path} names no parameter; its one trace is taken as {param}. "
            "Check that you exported that one.",
        )
    own = [column for column in found if column.ports == ports]
    if len(named) == 1 and all(column.quantity in PHASES for column in own):
        own = found  # in 'Loss (dB), S21 phase' the first is S21's too
    return ports, *_read_trace(path, _best_trace(own))


def frequency_column(block: Block, index: int) -> tuple[Real, str]:
    """Return a column in Hz, and its unit. With none, its numbers must be too large for others."""
    values = np.real(block.column(index))
    stated = f"{block.units.get(index)} {block.names[index]} {_setting(block, 'freq unit')}"
    units = re.findall("[kmg]?hz", stated.lower())
    if not units and not np.any(values >= 1e6):
        raise InputError(
            f"{block.path}: column {block.titles(index)} has no unit. "
            "Add (Hz), (kHz), (MHz) or (GHz) to its name, there or with --columns."
        )
    scale = HERTZ[units[0]] if units else 1.0
    with np.errstate(over="ignore"):
        return np.asarray(values * scale), hertz_text(scale).removeprefix("1 ")


def is_frequency(name: str) -> bool:
    return any(map(_FREQUENCY.fullmatch, words(name)[:1])) and "rad" not in words(name)


def _no_response(block: Block) -> InputError:
    """Say why no column holds a response."""
    said = set(words(" ".join(block.names[:1])))
    if swept := said & {"time", "power", "distance"}:
        return InputError(
            f"{block.path} is a sweep over {min(swept)}, not frequency. Sweep the frequency."
        )
    if "formatted" in words(" ".join(block.names)) and not np.any(block.column(block.width - 1)):
        return InputError(
            f"{block.path} is an export of one displayed trace, such as magnitude only: its last "
            "column is zeros, and no phase. Cancelling needs both. Save Touchstone."
        )
    found = f"of the columns {block.titles(*range(block.width))}, none is clearly"
    if not block.names:
        found = "no header says which column is"
    what = "the response" if any(map(is_frequency, block.names)) else "the frequency"
    return block.unclear(f"{found} {what}, and in what unit", _EXAMPLE)


def _columns(block: Block) -> Iterator[_Column]:
    """Yield the columns that hold a part of a response, each with the frequencies to its left."""
    frequencies = [index for index, name in enumerate(block.names) if is_frequency(name)]
    ports = None
    for index in range(len(block.names) if frequencies else 0):
        if index in frequencies:
            continue
        named, rest = find_ports(_full_name(block, index))
        ports = named or ports  # in 'S21 (dB), Phase (deg)' the second is S21's too
        said = [word.rstrip("0123456789") for word in words(rest)]
        quantity = "complex" if block.is_complex(index) else quantity_of(said)
        label = [w for w in said if w not in QUANTITY_WORDS and not _FILLER.fullmatch(w)]
        label += [] if named else _TERMINALS.findall(rest)
        freq_index = max((i for i in frequencies if i < index), default=frequencies[0])
        if quantity:
            yield _Column(block, index, freq_index, ports, quantity, " ".join(label))


def _full_name(block: Block, index: int) -> str:
    """Return a column's name, with what some makers say of it in the lines above."""
    name = block.names[index]
    if block.is_renamed:
        return name
    if "formatted" in words(name):  # Siglent
        form = _setting(block, "format").lower().replace("phase", "deg")
        return f"{_setting(block, 'meas type')} {form if index == 1 else ''}"
    if units := re.findall(r"\w+", _setting(block, "data unit")):  # FieldFox
        return f"{name} {units[min(index, len(units)) - 1]}"
    if trace := re.fullmatch(r"([a-z]+)(\d{1,2})(\.\w+)?", name.lower()):  # Anritsu
        parameters = re.findall(r"\w+", _setting(block, "parameter"))
        if 1 <= int(trace[2]) <= len(parameters):
            return f"{parameters[int(trace[2]) - 1]} {trace[1].replace('phase', 'deg')}"
    return name


def _setting(block: Block, key: str) -> str:
    """Return the value of a line such as '! FREQ UNIT Hz' or 'Format,Log Mag'."""
    for line in block.heading[-100:]:
        if match := re.match(rf'[\s!#"]*{key}\b(.*)', line, re.IGNORECASE):
            return match[1]
    return ""


def _best_trace(columns: list[_Column]) -> list[_Column]:
    """Return the complex trace that says it was measured, or else has the plainest name."""
    block, ports = columns[0].block, columns[0].ports
    usable = [column for column in columns if not _NOT_THE_RESPONSE.search(column.label)]
    measured = {c.is_phase for c in usable if c.says(MEASURED_WORDS)}
    usable = [c for c in usable if c.says(MEASURED_WORDS) or c.is_phase not in measured]
    traces = {c.label: [o for o in usable if o.label == c.label] for c in usable}
    complete = [label for label in traces if complete_set([c.quantity for c in traces[label]])]
    if "" in complete or len(complete) == 1:
        return traces[min(complete)]
    name, kinds = parameter_name(ports) if ports else "the trace", {c.quantity for c in usable}
    found = block.titles(*[column.index for column in columns if column.block is block])
    if complete:
        raise block.unclear(f"it holds {name} as {' and as '.join(complete):.80}", _EXAMPLE)
    if not usable:
        raise InputError(
            f"{block.path}: {found} hold an impedance, a memory trace or another scale, and not "
            "an S-parameter. Export S-parameters."
        )
    if not any(column.is_phase for column in usable):
        lacks = "a real part only" if kinds == {"real"} else "magnitude only, with no phase"
        raise InputError(
            f"{block.path}: {name} has {lacks}, and cancelling needs complex values. Export "
            "Touchstone. If another column is the phase, name it with --columns."
        )
    if len(usable) == 2 and complete_set(kinds):
        first, second = (set(c.label.split()) for c in sorted(usable, key=lambda c: c.is_phase))
        if second <= first | _ANY_PHASE:  # 'Transmission loss' and 'Phase'
            return usable
        if not all(_TERMINALS.search(column.label) for column in usable):
            warn(
                "ambiguous_file",
                f"{block.path}: {found} are not named alike, and are read as one response. "
                "Name the columns with --columns to confirm that.",
            )
            return usable
    found = block.titles(*range(block.width))
    raise block.unclear(f"no two of {found} are clearly of the same parameter", _EXAMPLE)


def _read_trace(path: Path, trace: list[_Column]) -> tuple[Real, Complex]:
    """Pair a trace's columns. One that comes again is a further segment or sweep."""
    used = complete_set([column.quantity for column in trace])
    parts = {quantity: [c for c in trace if c.quantity == quantity] for quantity in used}
    grids = [
        np.concatenate([frequency_column(c.block, c.freq_index)[0] for c in part])
        for part in parts.values()
    ]
    if not np.array_equal(grids[0], grids[-1], equal_nan=True):
        raise InputError(
            f"{path}: the two parts of the response are at different frequencies, or one comes "
            "twice. Export both from one sweep, or choose two with --columns."
        )
    numbers = {
        q: np.concatenate([c.block.column(c.index) for c in part]) for q, part in parts.items()
    }
    first, last = parts[used[0]][0], parts[used[-1]][0]
    # People write a loss with either sign.
    is_loss = "dB" in used and first.says(LOSS_WORDS) and bool(np.mean(numbers["dB"] > 0) > 0.5)
    is_lag = last.quantity in PHASES and last.says(LAG_WORDS)
    values, meanings = to_complex(path, numbers, ["dB"] * is_loss + [last.quantity] * is_lag)
    if not first.block.is_renamed:
        _check_units(path, numbers, values)
    if values.size > 3 and not np.any(values.imag):
        warn(
            "ambiguous_file",
            f"{path} has a phase of exactly 0 throughout. Was it measured? "
            "If not, export the phase too.",
        )
    for block in {id(part[0].block): part[0].block for part in parts.values()}.values():
        own = [part[0] for part in parts.values() if part[0].block is block]
        said = {c.freq_index: frequency_column(block, c.freq_index)[1] for c in own}
        block.say_read(said | {c.index: meanings[c.quantity] for c in own})
    return grids[0], values


def _check_units(path: Path, numbers: dict[str, Real], values: Complex) -> None:
    """Refuse or point out numbers that may mean something other than their names say."""
    for unit in set(numbers) & set(PHASES):
        angle = numbers[unit]
        step, peak = np.abs(np.diff(angle)).max(initial=0), np.abs(angle).max()
        # Radians step by a whole turn at most. Unwrapped, they step by less than half a turn.
        is_doubtful = {
            "phase": peak > 0 and step <= np.pi,
            "degrees": peak <= 2 * np.pi and step > 1.5 * np.pi,
            "radians": step > 2.1 * np.pi,
        }
        if is_doubtful[unit]:
            doubt = (
                f"{path}: the phase may be in degrees or {'unwrapped ' * (unit == 'phase')}"
                "radians. Put (deg) or (rad) in its name, there or with --columns."
            )
            if unit == "phase" and abs(angle[0]) <= 2 * np.pi:
                raise InputError(doubt)
            warn(
                "ambiguous_file",
                f"{doubt} It is read as {unit.replace('phase', 'degrees')}. "
                "Name the columns with --columns to confirm that.",
            )
    if np.mean(np.abs(values) > _GAIN_LEVEL) > 0.5:
        warn(
            "ambiguous_file",
            f"{path} is read as a gain, which leakage seldom has. If it holds a loss, name that "
            "column loss_db with --columns. If it holds an impedance, export S-parameters.",
        )
