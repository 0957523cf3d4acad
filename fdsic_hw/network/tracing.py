"""Tracing every channel of a floor plan."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_hw.files.text import located
from fdsic_hw.network.channels import SUBBAND_CENTERS_HZ, SUBBANDS, Trace
from fdsic_hw.network.pattern import read_pattern
from fdsic_hw.network.plan import BUILT_IN_PATTERNS, FloorPlan, PlanSource, inside, load_plan
from fdsic_hw.network.sionna_scene import Device, Scene

_Progress = Callable[[str], None]
TRANSMIT_PORT, RECEIVE_PORT = 0, 1
_TRIES_PER_USER = 200
# Between ports at one point, a corner's echo runs into the corner itself, and the tracer drops it.
_PORT_OFFSET_M = np.array([0.04, 0, -0.04])


def trace_plan(plan: PlanSource = None, progress: Callable[[str], None] = lambda _: None) -> Trace:
    """Trace a floor with Sionna RT, which the `raytrace` extra installs.

    Args:
        plan: A plan file, its tables as a mapping, or None for the shipped office.
        progress: Is told what is being traced.
    """
    plan = load_plan(plan)
    pattern = _measured_pattern(plan.antenna.pattern, plan.antenna.pattern_columns)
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


def _measured_pattern(name: str, columns: str | None) -> Real | None:
    if name in BUILT_IN_PATTERNS:
        return None
    if not located(name).exists():
        raise InputError(
            f"antenna.pattern: there is no file {name}. "
            f"Name a CSV file, or one of {', '.join(BUILT_IN_PATTERNS)}."
        )
    return read_pattern(located(name), columns)


def _echoes(scene: Scene, stations: Sequence[Device], progress: _Progress) -> tuple[Real, Complex]:
    """Return the delays and gains from each station's transmit port to its receive port."""
    found = []
    for index, station in enumerate(stations):
        progress(f"Echoes: station {index + 1} of {len(stations)}")
        receiver = station._replace(position_m=station.position_m + _PORT_OFFSET_M)
        paths = scene.solve(station, [receiver], reflections=True)
        gains, delays_s = paths.gains[0, RECEIVE_PORT, TRANSMIT_PORT], paths.delays_s[0]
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
        gains, delays_s = scene.paths(source, filled[first : first + batch])
        turns = np.exp(-2j * np.pi * delays_s[..., None] * SUBBAND_CENTERS_HZ)
        responses.append(np.einsum("trsp,tpb->trsb", gains, turns))
    return np.asarray(np.abs(np.concatenate(responses)[: len(targets)]) ** 2, np.float32)
