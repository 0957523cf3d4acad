"""What a USRP does with its settings and its bursts. The device's clock is virtual."""

import threading
import weakref
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fdsic_drivers.arrays import Complex
from fdsic_sim.emulators.uhd_types import MetaRange, TXMetadataEventCode, require_type
from fdsic_sim.front_end import quantise
from fdsic_sim.world import World

Fault = Literal[
    "unplugged", "dropped", "silent", "late", "late_burst", "short", "garbled", "overflow",
    "gap", "underflow",
]  # fmt: skip

ALL_CHANNELS = 2**64 - 1
_STARTUP_S = 600e-6
_RECALIBRATION_HZ = 100e6
_HIDDEN_DC_OFFSET = 0.7
_LONGEST_PERIOD = 2**20


@dataclass(frozen=True)
class Model:
    """A kind of USRP. One with no `clock_hz` sets its master clock to suit the sample rate."""

    name: str
    freq_hz: MetaRange
    tx_gain_db: MetaRange
    rx_gain_db: MetaRange
    clock_hz: float | None = None
    tx_offset_hz: float = 0


B210 = Model("B210", MetaRange(70e6, 6e9), MetaRange(0, 89.75, 0.25), MetaRange(0, 76, 1))
X310 = Model(
    "X310", MetaRange(10e6, 6e9), MetaRange(0, 31.5, 0.5), MetaRange(0, 31.5, 0.5), 200e6, 4.8
)


@dataclass
class Side:
    """The settings of one direction."""

    antennas: list[str]
    gain_range_db: MetaRange
    gain_db: float
    antenna: str = "TX/RX"
    rate_hz: float = 1e6
    freq_hz: float = 1e9
    bandwidth_hz: float = 56e6
    polls_until_locked: float = 0


@dataclass
class Burst:
    tick: int
    parts: list[Complex] = field(default_factory=list)
    ended: bool = False
    late: bool = False

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)


class UsrpHardware:
    """One USRP, which outlives the objects that open it.

    Attributes:
        least_lead_s: How long commands take to reach it. A start that is sooner is late.
        lock_polls: How often an oscillator reads unlocked after a retune.
        misuses: Each thing that a real device would have punished without an error.
    """

    def __init__(self, world: World, model: Model = B210) -> None:
        self.world, self.model = world, model
        self.tx = Side(["TX/RX"], model.tx_gain_db, model.tx_gain_db.stop())
        self.rx = Side(["TX/RX", "RX2"], model.rx_gain_db, model.rx_gain_db.stop())
        self.least_lead_s, self.lock_polls = 5e-3, 2.0
        self.now_s = 12.3456789
        self.claimed = self.has_rx_streamer = self.unread = False
        self.tracking = {"dc_offset": True, "iq_balance": True}
        self.misuses: list[str] = []
        self.burst: Burst | None = None
        self.events: deque[TXMetadataEventCode] = deque()
        self.fault: Fault | None = None
        self.changed = threading.Condition()
        self._staged: deque[Fault | None] = deque()
        self._dc_offset = _HIDDEN_DC_OFFSET if model is B210 else 0.0

    @property
    def silent(self) -> bool:
        return self.idle and self.tx.gain_db == self.tx.gain_range_db.start()

    @property
    def idle(self) -> bool:
        return self.burst is None or self.burst.ended

    def stage(self, fault: Fault, after: int = 0, times: int = 1) -> None:
        """Let `after` captures go well, and spoil the next `times`. "unplugged" then lasts."""
        self._staged = deque([None] * after + [fault] * times)

    def begin_capture(self) -> None:
        self.fault = self._staged.popleft() if self._staged else None
        if self.idle:
            self.burst = None

    def is_late(self, tick: int) -> bool:
        return tick / self.rx.rate_hz < self.now_s + self.least_lead_s

    def set_rate(self, side: Side, rate_hz: float) -> None:
        clock_hz = self.model.clock_hz
        if clock_hz is None:
            side.rate_hz = min(rate_hz, 61.44e6)
        else:
            side.rate_hz = clock_hz / max(round(clock_hz / rate_hz), 1)
        self.world.point = replace(self.world.point, sample_rate_hz=side.rate_hz)

    def tune(self, side: Side, freq_hz: float) -> None:
        freq_hz = self.model.freq_hz.clip(freq_hz) + self.model.tx_offset_hz * (side is self.tx)
        if freq_hz == side.freq_hz:
            return
        far = abs(freq_hz - side.freq_hz) > _RECALIBRATION_HZ
        if side is self.rx and far and self.has_rx_streamer:
            self._dc_offset = 0.0
        side.freq_hz, side.polls_until_locked = freq_hz, self.lock_polls
        self.world.receiver.restart()

    def hear(self, tick: int, samples: int) -> Complex:
        """Return what the receiver takes in from this tick on."""
        burst, rate_hz = self.burst, self.rx.rate_hz
        self.now_s = (tick + samples) / rate_hz
        if self.tx.polls_until_locked or self.rx.polls_until_locked:
            self.misuses.append("streamed before the oscillators locked")
        if burst is None or burst.late or not burst.size or self.rx.antenna != "RX2":
            return self._digitised(self.world.receive(samples, self.rx.gain_db))
        period = _one_period(np.concatenate(burst.parts))
        self.world.transmit(period, self.tx.gain_db)
        start = tick - burst.tick - (self.fault == "underflow")
        received = self.world.receive(samples, self.rx.gain_db, start)
        self.world.transmit(None)
        into_burst = start + np.arange(samples)
        warmth = np.clip(into_burst / (_STARTUP_S * rate_hz), 0, 1) * (into_burst < burst.size)
        turn = np.exp(2j * np.pi * (self.tx.freq_hz - self.rx.freq_hz) * into_burst / rate_hz)
        return self._digitised(received * warmth * turn)

    def _digitised(self, received: Complex) -> Complex:
        return quantise(received + self._dc_offset, bits=16)


class Claim:
    """Holds the device until the last object that uses it is gone."""

    def __init__(self, hardware: UsrpHardware) -> None:
        if hardware.claimed or hardware.fault == "unplugged":
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address")
        hardware.claimed, hardware.has_rx_streamer = True, False
        hardware.fault = hardware.burst = None
        self._hardware = hardware
        weakref.finalize(self, setattr, hardware, "claimed", False)

    def reach(self, chan: int = 0) -> UsrpHardware:
        require_type(chan, int)
        if chan not in (0, ALL_CHANNELS):
            raise RuntimeError(f"LookupError: IndexError: channel {chan} out of range")
        if self._hardware.fault in ("unplugged", "dropped"):
            raise RuntimeError("EnvironmentError: IOError: no response from the device")
        return self._hardware


def _one_period(burst: Complex) -> Complex:
    """Return the shortest start of the burst that it repeats, which spares the World much work."""
    for length in np.flatnonzero(burst[1:_LONGEST_PERIOD] == burst[0])[:64] + 1:
        if np.array_equal(burst[length:], burst[:-length]):
            return burst[:length]
    return burst
