"""Complex values from the columns that hold them: real and imaginary, or size and angle."""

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
    "db": ("db", "logmag", "log", "mlog"),
    "linear": ("lin", "linear", "linmag", "mlin", "abs"),
    "radians": ("rad", "radian", "radians"),
    "degrees": ("deg", "degree", "degrees", "ang"),
    "size": ("mag", "magnitude", "amplitude", "amp", "ampl", "gain"),
    "angle": ("phase", "phs", "angle", "arg", "argument"),
}
QUANTITY_WORDS = frozenset(word for words in _WORDS.values() for word in words)
LOSS_WORDS = frozenset({"loss", "attenuation", "atten", "att", "il", "rl", "isolation", "iso"})
MEASURED_WORDS = frozenset({"measured", "measurement", "meas", "actual", "vna"})
LAG_WORDS = frozenset({"lag", "delay"})
SIZES = ("db", "linear", "size")
ANGLES = ("degrees", "radians", "angle")


def quantity_of(words: Collection[str]) -> str | None:
    implied = "db" if LOSS_WORDS & set(words) else "angle" if "lag" in words else None
    return next((name for name, known in _WORDS.items() if set(known) & set(words)), implied)


def unit_text(quantity: str, values: Real) -> str:
    """Say how a column is read, with the unit that is assumed if its name has none."""
    assumed = {"angle": "degrees", "size": "dB" if np.any(values.real < 0) else "linear"}
    return assumed.get(quantity, quantity).replace("db", "dB")


def complete_set(quantities: Collection[str]) -> tuple[str, ...]:
    """Return those of the quantities that together make a complex value, or none."""
    sets = [("complex",), ("real", "imaginary"), *product(SIZES, ANGLES)]
    return next((needed for needed in sets if set(needed) <= set(quantities)), ())


def combine(path: Path, columns: Mapping[str, Real]) -> Complex:
    """Return the complex values of columns that are complete."""
    if "complex" in columns:
        return columns["complex"]
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        if "real" in columns and "imaginary" in columns:
            return columns["real"] + 1j * columns["imaginary"]
        return np.asarray(amplitude(path, columns) * np.exp(1j * angle_rad(path, columns)))


def amplitude(path: Path, columns: Mapping[str, Real]) -> Real:
    if "db" in columns:
        return db_to_amplitude(columns["db"])
    if "linear" in columns:
        return columns["linear"]
    size = columns["size"]
    if np.any(size < 0):
        return db_to_amplitude(size)
    if np.any(size > 1.1):
        raise InputError(
            f"{path}: the magnitude may be linear or in dB. "
            "Add (dB) or (linear) to its name, there or with --columns."
        )
    return size


def angle_rad(path: Path, columns: Mapping[str, Real]) -> Real:
    if "degrees" in columns:
        return np.asarray(np.deg2rad(columns["degrees"]))
    if "radians" in columns:
        return columns["radians"]
    angle = columns["angle"]
    # Small values may be radians, and large ones unwrapped radians.
    if np.any(angle) and not 20 < np.max(np.abs(np.nan_to_num(angle))) <= 360:
        raise InputError(
            f"{path}: the phase may be in degrees or radians. "
            "Add (deg) or (rad) to its name, there or with --columns."
        )
    return np.asarray(np.deg2rad(angle))
