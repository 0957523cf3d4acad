"""The `[board.options]` that every bus shares."""

from abc import abstractmethod
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, ValidationInfo, model_validator

from fdsic_drivers.buses.wiring import ATTENUATOR, KIND_NAMES, PHASE_SHIFTER, WiredPart, Wiring
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.options import DriverOptions
from fdsic_drivers.parts.descriptions import Whole
from fdsic_drivers.parts.serial_word import SerialWord

_CAUTIOUS_CLOCK_HZ = 1e6
_KEYS = ("attenuator", "phase_shifter")

Pin = Annotated[Whole, Field(ge=0, le=1023)]
_PerTap = Annotated[
    tuple[Pin, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]),
]


class PartWiring(BaseModel):
    """How one kind of part is wired. Each key has one value a tap, or one for all."""

    model_config = DriverOptions.model_config

    latch_pin: _PerTap
    address: _PerTap | None = None
    chain_position: _PerTap | None = None


class BusOptions(DriverOptions):
    attenuators: PartWiring
    phase_shifters: PartWiring
    pa_enable_pin: Pin | None = None
    clock_hz: float = Field(_CAUTIOUS_CLOCK_HZ, ge=1e3, le=30e6)
    spi_mode: int = Field(0, ge=0, le=3)

    @abstractmethod
    def check_pin(self, pin: int) -> None:
        """Raise ValueError if this bus cannot use the pin as an ordinary output."""

    def wiring(self, layout: BoardLayout) -> Wiring:
        attenuators = _wired(ATTENUATOR, self.attenuators, layout.attenuator.serial, layout.taps)
        shifters = _wired(
            PHASE_SHIFTER, self.phase_shifters, layout.phase_shifter.serial, layout.taps
        )
        return Wiring(attenuators + shifters)

    def idle_levels(self, layout: BoardLayout) -> dict[int, bool]:
        """Return the level at which each output rests, the PA-enable line first."""
        levels = {} if self.pa_enable_pin is None else {self.pa_enable_pin: False}
        return levels | {p.latch_pin: p.word.chip_select for p in self.wiring(layout).parts}

    @model_validator(mode="after")
    def _fits_the_board(self, info: ValidationInfo) -> Self:
        context: Any = info.context
        for part in self.wiring(context["layout"]).parts:
            if part.latch_pin == self.pa_enable_pin:
                raise ValueError(
                    f"pa_enable_pin = {part.latch_pin} also latches {part}; give it its own pin"
                )
            if self.clock_hz > part.word.max_clock_hz:
                raise ValueError(
                    f"clock_hz = {self.clock_hz:g} is above the {part.word.max_clock_hz:g} Hz that "
                    f"the {KIND_NAMES[part.kind]} is known to take; lower it, or state the part's "
                    "max_clock_hz from its data sheet"
                )
        for pin in self.idle_levels(context["layout"]):
            self.check_pin(pin)
        return self


def _wired(kind: int, given: PartWiring, word: SerialWord | None, taps: int) -> list[WiredPart]:
    key = _KEYS[kind]
    if word is None:
        raise ValueError(
            f"board.{key} has no serial word, so a bus cannot drive it; "
            'name a part, or add one such as word = "D5-D0"'
        )
    _check_addresses(key, given.address, word)
    if given.chain_position is not None and not word.daisy_chain:
        raise ValueError(
            f"{key}s.chain_position is given, but the part is not known to chain; "
            f"if it has a serial output, add daisy_chain = true to board.{key}"
        )
    columns = []
    for name, default in (("latch_pin", 0), ("address", 0), ("chain_position", None)):
        values = (default,) if getattr(given, name) is None else getattr(given, name)
        if len(values) not in (1, taps):
            raise ValueError(
                f"{key}s.{name} has {len(values)} values for {taps} taps; give one, or one a tap"
            )
        columns.append(values * (taps // len(values)))
    return [WiredPart(tap, kind, word, *row) for tap, row in enumerate(zip(*columns, strict=True))]


def _check_addresses(key: str, addresses: tuple[int, ...] | None, word: SerialWord) -> None:
    highest = (1 << word.address_bits) - 1
    if addresses is not None and not highest:
        raise ValueError(f"{key}s.address is given, but this part has no address; remove it")
    if highest and (not addresses or max(addresses) > highest):
        raise ValueError(
            f"{key}s.address must give what each part's address pins are strapped to, "
            f"from 0 to {highest}"
        )
