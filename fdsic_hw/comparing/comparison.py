"""A run beside what its delays and parts allow, and beside the paper's theorems."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from fdsic_common.arrays import to_db
from fdsic_common.warnings import Notice
from fdsic_hw.comparing.budget import BudgetLine, overview, waterfall
from fdsic_hw.comparing.limits import Limit, clear_leader, rank_limits
from fdsic_hw.comparing.record import GIVEN_CODES, ROUNDING_METHODS, Record, read_record
from fdsic_hw.comparing.theorems import Theorems
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import RunSource, load_run
from fdsic_hw.tuning.wiener import range_problems

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_WORTH_NAMING = 0.01  # of the residual
_WORTH_CURING = 0.2
_ROUNDING_ONLY = "The theorems describe rounding once"


@dataclass(frozen=True, repr=False)
class Comparison(Plotted):
    """What `compare` found.

    Attributes:
        theory_db: Theorem 1: the mean for Wiener weights that are rounded once, on this run's
            channel and taps. None unless this is the paper's kind of board.
        spread_db: The range that holds 90 % of single roundings.
        budget: The costs of rounding once, step by step. On other boards it is the overview.
        limits: The causes of the measured residual, the largest first.
        failed_assumptions: Each way in which this run is not what the theorems describe.
        overview: The best that the delays allow, the best that the parts allow, and the result.
            A `controls` board has only the last.
        theory_known: False if the taps are too crowded for `theory_db` to describe the board.
        theory_with_pa_db: Theorem 2, if the bench file describes the PA.
        warnings: Those of the run.
    """

    measured_db: float
    theory_db: float | None
    spread_db: tuple[float, float] | None
    budget: tuple[BudgetLine, ...]
    limits: tuple[Limit, ...]
    failed_assumptions: tuple[str, ...]
    overview: tuple[BudgetLine, ...]
    theory_known: bool
    theory_with_pa_db: float | None
    method: str
    simulated: bool
    warnings: tuple[Notice, ...]

    @property
    def binding(self) -> Limit:
        """The largest limit, however slight its lead."""
        return self.limits[0]

    @property
    def main_limit(self) -> Limit | None:
        """The largest limit, if it clearly leads."""
        return clear_leader(self.limits)

    @property
    def is_waterfall(self) -> bool:
        """Whether the run really rounded once, as the budget has it."""
        return self.theory_db is not None and self.method in ROUNDING_METHODS

    @property
    def lines(self) -> tuple[BudgetLine, ...]:
        """The budget if it describes this run, and else the overview."""
        return self.budget if self.is_waterfall else self.overview

    @property
    def verdict(self) -> str:
        return f"Main limit: {self.binding.label}" if self.main_limit else "No single limit"

    def change_texts(self) -> list[str]:
        """Return each line's step from the last. A step from or to a bound is a bound too."""
        texts = [""]
        for before, line in pairwise(self.lines):
            unknown = self.is_waterfall and line.change_db is None
            bound = " or worse" * before.is_bound + " or better" * line.is_bound
            text = f"{line.level_db - before.level_db:+z.1f}{bound}"
            texts.append("" if unknown or (before.is_bound and line.is_bound) else text)
        return texts

    def shares(self) -> list[str]:
        """Return a sentence on what the residual is made of, unless that is one thing."""
        named = [each for each in self.limits if each.share >= _WORTH_NAMING]
        shares = ", ".join(f"{each.label} {100 * each.share:.0f} %" for each in named)
        return [f"The residual's power: {shares}."] if named[1:] else []

    def reasons(self) -> list[str]:
        """Return sentences on what limits the depth, and on what would lift it."""
        if self.main_limit:
            return [*self.shares(), f"{self.verdict}. {self.binding.cure}"]
        large = [each for each in self.limits if each.share >= _WORTH_CURING]
        cures = [f"For {each.label}: {each.cure[0].lower()}{each.cure[1:]}" for each in large]
        return [*self.shares(), f"{self.verdict}: curing one alone gains little.", *cures]

    def notes(self) -> list[str]:
        """Return the failed assumptions, less the one that the three depths already show."""
        return [
            failed
            for failed in self.failed_assumptions
            if self.is_waterfall or not failed.startswith(_ROUNDING_ONLY)
        ]

    def references(self) -> list[str]:
        """Return sentences on the method that the run did not use, and on the theorems."""
        said = []
        if self.is_waterfall:
            said.append(f"With code search, these parts allow {self.overview[1].depth_text}.")
            if self.theory_known and self.theory_with_pa_db is not None:
                said.append(
                    "fdsic sounds the taps through the PA too, so its distortion drops out. "
                    f"Otherwise Theorem 2 would give {self.theory_with_pa_db:.1f} dB."
                )
        elif self.theory_known and self.spread_db:
            low_db, high_db = self.spread_db
            said.append(
                f"For reference, rounding once as the paper does gives {self.theory_db:.1f} dB on "
                f"exact parts (Theorem 1; 90 % range {low_db:.1f} to {high_db:.1f} dB)."
            )
        if self.theory_db is not None:
            said.append("To see measurement meet the theorems, run `fdsic sweep`.")
        return said

    def plot(self) -> "Plot":
        """Return a bar for each of `lines`."""
        from fdsic_hw.comparing.figures import budget_figure

        return budget_figure(self)

    def _headline(self) -> str:
        *ceilings, result = self.overview
        allowed = zip(("delays", "parts"), ceilings, strict=False)
        facts = [f"{'simulated' if self.simulated else 'measured'} {result.depth_text}"]
        facts += [f"the {name} allow {line.depth_text}" for name, line in allowed]
        return f"{', '.join(facts)}. {self.verdict}"

    def _sentences(self) -> list[str]:
        return [*self.reasons(), *self.references()]


def compare(run: RunSource) -> Comparison:
    """Explain a finished tune. No device is opened and no driver imported.

    Args:
        run: A tune's result, a run, its folder, or a folder of runs for its newest.
    """
    record = read_record(load_run(run))
    tap, summary = record.layout.stepped_tap, overview(record)
    theorems = None if tap is None else Theorems(record.board, tap, record.nominal_responses)
    return Comparison(
        measured_db=record.measured_db,
        theory_db=-to_db(theorems.mean) if theorems else None,
        spread_db=theorems.spread_db if theorems else None,
        budget=waterfall(record, theorems) if theorems else summary,
        limits=rank_limits(record, theorems),
        failed_assumptions=_failed_assumptions(record, theorems),
        overview=summary,
        theory_known=theorems is not None and theorems.is_known,
        theory_with_pa_db=theorems.with_pa_db if theorems else None,
        method=record.method,
        simulated=record.simulated,
        warnings=record.warnings,
    )


def _failed_assumptions(record: Record, theorems: Theorems | None) -> tuple[str, ...]:
    board, failed = record.board, []
    if record.layout.is_controls:
        failed.append(
            "A `controls` board has no delays or weights, so the paper's theorems do not apply and "
            "its best depth is not known. Its cancellation is against its start codes."
        )
    elif theorems is None:
        failed.append(
            "The paper's theorems do not apply: they need the same step attenuator and the same "
            "stepped phase shifter on every tap."
        )
    elif not theorems.is_known:
        failed.append(
            "Theorem 1 cannot be known for this board. Its taps are so close that errors of "
            "measurement set their Wiener weights, and the figure moves with the noise."
        )
    elif problems := range_problems(board.weights, board.kinds):
        needs = "; ".join(f"tap {record.live_taps[i]} {need}" for i, need in problems.items())
        failed.append(f"The theorems assume no limit to the attenuators' range, but {needs}.")
    if record.dead_taps:
        dead = ", ".join(map(str, record.dead_taps))
        failed.append(f"The figures are for the live taps only. Dead: {dead}.")
    if theorems and record.method != "wiener":
        used = "given codes" if record.method == GIVEN_CODES else record.method
        failed.append(f"{_ROUNDING_ONLY}, and this run used {used}.")
    if record.noise_limited:
        failed.append(f"The residual was {record.lost_in}, so the true depth may be greater.")
    if record.was_tracked:
        failed.append("The figures are for the tune at the start, before tracking.")
    if record.failure:
        failed.append(f"The run failed, so these figures may be wrong too: {record.failure}")
    return tuple(failed)
