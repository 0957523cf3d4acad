"""Turning the signals that end a process into an exception, so that clean-up runs."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_ENDING = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]


class Interrupted(KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(f"interrupted by {signal.Signals(number).name}")
        self.number = number


@contextmanager
def signals_raise() -> Iterator[None]:
    """Raise `Interrupted` at a signal, unless the block is still cleaning up after another."""
    from_before = sys.exception()

    def interrupt(number: int, _frame: FrameType | None) -> None:
        handling = sys.exception()
        while handling is not None and handling is not from_before:
            if isinstance(handling, KeyboardInterrupt):
                return
            handling = handling.__context__
        raise Interrupted(number)

    with _handled_by(interrupt):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold signals back until the block has run to its end."""
    pending: list[int] = []
    try:
        with _handled_by(lambda number, _frame: pending.append(number)):
            yield
    finally:
        if pending:
            signal.raise_signal(pending[0])


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # Python lets no other thread set handlers
        return
    # Under nohup, a hang-up is meant to leave the run going.
    hangup = getattr(signal, "SIGHUP", None)
    numbers = [n for n in _ENDING if n != hangup or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
