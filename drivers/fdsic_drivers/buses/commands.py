"""The lines of text that set a board's controls, such as "SET {channel} {db:.2f}".

Only the names on offer are filled in, and only with numbers. Nothing is evaluated.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from string import Formatter
from typing import NamedTuple

from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout, Place
from fdsic_drivers.parts import Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_drivers.parts.model import dac_states

_FORMAT = re.compile(r"(\+?0?\d{0,2}(?:[dxX]|\.\df))?")
_NUMBER = r"(?<![\d.+-])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\.?\d)"
_HEXADECIMAL = r"[\da-fA-F]+"
_MOST_DECIMALS = 6
_AXES = ("i", "q")
_SLACK = 1e-9

Channels = Mapping[Place, int]


class Field(NamedTuple):
    name: str
    spec: str

    @property
    def is_whole(self) -> bool:
        return self.spec.endswith(("d", "x", "X"))

    @property
    def resolution(self) -> float:
        """The least change of the number that shows in the text."""
        decimals = 0 if self.is_whole else int(self.spec[-2]) if self.spec else _MOST_DECIMALS
        return 10.0**-decimals

    def written(self, value: float) -> str:
        if self.spec:
            return format(round(value) if self.is_whole else value, self.spec)
        return f"{value:z.{_MOST_DECIMALS}f}".rstrip("0").removesuffix(".")

    def read(self, text: str) -> float:
        return int(text, 16) if self.spec.endswith(("x", "X")) else float(text)


class Template:
    """Raises ValueError for text that asks for anything but the given names."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        if not text.isascii():
            raise ValueError(f"{text!r:.60} is not plain ASCII; check its quotes and dashes")
        try:
            pieces = list(Formatter().parse(text))
        except ValueError:
            raise ValueError(
                f"{text!r:.60} has a lone brace; write {{{{ or }}}} to send one"
            ) from None
        self._pieces: list[str | Field] = []
        for literal, name, spec, conversion in pieces:
            self._pieces.append(literal)
            if name is None:
                continue
            if name not in names or conversion:
                offered = ", ".join(f"{{{known}}}" for known in names)
                allowed = f"only {offered}" if names else "nothing"
                raise ValueError(f"{text!r:.60} can insert {allowed}")
            if not _FORMAT.fullmatch(spec or ""):
                raise ValueError(
                    f"{text!r:.60} has the format {spec!r:.20}; use one such as .2f, 04d or 02X"
                )
            self._pieces.append(Field(name, spec or ""))
        self.fields = [piece for piece in self._pieces if isinstance(piece, Field)]

    def filled(self, numbers: Mapping[str, float]) -> str:
        return "".join(
            piece.written(numbers[piece.name]) if isinstance(piece, Field) else piece
            for piece in self._pieces
        )

    def matches(self, line: str, numbers: Mapping[str, float]) -> bool:
        """Whether a whole line is this text, with * for anything, and numbers read as numbers."""
        pattern = "".join(
            re.escape(piece).replace(r"\*", ".*?")
            if isinstance(piece, str)
            else rf"\s*({_HEXADECIMAL if piece.spec.endswith(('x', 'X')) else _NUMBER})"
            for piece in self._pieces
        )
        found = re.fullmatch(pattern, line.strip())
        return found is not None and all(
            abs(field.read(text) - numbers[field.name]) <= field.resolution / 2 + 1e-12
            for field, text in zip(self.fields, found.groups(), strict=True)
        )


class Request(NamedTuple):
    """A line to send, and the reply that must come, if any."""

    labels: tuple[str, ...]
    text: str
    reply: Template | None = None
    numbers: Mapping[str, float] = {}


class Command:
    """The line that sets one control, or a modulator's two. Raises ValueError if it cannot.

    Args:
        channels: The channel of each of the tap's controls that this table covers.
    """

    def __init__(
        self, layout: BoardLayout, place: Place, text: str, reply: str | None, channels: Channels
    ) -> None:
        part = layout.parts[place]
        self._fixed = {"tap": place.tap, "channel": channels[place]}
        settings = {name: (place, name) for name in _setting_names(part)}
        if isinstance(part, VectorModulator):
            for position, axis in enumerate(_AXES):
                own = Place(place.tap, position)
                self._fixed[f"{axis}_channel"] = channels[own]
                settings |= {axis: (own, "code"), f"{axis}_volts": (own, "volts")}
        names = [*settings, *self._fixed]
        self._text = Template(text, names)
        self._reply = None if reply is None else Template(reply.strip(), names)
        sent = [field for field in self._text.fields if field.name in settings]
        self.places = tuple(sorted({settings[field.name][0] for field in sent}))
        if place not in self.places:
            choices = " or ".join(f"{{{name}}}" for name in _setting_names(part))
            raise ValueError(f"{text!r:.60} does not set {layout.label(place)}; add {choices}")
        self._settings = {
            field.name: (settings[field.name][0], _setting(part, settings[field.name][1]))
            for field in (*sent, *(self._reply.fields if self._reply else ()))
            if field.name in settings
        }
        for field in sent:
            _check_digits(field, self._settings[field.name][1], part)
        self.labels = tuple(layout.label(own) for own in self.places)
        self.outline = self._text.filled(dict.fromkeys(settings, 0) | self._fixed)
        """The line with no settings in it, which tells one control from another."""

    def request(self, codes: Codes) -> Request:
        numbers: dict[str, float] = dict(self._fixed)
        for name, ((tap, position), setting) in self._settings.items():
            numbers[name] = setting(codes[tap][position])
        text = self._text.filled(numbers)
        for field in self._text.fields:  # a reply repeats the number as it was sent
            numbers[field.name] = field.read(field.written(numbers[field.name]))
        return Request(self.labels, text, self._reply, numbers)


def _setting_names(part: Part) -> list[str]:
    nominal = ["db"] * isinstance(part, Attenuator) + ["deg"] * isinstance(part, PhaseShifter)
    return ["code", *nominal, *["volts"] * part.is_analog]


def _setting(part: Part, name: str) -> Callable[[int], float]:
    """Return the number that a name stands for, as a function of the part's code."""
    voltage = part.voltage
    if name == "volts":
        if voltage is None:
            raise ValueError("volts need a range; add control_v = [first, last] to the part")
        return voltage.at
    if name == "db" and isinstance(part, Attenuator):
        return lambda code: code * part.step_db
    if name == "deg" and isinstance(part, PhaseShifter):
        return lambda code: code * part.step_deg
    states: Sequence[int] = range(part.levels)[:: -1 if part.inverted else 1]
    if part.serial is not None:
        states = part.serial.states
    elif voltage is not None:  # the far end's DAC must keep to the volts too
        width = (part.levels - 1).bit_length()
        states = dac_states(voltage.dac_shares(), part.levels, voltage.steps, width)
    return states.__getitem__


def _check_digits(field: Field, setting: Callable[[int], float], part: Part) -> None:
    """Refuse a format that loses steps, or that rounds a voltage past its limit."""
    if field.name in ("code", *_AXES):
        return
    step = abs(setting(1) - setting(0))
    if field.resolution > step + _SLACK:
        raise ValueError(
            f"{{{field.name}:{field.spec}}} cannot show the part's steps of {step:.3g}; "
            "give it more decimals, or the part fewer codes"
        )
    if field.name.endswith("volts") and part.voltage is not None:
        low_v, high_v = sorted((part.voltage.first_v, part.voltage.last_v))
        for code in (0, part.levels - 1):
            sent_v = field.read(field.written(setting(code)))
            if not low_v - _SLACK <= sent_v <= high_v + _SLACK:
                raise ValueError(
                    f"{{{field.name}:{field.spec}}} rounds to {sent_v:g} V, outside control_v; "
                    "give it more decimals"
                )
