import signal
import tomllib
from types import SimpleNamespace

import pytest
import tomli_w

from fdsic_hw import HardwareError, InputError, hold, load_bench, set_codes, track, tune
from fdsic_hw.cli import output
from fdsic_hw.jobs.emulate import emulate_pluto
from tests.drivers.radios.rigs import needs_libiio
from tests.hw.jobs.boards import SMALL


@needs_libiio
def test_a_tuned_board_is_handed_over_until_a_signal(fdsic, monkeypatch):
    def look_and_interrupt(_seconds):
        seen.extend([bench.arduino.board.pa_enabled, bench.world.codes, len(bench.pluto.writes)])
        signal.raise_signal(signal.SIGINT)

    seen = []
    monkeypatch.setattr(output, "time", SimpleNamespace(sleep=look_and_interrupt))
    with emulate_pluto("lab.toml") as bench:
        assert "fdsic hold lab.toml --from-run" in fdsic("tune", "lab.toml", "--target-db", 30).err
        tuned, writes = bench.world.codes, len(bench.pluto.writes)
        set_codes("lab.toml", bench.world.layout.parked)
        done = fdsic("hold", "lab.toml", "--from-run", "runs")
    assert seen == [True, tuned, writes]
    assert done.exit_code == 130 and not bench.arduino.board.pa_enabled


def test_a_gain_over_the_budget_is_refused_since_it_cannot_be_cut():
    with emulate_pluto("lab.toml") as bench:
        loud = load_bench("lab.toml", radio={"tx_gain_db": -5})
        with pytest.raises(InputError, match="TX gain must be -1"), hold(loud, loud.layout.parked):
            pass
    assert True not in bench.arduino.board.pa_levels


def test_a_cut_that_the_run_measured_holds_too():
    safety = {"pa_output_dbm": -5, "at_tx_gain_db": -20, "rx_limit_dbm": -15, "isolation_db": 38}
    bench = load_bench(safety=safety, board={"tap_gain_db": -34}, sim={"isolation_db": 22})
    result = tune(bench, target_db=3)
    with pytest.raises(InputError, match="the isolation is about"), hold(bench, from_run="runs"):
        pass
    with hold(load_bench(bench, radio={"tx_gain_db": result.tx_gain_db}), from_run="runs") as codes:
        assert codes == result.codes
    for edit in ({"isolation_db": 37}, {"pa_output_dbm": -6}, {"rx_limit_dbm": -14}):
        edited = load_bench(bench, safety=edit)
        with pytest.raises(InputError, match="the isolation is"), hold(edited, from_run="runs"):
            pass
    padded = load_bench(bench, safety={"rx_limit_dbm": -15 + (-20 - result.tx_gain_db)})
    with hold(padded, from_run="runs") as codes:
        assert codes == result.codes
    track(bench, from_run="runs", captures=1)  # the newest run, which made no quiet captures
    with pytest.raises(InputError, match="the isolation is about"), hold(bench, from_run="runs"):
        pass


def test_a_run_that_left_no_null_for_this_bench_is_refused():
    bench = load_bench(waveform=SMALL)
    tune(bench, target_db=10)
    for other, cause in (
        (load_bench(bench, radio={"center_hz": 2e9}), "another carrier"),
        (load_bench(bench, board={"delays_ns": [1, 2, 3, 4]}), "other delays"),
    ):
        with pytest.raises(InputError, match=cause), hold(other, from_run="runs"):
            pass
    with pytest.raises(HardwareError):
        tune(load_bench(bench, sim={"isolation_db": 3}))
    with pytest.raises(InputError, match="that run failed"), hold(bench, from_run="runs"):
        pass


def test_strict_objects_at_once_and_ctrl_c_is_no_error(fdsic, monkeypatch):
    interrupt = SimpleNamespace(sleep=lambda _: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(output, "time", interrupt)
    with emulate_pluto("lab.toml") as bench:
        tables = tomllib.loads(bench.path.read_text())
        del tables["safety"], tables["radio"]["tx_gain_db"]
        tables["radio"] |= {"driver": "never.imported:listener", "options": {}}
        bench.path.write_text(tomli_w.dumps(tables))
        words = "hold", "lab.toml", "--codes", "1,1 2,2 3,3 4,4"
        assert fdsic(*words, "--strict").exit_code == 3
        done = fdsic(*words)
    assert "error" not in done.err and "disables the PA" in done.out
    assert "TX gain" not in done.out  # which this file does not state
