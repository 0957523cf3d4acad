import json
import math
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from fdsic_common.errors import InputError
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench.loading import TEMPLATES, load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.conformance import check_sounder
from fdsic_hw.jobs.emulate import emulate_pluto
from fdsic_hw.runs.folder import load_run
from fdsic_sim.emulators.pluto import TX
from tests.drivers.radios.rigs import needs_libiio

pytestmark = needs_libiio

BENCH = Path("bench.toml")


def test_tune_reaches_50_db_safely_through_both_emulators(fdsic):
    with emulate_pluto(BENCH) as bench:
        bench.pluto.leave_a_mess(2_100_000_000)
        bench.world.peak_input_dbm = -math.inf
        done = fdsic("tune", BENCH, "--json")
        assert done.exit_code == 0, done.err
        assert bench.pluto.silent and not bench.arduino.board.pa_enabled
    world = bench.world
    assert world.cancellation_db() >= 50
    assert done.json["cancellation_db"] == pytest.approx(world.cancellation_db(), abs=2)
    assert [list(code) for code in world.codes] == done.json["codes"]
    assert bench.pluto.bursts and not any(burst.pa_enabled for burst in bench.pluto.bursts)
    assert world.peak_input_dbm < load_bench(BENCH).safety.rx_limit_dbm
    gains_db = [float(db) for place, db in bench.pluto.writes if place == (*TX, "hardwaregain")]
    assert [db for db in gains_db if db > -89] == [-40, -20]


@pytest.mark.parametrize("template", ["modulator", "controls"])
def test_it_serves_another_kind_of_board_through_its_real_words(template):
    like = TEMPLATES / f"{template}.toml"
    with emulate_pluto(BENCH, like=like) as bench, open_bench(BENCH) as rig:
        assert rig.bench.bandwidth_hz == load_bench(like).bandwidth_hz and not rig.warnings
        codes = [tuple(abs(word - 3) for word in code) for code in bench.world.layout.parked]
        rig.board.apply(codes)
        assert list(bench.world.codes) == codes and rig.sounder.measure().has_signal


def test_the_bench_conforms_as_a_sounder():
    with emulate_pluto(BENCH):
        assert "sees each tap as soon as it is set" in check_sounder(BENCH)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("unplugged", "connection dropped"),
        ("dropped", "connection dropped"),
        ("silent", "no answer in time"),
        ("late", "no answer in time"),
        ("short", "short read"),
        ("garbled", "garbled"),
        ("busy", "busy"),
        ("no_samples", "timed out"),
    ],
)
def test_a_fault_ends_tune_with_the_cause_and_the_transmitter_off(fdsic, monkeypatch, fault, cause):
    call = DeviceWorker.call

    def hurried_once_out_of_reach(worker, *arguments):
        if "pluto" in worker.name and bench.iiod.faults.outage == "silent":
            worker._timeout_s = 0.1  # no wait would be answered
        return call(worker, *arguments)

    monkeypatch.setattr(DeviceWorker, "call", hurried_once_out_of_reach)
    monkeypatch.setattr("fdsic_drivers.worker._GRACE_S", 0.1)
    with emulate_pluto(BENCH, fault=fault) as bench:
        if fault in ("late", "silent"):
            BENCH.write_text(BENCH.read_text().replace("uri =", "reply_timeout_s = 1\nuri ="))
        done = fdsic("tune", BENCH)
        assert not bench.arduino.board.pa_enabled
        out_of_reach = fault in ("unplugged", "silent")
        assert bench.pluto.silent != out_of_reach
        assert ("TRANSMITTER MAY STILL BE ON" in done.err) == out_of_reach
        bench.iiod.recover()
        assert fdsic("off", BENCH).exit_code == 0 and not bench.world.transmitting
    assert done.exit_code == 3 and cause in done.err and "Traceback" not in done.err
    (folder,) = Path("runs").glob("2*")
    assert load_run(folder).status == "failed"


def test_a_second_process_is_refused_and_disturbs_nothing(fdsic):
    with emulate_pluto(BENCH) as bench, open_bench(BENCH):
        done = fdsic("tune", BENCH)
        assert done.exit_code == 3 and f"{bench.iiod.uri} is in use" in done.err
        assert bench.world.transmitting


def test_the_command_serves_until_it_is_interrupted(fdsic):
    command = [sys.executable, "-m", "fdsic_hw", "emulate", "pluto", "--bench-out", BENCH, "--json"]
    command += ["--like", TEMPLATES / "modulator.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            ready = json.loads(process.stdout.readline())
            assert load_bench(BENCH).radio.options["uri"] == ready["uri"]
            assert ready["uri"].startswith("ip:127.0.0.1:")
            assert fdsic("off", BENCH).exit_code == 0
        finally:
            process.terminate()
        assert process.wait() == 128 + signal.SIGTERM and not process.stdout.read()
        assert b"TX gain and [safety] are the emulator's own" in process.stderr.read()
    assert not Path(ready["port"]).exists()


def test_it_replaces_its_own_bench_file_and_no_other():
    for _ in range(2):
        with emulate_pluto(BENCH) as bench:
            assert bench.iiod.uri in BENCH.read_text()
    BENCH.write_text("# mine")
    with pytest.raises(InputError, match="no emulator wrote it"), emulate_pluto(BENCH):
        pass
    assert BENCH.read_text() == "# mine"


@pytest.mark.parametrize(
    "arguments", [["usrp"], ["pluto", "--fault", "fire"], ["pluto", "--bench-out", "."]], ids=str
)
def test_bad_arguments_exit_with_2(fdsic, arguments):
    assert fdsic("emulate", *arguments).exit_code == 2
