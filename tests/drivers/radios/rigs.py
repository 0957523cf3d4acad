"""Emulated radios for tests, and the skips for machines that lack their libraries."""

import ctypes.util
from contextlib import contextmanager
from pathlib import Path

import pytest

from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.simulation import build_world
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


@contextmanager
def served_pluto():
    world = build_world(load_bench(sim=PLUTO_SIM))
    world.apply(world.layout.parked)
    pluto = EmulatedPluto(world)
    with serve_iiod(pluto) as iiod:
        yield pluto, iiod


@contextmanager
def doubled_usrp(model=B210):
    world = build_world(load_bench(radio={"tx_gain_db": 25}))
    world.apply(world.layout.parked)
    hardware = UsrpHardware(world, model)
    with uhd_double(hardware):
        yield hardware
    assert not hardware.misuses
