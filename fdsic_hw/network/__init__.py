"""From a floor plan and a station's cancellation to the throughput of a network."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fdsic_hw.network.channels import Trace, load_trace
from fdsic_hw.network.plan import load_plan
from fdsic_hw.network.study import NetworkStudy, study_network
from fdsic_hw.network.tracing import trace_plan

if TYPE_CHECKING:
    from fdsic_hw.network.figures import write_figures

__all__ = [
    "NetworkStudy",
    "Trace",
    "load_plan",
    "load_trace",
    "study_network",
    "trace_plan",
    "write_figures",
]

# Matplotlib loads only when something is drawn.
_LAZY = {"write_figures": "fdsic_hw.network.figures"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
