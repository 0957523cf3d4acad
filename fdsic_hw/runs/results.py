"""Each command's result. The terminal, JSON, report and notebook are all views of it.

`figures()` gives it to programs and to run.json, and `facts()` and `tables()` to people.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import InstanceOf

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_common.wording import BARE_CHANNEL, counted, duration, plain
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import Run, Spectra

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

TOTAL_ISOLATION = "Total isolation"
# The heading and the format of each key of `TapKind.describe`.
_SETTINGS = {
    "attenuation_db": ("Attenuation, dB", ".2f"),
    "phase_deg": ("Phase lag, deg", ".1f"),
    "i": ("I", "+.3f"),
    "q": ("Q", "+.3f"),
    "percent": ("Of its range, %", ".1f"),
}


class Fact(NamedTuple):
    """One thing that a result says. Its `remark` goes on from its `value`, as in a sentence."""

    label: str
    value: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.value} {self.remark}".rstrip()


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Plotted):
    """What every result has. A field that does not count for `==` is not in the JSON either.

    Attributes:
        reference: What the depths are against: the "bare channel", the "parked board" where the
            taps' leakage is not known, or the "start codes" of a `controls` board.
        warnings: Each has a `kind`, which is a stable name, and a `message`.
        arrays: The responses behind the figures, if the sensor gives any.
        run: The run as it ended, whether or not it was saved. The recorder fills it in.
    """

    reference: str = BARE_CHANNEL
    warnings: tuple[Notice, ...] = ()
    arrays: InstanceOf[Spectra] | None = field(default=None, compare=False)
    run: InstanceOf[Run] | None = field(default=None, compare=False)

    def figures(self) -> dict[str, Any]:
        """Return the result as `--json` prints it, and as run.json holds it."""
        return dict(plain({f.name: getattr(self, f.name) for f in fields(self) if f.compare}))

    def facts(self) -> list[Fact]:
        """Return what it says, the command's own figure first."""
        raise NotImplementedError

    def tables(self) -> list[Table]:
        return []

    @property
    def freq_hz(self) -> Real:
        """Offsets from the carrier."""
        return self._arrays().freq_hz

    @property
    def bare(self) -> Complex:
        """The reference's response, at `freq_hz`."""
        return self._arrays().bare

    @property
    def residual(self) -> Complex:
        """What the board leaves of it."""
        return self._arrays().residual

    @property
    def noise(self) -> Real:
        """The variance of each value of `residual`."""
        return self._arrays().noise

    def plot(self, name: str | None = None) -> "Plot":
        """Return a Matplotlib figure of this result.

        Args:
            name: Such as "spectrum", "convergence", "delay_profile" or "tracking".
        """
        from fdsic_hw.runs.figures import run_figure

        if self.run is None:
            raise InputError(f"this {type(self).__name__} has nothing to plot: no job made it.")
        return run_figure(self.run.with_log(), name)

    def _arrays(self) -> Spectra:
        if self.arrays is None:
            raise InputError(f"this {type(self).__name__} has no spectra.")
        return self.arrays

    def _headline(self) -> str:
        lead = self.facts()[0]
        marks = [mark for mark in ("simulated", "failed") if getattr(self, mark, False)]
        marks += dict.fromkeys(notice.kind for notice in self.warnings)
        return ", ".join([f"{lead.label.lower()} {lead}", *marks])

    def _sentences(self) -> list[str]:
        about = [self.run.note, self.run.error and f"Error: {self.run.error}"] if self.run else []
        return [*filter(None, about), *(f"{fact.label}: {fact}" for fact in self.facts())]


@dataclass(frozen=True, kw_only=True, repr=False)
class BenchResult(Result):
    """The outcome of a job that opened a bench. The recorder fills in the last three fields.

    Attributes:
        captures: Every capture, those for safety and gain ranging included.
        failed: The job ran to its end, and the board does not work. The error says why.
        simulated: Whether the radio was the built-in simulator.
    """

    captures: int
    dead_taps: tuple[int, ...] = ()
    failed: bool = False
    simulated: bool = False
    run_dir: Path | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Depth(Result):
    """A result that has codes, and a cancellation at them.

    Attributes:
        cancellation_db: The reference's mean power over the residual's.
        noise_limited: Noise or an analyser's crosstalk hid the residual, so it may be deeper.
        isolation_db: The reference's loss, judged against the taps' nominal gain. None where a
            radio has no tap of known gain to judge by.
    """

    codes: Codes
    cancellation_db: float
    noise_limited: bool = False
    isolation_db: float | None = None

    @property
    def total_isolation_db(self) -> float | None:
        """The loss from PA to receiver, which no choice of reference can flatter."""
        return None if self.isolation_db is None else self.isolation_db + self.cancellation_db

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"total_isolation_db": self.total_isolation_db}

    def tables(self) -> list[Table]:
        dead_taps = getattr(self, "dead_taps", ())
        return [tap_table(self.run.checked_bench.layout, self.codes, dead_taps)] if self.run else []

    def _depth(self, label: str, basis: str = ", if tap_gain_db is right") -> list[Fact]:
        """Return the cancellation, and the total isolation that goes with it."""
        remark = f"against the {self.reference}"
        if self.noise_limited:
            remark += f"; the residual was {self.run.checked_bench.lost_in}" if self.run else ""
        facts = [Fact(label, in_db(self.cancellation_db, self.noise_limited), remark)]
        if (total_db := self.total_isolation_db) is not None:
            if self.arrays is not None and not self.arrays.tables:  # an analyser knows the level
                basis = ""
            share = f"with {total_db - self.cancellation_db:z.1f} dB from the {self.reference}"
            facts.append(Fact(TOTAL_ISOLATION, in_db(total_db, self.noise_limited), share + basis))
        return facts


@dataclass(frozen=True, kw_only=True, repr=False)
class TuneResult(Depth, BenchResult):
    """The outcome of a tune, measured at `codes`, which the board holds.

    Attributes:
        parked_db: The cancellation before tuning, with every tap parked.
        calibration_reused: Whether a stored calibration was given, and still fitted.
        cut_short: The user's target or limit of captures ended the search.
        target_db: The depth that the user asked for.
    """

    method: str
    tx_gain_db: float
    rx_gain_db: float
    parked_db: float = 0.0
    calibration_reused: bool = False
    cut_short: bool = False
    target_db: float | None = None

    @property
    def target_missed(self) -> bool:
        return self.target_db is not None and self.cancellation_db < self.target_db

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"target_missed": self.target_missed}

    def facts(self) -> list[Fact]:
        facts = self._depth("Cancellation")
        if self.target_db is not None:
            verdict = "was missed" if self.target_missed else "was met"
            facts.append(Fact("Target", f"{self.target_db:g} dB", verdict))
        if self.reference == BARE_CHANNEL:
            facts.append(Fact("Before tuning", in_db(self.parked_db), "with the taps parked"))
        reused = "from a stored calibration" * self.calibration_reused
        return [*facts, Fact("Captures", f"{self.captures:,}", reused)]


@dataclass(frozen=True, kw_only=True, repr=False)
class TrackResult(Depth, BenchResult):
    """The outcome of tracking. Its depth and arrays are the last at `codes`, which the board holds.

    Attributes:
        median_db, worst_db: Over all `readings` while tracking, failed steps included.
        steps, undone, jumps: Moves that stayed, moves taken back, and sudden changes.
        tuned_db: What each tune gave, in turn. A board that changes is tuned again.
    """

    median_db: float
    worst_db: float
    steps: int
    undone: int
    jumps: int
    readings: int
    duration_s: float
    tuned_db: tuple[float, ...] = ()

    def facts(self) -> list[Fact]:
        span = f"over {counted(self.readings, 'reading')} in {duration(self.duration_s)}"
        facts = [
            Fact("Median while tracking", in_db(self.median_db), f"against the {self.reference}"),
            *self._depth("At the end"),
            Fact("Worst", in_db(self.worst_db), f"{span}, trial moves included"),
        ]
        if self.tuned_db:
            first, *later = map(in_db, self.tuned_db)
            again = f"at first, and then {', '.join(later)}" if later else ""
            facts.append(Fact("Tuned to", first, again))
        moves = Fact("Moves", f"{self.steps} kept, {self.undone} undone")
        return [*facts, moves, Fact("Sudden changes", str(self.jumps))]


@dataclass(frozen=True)
class AnalyserReading:
    """What the spectrum analyser saw at the receiver's input, less its own noise.

    Attributes:
        cancellation_db: `parked_dbm` over `residual_dbm`, corrected for what parked taps leak.
        noise_limited: The residual was lost in the analyser's noise, so the truth may be deeper.
        floor_dbm: Its reading with the transmitter off.
        full_scale_dbm: The input that the radio shows as 0 dBFS, at an RX gain of `rx_gain_db`.
    """

    cancellation_db: float
    noise_limited: bool
    parked_dbm: float
    residual_dbm: float
    floor_dbm: float
    full_scale_dbm: float
    rx_gain_db: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Measurement(Depth, BenchResult):
    """The cancellation at given codes. `earlier_db` is that of the run that they came from."""

    spectrum_analyser: AnalyserReading | None = None
    earlier_db: float | None = None
    earlier_noise_limited: bool = False

    def facts(self) -> list[Fact]:
        facts = self._depth("Cancellation")
        if self.earlier_db is not None:
            change = f"for a change of {self.cancellation_db - self.earlier_db:+z.1f} dB since"
            change *= not (self.noise_limited or self.earlier_noise_limited)  # bounds tell none
            earlier = in_db(self.earlier_db, self.earlier_noise_limited)
            facts.append(Fact("In the earlier run", earlier, change))
        if seen := self.spectrum_analyser:
            levels = (
                f"from {seen.parked_dbm:.1f} dBm parked to {seen.residual_dbm:.1f} dBm at these "
                f"codes; its own noise is {seen.floor_dbm:.1f} dBm"
            )
            gain = f"at RX gain {seen.rx_gain_db:g} dB"
            facts += [
                Fact("Spectrum analyser", in_db(seen.cancellation_db, seen.noise_limited), levels),
                Fact("0 dBFS", f"{seen.full_scale_dbm:.1f} dBm", gain),
            ]
        return facts


@dataclass(frozen=True, kw_only=True, repr=False)
class CalibrateResult(BenchResult):
    """A stored calibration. `rough` says that the bits alone do not explain the parts' errors."""

    file: Path
    rough: bool

    def facts(self) -> list[Fact]:
        return [Fact("Calibration", str(self.file), f"from {counted(self.captures, 'capture')}")]


@dataclass(frozen=True, kw_only=True, repr=False)
class SolveResult(Depth):
    """Codes for a channel file. Its depth is predicted on the file's own `points` in the band.

    Attributes:
        unquantised_db: What these delays allow with perfect parts.
        solve_ms: The time spent on finding the codes.
    """

    unquantised_db: float
    solve_ms: float
    points: int
    method: str

    def facts(self) -> list[Fact]:
        points = f"on {counted(self.points, 'point')} of the channel"
        perfect = Fact("With perfect parts", in_db(self.unquantised_db), points)
        return [*self._depth("Predicted cancellation", basis=""), perfect]


@dataclass(frozen=True, kw_only=True, repr=False)
class SweepResult(BenchResult):
    """A sweep as its run holds it: a row for each point, and how far they stray from the theory."""

    points: tuple[dict[str, Any], ...]
    largest_gap_db: float | None = None

    def facts(self) -> list[Fact]:
        taken = f"from {counted(self.captures, 'capture')}" * bool(self.captures)
        facts = [Fact("Points", str(len(self.points)), taken)]
        if self.largest_gap_db is not None:
            counts = "of the points that are in range and above the noise"
            facts.insert(0, Fact("Largest gap from the theory", in_db(self.largest_gap_db), counts))
        return facts

    def tables(self) -> list[Table]:
        source = "Simulated" if self.simulated else "Measured"
        columns = ["Parts", "Taps", "Theory, dB", "90 % range", f"{source}, dB", "Note"]
        return [Table(columns, [*map(_sweep_row, self.points)])]


def tap_table(layout: BoardLayout, codes: Codes, dead_taps: Collection[int] = ()) -> Table:
    """Return each tap's code, and the setting that it nominally gives."""
    settings = [kind.describe(code) for kind, code in zip(layout.kinds, codes, strict=True)]
    keys = [key for key in _SETTINGS if any(key in setting for setting in settings)]
    if layout.is_controls:
        headings, labels = ["Control", "Name"], [kind.controls[0].name for kind in layout.kinds]
    else:
        headings, labels = ["Tap", "Delay, ns"], [f"{delay:g}" for delay in layout.delays_ns]
    rows = [
        (
            tap,
            label,
            *(format(setting[key], _SETTINGS[key][1]) if key in setting else "" for key in keys),
            f"{[*code]}" + " dead" * (tap in dead_taps),
        )
        for tap, (label, setting, code) in enumerate(zip(labels, settings, codes, strict=True))
    ]
    return Table((*headings, *(_SETTINGS[key][0] for key in keys), "Code"), rows)


def _sweep_row(point: dict[str, Any]) -> list[str]:
    is_dithered = point["panel"] == "by_pa"
    margin_db = max(point["measured_high_db"] - point["measured_db"], 0.1)
    margin = (
        " or more" if point["noise_limited"] else f" ± {margin_db:.1f}" * (not point["single_draw"])
    )
    notes = {
        f"Theorem {point['theorem']}, dithered": is_dithered,
        "one rounding": point["single_draw"],
        "a weight is out of range": not point["in_range"],
    }
    cells = ["{phase_bits} bits, {step_db:g} dB", "{taps}", "{theory_db:.1f}"]
    cells += ["{theory_low_db:.1f} to {theory_high_db:.1f}" * (not is_dithered)]
    cells += ["{measured_db:.1f}" + margin, "; ".join(note for note in notes if notes[note])]
    return [cell.format(**point) for cell in cells]


def in_db(value: float, is_bound: bool = False) -> str:
    return f"{value:z.1f} dB{' or more' * is_bound}"
