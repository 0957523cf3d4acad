"""Clean-up in which no failure or signal can skip a step."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fdsic_common.errors import HardwareError, StillTransmittingError
from fdsic_hw.signals import signals_deferred, signals_raise


class Cleanup:
    """Steps to run on the way out, the last added first.

    Attributes:
        is_cut_off: Set for good by `cut_off`.
    """

    def __init__(self) -> None:
        self.is_cut_off = threading.Event()
        self._steps: list[tuple[Callable[[], object], str]] = []
        self._failures: list[HardwareError] = []
        self._running = threading.Lock()

    def add(self, step: Callable[[], object], alarm: str = "") -> None:
        """Add a step. One that turns RF off comes with the alarm to raise if it fails."""
        self._steps.append((step, alarm))

    def run(self) -> None:
        """Run every step that has not run yet."""
        with signals_deferred(), self._running:
            while self._steps:
                self._failures += _attempt(*self._steps.pop())

    def cut_off(self) -> None:
        """Run the steps that turn RF off now, from any thread. They run again on the way out."""
        self.is_cut_off.set()
        failures = [*self._failures]
        with signals_deferred(), self._running:
            for step, alarm in reversed(self._steps):
                failures += _attempt(step, alarm) if alarm else []
        _report(failures)


def _attempt(step: Callable[[], object], alarm: str) -> list[HardwareError]:
    try:
        step()
    except (Exception, KeyboardInterrupt) as error:
        return [StillTransmittingError(f"{error}\n{alarm}") if alarm else HardwareError(error)]
    return []


def _report(failures: list[HardwareError], error: BaseException | None = None) -> None:
    """Raise the failures. After the block's own error they are its notes, unless RF may be on."""
    lines = [str(failure) for failure in failures]
    if any(isinstance(failure, StillTransmittingError) for failure in failures):
        first = [str(error) or "interrupted", *getattr(error, "__notes__", ())] if error else []
        raise StillTransmittingError("\n".join(first + lines)) from error
    if lines and error is None:
        raise HardwareError("\n".join(lines))
    if lines and error is not None:
        error.add_note("\n".join(lines))


@contextmanager
def cleaning_up(may_suspend: bool = False) -> Iterator[Cleanup]:
    """Run the steps however the block ends.

    Args:
        may_suspend: True where nothing real can transmit. Otherwise Ctrl-Z ends the block.
    """
    cleanup = Cleanup()
    with signals_raise(may_suspend):
        try:
            try:
                yield cleanup
            finally:
                cleanup.run()
        except BaseException as error:
            cleanup.run()  # a signal may have come just before the first run held them back
            _report(cleanup._failures, error)
            raise
    _report(cleanup._failures)
