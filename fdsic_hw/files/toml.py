"""TOML files as people save and type them.

Slips that have one meaning are mended, numbers may have units, and errors name key and cure.
"""

import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from fdsic_common.errors import InputError
from fdsic_common.units import DBM, DECIBELS, HERTZ, NANOSECONDS, RATES, quantity
from fdsic_common.warnings import warn
from fdsic_hw.files.text import SETTINGS_LIMIT, PathLike, located, read_text

_MAX_DEPTH = 32
_CURLY_DOUBLE, _CURLY_SINGLE = "“”„", "\u2018\u2019\u201a"
_ODD_SPACES = str.maketrans("\xa0\u202f\u2009\u200b", "    ")
_STRING = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|\'\'\'.*?'{3,5}|'[^'\n]*'|"(?:[^"\\\n]|\\[^\n])*"''', re.DOTALL
)
_TYPED_STRING = re.compile(
    rf'["{_CURLY_DOUBLE}]([^"{_CURLY_DOUBLE}\n]*)["{_CURLY_DOUBLE}]'
    rf"|['{_CURLY_SINGLE}]([^'{_CURLY_SINGLE}\n]*)['{_CURLY_SINGLE}]"
)
_ROWS_OF_NUMBERS = re.compile(r"^[ \t]*[-+]?\d[\d.eE+-]*[ \t,;]+[-+]?\.?\d", re.MULTILINE)
_COMMENT = re.compile(r"#.*")
_KEY = re.compile(r"[^=#\n\"'}]+")
_BARE_VALUE = re.compile(r"[^#\n]+")
_BARE_ITEM = re.compile(r"[^#\n,\]}]+")
_CURES = {
    "Cannot overwrite": "This key is set twice; keep one",
    "Cannot declare": "This table comes twice; join the two",
    "Expected '='": "Write key = value, or start a comment with #",
    "Invalid statement": "Write key = value, or start a comment with #",
    "Expected ']'": "Write a table's name as [name]",
    "Unclosed array": "Part a list's values with commas, and end it with ]",
    "nline table": "Keep { ... } on one line, with commas between its keys",
    "Invalid initial character": "Keep { ... } on one line, with no comma after its last key",
    "Expected newline": "Put one key on a line, and text in straight quotes",
    "Illegal character": "Close the quotes",
    "Unterminated": "Close the quotes",
    'Expected "\'"': "Close the quotes",
}
_USUAL_CURE = 'Give a number, a "text in straight quotes", or a [list] that ends with ]'

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read TOML. Only what is not valid is mended: curly quotes, unquoted text, backslashes.

    A Windows path may be valid by chance, so keys that are paths also need `text.typed_path`.
    """
    path = located(path)
    typed = read_text(path, SETTINGS_LIMIT)
    try:
        content = tomllib.loads(typed)
    except (ValueError, RecursionError):
        content = _parse_repaired(path, typed)
    if _mixes_commas(typed):
        warn(
            "decimal_comma",
            f"{path}: a list has commas with and without a space after them. Each comma parts "
            "two values; write decimals with a point, as in 16.667.",
        )
    return content


def _parse_repaired(path: Path, typed: str) -> dict[str, Any]:
    if _ROWS_OF_NUMBERS.search(typed) and not re.search(r"(?m)^ *\w+ *=", typed):
        raise InputError(
            f"{path} holds rows of numbers, as a measurement does, and is not TOML. "
            "The bench file comes first in a command."
        )
    repaired = "".join(_repaired(path, typed))
    try:
        return tomllib.loads(repaired)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        cure = next((cure for cause, cure in _CURES.items() if cause in str(error)), _USUAL_CURE)
        raise _refusal(path, typed, int(place[1]) if place else None, cure) from error


def _repaired(path: Path, text: str) -> Iterator[str]:
    """Yield the text in pieces, each value as valid TOML if it can be. Lines keep their numbers."""
    opened: list[int] = []  # where each list or inline table that is still open began
    position, in_value = 0, False
    while position < len(text):
        character = text[position]
        end, piece = position + 1, character.translate(_ODD_SPACES)
        word = _KEY if not in_value else _BARE_ITEM if opened else _BARE_VALUE
        if match := _COMMENT.match(text, position):
            end, piece = match.end(), ""
        elif piece.isspace():
            in_value = in_value and (character != "\n" or bool(opened))
        elif character == "=":
            in_value = True
        elif character in "[{" and in_value:
            opened.append(position)
            in_value = character == "["
            if len(opened) > _MAX_DEPTH:
                break
        elif character == "," and opened:
            in_value = text[opened[-1]] == "["
        elif character in "]}" and opened:
            opened.pop()
            in_value = True
        elif character in f"\"'{_CURLY_DOUBLE}{_CURLY_SINGLE}":
            end, piece = _string(text, position)
        elif match := word.match(text, position):
            end, piece = match.end(), match[0].translate(_ODD_SPACES)
            piece = _bare(piece.strip()) if in_value else piece
        yield piece
        position = end
    if opened:
        cure = "Close its quotes and brackets; { ... } stays on one line"
        raise _refusal(path, text, text.count("\n", 0, opened[0]) + 1, cure)


def _string(text: str, position: int) -> tuple[int, str]:
    """Return where a string ends, and the string as TOML."""
    strict, typed = _STRING.match(text, position), _TYPED_STRING.match(text, position)
    if strict and _is_valid(strict[0]):
        return strict.end(), strict[0]
    if typed and not text.startswith(('"""', "'''"), position):
        return typed.end(), _quoted(typed[1] or typed[2] or "")
    return len(text), text[position:]  # past mending: the parser will name the line


def _bare(value: str) -> str:
    """Return an unquoted value as a number or a boolean if it is one, and else as text."""
    if _is_valid(value) or re.search("[=\"'“”]", value):
        return value
    if value.lower() in ("true", "false"):
        return value.lower()
    signed = value.replace("−", "-").replace("–", "-")
    if re.fullmatch(r"[-+]?(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?", signed):
        return repr(float(signed))
    if re.match(r"-\d", signed):
        value = signed
    return value if _is_valid(value) else _quoted(value)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _is_valid(value: str) -> bool:
    try:
        tomllib.loads(f"key = {value}")
    except ValueError:
        return False
    return True


def _mixes_commas(text: str) -> bool:
    """[5, 16,667, 40] is valid TOML, and likely not what was meant."""
    lists = re.findall(r"\[([-\d,\s]*)\]", _COMMENT.sub("", text))
    return any(re.search(r"\d,\d", items) and re.search(r", +\d", items) for items in lists)


def _refusal(path: Path, text: str, line: int | None, cure: str) -> InputError:
    """Quote a line, by default the last, and say how to mend it."""
    lines = text.rstrip().split("\n")[:line]
    return InputError(f"{path}, line {len(lines)}: cannot read {lines[-1].strip()!r:.80}. {cure}.")


def _units(example: str, units: Mapping[str, float]) -> BeforeValidator:
    return BeforeValidator(partial(quantity, units=units, example=example))


Hertz = Annotated[float, _units('2.52e9 or "2.52 GHz"', HERTZ | RATES)]
Nanoseconds = Annotated[float, _units('5 or "5 ns"', NANOSECONDS)]
Decibels = Annotated[float, _units('-20 or "-20 dB"', DECIBELS)]
Dbm = Annotated[float, _units('23 or "23 dBm"', DBM)]


class Table(BaseModel):
    """A TOML table in which an unknown key or a NaN is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def validated(
    model: type[Model],
    content: Mapping[str, Any],
    source: object,
    under: Sequence[str] = (),
    context: Mapping[str, Any] | None = None,
) -> Model:
    """Build the model, or raise one InputError that names the source, each key and its cure."""
    try:
        return model.model_validate(content, context=context)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, so it leads.
        problems = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        lines = [_explain(model, under, problem) for problem in problems[:3]]
        raise InputError(f"{source}: {' '.join(lines)}") from error


def _explain(model: type[BaseModel], under: Sequence[str], problem: Mapping[str, Any]) -> str:
    place = [*under, *problem["loc"]]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    if problem["type"] == "missing":
        return f"{key} is missing; add it."
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, problem["loc"][:-1])
        close = difflib.get_close_matches(str(place[-1]).lower(), known, 1, cutoff=0.5)
        cure = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}."
        return f"{key} is not a known key; {cure}"
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"]).rstrip(".")
        return f"{key}: {reason}{'' if reason.endswith('?') else '.'}".removeprefix(": ")
    return f"{key} is {problem['input']!r:.60}, but {problem['msg'].replace('Input', 'it', 1)}."


def _keys_at(model: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _table_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
