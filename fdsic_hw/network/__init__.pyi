from .figures import write_figures as write_figures
from .floor import Trace as Trace
from .floor import load_plan as load_plan
from .floor import load_trace as load_trace
from .study import NetworkStudy as NetworkStudy
from .study import study_network as study_network
from .tracing import trace_plan as trace_plan
