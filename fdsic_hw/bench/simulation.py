"""Building the simulated world that a bench file describes."""

from pathlib import Path

import numpy as np

from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.bench.loading import MODEL_CHANNELS
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.replayed_parts import measured_parts
from fdsic_sim.channels import Channel, measured_channel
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
    channel = None if bench.sim.channel in MODEL_CHANNELS else _replayed_channel(bench)
    measured = Measured(channel, measured_parts(bench))
    stated = {"tx_power_dbm": bench.pa_output_dbm} if bench.simulates_stated_power else {}
    return World(bench.layout, point, bench.sim.model_copy(update=stated), amplifier, measured)


def _replayed_channel(bench: Bench) -> Channel:
    from fdsic_hw.files.responses import read_response

    sim, center_hz = bench.sim, bench.radio.center_hz
    response = read_response(Path(sim.channel), sim.channel_param, columns=sim.channel_columns)
    response.in_band(center_hz, bench.bandwidth_hz, 2)
    known = np.isfinite(response.values)
    return measured_channel(response.freq_hz[known] - center_hz, response.values[known])
