"""Retuning from a stored calibration, and calibrating rough and measured parts."""

import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.common import DATA, TARGET_COLUMNS, Row, in_parallel, no_target, table
from benchmarks.trials import FOUR_TAPS, SEEDS, Trial, depth_rows, office, run_trial, speed_rows
from fdsic_hw import calibrate, load_bench
from fdsic_hw.bench.model import Bench

PART_SEEDS = range(4)
_OTHER_ROOM = 500  # added to the seed while calibrating
_PARTS = DATA / "parts"
SHIFTERS = {
    "PE44820": ("pe44820", _PARTS / "pe44820" / "PE44820_Lookup_2.4GHz.csv"),
    "MAPS-010144": ("maps010144", _PARTS / "maps010144"),
}


def measure() -> str:
    columns = ("Phase shifter", "Calibration", "Its captures", "Captures to tune", "Median depth")
    return "\n\n".join(
        [
            "## Stored calibrations and rough parts",
            f"The 4-tap board on {len(SEEDS)} seeds. A stored calibration is made in one room and "
            "used in another, with a new LO phase and latency. The rough board has phase shifter "
            "states that are each 2.7 % off, and is tuned from cold.",
            table(TARGET_COLUMNS, _target_rows()),
            "### Measured parts",
            f"The same board on {len(PART_SEEDS)} seeds at 2.4 GHz, with a measured PE43711 and a "
            "measured phase shifter in the simulator. The tuner is not given their tables. The "
            "PE44820's table has no losses, and the MAPS-010144 has only 4 bits. The measurements "
            "are from aljazblatnik/Spectrum-analyzer, uorocketry/beamforming-software and "
            "kamilix2003/Phased-Array on GitHub.",
            table((*columns, "Short of the limit, median and worst"), _part_rows()),
        ]
    )


def _retuned(bench: Bench, full: bool = False) -> tuple[int, Trial]:
    """Return the captures of a calibration in another room, and a tune from it."""
    elsewhere = load_bench(bench, sim={"seed": bench.sim.seed + _OTHER_ROOM})
    with tempfile.TemporaryDirectory() as folder:
        made = calibrate(elsewhere, Path(folder, "board.npz"), full=full)
        return made.captures, run_trial(bench, made.file)


def _target_rows() -> Iterator[Row]:
    captures, stored = zip(*in_parallel(_retuned, map(office, SEEDS)), strict=True)
    yield no_target("`fdsic calibrate`: captures, median", median(captures))
    yield from depth_rows("Stored", stored, 52, 22)
    yield from speed_rows("Stored", stored, 6)
    rough = in_parallel(run_trial, [office(seed, phase_state_error=0.027) for seed in SEEDS])
    yield from depth_rows("Rough", rough, 49, 250)


def _part_rows() -> Iterator[Sequence[object]]:
    for name, (part, measured) in SHIFTERS.items():
        board = FOUR_TAPS | {"phase_shifter": part}
        sim = {"attenuator_table": str(_PARTS / "pe43711"), "phase_shifter_table": str(measured)}
        benches = [
            load_bench(office(seed, board, **sim), radio={"center_hz": 2.4e9})
            for seed in PART_SEEDS
        ]
        yield name, "none stored", "", *_summary(in_parallel(run_trial, benches))
        for label, full in (("per bit", False), ("`--full`", True)):
            captures, trials = zip(*in_parallel(partial(_retuned, full=full), benches), strict=True)
            yield name, label, f"{median(captures):g}", *_summary(trials)


def _summary(trials: Sequence[Trial]) -> tuple[str, str, str]:
    gaps_db = [trial.gap_db for trial in trials]
    return (
        f"{median(trial.result.captures for trial in trials):g}",
        f"{median(trial.true_db for trial in trials):.1f} dB",
        f"{median(gaps_db):z.1f} and {max(gaps_db):z.1f} dB",
    )
