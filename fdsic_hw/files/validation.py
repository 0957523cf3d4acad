"""Checking users' TOML tables: numbers typed with units, and errors that name key and cure."""

import difflib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from fdsic_common.errors import InputError
from fdsic_common.units import DBM, DECIBELS, HERTZ, NANOSECONDS, RATES, quantity

Model = TypeVar("Model", bound=BaseModel)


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
