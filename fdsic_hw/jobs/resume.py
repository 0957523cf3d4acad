"""Going on from a run: its codes, if they suit this bench, and its null, with no parking."""

from itertools import groupby

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.sounder import Restarted
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_common.wording import counted
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Start
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import Session
from fdsic_hw.jobs.tune import Tuning
from fdsic_hw.runs.folder import ARRAYS_FILE, CALIBRATION_FILE, Run, as_damage
from fdsic_hw.tuning.tuner import Earlier, Tracker

_TRIES = 3
_STARTS_DB = (35, 20)  # depths to start a sensor at, where the null is in its noise


def codes_of_run(run: Run, bench: Bench, must_cancel: bool = False) -> Codes:
    """Return the codes that the run left on its board, if they mean the same on this one.

    Args:
        must_cancel: Refuse a run that failed, or whose null cannot be this bench's.
    """
    run.finished_spectra()
    tuned, layout = run.checked_bench, bench.layout
    if (then := _grid(tuned.layout)) != (now := _grid(layout)):
        raise InputError(
            f"{run.folder}: it tuned {then}, but this bench has {now}. Tune this bench."
        )
    if must_cancel and run.result.get("failed"):
        raise InputError(f"{run.folder}: that run failed, so it left no null. Tune again.")
    differences = {
        "a simulated board": tuned.simulated and not bench.simulated,
        "other delays": tuned.layout.delays_ns != layout.delays_ns,
        "another carrier": tuned.radio.center_hz != bench.radio.center_hz,
    }
    if found := " and ".join(difference for difference, holds in differences.items() if holds):
        doubt = f"{run.folder} had {found}, so its codes may not cancel. Tune this bench."
        if must_cancel:
            raise InputError(doubt)
        warn("other_bench", doubt)
    with as_damage(run.folder):
        return layout.checked(run.result["codes"])


def budget_cut(run: Run) -> str | None:
    """Return why the power budget lowered the run's TX gain, if it did."""
    return next((w.message for w in reversed(run.warnings) if w.kind == "power_budget"), None)


class Resuming(Tuning):
    """What a run left to go on with. One that will not serve is refused before any device opens.

    Attributes:
        start: How to open the bench, in place of parking it.
    """

    def __init__(self, run: Run, bench: Bench, calibration: PathLike | None = None) -> None:
        codes, spectra = codes_of_run(run, bench, must_cancel=True), run.finished_spectra()
        if not run.saved:
            raise InputError(f"{run.folder}: that run was not saved. Tune again.")
        by_power = bench.sensor == "detector" or spectra.freq_hz.size == 1
        if not (calibration or bench.layout.is_controls or by_power):
            calibration = run.folder / CALIBRATION_FILE
            if not calibration.is_file():
                raise InputError(f"{run.folder} holds no calibration. Name the run of a tune.")
        super().__init__(bench, "search", calibration, any_waveform=True)
        with as_damage(run.folder), np.load(run.folder / ARRAYS_FILE) as arrays:
            steps = [bench.layout.checked(step["codes"]) for step in run.steps]
            self._earlier = Earlier(codes, spectra.bare, steps, arrays["steps"], spectra.freq_hz)
        depths_db = (step["cancellation_db"] or 0 for step in run.steps)
        near = {db: at for db, at in zip(depths_db, steps, strict=True) if db > _STARTS_DB[-1] - 5}
        louder = (near[min(near, key=lambda db: abs(db - aim))] for aim in _STARTS_DB if near)
        self.start, self._cut = Start(codes, run.result["cancellation_db"], louder=(*louder,)), None
        if self.made_on.get("radio", {}).get("driver") == bench.radio.driver:
            self.start = self.start._replace(tx_gain_db=self.made_on["tx_gain_db"])
            self._cut = budget_cut(run)

    def take_up(self, session: Session, tuner: Tracker) -> Reading:
        """Return a reading near the run's codes. However this ends, the board is near them."""
        meter, earlier = session.meter, self._earlier
        if meter.sounder.abilities.phase and earlier.freq_hz.size == 1:
            raise InputError("a detector's run has no phase to go on from. Tune this bench.")
        if self._cut and self.start.tx_gain_db < session.rig.bench.radio.tx_gain_db:
            warn("power_budget", self._cut)  # it still holds, and `hold` must find it in this run
        meter.stay_near(earlier.codes, may_wait=True)
        session.recorder.begin("resuming")
        for tries_left in reversed(range(_TRIES)):
            try:
                null = tuner.take_up(earlier)
                break
            except BaseException as error:
                session.fall_back(earlier.codes, error)
                if not (tries_left and isinstance(error, Restarted)):
                    raise
        self.keep_calibration(session, tuner)
        return null


def _grid(layout: BoardLayout) -> str:
    """Say all that gives a board's codes their meaning, such as "4 taps of 128 x 0.25 dB"."""
    noun = layout.kinds[0].noun
    taps = (
        " and ".join(dict.fromkeys(_steps(control.part) for control in kind.controls))
        for kind in layout.kinds
    )
    counts = [(len(list(alike)), steps) for steps, alike in groupby(taps)]
    return ", ".join(f"{counted(count, noun)} of {steps}" for count, steps in counts)


def _steps(part: Part) -> str:
    volts = f" on {part.voltage.first_v:g} to {part.voltage.last_v:g} V" if part.voltage else ""
    if isinstance(part, Attenuator):
        return f"{part.levels} x {part.step_db:g} dB{volts}"
    if isinstance(part, PhaseShifter):
        return f"{part.bits} {'analog ' * part.is_analog}phase bits{volts}"
    if isinstance(part, VectorModulator):
        return f"{part.levels} levels of I and Q{volts}"
    return f"{part.levels} levels{volts}"
