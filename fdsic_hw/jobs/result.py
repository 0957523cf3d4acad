"""What the results of jobs have in common: their arrays, their plot and their short forms."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_hw.runs.folder import Run, Spectra, read_tracking
from fdsic_hw.wording import START_CODES

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_IN_REPR = ("cancellation_db", "median_db", "file", "captures")


class Result:
    """A dataclass of plain figures, which are a command's JSON, with its run's arrays behind it."""

    def with_run(self, run: Run) -> Self:
        object.__setattr__(self, "_run", run)  # not a field, so `asdict` and `==` stay plain
        return self

    @property
    def run(self) -> Run:
        """The run as it ended, whether or not it was saved. `load_run` adds its tracking log."""
        run: Run | None = vars(self).get("_run")
        if run is None:
            raise InputError(f"this {type(self).__name__} has no arrays: no job made it.")
        return run

    @property
    def spectra(self) -> Spectra:
        if self.run.spectra is None:
            raise InputError(f"`{self.run.command}` gives no spectra.")
        return self.run.spectra

    @property
    def freq_hz(self) -> Real:
        """Offsets from the carrier."""
        return self.spectra.freq_hz

    @property
    def bare(self) -> Complex:
        """The channel before cancellation, at `freq_hz`."""
        return self.spectra.bare

    @property
    def residual(self) -> Complex:
        """What the board leaves of it."""
        return self.spectra.residual

    @property
    def noise(self) -> Real:
        """The variance of each value of `residual`."""
        return self.spectra.noise

    def plot(self, name: str | None = None) -> "Plot":
        """Return a Matplotlib figure of this result.

        Args:
            name: Such as "spectrum", "convergence", "delay_profile" or "tracking".
        """
        from fdsic_hw.runs.named_figures import result_figure

        return result_figure(self._tracked_run(), name)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the plot as PNG, PDF or SVG, or its data as CSV."""
        return self.plot().save(path)

    def _tracked_run(self) -> Run:
        run = self.run
        return replace(run, tracking=read_tracking(run.folder)) if run.saved else run

    def _repr_html_(self) -> str | None:
        from fdsic_hw.reporting.result_view import result_html

        if "_run" not in vars(self):  # a notebook then shows the repr
            return None
        figures = {name: value for name, value in vars(self).items() if name != "_run"}
        return result_html(type(self).__name__, figures, self._tracked_run())

    def __repr__(self) -> str:
        values = vars(self)
        shown = [
            f"{name}={values[name]:.1f}" if name.endswith("_db") else f"{name}={values[name]}"
            for name in _IN_REPR
            if name in values
        ]
        if values.get("reference") == START_CODES:
            shown.append(f"reference={START_CODES!r}")
        if (run := values.get("_run")) and run.status == "failed":
            shown.append("status='failed'")
        shown += [f"{flag}=True" for flag in ("noise_limited", "simulated") if values.get(flag)]
        if kinds := dict.fromkeys(notice.kind for notice in values.get("warnings", ())):
            shown.append(f"warnings={[*kinds]}")
        return f"<{type(self).__name__} {', '.join(shown)}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class BenchResult(Result):
    """The outcome of a job that opened a bench.

    Attributes:
        simulated: Whether the radio was the built-in simulator.
        warnings: Each has a `kind`, which is a stable name, and a `message`.
    """

    simulated: bool = False
    warnings: tuple[Notice, ...] = ()
