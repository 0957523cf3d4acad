"""Small scenes traced for real, against what can be worked out by hand. Needs the extra."""

import json
import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
import tomli_w
from scipy.constants import epsilon_0, speed_of_light

from fdsic_common.errors import InputError
from fdsic_hw.network import load_trace, trace_plan
from fdsic_hw.network.floor import MATERIAL_BANDS_GHZ, OPEN

CENTER_HZ = 2.52e9
WAVELENGTH_M = speed_of_light / CENTER_HZ
NOTHING = {"material": "open"}
HEIGHT_M = 1.5


def open_air(stations_m=((10, 10),), walls=(), **changes):
    """A plan without surfaces. Antennas are isotropic, level, and vertical where they transmit."""
    plan = {
        "building": {
            "outline_m": [[0, 0], [40, 20]],
            **dict.fromkeys(("outer_walls", "floor", "ceiling"), NOTHING),
        },
        "walls": list(walls),
        "stations": [
            {"name": f"S{index}", "position_m": [*spot_m, HEIGHT_M]}
            for index, spot_m in enumerate(stations_m)
        ],
        "antenna": {"pattern": "iso", "polarisation": "VH", "xpd_db": 200},
        "users": {"count": 6, "height_m": HEIGHT_M, "orientation": "upright"},
    }
    return plan | {table: plan.get(table, {}) | keys for table, keys in changes.items()}


def friis_db(distance_m):
    return 20 * np.log10(WAVELENGTH_M / (4 * np.pi * distance_m))


def db(power):
    return 10 * np.log10(power)


def distances_m(trace, station=0):
    return np.linalg.norm(trace.users_m - trace.plan.stations[station].position_m, axis=1)


def assert_every_subband(power, expected_db, within_db=0.1):
    assert np.abs(db(power) - np.asarray(expected_db)[..., None]).max() < within_db


def fdsic(*arguments, folder, **environment):
    command = [sys.executable, "-m", "fdsic_hw", *arguments, "--json"]
    environment = os.environ | environment
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_an_empty_scene_matches_friis():
    trace = trace_plan(open_air())

    assert_every_subband(trace.downlink[0], friis_db(distances_m(trace)))
    apart_m = np.linalg.norm(trace.users_m[:, None] - trace.users_m, axis=-1)
    assert_every_subband(trace.user_to_user[apart_m > 0], friis_db(apart_m[apart_m > 0]))
    assert not trace.user_to_user[apart_m == 0].any()
    assert trace.uplink.max() < 1e-6 * trace.downlink.min()  # the receive port lies flat
    assert not trace.echo_gains.any()


def test_slanted_ports_share_a_users_power_and_couple_fully_face_to_face():
    trace = trace_plan(open_air([(10, 10), (30, 10)], antenna={"polarisation": "cross"}))

    for link in (trace.downlink, trace.uplink):
        assert_every_subband(link[1], friis_db(distances_m(trace, 1)) + db(0.5))
    assert_every_subband(trace.station_to_station[[0, 1], [1, 0]], friis_db(20))


def test_a_finite_xpd_lets_the_other_polarisation_in():
    trace = trace_plan(open_air(antenna={"xpd_db": 15}))

    assert_every_subband(trace.downlink / trace.uplink, 15)


def test_a_turned_user_splits_its_power_between_the_two_ports():
    trace = trace_plan(open_air(users={"orientation": "random"}))

    assert_every_subband((trace.downlink + trace.uplink)[0], friis_db(distances_m(trace)))
    assert np.ptp(db(trace.downlink / trace.uplink)) > 3


def test_a_corner_turns_an_echo_into_the_other_port_and_a_flat_wall_does_not():
    walls = [
        {"from_m": [13, 14], "to_m": end_m, "material": "metal"} for end_m in ([13, 0], [0, 14])
    ]
    trace = trace_plan(open_air(walls=walls, antenna={"polarisation": "cross"}))

    flights_m, gains_db = trace.echo_delays_s[0] * speed_of_light, db(abs(trace.echo_gains[0]) ** 2)
    assert flights_m == pytest.approx([6, 8, 10], abs=0.05)
    assert gains_db[2] == pytest.approx(friis_db(10), abs=0.1)
    assert gains_db[:2].max() < gains_db[2] - 40


def test_a_metal_floor_gives_the_two_ray_model_in_each_subband():
    trace = trace_plan(open_air(building={"floor": {"material": "metal"}}))

    direct_m = distances_m(trace)[:, None]
    bounced_m = np.hypot(direct_m, 2 * HEIGHT_M)
    wavenumber = 2 * np.pi * (CENTER_HZ + np.linspace(-8.25e6, 8.25e6, 12)) / speed_of_light
    field = sum(np.exp(-1j * wavenumber * path_m) / path_m for path_m in (direct_m, bounced_m))
    traced = np.sqrt(trace.downlink[0]) * 4 * np.pi / WAVELENGTH_M
    assert traced * direct_m == pytest.approx(np.abs(field) * direct_m, abs=0.01)


def test_the_path_through_a_wall_counts_once_and_loses_what_a_slab_does():
    wall = {"from_m": [20, 0], "to_m": [20, 17], "material": "concrete", "thickness_m": 0.2}
    trace = trace_plan(open_air(walls=[wall], users={"area_m": [[25, 9.9], [35, 10.1]]}))

    conductivity = 0.0462 * (CENTER_HZ / 1e9) ** 0.7822  # ITU-R P.2040
    index = np.sqrt(5.24 - 1j * conductivity / (2 * np.pi * CENTER_HZ * epsilon_0))
    face, crossing = (1 - index) / (1 + index), np.exp(-2j * np.pi * index * 0.2 / WAVELENGTH_M)
    slab = (1 - face**2) * crossing / (1 - (face * crossing) ** 2)
    assert_every_subband(trace.downlink[0], friis_db(distances_m(trace)) + db(abs(slab) ** 2))


def test_a_measured_pattern_turns_with_its_station(tmp_path):
    def gain_dbi(azimuth_deg, elevation_deg):
        return 3 * np.sin(np.deg2rad(azimuth_deg)) + elevation_deg / 20 - 3

    rows = [f"{a},{e},{gain_dbi(a, e)}\n" for a in range(-180, 180, 5) for e in range(-90, 91, 5)]
    (tmp_path / "horn.csv").write_text("azimuth_deg,elevation_deg,gain_dbi\n" + "".join(rows))
    plan = open_air(
        antenna={"pattern": str(tmp_path / "horn.csv")}, users={"count": 12, "height_m": 0.1}
    )
    plan["stations"][0] |= {"position_m": [20, 10, 2.9], "azimuth_deg": 70}

    trace = trace_plan(plan)

    x, y, z = (trace.users_m - [20, 10, 2.9]).T
    seen_deg = np.rad2deg(np.arctan2(y, x)) - 70, np.rad2deg(np.arctan2(z, np.hypot(x, y)))
    assert_every_subband(trace.downlink[0], friis_db(distances_m(trace)) + gain_dbi(*seen_deg))


def test_downtilt_points_the_beam_at_the_floor():
    plan = open_air(
        antenna={"pattern": "tr38901"},
        users={"area_m": [[9.99, 9.99], [10.01, 10.01]], "height_m": 0.1, "orientation": "random"},
    )
    plan["stations"][0]["downtilt_deg"] = 90

    trace = trace_plan(plan)

    assert_every_subband((trace.downlink + trace.uplink)[0], friis_db(distances_m(trace)) + 8)


def test_users_split_over_several_solves_keep_their_order():
    trace = trace_plan(open_air(tracing={"rays": 100_000, "depth": 10}))

    assert_every_subband(trace.downlink[0], friis_db(distances_m(trace)))


def test_our_table_of_materials_is_sionnas():
    known = import_module("sionna.rt.radio_materials.itu").ITU_MATERIALS_PROPERTIES

    for material, band_ghz in MATERIAL_BANDS_GHZ.items():
        assert material == OPEN or band_ghz in known[material]


def test_an_llvm_that_would_abort_is_refused(monkeypatch):
    import_module("sionna.rt")
    monkeypatch.setattr("mitsuba.variant", lambda: "llvm_ad_mono_polarized")
    monkeypatch.setattr("drjit.detail.llvm_version", lambda: (15, 0, 6))

    with pytest.raises(InputError, match=r"LLVM 15.*libllvm19"):
        trace_plan(open_air())


def test_no_llvm_gives_one_line(tmp_path):
    done = fdsic("trace", folder=tmp_path, DRJIT_LIBLLVM_PATH="none.so", CUDA_VISIBLE_DEVICES="")

    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert "libllvm19" in done.stderr


def test_two_rooms_go_from_a_plan_to_a_gain(tmp_path):
    plan = {
        "building": {"outline_m": [[0, 0], [16, 6]]},
        "walls": [{"from_m": [8, 0], "to_m": [8, 6], "material": "concrete", "thickness_m": 0.3}],
        "stations": [
            {"name": "West", "position_m": [3, 2, 2.5]},
            {"name": "East", "position_m": [12, 3.5, 2.5]},
        ],
        "users": {"count": 12},
        "tracing": {"depth": 4},
    }
    (tmp_path / "rooms.toml").write_text(tomli_w.dumps(plan))

    traced = fdsic("trace", "rooms.toml", folder=tmp_path)
    studied = fdsic("network", "rooms.npz", "--draws", "500", folder=tmp_path)

    summary = {"trace": "rooms.npz", "stations": 2, "users": 12, "warnings": []}
    assert json.loads(traced.stdout) == summary
    assert "User to user" in traced.stderr
    trace = load_trace(tmp_path / "rooms.npz")
    in_the_east = trace.users_m[:, 0] > 8
    assert (trace.downlink.mean(axis=-1).argmax(axis=0) == in_the_east).all()
    assert studied.returncode == 0, studied.stderr
    quiet = json.loads(studied.stdout)["without_user_interference"]
    assert 1 < quiet["gain"]["ideal_nonlinear"] < 2
