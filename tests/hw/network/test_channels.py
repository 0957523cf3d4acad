from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdsic_common.arrays import delay_responses
from fdsic_common.errors import InputError
from fdsic_hw.files.storage import write_archive
from fdsic_hw.network import load_plan, load_trace
from fdsic_hw.network.floor import FORMAT, OFFICE_TRACE
from fdsic_hw.network.tracing import draw_users
from tests.hw.network.floors import made_trace

SAMPLES = Path(__file__).parents[2] / "samples"


@pytest.fixture
def trace():
    return made_trace([[-60, -61, -80, -81], [-82, -83, -62, -63]], None, -75, -70)


def test_the_shipped_trace_is_small_and_comes_from_the_shipped_plan():
    office = load_trace()

    assert OFFICE_TRACE.stat().st_size < 2e6
    assert office.plan == load_plan()
    assert office.users_m == pytest.approx(
        np.array([u.position_m for u in draw_users(office.plan)])
    )
    assert len(office.plan.stations) == 5
    assert (office.user_to_user == office.user_to_user.swapaxes(0, 1)).all()


def test_a_trace_of_version_1_opens():
    rooms = load_trace(SAMPLES / "trace-v1.npz")

    assert [station.name for station in rooms.plan.stations] == ["West", "East"]
    assert rooms.downlink.shape == (2, 12, 12)
    assert rooms.made_with == "Sionna RT 2.2.0"


def test_a_saved_trace_comes_back_the_same(trace):
    trace.save("floor.trace")

    np.testing.assert_equal(vars(load_trace("floor.trace")), vars(trace))


def test_self_interference_is_the_leakage_and_then_the_echoes(trace):
    delays_s, gains = trace.self_interference(0, isolation_db=40)

    assert delays_s * 1e9 == pytest.approx([5, 17])
    assert gains / np.exp(-2j * np.pi * 2.52 * 5) == pytest.approx([0.01, 1e-3j])


def test_summing_echoes_by_the_nanosecond_keeps_the_channel():
    office, freq_hz = load_trace(), np.linspace(-9e6, 9e6, 50)
    delays_s, gains = office.self_interference(0, isolation_db=200)

    summed = delay_responses(freq_hz, delays_s - delays_s[0]) @ gains
    traced = delay_responses(freq_hz, office.echo_delays_s[0]) @ office.echo_gains[0]

    assert gains.size < office.echo_gains[0].size / 3
    assert np.abs(summed) == pytest.approx(np.abs(traced), abs=0.03 * np.abs(traced).max())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: a[:, 1:],
        lambda a: a[0],
        lambda a: -a,
        lambda a: a * np.nan,
        lambda a: a.astype(str),
    ],
)
def test_a_damaged_trace_is_refused(trace, spoil):
    replace(trace, uplink=spoil(trace.uplink)).save("floor.npz")

    with pytest.raises(InputError, match=r"floor\.npz is damaged: uplink"):
        load_trace("floor.npz")


def test_other_files_are_refused(trace):
    write_archive(Path("newer.npz"), FORMAT, 2, {}, {})
    trace.save("whole.npz")
    Path("cut.npz").write_bytes(Path("whole.npz").read_bytes()[:900])

    for name, cause in ("newer.npz", "Upgrade"), ("cut.npz", "damaged"), ("a.toml", "fdsic trace"):
        with pytest.raises(InputError, match=cause):
            load_trace(name)
