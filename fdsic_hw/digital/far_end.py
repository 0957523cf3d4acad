"""Another radio's 64QAM signal, which only the simulator can add."""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.timing import find_rotation
from fdsic_common.arrays import Complex, db_to_power, mean_power
from fdsic_hw.digital.bursts import equalise, random_burst, read_burst
from fdsic_hw.digital.canceller import Canceller

FAR_END_LABELS = {
    "tx_off": "Transmitter off",
    "analog_only": "On, board alone",
    "tx_on": "On, both stages",
}
_DATA_SEED = 1  # not the seed of our own data


@dataclass(frozen=True)
class Reception:
    """The far end's symbols as received, at unit power, and their error vector magnitude."""

    points: Complex
    evm_db: float


class FarEnd:
    """A transmitter that repeats its data as often as ours does.

    Attributes:
        signal: One period as it arrives at the RX port, in sqrt(mW).
    """

    def __init__(self, preamble: Preamble, period: int, power_dbm: float) -> None:
        self._preamble = preamble
        count = period // preamble.waveform.size
        self._frame = random_burst(preamble, count, np.random.default_rng(_DATA_SEED))
        waveform = self._frame.waveform
        self.signal: Complex = waveform * np.sqrt(db_to_power(power_dbm) / mean_power(waveform))

    def receive(self, samples: Complex) -> Reception:
        """Synchronise to one period, and demodulate it."""
        aligned = np.roll(samples, -find_rotation(self._frame.waveform, samples))
        received = read_burst(self._preamble, aligned - aligned.mean())
        return Reception(*equalise(self._frame.symbols, received))


def cancel_again(canceller: Canceller, tx: Complex, samples: Complex) -> Complex:
    """Cancel a later capture of the same period, whose start and common phase may be new."""
    # What drifted within the first capture says nothing of a later one.
    predicted = canceller.without_drift().predict(np.tile(tx, 3), range(tx.size, 2 * tx.size))
    predicted = np.roll(predicted - predicted.mean(), find_rotation(predicted, samples))
    turn = np.exp(1j * np.angle(np.vdot(predicted, samples)))
    return np.asarray(samples - turn * predicted)
