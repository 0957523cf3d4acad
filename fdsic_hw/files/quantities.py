"""What a column's name says that it holds, and complex values from such columns."""

import re
from collections.abc import Collection, Mapping
from itertools import product
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError

# A unit outranks a vague word: 'Magnitude (dB)' is in dB.
_WORDS = {
    "real": ("re", "real"),
    "imaginary": ("im", "imag", "imaginary"),
    "dB": ("db", "logmag", "log", "mlog"),
    "linear": ("lin", "linear", "linmag", "mlin", "abs"),
    "radians": ("rad", "radian", "radians"),
    "degrees": ("deg", "degree", "degrees", "ang"),
    "magnitude": ("mag", "magnitude", "amplitude", "amp", "ampl", "gain"),
    "phase": ("phase", "phs", "angle", "arg", "argument"),
}
QUANTITY_WORDS = frozenset(word for words in _WORDS.values() for word in words)
LOSS_WORDS = frozenset({"loss", "attenuation", "atten", "att", "il", "rl", "isolation", "iso"})
MEASURED_WORDS = frozenset({"measured", "measurement", "meas", "actual", "vna"})
LAG_WORDS = frozenset({"lag", "delay"})
MAGNITUDES = ("dB", "linear", "magnitude")
PHASES = ("degrees", "radians", "phase")


def words(name: str) -> list[str]:
    """Split a column's name, however it is spelt: 're:Trc3_S11' gives re, trc3 and s11."""
    spelt = name.replace("dB", " db ").replace("°", " deg ").replace("|", " mag ")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spelt).lower()
    return re.findall(r"[^\W_]+", spaced)


def quantity_of(words: Collection[str]) -> str | None:
    implied = "dB" if LOSS_WORDS & set(words) else "phase" if "lag" in words else None
    return next((name for name, known in _WORDS.items() if set(known) & set(words)), implied)


def complete_set(quantities: Collection[str]) -> tuple[str, ...]:
    """Return those of the quantities that together make a complex value, or none."""
    sets = [("complex",), ("real", "imaginary"), *product(MAGNITUDES, PHASES)]
    return next((needed for needed in sets if set(needed) <= set(quantities)), ())


def to_complex(
    path: Path, columns: Mapping[str, Real], negated: Collection[str] = ()
) -> tuple[Complex, dict[str, str]]:
    """Return complex values, and how each quantity was read. A missing gain or phase is flat.

    Args:
        negated: The quantities that count loss or lag.
    """
    units = {quantity: _unit(path, quantity, values) for quantity, values in columns.items()}
    signed = {units[q]: -values if q in negated else values for q, values in columns.items()}
    for quantity in negated:
        units[quantity] += " of lag" if quantity in PHASES else " of loss"
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        if "real" in signed and "imaginary" in signed:
            return signed["real"] + 1j * signed["imaginary"], units
        gain = db_to_amplitude(signed["dB"]) if "dB" in signed else signed.get("linear", 1)
        phase_rad = signed.get("radians", np.deg2rad(signed.get("degrees", 0)))
        return np.asarray(signed.get("complex", gain * np.exp(1j * phase_rad))), units


def _unit(path: Path, quantity: str, values: Real) -> str:
    """Return a column's unit: the one in its name, or else the only one that its values fit."""
    if quantity == "magnitude":
        if np.any(values < 0) or not np.any(values > 1.1):
            return "dB" if np.any(values < 0) else "linear"
        doubt = "linear or in dB. Add (dB) or (linear)"
    elif quantity == "phase":  # small values may be radians, and large ones unwrapped radians
        if (peak := np.abs(np.nan_to_num(values)).max()) == 0 or 20 < peak <= 360:
            return "degrees"
        doubt = "in degrees or radians. Add (deg) or (rad)"
    else:
        return quantity
    raise InputError(f"{path}: the {quantity} may be {doubt} to its name, there or with --columns.")
