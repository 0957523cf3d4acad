"""Tracing every channel of a floor plan. It is the only module that touches Sionna RT.

The stations' antenna may have a measured pattern: gain in dBi on a grid of directions, in CSV.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation

from fdsic_common.arrays import Complex, Real, db_to_amplitude, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.delimited import Block, read_table
from fdsic_hw.files.quantities import words
from fdsic_hw.files.text import TextLimit, located
from fdsic_hw.network.floor import (
    BUILT_IN_PATTERNS,
    OPEN,
    SUBBAND_CENTERS_HZ,
    SUBBANDS,
    FloorPlan,
    PlanSource,
    Surface,
    Trace,
    inside,
    load_plan,
)

_LEAST_LLVM = 17  # older ones cannot compile `fmaximum` for x86
_LLVM_CURE = (
    "Install LLVM 19 (apt-get install libllvm19); if it is there, "
    "set DRJIT_LIBLLVM_PATH to the full path of libLLVM-19.so."
)
# Room for candidate paths in one solve. It also sizes the hash table that weeds out repeats, where
# each collision loses a path, so it is far more than a solve fills.
_CANDIDATES = 4_000_000
_STRAIGHT_CANDIDATES = 100_000
_Progress = Callable[[str], None]
TRANSMIT_PORT, RECEIVE_PORT = 0, 1
_TRIES_PER_USER = 200
# Between ports at one point, a corner's echo runs into the corner itself, and the tracer drops it.
_PORT_OFFSET_M = np.array([0.04, 0, -0.04])

ZENITHS_DEG, AZIMUTHS_DEG = np.arange(181.0), np.arange(360.0)
_LIMIT = TextLimit(megabytes=50, lines=1_000_000)
_COLUMN_WORDS = {
    "gain": {"gain", "dbi", "db"},
    "azimuth": {"azimuth", "az", "phi"},
    "elevation": {"elevation", "el", "zenith", "theta"},
}
_WIDEST_AZIMUTH_GAP_DEG, _WIDEST_POLAR_GAP_DEG = 90, 30
_TOLERATED_EXCESS_DB = 1


class Device(NamedTuple):
    """An antenna: a station's has a transmit and a receive port, a user's has one port."""

    is_station: bool
    position_m: Real
    yaw_pitch_roll_rad: Real


class Scene:
    """A plan as Sionna sees it. `measured` is the pattern that its antenna names, if a file."""

    def __init__(self, plan: FloorPlan, measured: Real | None) -> None:
        self._rt, self._mi, self._dr = _import_tracer()
        self._tracing = plan.tracing
        self._solver = self._rt.PathSolver(deterministic=True)
        self._scene = self._rt.load_scene()
        self._scene.frequency = plan.center_hz
        sheets = _rectangles_by_surface(plan).items()
        self._scene.edit(add=[self._object(f"sheets{n}", *kind) for n, kind in enumerate(sheets)])
        patterns, built_in = self._rt.antenna_pattern, f"v_{plan.antenna.pattern}_pattern"
        field = getattr(patterns, built_in) if measured is None else self._field(measured)
        self._station_array = self._array(field, "VH")
        cos, sin = np.cos(plan.antenna.slant_rad), np.sin(plan.antenna.slant_rad)
        self._slant = np.array([[cos, sin], [-sin, cos]], np.float32)
        self._user_array = self._array(patterns.v_iso_pattern, "V")
        self.made_with = f"Sionna RT {self._rt.__version__}"
        # More targets than this could overflow a solve, which drops paths silently.
        self.most_targets = _CANDIDATES // (plan.tracing.rays * plan.tracing.depth)

    def _place(self, source: Device, targets: Sequence[Device]) -> None:
        scene = self._scene
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.tx_array = self._station_array if source.is_station else self._user_array
        scene.rx_array = self._station_array if targets[0].is_station else self._user_array
        kinds = [self._rt.Transmitter, *[self._rt.Receiver] * len(targets)]
        for index, (kind, device) in enumerate(zip(kinds, [source, *targets], strict=True)):
            position, turn = (list(map(float, values)) for values in device[1:])
            placed = kind(f"device{index}", position=position, orientation=turn)
            # As constants, each new position would be compiled into kernels of its own.
            self._dr.make_opaque(placed.position, placed.orientation)
            scene.add(placed)

    def solve(
        self, source: Device, targets: Sequence[Device], reflections: bool
    ) -> tuple[Complex, Real]:
        """Return gains (target, target port, source port, path), and delays (target, path)."""
        self._place(source, targets)
        found = self._solver(
            self._scene,
            max_depth=self._tracing.depth,
            samples_per_src=self._tracing.rays,
            max_num_paths_per_src=_CANDIDATES if reflections else _STRAIGHT_CANDIDATES,
            specular_reflection=reflections,
            seed=self._tracing.seed,
        )
        gains, delays_s = found.cir(normalize_delays=False, out_type="numpy")
        gains, delays_s = gains[:, :, 0, :, :, 0], delays_s[:, 0]
        if reflections and delays_s.size:
            events = found.interactions.numpy()[:, :, 0]
            has_reflection = (events == self._rt.InteractionType.SPECULAR).any(axis=0)
            gains = gains * has_reflection[:, None, None]
        if source.is_station:
            gains = np.einsum("as,trsp->trap", self._slant, gains)
        if targets[0].is_station:
            gains = np.einsum("ar,trsp->tasp", self._slant, gains)
        return gains, delays_s

    def _object(self, name: str, surface: Surface, rectangles: list[Any]) -> Any:
        count = len(rectangles)
        mesh = self._mi.Mesh(name, 4 * count, 2 * count)
        buffers = self._mi.traverse(mesh)
        buffers["vertex_positions"] = np.ravel(rectangles).astype(np.float32)
        triangles = np.add.outer(4 * np.arange(count), [0, 1, 2, 2, 3, 0])
        buffers["faces"] = triangles.ravel().astype(np.uint32)
        buffers.update()
        material = self._rt.ITURadioMaterial(f"{name}-itu", surface.material, surface.thickness_m)
        return self._rt.SceneObject(mi_mesh=mesh, name=name, radio_material=material)

    def _array(self, field: Callable[[Any, Any], Any], polarisation: str) -> Any:
        pattern = self._rt.PolarizedAntennaPattern(v_pattern=field, polarization=polarisation)
        return self._rt.AntennaArray(pattern, self._mi.Point3f(0, 0, 0))

    def _field(self, amplitudes: Real) -> Callable[[Any, Any], Any]:
        """Wrap a measured pattern as the function of zenith and azimuth that Sionna calls."""
        mi, dr = self._mi, self._dr
        rows, columns = amplitudes.shape
        table = mi.Float(amplitudes.ravel().astype(np.float32))

        def field(zenith_rad: Any, azimuth_rad: Any) -> Any:
            row = mi.UInt32(dr.round(dr.clip(zenith_rad / np.pi, 0, 1) * (rows - 1)))
            column = mi.UInt32(dr.round((azimuth_rad / (2 * np.pi) + 1) * columns)) % columns
            return mi.Complex2f(dr.gather(mi.Float, table, row * columns + column), 0)

        return field


def _rectangles_by_surface(plan: FloorPlan) -> dict[Surface, list[Any]]:
    building = plan.building
    rectangles: dict[Surface, list[Any]] = defaultdict(list)
    for wall in plan.all_walls:
        start, end, top = wall.from_m, wall.to_m, building.height_m
        surface = Surface(material=wall.material, thickness_m=wall.thickness_m)
        rectangles[surface].append([(*start, 0), (*end, 0), (*end, top), (*start, top)])
    (left, near), (right, far) = np.min(building.outline_m, 0), np.max(building.outline_m, 0)
    for slab, z in ((building.floor, 0), (building.ceiling, building.height_m)):
        if slab.material != OPEN:
            corners = [(left, near, z), (right, near, z), (right, far, z), (left, far, z)]
            rectangles[slab].append(corners)
    return rectangles


@contextmanager
def _stderr_muted() -> Iterator[None]:
    with os.fdopen(os.dup(2), "w") as kept, Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(kept.fileno(), 2)


def _import_tracer() -> tuple[Any, Any, Any]:
    """Return sionna.rt, mitsuba and drjit, having refused an LLVM that would abort the process."""
    try:
        with _stderr_muted():  # Dr.Jit's own advice there leads to LLVM 15
            rt, mi, dr = map(import_module, ("sionna.rt", "mitsuba", "drjit"))
    except ImportError as error:
        if "LLVM" in str(error):
            raise InputError(
                f"the ray tracer finds no LLVM that it can use. {_LLVM_CURE}"
            ) from error
        raise InputError(
            f"tracing needs Sionna RT, which is the extra fdsic-hw[raytrace] ({error}). "
            "In fdsic's clone: pip install '.[raytrace]'"
        ) from error
    if mi.variant().startswith("llvm") and (major := dr.detail.llvm_version()[0]) < _LEAST_LLVM:
        raise InputError(f"the ray tracer found LLVM {major}, which crashes it. {_LLVM_CURE}")
    return rt, mi, dr


def trace_plan(plan: PlanSource = None, progress: Callable[[str], None] = lambda _: None) -> Trace:
    """Trace a floor with Sionna RT, which the `raytrace` extra installs.

    Args:
        plan: A plan file, its tables as a mapping, or None for the shipped office.
        progress: Is told what is being traced.
    """
    plan = load_plan(plan)
    name, columns = plan.antenna.pattern, plan.antenna.pattern_columns
    pattern = None if name in BUILT_IN_PATTERNS else read_pattern(located(name), columns)
    users = draw_users(plan)
    stations = [
        Device(True, np.array(s.position_m), np.deg2rad([s.azimuth_deg, s.downtilt_deg, 0]))
        for s in plan.stations
    ]
    scene, rows = Scene(plan, pattern), []
    echo_delays_s, echo_gains = _echoes(scene, stations, progress)
    for index, station in enumerate(stations):  # by reciprocity, one trace gives both directions
        progress(f"Station to user: station {index + 1} of {len(stations)}")
        rows.append(_power_gains(scene, station, users, len(users))[:, 0])
    return Trace(
        plan=plan,
        users_m=np.array([user.position_m for user in users]),
        downlink=np.array(rows)[:, :, TRANSMIT_PORT],
        uplink=np.array(rows)[:, :, RECEIVE_PORT],
        station_to_station=_among(scene, stations, "Station to station", progress),
        user_to_user=_among(scene, users, "User to user", progress),
        echo_delays_s=echo_delays_s,
        echo_gains=echo_gains,
        made_with=scene.made_with,
    )


def draw_users(plan: FloorPlan) -> list[Device]:
    """Scatter the plan's users evenly at random over its user area, clear of the walls."""
    rng = np.random.default_rng(plan.tracing.seed)
    area_m, count = plan.users.area_m or plan.building.outline_m, plan.users.count
    tries = rng.uniform(np.min(area_m, 0), np.max(area_m, 0), (_TRIES_PER_USER * count, 2))
    free = (
        (x, y, plan.users.height_m)
        for x, y in tries
        if inside((x, y), area_m)
        and inside((x, y), plan.building.outline_m)
        and plan.is_clear_of_walls((x, y))
    )
    spots_m = np.array(list(islice(free, count)))
    if len(spots_m) < count:
        raise InputError("users.area_m has next to no floor inside the building; move or widen it.")
    turns_rad = np.zeros((count, 3))
    if plan.users.orientation == "random":
        turns_rad = Rotation.from_quat(rng.standard_normal((count, 4))).as_euler("ZYX")
    return [Device(False, spot, turn) for spot, turn in zip(spots_m, turns_rad, strict=True)]


def _echoes(scene: Scene, stations: Sequence[Device], progress: _Progress) -> tuple[Real, Complex]:
    """Return the delays and gains from each station's transmit port to its receive port."""
    found = []
    for index, station in enumerate(stations):
        progress(f"Echoes: station {index + 1} of {len(stations)}")
        receiver = station._replace(position_m=station.position_m + _PORT_OFFSET_M)
        gains, delays_s = scene.solve(station, [receiver], reflections=True)
        gains, delays_s = gains[0, RECEIVE_PORT, TRANSMIT_PORT], delays_s[0]
        kept = [i for i in np.argsort(delays_s) if gains[i] != 0]
        found.append((delays_s[kept], gains[kept]))
    most = max(len(gains) for _, gains in found)
    padded = [[np.pad(part, (0, most - len(part))) for part in pair] for pair in found]
    return np.array([pair[0] for pair in padded]), np.array([pair[1] for pair in padded])


def _among(scene: Scene, devices: Sequence[Device], stage: str, progress: _Progress) -> Real:
    """Return the gains (from, to, sub-band) among devices of one kind.

    Two traces of one link find slightly different paths, so each is traced once and mirrored.
    """
    count = len(devices)
    gains = np.zeros((count, count, SUBBANDS), np.float32)
    for index, device in enumerate(devices[:-1]):
        left = (count - index) * (count - index - 1) / (count * (count - 1))
        progress(f"{stage}, {int(10 * (1 - left)) * 10} %: {index + 1} of {count}")
        by_port = _power_gains(scene, device, devices[index + 1 :], count)
        receive_port = RECEIVE_PORT if device.is_station else TRANSMIT_PORT
        gains[index, index + 1 :] = by_port[:, receive_port, TRANSMIT_PORT]
        gains[index + 1 :, index] = by_port[:, TRANSMIT_PORT, receive_port]
    return gains


def _power_gains(scene: Scene, source: Device, targets: Sequence[Device], most: int) -> Real:
    """Return |H|^2, shape (target, target port, source port, sub-band).

    Each new number of targets costs seconds of compiling, so every solve of a stage is filled
    up to one size. `most` is the largest number that the stage has.
    """
    responses, batch = [], min(most, scene.most_targets)
    filled = [*targets, *[targets[-1]] * (-len(targets) % batch)]
    for first in range(0, len(targets), batch):
        # A solve can lose strong paths at random: the straight one through walls, and with several
        # sources an echo. So each source is traced alone, and its straight paths by themselves.
        both = (scene.solve(source, filled[first : first + batch], r) for r in (False, True))
        gains, delays_s = (np.concatenate(parts, axis=-1) for parts in zip(*both, strict=True))
        turns = np.exp(-2j * np.pi * delays_s[..., None] * SUBBAND_CENTERS_HZ)
        responses.append(np.einsum("trsp,tpb->trsb", gains, turns))
    return np.asarray(np.abs(np.concatenate(responses)[: len(targets)]) ** 2, np.float32)


def read_pattern(path: Path, columns: str | None = None) -> Real:
    """Return the field's amplitude at each of ZENITHS_DEG (rows) and AZIMUTHS_DEG (columns)."""
    if not path.exists():
        raise InputError(
            f"antenna.pattern: there is no file {path}. "
            f"Name a CSV file, or one of {', '.join(BUILT_IN_PATTERNS)}."
        )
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
    solid_angles = np.sin(np.deg2rad(ZENITHS_DEG))
    mean_db = to_db(np.average(np.mean(amplitudes**2, axis=1), weights=solid_angles))
    if mean_db > _TOLERATED_EXCESS_DB:
        excess = f"{path} radiates {mean_db:.1f} dB more than it is fed"
        warn("antenna_gain", f"{excess}. Are its gains in dBi?")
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
