import fdsic_common.errors

from .bench.loading import load_bench as load_bench
from .bench.model import Amplifier as Amplifier
from .bench.model import make_preamble as make_preamble
from .bench.rig import open_bench as open_bench
from .comparing.comparison import compare as compare
from .design.proposal import design_board as design_board
from .files.responses import read_response as read_response
from .files.samples import read_samples as read_samples
from .jobs.calibrate import calibrate as calibrate
from .jobs.doctor.checkup import doctor as doctor
from .jobs.emulate import emulate_pluto as emulate_pluto
from .jobs.measure import measure as measure
from .jobs.off import off as off
from .jobs.set_codes import hold as hold
from .jobs.set_codes import set_codes as set_codes
from .jobs.solve import solve as solve
from .jobs.sweep import sweep as sweep
from .jobs.track import track as track
from .jobs.tune import tune as tune
from .paper import draw_paper as draw_paper
from .reporting.report import report as report
from .runs.folder import load_run as load_run

FdsicError = fdsic_common.errors.FdsicError
HardwareError = fdsic_common.errors.HardwareError
InputError = fdsic_common.errors.InputError
StillTransmittingError = fdsic_common.errors.StillTransmittingError
__version__: str
