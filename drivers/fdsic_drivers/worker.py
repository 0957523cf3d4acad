"""Calling a driver with a deadline, whether or not it keeps one itself."""

import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Any, Generic, TypeVar

from fdsic_common.errors import HardwareError, InputError

Result = TypeVar("Result")

_POLL_S = 0.05
_GRACE_S = 1.0


class DeadlineError(HardwareError):
    """A call did not return in time. It may still be running."""


class CutOffError(HardwareError):
    """A call was refused, as it could have turned RF on again."""


class Call(Generic[Result]):
    """One call to a driver. Unlike a Future, it has no lock that a signal could leave held."""

    result: Result

    def __init__(
        self, doing: str, action: Callable[[], Result], timeout_s: float, cut_off: Event | None
    ) -> None:
        self.doing, self._action, self._cut_off = doing, action, cut_off
        self._context = copy_context()  # so that its warnings reach its caller's result
        self.error: BaseException | None = None
        self._deadline = time.monotonic() + timeout_s
        self._ended = False
        self._wake: SimpleQueue[None] = SimpleQueue()

    def run(self) -> None:
        try:
            # On the device's own thread, so that a call queued behind the stop is refused too.
            if self._cut_off is not None and self._cut_off.is_set():
                raise CutOffError("the transmitter was cut off. Open the bench again to go on.")
            self.result = self._context.run(self._action)
        except BaseException as error:
            self.error = error
        self._ended = True
        self._wake.put(None)

    def ends(self, within_s: float | None = None) -> bool:
        """Wait for its end, for that long or else until its own deadline."""
        deadline = self._deadline if within_s is None else time.monotonic() + within_s
        # Short waits, since a signal that lands on another thread does not wake this one.
        while not self._ended and time.monotonic() < deadline:
            with suppress(Empty):
                self._wake.get(timeout=_POLL_S)
        return self._ended


class DeviceWorker:
    """Runs one device's calls in order on one thread, and reports any failure as a fault.

    Clean-up must not queue behind a call that hangs, so the next call overtakes such a one, on a
    new thread. Any thread may call.

    Args:
        name: What messages call the device.
        timeout_s: The longest that any call may take.
        built_in: Whether the driver is ours, so that its own errors are passed on unchanged.

    Attributes:
        overtaken: The calls that were left running, and may take effect after later ones.
    """

    def __init__(self, name: str, timeout_s: float, built_in: bool) -> None:
        self.name = name
        self.overtaken: list[Call[Any]] = []
        self._timeout_s = timeout_s
        self._own_errors = (HardwareError, InputError) if built_in else ()
        self._calls = self._start_thread()
        self._latest: Call[Any] | None = None
        self._queueing = Lock()

    def call(
        self, doing: str, action: Callable[[], Result], cut_off: Event | None = None
    ) -> Result:
        """Return what the action returns. `doing` completes "the radio failed while ...".

        Args:
            cut_off: Once it is set, the action is refused.
        """
        with self._queueing:
            if self._latest is not None and not self._latest.ends(_GRACE_S):
                self.overtaken.append(self._latest)
                self.retire()
                self._calls = self._start_thread()
            call = Call(doing, action, self._timeout_s, cut_off)
            self._calls.put(call)
            self._latest = call
        if not call.ends():
            raise DeadlineError(
                f"{self.name} timed out after {self._timeout_s:g} s while {doing}. "
                "Check its cable and power, or raise timeout_s."
            )
        if call.error is None:
            return call.result
        if isinstance(call.error, (KeyboardInterrupt, CutOffError, *self._own_errors)):
            raise call.error
        raise HardwareError(
            f"{self.name} failed while {doing}: {type(call.error).__name__}: {call.error}. "
            "Check its cable and power."
        ) from call.error

    def await_latest(self, seconds: float) -> None:
        """Give a call that was interrupted that long to end."""
        if self._latest is not None:
            self._latest.ends(seconds)

    def retire(self) -> None:
        """Let the thread end."""
        self._calls.put(None)

    def _start_thread(self) -> SimpleQueue[Call[Any] | None]:
        calls: SimpleQueue[Call[Any] | None] = SimpleQueue()
        # A daemon, unlike an executor's thread, cannot keep a finished process alive.
        Thread(target=_serve, args=(calls,), name=self.name, daemon=True).start()
        return calls


def _serve(calls: SimpleQueue[Call[Any] | None]) -> None:
    while call := calls.get():
        call.run()
