from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.arrays import spectrum_db
from fdsic_common.errors import InputError
from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS, Attenuator, PhaseShifter
from fdsic_hw.files.part_tables import read_part_table
from tests.hw.files.forms import damaged, in_one_folder, joined, pair, seeds, write

ATTENUATOR, SHIFTER = Attenuator(0.25, 16), PhaseShifter(4)
BITS = (np.arange(16)[:, None] >> np.arange(4)) & 1


def true_gains(part, seed=0, sign=-1):
    """Return a part whose every state is the product of its bits, each a little wrong."""
    errors = np.random.default_rng(seed).normal(0, 0.01, (4, 2)) @ [1, 1j]
    step = -0.25 / 8.686 if part is ATTENUATOR else sign * 2j * np.pi / 16
    return np.exp(BITS @ (step * 2 ** np.arange(4) + errors))


def write_folder(gains_by_name):
    """Write coarse sweeps through a long, lossy cable."""
    Path("part").mkdir()
    for name, gain in gains_by_name.items():
        s21 = {f: 0.7 * gain * np.exp(-2j * np.pi * f * 4.9e-9) for f in (1.9e9, 2e9, 2.1e9)}
        rows = [joined([f, 0, 0, *pair(s, "ri"), 0, 0, 0, 0], " ") for f, s in s21.items()]
        write(f"part/{name}", "\n".join(["# Hz S RI R 50", *rows, ""]))
    return "part"


def read(path, part, center_hz=2.03e9):
    return read_part_table(path, part, center_hz)


@pytest.mark.parametrize(
    ("part", "name"),
    [
        (ATTENUATOR, lambda s: f"{s / 4:g}dB".replace(".", "_") + ".S2P"),
        (ATTENUATOR, lambda s: f"PE43711_{s / 4:g}dB".replace(".", "p") + "_25C.s2p"),
        (ATTENUATOR, lambda s: f"tap1_{s / 4:g}db".replace(".", "_") + ".s2p"),
        (ATTENUATOR, lambda s: f"att {-s / 4:g} dB".replace(".", ",") + ".s2p"),
        (ATTENUATOR, lambda s: f"{s / 4:.2f}.s2p"),
        (SHIFTER, lambda s: f"{s:02}.s2p"),
        (SHIFTER, lambda s: f"tap2_state_{s}.s2p"),
        (SHIFTER, lambda s: f"{s:04b}.s2p"),
        (SHIFTER, lambda s: f"0x{s:02X}.s2p"),
        (SHIFTER, lambda s: f"{s * 22.5:.0f}deg.s2p"),
    ],
)
def test_a_folder_is_read_by_its_names_and_filled_from_its_bits(part, name):
    gains, states = true_gains(part), [0, 1, 2, 4, 8, 11]
    folder = write_folder({"ref.s2p": 1, "._00.s2p": 1, **{name(s): gains[s] for s in states}})
    table = read(folder, part)
    np.testing.assert_allclose(table.gains, gains, rtol=1e-8)
    assert list(table.measured) == states
    assert table.filled == tuple(sorted(set(range(16)) - set(states)))
    assert table.ignored == ("ref.s2p",)


@in_one_folder
@given(seeds, st.sampled_from([-1, 1]), st.sampled_from(["ri", "db"]), st.permutations(range(16)))
def test_csv_round_trip_whichever_way_the_phase_turns(seed, sign, form, order):
    gains = true_gains(SHIFTER, seed, sign)
    head = {"ri": "Code;Real;Imag\n", "db": "State;S21 (dB);S21 (°)\n"}[form]
    states = [state for state in order if state not in (4, 6, 13)]  # bit 2 is never alone
    rows = [f"{s};{joined(pair(0.6j * gains[s], form), ';', ',')}\n" for s in states]
    table = read(write("a.csv", head + "".join(rows)), SHIFTER)
    np.testing.assert_allclose(table.gains, gains, rtol=1e-8)
    assert (table.filled, table.leads) == ((4, 6, 13), sign == 1)


@in_one_folder
@given(st.data())
def test_a_damaged_table_gives_the_right_numbers_or_our_error(data):
    gains = true_gains(SHIFTER)
    rows = [f"{state},{joined(pair(gain, 'db'))}" for state, gain in enumerate(gains)]
    try:
        table = read(write("a.csv", data.draw(damaged("state,s21_db,s21_deg\n", rows))), SHIFTER)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        np.testing.assert_allclose(table.gains, gains, rtol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "state,loss_db,lag_deg\n0,2,0\n1,8,90\n",
        "code,Insertion Loss (dB),Phase (deg)\n0,-2,10\n1,-8,-80\n",
        "Setting (dB),Measured attenuation (dB),Phase (deg),Error (dB)\n0,2,0,0\n6,8,-90,0\n",
        "attenuation_db,s21_db,s21_deg\n0,-2,0\n6,-8,270\n",
        "state,freq_ghz,re,im\n0,2,1,0\n1,2,0,-0.471\n0,2.06,1,0\n1,2.06,0,-0.5314\n",
    ],
)
def test_tables_that_people_write(text):
    table = read(write("a.csv", text), Attenuator(6, 2))
    np.testing.assert_allclose(table.gains, [1, -0.5012j], atol=1e-4)


def test_blank_rows_are_filled_and_phase_need_not_be_monotonic():
    table = read(write("a.csv", "state,lag_deg\n0,0\n1,130\n2,140\n3,\n"), PhaseShifter(2))
    assert table.filled == (3,)
    np.testing.assert_allclose(np.angle(table.gains, deg=True), [0, -130, -140, 90])


def test_doubts_are_warned_of(caplog):
    table = read(write("a.csv", "state,lag at 915 MHz (deg)\n0,0\n1,20\n4,170\n"), SHIFTER)
    assert np.angle(table.gains[2], deg=True) == pytest.approx(-45)
    for doubt in ("Measure states 2, 8 too", "measured at 915 MHz", "state 4 is 80°"):
        assert doubt in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("state,db\n1,0\n2,-0.25\n", "needs state 0"),
        ("state,db\n0,0\n16,-4\n", "16 is not a state"),
        ("setting_db,s21_db\n0,0\n0.6,-0.6\n", "0.6 dB is not a state"),
        ("state,db\n0,0\n1,-0.25\n1,-0.3\n", "state 1 two different values"),
        ("state,db\n0,0\n8,-5\n", "state 8 should attenuate 2 dB"),
        ("state,db\n0,0\n1,-1.02\n2,-2.1\n", "look like dB"),
        ("code_hex,db\n0,0\n1g,-1\n2,-2\n", "not in base 16"),
        ("state,db\n0,0\n1,-inf\n", "no finite gain"),
        ("state,tap1_db,tap2_db\n0,0,0\n1,-1,-1\n", "either 'tap1_db' or 'tap2_db'"),
        ("0,0\n1,-0.25\n", "no header"),
        ("# fdsic part table version 2\nstate,db\n0,0\n1,-0.25\n", "Upgrade fdsic"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(write("a.csv", text), ATTENUATOR)


@pytest.mark.parametrize(
    ("names", "part", "center_hz", "cause"),
    [
        (["0.s2p", "1.s2p", "01.s2p"], SHIFTER, 2e9, "are both state 1"),
        (["0dB.s2p", "1dB.s2p"], SHIFTER, 2e9, "named in dB"),
        (["ref.s2p"], SHIFTER, 2e9, "no Touchstone files named for states"),
        (["0.s2p", "1.s2p"], SHIFTER, 915e6, "915 MHz is outside"),
        (["0.s2p", "1.s2p"], SHIFTER, None, "--center-hz"),
    ],
)
def test_a_doubtful_folder_is_refused(names, part, center_hz, cause):
    with pytest.raises(InputError, match=cause):
        read(write_folder(dict.fromkeys(names, 1)), part, center_hz)


def test_a_table_of_format_version_1_still_opens():
    table = read(Path(__file__).parents[2] / "samples/part-table-v1.csv", PhaseShifter(2))
    assert (table.filled, table.freq_hz) == ((3,), 2e9)
    np.testing.assert_allclose(np.angle(table.gains, deg=True), [0, -88, -177, 95])


@pytest.mark.parametrize(
    ("center_hz", "errors_deg"), [(915e6, [0.2, 0.1, 1.4]), (2450e6, [0.4, 2.0, 8.4])]
)
def test_the_pe43711s_single_bits_predict_10_20_and_30_db(data, center_hz, errors_deg):
    table = read(data / "parts/pe43711", ATTENUATORS["pe43711"], center_hz)
    assert list(table.measured) == [0, 1, 2, 4, 8, 16, 32, 40, 64, 80, 120]
    errors = (table.gains / table.from_single_bits())[[40, 80, 120]]
    assert np.all(np.abs(spectrum_db(errors)) < 0.15)
    np.testing.assert_allclose(np.abs(np.angle(errors, deg=True)), errors_deg, atol=0.1)


def test_the_pe43711s_30_db_state_is_filled_well_when_held_out(data):
    Path("part").mkdir()
    for path in (data / "parts/pe43711").iterdir():
        if path.stem != "30dB":
            Path("part", path.name).symlink_to(path)
    whole, held_out = (
        read(p, ATTENUATORS["pe43711"], 2450e6) for p in (data / "parts/pe43711", "part")
    )
    assert 120 in held_out.filled
    assert abs(held_out.gains[120] / whole.gains[120] - 1) < 0.03


def test_the_maps010144(data):
    table = read(data / "parts/maps010144", PHASE_SHIFTERS["maps-010144"], 2450e6)
    assert (table.filled, table.ignored, table.leads) == ((), ("ref.s2p",), False)
    lag_deg = -np.angle(table.gains[[1, 9, 15]], deg=True) % 360
    np.testing.assert_allclose(lag_deg, [21.1, 199.7, 330.0], atol=0.06)
    assert spectrum_db(table.gains)[10] == pytest.approx(2.55 - 3.09, abs=0.01)


def test_the_pe44820(data, caplog):
    table = read(data / "parts/pe44820", PHASE_SHIFTERS["pe44820"], 2450e6)
    errors_deg = np.angle(table.nominal / table.gains, deg=True)
    assert (errors_deg.min(), errors_deg.max()) == pytest.approx((-1.3, 11.1), abs=0.05)
    assert (table.filled, table.freq_hz) == ((), 2.4e9)
    assert "is taken as lag" in caplog.text


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("code", "{:08b}"),
        ("code", "{:b}"),
        ("word", "0b{:b}"),
        ("state", "{:02X}"),
        ("Hex", "{:x}"),
    ],
)
def test_codes_in_other_bases(heading, spelling):
    states = [0, 1, 2, 4, 8, 10, 16, 30]
    rows = "".join(f"{spelling.format(state)},{-state / 4 - 1}\n" for state in states)
    table = read(write("a.csv", f"{heading},s21_db\n{rows}"), Attenuator(0.25, 128))
    assert list(table.measured) == states


def test_a_phase_that_falls_beside_rising_settings_is_no_lag(caplog):
    table = read(write("a.csv", "setting_deg,phase_deg\n0,5\n90,-83\n180,-170\n"), PhaseShifter(2))
    assert np.angle(table.gains[1], deg=True) == pytest.approx(-88)
    assert "taken as lag" not in caplog.text
