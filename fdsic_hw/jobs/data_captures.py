"""Sending data on an open bench, and capturing it at a fitting RX gain."""

import numpy as np

from fdsic_calibration.sounding.rx_gain import Capture, range_rx_gain
from fdsic_common.arrays import Complex
from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.guards import GuardedRadio
from fdsic_hw.bench.loading import owns_transmitter
from fdsic_hw.bench.model import Bench
from fdsic_hw.digital.alignment import UncorrelatedError, find_delay
from fdsic_hw.digital.bursts import low_peak_waveform
from fdsic_hw.digital.split import loop_delay

TRAIN_SHARE = 0.75
_FRAME_SAMPLES, _FEWEST_SYMBOLS = 40960, 4


def require_radio(bench: Bench) -> None:
    if not owns_transmitter(bench):
        raise InputError(f"{bench.name}: this needs a radio that fdsic can transmit with.")
    if bench.has_analyser:
        raise InputError(
            f"{bench.path or 'the bench'}: a network analyser gives no I/Q samples. "
            "Use a bench with a radio."
        )


def data_waveform(bench: Bench) -> Complex:
    """Return the data to send in a loop. Its power and peak are within the preamble's."""
    preamble = bench.waveform.preamble()
    count = max(-(-_FRAME_SAMPLES // preamble.waveform.size), _FEWEST_SYMBOLS)
    return low_peak_waveform(preamble, count, np.random.default_rng(0), bench.waveform.modulation)


def send_data(radio: GuardedRadio, waveform: Complex, peak_dbfs: float) -> Capture:
    """Send the data in place of the preamble, and return a period in which it is heard."""
    radio.stop()
    radio.transmit(waveform)
    capture = ranged_capture(radio, waveform.size, peak_dbfs)
    try:
        find_delay(waveform, capture.samples)
    except UncorrelatedError as error:
        raise HardwareError(
            "the receiver heard the preamble but not the data. Check that the radio can repeat "
            f"a waveform of {waveform.size} samples, and that it drops none."
        ) from error
    return capture


def ranged_capture(radio: GuardedRadio, samples: int, peak_dbfs: float) -> Capture:
    """Raise the RX gain from its lowest until the signal peaks near that level, or it ends."""
    lowest_db = radio.rx_gain_range_db[0]
    return unclipped(range_rx_gain(radio, lambda: radio.capture(samples), peak_dbfs, lowest_db))


def unclipped(capture: Capture) -> Capture:
    if capture.clipped:
        raise HardwareError(
            f"the receiver clips at RX gain {capture.rx_gain_db:g} dB. Look for another "
            "transmitter, lower tx_gain_db, or put an attenuator before the receiver."
        )
    return capture


def aligned_tx(waveform: Complex, capture: Capture) -> Complex:
    """Return the waveform from where the capture joins it, judged by the training part alone."""
    return np.roll(waveform, loop_delay(waveform, capture.samples, TRAIN_SHARE))
