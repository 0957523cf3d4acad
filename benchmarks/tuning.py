"""How deep a tune from cold goes, and in how many captures."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from benchmarks.common import (
    DATA,
    MISSED,
    TARGET_COLUMNS,
    Row,
    at_most,
    in_parallel,
    table,
    verdict,
)
from benchmarks.trials import (
    FOUR_TAPS,
    SEEDS,
    depth_rows,
    office,
    run_trial,
    speed_rows,
    spread_taps,
)
from fdsic_hw import HardwareError, load_bench, solve
from fdsic_hw.bench.model import Bench

MANY_SEEDS = range(50)
CHANNEL_SEEDS = range(3)
EIGHT_CHEAP_TAPS = spread_taps(8) | {
    "attenuator": {"step_db": 0.5, "range_db": 31.5},
    "phase_shifter": {"bits": 6},
}
PLUTO_LIKE = {"timing": "free", "phase_jitter_deg": 1, "adc_bits": 12}


class MeasuredChannel(NamedTuple):
    file: str
    center_mhz: int
    first_delay_ns: int
    tap_gain_db: int
    target_db: float

    def bench(self, seed: int) -> Bench:
        delays_ns = [self.first_delay_ns + 5 * tap for tap in range(4)]
        board = FOUR_TAPS | {"delays_ns": delays_ns, "tap_gain_db": self.tap_gain_db}
        bench = office(seed, board, channel=str(DATA / "channels" / self.file))
        return load_bench(bench, radio={"center_hz": self.center_mhz * 1e6})


CHANNELS = (
    MeasuredChannel("txrx_coupling.s2p", 2450, 0, -33, 46.6),
    MeasuredChannel("txrx_coupling.s2p", 915, 0, -41, 47.6),
    MeasuredChannel("txrx_coupling_with_target.s2p", 2450, 0, -31, 52.3),
    MeasuredChannel("txrx_coupling_strong.s2p", 915, 0, -7, 38.4),
    MeasuredChannel("tplink_2g4.s2p", 2450, 5, -16, 37.7),
)


def measure() -> str:
    columns = ("File", "MHz", "Taps", "Unquantised", "Rounded", "Search", "Target", "Verdict")
    return "\n\n".join(
        [
            "## Tuning from cold",
            "`fdsic tune` with no stored calibration and every impairment on, scored by the "
            "simulator's truth. Each seed, from 0 upward, draws an office and a board's errors: "
            f"{len(MANY_SEEDS)} seeds for 4 taps (0.25 dB, 8 bits), and {len(SEEDS)} for 8 taps "
            "(0.5 dB, 6 bits) and for free timing (4 taps, 1° of phase jitter, a 12-bit ADC). "
            "The limit is a wide code search on the true tables, so a tune can just pass it.",
            "Captures to 50 dB run up to the first whose true depth is 50 dB or more. The count "
            "without ranging leaves out only the sounder's start and the repeat of a state at a "
            "new RX gain. A run that never gets there counts as infinite.",
            table(TARGET_COLUMNS, _office_rows()),
            "### Measured channels",
            "`fdsic solve` on S21 over 18 MHz, for four nominal taps 5 ns apart (0.25 dB, 8 bits). "
            "The last column is `fdsic tune` with the file replayed by the simulator: the median "
            f"true depth of {len(CHANNEL_SEEDS)} boards with real-part errors, and of their "
            "limits. Depths are in dB. The files are antenna measurements from "
            "PinkR1ver/UWB_echo_signal_stimulation_by_VNA and kavidey/e157 on GitHub.",
            table((*columns, "Tuned (limit)"), in_parallel(_channel_row, CHANNELS)),
        ]
    )


def _office_rows() -> Iterator[Row]:
    four = in_parallel(run_trial, map(office, MANY_SEEDS))
    yield from depth_rows("4 taps", four, 54, 200)
    gaps_db = [trial.gap_db for trial in four]
    yield at_most("4 taps: short of the limit, median", 1, median(gaps_db), " dB")
    yield at_most("4 taps: short of the limit, worst", 5, max(gaps_db), " dB")
    yield from speed_rows("4 taps", four, 40)
    eight = in_parallel(run_trial, [office(seed, EIGHT_CHEAP_TAPS) for seed in SEEDS])
    yield from depth_rows("8 taps", eight, 60, 260)
    free = in_parallel(run_trial, [office(seed, **PLUTO_LIKE) for seed in SEEDS])
    yield from depth_rows("Free timing", free, 53, 250)
    error_db = max(trial.report_error_db for trial in four + eight + free)
    yield at_most("Reported against true depth, worst of all these runs", 1.5, error_db, " dB", 2)


def _channel_row(channel: MeasuredChannel) -> Sequence[object]:
    bench = channel.bench(0)
    searched = solve(bench, bench.sim.channel)
    rounded = solve(bench, bench.sim.channel, method="wiener")
    depths_db = (searched.unquantised_db, rounded.cancellation_db, searched.cancellation_db)
    return (
        f"`{channel.file}`",
        channel.center_mhz,
        f"{channel.tap_gain_db} dB, from {channel.first_delay_ns} ns",
        *(f"{depth_db:z.1f}" for depth_db in depths_db),
        channel.target_db,
        verdict(searched.cancellation_db >= channel.target_db),
        _tuned(channel),
    )


def _tuned(channel: MeasuredChannel) -> str:
    try:
        trials = [run_trial(channel.bench(seed)) for seed in CHANNEL_SEEDS]
    except HardwareError as error:
        return f"{MISSED}: {error}"
    true_db, limit_db = median(t.true_db for t in trials), median(t.limit_db for t in trials)
    return f"{true_db:.1f} ({limit_db:.1f})"
