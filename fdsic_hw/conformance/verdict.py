"""Keeping the score of a check, and opening the device that it is about."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fdsic_common.errors import FdsicError, HardwareError
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.rig import Silence, open_device


class ConformanceError(FdsicError, AssertionError):
    """A driver breaks its contract. The message has a line for each rule that it broke."""


class Verdict:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._held: list[str] = []
        self._broken: list[str] = []

    @contextmanager
    def judging(self, rule: str) -> Iterator[None]:
        try:
            yield
        except (ConformanceError, HardwareError) as error:
            self._broken.append(" ".join([f"{rule}: {error}", *getattr(error, "__notes__", [])]))
        else:
            self._held.append(rule)

    def holds(self, rule: str, check: Callable[[], None]) -> bool:
        with self.judging(rule):
            check()
        return rule in self._held

    def apply(self, rules: dict[str, Callable[[], None]]) -> None:
        for rule, check in rules.items():
            self.holds(rule, check)

    def result(self) -> list[str]:
        if self._broken:
            raise ConformanceError("\n- ".join([f"{self._subject} fails:", *self._broken]))
        return self._held


def require(condition: object, finding: str) -> None:
    if not condition:
        raise ConformanceError(finding)


@contextmanager
def opened(
    connect: Callable[[], Any], name: str, timeout_s: float, silence: Silence | None = None
) -> Iterator[tuple[Any, DeviceWorker]]:
    worker = DeviceWorker(name, timeout_s, built_in=False)
    with cleaning_up() as cleanup:
        yield open_device(worker, connect, cleanup, silence), worker


def reopen(connect: Callable[[], Any], timeout_s: float, silence: Silence | None = None) -> None:
    with opened(connect, "the device", timeout_s, silence):
        pass
