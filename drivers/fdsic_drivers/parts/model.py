"""The two kinds of part. Another part is a new value, not a new class."""

from dataclasses import dataclass, field

from fdsic_drivers.parts.serial_word import SerialWord


@dataclass(frozen=True)
class Attenuator:
    """A step attenuator whose code 0 is its least loss, whatever its polarity on the wire.

    Attributes:
        band_hz: The band that the part is made for, if that is known.
        serial: None for a part that only the simulator or a plug-in can drive.
    """

    step_db: float
    levels: int
    name: str = ""
    band_hz: tuple[float, float] | None = None
    serial: SerialWord | None = field(default=None, repr=False)


@dataclass(frozen=True)
class PhaseShifter:
    """A phase shifter whose code counts equal steps of lag around the circle.

    Attributes:
        band_hz: The band that the part is made for, if that is known.
        serial: None for a part that only the simulator or a plug-in can drive.
    """

    bits: int
    name: str = ""
    band_hz: tuple[float, float] | None = None
    serial: SerialWord | None = field(default=None, repr=False)

    @property
    def levels(self) -> int:
        return 1 << self.bits

    @property
    def step_deg(self) -> float:
        return 360 / self.levels
