"""Building the simulated world that a bench file describes."""

from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.bench.model import Bench
from fdsic_sim.world import Measured, OperatingPoint, World


def build_world(bench: Bench) -> World:
    """Return the physics of this bench's board and `[sim]` table, whatever drivers it names."""
    radio = bench.radio
    point = OperatingPoint(
        radio.center_hz,
        radio.sample_rate_hz,
        bench.bandwidth_hz,
        radio.tx_gain_db,
        bench.waveform.rms,
    )
    amplifier = bench.pa.amplifier() if bench.pa else PAPER_AMPLIFIER
    return World(bench.layout, point, bench.sim, amplifier, Measured())
