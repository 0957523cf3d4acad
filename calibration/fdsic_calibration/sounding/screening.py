"""Whether a capture is sound or must be taken again, and telling the user what spoilt it."""

from collections import Counter, deque

import numpy as np

from fdsic_calibration.sounding.demodulator import Demodulated
from fdsic_calibration.sounding.preamble import Preamble
from fdsic_common.arrays import Real, db_to_power
from fdsic_common.warnings import warn

_REMEMBERED = 4
_LOUDER = 8.0  # times the noise of the last captures
_OWN_SHARE = 0.01  # of the signal: a radio's own phase noise and TX noise stay under this
_PLAIN_BURST = 60.0  # times the other symbols' noise, which is more than phase noise varies by
_LEAST_SPUR_TO_NOISE = 0.25  # every radio has weaker spurs, which are removed without a word
_LEAST_SPUR_TO_SIGNAL = 1e-5
_CROWDED = 20.0  # times the median noise, which no receiver's filter shapes it by
_NEAR_BINS = 16  # as far as the noise is smoothed
_DC_REACH = 0.05  # of half the band: where a receiver has 1/f noise of its own
_SIGHTINGS = 2  # nothing is named until a repeat confirms it
_PATH_REACH = 5  # in units of 1/bandwidth: how far the strongest path moves as the taps change
_REPEATS = 2  # one would not do, since a link tends to lose the same number of samples each time

DROPPED, BURST, LATE = "dropped", "burst", "late"


class SymbolTiming:
    """The sample at which the parked board's symbol starts under fixed timing, by a majority.

    A capture whose strongest path lies elsewhere has lost its first samples, unless repeats show
    that a long echo now stands out.
    """

    def __init__(self, preamble: Preamble, starts: list[int]) -> None:
        self._period, self._cp_length = preamble.waveform.size, preamble.cp_length
        self._reach = _PATH_REACH * preamble.fft_size / preamble.subcarriers.size
        self.start, self._unconfirmed = starts[-1], starts
        self._paths: list[int] = []

    def holds(self, strongest: int) -> bool:
        """Say whether a capture with its strongest path at this sample can be read at `start`."""
        if not self._count_near(strongest, self._paths):
            repeats = self._count_near(strongest, self._unconfirmed)
            self._unconfirmed.append(strongest)
            if not self._paths:
                lead = 2 * (repeats + 1) - len(self._unconfirmed)
                if not self._count_near(strongest, [self.start]):
                    self.start = strongest if lead >= 0 else self.start
                    return False
                if lead < _REPEATS:
                    return False
            elif repeats < _REPEATS or (
                self._distance(strongest, self.start) > self._cp_length + self._reach
            ):
                return False
            self._paths.append(strongest)
        self._unconfirmed = []
        return True

    def _count_near(self, sample: int, others: list[int]) -> int:
        return sum(self._distance(sample, other) <= self._reach for other in others)

    def _distance(self, one: int, other: int) -> int:
        return min((one - other) % self._period, (other - one) % self._period)


class Screen:
    """Judges each capture by itself and against the last ones.

    Args:
        spacing_hz: The subcarrier spacing.
        freq_hz: The offset of each subcarrier.
    """

    def __init__(self, spacing_hz: float, freq_hz: Real) -> None:
        self._spacing_hz, self._freq_hz = spacing_hz, freq_hz
        self._edge_hz = float(np.abs(freq_hz).max())
        self._is_off_dc = np.abs(freq_hz) > _DC_REACH * self._edge_hz
        self._noises: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)
        self._sightings: Counter[tuple[str, int]] = Counter()
        self._warned: set[str] = set()

    def flaw(self, found: Demodulated, rx_gain_db: float) -> str | None:
        """Return DROPPED, or BURST if no symbols escaped one, or None for a sound capture."""
        if found.has_dropped_samples:
            return DROPPED
        # More gain enlarges noise at most in proportion, and less gain may leave the ADC's.
        usual = [noise * db_to_power(max(rx_gain_db - db, 0)) for noise, db in self._noises]
        limit = _LOUDER * min(usual, default=float("inf")) + _OWN_SHARE * found.signal_power
        return BURST if found.noise_power > limit else None

    def accept(self, found: Demodulated, rx_gain_db: float, rejected: list[str]) -> None:
        """Remember the capture that is used. `rejected` has the flaws of those before it."""
        if has_risen := self.flaw(found, rx_gain_db) == BURST:
            self._noises.clear()
        adc_noise = found.sounding.step**2 / 6
        self._noises.append((found.noise_power + adc_noise, rx_gain_db))
        if DROPPED in rejected:
            self._sighted(
                DROPPED,
                "dropped_samples",
                "the radio drops samples from some captures, which are taken again. "
                "Lower sample_rate_hz, or give the radio a link of its own.",
            )
        least = min(_PLAIN_BURST * found.noise_power, _OWN_SHARE * found.signal_power)
        is_plain = found.burst_power > least + _LOUDER * (found.noise_power + adc_noise)
        if is_plain or (BURST in rejected and not has_risen):
            self._sighted(
                BURST,
                "interference",
                "bursts from another transmitter, such as Wi-Fi, spoil some captures. They are "
                "left out of the readings, but a link would suffer them. Try another center_hz.",
            )
        self._note_spurs(found)
        if not found.spurs:
            self._note_crowding(found, adc_noise)

    def _note_crowding(self, found: Demodulated, adc_noise: float) -> None:
        scatter = found.scatter * self._is_off_dc
        # Phase noise follows the signal, which near a null is all at the band's edges.
        loudest, shape = scatter.argmax(), np.abs(found.sounding.response) ** 2
        share = shape[max(loudest - _NEAR_BINS, 0) : loudest + _NEAR_BINS].mean()
        share /= shape.mean() + np.finfo(float).tiny
        least = _CROWDED * adc_noise + _OWN_SHARE * share * found.signal_power
        if scatter[loudest] > least and scatter[loudest] > _CROWDED * np.median(found.scatter):
            self._sighted(
                "crowding",
                "interference",
                f"there is another signal {self._freq_hz[loudest] / 1e6:+.1f} MHz from the "
                "carrier. The readings count it as noise, and a link would suffer it. Try another "
                "center_hz.",
            )

    def _note_spurs(self, found: Demodulated) -> None:
        least = (
            _LEAST_SPUR_TO_NOISE * found.noise_power + _LEAST_SPUR_TO_SIGNAL * found.signal_power
        )
        for spur in found.spurs:
            offset_hz = spur.bin * self._spacing_hz
            if spur.power > least and abs(offset_hz) < self._edge_hz + self._spacing_hz:
                self._sighted(
                    "spur",
                    "interference",
                    f"there is a spur {offset_hz / 1e6:+.3f} MHz from the carrier. It is left out "
                    "of the readings, but a link would suffer it. Find its source, or try another "
                    "center_hz.",
                    where=round(spur.bin),
                )
                return

    def _sighted(self, cause: str, kind: str, message: str, where: int = 0) -> None:
        self._sightings[cause, where] += 1
        if self._sightings[cause, where] >= _SIGHTINGS and cause not in self._warned:
            self._warned.add(cause)
            warn(kind, message)
