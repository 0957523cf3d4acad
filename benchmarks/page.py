"""Assembling the performance page from the areas' sections."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
AREAS = (
    "methods",
    "boards",
    "sensors",
    "bad_days",
    "promise",
    "tracking",
    "traffic",
    "digital",
    "stream",
    "speed",
)
_MARKER = "<!-- {} -->"
_HEADER = """\
# Performance

Every figure here is simulated, or computed from [public measurements](data-sources.md). \
None comes from running fdsic on real hardware.

A depth is the simulator's true cancellation of the bare channel, whatever fdsic reported. A \
capture is one measurement of the leakage. Each seed draws an office and the errors of the \
board's parts. Figures are medians, with the worst run in brackets. The standard board has four \
taps, each with a 0.25 dB attenuator and an 8-bit phase shifter.

`make benchmarks` writes this page, and `python -m benchmarks --all` prints many more figures. \
These were measured on {setup}."""


def updated(page: str, area: str, section: str, setup: str) -> str:
    """Return the page with this area's section replaced, and the others as they were."""
    _, *parts = re.split(_MARKER.format(r"(\w+)"), page)
    texts = dict(zip(parts[::2], parts[1::2], strict=True)) | {area: section}
    marked = [f"{_MARKER.format(name)}\n\n{texts[name].strip()}" for name in AREAS if name in texts]
    return "\n\n".join([_HEADER.format(setup=setup), *marked]) + "\n"


def describe_setup() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpu_info.read_text() if cpu_info.exists() else "")
    return (
        f"{model[1] if model else platform.machine()}, with {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {version('numpy')} and SciPy {version('scipy')}"
    )
