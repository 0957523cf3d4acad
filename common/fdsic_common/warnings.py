"""Warnings that a program can tell apart: logged with a kind, and collected for a job's result."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_log = logging.getLogger(__name__)

GENERAL = "general"
"""The kind of a warning that needs no name of its own."""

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


def warn(kind: str, message: str) -> None:
    """Log a warning. Its kind is a stable name, such as "dead_tap", which results list."""
    # One from a device's own thread, which collects nothing, goes to every job.
    for notices in _in_this_thread.get() or [*_in_any_thread]:
        notices.add(Notice(kind, message))
    _log.warning("%s", message, extra={"kind": kind}, stacklevel=2)


def note(message: str) -> None:
    """Tell the user of a healthy device's habit. No result lists it, and --strict lets it pass."""
    _log.warning("%s", message, stacklevel=2)


def likely_cause(notices: Iterable[Notice]) -> Notice | None:
    """Return the warning that best explains a poor null, if any does."""
    causes = (notice for notice in notices if notice.kind in _CAUSES)
    return min(causes, key=lambda notice: _CAUSES.index(notice.kind), default=None)


@contextmanager
def collecting(first: Iterable[Notice] = ()) -> Iterator[Notices]:
    """Collect fdsic's warnings until the block ends. They are still logged, and blocks may nest."""
    notices = Notices(first)
    token = _in_this_thread.set((*_in_this_thread.get(), notices))
    _in_any_thread.append(notices)
    try:
        yield notices
    finally:
        _in_this_thread.reset(token)
        _in_any_thread.remove(notices)
