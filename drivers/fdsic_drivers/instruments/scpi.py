"""A SCPI conversation over VISA, in which no error and no late reply goes unnoticed.

Numbers travel as text. A binary block in the wrong size or byte order decodes without complaint,
and some instruments leave off its terminator.
"""

import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from fdsic_common.arrays import Real
from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.ports import CHECK_THE_CABLE, VisaOptions, open_session

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_OUT_OF_RANGE = -222
_DEVICE_ERRORS = range(-399, -299)  # and all positive numbers
_ERROR_QUERY_S = 2.0
_NOT_A_NUMBER = 9.9e37  # SCPI spells infinity and NaN as this and above


class _NoReply(HardwareError):
    """The time-out passed."""


class ScpiLink:
    """Connects when first used, and again after any failure, so a late reply is never read.

    Args:
        busy_s: How long the instrument may be measuring, and so not answering.
    """

    def __init__(self, options: VisaOptions, kind: str, busy_s: float = 0) -> None:
        self.name = f"the {kind} at {options.address}"
        self._options, self._timeout_s = options, options.reply_timeout_s + busy_s
        self._busy_s, self._turn = busy_s, threading.Lock()
        self._idle: MessageBasedResource | None = None

    def send(self, *commands: str) -> None:
        """Send each command, and raise if the instrument objects to it."""
        for command in commands:
            # One write: a second would wait 40 ms for the first to be acknowledged.
            self._check(command, self._ask(f"{command}\nSYST:ERR?"))

    def send_unchecked(self, *commands: str) -> None:
        """Send commands that may well fail, and forget that they did."""
        self.send(*(f"{command}\n*CLS" for command in commands))

    def run(self, trigger: str) -> None:
        """Start a measurement and wait for its end. A trigger that is ignored raises."""
        self.ask_numbers(f"{trigger};*OPC?", 1)
        self._check(trigger, self._ask("SYST:ERR?"))

    def ask_number(self, query: str) -> float:
        return float(self.ask_numbers(query, 1)[0])

    def ask_numbers(self, query: str, count: int) -> Real:
        try:
            reply = self._ask(query)
        except _NoReply:
            self._check_error_queue(query)
            raise
        try:
            numbers = np.array([float(field) for field in reply.split(",")])
        except ValueError:
            raise self._out_of_step(query, f"a garbled reply, {reply!r:.40}") from None
        if numbers.size != count:
            length = "short" if numbers.size < count else "long"
            raise self._out_of_step(query, f"a {length} reply, {numbers.size} of {count} numbers")
        if not np.all(np.abs(numbers) < _NOT_A_NUMBER):
            raise HardwareError(
                f"{self.name} has no valid reading for {query}. Look at its screen for the reason."
            )
        return numbers

    def close(self) -> None:
        session, self._idle = self._idle, None
        if session is not None:
            session.close()

    def _check(self, command: str, reply: str) -> None:
        match = re.match(r"([-+]?\d+)\s*(,|$)", reply)
        if match is None:
            raise self._out_of_step("SYST:ERR?", f"a garbled reply, {reply!r:.40}")
        if int(match[1]) == 0:
            return
        self._ask("*CLS\n*OPC?")  # more errors may wait behind this one
        refusal = f"{self.name} refused {command}: {reply:.120}."
        if int(match[1]) == _OUT_OF_RANGE:
            raise InputError(f"{refusal} Change the bench file to suit its range.")
        if int(match[1]) > 0 or int(match[1]) in _DEVICE_ERRORS:
            raise HardwareError(
                f"{self.name} reports {reply:.120} after {command}. Look at its screen; if a port "
                "is overloaded, lower tx_gain_db or put an attenuator before that port."
            )
        raise HardwareError(
            f"{refusal} Check that `driver` names its family: it is {self._ask('*IDN?')!r:.80}."
        )

    def _check_error_queue(self, query: str) -> None:
        """A query that is refused gets no reply, only an entry in the error queue."""
        try:
            with open_session(
                self._options, self.name, min(self._timeout_s, _ERROR_QUERY_S)
            ) as session:
                reply = session.query("SYST:ERR?").strip()
        except Exception:  # the time-out stands
            return
        if re.match(r"-[12]\d\d\b", reply):  # a command or execution error
            self._check(query, reply)

    def _out_of_step(self, query: str, problem: str) -> HardwareError:
        self.close()
        return HardwareError(f"{self.name} answered {query} with {problem}. {CHECK_THE_CABLE}")

    def _ask(self, message: str) -> str:
        from pyvisa import VisaIOError, constants

        try:
            with self._session() as session:
                return session.query(message).strip()
        except (VisaIOError, OSError, EOFError, RuntimeError) as error:  # the last is HiSLIP's
            if getattr(error, "error_code", None) == constants.StatusCode.error_timeout:
                raise _NoReply(
                    f"{self.name} timed out on {message.splitlines()[0]} "
                    f"(reply_timeout_s is {self._options.reply_timeout_s:g}). {CHECK_THE_CABLE}"
                ) from error
            raise HardwareError(
                f"{self.name} cannot be reached: {str(error).rstrip('.')}. {CHECK_THE_CABLE}"
            ) from error

    @contextmanager
    def _session(self) -> Iterator["MessageBasedResource"]:
        """Lend out the connection.

        Clean-up waits for a sweep, since an instrument may take one client at a time. If the call
        before it hangs for longer, it gets a connection of its own.
        """
        with ExitStack() as lent:
            if self._turn.acquire(timeout=self._busy_s):
                lent.callback(self._turn.release)
            session, self._idle = self._idle, None
            session = session or open_session(self._options, self.name, self._timeout_s)
            try:
                yield session
            except BaseException:
                with suppress(Exception):
                    session.close()
                raise
            self.close()  # the other one, if there were two
            self._idle = session
