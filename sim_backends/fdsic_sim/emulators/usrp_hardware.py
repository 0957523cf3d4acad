"""What a USRP does with its settings and its bursts, after UHD 4.3's host and FPGA sources."""

import threading
import weakref
from collections import deque
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_sim.emulators.uhd_types import MetaRange, TimeSpec, TXMetadataEventCode, require_type
from fdsic_sim.front_end import ad9361_lo_hz, quantise
from fdsic_sim.world import Clock, World

Fault = Literal[
    "unplugged", "dropped", "silent", "late", "late_burst", "short", "garbled", "overflow",
    "gap", "first_packet_lost", "underflow",
]  # fmt: skip

ALL_CHANNELS = 2**64 - 1
_STARTUP_S = 600e-6
_RECALIBRATION_HZ = 100e6
_HIDDEN_DC_OFFSET = 0.7
_LONGEST_PERIOD = 2**20
_GPS_TIME_S = 1_700_000_000  # where a program with a GPS reference leaves the clock
_FASTEST_B2XX_CLOCK_HZ = 61.44e6
_STAMP_PIPELINE_TICKS = 6  # Ettus's Verilog stamps 7 ticks late at decimation 1, and 9 at 3
_IQ_LOOP_SAMPLES = 50_000  # users see an image fade in about 200,000


@dataclass(frozen=True)
class Model:
    """A kind of USRP.

    Attributes:
        clock_hz: None for an AD9361 radio, which sets its master clock to suit the sample rate.
        tx_offset_hz: How far the digital mixers' steps leave TX above RX.
        tx_lo_offset_hz: How far the TX LO lies above RX's. The digital mixer makes up for it.
    """

    name: str
    freq_hz: MetaRange
    tx_gain_db: MetaRange
    rx_gain_db: MetaRange
    clock_hz: float | None = None
    tx_offset_hz: float = 0
    tx_lo_offset_hz: float = 0


B210 = Model("B210", MetaRange(70e6, 6e9), MetaRange(0, 89.75, 0.25), MetaRange(0, 76, 1))
X310 = Model(
    "X310", MetaRange(10e6, 6e9), MetaRange(0, 31.5, 0.5), MetaRange(0, 31.5, 0.5), 200e6, 4.8
)


@dataclass
class Frontend:
    """The settings of one direction. Its frequency is its LO's and its digital mixer's."""

    antennas: list[str]
    gain_range_db: MetaRange
    gain_db: float
    antenna: str = "TX/RX"
    rate_hz: float = 1e6
    freq_hz: float = 1e9
    lo_hz: float = 1e9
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
        has_images: Whether the host has the firmware without which UHD finds no B2xx.
        least_lead_s: How long commands take to reach it. A start that is sooner is late.
        lock_polls: How often an oscillator reads unlocked after a retune.
        misuses: Each thing that a real device would have punished without an error.
    """

    def __init__(self, world: World, model: Model = B210) -> None:
        self.world, self.model = world, model
        self.tx = Frontend(["TX/RX"], model.tx_gain_db, model.tx_gain_db.stop())
        self.rx = Frontend(["TX/RX", "RX2"], model.rx_gain_db, model.rx_gain_db.stop())
        self.least_lead_s, self.lock_polls = 5e-3, 2.0
        self.has_images = True
        self.claimed = self.has_rx_streamer = self.unread = False
        self.tracking = {"dc_offset": True, "iq_balance": True}
        self.misuses: list[str] = []
        self.burst: Burst | None = None
        self.events: deque[TXMetadataEventCode] = deque()
        self.fault: Fault | None = None
        self.changed = threading.Condition()
        self._staged: deque[Fault | None] = deque()
        self._dc_offset = _HIDDEN_DC_OFFSET if model.clock_hz is None else 0.0
        self._iq_correction = 0j
        self._clock = Clock(world)

    @property
    def now_s(self) -> float:
        """The time since its clock was set. The host's delays count only as it reads the clock."""
        return self.world.time_s

    @property
    def clock_hz(self) -> float:
        if self.model.clock_hz:
            return self.model.clock_hz
        ratio = 2 ** int(np.log2(_FASTEST_B2XX_CLOCK_HZ / self.rx.rate_hz))
        return float(self.rx.rate_hz * (ratio if ratio > 2 else 1))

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

    def read_clock(self) -> TimeSpec:
        self._clock.catch_up()
        return TimeSpec.from_ticks(self._epoch + round(self.now_s * self.clock_hz), self.clock_hz)

    def sample_at(self, time_spec: TimeSpec) -> int:
        """Return a start time as a count of samples since the clock was set."""
        sample, ticks = divmod(time_spec.to_ticks(self.clock_hz) - self._epoch, self._decimation)
        if ticks:
            self.misuses.append("started between two samples")
        return sample

    def stamp(self, sample: int) -> TimeSpec:
        """A B2xx stamps a sample as it leaves the down-converter. An X310 allows for that."""
        late = 0 if self.model.clock_hz else _STAMP_PIPELINE_TICKS + self._decimation
        return TimeSpec.from_ticks(self._epoch + sample * self._decimation + late, self.clock_hz)

    def is_late(self, tick: int) -> bool:
        return tick / self.rx.rate_hz < self.now_s + self.least_lead_s

    def set_rate(self, side: Frontend, rate_hz: float) -> None:
        clock_hz = self.model.clock_hz
        if clock_hz is None:
            side.rate_hz = min(rate_hz, _FASTEST_B2XX_CLOCK_HZ)
        else:
            side.rate_hz = clock_hz / max(round(clock_hz / rate_hz), 1)
        self.world.point = replace(self.world.point, sample_rate_hz=side.rate_hz)

    def tune(self, side: Frontend, freq_hz: float) -> None:
        freq_hz = self.model.freq_hz.clip(freq_hz) + self.model.tx_offset_hz * (side is self.tx)
        if freq_hz == side.freq_hz:
            return
        far = abs(freq_hz - side.freq_hz) > _RECALIBRATION_HZ
        if side is self.rx and far and self.has_rx_streamer:
            self._dc_offset = 0.0
        side.freq_hz, side.polls_until_locked = freq_hz, self.lock_polls
        if self.model.clock_hz is None:
            side.lo_hz = ad9361_lo_hz(freq_hz, int)
        elif side is self.tx:
            side.lo_hz = freq_hz - self.model.tx_offset_hz + self.model.tx_lo_offset_hz
        else:
            side.lo_hz = freq_hz
        self.world.receiver.restart()

    def switch_iq_loop(self, on: bool) -> None:
        """Off, a B2xx calibrates once: TX is tuned away, and back to what it reads."""
        self.tracking["iq_balance"] = on
        if not on and self.model.clock_hz is None:
            slip_hz = ad9361_lo_hz(self.tx.lo_hz, int) - self.tx.lo_hz
            self.tx.lo_hz += slip_hz
            self.tx.freq_hz += slip_hz
            self._iq_correction = 0j
            self.world.receiver.restart()

    def receive(self, tick: int, samples: int) -> Complex:
        """Return what the receiver takes in from this tick on."""
        burst, rate_hz = self.burst, self.rx.rate_hz
        self.world.wait(max(tick / rate_hz - self.now_s, 0))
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
        ramp = np.clip(into_burst / (_STARTUP_S * rate_hz), 0, 1) * (into_burst < burst.size)
        # The digital mixers restart with each burst, but the LOs run on.
        lo_cycles = (self.tx.lo_hz - self.rx.lo_hz) * burst.tick / rate_hz
        cycles = lo_cycles + (self.tx.freq_hz - self.rx.freq_hz) * into_burst / rate_hz
        return self._digitised(self._iq_corrected(received * ramp * np.exp(2j * np.pi * cycles)))

    @property
    def _decimation(self) -> int:
        return round(self.clock_hz / self.rx.rate_hz)

    @property
    def _epoch(self) -> int:
        return round(_GPS_TIME_S * self.clock_hz) // self._decimation * self._decimation

    def _iq_corrected(self, received: Complex) -> Complex:
        """Correct Q as a blind loop does, which takes any mean of y^2 for an imbalance.

        The AD9361's own law is not published.
        """
        if self.model.clock_hz or not self.tracking["iq_balance"]:
            return received
        before, ac = self._iq_correction, received - received.mean()
        settled = complex(np.dot(ac, ac) / (2 * np.vdot(ac, ac).real))
        self._iq_correction += (settled - before) * -np.expm1(-ac.size / _IQ_LOOP_SAMPLES)
        correction = (before + self._iq_correction) / 2
        return np.asarray(received * (1 + np.conj(correction)) - correction * received.conj())

    def _digitised(self, received: Complex) -> Complex:
        return quantise(received + self._dc_offset, bits=16)


class Claim:
    """Holds the device until the last object that uses it is gone."""

    def __init__(self, hardware: UsrpHardware) -> None:
        if hardware.claimed or hardware.fault == "unplugged" or not hardware.has_images:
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
