"""Calling a driver with a deadline, whether or not it keeps one itself."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from fdsic_drivers.errors import HardwareError, InputError

Result = TypeVar("Result")
_Job = tuple[Callable[[], Any], Future[Any]]

_POLL_S = 0.05
_GRACE_S = 1.0


class DeviceWorker:
    """Runs one device's calls in order on one thread, and reports any failure as a fault.

    Args:
        name: What messages call the device.
        timeout_s: The longest that any call may take.
        built_in: Whether the driver is ours, so that its own errors are passed on unchanged.
    """

    def __init__(self, name: str, timeout_s: float, built_in: bool) -> None:
        self.name = name
        self._timeout_s = timeout_s
        self._own_errors = (HardwareError, InputError) if built_in else ()
        self._jobs = self._start_thread()
        self._latest: Future[Any] | None = None

    def call(self, doing: str, action: Callable[[], Result]) -> Result:
        """Return what the action returns. `doing` completes "the radio failed while ..."."""
        if self._latest is not None and wait([self._latest], _GRACE_S).not_done:
            # The last call hangs, and clean-up must not queue behind it.
            self.retire()
            self._jobs = self._start_thread()
        future: Future[Result] = Future()
        self._latest = future
        self._jobs.put((action, future))
        deadline = time.monotonic() + self._timeout_s
        # Short waits, since a signal that lands on another thread does not wake this one.
        while wait([future], _POLL_S).not_done:
            if time.monotonic() > deadline:
                raise HardwareError(
                    f"{self.name} timed out after {self._timeout_s:g} s while {doing}. "
                    "Check its cable and power, or raise timeout_s."
                )
        error = future.exception()
        if error is None or isinstance(error, (KeyboardInterrupt, *self._own_errors)):
            return future.result()
        raise HardwareError(
            f"{self.name} failed while {doing}: {type(error).__name__}: {error}. "
            "Check its cable and power."
        ) from error

    def retire(self) -> None:
        """Let the thread end."""
        self._jobs.put(None)

    def _start_thread(self) -> "queue.SimpleQueue[_Job | None]":
        jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        # A daemon, unlike an executor's thread, cannot keep a finished process alive.
        threading.Thread(target=_serve, args=(jobs,), name=self.name, daemon=True).start()
        return jobs


def _serve(jobs: "queue.SimpleQueue[_Job | None]") -> None:
    while job := jobs.get():
        action, future = job
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)
