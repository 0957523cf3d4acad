"""The channels of a traced floor, and the file that stores them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_hw.files.storage import read_archive, write_archive
from fdsic_hw.files.validation import validated
from fdsic_hw.network.plan import OFFICE_PLAN, FloorPlan

FORMAT, VERSION = "fdsic trace", 1
OFFICE_TRACE = OFFICE_PLAN.with_suffix(".npz")
# The paper's 1200 subcarriers of 15 kHz. Indoors, a channel is flat across a twelfth of that.
BANDWIDTH_HZ = 18e6
SUBBANDS = 12
SUBBAND_CENTERS_HZ = (np.arange(SUBBANDS) + 0.5 - SUBBANDS / 2) * BANDWIDTH_HZ / SUBBANDS

# Axes: s stations, u users, b sub-bands, p paths, x the three coordinates.
_AXES = {
    "users_m": "ux",
    "downlink": "sub",
    "uplink": "sub",
    "station_to_station": "ssb",
    "user_to_user": "uub",
    "echo_delays_s": "sp",
    "echo_gains": "sp",
}


@dataclass(frozen=True, eq=False)
class Trace:
    """Every channel of a floor. Links are linear power gains, antennas included, by sub-band.

    Attributes:
        users_m: The spots where a user may stand, shape (user, 3).
        downlink: From each station's transmit port, shape (station, user, sub-band).
        uplink: To each station's receive port, shape (station, user, sub-band).
        station_to_station: Shape (from, to, sub-band), zero on the diagonal.
        user_to_user: Shape (user, user, sub-band), symmetric and zero on the diagonal.
        echo_delays_s: Flight times of each station's own echoes, shape (station, path).
        echo_gains: Their complex amplitudes at the receive port, padded with zeros.
        made_with: The tracer and its version.
    """

    plan: FloorPlan
    users_m: Real
    downlink: Real
    uplink: Real
    station_to_station: Real
    user_to_user: Real
    echo_delays_s: Real
    echo_gains: Complex
    made_with: str

    def self_interference(self, station: int, isolation_db: float) -> tuple[Real, Complex]:
        """Return the delays in seconds and the amplitudes from a station's PA to its receiver.

        The antenna's own leakage comes first. No tracer can see it, so it is a parameter. The
        hundreds of echoes follow, summed by the nanosecond, far finer than the band can resolve.
        """
        found = self.echo_gains[station] != 0
        rounded_ns = np.round(self.echo_delays_s[station, found].astype(float) * 1e9)
        delays_ns, bins = np.unique(rounded_ns, return_inverse=True)
        echoes = np.zeros(delays_ns.size, complex)
        np.add.at(echoes, bins, self.echo_gains[station, found])
        delays_s = np.append(0.0, delays_ns * 1e-9)
        gains = np.append(db_to_amplitude(-isolation_db), echoes)
        feed_s = self.plan.antenna.feed_delay_ns * 1e-9
        return delays_s + feed_s, gains * np.exp(-2j * np.pi * self.plan.center_hz * feed_s)

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"made_with": self.made_with, "plan": self.plan.model_dump(exclude_none=True)}
        write_archive(Path(path), FORMAT, VERSION, header, {n: getattr(self, n) for n in _AXES})


def load_trace(path: str | os.PathLike[str] | None = None) -> Trace:
    """Read a file from `fdsic trace`, or with None the shipped office."""
    path = Path(path or OFFICE_TRACE)
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, not a trace. To use a run's residual, give it as --from-run."
        )
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a plan, not a trace. Run `fdsic trace` on it first.")
    header, arrays = read_archive(path, FORMAT, VERSION)
    plan = validated(FloorPlan, header.get("plan", {}), path, under=["plan"])
    sizes = {"s": len(plan.stations), "u": plan.users.count, "b": SUBBANDS, "x": 3}
    for name, axes in _AXES.items():
        if name not in arrays or not _is_valid(name, arrays[name], axes, sizes):
            raise InputError(f"{path} is damaged: {name} is missing or wrong. Trace it again.")
    stored = {name: arrays[name] for name in _AXES}
    return Trace(plan=plan, made_with=str(header.get("made_with", "")), **stored)


def _is_valid(name: str, values: Real, axes: str, sizes: dict[str, int]) -> bool:
    """Check one array. The first to have an axis that the plan leaves open sets its size."""
    kind = "c" if name == "echo_gains" else "f"
    return (
        values.dtype.kind == kind
        and values.ndim == len(axes)
        and all(
            sizes.setdefault(a, size) == size for a, size in zip(axes, values.shape, strict=True)
        )
        and bool(np.isfinite(values).all())
        and ("b" not in axes or bool((values >= 0).all()))
    )
