"""How deep a tune goes on each kind of board, and in how many captures."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import DATA, in_parallel, paragraphs
from benchmarks.trials import (
    CAPTURES,
    DEPTH,
    GAP,
    MODULATORS,
    PLUTO_LIKE,
    SEEDS,
    TO_50_DB,
    Trial,
    office,
    run_trial,
    run_with_limit,
    spread_taps,
    summary,
)
from fdsic_hw import calibrate, load_bench
from fdsic_hw.bench.model import Bench

STANDARD_SEEDS = range(50)
PARTS = DATA / "parts"
_OTHER_ROOM = 500  # added to the seed while calibrating
_EIGHT_TAPS = spread_taps(8) | {
    "attenuator": {"step_db": 0.5, "range_db": 31.5},
    "phase_shifter": {"bits": 6},
}
_ATTENUATORS = spread_taps(16) | {"attenuator": "pe43711", "phase_shifter": "none"}


class ControlsBoard(NamedTuple):
    controls: list[tuple[int, int]]  # levels and start
    sample_rate_hz: float
    used_subcarriers: int
    tx_power_dbm: float
    captures: int

    def bench(self, seed: int) -> Bench:
        radio = {"center_hz": 915e6, "sample_rate_hz": self.sample_rate_hz, "tx_gain_db": -20}
        waveform = {"fft_size": 256, "cp_length": 64, "used_subcarriers": self.used_subcarriers}
        controls = [{"levels": levels, "start": start} for levels, start in self.controls]
        return load_bench(
            {
                "radio": {"driver": "sim", **radio},
                "waveform": waveform,
                "board": {"driver": "sim", "controls": controls},
                "sim": {"seed": seed, "board_seed": seed, "tx_power_dbm": self.tx_power_dbm},
            }
        )

    def trial(self, seed: int) -> Trial:
        return run_trial(self.bench(seed), max_captures=self.captures)


CONTROLS_BOARDS = {
    "2 band-pass taps": ControlsBoard(
        [(128, 127), (256, 128), (16, 8), (32, 16)] * 2,
        sample_rate_hz=30.72e6,
        used_subcarriers=150,
        tx_power_dbm=23,
        captures=250,
    ),
    "8 capacitors, over 180 kHz": ControlsBoard(
        [(32, 16)] * 8, sample_rate_hz=0.48e6, used_subcarriers=96, tx_power_dbm=0, captures=150
    ),
}


def _measured_analog(seed: int) -> Bench:
    """The bench file's figures are rough on purpose: the taps span 41 dB and 515 degrees."""
    board = {
        "attenuator": {"dac_bits": 10, "range_db": 40},
        "phase_shifter": {"dac_bits": 10, "span_deg": 450},
    }
    return office(seed, board, analog_tap_grids=str(PARTS / "analog_taps"))


def _varactor(span_deg: float, seed: int, **sim: str) -> Bench:
    shifter = {"dac_bits": 12, "span_deg": span_deg}
    return office(seed, {"attenuator": "pe43711", "phase_shifter": shifter}, **sim)


def _measured_varactor(seed: int) -> Bench:
    bench = _varactor(270, seed, phase_shifter_table=str(PARTS / "varactor_shifter"))
    return load_bench(bench, radio={"center_hz": 5.8e9})


_TAP_BOARDS: dict[str, Callable[[int], Bench]] = {
    "Standard, with a Pluto's timing and ADC": partial(office, **PLUTO_LIKE),
    "8 taps of 0.5 dB and 6 bits": lambda seed: office(seed, _EIGHT_TAPS),
    "4 vector modulators": lambda seed: office(seed, MODULATORS),
    "4 measured analog taps": _measured_analog,
    "4 taps with 400° varactor shifters": partial(_varactor, 400),
    "4 taps with measured 264° varactor shifters": _measured_varactor,
    "16 attenuators with no phase shifters": lambda seed: office(seed, _ATTENUATORS),
}


def retuned(bench: Bench, full: bool = False) -> tuple[int, Trial]:
    """Return the captures of a calibration in another room, and a tune from it."""
    elsewhere = load_bench(bench, sim={"seed": bench.sim.seed + _OTHER_ROOM})
    with tempfile.TemporaryDirectory() as folder:
        made = calibrate(elsewhere, Path(folder, "board.npz"), full=full)
        return made.captures, run_with_limit(bench, calibration=made.file)


def measure() -> str:
    trials = {
        "Standard": in_parallel(run_with_limit, map(office, STANDARD_SEEDS)),
        "Standard, calibrated in another room": [
            trial for _, trial in in_parallel(retuned, map(office, SEEDS))
        ],
    }
    for name, bench in _TAP_BOARDS.items():
        trials[name] = in_parallel(run_with_limit, map(bench, SEEDS))
    for name, board in CONTROLS_BOARDS.items():
        trials[name] = in_parallel(board.trial, SEEDS)
    print(summary("Board", trials), end="\n\n")
    budgets = " and ".join(str(board.captures) for board in CONTROLS_BOARDS.values())
    return paragraphs(
        "## Each kind of board",
        f"Each row is `fdsic tune` with a radio, on {len(SEEDS)} seeds, or {len(STANDARD_SEEDS)} "
        f"for the first. The band is {office(0).bandwidth_hz / 1e6:g} MHz unless it is stated. "
        "The limit comes from a search too, so a tune can pass it. Where taps cannot turn a full "
        "circle, the limit varies widely between boards.",
        summary("Board", trials, DEPTH, GAP, CAPTURES, TO_50_DB),
        f"The last two are `controls` boards, which were allowed {budgets} captures. Their depth "
        "is against their start codes.",
    )
