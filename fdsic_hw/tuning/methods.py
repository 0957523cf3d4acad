"""The tuner for a method on a kind of board. No job needs to know which it has."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.sounding.detector import DetectorSounder
from fdsic_common.errors import InputError
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.taps import TapTable
from fdsic_hw.tuning.closed_loop import ClosedLoop
from fdsic_hw.tuning.controls.tuner import ControlsTuner
from fdsic_hw.tuning.custom import Method, UsersTuner
from fdsic_hw.tuning.power import PowerTuner
from fdsic_hw.tuning.tuner import Tracker, Tuner
from fdsic_hw.tuning.wiener import IterativeWiener, RoundedWiener

Announce: TypeAlias = Callable[[str], None]

_PAPERS_METHODS = {"wiener": RoundedWiener, "iterative": IterativeWiener}


def search_for(
    layout: BoardLayout, tables: Sequence[TapTable], stored: Calibration | None = None
) -> Callable[[Meter, Announce], Tracker]:
    """Return what makes this board's own tuner, which can track and measure too."""

    def make(meter: Meter, announce: Announce) -> Tracker:
        if layout.is_controls:
            return ControlsTuner(meter, announce)
        if isinstance(meter.sounder, DetectorSounder) and stored is None:
            return PowerTuner(meter, announce, tables, meter.sounder.bandwidth_hz)
        return ClosedLoop(meter, announce, tables, stored)

    return make


def tuner_for(
    method: str | Method,
    layout: BoardLayout,
    tables: Sequence[TapTable],
    stored: Calibration | None,
) -> Callable[[Meter, Announce], Tuner]:
    """Return what makes a method's tuner, or refuse a method that cannot serve this board."""
    if callable(method):
        if stored is not None:
            raise InputError(
                "a method of your own cannot use a calibration. Leave one of them out."
            )
        return partial(UsersTuner, method=method)
    if method == "search":
        return search_for(layout, tables, stored)
    if method not in _PAPERS_METHODS:
        raise InputError(
            f"{method!r} is not a method. Use search, wiener, iterative or module:function."
        )
    if layout.is_controls:
        raise InputError(
            f"{method} needs a model of the taps, and a `controls` board has none. Use search."
        )
    require_complex_weights(layout, method)
    return partial(_PAPERS_METHODS[method], tables=tables, stored=stored)


def require_complex_weights(layout: BoardLayout, method: str) -> None:
    if any(kind.nominal.is_real for kind in layout.kinds):
        raise InputError(
            f"{method} solves for complex weights, and a tap with no phase shifter cannot take "
            "one. Use search."
        )
