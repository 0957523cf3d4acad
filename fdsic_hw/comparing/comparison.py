"""A run beside what its delays and parts allow, and beside the paper's theorems."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from fdsic_common.arrays import to_db
from fdsic_common.warnings import Notice
from fdsic_common.wording import BARE_CHANNEL
from fdsic_hw.comparing import causes
from fdsic_hw.comparing.causes import GIVEN_CODES, BudgetLine, Limit
from fdsic_hw.comparing.residuals import ROUNDING_METHODS, Theorems, TunedBoard
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import RunSource, load_run
from fdsic_hw.tuning.wiener import range_problems

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_WORTH_NAMING = 0.01  # of the residual
_WORTH_CURING = 0.2
# The shares move by about 3 dB between runs of one bench, so a lead must be wider than that.
_CLEAR_LEAD = 3.0


@dataclass(frozen=True, repr=False)
class Comparison(Plotted):
    """What `compare` found.

    Attributes:
        reference: What every depth is against, as in the run's result.
        total_isolation_db: The run's loss from PA to receiver, if it knows that.
        theory_db: Theorem 1: the mean for Wiener weights that are rounded once, on this run's
            channel and taps. None unless every tap reaches every phase.
        spread_db: The range that holds 90 % of single roundings.
        budget: The costs of rounding once, step by step. On other boards it is the overview.
        limits: The causes of the measured residual, the largest first.
        departures: Each way in which this run is not what the theorems describe, by name.
        overview: The best that the delays allow, the best that the parts allow, and the result.
            A `controls` board has only the last.
        theory_known: False if the taps are too crowded for `theory_db` to describe the board.
        theory_with_pa_db: Theorem 2, if the bench file describes the PA.
        warnings: Those of the run.
    """

    measured_db: float
    reference: str
    total_isolation_db: float | None
    theory_db: float | None
    spread_db: tuple[float, float] | None
    budget: tuple[BudgetLine, ...]
    limits: tuple[Limit, ...]
    departures: dict[str, str]
    overview: tuple[BudgetLine, ...]
    theory_known: bool
    theory_with_pa_db: float | None
    method: str
    simulated: bool
    warnings: tuple[Notice, ...]

    @property
    def failed_assumptions(self) -> tuple[str, ...]:
        return (*self.departures.values(),)

    @property
    def binding(self) -> Limit:
        """The largest limit, however slight its lead."""
        return self.limits[0]

    @property
    def main_limit(self) -> Limit | None:
        """The largest limit, if another run would name it too."""
        return self.binding if self.binding.share >= _CLEAR_LEAD * self.limits[1].share else None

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
            said for key, said in self.departures.items() if self.is_waterfall or key != "method"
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

    def sentences(self) -> list[str]:
        """Return all that is said beside the depths."""
        basis = f"The depths are against the {self.reference}."
        if self.total_isolation_db is not None:
            bound = " or more" * self.overview[-1].is_bound
            basis += f" The total isolation is {self.total_isolation_db:.1f} dB{bound}."
        return [basis, *self.reasons(), *self.references(), *(f"Note: {n}" for n in self.notes())]

    _sentences = sentences

    def figures(self) -> dict[str, Any]:
        """Return what `fdsic compare --json` prints."""
        return {key: value for key, value in asdict(self).items() if key != "departures"} | {
            "failed_assumptions": self.failed_assumptions,
            "binding": self.binding.key,
            "main_limit": self.main_limit and self.main_limit.key,
        }

    def plot(self) -> "Plot":
        """Return a bar for each of `lines`."""
        from fdsic_hw.comparing.figures import budget_figure

        return budget_figure(self)

    def _headline(self) -> str:
        *ceilings, result = self.overview
        allowed = zip(("delays", "parts"), ceilings, strict=False)
        facts = [f"{'simulated' if self.simulated else 'measured'} {result.depth_text}"]
        facts += [f"the {name} allow {line.depth_text}" for name, line in allowed]
        against = f", against the {self.reference}" * (self.reference != BARE_CHANNEL)
        return f"{', '.join(facts)}{against}. {self.verdict}"


def compare(run: RunSource) -> Comparison:
    """Explain a finished tune. No device is opened and no driver imported.

    Args:
        run: A tune's result, a run, its folder, or a folder of runs for its newest.
    """
    board = TunedBoard(load_run(run))
    summary = causes.overview(board)
    turns = all(kind.nominal.reaches_every_phase for kind in board.kinds)
    theorems = Theorems(board) if board.live and turns else None
    return Comparison(
        measured_db=board.measured_db,
        reference=board.reference,
        total_isolation_db=board.result.get("total_isolation_db"),
        theory_db=-to_db(theorems.mean) if theorems else None,
        spread_db=theorems.spread_db if theorems else None,
        budget=causes.waterfall(board, theorems) if theorems else summary,
        limits=causes.rank_limits(board, theorems),
        departures=dict(_departures(board, theorems)),
        overview=summary,
        theory_known=theorems is not None and theorems.is_known,
        theory_with_pa_db=theorems.with_pa_db if theorems else None,
        method=board.run.method,
        simulated=board.run.simulated,
        warnings=board.run.warnings,
    )


def _departures(board: TunedBoard, theorems: Theorems | None) -> Iterator[tuple[str, str]]:
    if not board.live:
        lack = "The run has no model of delays or weights"
        yield "board", f"{lack}, so the paper's theorems do not apply."
    elif theorems is None:
        yield "board", "The paper's theorems do not apply: they need taps that reach every phase."
    elif not theorems.is_known:
        cause = "Its taps are so close that errors of measurement set their Wiener weights"
        effect = "the figure moves with the noise"
        yield "board", f"Theorem 1 cannot be known for this board. {cause}, and {effect}."
    elif problems := range_problems(board.weights, board.kinds):
        needs = "; ".join(f"tap {board.live[i]} {need}" for i, need in problems.items())
        yield "range", f"The theorems assume no limit to the taps' range, but {needs}."
    if board.live and (dead := [str(t) for t in range(board.layout.taps) if t not in board.live]):
        yield "dead", f"The figures are for the live taps only. Dead: {', '.join(dead)}."
    if theorems and (method := board.run.method) != "wiener":
        used = "given codes" if method == GIVEN_CODES else method
        yield "method", f"The theorems describe rounding once, and this run used {used}."
    if board.noise_limited:
        hidden = board.bench.lost_in
        yield "noise", f"The residual was {hidden}, so the true depth may be greater."
    if board.run.tracking and "tuning" in board.run.result:
        yield "tracked", "The figures are for the run's latest tune, not for the tracking since."
    if board.failure:
        yield "failed", f"The run failed, so these figures may be wrong too: {board.failure}"
