"""What the emulated links share: staged faults, and a thread that serves."""

from dataclasses import dataclass
from typing import Literal

Fault = Literal["unplugged", "late", "short", "garbled", "silent", "restart"]


@dataclass
class Faults:
    """A fault that strikes one exchange. "unplugged" and "silent" then last."""

    _fault: Fault | None = None
    _countdown: int = 0

    def stage(self, fault: Fault, after: int = 0) -> None:
        """Let `after` more exchanges go well, and spoil the next."""
        self._countdown, self._fault = after, fault

    def strike(self) -> Fault | None:
        """Count one exchange, and return what goes wrong with it."""
        if self._countdown:
            self._countdown -= 1
            return None
        fault = self._fault
        if fault not in ("unplugged", "silent"):
            self._fault = None
        return fault
