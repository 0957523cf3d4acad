import csv
from pathlib import Path

import pytest
from matplotlib.image import imread

from fdsic_common.errors import InputError
from fdsic_hw.plot.style import add_axes, mark_simulated, new_figure, save_all


def test_a_pdf_has_no_type_3_fonts_even_through_savefig():
    figure = new_figure()
    add_axes(figure, "Taps", "Cancellation (dB)")
    figure.savefig("figure.pdf")
    written = Path("figure.pdf").read_bytes()
    assert b"/FontFile2" in written
    assert b"/Type3" not in written


def test_a_figure_for_a_paper_is_a_column_wide_with_small_text_and_no_title():
    figure = new_figure()
    axes = add_axes(figure, "Taps", "Cancellation (dB)", "A title")
    mark_simulated(figure)
    figure.for_paper(7).for_paper().draw_without_rendering()
    assert (figure.get_figwidth(), axes.get_title(loc="left")) == (3.5, "")
    assert {text.get_fontsize() for text in (axes.xaxis.label, *axes.get_yticklabels())} == {8}
    assert "Simulated" in figure.get_suptitle()


def test_a_csv_has_every_line_rule_scatter_and_bar():
    figure = new_figure()
    axes = add_axes(figure, "Taps", "Depth (dB)")
    axes.plot([1, 2], [30, 40.5], label="=SUM(A1)")
    axes.axhline(50, label="_target")
    axes.scatter([3], [45], label="dots")
    axes.bar([4], [20], bottom=5)
    axes.set_xticks([4], ["four\ntaps"])
    with figure.save("figure.csv").open() as table:
        assert [*csv.reader(table)] == [
            ["curve", "Taps", "Depth (dB)", "simulated"],
            ["'=SUM(A1)", "1.0", "30.0", "False"],
            ["'=SUM(A1)", "2.0", "40.5", "False"],
            ["target", "", "50.0", "False"],
            ["dots", "3.0", "45.0", "False"],
            ["curve 4", "four taps", "25.0", "False"],
        ]


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="ends in"):
        new_figure().save("figure.xlsx")


def test_a_set_of_figures_looks_as_each_does_alone_whatever_its_letters(caplog):
    def draw():
        figure = new_figure(3, 2)
        axes = add_axes(figure, "AVATAR office, −3°", "Отдел Ω", "$x^2$ 会")
        axes.plot([-1, 2], [1e-3, 5])
        axes.set_yscale("log")
        return figure

    png, pdf, _ = save_all({"a.1": draw, "b": draw}, Path("set"), print)[:3]

    assert "lacks some letters" in caplog.text
    assert (imread(png) == imread(draw().save("alone.png"))).all()
    assert pdf.name == "a.1.pdf"
    assert b"/FontFile2" in pdf.read_bytes()
