"""The only module that touches Sionna RT: a plan as a scene, and the paths between antennas."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_hw.network.plan import OPEN, FloorPlan, Surface

LEAST_LLVM = 17  # older ones cannot compile `fmaximum` for x86
_LLVM_CURE = (
    "Install LLVM 19 (apt-get install libllvm19); if it is there, "
    "set DRJIT_LIBLLVM_PATH to the full path of libLLVM-19.so."
)
# Room for candidate paths in one solve. It also sizes the hash table that weeds out repeats, where
# each collision loses a path, so it is far more than a solve fills.
_CANDIDATES = 4_000_000
_STRAIGHT_CANDIDATES = 100_000


class Device(NamedTuple):
    """An antenna: a station's has a transmit and a receive port, a user's has one port."""

    is_station: bool
    position_m: Real
    yaw_pitch_roll_rad: Real


class Paths(NamedTuple):
    """Gains have the shape (target, target port, source port, path), delays (target, path)."""

    gains: Complex
    delays_s: Real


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

    def paths(self, source: Device, targets: Sequence[Device]) -> Paths:
        """Trace from one source to targets of one kind.

        A solve can lose strong paths at random: the straight one through walls, and with several
        sources an echo. So each source is traced alone, and its straight paths by themselves.
        """
        both = (self.solve(source, targets, reflections) for reflections in (False, True))
        return Paths(*(np.concatenate(parts, axis=-1) for parts in zip(*both, strict=True)))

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

    def solve(self, source: Device, targets: Sequence[Device], reflections: bool) -> Paths:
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
        return Paths(gains, delays_s)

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
    if mi.variant().startswith("llvm") and (major := dr.detail.llvm_version()[0]) < LEAST_LLVM:
        raise InputError(f"the ray tracer found LLVM {major}, which crashes it. {_LLVM_CURE}")
    return rt, mi, dr
