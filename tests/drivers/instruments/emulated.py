"""Benches whose instruments are emulators, wired to one simulated world."""

import sys
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import tomli_w

from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.devices import SimBoard, SimRadio
from fdsic_sim.emulators.nanovna import NanoVnaShell, serve_nanovna
from fdsic_sim.emulators.network_analysers import NETWORK_ANALYSERS
from fdsic_sim.emulators.scpi import serve_scpi
from fdsic_sim.emulators.spectrum_analysers import SPECTRUM_ANALYSERS
from fdsic_sim.world import World

CENTER_HZ = 900e6
BANDWIDTH_HZ = 18e6
BAND_HZ = (CENTER_HZ - BANDWIDTH_HZ / 2, CENTER_HZ + BANDWIDTH_HZ / 2)
RADIO = {"driver": "sim", "center_hz": CENTER_HZ, "sample_rate_hz": 30.72e6, "tx_gain_db": 0}
BOARD = {
    "driver": "sim",
    "delays_ns": [5, 16.667, 28.333, 40],
    "tap_gain_db": -34,
    "attenuator": {"step_db": 0.25, "range_db": 31.75},
    "phase_shifter": {"bits": 8},
}


@dataclass
class Emulated:
    path: Path
    world: World
    instrument: object
    options: dict


def new_world(board=BOARD, /, **sim):
    return build_world(load_bench({"radio": RADIO, "board": board, "sim": sim}))


@contextmanager
def analyser_bench(driver, sim=None, emulator=None, board=BOARD, **options):
    """Yield a bench file for a network analyser."""
    world = new_world(board, **sim or {})
    if driver == "nanovna":
        instrument = NanoVnaShell(world, **emulator or {})
        key, serving = "port", serve_nanovna(instrument)
    else:
        instrument = NETWORK_ANALYSERS[driver](world)
        key, serving = "address", serve_scpi(instrument)
    with serving as place, _plugins(world) as module:
        options[key] = place
        path = _saved(module, board, radio=RADIO | {"driver": driver, "options": options})
        yield Emulated(path, world, instrument, options)


@contextmanager
def spectrum_bench(driver, sim=None, emulator=None, **options):
    """Yield a bench file for a plug-in radio with a spectrum analyser beside it."""
    world = new_world(**sim or {})
    instrument = SPECTRUM_ANALYSERS[driver](world, **emulator or {})
    with serve_scpi(instrument) as options["address"], _plugins(world) as module:
        radio = RADIO | {"driver": f"{module}:radio"}
        path = _saved(module, radio=radio, spectrum_analyser={"driver": driver, "options": options})
        yield Emulated(path, world, instrument, options)


@contextmanager
def _plugins(world):
    name = f"bench_{uuid.uuid4().hex}"  # so that tests side by side take different locks
    sys.modules[name] = SimpleNamespace(
        __spec__=None, board=lambda: SimBoard(world), radio=lambda **_: SimRadio(world)
    )
    try:
        yield name
    finally:
        del sys.modules[name]


def _saved(module, board=BOARD, **tables):
    path = Path("bench.toml")
    path.write_text(tomli_w.dumps({"board": board | {"driver": f"{module}:board"}, **tables}))
    return path
