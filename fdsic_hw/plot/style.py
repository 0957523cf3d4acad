"""Figures: the look that all share, and each as a file, as HTML or as a table of its numbers."""

import io
import os
import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
from markupsafe import Markup
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.text import Text

from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.storage import Writer, check_writable, save_csv, write_derived

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP"
_SUFFIXES = (".png", ".pdf", ".svg", ".csv")
_SIMULATED = "Simulated: no hardware was measured"

COLUMN_IN = 3.5
"""The width of a column in an IEEE paper."""
_PAPER_TEXT = 0.8  # 8 points, as in such a paper's captions
_PAPER_HEIGHT = 0.64
_WIDTHS_IN = (2.5, 20)

_Points = list[tuple[Any, Any]]

_XLINK_HREF = "{http://www.w3.org/1999/xlink}href"


class Plot(Figure):
    """A Matplotlib figure that a notebook shows without pyplot, and that is fit to publish.

    Attributes:
        rows: The table behind it, where that says more than the points that it draws.
    """

    rows: Sequence[Mapping[str, object]] = ()
    _is_for_paper = False

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it as PNG, PDF or SVG, or write the numbers that it draws as CSV."""
        check_figure_file(Path(path))
        return save_figure(self, Path(path))[0]

    def for_paper(self, width_in: float = COLUMN_IN) -> Self:
        """Fit it to a column this wide, with 8-point text and no title, which a caption replaces.

        Panels that stand side by side take two columns.
        """
        check_width(width_in)
        if not self._is_for_paper:
            self._is_for_paper = True
            self.set_figheight(_PAPER_HEIGHT * self.get_figheight())
            for text in self.findobj(Text):
                text.set_fontsize(_PAPER_TEXT * float(text.get_fontsize()))
            for axes in self.axes:
                axes.tick_params(labelsize=_PAPER_TEXT * 10)
        places = [axes.get_subplotspec() for axes in self.axes]
        self.set_figwidth(width_in * (1 + any(at and not at.is_first_col() for at in places)))
        remove_title(self)
        return self

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # TrueType: publishers refuse the default Type 3.
        fonts = rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})
        with fonts, warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph .* missing|Matplotlib currently does not")
            super().savefig(*args, **kwargs)
        is_text = kwargs.get("format") == "svg" and rcParams["svg.fonttype"] == "none"
        if not is_text and any(str(each.message).startswith("Glyph") for each in caught):
            warn(
                "missing_glyph",
                "a figure's font lacks some letters of its text, which are drawn as boxes. Add a "
                "font that has them to font.family in your matplotlibrc.",
            )

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def new_figure(width_in: float = 7.0, height_in: float = 4.2) -> Plot:
    """Return an empty figure that needs no display and touches no global state."""
    return Plot(figsize=(width_in, height_in), dpi=130, layout="constrained")


def add_axes(
    figure: Figure,
    x_label: str,
    y_label: str,
    title: str = "",
    at: tuple[int, int, int] = (1, 1, 1),
) -> Axes:
    """Add labelled axes. `at` is rows, columns and the position among them, from 1."""
    axes = figure.add_subplot(*at)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return axes


def curve_style(number: int) -> dict[str, Any]:
    """Return the colour, dashes and marker of an axes' n-th curve, so that it survives print."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def add_legend(figure: Figure, columns: int) -> None:
    figure.legend(
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        columnspacing=1.2,
        handlelength=1.6 if columns > 1 else 3,
        handletextpad=0.5,
    )


def show_at_least(axes: Axes, span: float) -> None:
    """Widen the y axis to this span, so that a steady curve does not look wild."""
    low, high = axes.get_ylim()
    margin = max(span - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)


def mark_simulated(figure: Plot, simulated: bool = True) -> Plot:
    """Say on the picture itself that nothing was measured, as pictures travel alone."""
    if simulated:
        figure.suptitle(_SIMULATED, x=0.99, ha="right", fontsize="small", color=COLOURS[1])
    return figure


def remove_title(figure: Figure) -> None:
    """Take off a lone title. Those of several panels tell them apart, and stay."""
    titled = [axes for axes in figure.axes if axes.get_title(loc="left")]
    if len(titled) == 1:
        titled[0].set_title("", loc="left")


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or as a hidden label."""
    return text.replace("$", r"\$") if not text.startswith("_") else literal(f" {text}")


def check_width(width_in: float) -> None:
    least, most = _WIDTHS_IN
    if not least <= width_in <= most:
        raise InputError(f"a figure cannot be {width_in:g} inches wide. Give {least} to {most}.")


def check_figure_file(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw to {path}. Name a file that ends in {', '.join(_SUFFIXES)}.")
    check_writable(path)


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def save_figure(figure: Plot, *paths: Path) -> list[Path]:
    """Write the figure in the format that each path's suffix names. CSV gives what it draws."""
    # Laid out once here, or Matplotlib would do that and draw twice for each file.
    if engine := figure.get_layout_engine():
        with warnings.catch_warnings(action="ignore"):  # `savefig` tells of missing letters
            engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        for path in paths:
            if (kind := path.suffix.lstrip(".").lower()) == "csv":
                save_rows(path, figure.rows or _marked_rows(figure))
            else:
                write_derived(path, rendered(figure, kind))
    finally:
        figure.set_layout_engine(engine)
    return [*paths]


def save_pictures(figure: Plot, stem: Path, with_data: bool = False) -> list[Path]:
    """Write the figure as PNG and as PDF, and if asked what it draws as CSV."""
    return save_figure(figure, *map(stem.with_suffix, (".png", ".pdf", *[".csv"] * with_data)))


def _marked_rows(figure: Figure) -> list[dict[str, Any]]:
    rows = drawn_rows(figure)
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | row | {"simulated": figure.get_suptitle() == _SIMULATED} for row in rows]


def save_rows(
    path: Path, rows: Sequence[Mapping[str, object]], write: Writer = write_derived
) -> Path:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return save_csv(path, columns, [[row.get(key) for key in columns] for row in rows], write)


def drawn_rows(figure: Figure) -> list[dict[str, Any]]:
    """Return a row for each point of each line, scatter and bar. The axes' labels are its keys.

    A curve is named by its label, which stays out of the legend if it starts with "_".
    """
    rows = []
    for axes in figure.axes:
        panel = {"panel": axes.get_title(loc="left")} if _has_panels(figure) else {}
        # Of stacked panels, only the lowest labels the axis that they share.
        x_key = axes.get_xlabel() or figure.axes[-1].get_xlabel() * _is_stacked(axes) or "x"
        y_key = axes.get_ylabel() or "y"
        for number, (label, points) in enumerate(_curves(axes), 1):
            is_unnamed = not label or label.startswith(("_child", "_container", "_nolegend"))
            name = f"curve {number}" if is_unnamed else label.removeprefix("_").replace(r"\$", "$")
            rows += [{**panel, "curve": name, x_key: x, y_key: y} for x, y in points]
    return rows


def _has_panels(figure: Figure) -> bool:
    return sum(bool(axes.get_title(loc="left")) for axes in figure.axes) > 1


def _is_stacked(axes: Axes) -> bool:
    place = axes.get_subplotspec()
    return place is not None and not place.is_last_row()


def _curves(axes: Axes) -> Iterator[tuple[str, _Points]]:
    for line in axes.lines:
        points = _plain(line.get_xydata())
        if line.get_transform() is axes.get_yaxis_transform():  # a rule has only one coordinate
            points = [(None, points[0][1])]
        elif line.get_transform() is axes.get_xaxis_transform():
            points = [(points[0][0], None)]
        yield str(line.get_label()), points
    for collection in axes.collections:
        if isinstance(collection, PathCollection):
            yield str(collection.get_label()), _plain(collection.get_offsets())
    for bars in axes.containers:
        if isinstance(bars, BarContainer):
            yield str(bars.get_label()), [_bar_end(axes, bar, bars.orientation) for bar in bars]


def _bar_end(axes: Axes, bar: Any, orientation: str | None) -> tuple[Any, Any]:
    """Return where a bar ends, and the name of the tick that it stands at if there is one."""
    along = int(orientation != "horizontal")
    point = [*bar.get_center()]
    point[along] = bar.get_xy()[along] + (bar.get_width(), bar.get_height())[along]
    across = (axes.yaxis, axes.xaxis)[along]
    for at, tick in zip(across.get_ticklocs(), across.get_ticklabels(), strict=True):
        if np.isclose(at, point[1 - along]):
            point[1 - along] = " ".join(tick.get_text().split())
            break
    x, y = (value if isinstance(value, str) else float(f"{value:.6g}") for value in point)
    return x, y


def _plain(points: Any) -> _Points:
    return [(float(f"{x:.6g}"), float(f"{y:.6g}")) for x, y in np.asarray(points, float)]


def notebook_view(figure: Figure, description: str, sentences: Iterable[str]) -> str:
    """Return a PNG over some text. Jupyter strips inline SVG from someone else's notebook."""
    source = f"data:image/png;base64,{b64encode(rendered(figure, 'png')).decode()}"
    width_px = round(90 * figure.get_figwidth())
    picture = f'<img src="{source}" alt="{escape(description)}" width="{width_px}">'
    text = "<br>".join(map(escape, sentences))
    return f'<div class="tex2jax_ignore mathjax_ignore">{picture}<p>{text}</p></div>'


def inline_svg(figure: Figure, prefix: str, description: str) -> Markup:
    """Return an <svg> element that takes its width from the page.

    Args:
        prefix: Starts each id, and must differ from that of every other figure on the page.
        description: What a screen reader says.
    """
    # Text stays text, so the browser finds a font for any script. The salt makes ids repeatable.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fdsic"}):
        root = ElementTree.fromstring(rendered(figure, "svg"))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = dict(_scoped(*pair, prefix) for pair in element.attrib.items())
        element.tail = None
    root[:] = [child for child in root if child.tag != "metadata"]
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _scoped(name: str, value: str, prefix: str) -> tuple[str, str]:
    if name == "id":
        return name, f"{prefix}-{value}"
    if name == _XLINK_HREF:
        return "href", value.replace("#", f"#{prefix}-")
    return name, value.replace("url(#", f"url(#{prefix}-")
