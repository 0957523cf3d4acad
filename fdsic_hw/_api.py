"""The names that `fdsic_hw` offers, and keeps in every later release."""

from fdsic_calibration.files.responses import read_response
from fdsic_calibration.files.samples import read_samples
from fdsic_drivers.errors import FdsicError, HardwareError, InputError
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.jobs.calibrate import calibrate
from fdsic_hw.jobs.doctor import doctor
from fdsic_hw.jobs.measure import measure
from fdsic_hw.jobs.off import off
from fdsic_hw.jobs.set_codes import set_codes
from fdsic_hw.jobs.solve import solve
from fdsic_hw.jobs.track import track
from fdsic_hw.jobs.tune import tune
from fdsic_hw.runs.folder import load_run
from fdsic_hw.runs.report import report
from fdsic_hw.theory.comparison import compare
from fdsic_hw.theory.design import design_board
from fdsic_hw.theory.sweep import sweep

__all__ = [
    "FdsicError",
    "HardwareError",
    "InputError",
    "calibrate",
    "compare",
    "design_board",
    "doctor",
    "load_bench",
    "load_run",
    "measure",
    "off",
    "open_bench",
    "read_response",
    "read_samples",
    "report",
    "set_codes",
    "solve",
    "sweep",
    "track",
    "tune",
]
