"""What fdsic asks of a device. Drivers match these by shape and need not import them."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from fdsic_common.arrays import Complex, Real

Code: TypeAlias = tuple[int, ...]
"""One integer for each control of a tap, such as its steps of attenuation and of phase lag."""

Codes: TypeAlias = tuple[Code, ...]


class Radio(Protocol):
    """A transmitter and a receiver on one clock. Samples have full scale 1 on I and on Q."""

    @property
    def sample_rate_hz(self) -> float:
        """The rate as really set."""

    @property
    def center_hz(self) -> float:
        """The carrier as really set."""

    @property
    def tx_gain_range_db(self) -> tuple[float, float]:
        """The lowest and highest TX gain."""

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """The lowest and highest RX gain."""

    @property
    def timing(self) -> str:
        """Whether captures start at a "fixed" point of the waveform, or are "free"."""

    def set_tx_gain(self, db: float, /) -> float:
        """Return the gain really set."""

    def set_rx_gain(self, db: float, /) -> float:
        """Return the gain really set."""

    def transmit(self, waveform: Complex, /) -> None:
        """Repeat the waveform until `stop`."""

    def capture(self, samples: int, /) -> Complex:
        """Return samples that were all taken after this call began."""

    def stop(self) -> None:
        """Silence the transmitter."""

    def close(self) -> None:
        """Release the device."""


class ListeningRadio(Protocol):
    """The user's own radio program, overheard. It has `sample_rate_hz` and `center_hz` too."""

    def listen(self, samples: int, /) -> tuple[Complex, Complex]:
        """Return what was sent and received after this call began. RX lags by up to 4,096."""

    def close(self) -> None:
        """Stop listening. The program runs on."""


class Board(Protocol):
    """The canceller's controls."""

    def apply(self, codes: Sequence[Code], /) -> None:
        """Set one code a tap, and return when the parts have settled."""

    def close(self) -> None:
        """Release the device. The parts keep their codes."""


class NetworkAnalyser(Protocol):
    """An instrument that measures the complex channel directly."""

    def configure(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> Real:
        """Set up a linear sweep, at no more than that power. Return its frequencies."""

    def sweep(self) -> Complex:
        """Return one sweep that started after this call began."""

    def stop(self) -> None:
        """Turn the source off."""

    def close(self) -> None:
        """Release the instrument."""


class Detector(Protocol):
    """Anything that reads the residual's power, while the user's own source is on."""

    def power_dbm(self) -> float:
        """Return a power that was read after this call began."""

    def close(self) -> None:
        """Release the device."""
