"""A SCPI parser with an error queue, and a raw-socket server for it on 127.0.0.1."""

import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar, TypeAlias

from fdsic_common.errors import FdsicError
from fdsic_sim.emulators.links import Faults, listening

Handler: TypeAlias = Callable[[str], str | None]
"""Takes a command's arguments, and returns its reply if it has one."""

_LATE_S = 2.0
_HANG_UP_S = 0.2


class ScpiError(FdsicError):
    """Goes into the error queue. The command gets no reply."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code:+d},"{text}"')
        self.is_command_error = -200 < code <= -100


class ScpiInstrument:
    """What all instruments share. Headers are written as manuals write them: `OUTPut[:STATe]`.

    Attributes:
        readings: How many measurement results have been asked for.
        faults: Staged against those readings. A "restart" drops the connection.
        one_client: Whether it hangs up on a connection while another is open.
    """

    identity: ClassVar[str]

    def __init__(self) -> None:
        self.readings = 0
        self.faults = Faults()
        self.one_client = False
        self._errors = ['-113,"Undefined header"']  # left by the last user
        self._handlers = [(_pattern(key), handler) for key, handler in self.commands().items()]
        self._lock, self._first_client = threading.Lock(), threading.Lock()

    def commands(self) -> dict[str, Handler]:
        """Return what each header does. A subclass adds its own."""
        return {
            "*IDN?": lambda _: self.identity,
            "*CLS": lambda _: self._errors.clear(),
            "*WAI": lambda _: self.finish(),
            "*OPC?": self._operation_complete,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
        }

    def finish(self) -> None:
        """Let a measurement that has been triggered run to its end."""

    def stores(self, attribute: str, *keywords: str) -> Handler:
        """Return a command that only keeps its argument: one of the keywords, or else a switch."""
        return lambda text: setattr(
            self, attribute, choice(text, *keywords) if keywords else switch(text)
        )

    def stores_number(self, attribute: str, *limits: float) -> Handler:
        return lambda text: setattr(self, attribute, number(text, *limits))

    def converse(self, client: socket.socket) -> None:
        """Answer one connection until it closes."""
        if not self.one_client:
            self._answer(client)
        elif self._first_client.acquire(timeout=_HANG_UP_S):
            self._answer(client)
            self._first_client.release()

    def execute(self, line: str) -> str | None:
        """Run one program message. Only a command that cannot be parsed discards the rest."""
        replies, branch = [], ""
        with self._lock:
            for command in line.split(";"):
                header, _, arguments = command.strip().partition(" ")
                if not header.startswith("*"):
                    # Without a leading colon, a header goes on from the one before it.
                    header = header if header.startswith(":") else f"{branch}:{header}"
                    branch = header.rpartition(":")[0]
                try:
                    replies.append(self._handler(header)(arguments.strip()))
                except ScpiError as error:
                    self._errors.append(str(error))
                    if error.is_command_error:
                        break
        return ";".join(reply for reply in replies if reply is not None) or None

    def _answer(self, client: socket.socket) -> None:
        with suppress(ConnectionError), client.makefile("rb") as lines:
            for line in lines:
                if self.faults.outage:
                    continue  # with its cable pulled, a socket neither answers nor closes
                readings = self.readings
                reply = self.execute(line.decode("latin-1"))
                if reply and self.readings > readings:
                    reply = _spoilt(reply, self.faults.strike())
                if reply is not None:
                    client.sendall(f"{reply}\n".encode("latin-1"))

    def _handler(self, header: str) -> Handler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError(-113, "Undefined header")

    def _operation_complete(self, _: str) -> str:
        self.finish()
        return "+1"

    def _next_error(self, _: str) -> str:
        return self._errors.pop(0) if self._errors else '+0,"No error"'


def choice(argument: str, *keywords: str) -> str:
    """Return the keyword, such as "LINear", that an argument spells in full or for short."""
    for keyword in keywords:
        if _pattern(keyword).fullmatch(f":{argument}"):
            return keyword
    raise ScpiError(-224, "Illegal parameter value")


def switch(argument: str) -> bool:
    return choice(argument, "ON", "1", "OFF", "0") in ("ON", "1")


def number(argument: str, lowest: float = -1e30, highest: float = 1e30) -> float:
    try:
        value = float(argument)
    except ValueError:
        raise ScpiError(-104, "Data type error") from None
    if not lowest <= value <= highest:
        raise ScpiError(-222, "Data out of range")
    return value


def _pattern(header: str) -> re.Pattern[str]:
    """Match the short or long form of each node, with `#` a channel number of 1 or none."""
    text = header if header.startswith(("*", "[")) else f":{header}"
    text = text.replace("*", r"\*").replace("?", r"\?").replace("#", "1?")
    text = re.sub("[a-z]+", r"[\g<0>]", text).replace("[", "(?:").replace("]", ")?")
    return re.compile(text, re.IGNORECASE)


@contextmanager
def serve_scpi(instrument: ScpiInstrument) -> Iterator[str]:
    """Serve the instrument on a free port, and yield its VISA address."""
    with listening(instrument.converse) as port:
        yield f"TCPIP::127.0.0.1::{port}::SOCKET"


def _spoilt(reply: str, fault: str | None) -> str | None:
    match fault:
        case "unplugged" | "silent":
            return None
        case "restart":
            raise ConnectionResetError
        case "late":
            time.sleep(_LATE_S)
        case "short":
            return ",".join(reply.split(",")[: reply.count(",") // 2])
        case "garbled":
            return reply.replace("E", "\xc5", 1)
    return reply
