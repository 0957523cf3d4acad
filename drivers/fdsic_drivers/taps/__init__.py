"""The kinds of tap: what a tap's code is made of, and what weight the code nominally gives."""

from fdsic_drivers.taps.kinds import AttenuatorTap as AttenuatorTap
from fdsic_drivers.taps.kinds import Control as Control
from fdsic_drivers.taps.kinds import FreeControl as FreeControl
from fdsic_drivers.taps.kinds import ModulatorTap as ModulatorTap
from fdsic_drivers.taps.kinds import PolarTap as PolarTap
from fdsic_drivers.taps.kinds import TapKind as TapKind
from fdsic_drivers.taps.tables import AnalogPolarTable as AnalogPolarTable
from fdsic_drivers.taps.tables import AttenuatorTable as AttenuatorTable
from fdsic_drivers.taps.tables import ModulatorTable as ModulatorTable
from fdsic_drivers.taps.tables import PolarTable as PolarTable
from fdsic_drivers.taps.tables import TapTable as TapTable
from fdsic_drivers.taps.tables import weights_at as weights_at
