"""The kinds of part, and how a code reaches one: as a serial word, or as a DAC's voltage.

Another part is a new value, not a new class. Each has `levels` states. An analog part is a
voltage-controlled one on a DAC: its law is curved, and its figures are nominal.
"""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Integers, db_to_amplitude
from fdsic_common.errors import InputError

MAX_WORD_BITS = 64

_FIELD = re.compile(r"(?P<kind>[DA])(?P<first>\d\d?)(?:(?:-|\.\.)(?P=kind)?(?P<last>\d\d?))?")

Slot = tuple[str, int]
"""One clock: ("D", n) for bit n of the state, ("A", n) of the address, or ("fixed", level)."""

Latch = Literal["pulse", "chip_select", "active_high"]
"""The latch line pulses high after the word, is low during it, or is high during it."""
_SLACK = 1e-9  # of a DAC step, so that a limit which lies on a step allows that step

USUAL_SETTLING_S = 100e-6  # for a part whose own is not known: slower than any in the catalogue


@dataclass(frozen=True)
class SerialWord:
    """A part's serial interface.

    Attributes:
        slots: The word, in clock order.
        states: The number that the D bits carry for each code.
        daisy_chain: Whether the part has a serial output that can feed the next one.
        spi_mode: None takes the bus's.
        dac: The DAC that takes the word, whose A bits are then its channel. "" for other parts.
        update_slots: For a chip that holds what is written, the word that moves its outputs.
            If it has D bits, it writes one channel as well.
        setup_words, enable_words: Sent on connecting, before and after the first codes.
    """

    slots: tuple[Slot, ...]
    states: tuple[int, ...]
    latch: Latch
    daisy_chain: bool
    max_clock_hz: float
    spi_mode: int | None = None
    dac: str = ""
    update_slots: tuple[Slot, ...] = ()
    setup_words: tuple[bytes, ...] = ()
    enable_words: tuple[bytes, ...] = ()

    @property
    def address_bits(self) -> int:
        return field_width(self.slots, "A")

    @property
    def idles_high(self) -> bool:
        return self.latch == "chip_select"

    def bits(self, code: int, address: int = 0, update: bool = False) -> str:
        """Return the word as zeros and ones, the first to be clocked on the left."""
        fields = {"D": self.states[code], "A": address}
        slots = self.update_slots if update else self.slots
        return "".join(str(fields[kind] >> n & 1 if kind in fields else n) for kind, n in slots)


def parse_word(text: str) -> tuple[Slot, ...]:
    """Read a word as a data sheet lists it, such as "D0-D6 0 A0-A2 00000"."""
    slots: list[Slot] = []
    for token in text.upper().replace(",", " ").split():
        if set(token) <= {"0", "1"}:
            slots += [("fixed", int(level)) for level in token]
        elif field := _FIELD.fullmatch(token):
            first, last = int(field["first"]), int(field["last"] or field["first"])
            step = 1 if last >= first else -1
            slots += [(field["kind"], n) for n in range(first, last + step, step)]
        else:
            raise InputError(
                f"word has {token!r}; list data, address and fixed bits in clock order, "
                'such as "D0-D6 0 A0-A2 00000"'
            )
    if len(slots) > MAX_WORD_BITS:
        raise InputError(f"word has {len(slots)} bits; the most is {MAX_WORD_BITS}")
    for kind in "DA":
        for n in range(field_width(tuple(slots), kind)):
            if (kind, n) not in slots:
                raise InputError(f"word lacks {kind}{n}; list every bit from {kind}0 up")
    return tuple(slots)


def field_width(slots: tuple[Slot, ...], kind: str) -> int:
    """Return how many data ("D") or address ("A") bits a word carries."""
    return max((n + 1 for slot_kind, n in slots if slot_kind == kind), default=0)


def packed(bits: str) -> bytes:
    """Return bytes for an MSB-first controller. Padding goes in front: the last bits stay."""
    return int(bits, 2).to_bytes(-(-len(bits) // 8), "big")


@dataclass(frozen=True)
class ControlVoltage:
    """Code n stands for first_v + (last_v - first_v) n / steps. The two ends are never passed.

    Attributes:
        steps: One under the number of codes. A modulator's is that number, which puts its
            null in the middle.
        dac_v: What the part would get at the DAC's zero and at its full scale, if that is known.
    """

    first_v: float
    last_v: float
    steps: int
    dac_v: tuple[float, float] | None = None

    def at(self, code: int) -> float:
        return self.first_v + (self.last_v - self.first_v) * code / self.steps

    def dac_shares(self) -> tuple[float, float]:
        """Return the two ends as shares of the DAC's full scale."""
        if self.dac_v is None:
            raise InputError(
                "full_scale_v is missing; give the volts that the DAC's full scale puts on the "
                "part, after any amplifier"
            )
        zero_v, full_v = self.dac_v
        first, last = ((end - zero_v) / (full_v - zero_v) for end in (self.first_v, self.last_v))
        if not (0 <= first <= 1 and 0 <= last <= 1):
            raise InputError(
                f"control_v = [{self.first_v:g}, {self.last_v:g}] is outside the {zero_v:g} to "
                f"{full_v:g} V that the DAC gives; narrow it, or correct full_scale_v"
            )
        return first, last


@cache
def dac_states(shares: tuple[float, float], levels: int, steps: int, width: int) -> tuple[int, ...]:
    """Return the nearest number for a DAC of `width` bits at each code, rounding the ends inward.

    Args:
        shares: Code 0 and code `steps`, as shares of full scale, which is the number 2^width.
    """
    ends = np.array(shares) * (1 << width)
    least = math.ceil(ends.min() - _SLACK)
    most = min(math.floor(ends.max() + _SLACK), (1 << width) - 1)
    if most <= least:
        raise InputError("control_v spans less than one step of the DAC; widen it")
    first, last = ends if steps == levels else ends.clip(least, most)
    wanted = first + (last - first) * np.arange(levels) / steps
    return tuple(np.rint(wanted).clip(least, most).astype(int).tolist())


@dataclass(frozen=True, kw_only=True)
class _Part:
    """What every part has.

    Attributes:
        band_hz: What it is made for, if that is known.
        serial: None where only the simulator, a text bus or a plug-in can drive it.
        voltage: An analog part's control voltage, where the bench states it.
        inverted: Whether its own numbers run against the codes. `serial` and `voltage` allow
            for that already.
    """

    name: str = ""
    band_hz: tuple[float, float] | None = None
    serial: SerialWord | None = field(default=None, repr=False)
    voltage: ControlVoltage | None = field(default=None, repr=False)
    inverted: bool = field(default=False, repr=False)
    settling_s: float = field(default=USUAL_SETTLING_S, repr=False)


@dataclass(frozen=True)
class Attenuator(_Part):
    """An attenuator whose code 0 is its least loss, whatever its polarity on the wire."""

    step_db: float
    levels: int
    is_analog: bool = False

    @property
    def gains(self) -> Complex:
        """The nominal gain of each state: 10^(-a step_db / 20)."""
        return np.asarray(db_to_amplitude(-self.step_db * np.arange(self.levels)), complex)


@dataclass(frozen=True)
class PhaseShifter(_Part):
    """A phase shifter whose code counts equal steps of lag.

    Attributes:
        span_deg: What an analog one turns from its first code to its last. It does not wrap
            round. None for a stepped one, whose steps divide the circle.
    """

    bits: int
    span_deg: float | None = None

    @property
    def levels(self) -> int:
        return 1 << self.bits

    @property
    def is_analog(self) -> bool:
        return self.span_deg is not None

    @property
    def step_deg(self) -> float:
        return 360 / self.levels if self.span_deg is None else self.span_deg / (self.levels - 1)

    @property
    def gains(self) -> Complex:
        """The nominal gain of each state: exp(-j p step)."""
        return np.asarray(np.exp(-2j * np.pi * np.arange(self.levels) * (self.step_deg / 360)))

    def state_at(self, lag_deg: float) -> int:
        """Return the first state that is nominally nearest a lag."""
        if self.span_deg is None:
            return round(lag_deg / self.step_deg) % self.levels
        half_gap_deg = max(360 - self.span_deg, 0) / 2
        lag_deg = (lag_deg + half_gap_deg) % 360 - half_gap_deg
        return min(max(round(lag_deg / self.step_deg), 0), self.levels - 1)


@dataclass(frozen=True)
class VectorModulator(_Part):
    """A modulator whose I and Q inputs are each on a DAC of `levels` codes."""

    is_analog: ClassVar[bool] = True

    levels: int

    @property
    def null(self) -> int:
        """Mid-scale, where the gain is nominally zero."""
        return self.levels // 2

    @property
    def gains(self) -> Complex:
        """The nominal gain along one axis: -1 at code 0, and 1 half the range above the null."""
        return np.asarray(np.arange(self.levels) / self.null - 1, complex)


@dataclass(frozen=True)
class Actuator(_Part):
    """Whatever a `controls` board sets: a tunable capacitor, a DAC channel, a filter's code."""

    is_analog: ClassVar[bool] = True

    levels: int


Part: TypeAlias = Attenuator | PhaseShifter | VectorModulator | Actuator

PART_TABLES = {
    "attenuators": Attenuator,
    "phase_shifters": PhaseShifter,
    "vector_modulators": VectorModulator,
    "controls": Actuator,
}
"""The table of `[board.options]` that says how each kind of part is reached."""


def bit_codes(levels: int) -> list[int]:
    """Return the codes that have one bit set."""
    return [1 << bit for bit in range((levels - 1).bit_length())]


def state_bits(levels: int) -> Integers:
    """Return each state's control bits, shape (levels, bits), the least first."""
    return np.asarray(np.arange(levels)[:, None] >> np.arange((levels - 1).bit_length()) & 1)


def bit_gains(gains: Complex) -> Complex:
    """Return each bit's own gain, from the gain of every state."""
    return np.asarray(gains[bit_codes(gains.size)] / gains[0])
