"""Devices that take lines of text, after the public drivers that speak to them."""

import re
import time
from contextlib import contextmanager, suppress

from fdsic_sim.emulators.links import listening
from fdsic_sim.emulators.scpi import ScpiInstrument, number, switch
from fdsic_sim.emulators.terminal import Terminal


class Attenuators:
    """Four channels, counted from 1, in quarters of a dB."""

    def __init__(self, most_db=95):
        self.most_db, self.db, self.silent = most_db, [0.0] * 4, False

    def set(self, channel, db):
        self.db[int(channel) - 1] = min(round(float(db) * 4) / 4, self.most_db)
        return self.db[int(channel) - 1]


class Adaura(Attenuators):
    """Takes each write as one command, with no line ending, and echoes it."""

    def answer(self, data):
        if not (found := re.fullmatch(rb"(?i)SET ([1-4]) ([\d.]+)", data)):
            return data + b"\r\nInvalid command\r\n"
        db = f"{self.set(*found.groups()):.2f}".removesuffix("0")
        return data + f"\r\nChannel {int(found[1])} successfully set to {db}\r\n".encode()


class MiniCircuits(Attenuators):
    """On Telnet. It answers 1 for done, 0 for failed, and 2 for clamped to its most."""

    def answer(self, line):
        if not (found := re.fullmatch(rb":CHAN:([1-4]):SETATT:([\d.]+)\r\n", line)):
            return b"1\r\n" if line == b":HELLO\r\n" else b"0\r\n"
        return b"1\r\n" if self.set(*found.groups()) == float(found[2]) else b"2\r\n"


class Microcontroller:
    """A lab's own: "IQ tap i q" and "PA 0|1". Its last user left the PA on."""

    def __init__(self, world):
        self.world, self.pa_levels, self.states, self.silent = world, [True], [], False
        self._pending = b""

    def answer(self, data):
        *lines, self._pending = (self._pending + data).split(b"\n")
        for line in lines:
            word, *numbers = line.split()
            if word == b"PA":
                self.pa_levels.append(numbers == [b"1"])
            else:
                tap, *code = map(int, numbers)
                self.world.apply([*self.world.codes[:tap], code, *self.world.codes[tap + 1 :]])
                self.states.append(self.world.codes)
        return b"OK\r\n" * len(lines)


class Supply(ScpiInstrument):
    """A Keysight E36312A, left switched off at its most. `seen_v` is what its outputs gave."""

    identity, MOST_V = "Emulated,Supply", (6, 25, 25)

    def __init__(self):
        super().__init__()
        self.set_v, self.on, self.seen_v = dict(enumerate(self.MOST_V, 1)), [], []

    def commands(self):
        return super().commands() | {"VOLTage": self._set, "OUTPut": self._switch}

    def _set(self, arguments):
        volts, channel = re.fullmatch(r"(.*),\(@(\d)\)", arguments).groups()
        self.set_v[int(channel)] = number(volts, 0, self.MOST_V[int(channel) - 1])
        self.seen_v += [self.set_v[output] for output in self.on]

    def _switch(self, arguments):
        state, channels = re.fullmatch(r"(\w+),\(@(.*)\)", arguments).groups()
        self.on = [int(channel) for channel in channels.split(",") if switch(state)]
        self.seen_v += [self.set_v[output] for output in self.on]


@contextmanager
def on_a_serial_port(device, boot_s=0):
    """Yield the terminal. The device is deaf for `boot_s` after it is opened."""
    terminal, awake_at = Terminal(), 0

    def take(opened, data):
        nonlocal awake_at
        if opened:
            awake_at = time.monotonic() + boot_s
        elif data and time.monotonic() >= awake_at:
            reply = device.answer(data)
            terminal.write(b"" if device.silent else reply)

    with terminal.serving(take):
        yield terminal


def on_a_socket(device):
    """Yield the port's number."""

    def converse(client):
        with suppress(ConnectionError), client.makefile("rb") as lines:
            client.sendall(b"\n")
            for line in lines:
                client.sendall(device.answer(line))

    return listening(converse)
