"""Tuning with measured parts and measured antennas, and the per-bit model on a real part."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

from benchmarks.boards import PARTS, retuned
from benchmarks.common import DATA, in_parallel, paragraphs, table
from benchmarks.trials import FOUR_TAPS, Trial, office, run_with_limit, summary
from fdsic_drivers.parts import ATTENUATORS
from fdsic_hw import load_bench, solve
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.part_tables import per_bit_errors, read_part_table

PART_SEEDS, CHANNEL_SEEDS = range(4), range(3)
SHIFTERS = {
    "PE44820": ("pe44820", PARTS / "pe44820" / "PE44820_Lookup_2.4GHz.csv"),
    "MAPS-010144": ("maps010144", PARTS / "maps010144"),
}


class MeasuredChannel(NamedTuple):
    file: str
    center_mhz: int
    first_delay_ns: int
    tap_gain_db: int

    def bench(self, seed: int) -> Bench:
        delays_ns = [self.first_delay_ns + 5 * tap for tap in range(4)]
        board = FOUR_TAPS | {"delays_ns": delays_ns, "tap_gain_db": self.tap_gain_db}
        bench = office(seed, board, channel=str(DATA / "channels" / self.file))
        return load_bench(bench, radio={"center_hz": self.center_mhz * 1e6})


CHANNELS = (
    MeasuredChannel("txrx_coupling.s2p", 2450, 0, -33),
    MeasuredChannel("txrx_coupling.s2p", 915, 0, -41),
    MeasuredChannel("txrx_coupling_with_target.s2p", 2450, 0, -31),
    MeasuredChannel("txrx_coupling_strong.s2p", 915, 0, -7),
    MeasuredChannel("tplink_2g4.s2p", 2450, 5, -16),
)


def measure() -> str:
    columns = ("File", "MHz", "Taps", "Unquantised", "Rounded", "Search", "Tuned (limit)")
    return paragraphs(
        "## Measured parts and antennas",
        "Four taps replay a measured PE43711 and phase shifter at 2.4 GHz, whose tables the tuner "
        "is not given. A calibration is made in another room.",
        summary("Phase shifter", dict(_shifter_trials())),
        "`fdsic solve` on measured antennas, for four nominal taps 5 ns apart, in dB. The last "
        "column is `fdsic tune` with the file replayed by the simulator.",
        table(columns, in_parallel(_channel_row, CHANNELS)),
        "A measured PE43711's states of several bits, against the product of its single bits:",
        table(["Frequency", "10 dB", "20 dB", "30 dB"], _pe43711()),
    )


def _shifter_trials() -> Iterator[tuple[str, Sequence[Trial]]]:
    for name, (part, measured) in SHIFTERS.items():
        board = FOUR_TAPS | {"phase_shifter": part}
        sim = {"attenuator_table": str(PARTS / "pe43711"), "phase_shifter_table": str(measured)}
        benches = [
            load_bench(office(seed, board, **sim), radio={"center_hz": 2.4e9})
            for seed in PART_SEEDS
        ]
        yield name, in_parallel(run_with_limit, benches)
        for full in (False, True):
            captures, trials = zip(*in_parallel(partial(retuned, full=full), benches), strict=True)
            yield f"{name}, `calibrate{' --full' * full}` in {median(captures):g} captures", trials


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
        _tuned(channel),
    )


def _tuned(channel: MeasuredChannel) -> str:
    trials = [run_with_limit(channel.bench(seed)) for seed in CHANNEL_SEEDS]
    true_db, limit_db = median(t.true_db for t in trials), median(t.limit_db for t in trials)
    return f"{true_db:.1f} ({limit_db:.1f})"


def _pe43711() -> Iterator[list[str]]:
    for center_mhz in (915, 2450):
        part = read_part_table(DATA / "parts/pe43711", ATTENUATORS["pe43711"], center_mhz * 1e6)
        errors = per_bit_errors(part)[1]
        each = zip(errors.gain_db, errors.phase_deg, errors.relative, strict=True)
        yield [
            f"{center_mhz} MHz",
            *(f"{db:+.2f} dB, {deg:+.1f}°, {share:.1%}" for db, deg, share in each),
        ]
