"""Clean-up in which no failure or signal can skip a step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fdsic_drivers.errors import HardwareError
from fdsic_hw.signals import signals_deferred, signals_raise


class Cleanup:
    """Steps to run on the way out, the last added first."""

    def __init__(self) -> None:
        self._steps: list[tuple[Callable[[], object], str]] = []

    def add(self, step: Callable[[], object], if_it_fails: str = "") -> None:
        self._steps.append((step, if_it_fails))

    def run(self) -> list[str]:
        """Run every step, and return a line for each that failed."""
        failures = []
        while self._steps:
            step, alarm = self._steps.pop()
            try:
                step()
            except (Exception, KeyboardInterrupt) as error:
                failures.append(f"{alarm} {error}".strip())
        return failures


@contextmanager
def cleaning_up() -> Iterator[Cleanup]:
    """Run the steps however the block ends. Their failures never hide the block's own error."""
    cleanup = Cleanup()
    failures: list[str] = []
    with signals_raise():
        try:
            try:
                yield cleanup
            finally:
                with signals_deferred():
                    failures = cleanup.run()
        except BaseException as error:
            for failure in failures:
                error.add_note(failure)
            raise
    if failures:
        raise HardwareError("\n".join(failures))
