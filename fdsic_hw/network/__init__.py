"""From a floor plan and a station's cancellation to the throughput of a network."""

from fdsic_hw.network.channels import Trace, load_trace
from fdsic_hw.network.figures import write_figures
from fdsic_hw.network.plan import load_plan
from fdsic_hw.network.study import NetworkStudy, study_network
from fdsic_hw.network.tracing import trace_plan

__all__ = [
    "NetworkStudy",
    "Trace",
    "load_plan",
    "load_trace",
    "study_network",
    "trace_plan",
    "write_figures",
]
