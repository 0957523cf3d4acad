"""A radio and a board plug-in. They import nothing of fdsic."""

import math
from collections.abc import Sequence

import acme_sdk
import numpy as np
from numpy.typing import NDArray


class Radio:
    timing = "fixed"  # `arm` waits for the loop's start
    tx_gain_range_db = (-60.0, 0.0)
    rx_gain_range_db = (0.0, 60.0)

    def __init__(self, center_hz: float, sample_rate_hz: float, serial: str) -> None:
        self._device = acme_sdk.Transceiver(
            serial, round(center_hz / 1e3), round(sample_rate_hz / 1e3)
        )
        self.stop()  # the last user may have left it on
        self.center_hz = self._device.carrier_khz * 1e3
        self.sample_rate_hz = self._device.rate_khz * 1e3

    def set_tx_gain(self, db: float) -> float:
        self._device.tx_attenuation_db = min(max(math.ceil(-db), 0), 60)
        return -self._device.tx_attenuation_db

    def set_rx_gain(self, db: float) -> float:
        self._device.rx_gain_db = min(max(round(db), 0), 60)
        return self._device.rx_gain_db

    def transmit(self, waveform: NDArray[np.complex128]) -> None:
        self._device.play_loop(np.round(waveform * (acme_sdk.FULL_SCALE - 1)))

    def capture(self, samples: int) -> NDArray[np.complex128]:
        self._device.flush()  # what is queued is older than the board's latest codes
        self._device.arm(math.ceil(samples / acme_sdk.BLOCK_SAMPLES))
        return self._device.read(samples) / acme_sdk.FULL_SCALE

    def stop(self) -> None:
        self._device.play_loop(None)

    def close(self) -> None:
        """Release the device, of which this library has no need."""


class Board:
    def apply(self, codes: Sequence[tuple[int, int]]) -> None:
        for tap, (attenuation_steps, phase_steps) in enumerate(codes):
            acme_sdk.write_tap(tap, attenuation_steps, phase_steps)

    def close(self) -> None:
        """Leave the parts as they are: a tuned board keeps its codes."""
