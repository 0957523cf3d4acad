"""Touchstone 1 and 2.

scikit-rf's reader takes the rows of a two-port that follow a falling frequency for noise data, lets
a missing number shift all that follow, and reads options by their position. So it is not used.
"""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, product
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, fitting_marks
from fdsic_common.warnings import warn
from fdsic_hw.files.quantities import to_complex
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.files.text import MAX_PORTS, RESPONSE_LIMIT, numbered_lines

SUFFIX = re.compile(r"\.(?:[syzgh](\d{1,4})p|ts|snp)", re.IGNORECASE)
_NOISE_ROW = 5  # numbers: frequency, least noise figure, a reflection's two parts, resistance
_FORMATS = {"ri": ("real", "imaginary"), "ma": ("linear", "degrees"), "db": ("dB", "degrees")}
_OPTIONS = {"unit": tuple(HERTZ), "kind": tuple("syzgh"), "format": tuple(_FORMATS)}
_DEFAULTS = {"unit": "ghz", "kind": "s", "format": "ma", "ohms": "50"}

_Lines: TypeAlias = Iterator[tuple[int, str]]
_Row: TypeAlias = tuple[int, list[str]]
Ports: TypeAlias = tuple[int, int]
"""The receiving port and the driven port, from 1: S21 is (2, 1)."""

_NAME = re.compile(
    r"s(?:(?:t?[(\[])?(\d{1,2}) ?[,_] ?(\d{1,2})[)\]]?|(\d)(\d))(?!\d)", re.IGNORECASE
)


@dataclass
class _Header:
    path: Path
    options: dict[str, str] | None = None  # None until an option line, which may be a bare '#'
    keywords: dict[str, str] = field(default_factory=dict)

    def refusal(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {problem}")

    @property
    def ports(self) -> int:
        named = SUFFIX.search(self.path.name)  # Notepad saves x.s2p as x.s2p.txt
        count = self.keywords.get("number of ports") or (named and named[1]) or ""
        if not re.fullmatch(r"\d{1,4}", count):
            raise self.refusal("the number of ports is not given. Name the file .s1p or .s2p.")
        if not 1 <= int(count) <= MAX_PORTS:
            raise self.refusal(f"it has {count} ports. Export from 1 to {MAX_PORTS}.")
        return int(count)

    @property
    def is_version_2(self) -> bool:
        return self.keywords.get("version", "1").startswith("2")

    def places(self) -> Integers:
        """Return where among a point's values each element of the matrix is: (ports, ports)."""
        ports, matrix = self.ports, self.keywords.get("matrix format", "full")
        places = np.arange(ports**2).reshape(ports, ports)
        if "mixed-mode order" in self.keywords:
            raise self.refusal("it holds mixed-mode parameters. Export single-ended ones.")
        if matrix in ("lower", "upper"):
            rows, columns = np.tril_indices(ports) if matrix == "lower" else np.triu_indices(ports)
            places[rows, columns] = places[columns, rows] = np.arange(rows.size)
        elif matrix != "full":
            raise self.refusal("[Matrix Format] must be Full, Lower or Upper.")
        elif ports == 2:
            order = self.keywords.get("two-port data order", None if self.is_version_2 else "21_12")
            if order not in ("12_21", "21_12"):
                raise self.refusal("S21 and S12 cannot be told apart. Add [Two-Port Data Order].")
            return places.T if order == "21_12" else places
        return places


def read_touchstone(path: Path, param: str | None) -> tuple[Ports, Real, Complex]:
    """Return which parameter was read, its frequencies in the file's order, and its values."""
    header = _Header(path)
    lines = _read_header(header, _without_comments(numbered_lines(path, RESPONSE_LIMIT)))
    i, j = choose_ports(path, param, header.ports)
    places = header.places()
    table = _table(header, _rows(header, lines), 3 + 2 * int(places.max()))
    if not (count := len(table)):
        raise header.refusal("it has no rows of numbers. Export it again.")
    if (stated := header.keywords.get("number of frequencies", str(count))) != str(count):
        raise header.refusal(
            f"it has {count} points, but [Number of Frequencies] says {stated:.20}. "
            "Copy it again, or correct that line."
        )
    options = _DEFAULTS | (header.options or {})
    at = places[i - 1, j - 1] if options["kind"] == "s" else places
    first, second = _FORMATS[options["format"]]
    values, _ = to_complex(path, {first: table[:, 1 + 2 * at], second: table[:, 2 + 2 * at]})
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        if options["kind"] != "s":
            values = _as_s(header, options, values)[:, i - 1, j - 1]
        return (i, j), table[:, 0] * HERTZ[options["unit"]], values


def _as_s(header: _Header, options: dict[str, str], matrices: Complex) -> Complex:
    """Convert Y, Z, G or H parameters. Version 1 gives them normalised, as against one ohm."""
    from skrf import network

    ohms = header.keywords.get("reference", options["ohms"]) if header.is_version_2 else "1"
    if len(ohms.split()) not in (1, header.ports):
        raise header.refusal(f"[Reference] must give {header.ports} impedances, one a port.")
    try:
        z0 = np.ones(matrices.shape[:2]) * np.array(ohms.split(), float)
        return np.asarray(getattr(network, f"{options['kind']}2s")(matrices, z0))
    except (ValueError, IndexError, np.linalg.LinAlgError) as error:
        raise header.refusal(f"{error}. Export it again, as S-parameters.") from error


def save_s21(path: Path, freq_hz: Real, s21: Complex, comments: Iterable[str] = ()) -> Path:
    """Write a two-port at absolute frequencies. Its other parameters are zeros, for unmeasured."""
    notes = "\n".join([*comments, "Only S21 was measured."]).splitlines()
    points = sorted(zip(freq_hz.tolist(), s21.tolist(), strict=True), key=lambda point: point[0])
    rows = [f"{hz!r} 0 0 {value.real!r} {value.imag!r} 0 0 0 0" for hz, value in points]
    lines = [*(f"! {note}" for note in notes), "# Hz S RI R 50", *rows, ""]
    write_atomically(path, "\n".join(lines))
    return path


def _without_comments(lines: _Lines) -> _Lines:
    for number, line in lines:
        # A spreadsheet adds quotes, and pads each line with its delimiter.
        if text := line.partition("!")[0].replace('"', "").strip(" \t,;\xa0"):
            yield number, text


def _read_header(header: _Header, lines: _Lines) -> _Lines:
    """Fill in the header, and return the lines from the first row of numbers on."""
    keyword = ""
    for number, line in lines:
        if match := re.match(r"\[([^]]*)\](.*)", line.lower()):
            keyword = " ".join(match[1].split())
            header.keywords[keyword] = " ".join(_split(match[2].strip(" \t,;")))
        elif line.startswith("#"):
            _read_options(header, number, line)
        elif keyword == "reference" and len(header.keywords[keyword].split()) < header.ports:
            header.keywords[keyword] += " " + " ".join(_split(line))
        elif keyword != "begin information" and _is_numbers(header, line):
            if header.options is None:
                raise header.refusal(
                    "no option line gives these numbers' unit and format. "
                    "Add one above them, such as '# Hz S RI R 50'.",
                    number,
                )
            return chain([(number, line)], lines)
    return lines


def _is_numbers(header: _Header, line: str) -> bool:
    """Tell the first row, even a damaged one, from a title or a row of column names."""
    cells = _split(line)
    numbers = sum(bool(fitting_marks(cell)) for cell in cells[:20])
    if header.options is not None:
        return numbers > 1 or bool(cells and fitting_marks(cells[0]))
    return numbers == len(cells[:20]) > 2


def _read_options(header: _Header, number: int, line: str) -> None:
    """Read an option line, whose words may come in any order. Other '#' lines are comments."""
    spaced = re.sub(r"\br(?=\d)", "r ", line[1:].lower())  # R50
    if " s " in spaced:  # S-parameters stay referred to it, so a complex one may go unread
        spaced = re.sub(r"\(([\d.]+)[-+][\d.]+j\)", r"\1", spaced)
    known, _, ohms = " ".join(["", *_split(spaced), ""]).partition(" r ")
    options: dict[str, str] = {}
    unknown = []
    for word in known.split() + ohms.split():
        name = next((name for name, choices in _OPTIONS.items() if word in choices), None)
        if name and name not in options:
            options[name] = word
        elif ohms and fitting_marks(word):
            options["ohms"] = f"{options.get('ohms', '')} {word}".strip()
        elif word not in ("ohm", "ohms"):
            unknown.append(word)
    if 0 < len(unknown) < len(options):
        raise header.refusal(
            f"{unknown[0]!r:.30} is not an option. Write a line such as '# Hz S RI R 50'.", number
        )
    if unknown or (header.options and not options):
        return
    if header.options and options != header.options:
        raise header.refusal(
            "this option line contradicts the first. Keep one sweep a file.", number
        )
    header.options = options


def _split(line: str) -> list[str]:
    """Split at blanks, semicolons or commas. A comma within a number is a decimal mark."""
    if "," not in line and ";" not in line:
        return line.split()
    cells = [cell.strip(",") for cell in line.replace(";", " ").split()]
    if len(cells) == 1:
        return cells[0].split(",")
    if "." in line:
        return [
            part for cell in cells if cell for part in (cell.split(",") if "." in cell else [cell])
        ]
    return [cell.replace(",", ".") for cell in cells if cell]


def _rows(header: _Header, lines: _Lines) -> Iterator[_Row]:
    for number, line in lines:
        if line[0] == "#":
            options = header.options
            _read_options(header, number, line)
            if header.options != options:
                raise header.refusal("the option line must come before the numbers.", number)
        elif line[0] == "[" and re.match(r"\[(?:noise data|end)\]", line, re.IGNORECASE):
            return
        elif line[0].isdigit() or any(map(fitting_marks, _split(line))):
            yield number, _split(line.partition("#")[0])


def _table(header: _Header, rows: Iterator[_Row], size: int) -> Real:
    """Return the numbers of each frequency: (points, size)."""
    ports, numbers, start = header.ports, array("d"), [*islice(rows, 1)]
    width, rows = len(start[0][1]) if start else 0, chain(start, rows)
    if ports == 1 and width == 5:  # a PicoVNA writes a second pair
        warn(
            "ambiguous_file",
            f"{header.path}: each row has two pairs of numbers; the first is taken as S11. "
            "Check that it is the trace that you want.",
        )
        rows = ((line, cells[:size] if len(cells) == 5 else cells) for line, cells in rows)
    wraps = ports > 2 or (width < size and width % 2 == 1)
    for line, cells in rows:
        if ports == 2 and len(cells) == _NOISE_ROW and not wraps and _falls(numbers[-size], cells):
            if long := next((line for line, cells in rows if len(cells) != _NOISE_ROW), None):
                raise header.refusal("a row above this one is too short. Mend or delete it.", long)
            break
        # Only a point's first line, which has the frequency, has an odd count of numbers.
        while wraps and len(cells) < size and (more := next(rows, None)) and len(more[1]) % 2 == 0:
            cells.extend(more[1])
        if len(cells) != size:
            raise header.refusal(
                f"a point of a {ports}-port has {size} numbers, but this has {len(cells)}. "
                "Mend the line, or give the file the suffix for its number of ports.",
                line,
            )
        try:
            numbers.fromlist([*map(float, cells)])
        except ValueError as error:
            problem = f"{str(error).partition(': ')[2]:.30} is not a number"
            raise header.refusal(f"{problem}. Mend or delete that line.", line) from error
    return np.frombuffer(numbers).reshape(-1, size)


def _falls(previous: float, cells: list[str]) -> bool:
    try:
        return float(cells[0]) <= previous
    except ValueError:
        return False


def find_ports(text: str) -> tuple[Ports | None, str]:
    """Return the S-parameter that a text names, if any, and the rest of the text."""
    match = _NAME.search(text)
    if not match:
        return None, text
    receiving, driven = (int(port) for port in match.groups() if port)
    return (receiving, driven), f"{text[: match.start()]} {text[match.end() :]}"


def parameter_name(ports: Ports) -> str:
    return f"S{ports[0]}{'' if max(ports) < 10 else ','}{ports[1]}"


def choose_ports(source: object, param: str | None, held: Collection[Ports] | int) -> Ports:
    """Return the parameter asked for; by default S21, or the only one that the file holds.

    `held` lists the parameters, or counts the ports of a whole matrix.
    """
    if isinstance(held, int):
        held = [*product(range(1, held + 1), range(1, held + 1))]
    if param is None and len(held) == 1:
        return next(iter(held))
    ports, rest = find_ports("S21" if param is None else param)
    if ports is None or rest.strip():
        raise InputError(f"{param!r} is not an S-parameter. Name one such as S21, or S12,3.")
    if ports not in held:
        names = [parameter_name(ports) for ports in sorted(held)]
        listed = ", ".join(names) if len(names) <= 9 else f"{names[0]} to {names[-1]}"
        raise InputError(
            f"{source} has no {parameter_name(ports)}; it holds {listed}. Choose with --param."
        )
    return ports
