"""What the viewers of a bench share with the thread that runs it: a status, and switches."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.watch.live_rig import LiveReading

Activity: TypeAlias = Literal["off", "starting", "watching", "tuning", "tracking", "saving"]
Job: TypeAlias = Literal["tune", "track", "save"]

GRACE_S = 2.0
"""How long the transmitter outlasts its last viewer: long enough to reload a page."""


class HistoryPoint(NamedTuple):
    time_s: float
    cancellation_db: float
    isolation_gained_db: float


@dataclass(frozen=True)
class Status:
    """All that there is to show, at one moment.

    Attributes:
        codes: What the board is to hold between jobs. `reading` has those that were measured.
        job: The one that is asked for or running.
        transmitter: "unknown" where it could not be confirmed off.
        problem: Why the transmitter is off, or why the last job could not be done.
        run_dir: The last run folder that was finished.
    """

    codes: Codes
    activity: Activity = "off"
    job: Job | None = None
    transmitter: Literal["on", "off", "unknown"] = "off"
    reading: LiveReading | None = None
    held: LiveReading | None = None
    history: tuple[HistoryPoint, ...] = ()
    warnings: tuple[Notice, ...] = ()
    problem: str = ""
    run_dir: Path | None = None

    @property
    def takes_requests(self) -> bool:
        """Whether the board may be moved, or a job begun. Either ends tracking."""
        return self.activity in ("watching", "tracking")


class Panel:
    """Takes requests from any thread, one at a time. None of them blocks, or sets a TX gain.

    Attributes:
        changed: Guards all that is here, and is notified of each change.
        listener: Called, from any thread, whenever `status` has changed. It must not block.
        cut_off: Starts to cut the RF of the bench that is open.
        is_stopping: The bench that is open must close, whatever is asked for next.
        is_off_pending: Off was asked for again, after it could not be confirmed.
    """

    def __init__(self, bench: Bench) -> None:
        self.bench, self.status = bench, Status(bench.layout.parked)
        self.changed = threading.Condition()
        self.listener: Callable[[], None] = lambda: None
        self.cut_off: Callable[[], None] = lambda: None
        self.is_switched_on, self.is_stopping, self.is_closed = True, False, False
        self.is_off_pending, self.viewers = False, 0
        self._grace = threading.Timer(GRACE_S, self._stop_if_unseen)

    def join(self) -> None:
        """Count a viewer in. The transmitter is on only while there is one."""
        with self.changed:
            self.viewers += 1
            self.changed.notify_all()

    def leave(self) -> None:
        with self.changed:
            self.viewers -= 1
            self._grace.cancel()
            self._grace = threading.Timer(GRACE_S, self._stop_if_unseen)
            self._grace.daemon = True
            self._grace.start()

    def turn(self, tap: int, control: int, state: int) -> None:
        """Set one control, and leave the others as they are."""
        with self.changed:
            codes = [list(code) for code in self.status.codes]
            if tap not in range(len(codes)) or control not in range(len(codes[tap])):
                raise InputError(f"the board has no control {control} on tap {tap}.")
            codes[tap][control] = state
            self._request("watching", codes=self.bench.layout.checked(codes))

    def park(self) -> None:
        self._request("watching", codes=self.bench.layout.parked)

    def tune(self) -> None:
        self._request("tuning", "tune")

    def track(self) -> None:
        self._request("tuning", "track")

    def stop_tracking(self) -> None:
        self._request("watching")

    def save_run(self) -> None:
        self._request("saving", "save")

    def hold(self) -> None:
        self.update(held=self.status.reading)

    def release(self) -> None:
        self.update(held=None)

    def transmitter_on(self) -> None:
        with self.changed:
            self.is_switched_on = True
            self.changed.notify_all()

    def transmitter_off(self) -> None:
        with self.changed:
            self.is_switched_on = False
            self.is_off_pending = self.status.transmitter == "unknown"
            self._stop()

    def close(self) -> None:
        with self.changed:
            self.is_closed = True
            self._stop()

    def update(self, **changes: Any) -> None:
        with self.changed:
            self.status = replace(self.status, **changes)
            self.changed.notify_all()
            self.listener()

    def _request(self, activity: Activity, job: Job | None = None, **changes: Any) -> None:
        with self.changed:
            if not self.status.takes_requests:
                raise InputError(f"that cannot be done while the bench is {self.status.activity}.")
            self.update(activity=activity, job=job, problem="", **changes)

    def _stop_if_unseen(self) -> None:
        with self.changed:
            if not self.viewers:
                self._stop()

    def _stop(self) -> None:
        self.is_stopping = True
        self.cut_off()
        self.changed.notify_all()
