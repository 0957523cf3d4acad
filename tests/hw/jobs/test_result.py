from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fdsic_hw
from fdsic_common.arrays import delay_responses, power_ratio_db
from tests.hw.jobs.watch.benches import small_bench

BENCH = small_bench()
FREQ_HZ = np.linspace(-9e6, 9e6, 91)


@pytest.fixture(scope="module")
def tuned():
    return fdsic_hw.tune(BENCH, out=None, note="<b>door</b> open")


def solved(delay_ns=15):
    channel = 0.01 * delay_responses(FREQ_HZ, np.array([1e-9 * delay_ns]))[:, 0]
    return fdsic_hw.solve(BENCH, (BENCH.radio.center_hz + FREQ_HZ, channel))


def curve(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label() == label).get_xydata()


def test_the_arrays_give_the_figure_that_is_stated(tuned):
    assert tuned.freq_hz.shape == tuned.bare.shape == tuned.residual.shape == tuned.noise.shape
    depth_db = power_ratio_db(tuned.bare, tuned.residual)
    assert depth_db == pytest.approx(tuned.cancellation_db, abs=0.1)
    assert f"cancellation {tuned.cancellation_db:.1f} dB" in repr(tuned)
    assert len(repr(tuned)) < 100


def test_the_plot_is_marked_and_its_arrow_spans_the_depth(tuned):
    figure = tuned.plot()
    arrow, _ = figure.axes[0].texts
    assert isinstance(figure, Figure)
    assert "Simulated" in figure.get_suptitle()
    assert arrow.xyann[1] - arrow.xy[1] == pytest.approx(tuned.cancellation_db)
    with pytest.raises(fdsic_hw.InputError, match="It has spectrum, convergence, delay_profile"):
        tuned.plot("waterfall")


def test_the_notebook_view_has_the_plot_and_the_facts_and_escapes_text(tuned):
    view = tuned._repr_html_()
    assert "data:image/png" in view
    assert all(f"{fact.label}: {fact}" in view for fact in tuned.facts())
    assert "&lt;b&gt;door" in view


def test_a_changed_copy_keeps_its_arrays_and_follows_its_fields(tuned):
    copy = replace(tuned, cancellation_db=1.0)
    assert copy.bare is tuned.bare
    assert copy.figures()["total_isolation_db"] == tuned.isolation_db + 1


def test_the_delay_profile_peaks_at_a_lone_path_even_far_from_the_taps():
    delay_ns, level_db = curve(solved(400).plot("delay_profile"), "bare channel").T
    assert delay_ns[level_db.argmax()] == pytest.approx(400, abs=3)
    assert level_db.max() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("job", "first", "said"),
    [
        (lambda: fdsic_hw.track(BENCH, captures=3), "Tracking", None),
        (
            lambda: fdsic_hw.measure(BENCH, [(20, 0), (40, 0)]),
            "Before and after",
            "Total isolation",
        ),
        (lambda: fdsic_hw.calibrate(BENCH, "board.npz"), "Attenuators", "as it was learnt"),
        (solved, "Before and after", "Predicted cancellation"),
    ],
    ids=["track", "measure", "calibrate", "solve"],
)
def test_every_result_plots_saves_and_reports(job, first, said):
    result = job()
    assert result.plot().axes[0].get_title(loc="left") == first
    assert result.save("data.csv").read_text().startswith("curve,")
    assert type(result).__name__ in result._repr_html_()
    if said:
        assert said in Path(fdsic_hw.report(result)).read_text("utf-8")
