"""Turning the signals that end a process into an exception, so that clean-up runs."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from fdsic_common.errors import Portable


def _named(*names: str) -> set[int]:
    return {getattr(signal, f"SIG{name}") for name in names if hasattr(signal, f"SIG{name}")}


_SUSPENDING = _named("TSTP", "TTIN", "TTOU")
_HARMLESS = _named("CHLD", "CONT", "URG", "WINCH", "INFO")
# A Python handler returns to the instruction that faulted, so catching a crash would hang.
_UNCATCHABLE = _named("KILL", "STOP", "SEGV", "BUS", "FPE", "ILL")
_CAUGHT = set(map(int, signal.valid_signals())) - _HARMLESS - _UNCATCHABLE
_REQUESTS_TO_END = _named("INT", "TERM", "QUIT", "BREAK")


class Interrupted(Portable, KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        cause = {int(known): known.name for known in signal.Signals}.get(number, f"signal {number}")
        if number in _named("TSTP"):
            cause = "Ctrl-Z, which ends a run because a suspended one would go on transmitting"
        super().__init__(f"interrupted by {cause}")
        self.number = number


@contextmanager
def signals_raise(may_suspend: bool = True) -> Iterator[None]:
    """Raise `Interrupted` at a signal, unless the block is still cleaning up after another.

    Args:
        may_suspend: Whether Ctrl-Z keeps its usual meaning. If not, it too ends the block.
    """
    from_before = sys.exception()

    def interrupt(number: int, _frame: FrameType | None) -> None:
        handling = sys.exception()
        while handling is not None and handling is not from_before:
            if isinstance(handling, KeyboardInterrupt):
                return
            handling = handling.__context__
        raise Interrupted(number)

    # Any other signal that the program handles or ignores, as under nohup, would not end it.
    fatal = {number for number in _CAUGHT if signal.getsignal(number) == signal.SIG_DFL}
    taken = fatal | _REQUESTS_TO_END | _heeded(_named("HUP", "TSTP"))
    with _handled_by(interrupt, taken - _SUSPENDING if may_suspend else taken):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold signals back until the block has run to its end."""
    pending: list[int] = []
    try:
        with _handled_by(lambda number, _frame: pending.append(number), _heeded(_CAUGHT)):
            yield
    finally:
        for number in dict.fromkeys(pending):
            signal.raise_signal(number)


def _heeded(numbers: set[int]) -> set[int]:
    """Leave out those that are ignored, or whose handler is not Python's to put back."""
    return {number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)}


@contextmanager
def _handled_by(
    handler: Callable[[int, FrameType | None], None], numbers: set[int]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # Python lets no other thread set handlers
        return
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
