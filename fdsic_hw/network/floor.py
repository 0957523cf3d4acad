"""A floor: its plan of walls, stations and users, and its traced channels. Metres, with z up."""

import difflib
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from matplotlib.path import Path as Outline
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_hw.files.storage import read_archive, write_archive
from fdsic_hw.files.toml import Decibels, Hertz, Nanoseconds, Table, read_toml, validated

OFFICE_PLAN = Path(__file__).with_name("office") / "office.toml"
OPEN = "open"
# The band in GHz over which Sionna RT has each material of ITU-R P.2040.
MATERIAL_BANDS_GHZ = {
    "brick": (1, 40),
    "ceiling_board": (1, 100),
    "chipboard": (1, 100),
    "concrete": (1, 100),
    "glass": (0.1, 100),
    "marble": (1, 60),
    "metal": (1, 100),
    "plasterboard": (1, 100),
    "plywood": (1, 40),
    "wood": (0.001, 100),
    OPEN: (0, float("inf")),
}
BUILT_IN_PATTERNS = ("iso", "dipole", "hw_dipole", "tr38901")
# The tracer drops a path that has a leg under 1 cm, so antennas keep well clear of surfaces.
CLEARANCE_M = 0.05
_SHORTEST_WALL_M = 0.01

Point: TypeAlias = tuple[float, float]
Corners: TypeAlias = Sequence[Point]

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


def _lowered(value: Any) -> Any:
    return re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else value


def _sides(corners: Corners) -> list[tuple[Point, Point]]:
    """Return a polygon's sides. A corner given twice in a row, or first and last, counts once."""
    sides = zip(corners, [*corners[1:], corners[0]], strict=True)
    return [(start, end) for start, end in sides if start != end]


def inside(point: Point, corners: Corners) -> bool:
    return bool(Outline(corners).contains_point(point))


def _polygon(corners: Corners) -> Corners:
    if len(corners) == 2:  # opposite corners of a rectangle
        (left, bottom), (right, top) = corners
        corners = (left, bottom), (right, bottom), (right, top), (left, top)
    if len(corners) < 3 or abs(sum(a * d - c * b for (a, b), (c, d) in _sides(corners))) < 2e-6:
        raise ValueError("these corners enclose no area; give two opposite ones, or all in turn")
    return corners


def _pattern_name(value: Any) -> Any:
    return _lowered(value) if _lowered(value) in BUILT_IN_PATTERNS else value


def _known(material: str) -> str:
    if material not in MATERIAL_BANDS_GHZ:
        close = difflib.get_close_matches(material, MATERIAL_BANDS_GHZ, 1)
        cure = f"did you mean {close[0]}?" if close else f"use {', '.join(MATERIAL_BANDS_GHZ)}"
        raise ValueError(f"{material!r} is not a known material; {cure}")
    return material


Material = Annotated[str, BeforeValidator(_lowered), AfterValidator(_known)]
Metres = Annotated[float, Field(ge=-1e4, le=1e4)]
Spot = tuple[Metres, Metres]
Polygon = Annotated[tuple[Spot, ...], AfterValidator(_polygon)]
Degrees = Annotated[float, Field(ge=-360, le=360)]


class Surface(Table):
    material: Material = "concrete"
    thickness_m: float = Field(0.2, gt=0, le=5)


class Wall(Surface):
    """One sheet from floor to ceiling."""

    from_m: Spot
    to_m: Spot
    material: Material = "plasterboard"
    thickness_m: float = Field(0.1, gt=0, le=5)

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if abs(complex(*self.to_m) - complex(*self.from_m)) < _SHORTEST_WALL_M:
            raise ValueError(f"the wall at {list(self.from_m)} has no length; move one of its ends")
        return self


class Building(Table):
    outline_m: Polygon
    height_m: float = Field(3, gt=0, le=100)
    outer_walls: Surface = Surface.model_validate({})
    floor: Surface = Surface.model_validate({})
    ceiling: Surface = Surface.model_validate({})


class Station(Table):
    name: str = Field(min_length=1, max_length=40, coerce_numbers_to_str=True)
    position_m: tuple[Metres, Metres, Metres]
    azimuth_deg: Degrees = 0
    downtilt_deg: Degrees = 0


class Antenna(Table):
    """The stations' antenna, which transmits on one polarisation and receives on the other."""

    pattern: Annotated[str, BeforeValidator(_pattern_name)] = "dipole"
    pattern_columns: str | None = None
    polarisation: Annotated[Literal["vh", "cross"], BeforeValidator(_lowered)] = "vh"
    xpd_db: Annotated[Decibels, Field(ge=0, le=200)] = 20
    isolation_db: Annotated[Decibels, Field(ge=0, le=200)] = 40
    feed_delay_ns: Annotated[Nanoseconds, Field(ge=0, le=1000)] = 5

    @property
    def slant_rad(self) -> float:
        """How far both ports are turned from vertical and horizontal. A finite XPD turns them."""
        nominal_rad = -math.pi / 4 if self.polarisation == "cross" else 0.0
        return nominal_rad + math.atan(db_to_amplitude(-self.xpd_db))


class Users(Table):
    count: int = Field(100, ge=2, le=1000)
    area_m: Polygon | None = None
    height_m: float = 1.2
    orientation: Annotated[Literal["random", "upright"], BeforeValidator(_lowered)] = "random"


class Tracing(Table):
    depth: int = Field(8, ge=1, le=20)
    rays: int = Field(10_000, ge=1000, le=200_000)
    seed: int = Field(0, ge=0, lt=2**31)


class FloorPlan(Table):
    """A checked floor plan. `load_plan` makes one."""

    version: Literal[1] = 1
    center_hz: Hertz = 2.52e9
    building: Building
    walls: tuple[Wall, ...] = ()
    stations: tuple[Station, ...] = Field(min_length=1, max_length=50)
    antenna: Antenna = Antenna.model_validate({})
    users: Users = Users.model_validate({})
    tracing: Tracing = Tracing.model_validate({})

    @property
    def all_walls(self) -> list[Wall]:
        """The outer walls and the inner ones, open ones left out."""
        outer = [
            Wall.model_construct(from_m=start, to_m=end, **dict(self.building.outer_walls))
            for start, end in _sides(self.building.outline_m)
        ]
        return [wall for wall in [*outer, *self.walls] if wall.material != OPEN]

    def is_clear_of_walls(self, spot_m: Point) -> bool:
        segments = [(wall.from_m, wall.to_m) for wall in self.all_walls]
        start, end = (np.reshape(segments, (-1, 2, 2)) @ [1, 1j]).T
        offset = complex(*spot_m) - start
        along = np.clip((offset / (end - start)).real, 0, 1)  # to each wall's nearest point
        return bool(np.all(np.abs(offset - along * (end - start)) >= CLEARANCE_M))

    @model_validator(mode="after")
    def _materials_hold_at_the_carrier(self) -> Self:
        if not 1e8 <= self.center_hz <= 1e11:
            raise ValueError(
                f"center_hz: {self.center_hz:g} Hz is not between 100 MHz and 100 GHz; "
                'write 2.52e9 or "2.52 GHz"'
            )
        surfaces = {f"building.{key}": item for key, item in self.building}
        surfaces |= {f"walls[{index}]": wall for index, wall in enumerate(self.walls)}
        for key, surface in surfaces.items():
            if isinstance(surface, Surface):
                low, high = MATERIAL_BANDS_GHZ[surface.material]
                if not low <= self.center_hz / 1e9 <= high:
                    raise ValueError(
                        f"{key}: {surface.material} is known from {low} to {high} GHz only; "
                        "change the material or center_hz"
                    )
        return self

    @model_validator(mode="after")
    def _stations_and_users_fit(self) -> Self:
        for index, station in enumerate(self.stations):
            entry = f"stations[{index}] ({station.name!r}) at {list(station.position_m)}"
            x, y, z = station.position_m
            if not inside((x, y), self.building.outline_m) or not 0 <= z <= self.building.height_m:
                raise ValueError(f"{entry} is outside the building; move it inside")
            if not self.is_clear_of_walls((x, y)) or not self._is_clear_of_slabs(z):
                raise ValueError(
                    f"{entry} touches a wall, the floor or the ceiling; "
                    f"keep it {CLEARANCE_M} m away"
                )
            for other in self.stations[:index]:
                if station.name == other.name or station.position_m == other.position_m:
                    raise ValueError(f"{entry} repeats a name or a position; give each its own")
        if not self._is_clear_of_slabs(self.users.height_m):
            raise ValueError(
                f"users.height_m = {self.users.height_m:g} is not between the floor and the "
                f"ceiling, at {self.building.height_m:g} m; change it"
            )
        if self.users.count < 2 * len(self.stations):
            raise ValueError(
                f"users.count = {self.users.count} is too few; each station needs two at least"
            )
        return self

    def _is_clear_of_slabs(self, z_m: float) -> bool:
        return min(z_m, self.building.height_m - z_m) > CLEARANCE_M - 1e-9


PlanSource: TypeAlias = FloorPlan | str | os.PathLike[str] | Mapping[str, Any] | None


def load_plan(source: PlanSource = None) -> FloorPlan:
    """Return a checked plan from a TOML file, from its tables, or with None the shipped office."""
    if isinstance(source, FloorPlan):
        return source
    if isinstance(source, Mapping):
        return validated(FloorPlan, source, "the plan")
    path = Path(source or OFFICE_PLAN)
    plan = validated(FloorPlan, read_toml(path), path)
    if plan.antenna.pattern in BUILT_IN_PATTERNS:
        return plan
    pattern = str(path.parent / Path(plan.antenna.pattern).expanduser())
    return plan.model_copy(update={"antenna": plan.antenna.model_copy(update={"pattern": pattern})})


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
        values = arrays.get(name, np.empty(0, bool))
        sizes = dict(zip(axes, values.shape, strict=False)) | sizes  # only the paths' is open
        if not (
            values.dtype.kind == ("c" if name == "echo_gains" else "f")
            and values.shape == tuple(map(sizes.get, axes))
            and np.isfinite(values).all()
            and ("b" not in axes or (values >= 0).all())
        ):
            raise InputError(f"{path} is damaged: {name} is missing or wrong. Trace it again.")
    stored = {name: arrays[name] for name in _AXES}
    return Trace(plan=plan, made_with=str(header.get("made_with", "")), **stored)
