"""A frequency response from a Touchstone file or a network analyser's CSV export."""

import os
import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_common.units import hertz_text
from fdsic_common.warnings import note, warn
from fdsic_hw.files import touchstone
from fdsic_hw.files.text import RESPONSE_LIMIT, PathLike, located, numbered_lines, reading
from fdsic_hw.files.touchstone import Ports, choose_ports, parameter_name
from fdsic_hw.files.vna_csv import read_vna_csv

if TYPE_CHECKING:
    import skrf

_FILLER_LEVEL = db_to_amplitude(-190)
_ABSURD_LEVEL = db_to_amplitude(200)
_ROUNDING = 1e-12  # of a frequency, which was scaled from the file's unit
_REPEAT_TOLERANCE = 0.05
_REPEAT_NOISE = db_to_amplitude(-80)
_TOUCHSTONE_LINE = re.compile(r"\s*(?:\[version\]|#\s*[kmg]?hz\s+[syzgh]\s)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Response:
    """Complex values at rising, distinct frequencies. `source` names them in messages."""

    freq_hz: Real
    values: Complex
    source: str = "the response"

    def in_band(self, center_hz: float, bandwidth_hz: float, least_points: int = 1) -> Self:
        """Return the points in a band, edges included, at their offsets from its centre."""
        low_hz, high_hz = center_hz - bandwidth_hz / 2, center_hz + bandwidth_hz / 2
        slack_hz = self._check_covers(low_hz, high_hz)
        inside = (self.freq_hz >= low_hz - slack_hz) & (self.freq_hz <= high_hz + slack_hz)
        if (count := int(inside.sum())) < max(least_points, 1):
            raise InputError(
                f"{self.source} has {count} point{'s' * (count != 1)} from "
                f"{_span(low_hz, high_hz)}, and at least {max(least_points, 1)} are needed. "
                "Sweep that band with more points."
            )
        band = self._measured(inside)
        if np.all(band.values == 1):
            doubt = f"{self.source} is exactly 0 dB at 0° in the band, which may be filler."
            warn("filler", f"{doubt} Check that this parameter was measured.")
        return replace(band, freq_hz=band.freq_hz - center_hz)

    def around(self, low_hz: float, high_hz: float) -> Self:
        """Return the fewest points that enclose a span, to interpolate between."""
        slack_hz = self._check_covers(low_hz, high_hz)
        first = int(np.searchsorted(self.freq_hz, low_hz + slack_hz, "right")) - 1
        last = int(np.searchsorted(self.freq_hz, high_hz - slack_hz))
        return self._measured(np.arange(min(first, last), max(first, last) + 1))

    def at(self, freq_hz: Real) -> Complex:
        """Interpolate in magnitude and phase, at frequencies within the sweep."""
        near = self.around(float(np.min(freq_hz)), float(np.max(freq_hz)))
        magnitude = np.interp(freq_hz, near.freq_hz, np.abs(near.values))
        phase = np.interp(freq_hz, near.freq_hz, np.unwrap(np.angle(near.values)))
        return np.asarray(magnitude * np.exp(1j * phase))

    def _check_covers(self, low_hz: float, high_hz: float) -> float:
        """Refuse a span that leaves the sweep. Return the slack that rounding is allowed."""
        first_hz, last_hz = self.freq_hz[0], self.freq_hz[-1]
        slack_hz = _ROUNDING * max(abs(low_hz), abs(high_hz))
        if not first_hz - slack_hz <= low_hz <= high_hz <= last_hz + slack_hz:
            where = "partly outside" if low_hz < last_hz and high_hz > first_hz else "outside"
            raise InputError(
                f"{self.source} covers {_span(first_hz, last_hz)}, and {_span(low_hz, high_hz)} "
                f"is {where} that. Check center_hz and the file's unit, or sweep wider."
            )
        return slack_hz

    def _measured(self, chosen: Real) -> Self:
        """Return the chosen points, unless they are no measurement."""
        freq_hz, values = self.freq_hz[chosen], self.values[chosen]
        magnitude = np.abs(values)
        if (bad := freq_hz[~(magnitude < _ABSURD_LEVEL)]).size:
            raise InputError(
                f"{self.source} is NaN, infinite or absurdly large at {hertz_text(bad[0])}. "
                "Measure it again, or delete that row."
            )
        if np.mean(magnitude <= _FILLER_LEVEL) >= 0.5:
            raise InputError(
                f"{self.source} was not measured at {_span(freq_hz[0], freq_hz[-1])}: it holds "
                "filler (zeros, or -200 dB). Choose another parameter with --param."
            )
        return replace(self, freq_hz=freq_hz, values=values)


ResponseSource: TypeAlias = "PathLike | Response | skrf.Network | tuple[ArrayLike, ArrayLike]"


def as_response(
    source: ResponseSource, param: str | None = None, *, columns: str | None = None
) -> Response:
    """Take a file, a scikit-rf Network, or a pair of frequencies in Hz and complex values."""
    if isinstance(source, str | os.PathLike):
        return read_response(source, param, columns=columns)
    if columns is not None:
        raise InputError("columns names the columns of a file. Leave it out.")
    given: Any = source
    if hasattr(given, "f") and hasattr(given, "s"):
        i, j = choose_ports("the network", param, given.s.shape[1])
        name = f"{parameter_name((i, j))} of the network"
        return sorted_response(np.asarray(given.f, float), given.s[:, i - 1, j - 1], name)
    if param is not None:
        raise InputError("param chooses from a file or a Network. Leave it out.")
    if isinstance(source, Response):
        return source
    try:
        freq_hz, values = (np.atleast_1d(np.squeeze(array)) for array in given)
        is_pair = freq_hz.dtype.kind in "iuf" and freq_hz.shape == values.shape == (values.size,)
    except (TypeError, ValueError):
        is_pair = False
    if not is_pair or not values.size or values.dtype.kind != "c":
        raise InputError(
            "a response is a file, a scikit-rf Network, or two vectors of one length: "
            "(frequencies in Hz, complex values). Magnitudes or dB alone will not do."
        )
    return sorted_response(freq_hz.astype(float), values, "the response")


def read_response(
    path: PathLike, param: str | None = None, *, columns: str | None = None
) -> Response:
    """Read one S-parameter from Touchstone 1 or 2, or from a network analyser's CSV export.

    Args:
        path: The file.
        param: Such as "S21". The default is S21, or the only parameter that the file holds.
        columns: Names in place of a table's header, such as "freq_mhz,-,s21_db,s21_deg".
    """
    path = located(path)
    with reading(path):
        ports: Ports | None
        if _is_touchstone(path):
            if columns is not None:
                raise InputError(f"{path} is Touchstone, whose columns are fixed. Name none.")
            ports, freq_hz, values = touchstone.read_touchstone(path, param)
        else:
            ports, freq_hz, values = read_vna_csv(path, param, columns)
        name = f"{parameter_name(ports)} of {path}" if ports else str(path)
        return sorted_response(freq_hz, values, name)


def sorted_response(freq_hz: Real, values: Complex, source: str) -> Response:
    """Sort points by frequency. Repeats that agree are averaged, and others refused."""
    if not np.all(np.isfinite(freq_hz)):
        raise InputError(f"{source}: a frequency is NaN or infinite. Delete that row.")
    distinct_hz, first, group = np.unique(freq_hz, return_index=True, return_inverse=True)
    merged = values[first].astype(complex)
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        excess = np.where(values == merged[group], 0, values - merged[group])
        differs = np.abs(excess) > 0
        clashes = np.abs(excess) > _REPEAT_TOLERANCE * np.abs(values) + _REPEAT_NOISE
        if clashes.any():
            raise InputError(
                f"{source} has different values at {hertz_text(freq_hz[clashes][0])}. "
                "Keep one sweep a file, and save its frequencies with all their digits."
            )
        if differs.any():
            note(f"{source} repeats frequencies with slightly different values; they are averaged.")
            np.add.at(merged, group, excess / np.bincount(group)[group])
    return Response(distinct_hz, merged, source)


def _is_touchstone(path: Path) -> bool:
    if touchstone.SUFFIX.fullmatch(path.suffix):
        return True
    first_lines = [line for _, line in islice(numbered_lines(path, RESPONSE_LIMIT), 200)]
    if any(line.upper().startswith("CITIFILE") for line in first_lines):
        raise InputError(f"{path} is a CITIfile, which fdsic does not read. Export Touchstone.")
    return any(map(_TOUCHSTONE_LINE.match, first_lines))


def _span(low_hz: float, high_hz: float) -> str:
    return " to ".join(dict.fromkeys(map(hertz_text, (low_hz, high_hz))))
