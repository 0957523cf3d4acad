"""Clean-up in which no failure or signal can skip a step."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain

from fdsic_common.errors import HardwareError
from fdsic_hw.signals import signals_deferred, signals_raise

_Step = tuple[Callable[[], object], str]


class Cleanup:
    """Steps to run on the way out, the last added first.

    Attributes:
        failures: A line for each step that failed.
        is_cut_off: Set for good by `cut_off`.
    """

    def __init__(self) -> None:
        self.failures: list[str] = []
        self.is_cut_off = threading.Event()
        self._steps: list[_Step] = []
        self._running = threading.Lock()

    def add(self, step: Callable[[], object], if_it_fails: str = "") -> None:
        """Add a step. One that turns RF off comes with the alarm to raise if it fails."""
        self._steps.append((step, if_it_fails))

    def run(self) -> None:
        """Run every step that has not run yet."""
        with signals_deferred(), self._running:
            while self._steps:
                self.failures += _attempt(*self._steps.pop())

    def cut_off(self) -> None:
        """Run the steps that turn RF off now, from any thread. They run again on the way out."""
        self.is_cut_off.set()
        with signals_deferred(), self._running:
            tried = (_attempt(step, alarm) for step, alarm in self._steps[::-1] if alarm)
            failures = [*self.failures, *chain.from_iterable(tried)]
        if failures:
            raise HardwareError("\n".join(failures))


def _attempt(step: Callable[[], object], alarm: str) -> list[str]:
    try:
        step()
    except (Exception, KeyboardInterrupt) as error:
        return [f"{error}\n{alarm}".strip()]
    return []


@contextmanager
def cleaning_up(may_suspend: bool = False) -> Iterator[Cleanup]:
    """Run the steps however the block ends. Their failures never hide the block's own error.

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
            for failure in cleanup.failures:
                error.add_note(failure)
            raise
    if cleanup.failures:
        raise HardwareError("\n".join(cleanup.failures))
