"""A result as a notebook shows it: its plot, and its fields by the names that a program uses."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

from markupsafe import Markup

from fdsic_hw.plot.export import notebook_picture
from fdsic_hw.reporting.templating import templates
from fdsic_hw.runs.folder import Run
from fdsic_hw.runs.named_figures import figures_of, marked


def result_html(title: str, fields: Mapping[str, Any], run: Run) -> str:
    figures, picture = dict(figures_of(run)), ""
    for name, draw in [*figures.items()][:1]:
        picture = notebook_picture(marked(draw(), run.simulated), name.replace("_", " "))
    rows = {name: _shown(value) for name, value in fields.items() if name != "warnings"}
    view = templates().get_template("result.html.jinja")
    return view.render(title=title, run=run, rows=rows, picture=Markup(picture), figures=figures)


def _shown(value: Any) -> str:
    if is_dataclass(value) and not isinstance(value, type):
        return ", ".join(f"{name}={_shown(each)}" for name, each in asdict(value).items())
    return f"{value:z.1f}" if isinstance(value, float) else str(value)
