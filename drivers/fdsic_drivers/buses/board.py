"""What a board does on every bus: its options, the order of its writes, and recovery."""

import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Protocol, TypeVar

from pydantic import BaseModel, BeforeValidator

from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import BoardLayout, Place
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.parts import Attenuator
from fdsic_drivers.parts.model import PART_TABLES

Value = TypeVar("Value")


class WriteStep(NamedTuple):
    """Controls that may change in any order, and the board's codes once they have."""

    places: tuple[Place, ...]
    codes: Codes


def write_order(layout: BoardLayout, held: Codes | None, codes: Codes) -> list[WriteStep]:
    """Return the steps from the codes that a board holds to new ones.

    Controls change one after another, so the receiver sees mixed states. All taps fade first,
    then turn, then grow, each along its kind's safe path. If what the board holds is not known,
    every control is written, the attenuators first.
    """
    parts = layout.parts
    if held is None:
        places = sorted(parts, key=lambda place: not isinstance(parts[place], Attenuator))
        return [WriteStep(tuple(places), codes)]
    faded, turned = zip(
        *(kind.safe_path(*ends) for kind, *ends in zip(layout.kinds, held, codes, strict=True)),
        strict=True,
    )
    return [
        WriteStep(
            tuple(Place(tap, n) for tap, n in parts if before[tap][n] != after[tap][n]), after
        )
        for before, after in pairwise((held, faded, turned, codes))
    ]


def _flattened(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [entry for nested in value for entry in _flattened(nested)]
    return [None if isinstance(value, str) and value.lower() == "none" else value]


PerPart = Annotated[tuple[Value | None, ...], BeforeValidator(_flattened)]
"""One value for all parts, one a tap, or one a control. "none" stands where there is none."""


class PartOptions(BaseModel):
    """How one kind of part is reached. Each of its keys is a PerPart."""

    model_config = DriverOptions.model_config


class BoardOptions(DriverOptions):
    """A subclass has an optional PartOptions for each kind of part."""

    @property
    @abstractmethod
    def switches_pa(self) -> bool:
        """Whether the bench says how to switch the PA."""

    def rows(self, layout: BoardLayout) -> Iterator[tuple[str, Place, dict[str, Any]]]:
        """Yield each control's table name, its place, and its own value of each key."""
        for name, kind in PART_TABLES.items():
            table: PartOptions | None = getattr(self, name)
            places = [place for place, part in layout.parts.items() if isinstance(part, kind)]
            if table is None and places:
                raise ValueError(f"{name} is missing; add it, to say how those parts are reached")
            if table is None:
                continue
            if not places:
                raise ValueError(f"{name} is given, but the board has none; remove it")
            columns = {key: _spread(f"{name}.{key}", row, places, layout) for key, row in table}
            for index, place in enumerate(places):
                yield name, place, {key: column[index] for key, column in columns.items()}


def _spread(
    key: str, values: Sequence[Value], places: list[Place], layout: BoardLayout
) -> list[Value]:
    """Return a value for each place. A list of one a tap may skip the taps with no such part."""
    taps = list(dict.fromkeys(place.tap for place in places))
    if len(values) in (1, len(places)):
        return list(values) * (len(places) // len(values))
    if len(values) == len(taps):
        return [values[taps.index(place.tap)] for place in places]
    if len(values) == layout.taps:
        return [values[place.tap] for place in places]
    noun = layout.kinds[0].noun
    pairs = ", or an [I, Q] pair a tap" * (len(places) > len(taps))
    raise ValueError(
        f"{key} has {len(values)} values for {len(taps)} {noun}s; give one, or one a {noun}{pairs}"
    )


class BusLink(Protocol):
    """An open way to the parts. Its calls return when done, or raise HardwareError in time."""

    def __init__(self, options: Any, layout: BoardLayout) -> None: ...

    def write(self, codes: Codes, held: Codes | None) -> None:
        """Take the parts to these codes. `held` is None the first time."""

    def switch_pa(self, on: bool) -> None: ...

    def close(self) -> None:
        """Switch the PA off if that is still possible, and let go. Never raises."""


class BusBoard:
    """A Board on a built-in bus.

    A fault closes the link, since a late reply would answer the next question. The next call
    connects anew, with the PA off and nothing assumed about the parts.
    """

    def __init__(self, link: type[BusLink], options: BoardOptions, layout: BoardLayout) -> None:
        self._open_link = partial(link, options, layout)
        self._layout, self._has_pa = layout, options.switches_pa
        self._settling_s = max(part.settling_s for part in layout.parts.values())
        self._held: Codes | None = None
        self._link: BusLink | None = self._open_link()

    def apply(self, codes: Sequence[Code]) -> None:
        checked = self._layout.checked(codes)
        with self.connected() as link:
            link.write(checked, self._held)
            self._held = checked
        time.sleep(self._settling_s)

    def set_pa_enable(self, on: bool) -> None:
        """Switch the PA, if the bench says how."""
        if self._has_pa:
            with self.connected() as link:
                link.switch_pa(on)

    def close(self) -> None:
        link, self._link, self._held = self._link, None, None
        if link is not None:
            link.close()

    @contextmanager
    def connected(self) -> Iterator[BusLink]:
        if self._link is None:
            self._link = self._open_link()
        try:
            yield self._link
        except BaseException:
            self.close()
            raise
