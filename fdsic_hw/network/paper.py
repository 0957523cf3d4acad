"""The paper's system-level figures, on the shipped office."""

from collections.abc import Callable
from pathlib import Path

from fdsic_hw.network.figures import write_figures
from fdsic_hw.network.study import study_network


def write_paper_figures(folder: Path, progress: Callable[[str], None]) -> list[Path]:
    return write_figures(study_network(progress=progress), folder)
