"""How a code reaches its part: as a serial word, or as a control voltage from a DAC."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

MAX_WORD_BITS = 64

_FIELD = re.compile(r"(?P<kind>[DA])(?P<first>\d\d?)(?:(?:-|\.\.)(?P=kind)?(?P<last>\d\d?))?")

Slot = tuple[str, int]
"""One clock: ("D", n) for bit n of the state, ("A", n) of the address, or ("fixed", level)."""

Latch = Literal["pulse", "chip_select", "active_high"]
"""The latch line pulses high after the word, is low during it, or is high during it."""
_SLACK = 1e-9  # of a DAC step, so that a limit which lies on a step allows that step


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
            raise ValueError(
                f"word has {token!r}; list data, address and fixed bits in clock order, "
                'such as "D0-D6 0 A0-A2 00000"'
            )
    if len(slots) > MAX_WORD_BITS:
        raise ValueError(f"word has {len(slots)} bits; the most is {MAX_WORD_BITS}")
    for kind in "DA":
        for n in range(field_width(tuple(slots), kind)):
            if (kind, n) not in slots:
                raise ValueError(f"word lacks {kind}{n}; list every bit from {kind}0 up")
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
            raise ValueError(
                "full_scale_v is missing; give the volts that the DAC's full scale puts on the "
                "part, after any amplifier"
            )
        zero_v, full_v = self.dac_v
        first, last = ((end - zero_v) / (full_v - zero_v) for end in (self.first_v, self.last_v))
        if not (0 <= first <= 1 and 0 <= last <= 1):
            raise ValueError(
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
        raise ValueError("control_v spans less than one step of the DAC; widen it")
    first, last = ends if steps == levels else ends.clip(least, most)
    wanted = first + (last - first) * np.arange(levels) / steps
    return tuple(np.rint(wanted).clip(least, most).astype(int).tolist())
