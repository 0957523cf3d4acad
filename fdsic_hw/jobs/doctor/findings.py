"""What the doctor finds."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from fdsic_common.wording import PARKED_BOARD
from fdsic_hw.runs.results import Fact, Result

Status = Literal["ok", "note", "warning", "fault"]

CHECK_LINES = "Check the part's supply, its mode and address pins, its latch line and its name."


class Problem(NamedTuple):
    """A finding before it is filed under its check."""

    status: Status
    detail: str
    kind: str


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. Unless all is well, `detail` also says what to do.

    Attributes:
        kind: A stable name for what is wrong, as a warning has. Empty if nothing is, or if a
            device's own error says it.
    """

    check: str
    status: Status
    detail: str
    kind: str = ""


@dataclass(frozen=True, kw_only=True, repr=False)
class Checkup(Result):
    """What `doctor` found. Each warning or fault that has a kind is among the `warnings` too.

    Attributes:
        level_db: What the receiver hears with the board parked, less its TX and RX gains, so
            that a wired bench can be set beside a terminated one. None after an early fault.
    """

    findings: tuple[Finding, ...]
    level_db: float | None
    simulated: bool = False
    reference: str = field(default=PARKED_BOARD, compare=False)

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == "fault"]

    def figures(self) -> dict[str, Any]:
        return {"ok": not self.faults} | super().figures()

    def facts(self) -> list[Fact]:
        warnings = sum(finding.status == "warning" for finding in self.findings)
        return [Fact("Faults", str(len(self.faults))), Fact("Warnings", str(warnings))]

    def _repr_html_(self) -> None:  # type: ignore[override]
        """It has no plot, so a notebook shows its text."""
