"""Figures: the look that all share, and each as a file, as HTML or as a table of its numbers."""

import io
import os
import string
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
from markupsafe import Markup
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.storage import Writer, check_writable, save_csv, write_derived
from fdsic_hw.parallel import in_parallel

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP"
_SUFFIXES = (".png", ".pdf", ".svg", ".csv")
_SIMULATED = "Simulated: no hardware was measured"
_PLAIN_LETTERS = {*string.printable, *"−°±"} - {"$"}

COLUMN_IN = 3.5
"""The width of a column in an IEEE paper."""
_PAPER_TEXT = 0.8  # 8 points, as in such a paper's captions
_PAPER_HEIGHT = 0.64
_WIDTHS_IN = (2.5, 20)

_Points = list[tuple[Any, Any]]
_Rows = Sequence[Mapping[str, object]]

_XLINK_HREF = "{http://www.w3.org/1999/xlink}href"


class Plot(Figure):
    """A Matplotlib figure that a notebook shows without pyplot, and that is fit to publish.

    Attributes:
        rows: The table behind it, where that says more than the points that it draws.
    """

    rows: _Rows = ()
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


Drawings = Mapping[str, Callable[[], Plot]]
"""What draws each figure of a set, by the name of its files."""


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
    # Given no y, Matplotlib measures every tick at each drawing, to keep clear of an offset.
    axes.set_title(literal(title), loc="left", y=1, fontsize="medium", fontweight="bold")
    axes.ticklabel_format(useOffset=False)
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
    if len(titled := _titled(figure)) == 1:
        titled[0].set_title("", loc="left")


def _titled(figure: Figure) -> list[Axes]:
    return [axes for axes in figure.axes if axes.get_title(loc="left")]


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
    return _write(_contents(figure, paths))


def save_pictures(figure: Plot, stem: Path, with_data: bool = False) -> list[Path]:
    """Write the figure as PNG and as PDF, and if asked what it draws as CSV."""
    return save_figure(figure, *map(stem.with_suffix, (".png", ".pdf", *[".csv"] * with_data)))


def save_all(drawings: Drawings, folder: Path, progress: Callable[[str], None]) -> list[Path]:
    """Draw each named figure, and write it as PNG, PDF and CSV."""

    def draw(name: str) -> dict[Path, bytes | _Rows]:
        figure = drawings[name]()
        for text in figure.findobj(Text):
            font = text.get_fontproperties()
            (face := font.copy()).set_size(10)  # the search is slow for each new size
            whole = Path(findfont(face))
            if whole.stem.startswith("DejaVuSans") and {*text.get_text()} <= _PLAIN_LETTERS:
                font.set_file(_plain_font(whole, Path(fonts, f"{os.getpid()}-{whole.name}")))
        return _contents(figure, [folder / f"{name}.{kind}" for kind in ("png", "pdf", "csv")])

    with TemporaryDirectory(ignore_cleanup_errors=True) as fonts:  # Windows keeps them open
        drawn = in_parallel([partial(draw, name) for name in drawings], "Drawing", progress)
    return [path for contents in drawn for path in _write(contents)]


def _contents(figure: Plot, paths: Iterable[Path]) -> dict[Path, bytes | _Rows]:
    # Laid out once here, or Matplotlib would do that and draw twice for each file.
    if engine := figure.get_layout_engine():
        with warnings.catch_warnings(action="ignore"):  # `savefig` tells of missing letters
            engine.execute(figure)
    figure.set_layout_engine(None)
    try:
        kinds = {path: path.suffix.lstrip(".").lower() for path in paths}
        return {
            path: (figure.rows or _drawn_rows(figure)) if kind == "csv" else rendered(figure, kind)
            for path, kind in kinds.items()
        }
    finally:
        figure.set_layout_engine(engine)


def _write(contents: Mapping[Path, bytes | _Rows]) -> list[Path]:
    for path, content in contents.items():
        if isinstance(content, bytes):
            write_derived(path, content)
        else:
            save_rows(path, content)
    return [*contents]


def _plain_font(whole: Path, part: Path) -> Path:
    """Cut a font down once. Each PDF would read all 6,000 glyphs, for a third of its time."""
    from fontTools import subset

    if not part.exists():
        options = subset.Options(legacy_kern=True, glyph_names=True)
        options.drop_tables += ["FFTM", "GPOS", "MATH"]  # GPOS repeats the kerning, and is slow
        subsetter = subset.Subsetter(options)
        subsetter.populate(text="".join(_PLAIN_LETTERS))
        with subset.load_font(whole, options) as font:
            subsetter.subset(font)
            font.save(part)
    return part


def save_rows(path: Path, rows: _Rows, write: Writer = write_derived) -> Path:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return save_csv(path, columns, [[row.get(key) for key in columns] for row in rows], write)


def _drawn_rows(figure: Figure) -> _Rows:
    """Return a row for each point of each line, scatter and bar. The axes' labels are its keys.

    A curve is named by its label, which stays out of the legend if it starts with "_".
    """
    rows = []
    for axes in figure.axes:
        panel = {"panel": axes.get_title(loc="left")} if len(_titled(figure)) > 1 else {}
        # Of stacked panels, only the lowest labels the axis that they share.
        place = axes.get_subplotspec()
        lowest = figure.axes[-1] if place and not place.is_last_row() else axes
        x_key, y_key = axes.get_xlabel() or lowest.get_xlabel() or "x", axes.get_ylabel() or "y"
        for number, (label, points) in enumerate(_curves(axes), 1):
            is_unnamed = not label or label.startswith(("_child", "_container", "_nolegend"))
            name = f"curve {number}" if is_unnamed else label.removeprefix("_").replace(r"\$", "$")
            rows += [{**panel, "curve": name, x_key: x, y_key: y} for x, y in points]
    blank = dict.fromkeys(key for row in rows for key in row)
    mark = {"simulated": figure.get_suptitle() == _SIMULATED}
    return [{**blank, **row, **mark} for row in rows]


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
    return [(float(f"{x:.6g}"), float(f"{y:.6g}")) for x, y in np.asarray(points, float).tolist()]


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
