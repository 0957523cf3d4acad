"""Drawing the paper's figures again, group by group."""

from collections.abc import Callable, Sequence
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_hw.files.storage import check_writable
from fdsic_hw.files.text import PathLike
from fdsic_hw.network.figures import pictures as network_pictures
from fdsic_hw.network.study import study_network
from fdsic_hw.paper import analog, link, methods
from fdsic_hw.theory.figures import Pictures, write_pictures

GROUPS: dict[str, Callable[[Callable[[str], None]], Pictures]] = {
    "analog": analog.pictures,
    "methods": methods.pictures,
    "link": link.pictures,
    "network": lambda progress: network_pictures(study_network(progress=progress)),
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
    check_writable(Path(folder) / "figure.png")
    pictures = (each for group in dict.fromkeys(groups) for each in GROUPS[group](progress))
    return write_pictures(pictures, Path(folder))
