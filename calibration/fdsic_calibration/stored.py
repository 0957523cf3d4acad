"""The calibration file: the captures themselves, so that any later filter can learn from them."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_calibration.belief import Observation, Steadiness, TapGuess
from fdsic_calibration.error_terms import Roughness
from fdsic_calibration.frame import Frame
from fdsic_calibration.self_calibration import Calibration
from fdsic_calibration.storage import read_archive, write_archive
from fdsic_calibration.tables import TapTable
from fdsic_drivers.errors import InputError

FORMAT = "fdsic calibration"
VERSION = 1


def save_calibration(path: Path, calibration: Calibration, made_on: Mapping[str, Any]) -> None:
    """Write a calibration, with a description of the bench that it was made on."""
    frame, taps, seen = calibration.frame, calibration.taps.values(), calibration.observations
    header = {
        "made_on": made_on,
        "live_taps": list(calibration.taps),
        "dead_taps": calibration.dead_taps,
        "roughness": [asdict(tap.roughness) for tap in taps],
        "steadiness": asdict(calibration.steadiness),
    }
    arrays = {
        "freq_hz": frame.freq_hz,
        "radio": frame.radio,
        "basis": frame.basis,
        "trust": frame.trust,
        "channel": calibration.channel,
        "tap_responses": np.array([tap.response for tap in taps]),
        "attenuators": np.array([tap.table.attenuator for tap in taps]),
        "phase_shifters": np.array([tap.table.phase_shifter for tap in taps]),
        "codes": np.array([observation.codes for observation in seen]),
        "values": np.array([observation.values for observation in seen]),
        "noise": np.array([observation.noise for observation in seen]),
        "regained": np.array([observation.regained for observation in seen]),
    }
    write_archive(path, FORMAT, VERSION, header, arrays)


def load_calibration(path: Path) -> tuple[Calibration, dict[str, Any]]:
    """Return a calibration, and the description of the bench that it was made on."""
    header, arrays = read_archive(path, FORMAT, VERSION)
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaNs")
        columns = (arrays[name] for name in ("attenuators", "phase_shifters", "tap_responses"))
        taps = {
            tap: TapGuess(TapTable(attenuator, shifter), response, Roughness(**roughness))
            for tap, roughness, attenuator, shifter, response in zip(
                header["live_taps"], header["roughness"], *columns, strict=True
            )
        }
        columns = (arrays[name] for name in ("codes", "values", "noise", "regained"))
        observations = tuple(
            Observation(tuple(map(tuple, codes.tolist())), values, noise, bool(regained))
            for codes, values, noise, regained in zip(*columns, strict=True)
        )
        calibration = Calibration(
            Frame(arrays["freq_hz"], arrays["radio"], arrays["basis"], arrays["trust"]),
            taps,
            arrays["channel"],
            Steadiness(**header["steadiness"]),
            observations,
            tuple(header["dead_taps"]),
        )
        calibration.belief()  # fails here, not on the bench, if the arrays do not fit together
        return calibration, dict(header["made_on"])
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run `fdsic calibrate` again.") from error
