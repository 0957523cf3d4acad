"""A figure in HTML: as a notebook shows it, or as SVG that can stand in a page beside others."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from xml.etree import ElementTree

from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from fdsic_hw.plot.style import rendered

_XLINK_HREF = "{http://www.w3.org/1999/xlink}href"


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
