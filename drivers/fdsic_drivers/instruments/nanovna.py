"""A NanoVNA with the text shell (the original, H and H4), over USB serial.

Its firmware can neither set the source's power in dBm nor switch the source off.
"""

import time
import uuid

import numpy as np
from pydantic import Field

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import note, warn
from fdsic_drivers.interfaces import NetworkAnalyser
from fdsic_drivers.options import AnalyserOptions
from fdsic_drivers.ports import PortName, SerialPort, port_identity

_MOST_POINTS = 101
# `data` may print more points than a scan measured, so the scan prints its own. S11 is asked for
# because the firmware corrects S21 with it, measured or not.
_HERTZ_S11_AND_S21 = 7
_HIGHEST_STATED_HZ = 2.7e9
_HIGHEST_HZ = 2**32 - 1
_CROSSTALK_DB_UP_TO_HZ = {300e6: -70.0, 900e6: -50.0}  # its dynamic range, by harmonic
_CROSSTALK_DB_ABOVE = -40.0
_ROUNDING_HZ = 2
_PROMPT = b"ch> "


class Options(AnalyserOptions):
    port: PortName
    baud: int = Field(default=115200, gt=0)
    output_dbm: float = 0
    """The most that reaches the bench from port 1, behind any attenuator."""
    reply_timeout_s: float = Field(default=10, gt=0, le=3600)

    def device_name(self) -> str:
        return port_identity(self.port)

    def likely_crosstalk_db(self, center_hz: float) -> float:
        levels_db = (db for top_hz, db in _CROSSTALK_DB_UP_TO_HZ.items() if center_hz <= top_hz)
        return next(levels_db, _CROSSTALK_DB_ABOVE)

    def check_limits(self, highest_hz: float, power_dbm: float) -> None:
        if power_dbm < self.output_dbm:
            raise InputError(
                f"a NanoVNA cannot lower its output from {self.output_dbm:g} dBm to "
                f"{power_dbm:g} dBm. Raise tx_gain_db, or put an attenuator on port 1 and state "
                "what it leaves as radio.options.output_dbm."
            )
        if highest_hz > _HIGHEST_HZ:
            raise InputError(f"a NanoVNA cannot reach {highest_hz / 1e6:g} MHz. Lower center_hz.")


def connect(options: Options, driver_name: str) -> NetworkAnalyser:
    return NanoVna(options)


class NanoVna:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._name = f"the NanoVNA on {options.port}"
        self._freq_hz: Real = np.zeros(0)
        self._port: SerialPort | None = None
        self._open()

    def configure(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> Real:
        self._options.check_limits(stop_hz, power_dbm)
        if stop_hz > _HIGHEST_STATED_HZ:
            warn(
                "analyser_band",
                f"a NanoVNA's firmware is made for up to {_HIGHEST_STATED_HZ / 1e6:g} MHz, and "
                f"scans {stop_hz / 1e6:g} MHz without complaint. Check that yours reaches it.",
            )
        self._freq_hz = np.linspace(round(start_hz), round(stop_hz), min(points, _MOST_POINTS))
        self.sweep()  # until a scan pauses it, it sweeps its own band, and a PA is enabled next
        return self._freq_hz

    def sweep(self) -> Complex:
        freq_hz = self._freq_hz
        command = f"scan {freq_hz[0]:.0f} {freq_hz[-1]:.0f} {freq_hz.size} {_HERTZ_S11_AND_S21}"
        if self._port is None:
            self._open()
        lines = self._ask(command)
        if lines and lines[0].startswith("usage"):
            raise self._fault("cannot print a scan", "Update its firmware to 0.7.1 or later.")
        try:
            rows = np.array([line.split() for line in lines], float).reshape(len(lines), 5)
        except ValueError:
            raise self._fault(f"gave a garbled reply to a scan, {' '.join(lines)!r:.60}") from None
        if len(rows) != freq_hz.size:
            raise self._fault(
                f"gave a short reply to a scan, {len(rows)} of {freq_hz.size} points",
                "Check its cable; if there are none, update its firmware.",
            )
        if not (np.isfinite(rows).all() and np.abs(rows[:, 0] - freq_hz).max() <= _ROUNDING_HZ):
            raise self._fault("gave a garbled reply to a scan, with wrong frequencies or NaNs")
        return np.asarray(rows[:, 3] + 1j * rows[:, 4])

    def stop(self) -> None:
        """Send nothing: a scan leaves it paused, and `resume` would sweep some other band."""
        note(
            "A NANOVNA CANNOT SWITCH ITS SOURCE OFF, and port 1 still carries a tone. "
            "Switch it off before you open the RF path."
        )

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _open(self) -> None:
        options = self._options
        self._port = SerialPort(options.port, options.baud, options.reply_timeout_s)
        # A word that it does not know is echoed after any greeting, and after any late reply.
        self._ask(f"sync{uuid.uuid4().hex[:8]}", after="\r")

    def _ask(self, command: str, after: str = "") -> list[str]:
        """Return the lines between the command's echo and the prompt."""
        port, received = self._port, b""
        assert port is not None
        deadline = time.monotonic() + self._options.reply_timeout_s
        try:
            port.write(f"{after}{command}\r".encode())
            while not (reply := received.partition(command.encode())[2]).endswith(_PROMPT):
                if time.monotonic() > deadline:
                    break
                received += port.read()
            else:
                return reply.removesuffix(_PROMPT).decode("latin-1").strip().splitlines()
        except HardwareError:
            self.close()
            raise
        cure = "Check its cable. A NanoVNA V2 has no text shell and does not work here."
        if command.encode() in received:
            cure = "Widen its bandwidth, or raise reply_timeout_s and radio.timeout_s."
        raise self._fault(f"timed out (reply_timeout_s is {self._options.reply_timeout_s:g})", cure)

    def _fault(self, problem: str, cure: str = "Check its cable and power.") -> HardwareError:
        self.close()
        return HardwareError(f"{self._name} {problem}. {cure}")
