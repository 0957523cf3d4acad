"""Tuning with a power detector, and with a network analyser."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

from benchmarks.common import in_parallel, paragraphs
from benchmarks.trials import (
    CAPTURES,
    DEPTH,
    EXCESS,
    FOUR_TAPS,
    MODULATORS,
    SEEDS,
    Trial,
    run_trial,
    scored,
    spread_taps,
    summary,
)
from fdsic_calibration.sounding.vna import VnaSounder
from fdsic_drivers.guards import GuardedBoard
from fdsic_drivers.instruments import nanovna, vna
from fdsic_drivers.interfaces import NetworkAnalyser
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw import load_bench
from fdsic_hw.bench.rig import Rig
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.devices import SimBoard
from fdsic_sim.emulators.nanovna import NanoVnaShell, serve_nanovna
from fdsic_sim.emulators.network_analysers import Ena
from fdsic_sim.emulators.scpi import serve_scpi
from fdsic_sim.world import World

ANALYSER_SEEDS = range(10)
_FOUR = spread_taps(4) | {"tap_gain_db": -34}


class DetectorBench(NamedTuple):
    board: dict[str, Any]
    center_hz: float
    bandwidth_hz: float
    readings: int

    def trial(self, seed: int, method: Any = "search") -> Trial:
        radio = {"driver": "sim", "center_hz": self.center_hz, "bandwidth_hz": self.bandwidth_hz}
        sim = {"sensor": "detector", "seed": seed, "board_seed": seed}
        bench = load_bench({"radio": radio, "board": {"driver": "sim", **self.board}, "sim": sim})
        return run_trial(bench, reference="parked board", method=method, max_captures=self.readings)


DETECTORS = {
    "Detector, standard board": DetectorBench(_FOUR | FOUR_TAPS, 2.52e9, 18e6, 200),
    "Detector, 4 modulators": DetectorBench(_FOUR | MODULATORS, 2.52e9, 18e6, 160),
    "Detector, one modulator, a carrier": DetectorBench(
        _FOUR | MODULATORS | {"delays_ns": [5]}, 2.52e9, 0, 20
    ),
    "Detector, 8 capacitors, a carrier": DetectorBench(
        {"controls": [{"levels": 32, "start": 16}] * 8}, 915e6, 0, 250
    ),
}
# The carrier, the power and the IF bandwidth
_ANALYSERS = {
    "ENA, 0 dBm, 300 Hz IF": (900e6, 0, 300),
    "ENA, -10 dBm, 1 kHz IF": (900e6, -10, 1000),
    "NanoVNA at 250 MHz": (250e6, 0, None),
    "NanoVNA at 915 MHz": (915e6, 0, None),
}


def measure() -> str:
    trials = {
        name: in_parallel(partial(_analysed, *settings), ANALYSER_SEEDS)
        for name, settings in _ANALYSERS.items()
    }
    trials |= {name: in_parallel(bench.trial, SEEDS) for name, bench in DETECTORS.items()}
    print(summary("Sensor", trials), end="\n\n")
    return paragraphs(
        "## Other sensors",
        f"The emulated network analysers tune the standard board on {len(ANALYSER_SEEDS)} seeds. "
        f"The power detector has {len(SEEDS)} seeds and a fixed budget of captures. Its depth is "
        f"against the parked board, and its floor is {load_bench().sim.detector_range_db:g} dB "
        "under that. Some constants of its tuner were chosen on these seeds. A null in a sensor's "
        "noise is reported as a lower bound, which can be far below the truth.",
        summary("Sensor", trials, DEPTH, CAPTURES, EXCESS),
    )


def _analysed(
    center_hz: float, power_dbm: float, if_bandwidth_hz: float | None, seed: int
) -> Trial:
    bench = load_bench(
        radio={"center_hz": center_hz},
        board={"attenuator": "pe43711"},
        sim={"seed": seed, "board_seed": seed},
    )
    world = build_world(bench)
    worker = DeviceWorker("the board", bench.board.timeout_s, built_in=True)
    board = GuardedBoard(SimBoard(world), worker, bench.layout)
    board.apply(bench.layout.parked)
    with _served(world, if_bandwidth_hz) as analyser, closing(analyser):
        sounder = VnaSounder(analyser, bench.radio.center_hz, bench.bandwidth_hz, power_dbm)
        sounder.start()
        trial = scored(Rig(bench, board, sounder, None, world))
    worker.retire()
    return trial


@contextmanager
def _served(world: World, if_bandwidth_hz: float | None) -> Iterator[NetworkAnalyser]:
    if if_bandwidth_hz is None:
        with serve_nanovna(NanoVnaShell(world)) as port:
            yield nanovna.connect(nanovna.Options(port=port), "nanovna")
    else:
        with serve_scpi(Ena(world)) as address:
            yield vna.connect(vna.Options(address=address, if_bandwidth_hz=if_bandwidth_hz), "ena")
