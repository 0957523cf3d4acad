"""Results as run folders hold them: a link's, reading any back, and a run's line in a list."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from fdsic_common.arrays import db_to_amplitude
from fdsic_common.wording import BARE_CHANNEL, FAR_END_LABELS
from fdsic_hw.runs.experiment import Experiment
from fdsic_hw.runs.folder import Run, as_damage
from fdsic_hw.runs.link_budget import LinkBudget
from fdsic_hw.runs.results import (
    TOTAL_ISOLATION,
    BenchResult,
    CalibrateResult,
    Depth,
    Fact,
    Measurement,
    Result,
    SolveResult,
    SweepResult,
    Table,
    TrackResult,
    TuneResult,
    in_db,
)

_KINDS: dict[str, type[Result]] = {
    "measure": Measurement,
    "calibrate": CalibrateResult,
    "solve": SolveResult,
    "sweep": SweepResult,
}
_reader: Callable[[type[Result]], TypeAdapter[Result]] = cache(TypeAdapter)


@dataclass(frozen=True, kw_only=True, repr=False)
class LinkFigures(Depth, BenchResult):
    """A link as its run holds it. Its depth and its arrays are those of `tuning`.

    Attributes:
        cancellers: Each digital canceller's coefficients, and its cancellation in the band.
        evm_db: The far end's, with `tx_off`, `analog_only` and `tx_on`. None on a real bench.
    """

    budget: LinkBudget
    tuning: TuneResult = field(compare=False)
    cancellers: dict[str, tuple[int, float]] = field(default_factory=dict)
    evm_db: dict[str, float] | None = None

    @property
    def total_isolation_db(self) -> float | None:
        known = self.budget.knows_isolation
        return self.budget.isolation_db + self.cancellation_db if known else None

    def figures(self) -> dict[str, Any]:
        figures = super().figures() | self.budget.figures() | {"tuning": self.tuning.figures()}
        return {key: value for key, value in figures.items() if key != "budget"}

    def facts(self) -> list[Fact]:
        budget = self.budget
        start = "the PA" if budget.knows_isolation else f"the {self.reference}"
        gain = f"at RX gain {budget.rx_gain_db:g} dB"
        if budget.parked_headroom_db < 0:
            gain += (
                f", which the parked board would overdrive by {-budget.parked_headroom_db:.0f} dB"
            )
        levels = Fact("Levels", f"in {budget.unit}", "over the occupied band, with the RX noise")
        if not budget.knows_isolation:
            levels = levels._replace(remark="since a radio cannot know what such a board passes")
        elif budget.relative:
            levels = levels._replace(remark="since [safety] states no pa_output_dbm")
        elif not self.simulated:
            levels = levels._replace(remark="if safety.pa_output_dbm and tap_gain_db are right")
        return [
            Fact("Total suppression", in_db(budget.total_db), f"from {start}, after every stage"),
            Fact(
                "Rise of the noise floor", in_db(budget.above_floor_db), "with the transmitter on"
            ),
            Fact("ADC headroom", in_db(budget.adc_headroom_db), gain),
            *self._depth("Tuned to"),
            levels,
        ]

    def tables(self) -> list[Table]:
        stages = [
            (name, "" if taken is None else f"{taken:.1f}", f"{level:.1f}")
            for name, level, taken in self.budget.stages()
        ]
        stages.append(("Noise floor", "", f"{self.budget.noise_dbm:.1f}"))
        cancellers = [
            (name + ", as above" * (name == "auto"), size, f"{depth_db:z.1f}")
            for name, (size, depth_db) in self.cancellers.items()
        ]
        far_end = [
            (FAR_END_LABELS[name], f"{evm_db:.1f}", f"{100 * db_to_amplitude(evm_db):.1f}")
            for name, evm_db in (self.evm_db or {}).items()
        ]
        tables = [
            Table(["Stage", "Cancellation, dB", f"Level after it, {self.budget.unit}"], stages),
            Table(["Digital canceller", "Coefficients", "Cancellation, dB"], cancellers),
            Table(["Far-end 64QAM", "EVM, dB", "EVM, %"], far_end),
        ]
        return [table for table in tables if table.rows]


def result_of(run: Run) -> Result | None:
    """Return the result that a run holds. A track or a link that ended early holds its tune's."""
    if not (stored := run.result):
        return None
    kind = _KINDS.get(run.command, TuneResult)
    if "median_db" in stored:
        kind = TrackResult
    elif "planned" in stored:
        kind = Experiment
    elif "residual_dbm" in stored:
        kind, stored = LinkFigures, stored | {"budget": stored}
    with as_damage(run.folder):
        return replace(_reader(kind).validate_python(stored), arrays=run.spectra, run=run)


def overview(run: Run) -> tuple[str, str, str, str]:
    """Return a run's status, own figure, total isolation, and all to be known beside them."""
    result, status = result_of(run), run.status.replace("running", "unfinished")
    remarks = ["simulated"] * run.simulated + [*dict.fromkeys(each.kind for each in run.warnings)]
    if result is None:
        return status, "", "", ", ".join(remarks)
    if isinstance(result, TuneResult) and result.target_missed and status == "done":
        status = "target missed"
    if result.reference != BARE_CHANNEL:
        remarks.insert(0, f"against the {result.reference}")
    lead, *others = result.facts()
    return (
        "failed" if run.result.get("failed") else status,
        f"{lead.label.lower()} {lead.value}",
        next((fact.value for fact in others if fact.label == TOTAL_ISOLATION), ""),
        ", ".join(remarks),
    )
