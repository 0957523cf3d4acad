"""What the viewers of a bench share with the thread that runs it: a status, and switches."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.watch.live_rig import LiveReading

Activity: TypeAlias = Literal[
    "starting", "watching", "tuning", "tracking", "saving", "stopping", "off", "unconfirmed"
]

GRACE_S = 2.0
"""How long the transmitter outlasts its last viewer: long enough to reload a page."""
DOUBLE_PRESS_S = 1.0
"""For this long a stop cannot be undone. Desktops allow a double click half as long."""


@dataclass(frozen=True)
class Status:
    """All that there is to show, at one moment.

    Attributes:
        codes: What the board is to hold between jobs. `reading` has those that were measured.
        activity: "unconfirmed" where the bench is closed, but the transmitter may be on.
        history: Rows of time in seconds, cancellation and isolation gained.
        problem: Why the transmitter is off, or why the last job could not be done.
        outcome, run_dir: How the last job ended, and its folder.
    """

    codes: Codes
    activity: Activity = "off"
    reading: LiveReading | None = None
    held: LiveReading | None = None
    history: tuple[tuple[float, float, float], ...] = ()
    warnings: tuple[Notice, ...] = ()
    problem: str = ""
    outcome: Literal["done", "failed", "interrupted"] = "done"
    run_dir: Path | None = None

    @property
    def takes_requests(self) -> bool:
        """Whether the board may be moved, or a job begun. Either ends tracking."""
        return self.activity in ("watching", "tracking")

    @property
    def is_stopped(self) -> bool:
        return self.activity in ("off", "unconfirmed")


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
        self.listener: Callable[[], object] = lambda: None
        self.cut_off: Callable[[], None] = lambda: None
        self.is_switched_on, self.is_stopping, self.is_closed = True, False, False
        self.is_off_pending, self.viewers = False, 0
        self._grace = threading.Timer(GRACE_S, self._stop_if_unseen)
        self._stop_pressed_s = -math.inf

    def join(self, unasked: bool = False) -> None:
        """Count a viewer in. The transmitter is on only while there is one.

        Args:
            unasked: The page has come back by itself, which must not start the transmitter.
        """
        with self.changed:
            self.is_switched_on &= not (unasked and self.is_stopping and not self.viewers)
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

    def press(self, button: str) -> None:
        """Do what one of the page's buttons does."""
        with self.changed:
            now_s = time.monotonic()
            is_double = now_s < self._stop_pressed_s + DOUBLE_PRESS_S
            match button:
                case "track" | "transmitter-on" if is_double:
                    raise InputError("that came within a second of a stop. Press it again.")
                case "tune" | "track" | "save-run":
                    self._request({"tune": "tuning", "track": "tracking"}.get(button, "saving"))
                case "stop-tracking":
                    self._stop_pressed_s = now_s
                    self._request("watching")
                case "park":
                    self._request("watching", codes=self.bench.layout.parked)
                case "hold" | "release":
                    self.update(held=self.status.reading if button == "hold" else None)
                case "transmitter-off":
                    self._stop_pressed_s, self.is_switched_on = now_s, False
                    self.is_off_pending |= self.status.activity == "unconfirmed"
                    self._stop()
                case "transmitter-on" if self.status.is_stopped:
                    self.is_switched_on = True
                    self.changed.notify_all()
                case _:
                    raise InputError(f"the page has no {button!r} to press now.")

    def close(self) -> None:
        with self.changed:
            self.is_closed = True
            self._stop()

    def update(self, **changes: Any) -> None:
        with self.changed:
            self.status = replace(self.status, **changes)
            self.changed.notify_all()
            self.listener()

    def _request(self, activity: str, **changes: Any) -> None:
        if not self.status.takes_requests:
            raise InputError(f"that cannot be done while the bench is {self.status.activity}.")
        self.update(activity=activity, problem="", **changes)

    def _stop_if_unseen(self) -> None:
        with self.changed:
            if not self.viewers:
                self._stop()

    def _stop(self) -> None:
        self.is_stopping = True
        if self.is_off_pending or not self.status.is_stopped:
            self.update(activity="stopping")
        self.cut_off()
        self.changed.notify_all()
