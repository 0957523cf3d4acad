"""The live readings of an open bench: by captures of its own, or by those of a job.

The reference is the parked board as last read. A tune says how far that lies from the bare
channel, which holds for as long as the parked board's level does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Gains, Reading, estimate_power
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.timing import peak_delay_s
from fdsic_common.arrays import Complex, Real, db_to_amplitude, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.rig import Rig
from fdsic_hw.runs.results import TuneResult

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

    @property
    def headroom_db(self) -> float | None:
        """How far the largest sample is from clipping. None where there is no ADC to see."""
        return -to_db(self.sounding.peak**2) if self.sounding.peak else None


@dataclass
class Memory:
    """What outlasts switching the transmitter off: the first level, and the last tune."""

    first_level_db: float | None = None
    tune: TuneResult | None = None
    tuned_level_db: float = 0.0


class LiveRig:
    """An open bench that people are handling, so that its channel may jump at any time."""

    def __init__(self, rig: Rig, memory: Memory) -> None:
        self._rig, self._memory, self._parked = rig, memory, rig.bench.layout.parked
        self._meter: Meter | None = None
        self._level_db = self._ranged_db = 0.0
        self._last: Reading

    @property
    def codes(self) -> Codes:
        return self._rig.board.codes or self._parked

    def read(self, codes: Codes) -> LiveReading:
        """Measure at these codes, and leave the board there.

        Now and then the board is parked for one capture, which keeps the reference fresh.
        """
        if (meter := self._meter) is None:
            self._start()
            self._meter = meter = Meter(self._rig.sounder, self._rig.board, self._rig.bench.layout)
            self._last = meter.begin()
            self._ranged_db = meter.level_db(meter.parked)
        if codes == self._parked:
            reading = meter.read_reference()
        else:
            reading = meter.read(codes)
            is_sudden = reading.cancellation_db > self._last.cancellation_db + _SUDDEN_DB
            is_stale = reading.capture >= meter.parked.capture + _REFERENCE_EVERY
            if is_stale or (is_sudden and codes == self._last.codes):
                meter.read_reference()
                reading = meter.read(codes)
        if meter.level_db(meter.parked) < self._ranged_db - _RANGE_AGAIN_DB:
            self._meter = None
            return self.read(codes)
        self._last = reading
        return self._live(meter, reading, has_tune=True)

    def lend(self, listener: Callable[[LiveReading], None]) -> Rig:
        """Return the bench as a job expects it, with each of the job's captures overheard."""
        heard = 0

        def overhear(reading: Reading) -> None:
            nonlocal heard
            if reading.capture > heard:  # a new model goes over the earlier ones again
                heard = reading.capture
                listener(self._live(meter, reading, has_tune=False))

        self._meter, self._rig.sounder.captures = None, 0
        self._start()
        meter = Meter(self._rig.sounder, self._rig.board, self._rig.bench.layout)
        meter.listeners.append(overhear)
        return replace(self._rig, meter=meter)

    def note_tune(self, result: TuneResult) -> None:
        """Learn the reference from a tune that has just ended."""
        self._memory.tune, self._memory.tuned_level_db = result, self._level_db

    def _start(self) -> None:
        self._rig.board.apply(self._parked)
        self._rig.sounder.start()

    def _live(self, meter: Meter, reading: Reading, has_tune: bool) -> LiveReading:
        memory, reference, offset_db, peak_s = self._memory, meter.reference, 0.0, None
        self._level_db = level_db = meter.level_db(meter.parked)
        if memory.first_level_db is None:
            memory.first_level_db = level_db
        if abs(level_db - memory.tuned_level_db) > _MOVED_DB:
            memory.tune = None
        isolation_db, name = reference.isolation_db, reference.name
        if has_tune and (tune := memory.tune):
            name, offset_db, isolation_db = tune.reference, tune.parked_db, tune.isolation_db
            peak_s = peak_delay_s(tune.freq_hz, tune.bare) if meter.layout.delays_ns else None
        gained_db, raw = memory.first_level_db - level_db, reading.raw
        scale = db_to_amplitude(-gained_db) / estimate_power(meter.parked.raw).power ** 0.5
        depth_db = reading.cancellation_db + offset_db
        return LiveReading(
            codes=reading.codes,
            freq_hz=meter.freq_hz,
            has_free_timing=meter.sounder.slip_s > 0,
            sounding=replace(raw, response=raw.response * scale, noise=raw.noise * scale**2),
            gains=reading.gains,
            reference=meter.parked.raw.response * scale * db_to_amplitude(offset_db),
            against=name,
            cancellation_db=depth_db,
            total_isolation_db=None if isolation_db is None else isolation_db + depth_db,
            peak_delay_s=peak_s,
            isolation_gained_db=gained_db,
            noise_limited=reading.is_bound,
        )
