"""Building the simulated world that a bench file describes, with the measurements that it names."""

import re
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import PolarTap, TapKind
from fdsic_hw.bench.loading import MODEL_CHANNELS
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.tables import measured_gains
from fdsic_sim.channels import Channel, measured_channel
from fdsic_sim.taps import LEAST_GRID_POINTS, MeasuredParts, SweptShifter
from fdsic_sim.world import Measured, OperatingPoint, World

_VOLTS_NAME = re.compile(r"V(-?\d+(?:\.\d+)?)\.s2p", re.IGNORECASE)
_LEAST_SWEEPS = 5
_FIT_POINTS = 21  # about the carrier: enough for a delay that the trace's noise does not swamp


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
    measured = Measured(channel, _measured_parts(bench))
    stated = {"tx_power_dbm": bench.pa_output_dbm} if bench.simulates_stated_power else {}
    return World(bench.layout, point, bench.sim.model_copy(update=stated), amplifier, measured)


def _replayed_channel(bench: Bench) -> Channel:
    from fdsic_hw.files.responses import read_response

    sim, center_hz = bench.sim, bench.radio.center_hz
    response = read_response(Path(sim.channel), sim.channel_param, columns=sim.channel_columns)
    response.in_band(center_hz, bench.bandwidth_hz, 2)
    known = np.isfinite(response.values)
    return measured_channel(response.freq_hz[known] - center_hz, response.values[known])


def _measured_parts(bench: Bench) -> list[MeasuredParts]:
    """Return what is replayed on each tap. A key serves every tap that has such a part."""
    sim, layout = bench.sim, bench.layout
    kinds = () if layout.is_controls else layout.kinds
    paths = {Attenuator: sim.attenuator_table, PhaseShifter: sim.phase_shifter_table}
    read = cache(partial(_part, bench))
    grids = _grids(Path(sim.analog_tap_grids), kinds) if sim.analog_tap_grids else {}
    parts = []
    for tap, kind in enumerate(kinds):
        tables = {
            type(part): read(part, path)
            for part in (control.part for control in kind.controls)
            if isinstance(part, Attenuator | PhaseShifter) and (path := paths[type(part)])
        }
        parts.append(
            MeasuredParts(tables.get(Attenuator), tables.get(PhaseShifter), grids.get(tap))
        )
    return parts


def _part(bench: Bench, part: Attenuator | PhaseShifter, path: str) -> Any:
    if isinstance(part, PhaseShifter) and part.is_analog:
        return _swept_shifter(Path(path), bench.radio.center_hz)
    sim = bench.sim
    columns = sim.attenuator_columns if isinstance(part, Attenuator) else sim.phase_shifter_columns
    return measured_gains(bench, part, path, columns)


def _swept_shifter(folder: Path, center_hz: float) -> SweptShifter:
    from fdsic_hw.files.responses import read_response

    named = ((_VOLTS_NAME.fullmatch(path.name), path) for path in folder.glob("*"))
    paths = dict(sorted((float(match[1]), path) for match, path in named if match))
    if len(paths) < _LEAST_SWEEPS:
        raise InputError(
            f"sim.phase_shifter_table: {folder} holds {len(paths)} sweeps. An analog shifter needs "
            f"a folder of {_LEAST_SWEEPS} or more, each named for its voltage, such as V7.5.s2p."
        )
    sweeps = [read_response(path) for path in paths.values()]
    freq_hz = sweeps[0].freq_hz
    if not all(np.array_equal(sweep.freq_hz, freq_hz) for sweep in sweeps):
        raise InputError(f"{folder}: the sweeps have different frequencies. Measure them alike.")
    if freq_hz.size < 3 or not freq_hz[0] <= center_hz <= freq_hz[-1]:
        raise InputError(
            f"{folder} has {freq_hz.size} points from {freq_hz[0] / 1e6:g} to "
            f"{freq_hz[-1] / 1e6:g} MHz, which do not surround radio.center_hz. Move the carrier."
        )
    near = np.sort(np.abs(freq_hz - center_hz).argsort()[:_FIT_POINTS])
    values = np.column_stack([sweep.values[near] for sweep in sweeps])
    ratios = _usable(values, folder) / values[:, :1]  # the fixture drops out
    logs = np.log(np.abs(ratios)) + 1j * np.unwrap(np.angle(ratios), axis=0)
    at_carrier, slope, _ = np.polynomial.polynomial.polyfit(freq_hz[near] - center_hz, logs, 2)
    return SweptShifter(np.array(list(paths)), np.exp(at_carrier), -slope.imag / (2 * np.pi))


def _grids(source: Path, kinds: tuple[TapKind, ...]) -> dict[int, Complex]:
    """Hand a folder's grids, in turn, to the taps whose two parts are both analog."""
    taps = [
        tap
        for tap, kind in enumerate(kinds)
        if isinstance(kind, PolarTap) and all(control.part.is_analog for control in kind.controls)
    ]
    if not taps:
        raise InputError(
            "sim.analog_tap_grids needs a tap whose attenuator and phase shifter are both analog."
        )
    paths = [source] if source.is_file() else sorted(source.glob("[!.]*.txt"))
    if not paths:
        raise InputError(f"sim.analog_tap_grids: {source} is no file, and no folder of .txt files.")
    grids = [_grid(path) for path in paths[: len(taps)]]
    return {tap: grids[turn % len(grids)] for turn, tap in enumerate(taps)}


def _grid(path: Path) -> Complex:
    try:
        grid = np.loadtxt(path, complex, ndmin=2, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is no grid of complex gains, such as 0.1+0.2j: {error}"
        ) from error
    if min(grid.shape) < LEAST_GRID_POINTS:
        raise InputError(f"{path}: a grid needs {LEAST_GRID_POINTS} rows and columns, or more.")
    return _usable(grid, path)


def _usable(gains: Complex, path: Path) -> Complex:
    if not (np.isfinite(gains).all() and gains.all()):
        raise InputError(f"{path}: a gain is zero, NaN or infinite. Measure that point again.")
    return gains
