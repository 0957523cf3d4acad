"""Digital cancellers, the PA fit and the link budget."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fdsic_hw.digital.amplifier import AmplifierFit, fit_amplifier
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.comparison import Comparison, compare_cancellers
from fdsic_hw.digital.methods import fit_canceller

if TYPE_CHECKING:
    from fdsic_hw.digital.amplifier_bench import measure_amplifier
    from fdsic_hw.digital.link import LinkResult, run_link

__all__ = [
    "AmplifierFit",
    "Canceller",
    "Comparison",
    "LinkResult",
    "compare_cancellers",
    "fit_amplifier",
    "fit_canceller",
    "measure_amplifier",
    "run_link",
]

# These bring in the bench or the tuner, which work on recordings has no use for.
_ON_DEMAND = {
    "LinkResult": "link",
    "measure_amplifier": "amplifier_bench",
    "run_link": "link",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
