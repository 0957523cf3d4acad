"""The `[board]` table of a bench file, and the layout that it describes."""

import difflib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import actuator_from, attenuator_from, modulator_from, phase_shifter_from
from fdsic_drivers.taps import AttenuatorTap, FreeControl, ModulatorTap, PolarTap, TapKind
from fdsic_hw.bench import drivers
from fdsic_hw.files.toml import Decibels, Nanoseconds, Table

MAX_TAPS = 64
NONE = "none"
"""Stands for a part that a tap does not have."""

PART_READERS: dict[str, Callable[[Any], object]] = {
    "attenuator": attenuator_from,
    "phase_shifter": phase_shifter_from,
    "vector_modulator": modulator_from,
}
_TABLE_KEYS = ("attenuator_table", "phase_shifter_table")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _tables(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not all(isinstance(row, Mapping) for row in value):
        raise ValueError(
            "give a list with a table for each control, such as [{ levels = 32, start = 16 }]"
        )
    return value


Gain = Annotated[Decibels, Field(ge=-200, le=200)]
Timeout = Annotated[float, Field(gt=0, le=3600)]
TablePaths = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class BoardTable(Table):
    """Each part's key holds one description for all taps, or a list with one for each."""

    driver: Annotated[str, drivers.one_of(drivers.SIMULATED, *drivers.BOARDS)]
    delays_ns: tuple[Annotated[Nanoseconds, Field(ge=-1e5, le=1e5)], ...] = ()
    tap_gain_db: Annotated[tuple[Gain, ...], BeforeValidator(_listed)] = ()
    attenuator: Any = None
    phase_shifter: Any = None
    vector_modulator: Any = None
    controls: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_tables)] | None = None
    attenuator_table: TablePaths = ()
    phase_shifter_table: TablePaths = ()
    attenuator_columns: str | None = None
    phase_shifter_columns: str | None = None
    timeout_s: Timeout = 15
    options: dict[str, Any] = Field(default_factory=dict)

    @cached_property
    def layout(self) -> BoardLayout:
        if self.controls is not None:
            return BoardLayout((), (), tuple(map(_free_control, self.controls)))
        taps = len(self.delays_ns)
        columns = (self._parts(key) for key in PART_READERS)
        kinds = tuple(
            _tap_kind(tap, *parts) for tap, parts in enumerate(zip(*columns, strict=True))
        )
        return BoardLayout(
            self.delays_ns, self.tap_gain_db * (taps // len(self.tap_gain_db)), kinds
        )

    def _parts(self, key: str) -> list[Any]:
        """Return each tap's part of one key: None if the key is absent, or NONE."""
        parts = [_part(key, spec) for spec in _listed(getattr(self, key))]
        return parts * (len(self.delays_ns) // len(parts))

    @field_validator("delays_ns")
    @classmethod
    def _in_nanoseconds(cls, delays_ns: tuple[float, ...]) -> tuple[float, ...]:
        if len(delays_ns) > MAX_TAPS:
            raise ValueError(f"{len(delays_ns)} taps are listed; give from 1 to {MAX_TAPS}")
        if len(delays_ns) > 1 and 0 < max(map(abs, delays_ns)) < 1e-3:
            raise ValueError("these look like seconds; give nanoseconds, such as 5 for 5e-9")
        return delays_ns

    @field_validator(*PART_READERS)
    @classmethod
    def _is_part(cls, specs: Any, info: ValidationInfo) -> Any:
        for tap, spec in enumerate(_listed(specs)):
            try:
                _part(str(info.field_name), spec)
            except ValueError as error:
                raise ValueError(f"tap {tap}: " * isinstance(specs, list) + str(error)) from error
        return specs

    @field_validator("controls")
    @classmethod
    def _are_controls(cls, controls: Any) -> Any:
        if controls is not None and not 1 <= len(controls) <= MAX_TAPS:
            raise ValueError(f"{len(controls)} controls are listed; give from 1 to {MAX_TAPS}")
        for number, control in enumerate(controls or ()):
            try:
                _free_control(control)
            except ValueError as error:
                raise ValueError(f"control {number}: {error}") from error
        names = [control["name"] for control in controls or () if control.get("name")]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two controls are named {twice!r:.60}; give each its own name")
        return controls

    @model_validator(mode="after")
    def _is_one_board(self) -> Self:
        if self.controls is not None:
            for key in ("delays_ns", "tap_gain_db", *PART_READERS, *_TABLE_KEYS):
                if getattr(self, key):
                    raise ValueError(f"controls stands in place of {key}; remove one of them")
            return self
        taps = len(self.delays_ns)
        if not taps:
            raise ValueError("delays_ns lists 0 taps; give one delay a tap, or give controls")
        if not self.tap_gain_db:
            raise ValueError("tap_gain_db is missing; add it")
        for key in ("tap_gain_db", *PART_READERS, *_TABLE_KEYS):
            count = len(_listed(getattr(self, key)))
            if count not in (1, taps) and (count or key not in _TABLE_KEYS):
                raise ValueError(
                    f"{key} has {count} values for {taps} taps; give one, or one a tap"
                )
        kinds = self.layout.kinds
        for key in _TABLE_KEYS:
            part_key = key.removesuffix("_table")
            if getattr(self, key) and all(part in (None, NONE) for part in self._parts(part_key)):
                raise ValueError(f"{key} is given, but no tap has that part; remove it")
        pairs = zip(self.delays_ns, kinds, strict=True)
        turning = [delay_ns for delay_ns, kind in pairs if not isinstance(kind, AttenuatorTap)]
        if len(set(turning)) < len(turning):
            raise ValueError("delays_ns: two taps have equal delays; give each tap its own")
        return self


def _part(key: str, spec: Any) -> object:
    if isinstance(spec, str) and spec.strip().lower() == NONE:
        return NONE
    return None if spec is None else PART_READERS[key](spec)


def _tap_kind(tap: int, attenuator: Any, shifter: Any, modulator: Any) -> TapKind:
    absent = (None, NONE)
    if modulator not in absent:
        if attenuator not in absent or shifter not in absent:
            raise ValueError(
                f"tap {tap} has a vector_modulator, which stands in place of attenuator and "
                'phase_shifter; remove those, or in a list write "none" for this tap'
            )
        return ModulatorTap(modulator)
    if attenuator in absent:
        raise ValueError(f"attenuator is missing for tap {tap}; add it, or a vector_modulator")
    if shifter is None:
        raise ValueError(
            f'phase_shifter is missing for tap {tap}; add it, or write "none" if it has none'
        )
    return AttenuatorTap(attenuator) if shifter == NONE else PolarTap(attenuator, shifter)


def _free_control(entry: dict[str, Any]) -> FreeControl:
    keys = dict(entry)
    start, name = keys.pop("start", None), keys.pop("name", "")
    if start is None and (misspelt := difflib.get_close_matches("start", list(keys), 1)):
        raise ValueError(f"{misspelt[0]} is not a key of a control; did you mean start?")
    actuator = actuator_from(keys)
    if type(start) is not int or not 0 <= start < actuator.levels:
        raise ValueError(
            f"start is {'missing' if start is None else repr(start)}; give the code from 0 to "
            f"{actuator.levels - 1} that is safe to start from and to park at"
        )
    if not isinstance(name, str) or not name.isprintable():
        raise ValueError(f"name is {name!r:.60}; give one line of text, in quotes")
    return FreeControl(actuator, start, name)
