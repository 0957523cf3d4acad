"""Drawing the paper's figures again, group by group."""

from collections.abc import Callable, Sequence
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_hw.files.storage import check_writable
from fdsic_hw.files.text import PathLike
from fdsic_hw.network.figures import write_figures
from fdsic_hw.network.study import study_network
from fdsic_hw.paper import analog, link, methods


def _write_network_figures(folder: Path, progress: Callable[[str], None]) -> list[Path]:
    return write_figures(study_network(progress=progress), folder)


GROUPS = {
    "analog": analog.write_paper_figures,
    "methods": methods.write_paper_figures,
    "link": link.write_paper_figures,
    "network": _write_network_figures,
}


def draw_paper(
    folder: PathLike,
    groups: Sequence[str] = tuple(GROUPS),
    progress: Callable[[str], None] = lambda text: None,
) -> list[Path]:
    """Write each figure as PNG and PDF, with its data as CSV. Return the files."""
    for group in groups:
        if group not in GROUPS:
            raise InputError(f"{group!r} is not a group of figures. Use {', '.join(GROUPS)}.")
    folder = Path(folder)
    check_writable(folder / "figure.png")
    files: list[Path] = []
    for group in dict.fromkeys(groups):
        files += GROUPS[group](folder, progress)
    return files
