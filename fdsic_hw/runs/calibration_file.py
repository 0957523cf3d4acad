"""The calibration file: the captures themselves, so that any later filter can learn from them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import accumulate, chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.delay_basis import DelayBasis
from fdsic_calibration.estimation.kalman import Observation
from fdsic_calibration.estimation.priors import CAUTIOUS_PARTS, CaptureNoise
from fdsic_calibration.estimation.state_space import FirstGuess
from fdsic_common.errors import InputError
from fdsic_drivers.taps import TapTable
from fdsic_hw.files.storage import read_archive, write_archive
from fdsic_hw.runs.folder import TABLE_NAMES, TABLES, part_arrays

FORMAT = "fdsic calibration"
VERSION = 2


def save_calibration(
    path: Path,
    calibration: Calibration,
    made_on: Mapping[str, Any],
    learnt: Sequence[TapTable] = (),
) -> None:
    """Write a calibration, with a description of the bench that it was made on.

    Args:
        learnt: Each tap's table as the filter has it, for users' scripts. It is never read back.
    """
    basis, guess, seen = calibration.basis, calibration.guess, calibration.observations
    header = {
        "made_on": made_on,
        "controls": [len(code) for code in seen[0].codes],
        "live_taps": [
            {"tap": tap, "table": TABLE_NAMES[type(table)], "analog": guess.analog[tap]}
            for tap, table in guess.tables.items()
        ],
        "dead_taps": calibration.dead_taps,
        "capture_noise": asdict(calibration.noise),
    }
    arrays = {
        "freq_hz": basis.freq_hz,
        "radio": basis.radio,
        "basis": basis.shapes,
        "weights": basis.weights,
        "channel": guess.channel,
        "tap_responses": guess.responses,
        "codes": np.array([list(chain(*observation.codes)) for observation in seen]),
        "values": np.array([observation.values for observation in seen]),
        "noise": np.array([observation.noise for observation in seen]),
        "gain_changed": np.array([observation.gain_changed for observation in seen]),
    }
    for tap, table in guess.tables.items():
        arrays |= {_gains_key(tap, control): gains for control, gains in enumerate(table.gains)}
    arrays |= part_arrays([learnt[tap] if learnt else table for tap, table in guess.tables.items()])
    write_archive(path, FORMAT, VERSION, header, arrays)


def load_calibration(path: Path) -> tuple[Calibration, dict[str, Any]]:
    """Return a calibration, and the description of the bench that it was made on."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaNs")
        if header["version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        calibration = _calibration(header, arrays)
        # Fail here, not on the bench, if the arrays do not fit together.
        calibration.start([CAUTIOUS_PARTS]).observe(calibration.observations[-1])
        return calibration, dict(header["made_on"])
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run `fdsic calibrate` again.") from error


def _calibration(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Calibration:
    analog = {live["tap"]: tuple(live["analog"]) for live in header["live_taps"]}
    tables = {}
    for live, (tap, controls) in zip(header["live_taps"], analog.items(), strict=True):
        gains = (arrays[_gains_key(tap, control)] for control in range(len(controls)))
        tables[tap] = TABLES[live["table"]](*gains)
    edges = list(pairwise(accumulate(header["controls"], initial=0)))
    columns = (arrays[name] for name in ("codes", "values", "noise", "gain_changed"))
    observations = tuple(
        Observation(tuple(tuple(row[a:b].tolist()) for a, b in edges), values, noise, bool(changed))
        for row, values, noise, changed in zip(*columns, strict=True)
    )
    return Calibration(
        DelayBasis(arrays["freq_hz"], arrays["radio"], arrays["basis"], arrays["weights"]),
        FirstGuess(arrays["channel"], arrays["tap_responses"], tables, analog),
        CaptureNoise(**header["capture_noise"]),
        observations,
        tuple(header["dead_taps"]),
    )


def _from_version_1(
    header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 knew only the same two stepped parts on every tap."""
    live, codes = header["live_taps"], arrays["codes"]
    header = header | {
        "controls": [2] * codes.shape[1],
        "live_taps": [{"tap": tap, "table": "polar", "analog": [False, False]} for tap in live],
        "capture_noise": header["steadiness"],
    }
    renamed = {"weights": arrays["trust"], "gain_changed": arrays["regained"]}
    for control, name in enumerate(("attenuators", "phase_shifters")):
        keys = (_gains_key(tap, control) for tap in live)
        renamed |= dict(zip(keys, arrays[name], strict=True))
    return header, arrays | renamed | {"codes": codes.reshape(len(codes), -1)}


def _gains_key(tap: int, control: int) -> str:
    return f"tap{tap}_control{control}"
