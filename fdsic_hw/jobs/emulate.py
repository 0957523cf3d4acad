"""Serving an emulated Pluto and serial board that share one simulated room."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import tomli_w

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import BenchSource, load_bench, load_offline
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import worst_input_dbm
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.files.storage import check_writable, write_atomically
from fdsic_sim.emulators.iiod import Fault, Iiod, serve_iiod
from fdsic_sim.emulators.pluto import PLUTO_SIM, EmulatedPluto
from fdsic_sim.world import World

if TYPE_CHECKING:
    from fdsic_sim.emulators.firmata import FirmataEmulator

_FAULT_AFTER_CAPTURES = 10
_MARK = "# Written by `fdsic emulate pluto`, and good for as long as that runs."
_TX_GAIN_DB, _PA_OUTPUT_DBM = -20, 12
_RX_LIMIT_DBM = 2.5  # where an AD9363 is damaged
_ISOLATION_MARGIN_DB = 3
_USUAL_BENCH = {
    "radio": {
        "driver": "sim",
        "center_hz": 2.1e9,
        "sample_rate_hz": 30.72e6,
        "tx_gain_db": _TX_GAIN_DB,
    },
    "board": {
        "driver": "sim",
        "delays_ns": [5, 16.667, 28.333, 40],
        "tap_gain_db": -34,
        "attenuator": "pe43711",
        "phase_shifter": "pe44820",
    },
}


@dataclass(frozen=True)
class EmulatedBench:
    """The bench file that was written, and what stands behind it."""

    path: Path
    world: World
    pluto: EmulatedPluto
    iiod: Iiod
    arduino: "FirmataEmulator"


@contextmanager
def emulate_pluto(
    bench_out: str | os.PathLike[str],
    seed: int | None = None,
    fault: Fault | None = None,
    like: BenchSource = None,
) -> Iterator[EmulatedBench]:
    """Serve both devices on this machine alone, and then write a bench file that names them.

    Args:
        seed: Draws the room and the noise.
        fault: What goes wrong with the Pluto's link after its first 10 captures.
        like: A bench whose board, band and `[sim]` table are emulated.
    """
    if os.name != "posix":
        raise InputError("the emulated serial board needs a pseudo-terminal. Use Linux or macOS.")
    from fdsic_sim.emulators.firmata import serve_firmata

    if fault not in (None, *get_args(Fault)):
        raise InputError(f"{fault!r} is not a fault. Use one of {', '.join(get_args(Fault))}.")
    path, model = Path(bench_out), _model(like, seed)
    world = build_world(model)
    _make_way_for(path)
    with serve_firmata(world) as arduino:
        pluto = EmulatedPluto(world, pa_enabled=lambda: arduino.board.pa_enabled)
        with serve_iiod(pluto) as iiod:
            if fault is not None:
                iiod.stage(fault, after=_FAULT_AFTER_CAPTURES)
            write_atomically(path, _bench_file(model, iiod.uri, arduino.options))
            yield EmulatedBench(path, world, pluto, iiod, arduino)


def _model(like: BenchSource, seed: int | None) -> Bench:
    """Return the simulated bench that stands behind the emulators."""
    bench = load_offline(_USUAL_BENCH if like is None else like).twin()
    given = bench.model_dump(exclude_unset=True, exclude_none=True)
    return load_bench(
        {name: given[name] for name in ("radio", "waveform", "board", "sim") if name in given},
        radio={"tx_gain_db": _TX_GAIN_DB},
        sim={**PLUTO_SIM, "tx_power_dbm": _PA_OUTPUT_DBM}
        | ({} if seed is None else {"seed": seed}),
    )


def _bench_file(model: Bench, uri: str, board_options: dict[str, Any]) -> str:
    """Return the text of a bench file that has the same board behind the real drivers."""
    given = model.model_dump(exclude_unset=True, exclude_none=True)
    radio = model.radio.model_dump(include={"center_hz", "sample_rate_hz", "tx_gain_db"})
    tables: dict[str, Any] = {
        "version": 1,
        "radio": {"driver": "pluto", **radio, "options": {"uri": uri}},
        "safety": {
            "pa_output_dbm": _PA_OUTPUT_DBM,
            "at_tx_gain_db": _TX_GAIN_DB,
            "rx_limit_dbm": _RX_LIMIT_DBM,
            "isolation_db": max(model.sim.isolation_db - _ISOLATION_MARGIN_DB, 0),
        },
        "board": given["board"] | {"driver": "firmata", "options": board_options},
    }
    if "waveform" in given:
        tables["waveform"] = given["waveform"]
    # Loading it also refuses what no Pluto takes now, and not in a later command.
    worst_dbm = worst_input_dbm(load_bench(tables))
    assert worst_dbm is not None
    tables["radio"]["tx_gain_db"] -= max(math.ceil(worst_dbm - _RX_LIMIT_DBM), 0)
    return f"{_MARK}\n{tomli_w.dumps(tables)}"


def _make_way_for(path: Path) -> None:
    """Remove an earlier emulator's file, so that a script may wait for the new one to appear."""
    check_writable(path)
    if path.exists():
        if not path.is_file() or not _MARK.encode().startswith(path.read_bytes()[: len(_MARK)]):
            raise InputError(f"{path} exists, and no emulator wrote it. Name another file.")
        path.unlink()
