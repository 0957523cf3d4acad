"""Assembling the performance page from the areas' sections."""

import os
import platform
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

AREAS = (
    "methods",
    "tuning",
    "boards",
    "controls",
    "detector",
    "bad_days",
    "promise",
    "calibration",
    "tracking",
    "traffic",
    "speed",
    "watch",
    "emulated",
    "instruments",
    "files",
    "theory",
    "digital",
    "stream",
    "network",
)
_MARKER = "<!-- python -m benchmarks {} -->"
_HEADER = """\
# Performance

Every figure here is simulated, or computed from public measurements. None is from our own bench.

`make benchmarks` writes this page, and needs the [public measurements](data-sources.md).
A figure in brackets is the worst run's, beside the median.

Measured on {setup}."""


def updated(page: str, sections: Mapping[str, str], setup: str) -> str:
    """Return the page with these areas' sections replaced, and the others as they were.

    While older sections remain, so does their header, and a new one from elsewhere says so.
    """
    header, *parts = re.split(_MARKER.format(r"(\w+)"), page)
    old = dict(zip(parts[::2], parts[1::2], strict=True))
    if not old.keys() & (set(AREAS) - sections.keys()):
        header = _HEADER.format(setup=setup)
    note = "" if setup in header else f"\n\nThis section was measured on {setup}."
    texts = old | {area: text.strip() + note for area, text in sections.items()}
    marked = [f"{_MARKER.format(area)}\n\n{texts[area].strip()}" for area in AREAS if area in texts]
    return "\n\n".join([header.strip(), *marked]) + "\n"


def describe_setup() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpu_info.read_text() if cpu_info.exists() else "")
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')} and SciPy {version('scipy')}"
    )
