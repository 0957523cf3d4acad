"""Drawing the paper's figures again, group by group."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from fdsic_calibration.storage import check_writable
from fdsic_drivers.errors import InputError

# Each module has a `write_paper_figures`, and is imported only if its group is drawn.
GROUPS = {
    "analog": "fdsic_hw.theory.analog_figures",
    "methods": "fdsic_hw.theory.methods_figure",
    "link": "fdsic_hw.digital.paper",
    "network": "fdsic_hw.network.paper",
}


def draw_paper(
    folder: Path,
    groups: Sequence[str] = tuple(GROUPS),
    progress: Callable[[str], None] = lambda text: None,
) -> list[Path]:
    """Write each figure as PNG and PDF, with its data as CSV. Return the files."""
    for group in groups:
        if group not in GROUPS:
            raise InputError(f"{group!r} is not a group of figures. Use {', '.join(GROUPS)}.")
    check_writable(folder / "figure.png")
    files: list[Path] = []
    for group in dict.fromkeys(groups):
        files += import_module(GROUPS[group]).write_paper_figures(folder, progress)
    return files
