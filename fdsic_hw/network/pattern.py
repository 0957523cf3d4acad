"""A measured antenna pattern: gain in dBi on a grid of directions, from a CSV file."""

from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from fdsic_common.arrays import Real, db_to_amplitude, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.columns import Block, words
from fdsic_hw.files.delimited import read_table
from fdsic_hw.files.text import TextLimit

ZENITHS_DEG, AZIMUTHS_DEG = np.arange(181.0), np.arange(360.0)
_LIMIT = TextLimit(megabytes=50, lines=1_000_000)
_COLUMN_WORDS = {
    "gain": {"gain", "dbi", "db"},
    "azimuth": {"azimuth", "az", "phi"},
    "elevation": {"elevation", "el", "zenith", "theta"},
}
_WIDEST_AZIMUTH_GAP_DEG, _WIDEST_POLAR_GAP_DEG = 90, 30
_TOLERATED_EXCESS_DB = 1


def read_pattern(path: Path, columns: str | None = None) -> Real:
    """Return the field's amplitude at each of ZENITHS_DEG (rows) and AZIMUTHS_DEG (columns)."""
    zenith_deg, azimuth_deg, gain_dbi = _directions_and_gains(read_table(path, _LIMIT, columns))
    zeniths, row = np.unique(zenith_deg, return_inverse=True)
    azimuths, column = np.unique(np.round(azimuth_deg % 360, 6), return_inverse=True)
    wrapped = np.concatenate([azimuths[-1:] - 360, azimuths, azimuths[:1] + 360])
    gap_to_pole_deg = max(zeniths[0], 180 - zeniths[-1])
    if gap_to_pole_deg > _WIDEST_POLAR_GAP_DEG or np.diff(wrapped).max() > _WIDEST_AZIMUTH_GAP_DEG:
        raise InputError(f"{path} covers only part of the sphere. Give all of it, in degrees.")
    if np.unique(row * azimuths.size + column).size < zeniths.size * azimuths.size:
        raise InputError(f"{path} is not a full grid. Give every azimuth at every elevation.")
    grid = np.zeros((zeniths.size, azimuths.size))
    grid[row, column] = db_to_amplitude(gain_dbi)
    interpolate = RegularGridInterpolator((zeniths, wrapped), np.pad(grid, [(0,), (1,)], "wrap"))
    held_deg = np.clip(ZENITHS_DEG, zeniths[0], zeniths[-1])
    amplitudes = np.asarray(interpolate((held_deg[:, None], AZIMUTHS_DEG)))
    _warn_of_free_power(path, amplitudes)
    return amplitudes


def _directions_and_gains(block: Block) -> tuple[Real, Real, Real]:
    found = _find_columns(block)
    gain_dbi, azimuth_deg, vertical_deg = (block.column(index).real for index in found)
    valid = np.isfinite(azimuth_deg + vertical_deg) & (gain_dbi < 100)  # a null may be -inf
    if not valid.all():
        raise InputError(
            f"{block.path}: row {valid.argmin() + 1} under the header has an angle or a gain "
            "that cannot be. Mend it."
        )
    from_zenith = {"zenith", "theta"} & set(words(block.names[found[-1]]))
    zenith_deg = vertical_deg if from_zenith else 90 - vertical_deg
    if zenith_deg.min() < 0 or zenith_deg.max() > 180:
        raise InputError(f"{block.path}: give elevation from -90 to 90, or theta from 0 to 180.")
    vertical = "degrees from the zenith" if from_zenith else "degrees of elevation"
    block.say_read(dict(zip(found, ("dBi", "degrees of azimuth", vertical), strict=True)))
    return zenith_deg, azimuth_deg, gain_dbi


def _find_columns(block: Block) -> list[int]:
    """Return the gain's column and then the angles', so that 'Gain theta' is not an angle."""
    found: list[int] = []
    for role, known in _COLUMN_WORDS.items():
        named = (index for index, name in enumerate(block.names) if known & set(words(name)))
        fitting = [index for index in named if index not in found]
        if len(fitting) != 1:
            raise InputError(
                f"{block.path} has {len(fitting)} {role} columns. "
                "Give one each of azimuth_deg, elevation_deg and gain_dbi, named in a header "
                "or by antenna.pattern_columns."
            )
        found += fitting
    return found


def _warn_of_free_power(path: Path, amplitudes: Real) -> None:
    solid_angles = np.sin(np.deg2rad(ZENITHS_DEG))
    mean_db = to_db(np.average(np.mean(amplitudes**2, axis=1), weights=solid_angles))
    if mean_db > _TOLERATED_EXCESS_DB:
        warn(
            "antenna_gain",
            f"{path} radiates {mean_db:.1f} dB more than it is fed. Are its gains in dBi?",
        )
