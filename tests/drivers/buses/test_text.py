import re
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.buses import text
from fdsic_drivers.buses.commands import Template
from fdsic_hw.bench.loading import driver_options, load_bench
from fdsic_hw.conformance import check_board
from fdsic_sim.emulators.scpi import serve_scpi
from tests.drivers.buses import boxes
from tests.drivers.buses.benches import MODULATOR, connect, tables, world_of

BOXED = {"attenuator": {"step_db": 0.25, "range_db": 60}, "phase_shifter": "none"}
CODES = ((49,), (50,), (0,), (240,))
ADAURA = {
    "line_ending": "",
    "attenuators": {
        "command": "SET {channel} {db}",
        "reply": "Channel {channel} successfully set to {db}",
    },
}
MINI_CIRCUITS = {
    "line_ending": "\r\n",
    "attenuators": {"command": ":CHAN:{channel}:SETATT:{db:.2f}", "reply": "1"},
}
OWN = {
    "vector_modulators": {"command": "IQ {tap} {i} {q}", "reply": "OK"},
    "pa_on_command": "PA 1",
    "pa_off_command": "PA 0",
}
VARACTOR = {"levels": 1001, "start": 0, "control_v": [2, 12]}


def opened(world, terminal, keys):
    options = {"port": str(terminal.port), "boot_s": 0, "reply_timeout_s": 5}
    return connect(world, "text", options | keys)


def sent(table, keys, codes, **parts):
    bench = load_bench(tables("text", {"port": "absent", table: keys}, **parts))
    requests = text.Commands(driver_options(bench, "board"), bench.layout).requests(codes)
    return [request.text for request in requests]


def test_an_adaura_takes_commands_with_no_line_ending():
    box = boxes.Adaura()
    with (
        boxes.on_a_serial_port(box) as terminal,
        closing(opened(world_of(**BOXED), terminal, ADAURA)) as board,
    ):
        board.apply(CODES)
    assert box.db == [12.25, 12.5, 0, 60]


def test_a_box_that_takes_another_value_is_a_fault():
    with boxes.on_a_serial_port(boxes.Adaura(most_db=31.5)) as terminal:
        board = opened(world_of(**BOXED), terminal, ADAURA | {"reply_timeout_s": 0.5})
        with pytest.raises(HardwareError, match=r"tap 3's attenuator, with .*31\.5.* in place of"):
            board.apply(CODES)


@pytest.mark.parametrize(
    "place", [{"address": "TCPIP::127.0.0.1::{}::SOCKET"}, {"port": "socket://127.0.0.1:{}"}]
)
def test_an_earlier_reply_of_a_mini_circuits_box_does_not_hide_a_clamp(place):
    box = boxes.MiniCircuits(most_db=30)
    with boxes.on_a_socket(box) as port:
        options = MINI_CIRCUITS | {key: text.format(port) for key, text in place.items()}
        options |= {"setup_commands": ":HELLO", "pause_s": 0.3, "reply_timeout_s": 0.5}
        with pytest.raises(HardwareError, match="with '2' in place of '1'"):
            connect(world_of(**BOXED), "text", options).apply(CODES)
    assert box.db == [12.25, 12.5, 0, 30]


def by_the_manuals_recipe(address, timeout_s=5, **keys):
    page = (Path(__file__).parents[3] / "docs/parts-and-buses.md").read_text()
    recipe = tomllib.loads(re.search(r'address = "TCPIP::supply[^`]*', page)[0])
    options = recipe | {"address": address, "controls": recipe["controls"] | keys}
    options["reply_timeout_s"] = timeout_s
    return closing(connect(world_of(controls=[VARACTOR] * 2), "text", options))


def test_a_supply_is_switched_on_only_at_volts_that_the_bench_allows():
    supply = boxes.Supply()
    with serve_scpi(supply) as address, by_the_manuals_recipe(address) as board:
        board.apply([(0,), (1000,)])
        board.apply([(123,), (1000,)])
    assert supply.seen_v == [2, 12, 3.23, 12]


def test_a_voltage_that_the_supply_refuses_is_a_fault_and_leaves_its_outputs_off():
    supply = boxes.Supply()
    with (
        serve_scpi(supply) as address,
        by_the_manuals_recipe(address, timeout_s=0.4, channel=[1, 2]) as board,
        pytest.raises(HardwareError, match="Data out of range"),
    ):
        board.apply([(500,), (500,)])
    assert not supply.seen_v


def test_a_visa_serial_address_keeps_the_baud_and_waits_for_the_restart(monkeypatch):
    monkeypatch.setattr(text, "_ARDUINO_BOOT_S", 0.5)
    world = world_of(vector_modulator={"dac_bits": 4}, taps=1)
    with boxes.on_a_serial_port(boxes.Microcontroller(world), boot_s=0.2) as terminal:
        options = OWN | {"address": f"ASRL{terminal.port}::INSTR", "baud": 57600}
        with closing(connect(world, "text", options)) as board:
            board.apply([(3, 9)])
            assert terminal.runs_at(57600)
    assert world.codes == ((3, 9),)


def test_a_labs_own_microcontroller_conforms_and_moves_i_and_q_together():
    world = world_of(vector_modulator={"dac_bits": 4}, taps=2)
    device = boxes.Microcontroller(world)
    with boxes.on_a_serial_port(device) as terminal:
        check_board(
            lambda: opened(world, terminal, OWN), world.layout, read_back=lambda: world.codes
        )
        with closing(opened(world, terminal, OWN)) as board:
            board.apply([(0, 8), (8, 8)])
            device.states.clear()
            board.apply([(7, 15), (8, 8)])
    assert device.states == [((7, 15), (8, 8))]


def test_the_pa_is_switched_off_on_connecting_and_when_replies_stop():
    world = world_of(vector_modulator={"dac_bits": 4}, taps=1)
    device = boxes.Microcontroller(world)
    with boxes.on_a_serial_port(device, boot_s=0.05) as terminal:
        board = opened(world, terminal, OWN | {"boot_s": 0.5, "reply_timeout_s": 0.2})
        board.set_pa_enable(True)
        device.silent = True
        with pytest.raises(HardwareError, match=r"timed out: no reply in 0\.2 s to 'IQ 0 8 8'"):
            board.apply(world.layout.parked)
    assert device.pa_levels == [True, False, True, False]


def test_a_port_that_goes_away_is_a_fault():
    with boxes.on_a_serial_port(boxes.Adaura()) as terminal:
        board = opened(world_of(**BOXED), terminal, ADAURA)
    with pytest.raises(HardwareError, match="was disconnected"):
        board.apply(CODES)


@pytest.mark.parametrize(
    ("control", "command", "line"),
    [
        (VARACTOR, "V{channel}={volts} {{x}}", "V1=2.1 {x}"),
        ({"levels": 32}, "C {tap} {code:02X} {code:04d}", "C 0 0A 0010"),
        ({"levels": 32, "inverted": True}, "C {code}", "C 21"),
        ({"levels": 256, "control_v": [1, 2], "full_scale_v": 4}, "D {code}", "D 67"),
        (
            {"dac": "mcp4922", "levels": 11, "control_v": [0, 1], "full_scale_v": 4},
            "{code}",
            "1024",
        ),
    ],
)
def test_what_a_template_inserts(control, command, line):
    assert sent("controls", {"command": command}, ((10,),), controls=[{"start": 0} | control]) == [
        line
    ]


def test_a_modulator_may_take_one_command_for_each_input():
    keys = {"command": "V{channel} {volts}"}
    assert sent("vector_modulators", keys, ((0, 2048),), vector_modulator=MODULATOR, taps=1) == [
        "V1 0.5",
        "V2 1.5",
    ]


@pytest.mark.parametrize(
    ("reply", "line", "matches"),
    [
        ("1", "1", True),
        ("1", "10", False),
        ("1", ":CHAN:1:SETATT:1", False),
        ("*to {db}*", "set to 12.50 dB", True),
        ("*to {db}*", "set to 12.55 dB", False),
        ("*{db}*", "set to 112.5", False),
        ("*{db}*", "set to -12.5", False),
        ("{db}", "+1.25000E+01", True),
        ("(ok.) {db}", "okx 12.5", False),
    ],
)
def test_a_reply_is_a_whole_line_whose_numbers_are_read_as_numbers(reply, line, matches):
    assert Template(reply, ["db"]).matches(line, {"db": 12.5}) == matches


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "V{channel} {volts.__class__}"}, "can insert only {code}, {volts}, {tap}"),
        ({"command": "V{channel} {volts[0]}"}, "can insert only"),
        ({"command": "V{channel} {volts!r}"}, "can insert only"),
        ({"command": "V{channel} {}"}, "can insert only"),
        ({"command": "V{channel} {db}"}, "can insert only"),
        ({"command": "V{channel} {code:c}"}, "has the format 'c'"),
        ({"command": "V{channel} {code:999999999d}"}, "has the format"),
        ({"command": "V{channel} {code:{tap}}"}, "has the format"),
        ({"command": "V{channel} {volts"}, "lone brace"),
        ({"command": "V{channel} −{volts}"}, "not plain ASCII"),
        ({"command": "V{channel}"}, "does not set control 0"),
        ({"command": "V {volts}"}, "control 0 and control 1 would get the same command"),
        ({"command": "V{channel} {volts:.1f}"}, "cannot show the part's steps of 0.01"),
        ({"command": "V{channel} {volts:.2f}"}, "rounds to 12.01 V, outside control_v"),
        ({"command": "V{channel} {code}"}, "full_scale_v is missing"),
        ({"command": ["V {volts}", "none"]}, "no command for control 1"),
        ({"command": "V{channel} {volts}", "reply": "{name}"}, "can insert only"),
        ({"command": "V{channel} {volts}", "reply": " "}, "reply"),
    ],
)
def test_a_bad_template_is_refused_when_the_bench_is_read(keys, message):
    control = VARACTOR | {"control_v": [2, 12.008]}
    with pytest.raises(InputError, match=message):
        sent("controls", keys, ((0,), (0,)), controls=[control] * 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of port"),
        ({"port": "absent", "address": "ASRL9::INSTR"}, "give one of port"),
        ({"address": "somewhere"}, "'somewhere' is not a VISA address"),
        ({"port": "hwgrep://04d8"}, "is not a port"),
        ({"port": "absent", "pa_on_command": "PA 1"}, "go together"),
        ({"port": "absent", "setup_commands": ["V {volts}"]}, "can insert nothing"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        load_bench(tables("text", ADAURA | options, **BOXED))
