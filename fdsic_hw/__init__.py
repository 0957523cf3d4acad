"""Hardware-in-the-loop self-interference cancellation for full-duplex radio testbeds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each name loads on first use: `fdsic --help` passes through here, and must stay quick.
_HOMES = {
    "Amplifier": "fdsic_drivers.amplifier",
    "FdsicError": "fdsic_common.errors",
    "HardwareError": "fdsic_common.errors",
    "InputError": "fdsic_common.errors",
    "StillTransmittingError": "fdsic_common.errors",
    "calibrate": "fdsic_hw.jobs.calibrate",
    "compare": "fdsic_hw.comparing.comparison",
    "design_board": "fdsic_hw.design.proposal",
    "doctor": "fdsic_hw.jobs.doctor.checkup",
    "draw_paper": "fdsic_hw.paper.groups",
    "emulate_pluto": "fdsic_hw.jobs.emulate",
    "load_bench": "fdsic_hw.bench.loading",
    "load_run": "fdsic_hw.runs.folder",
    "make_preamble": "fdsic_calibration.sounding.preamble",
    "measure": "fdsic_hw.jobs.measure",
    "off": "fdsic_hw.jobs.off",
    "open_bench": "fdsic_hw.bench.rig",
    "read_response": "fdsic_hw.files.responses",
    "read_samples": "fdsic_hw.files.samples",
    "report": "fdsic_hw.reporting.report",
    "set_codes": "fdsic_hw.jobs.set_codes",
    "solve": "fdsic_hw.jobs.solve",
    "sweep": "fdsic_hw.jobs.sweep",
    "track": "fdsic_hw.jobs.track",
    "tune": "fdsic_hw.jobs.tune",
}

if TYPE_CHECKING:
    from fdsic_calibration.sounding.preamble import make_preamble as make_preamble
    from fdsic_common.errors import FdsicError as FdsicError
    from fdsic_common.errors import HardwareError as HardwareError
    from fdsic_common.errors import InputError as InputError
    from fdsic_common.errors import StillTransmittingError as StillTransmittingError
    from fdsic_drivers.amplifier import Amplifier as Amplifier
    from fdsic_hw.bench.loading import load_bench as load_bench
    from fdsic_hw.bench.rig import open_bench as open_bench
    from fdsic_hw.comparing.comparison import compare as compare
    from fdsic_hw.design.proposal import design_board as design_board
    from fdsic_hw.files.responses import read_response as read_response
    from fdsic_hw.files.samples import read_samples as read_samples
    from fdsic_hw.jobs.calibrate import calibrate as calibrate
    from fdsic_hw.jobs.doctor.checkup import doctor as doctor
    from fdsic_hw.jobs.emulate import emulate_pluto as emulate_pluto
    from fdsic_hw.jobs.measure import measure as measure
    from fdsic_hw.jobs.off import off as off
    from fdsic_hw.jobs.set_codes import set_codes as set_codes
    from fdsic_hw.jobs.solve import solve as solve
    from fdsic_hw.jobs.sweep import sweep as sweep
    from fdsic_hw.jobs.track import track as track
    from fdsic_hw.jobs.tune import tune as tune
    from fdsic_hw.paper.groups import draw_paper as draw_paper
    from fdsic_hw.reporting.report import report as report
    from fdsic_hw.runs.folder import load_run as load_run

    __version__: str
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("fdsic-hw")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
