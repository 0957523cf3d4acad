"""A board as designed: its nominal delays, gains and kinds of tap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude, delay_responses
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.parts import Part
from fdsic_drivers.taps import FreeControl, PolarTap, TapKind


class Place(NamedTuple):
    """One control of a board: its tap, and its position in that tap's code."""

    tap: int
    position: int


@dataclass(frozen=True)
class BoardLayout:
    """One delay, one gain and one kind a tap. The gain is from PA output to RX input at weight 1.

    A `controls` board has no delays or gains, and each of its controls counts as a tap.
    """

    delays_ns: tuple[float, ...]
    tap_gains_db: tuple[float, ...]
    kinds: tuple[TapKind, ...]

    @property
    def taps(self) -> int:
        return len(self.kinds)

    @property
    def is_controls(self) -> bool:
        return isinstance(self.kinds[0], FreeControl)

    @property
    def parked(self) -> Codes:
        """Every tap where it adds least, or a `controls` board at its start."""
        return tuple(kind.parked for kind in self.kinds)

    @cached_property
    def parts(self) -> dict[Place, Part]:
        return {
            Place(tap, position): control.part
            for tap, kind in enumerate(self.kinds)
            for position, control in enumerate(kind.controls)
        }

    @property
    def stepped_tap(self) -> PolarTap | None:
        """The kind of all taps, if this is the paper's board: the same stepped parts on each."""
        first = self.kinds[0]
        stepped = isinstance(first, PolarTap) and not any(c.part.is_analog for c in first.controls)
        alike = all(kind == first for kind in self.kinds)
        return first if isinstance(first, PolarTap) and stepped and alike else None

    def label(self, place: Place) -> str:
        return self.kinds[place.tap].label(*place)

    def responses(self, freq_hz: Real) -> Complex:
        """Return each tap's nominal response at weight 1, shape (n_freq, taps)."""
        gains = db_to_amplitude(np.array(self.tap_gains_db))
        return np.asarray(gains * delay_responses(freq_hz, np.array(self.delays_ns) * 1e-9))

    def checked(self, codes: Sequence[Sequence[int]]) -> Codes:
        """Return the codes as plain integers, or say why this board cannot take them."""
        noun = self.kinds[0].noun
        if not hasattr(codes, "__len__"):
            raise InputError(f"{codes!r} is not a list with one code for each tap")
        if len(codes) != self.taps:
            raise InputError(
                f"the board has {self.taps} {noun}s, but {len(codes)} codes were given"
            )
        for tap, (code, kind) in enumerate(zip(codes, self.kinds, strict=True)):
            controls = kind.controls
            if not hasattr(code, "__len__") or len(code) != len(controls):
                shape = "a pair" if len(controls) == 2 else "a list of one number"
                names = " and ".join(control.name for control in controls)
                raise InputError(f"{noun} {tap}: a code is {shape}, for its {names}")
            for state, control in zip(code, controls, strict=True):
                if not isinstance(state, Integral) or not 0 <= int(state) < control.levels:
                    raise InputError(
                        f"{noun} {tap}: {control.name} code {state} is not one of "
                        f"0..{control.levels - 1}"
                    )
        return tuple(tuple(map(int, code)) for code in codes)


def with_taps(codes: Codes, changes: dict[int, Code]) -> Codes:
    """Return a board's codes with those of some taps replaced."""
    return tuple(changes.get(tap, code) for tap, code in enumerate(codes))
