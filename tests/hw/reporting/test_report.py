import csv
import html
import json
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.comparing.comparison import compare
from fdsic_hw.jobs.sweep import sweep
from fdsic_hw.jobs.tune import TuningFailed, tune
from fdsic_hw.plot.style import inline_svg
from fdsic_hw.reporting.report import report
from fdsic_hw.runs.figures import tracking_figure
from fdsic_hw.runs.folder import load_run
from tests.hw.jobs.watch.benches import tables

WAVEFORM = {"fft_size": 64, "used_subcarriers": 40, "cp_length": 16, "averages": 8}
NO_RESULT = {"result": {}, "steps": []}


def tuned(board=None, **sim):
    with suppress(HardwareError):
        tune(load_bench(waveform=WAVEFORM, board=board or {}, sim=sim), method="wiener")
    return load_run("runs")


def words(file):
    body = re.sub(r"(?s)<svg.*?</svg>", "", Path(file).read_text("utf-8").partition("<body>")[2])
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def headings(file):
    return re.findall("<h2>(.*?)</h2>", file.read_text("utf-8"))


def test_a_tune_leads_with_its_depth_its_note_and_its_warnings(fdsic, sample):
    warnings = [{"kind": "room_moving", "message": "the room is moving."}]
    run = load_run(sample(command="tune", note="Door open", warnings=warnings))
    done = fdsic("report", run.folder, "--json")
    file, found = run.folder / "report.html", compare(run)
    assert done.json == {"report": str(file), "warnings": []}
    top = words(file).partition("Spectrum before")[0]
    assert "report Door open" in top
    assert "Simulated. No hardware was measured" in top
    assert "1 warning The room is moving." in top
    assert f"Cancellation, simulated {run.result['cancellation_db']:.1f} dB" in top
    assert f"these parts allow {found.overview[1].level_db:.1f} dB" in top.replace("≥ ", "")
    assert headings(file) == [
        "Spectrum before and after",
        "Convergence",
        "Delay profile and codes",
        "Where the dB went",
        "The board as it was learnt",
        "The bench as run",
    ]
    assert all(str(code) in words(file) for code in run.result["codes"])


def test_tracking_leads_with_its_median_and_shows_the_last_codes(sample):
    folder = sample()
    log = [(50, [[9, 9]] * 3, "hold"), (40, [[8, 7]] * 3, "step"), (20, [[6, 5]] * 3, "undo")]
    lines = (
        {"time_s": at, "capture": at, "codes": codes, "cancellation_db": db, "action": action}
        for at, (db, codes, action) in enumerate(log)
    )
    (folder / "track.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    file = report(folder)
    assert headings(file)[0] == "Tracking"
    for said in ("tracking, simulated 40.0 dB", "Worst 20.0 dB", "At the end 40.0 dB", "[8, 7]"):
        assert said in words(file)
    assert str(load_run(folder).result["tuning"]["codes"][0]) not in words(file)


def test_a_link_leads_with_its_budget(sample):
    folder = sample(command="tune")
    shutil.copy(Path(__file__).parents[2] / "samples" / "link-v1.json", folder / "link.json")
    stored, file = json.loads((folder / "link.json").read_text()), report(folder)
    assert headings(file)[0] == "Link budget"
    assert "fdsic link" in words(file)
    assert f"Total suppression, simulated {stored['total_db']:.1f} dB" in words(file)
    assert f"Digital canceller {stored['digital_db']:.1f}" in words(file)
    unknown = {"relative": True, "reference": "start codes"}
    (folder / "link.json").write_text(json.dumps(stored | unknown))
    assert "From the start codes, after every stage" in words(report(folder))


def test_a_sweep_leads_with_its_points():
    bench = load_bench(waveform=WAVEFORM, board={"delays_ns": [5]})
    result = sweep(bench, phase_bits=[4], steps_db=[], draws=4)
    file = report(result)
    assert headings(file) == ["Sweep beside the theory", "The bench as run"]
    assert f"theory, simulated {result.largest_gap_db:.1f} dB" in words(file)
    assert f"{result.points[0].theory_db:.1f}" in words(file)


def test_a_failed_tune_gets_its_cause_and_no_advice_on_depth():
    weak = {"delays_ns": [5], "tap_gain_db": -60}
    with pytest.raises(TuningFailed) as failed:
        tune(load_bench(waveform=WAVEFORM, board=weak))
    result = failed.value.result
    text = words(report(result))
    assert "Failed. Tuning has failed: the best codes cancel only" in text
    assert "What limits it" not in text
    assert "failed" in repr(result)
    assert "Error: tuning has failed" in result._repr_html_()


def test_a_tune_that_the_first_release_wrongly_called_done_has_failed(sample):
    poor = sample(command="tune", result=lambda result: result | {"cancellation_db": -5.5})
    assert "Failed. The tuned board lets more through" in words(report(poor))


@pytest.mark.parametrize(
    ("board", "shown"),
    [
        ("analog", ["Analog attenuators", "Analog phase shifters", "Phase lag, deg"]),
        ("attenuators", ["Attenuators", "Attenuation, dB Code"]),
        ("modulators", ["I inputs", "Q inputs", "I Q Code", "Against the parked board"]),
        ("controls", ["Against the start codes", "Control Name"]),
    ],
)
def test_every_kind_of_board_has_a_report_even_with_no_run_folder(board, shown):
    result = tune(load_bench(tables(board), waveform=WAVEFORM), max_captures=30, out=None)
    file = report(result)
    assert [*Path().glob("[!.]*")] == [Path("report.html")]
    text = words(file)
    assert f"{result.cancellation_db:.1f} dB" in text
    assert [said for said in shown if said not in text] == []
    assert ("if tap_gain_db is right" in text) == (board != "controls")
    assert ("bare channel" in text) == (result.reference == "bare channel")


def test_figures_are_written_for_a_paper_and_replace_no_file_of_the_user(fdsic, sample):
    run = load_run(sample(command="tune", method="wiener"))
    Path("paper").mkdir()
    Path("paper/spectrum.csv").write_text("Frequency,S21\n")
    done = fdsic("report", run.folder, "--figures", "paper", "--width-in", 3)
    assert (done.exit_code, "kept as paper/spectrum.old-1.csv" in done.err) == (0, True)
    assert Path("paper/spectrum.old-1.csv").read_text() == "Frequency,S21\n"
    names = ("budget", "convergence", "delay_profile", "spectrum")
    files = {file.name for file in Path("paper").iterdir()}
    assert files >= {f"{name}.{kind}" for name in names for kind in ("pdf", "csv")}
    assert b"/MediaBox [ 0 0 216 " in Path("paper/spectrum.pdf").read_bytes()
    with Path("paper/convergence.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["curve"] == "tuning"]
    last = (float(rows[-1]["Capture"]), float(rows[-1]["Cancellation (dB)"]), rows[-1]["simulated"])
    assert last == (run.steps[-1]["capture"], run.steps[-1]["cancellation_db"], "True")


def test_a_dead_tap_its_cost_and_unmeasured_parts_are_named():
    text = words(report(tuned({"delays_ns": [5, 30]}, dead_taps=[0]).folder))
    assert "Dead tap: 0." in text
    assert "them. fdsic design on this run proposes delays" in text
    assert "their errors were not measured" in text
    assert "Attenuators" not in text


@pytest.mark.parametrize(("capture", "plotted"), [(0, []), (12, ["Convergence"])])
def test_a_failed_run_gets_a_report(capture, plotted):
    run = tuned(fault="unplugged", fault_at_capture=capture)
    file = report(run.folder)
    assert "This run failed. It has no result." in words(file)
    assert run.error in words(file)
    assert headings(file) == [*plotted, "The bench as run"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"status": "running"}, "This run did not finish. It was killed"),
        ({"status": "interrupted", "error": "interrupted"}, "This run was interrupted."),
        ({"command": "sweep"}, "No points. This sweep has no sweep.csv"),
    ],
)
def test_a_run_without_a_result_says_why(sample, changes, said):
    assert said in words(report(sample(**NO_RESULT, **changes)))


def test_a_run_that_the_theory_refuses_keeps_the_rest(sample, monkeypatch, caplog):
    def refuse(run):
        raise InputError("these parts are too coarse")

    monkeypatch.setattr("fdsic_hw.reporting.report.compare", refuse)
    file = report(sample(method="wiener", status="failed", error="unplugged"))
    assert "No theory: these parts are too coarse" in words(file)
    assert "This run failed. The figures below were measured before that." in words(file)
    assert "Delay profile and codes" in headings(file)
    assert "leaves out the theory" in caplog.text


def test_no_driver_and_no_file_of_the_bench_is_needed(sample):
    def elsewhere(bench):
        del bench["sim"]
        bench["radio"] |= {"driver": "lab_radio:connect", "options": {"password": "hunter2"}}
        bench["board"] |= {"driver": "firmata", "attenuator_table": ["/gone/attenuator.csv"]}
        return bench

    Path("lab_radio.py").write_text("raise SystemExit('the plug-in was imported')")
    folder = sample(bench=elsewhere, seed=None)
    script = (
        "import sys; from fdsic_hw.cli.main import run; "
        "assert run(sys.argv[1:]) == 0; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, "report", folder], text=True)
    assert "fdsic_hw.reporting.report" in loaded
    assert not re.findall(r"lab_radio|fdsic_drivers\.(?:buses|radios|instruments)", loaded)
    text = words(folder / "report.html")
    assert "simulated" not in text.lower()
    assert "/gone/attenuator.csv" in text
    assert "options.password (hidden)" in text


def test_a_radio_on_this_computer_may_be_the_emulator(sample):
    def emulated(bench):
        bench["radio"] |= {"driver": "pluto", "options": {"uri": "ip:127.0.0.1:40000"}}
        return bench | {"safety": {"pa_output_dbm": 12, "rx_limit_dbm": 2.5}}

    assert "Perhaps emulated." in words(report(sample(bench=emulated, **NO_RESULT)))


def test_hours_of_tracking_make_a_small_plot_that_keeps_the_worst_moment(sample):
    depths_db = np.random.default_rng(0).normal(60, 1, 100_000)
    log = [
        {"time_s": 0.3 * index, "cancellation_db": depth_db, "action": "hold"}
        for index, depth_db in enumerate(depths_db)
    ]
    log[54_321] |= {"cancellation_db": 12.0, "action": "jump"}
    log[54_322] |= {"cancellation_db": 42.0, "action": "trial"}
    figure = tracking_figure({"run": replace(load_run(sample()), tracking=log)})
    (axes,) = figure.axes
    assert axes.get_xlabel().endswith("(h)")
    assert axes.lines[-1].get_xydata().tolist() == [[pytest.approx(4.53, abs=0.03), 12.0]]
    assert (axes.lines[-2].get_label(), *axes.lines[-2].get_ydata()) == ("trial move", 42.0)
    assert len(inline_svg(figure, "plot", "")) < 50_000


def test_only_an_older_report_is_replaced(sample):
    folder, mine = sample(**NO_RESULT), Path("mine.html")
    mine.write_text("<p>notes")
    report(folder, out=mine)
    assert Path("mine.old-1.html").read_text() == "<p>notes"
    file = report(folder, out="new/folder/r.html")
    assert report(sample("later", **NO_RESULT), out=file) == file
    assert "later" in words(file)
    assert [*file.parent.glob("*.html")] == [file]


def test_letters_that_an_exported_figure_lacks_are_warned_of(fdsic, sample):
    runs = [sample(name, note="天线", result={}, status="failed") for name in "ab"]
    assert fdsic("report", *runs, "--json").json["warnings"] == []
    (warning,) = fdsic("report", *runs, "--figures", "paper", "--json").json["warnings"]
    assert warning["kind"] == "missing_glyph"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["nowhere"], "nowhere is not a run folder"),
        (["run", "nowhere"], "nowhere is not a run folder"),
        (["run", "--out", "run"], "it is a folder"),
        (["run", "--out", "run/run.json"], "ends in .html"),
        (["run", "--figures", "paper", "--width-in", "nan"], "inches wide"),
        (["run", "--width-in", "3"], "Add --figures"),
        ([], "RUN_DIR"),
    ],
)
def test_bad_arguments_are_refused(fdsic, sample, arguments, said):
    sample()
    done = fdsic("report", *arguments)
    assert done.exit_code == 2
    assert said in done.err
    assert not list(Path().rglob("*.html"))


@pytest.mark.parametrize(
    "changes",
    [
        {"started": "yesterday"},
        {"steps": [{"capture": 1}]},
        {"result": lambda result: result | {"codes": [[999, 0]] * 3}},
        {"result": lambda result: result | {"codes": [[0, 0]]}},
        {"bench": lambda bench: bench | {"board": {}}},
    ],
)
def test_a_damaged_run_is_named(fdsic, sample, changes):
    done = fdsic("report", sample("spoilt", **changes))
    assert done.exit_code == 2
    assert "spoilt" in done.err
    assert not list(Path().rglob("*.html"))


def test_no_figure_of_an_earlier_export_is_left(sample):
    runs = [sample("a", method="wiener"), sample("b", status="running", **NO_RESULT)]
    report(*runs, figures="paper")
    assert Path("paper/1-budget.pdf").exists()
    said = []
    assert report(runs[0], figures="paper", progress=said.append).exists()
    assert {"Drawing the report: figure 1", "Writing the figures: budget"} <= {*said}
    assert Path("paper/budget.pdf").exists()
    assert not [*Path("paper").glob("[12]-*"), *Path("paper").glob("*old*")]
