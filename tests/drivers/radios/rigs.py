"""Emulated radios for tests, and the skips for machines that lack their libraries."""

import ctypes.util
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import tomli_w

from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.emulators.firmata import serve_firmata
from fdsic_sim.emulators.iiod import serve_iiod
from fdsic_sim.emulators.pluto import PLUTO_SIM, EmulatedPluto
from fdsic_sim.emulators.uhd import uhd_double
from fdsic_sim.emulators.usrp_hardware import B210, UsrpHardware

DEBIAN_PYTHON = "/usr/bin/python3"
DEBIAN_UHD = Path("/usr/lib/python3/dist-packages/uhd")

needs_libiio = pytest.mark.skipif(
    not ctypes.util.find_library("iio"), reason="needs libiio: apt install libiio0"
)
needs_uhd = pytest.mark.skipif(not DEBIAN_UHD.is_dir(), reason="needs apt install python3-uhd")

_USRP_ROOM = load_bench(
    radio={"tx_gain_db": 25, "sample_rate_hz": 25e6, "center_hz": 2.45e9},
    board={"attenuator": "pe43711", "phase_shifter": "pe44820"},
    sim={"tx_power_dbm": 10},
)


@contextmanager
def served_pluto(**options):
    world = build_world(load_bench(sim=PLUTO_SIM))
    world.apply(world.layout.parked)
    pluto = EmulatedPluto(world, **options)
    with serve_iiod(pluto) as iiod:
        yield pluto, iiod


@contextmanager
def doubled_usrp(model=B210, sim=None):
    world = build_world(load_bench(_USRP_ROOM, sim=sim or {}))
    world.apply(world.layout.parked)
    hardware = UsrpHardware(world, model)
    with uhd_double(hardware):
        yield hardware
    assert not hardware.misuses


@contextmanager
def usrp_bench(model=B210, sim=None):
    """Yield a bench file for the double and a serial board, the USRP, and the board."""
    with doubled_usrp(model, sim) as hardware, serve_firmata(hardware.world) as arduino:
        tables = bench_tables(_USRP_ROOM)
        del tables["sim"]
        args = f"type=b200,serial={uuid.uuid4().hex}"  # tests side by side take different locks
        tables["radio"] |= {"driver": "usrp", "options": {"args": args}}
        tables["board"] |= {"driver": "firmata", "options": arduino.options}
        tables["safety"] = {"pa_output_dbm": 10, "rx_limit_dbm": 0, "isolation_db": 37}
        tables["safety"]["at_tx_gain_db"] = tables["radio"]["tx_gain_db"]
        Path("usrp.toml").write_text(tomli_w.dumps(tables))
        yield Path("usrp.toml"), hardware, arduino
