"""The live readings of an open bench: by captures of its own, or by those of a job.

The reference is the parked board as last read. A tune says how far that lies from its own
reference, which holds for as long as the parked board's level does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Gains, Reading, estimate_power
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.timing import peak_delay_s
from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.rig import Rig
from fdsic_hw.tuning.tuner import Tuner

_REFERENCE_EVERY = 25  # captures
_SUDDEN_DB = 6.0  # codes that stand still do not win this much unless a cable has come off
_MOVED_DB = 1.0  # a change of the parked level that outdates what a tune found
_RANGE_AGAIN_DB = 15.0  # a fall of the parked level that calls for other gains


@dataclass(frozen=True)
class LiveReading:
    """One capture, on a scale where the parked board first had power 1.

    Attributes:
        reference: The latest response of the parked board, at the reference's power.
        against: The reference's name.
        total_isolation_db: None until a tune has tied the level to the taps' gain.
        peak_delay_s: That of the reference's strongest path, once a tune has found it.
        isolation_gained_db: How far the parked board's level has fallen since the first capture.
        noise_limited: The residual is lost in the noise, or in an analyser's crosstalk.
    """

    codes: Codes
    freq_hz: Real
    has_free_timing: bool
    sounding: Sounding
    gains: Gains
    reference: Complex
    against: str
    cancellation_db: float
    total_isolation_db: float | None
    peak_delay_s: float | None
    isolation_gained_db: float
    noise_limited: bool


class Tuned(NamedTuple):
    """A tuner at its null, and the sensor's state as the tuner's meter left it."""

    tuner: Tuner
    null: Reading
    gains: Gains
    captures: int


@dataclass
class Memory:
    """What outlasts switching the transmitter off: the first level, and the last tune."""

    first_level_db: float | None = None
    tuned: Tuned | None = None


class LiveRig:
    """An open bench that people are handling, so that its channel may jump at any time.

    Meters take turns at its sensor. Only a new tune restarts that, so the last tune's model holds.
    """

    def __init__(self, rig: Rig, memory: Memory) -> None:
        self.rig, self.memory, self._sounder = rig, memory, rig.sounder
        self._meter: Meter | None = None
        self._last: Reading
        self._ranged_db: float
        self.restart()

    @property
    def tuned(self) -> Tuned | None:
        """The last tune, if it can be tracked from."""
        tuned = self.memory.tuned
        return tuned if tuned and tuned.tuner.meter.sounder is self._sounder else None

    def restart(self) -> None:
        """Park the board, and range the gains on it."""
        self.rig.board.apply(self.rig.bench.layout.parked)
        self._sounder.captures, self._meter = 0, None
        self._sounder.start()
        self._parked_gains = self._gains()

    def read(self, codes: Codes) -> LiveReading:
        """Measure at these codes, and leave the board there.

        Now and then the board is parked for one capture, which keeps the reference fresh.
        """
        if (meter := self._meter) is None:
            self._meter = meter = self._hand_over(None)
            self._last = meter.begin()
            self._ranged_db = meter.level_db(meter.parked)
        if codes == meter.layout.parked:
            reading = meter.read_reference()
        else:
            reading = meter.read(codes)
            is_sudden = reading.cancellation_db > self._last.cancellation_db + _SUDDEN_DB
            is_stale = reading.capture >= meter.parked.capture + _REFERENCE_EVERY
            if is_stale or (is_sudden and codes == self._last.codes):
                meter.read_reference()
                reading = meter.read(codes)
        if meter.level_db(meter.parked) < self._ranged_db - _RANGE_AGAIN_DB:
            self.restart()
            return self.read(codes)
        self._last = reading
        return self._live(meter, reading)

    def lend(self, listener: Callable[[LiveReading], None], tuned: Tuned | None = None) -> Rig:
        """Return the bench for a job, with a new meter or a tune's. Each capture is overheard."""
        meter, heard = self._hand_over(tuned), 0

        def overhear(reading: Reading) -> None:
            nonlocal heard
            if reading.capture > heard:  # a new model goes over the earlier ones again
                heard = reading.capture
                listener(self._live(meter, reading))

        self._meter, meter.listeners = None, [overhear]
        return replace(self.rig, meter=meter)

    def keep(self, tuner: Tuner, null: Reading) -> None:
        """Remember a null that a job has just found or held."""
        self.memory.tuned = Tuned(tuner, null, self._gains(), self._sounder.captures)

    def _gains(self) -> Gains:
        return Gains(self._sounder.tx_gain_db, self._sounder.rx_gain_db)

    def _hand_over(self, tuned: Tuned | None) -> Meter:
        sounder, rig = self._sounder, self.rig
        gains, sounder.captures = tuned[2:] if tuned else (self._parked_gains, 0)
        if gains != self._gains():
            sounder.set_tx_gain(gains.tx_db)
            sounder.set_rx_gain(gains.rx_db)
        return tuned.tuner.meter if tuned else Meter(sounder, rig.board, rig.bench.layout)

    def _live(self, meter: Meter, reading: Reading) -> LiveReading:
        memory, level_db = self.memory, meter.level_db(meter.parked)
        if memory.first_level_db is None:
            memory.first_level_db = level_db
        namer, moved_db, peak_s = meter, 0.0, None  # the meter whose reference is shown
        if memory.tuned:
            tuner = memory.tuned.tuner
            if abs(change_db := level_db - tuner.meter.level_db(tuner.meter.parked)) > _MOVED_DB:
                memory.tuned = None
            elif meter is self._meter:
                namer, moved_db = tuner.meter, change_db
            peak_s = (
                tuner.learnt and memory.tuned and peak_delay_s(meter.freq_hz, tuner.learnt.bare)
            )
        gained_db, raw, reference = memory.first_level_db - level_db, reading.raw, namer.reference
        scale = db_to_amplitude(-gained_db) / estimate_power(meter.parked.raw).power ** 0.5
        depth_db = reading.cancellation_db + namer.parked_db - meter.parked_db
        isolation_db = reference.isolation_db
        return LiveReading(
            codes=reading.codes,
            freq_hz=meter.freq_hz,
            has_free_timing=meter.sounder.slip_s > 0,
            sounding=replace(raw, response=raw.response * scale, noise=raw.noise * scale**2),
            gains=reading.gains,
            reference=meter.parked.raw.response * scale * db_to_amplitude(namer.parked_db),
            against=reference.name,
            cancellation_db=depth_db,
            total_isolation_db=None if isolation_db is None else isolation_db - moved_db + depth_db,
            peak_delay_s=peak_s,
            isolation_gained_db=gained_db,
            noise_limited=reading.is_bound,
        )
