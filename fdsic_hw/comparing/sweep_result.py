"""What a sweep found, and the table that stores it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_common.wording import BARE_CHANNEL
from fdsic_hw.files.delimited import read_table
from fdsic_hw.files.text import TextLimit
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import Run
from fdsic_hw.theory.scenario import Estimate

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

PANELS = {
    "by_phase_bits": "Coarser phase shifters",
    "by_step": "Coarser attenuators",
    "by_pa": "Finest parts, with dither",
}
SWEEP_FILE = "sweep.csv"
_LIMIT = TextLimit(megabytes=5, lines=10_000, kept_rows=10_000)


@dataclass(frozen=True)
class SweepPoint:
    """One number of taps, at one resolution.

    Attributes:
        taps: The board's taps that were in use. The others stayed parked.
        theory_db: The theorem, on the measured channel and taps.
        measured: The mean over the draws.
        in_range: Whether the attenuators reach every weight, as the theorem assumes.
        theory_range_db: Where the theorem puts 90 % of such means. The offsets move by whole
            steps of the board's own, so they cannot average its own rounding error away.
        theorem: 2 if the channel was sounded through the PA and the taps were not.
        single_draw: The board's own steps have no offsets, so `measured` is one rounding.
        noise_limited: `measured` is a bound, and the truth may be deeper.
        predicted_db: What the calibrated parts should give at the codes used. It is not stored.
    """

    taps: tuple[int, ...]
    phase_bits: int
    step_db: float
    theory_db: float
    measured: Estimate
    in_range: bool
    theory_range_db: tuple[float, float]
    theorem: int = 1
    single_draw: bool = False
    noise_limited: bool = False
    predicted_db: float | None = field(default=None, compare=False)

    @property
    def parts(self) -> str:
        return f"{self.phase_bits} bits, {self.step_db:g} dB"

    @property
    def gap_db(self) -> float | None:
        """The measurement less the theory. None for a bound, or a weight that is out of range."""
        counts = self.in_range and not self.noise_limited
        return self.measured.cancellation_db - self.theory_db if counts else None


@dataclass(frozen=True, repr=False)
class Sweep(Plotted):
    """The points of a sweep.

    Attributes:
        by_phase_bits: Coarser phase, at the board's own attenuator step.
        by_step: Coarser attenuators, at its own bits.
        by_pa: Its own parts with dither, by Theorem 1 and by Theorem 2. Empty unless asked for.
    """

    by_phase_bits: tuple[SweepPoint, ...]
    by_step: tuple[SweepPoint, ...]
    captures: int
    run_dir: Path | None
    by_pa: tuple[SweepPoint, ...] = ()
    simulated: bool = False
    warnings: tuple[Notice, ...] = ()
    reference: str = BARE_CHANNEL

    @property
    def points(self) -> tuple[SweepPoint, ...]:
        return self.by_phase_bits + self.by_step + self.by_pa

    @property
    def largest_gap_db(self) -> float | None:
        """How far the points stray from the theory. Bounds and those out of range do not count."""
        return _largest_gap_db(self.points)

    @property
    def verdict(self) -> str:
        if (gap_db := self.largest_gap_db) is None:
            return "No point is both in range and above the noise, so none tests the theory."
        source = "simulated" if self.simulated else "measured"
        said = f"The {source} points that are in range lie within {gap_db:.1f} dB of the theory"
        means_db = _largest_gap_db([point for point in self.points if not point.single_draw])
        if means_db is not None and means_db < gap_db:
            said += f", and within {means_db:.1f} dB without the single roundings"
        return f"{said}."

    def with_point(self, panel: str, point: SweepPoint) -> Self:
        """Return this sweep with one more point in one of PANELS."""
        longer: dict[str, Any] = {panel: (*getattr(self, panel), point)}
        return replace(self, **longer)

    def plot(self) -> "Plot":
        """Return the points over the theory's curves."""
        from fdsic_hw.comparing.figures import sweep_figure

        return sweep_figure(self)

    def _headline(self) -> str:
        return f"{len(self.points)} points. {self.verdict}"


def _largest_gap_db(points: Sequence[SweepPoint]) -> float | None:
    return max((abs(point.gap_db) for point in points if point.gap_db is not None), default=None)


def sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return [
        {
            "taps": len(point.taps),
            "phase_bits": point.phase_bits,
            "step_db": point.step_db,
            "theory_db": point.theory_db,
            "measured_db": point.measured.cancellation_db,
            "measured_low_db": point.measured.low_db,
            "measured_high_db": point.measured.high_db,
            "in_range": point.in_range,
            "taps_used": " ".join(map(str, point.taps)),
            "panel": panel,
            "theorem": point.theorem,
            "theory_low_db": point.theory_range_db[0],
            "theory_high_db": point.theory_range_db[1],
            "single_draw": point.single_draw,
            "noise_limited": point.noise_limited,
            "simulated": sweep.simulated,
        }
        for panel in PANELS
        for point in getattr(sweep, panel)
    ]


def read_sweep(run: Run) -> Sweep | None:
    """Return the points that a sweep's folder holds, or None if it has none.

    The table does not keep the count of captures, which is given as 0.
    """
    file = run.folder / SWEEP_FILE
    if not file.is_file():
        return None
    sweep = Sweep((), (), 0, run.folder, simulated=run.simulated, warnings=run.warnings)
    sweep = replace(sweep, reference=run.result.get("reference", BARE_CHANNEL))
    try:
        table = read_table(file, _LIMIT)
        names = [name.lower() for name in table.header]
        cells = ([cell.lower().replace(",", ".") for cell in row] for row in table.texts)
        rows = [dict(zip(names, row, strict=False)) for row in cells]
        for row in rows:
            # The first release wrote no panel. Its rows start with the phase shifters.
            first_panel = row["step_db"] == rows[0]["step_db"]
            panel = row.get("panel", "by_phase_bits" if first_panel else "by_step")
            if panel not in PANELS:
                raise ValueError(f"{panel!r} is not a panel")
            sweep = sweep.with_point(panel, _point(row))
    except (KeyError, ValueError) as error:
        cause = f"the column {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is no longer as `fdsic sweep` wrote it: {cause}.") from error
    return sweep


def _point(row: Mapping[str, str]) -> SweepPoint:
    theory = row["theory_db"]
    return SweepPoint(
        tuple(map(int, row["taps_used"].split())),
        int(row["phase_bits"]),
        float(row["step_db"]),
        float(theory),
        Estimate(*(float(row[f"measured_{key}"]) for key in ("db", "low_db", "high_db"))),
        row.get("in_range") == "true",
        (float(row.get("theory_low_db", theory)), float(row.get("theory_high_db", theory))),
        int(row.get("theorem", 1)),
        row.get("single_draw") == "true",
        row.get("noise_limited") == "true",
    )
