"""Whole commands, with an emulated network analyser in the radio's place."""

import signal

import pytest
import serial

from fdsic_drivers import worker
from fdsic_drivers.instruments import vna
from fdsic_drivers.locks import hold
from fdsic_hw import HardwareError, load_bench, open_bench, tune
from fdsic_hw.conformance import check_sounder
from fdsic_hw.runs.folder import load_run
from tests.drivers.instruments.emulated import analyser_bench


@pytest.mark.parametrize("driver", [*vna.DIALECTS, "nanovna"])
def test_every_analyser_conforms(driver):
    with analyser_bench(driver) as bench:
        assert "sees each tap as soon as it is set" in check_sounder(bench.path)


def test_a_board_is_tuned_with_no_sdr(fdsic):
    with analyser_bench("znb", if_bandwidth_hz=300) as bench:
        result = fdsic("tune", bench.path, "--json").json
    assert bench.world.cancellation_db() > 50
    assert result["cancellation_db"] == pytest.approx(bench.world.cancellation_db(), abs=1.5)
    assert bench.instrument.most_power_dbm == 0
    assert [warning["kind"] for warning in result["warnings"]] == ["no_power_budget"]
    assert not bench.instrument.source_on


def test_a_users_method_gets_the_total_isolation_that_an_analyser_measures():
    with analyser_bench("znb") as bench:
        codes = tune(bench.path, target_db=15, out=None).codes
        result = tune(bench.path, method=lambda meter: codes, out=None)
    true_db = bench.world.total_isolation_db() + 1.2  # the emulator's uncalibrated cables
    assert result.total_isolation_db == pytest.approx(true_db, abs=0.5)


def test_a_nanovna_tunes_down_to_its_noise_through_spikes_and_says_so(fdsic):
    with analyser_bench("nanovna") as bench:
        bench.instrument.spike_chance = 0.2
        done = fdsic("tune", bench.path, "--json")
    assert done.exit_code == 0 and done.json["noise_limited"]
    assert 3 < done.json["cancellation_db"] < 28 < bench.world.cancellation_db()
    assert "CANNOT SWITCH ITS SOURCE OFF" in done.err
    assert [warning["kind"] for warning in done.json["warnings"]] == ["no_power_budget"]
    assert "doctor --terminated" in done.err


def test_the_likely_crosstalk_bounds_the_figure_until_it_is_measured():
    with analyser_bench("nanovna", emulator={"crosstalk_db": -50}) as bench:  # usual at 900 MHz
        result = tune(bench.path, out=None)
    assert result.noise_limited
    assert result.cancellation_db < bench.world.cancellation_db() + 0.5


def test_crosstalk_that_is_stated_is_not_reported_as_depth(fdsic):
    with analyser_bench("nanovna", emulator={"crosstalk_db": -60}, crosstalk_db=-60) as bench:
        done = fdsic("tune", bench.path, "--json")
        again = fdsic("measure", bench.path, "--from-run", "runs", "--out", "again").out
    assert done.json["noise_limited"]
    assert f"In the earlier run  {done.json['cancellation_db']:.1f} dB or more\n" in again
    assert "or more against the bare channel; the residual was lost in the analyser's" in done.err
    assert "measure its crosstalk_db" in fdsic("compare", "runs").out
    assert 15 < done.json["cancellation_db"] < bench.world.cancellation_db() < 25


def test_a_sweep_may_outlast_both_time_outs_and_ctrl_c_in_one_turns_the_source_off(monkeypatch):
    monkeypatch.setattr(worker, "_GRACE_S", 0.05)
    with analyser_bench("ena", if_bandwidth_hz=150, reply_timeout_s=0.5) as bench:
        ena, sweep = bench.instrument, bench.instrument.finish
        ena.in_real_time = ena.one_client = True
        slow = load_bench(bench.path, radio={"timeout_s": 1})
        with pytest.raises(KeyboardInterrupt), open_bench(slow) as rig:
            ena.finish = lambda: (signal.raise_signal(signal.SIGINT), sweep())
            rig.sounder.measure()
        assert not ena.source_on


def test_the_power_budget_lowers_an_analysers_source():
    # Four taps at -33 dB and the leakage at -40 dB pass 1/10 of the amplitude: 0 dBm of 20.
    safety = {"pa_output_dbm": 20, "at_tx_gain_db": 0, "rx_limit_dbm": -10, "isolation_db": 40}
    with analyser_bench("ena") as bench, open_bench(load_bench(bench.path, safety=safety)):
        assert -25 < bench.instrument.most_power_dbm <= -10


def test_an_analyser_that_is_cut_off_sweeps_no_more():
    with analyser_bench("ena") as bench, open_bench(bench.path) as rig:
        rig.cut_off()
        assert not bench.instrument.source_on
        with pytest.raises(HardwareError, match="cut off"):
            rig.sounder.measure()


def failed_tune(fdsic, bench, cause):
    done = fdsic("tune", bench.path)
    assert done.exit_code == 3 and cause in done.err
    run = load_run("runs")
    assert run.status == "failed" and cause in run.error
    return done


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("restart", "timed out on CALC1:DATA"),
        ("late", "timed out on CALC1:DATA"),
        ("short", "a short reply, 200 of 402"),
        ("garbled", "a garbled reply"),
    ],
)
def test_a_scpi_fault_ends_the_tune_with_the_source_off(fdsic, fault, cause):
    with analyser_bench("pna", reply_timeout_s=0.5) as bench:
        bench.instrument.faults.stage(fault, after=4)
        done = failed_tune(fdsic, bench, cause)
        assert not bench.instrument.source_on
    assert "STILL BE ON" not in done.err


def test_with_the_cable_pulled_it_says_that_the_source_may_be_on(fdsic):
    with analyser_bench("ena", reply_timeout_s=0.5) as bench:
        bench.instrument.faults.stage("unplugged", after=4)
        done = failed_tune(fdsic, bench, "timed out")
    assert "THE TRANSMITTER MAY STILL BE ON" in done.err


def test_an_rf_cable_that_is_off_gives_no_figure(fdsic):
    with analyser_bench("ena", sim={"fault": "no_signal"}) as bench:
        failed_tune(fdsic, bench, "no signal")
        assert not bench.instrument.source_on


def test_an_analyser_that_another_process_holds_is_left_alone(fdsic):
    with analyser_bench("ena") as bench, hold(vna.Options(**bench.options).device_name()):
        failed_tune(fdsic, bench, "is in use")
        assert bench.instrument.source_on and bench.instrument.readings == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("unplugged", "was disconnected"),
        ("late", "timed out"),
        ("short", "a short reply to a scan, 50 of 101"),
        ("garbled", "a garbled reply"),
    ],
)
def test_a_nanovna_fault_ends_the_tune(fdsic, fault, cause):
    with analyser_bench("nanovna", reply_timeout_s=0.5) as bench:
        bench.instrument.faults.stage(fault, after=4)
        done = failed_tune(fdsic, bench, cause)
    assert "CANNOT SWITCH ITS SOURCE OFF" in done.err


def test_a_nanovna_that_another_program_holds_ends_the_tune(fdsic):
    with analyser_bench("nanovna") as bench, serial.Serial(bench.options["port"], exclusive=True):
        failed_tune(fdsic, bench, "is busy")
