import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw.bench.loading import TEMPLATES
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.jobs.emulate import emulate_pluto
from tests.drivers.instruments.emulated import analyser_bench, spectrum_bench
from tests.drivers.radios.rigs import needs_libiio, usrp_bench

KILLED_ON_THE_AIR = """
import os, signal
from fdsic_hw.bench.rig import open_bench
with open_bench("bench.toml"):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@needs_libiio
def test_it_silences_a_pluto_after_a_kill_with_no_tone_and_disables_the_pa(fdsic):
    with emulate_pluto("bench.toml") as bench:
        subprocess.run([sys.executable, "-c", KILLED_ON_THE_AIR], check=False)
        with bench.iiod.turn:
            bench.iiod.turn.wait_for(lambda: not bench.iiod.clients, 10)
        assert bench.world.transmitting
        bench.path.write_text(bench.path.read_text().replace("2100000000.0", "900e6"))
        bursts, codes = list(bench.pluto.bursts), bench.world.codes
        assert bench.arduino.board.pa_enabled
        done = fdsic("off", bench.path, "--json")
        assert done.json["silenced"] and done.json["driver"] == "pluto" and done.json["pa_disabled"]
        assert done.json["warnings"] == [] and not done.json["simulated"]
        assert bench.pluto.silent and bench.pluto.bursts == bursts
        assert not bench.arduino.board.pa_enabled and bench.world.codes == codes


@needs_libiio
def test_it_is_loud_when_the_radio_is_out_of_reach_or_in_use(fdsic):
    with emulate_pluto("bench.toml") as bench:
        with open_bench(bench.path):
            in_use = fdsic("off", bench.path)
        bench.iiod.stage("unplugged", command="PRINT")
        bench.arduino.board.set_pin(bench.arduino.options["pa_enable_pin"], True)
        unplugged = fdsic("off", bench.path)
        assert not bench.arduino.board.pa_enabled
    for done, cause in ((in_use, "in use"), (unplugged, "cannot open")):
        assert done.exit_code == 3 and cause in done.err and "MAY STILL BE ON" in done.err


def test_it_silences_a_usrp(fdsic):
    with usrp_bench() as (path, hardware, arduino):
        assert not hardware.silent
        assert fdsic("off", path).exit_code == 0
    assert hardware.silent and not arduino.board.pa_enabled


def test_it_silences_a_plug_in_and_leaves_its_board(fdsic):
    with spectrum_bench("fsv") as bench:
        bench.world.transmit(np.full(8, 0.1))
        codes = bench.world.codes
        assert fdsic("off", bench.path).exit_code == 0
    assert not bench.world.transmitting and bench.world.codes == codes


def test_it_turns_an_analysers_source_off(fdsic):
    with analyser_bench("pna") as bench:
        bench.instrument.source_on = True
        assert fdsic("off", bench.path).exit_code == 0
    assert not bench.instrument.source_on


def test_it_does_not_claim_to_silence_a_nanovna(fdsic):
    with analyser_bench("nanovna") as bench:
        done = fdsic("off", bench.path)
    assert done.exit_code == 3 and "Switch it off" in done.err


@pytest.mark.parametrize(("path", "exit_code"), [(TEMPLATES / "sim.toml", 0), (Path("no.toml"), 2)])
def test_a_simulated_bench_and_a_missing_one(fdsic, path, exit_code):
    assert fdsic("off", path).exit_code == exit_code
