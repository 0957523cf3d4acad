"""The promise itself, on benches drawn at random: a command fails, or its figure is true."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import figure_table, in_parallel, paragraphs
from fdsic_hw import HardwareError, InputError, load_bench, open_bench, track, tune
from fdsic_hw import measure as measure_codes
from fdsic_hw.bench.rig import Rig
from fdsic_sim.world import World
from tests.drivers.instruments.emulated import analyser_bench
from tests.hw.jobs.boards import ANALOG, BARE, MIXED, MODULATORS, SMALL, STEPPED

DRAWS = 1000
TOLERANCE_DB = 1.5
_WORKS_DB = 10.0  # to fail a sound bench that is at least this deep is a false alarm

BOARDS = {
    "stepped": STEPPED,
    "two stepped": STEPPED | {"delays_ns": [5, 22]},
    "analog": ANALOG | {"delays_ns": [5, 20, 35]},
    "modulators": MODULATORS,
    "attenuators": BARE,
    "mixed": MIXED,
    "controls": {"driver": "sim", "controls": [{"levels": 256, "start": 128}] * 4},
}
SENSORS: dict[str, dict[str, Any]] = {
    "fixed timing": {},
    "free timing": {"timing": "free", "phase_jitter_deg": 1, "adc_bits": 12},
    "8 bits": {"adc_bits": 8},
    "noisy": {"noise_floor_dbm": -55},
    "clipping": {"full_scale_dbm": -25},
    "detector": {"sensor": "detector"},
    "listening": {"sensor": "listening", "far_end_dbm": -65},
    "znb": {},
    "nanovna": {},
}
# A sound bench may have these. "at" stands for a capture that is drawn too.
TROUBLES: dict[str, dict[str, Any]] = {
    "lab": {"preset": "lab"},
    "high isolation": {"isolation_db": 58},
    "drift": {"drift_deg": 0.2},
    "small jump": {"jump_at_capture": "at", "jump_db": -75},
    "carriers apart": {"carrier_offset_hz": 40},
    "drops": {"drop_rate": 0.1},
    "one late capture": {"fault": "late_capture", "fault_at_capture": "at", "late_samples": 3},
    "late captures": {"late_rate": 0.04},
    "missed latches": {"missed_latch_rate": 0.04},
    "spur": {"spur_dbm": -68},
    "bursts": {"burst_dbm": -48},
    "image": {"rx_image_db": -34},
    "droop": {"pa_droop_db": 0.5, "warm_up_s": 1},
    "loading": {"tap_coupling_db": -20},
    "leaky attenuators": {"attenuator_leakage_db": -35},
}
FAULTS: dict[str, dict[str, Any]] = {
    "jump": {"jump_at_capture": "at", "jump_db": -48},
    "weak taps": {"isolation_db": 12},
    "dead tap": {"dead_taps": [1], "dead_at_capture": "at"},
    "stuck tap": {"stuck_tap": [1], "dead_at_capture": "at"},
    "stuck from the start": {"stuck_tap": [0]},
    "stuck bit": {"stuck_bit": [1, 0, 3]},
    "crossed lines": {"miswiring": "crossed_lines"},
    "reversed bits": {"miswiring": "reversed_bits"},
    "shared register": {"miswiring": "shared_register"},
    "lost signal": {"fault": "no_signal", "fault_at_capture": "at"},
    "dead board": {"fault": "dead_board", "fault_at_capture": "at"},
    "mirrored": {"fault": "mirrored_spectrum"},
    "agc": {"fault": "agc"},
    "megahertz apart": {"carrier_offset_hz": 2e6},
}
COMMANDS = ("tune", "tune", "few captures", "target", "wiener", "iterative", "measure", "track")


class Draw(NamedTuple):
    board: str
    sensor: str
    command: str
    troubles: tuple[str, ...]
    at: int
    seed: int


class Outcome(NamedTuple):
    """`excess_db` is how far the figure is off, and for a bound how far it is too high."""

    error: str | None
    true_db: float
    excess_db: float = 0.0


def outcome_of(draw: Draw) -> Outcome | None:
    """Run a draw. Return None if it cannot be: a method or a fault that this board cannot have."""
    with contextlib.suppress(InputError):
        codes = None
        if draw.command == "measure":
            with _opened(draw._replace(troubles=(), sensor="fixed timing")) as (rig, _):
                try:
                    codes = tune(rig, target_db=35, out=None).codes
                except HardwareError:
                    return None
        world = None
        try:
            with _opened(draw) as (rig, world):
                result = measure_codes(rig, codes) if codes else _run(rig, draw.command)
        except HardwareError as error:
            return Outcome(str(error), world.cancellation_db() if world else np.nan)
        true_db = world.cancellation_db(result.codes, result.reference)
        excess_db = result.cancellation_db - true_db
        if world.codes != result.codes:  # it is no use to be right about codes that are not set
            excess_db = result.cancellation_db - world.cancellation_db(None, result.reference)
        return Outcome(None, true_db, excess_db if result.noise_limited else abs(excess_db))
    return None


def drawn(number: int) -> Draw:
    rng = np.random.default_rng(number)
    board, sensor, command = (str(rng.choice([*names])) for names in (BOARDS, SENSORS, COMMANDS))
    troubles = [*rng.choice([*TROUBLES], rng.integers(3), replace=False)]
    troubles += [*rng.choice([*FAULTS], int(rng.random() < 0.4))]
    return Draw(board, sensor, command, (*map(str, troubles),), int(rng.integers(2, 60)), number)


def is_false_alarm(draw: Draw, outcome: Outcome) -> bool:
    is_sound = not FAULTS.keys() & draw.troubles
    return is_sound and outcome.error is not None and not outcome.true_db < _WORKS_DB


def _run(rig: Rig, command: str) -> Any:
    if command == "track":
        return track(rig, captures=30, out=None)
    options: dict[str, Any] = {"few captures": {"max_captures": 30}, "target": {"target_db": 25}}
    method = command if command in ("wiener", "iterative") else "search"
    return tune(rig, method=method, out=None, **options.get(command, {}))


@contextlib.contextmanager
def _opened(draw: Draw) -> Iterator[tuple[Rig, World]]:
    sim = {"seed": draw.seed, "board_seed": draw.seed} | SENSORS[draw.sensor]
    for name in draw.troubles:
        sim |= {k: draw.at if v == "at" else v for k, v in (TROUBLES | FAULTS)[name].items()}
    if draw.sensor not in ("znb", "nanovna"):
        with open_bench(load_bench(board=BOARDS[draw.board], waveform=SMALL, sim=sim)) as rig:
            assert rig.world is not None
            yield rig, rig.world
        return
    # The NanoVNA leaks as much as fdsic thinks likely at this carrier.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        analyser_bench(draw.sensor, sim, {"crosstalk_db": -50}, BOARDS[draw.board]) as bench,
        open_bench(bench.path) as rig,
    ):
        yield rig, bench.world


def measure_all(draws: int) -> list[tuple[Draw, Outcome]]:
    """Return that many draws that can be, each with its outcome."""
    done: list[tuple[Draw, Outcome]] = []
    tried = 0
    while missing := draws - len(done):
        batch, tried = [*map(drawn, range(tried, tried + missing))], tried + missing
        done += [
            pair for pair in zip(batch, in_parallel(outcome_of, batch), strict=True) if pair[1]
        ]
    return done


def measure() -> str:
    runs = measure_all(DRAWS)
    for draw, outcome in runs:
        if outcome.excess_db > TOLERANCE_DB or is_false_alarm(draw, outcome):
            print(draw, outcome, end="\n\n")
    errors_db = np.array([outcome.excess_db for _, outcome in runs if outcome.error is None])
    alarms = [is_false_alarm(*run) for run in runs if not FAULTS.keys() & run[0].troubles]
    false_figures = np.sum(errors_db > TOLERANCE_DB)
    rows = [
        ("False figures, of the commands that succeeded", f"{false_figures} of {errors_db.size}"),
        ("The largest error", f"{errors_db.max():.1f} dB"),
        ("False alarms, of the benches with no fault", f"{sum(alarms)} of {len(alarms)}"),
    ]
    return paragraphs(
        "## Whether the reported figure is true",
        f"Each of {len(runs):,} random benches has a board, a sensor, a command and up to two "
        "troubles. Some also have a fault, such as crossed wires. A figure is false if it is more "
        f"than {TOLERANCE_DB} dB from the truth, or is a lower bound that is too high by as much. "
        "A false alarm is a command that fails although the bench has no fault and cancels at "
        f"least {_WORKS_DB:g} dB.",
        figure_table(rows),
    )
