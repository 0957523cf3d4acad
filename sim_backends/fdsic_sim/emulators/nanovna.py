"""A NanoVNA's text shell, behind a pseudo-terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fdsic_common.arrays import db_to_amplitude
from fdsic_sim.emulators.links import Faults
from fdsic_sim.emulators.network_analysers import S21Receiver
from fdsic_sim.emulators.terminal import Terminal
from fdsic_sim.world import World

_MOST_POINTS = 101
_LONGEST_LINE = 48
_FUNDAMENTAL_UP_TO_HZ = 300e6  # above it, the source is a harmonic
_FLOORS_DB = (-75.0, -60.0)  # in real calibration files, and by one user's scatter at 915 MHz
_SPIKE_DB = -30.0  # as nanovna-saver's users have seen
_SCAN_S = 1.2  # of the World's time, at its usual bandwidth
_PROMPT = "ch> "
_RANDOM_STREAM = 25


class NanoVnaShell:
    """Echoes what is typed, and runs a line at each CR.

    Args:
        crosstalk_db: What its stored isolation term leaves. No real figure is known above 300 MHz.

    Attributes:
        faults: Staged against its scans.
        spike_chance: How often a scan has one wild point.
        takes_a_mask: False for firmware before 0.7.1.
    """

    def __init__(self, world: World, crosstalk_db: float = -90) -> None:
        self.faults = Faults()
        self.spike_chance, self.takes_a_mask = 0.0, True
        self._receiver = S21Receiver(world, crosstalk_db)
        self._rng = np.random.default_rng([world.sim.seed, _RANDOM_STREAM])
        self._line = "sca"  # half typed by the last user
        self._unsent = f"\r\nNanoVNA Shell\r\n{_PROMPT}"

    def feed(self, typed: bytes) -> bytes:
        """Return what it sends back. Raise ConnectionError when its cable is pulled."""
        output, self._unsent = self._unsent, ""
        for character in typed.decode("latin-1"):
            if character == "\r":
                words, self._line = self._line.split(), ""
                output += "\r\n" + self._run(words)
            elif character >= " " and len(self._line) < _LONGEST_LINE:
                self._line += character
                output += character
        return output.encode("latin-1")

    def _run(self, words: list[str]) -> str:
        if words[:1] != ["scan"]:
            return f"{words[0]}?\r\n{_PROMPT}" if words else _PROMPT
        fault = self.faults.strike()
        if fault in ("unplugged", "restart"):
            raise ConnectionError
        if fault == "silent":
            return ""
        lines = self._scan(words[1:])
        if fault == "short":
            lines = lines[: len(lines) // 2]
        reply = "".join(f"{line}\r\n" for line in lines) + _PROMPT
        if fault == "late":
            self._unsent = reply
            return ""
        return reply.replace(".", "\xae", 1) if fault == "garbled" else reply

    def _scan(self, arguments: list[str]) -> list[str]:
        if len(arguments) > 3 and not self.takes_a_mask:
            return ["usage: scan {start(Hz)} {stop(Hz)} [points]"]
        if len(arguments) not in (3, 4) or not all(map(str.isdecimal, arguments)):
            return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        start_hz, stop_hz, points, mask = [*map(int, arguments), 0][:4]
        if not 0 < start_hz <= stop_hz:
            return ["frequency range is invalid"]
        if not 1 < points <= _MOST_POINTS:
            return [f"sweep points exceeds range {_MOST_POINTS}"]
        freq_hz = start_hz + (stop_hz - start_hz) * np.arange(points) // (points - 1)
        s21 = self._receiver.sweep(freq_hz, _FLOORS_DB[stop_hz > _FUNDAMENTAL_UP_TO_HZ], _SCAN_S)
        if self._rng.random() < self.spike_chance:
            s21[self._rng.integers(points)] += db_to_amplitude(_SPIKE_DB)
        if not mask & 2:  # S21 is corrected with an S11 that was never set. The size is a guess
            s21 *= self._rng.uniform(0.8, 1.2)
        columns = {
            1: [str(hz) for hz in freq_hz],
            2: ["0.100000 0.000000"] * points,
            4: [f"{value.real:.6f} {value.imag:.6f}" for value in s21],
        }
        chosen = [column for bit, column in columns.items() if mask & bit]
        return [" ".join(row) + " " for row in zip(*chosen, strict=True)]


@contextmanager
def serve_nanovna(shell: NanoVnaShell) -> Iterator[str]:
    """Yield the name of the serial port."""
    terminal = Terminal()
    with terminal.serving(lambda _, typed: terminal.write(typed and shell.feed(typed))):
        yield str(terminal.port)
