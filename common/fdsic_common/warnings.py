"""Warnings that a program can tell apart: logged with a kind, and collected for a job's result."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_log = logging.getLogger(__name__)

GENERAL = "general"
"""The kind of a warning that was logged with none."""

_PACKAGES = ("fdsic_hw", "fdsic_calibration", "fdsic_drivers", "fdsic_sim", "fdsic_common")
_MOST_OF_A_KIND = 100  # more than a board has taps, and a run of days stays flat in memory
# Warnings that explain a poor null better than the board does, the likeliest cause first.
_CAUSES = ("too_few_captures", "incoherent_radio", "unlikely_value", "room_moving", "interference")


@dataclass(frozen=True)
class Notice:
    """One warning. Its `kind` is a stable name for programs, and its `message` is for people."""

    kind: str
    message: str


class Notices:
    """Warnings in the order that they came, each once."""

    def __init__(self, first: Iterable[Notice] = ()) -> None:
        self._seen = dict.fromkeys(first)

    def __iter__(self) -> Iterator[Notice]:
        return iter([*self._seen])

    def __len__(self) -> int:
        return len(self._seen)

    def add(self, notice: Notice) -> None:
        if sum(seen.kind == notice.kind for seen in self) < _MOST_OF_A_KIND:
            self._seen[notice] = None


_in_this_thread: ContextVar[tuple[Notices, ...]] = ContextVar("notices", default=())
_in_any_thread: list[Notices] = []
_lock = threading.Lock()


def warn(kind: str, message: str) -> None:
    """Log a warning. Its kind is a stable name, such as "dead_tap", which results list."""
    collect(Notice(kind, message))  # even where a program has turned logging off
    _log.warning("%s", message, extra={"kind": kind}, stacklevel=2)


def note(message: str) -> None:
    """Tell the user of a healthy device's habit. No result lists it, and --strict lets it pass."""
    _log.warning("%s", message, extra={"note": True}, stacklevel=2)


def likely_cause(notices: Iterable[Notice]) -> Notice | None:
    """Return the warning that best explains a poor null, if any does."""
    causes = (notice for notice in notices if notice.kind in _CAUSES)
    return min(causes, key=lambda notice: _CAUSES.index(notice.kind), default=None)


@contextmanager
def collecting(first: Iterable[Notice] = ()) -> Iterator[Notices]:
    """Collect fdsic's warnings until the block ends. They are still logged, and blocks may nest."""
    notices = Notices(first)
    token = _in_this_thread.set((*_in_this_thread.get(), notices))
    with _lock:
        _in_any_thread.append(notices)
        for package in _PACKAGES:
            logging.getLogger(package).addHandler(_HANDLER)  # which adds it only once
    try:
        yield notices
    finally:
        _in_this_thread.reset(token)
        with _lock:
            _in_any_thread.remove(notices)


def collect(notice: Notice) -> None:
    """Give a warning to this thread's collectors. One from a device's own thread goes to all."""
    for notices in _in_this_thread.get() or [*_in_any_thread]:
        notices.add(notice)


def notice_of(record: logging.LogRecord) -> Notice | None:
    """Return the warning that a log record holds, if it holds one."""
    if record.levelno < logging.WARNING or getattr(record, "note", False):
        return None
    return Notice(getattr(record, "kind", GENERAL), record.getMessage())


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if notice := notice_of(record):
            collect(notice)
        # Python prints a warning that no handler takes, and this one must not count as taking it.
        if logging.lastResort and not self._has_other_handlers(logging.getLogger(record.name)):
            logging.lastResort.handle(record)

    def _has_other_handlers(self, logger: logging.Logger | None) -> bool:
        while logger is not None:
            if any(handler is not self for handler in logger.handlers):
                return True
            logger = logger.parent if logger.propagate else None
        return False


_HANDLER = _Collector(logging.WARNING)
