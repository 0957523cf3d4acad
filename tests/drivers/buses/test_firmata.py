import errno
import socket
import threading
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest
import serial

from fdsic_common.errors import HardwareError
from fdsic_hw.bench.loading import driver_options, load_bench
from fdsic_sim.emulators import firmata as emulation
from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.firmata import UNO_FREE_PINS, serve_firmata
from tests.drivers.buses.benches import CODES, MODULATOR, connect, tables_for, world_of


def test_the_bytes_on_the_wire():
    world = world_of(attenuator="pe43713", taps=1)
    wiring = {
        "attenuators": {"latch_pin": 7, "address": 3},
        "phase_shifters": {"latch_pin": 8, "address": 1},
    }
    with (
        serve_firmata(world, wiring) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        set_up = arduino.received.hex(" ")
        board.apply([(0, 0)])
        arduino.received.clear()
        board.apply([(73, 0)])
    assert (
        "f4 07 01 f5 07 00 f9 f4 08 01 f5 08 00 f9 "
        "f0 68 00 00 f7 f0 68 01 08 01 40 04 3d 00 00 00 00 00 f7"
    ) in set_up
    assert arduino.received.hex(" ") == "f0 68 02 08 04 00 02 12 01 40 01 f7 f5 07 01 f5 07 00 f9"


def test_it_waits_for_a_board_that_boots_slowly():
    world = world_of()
    with (
        serve_firmata(world, boot_s=0.8) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        board.apply(CODES)
    assert world.codes == CODES


def test_request_numbers_wrap():
    world = world_of(taps=1)
    with (
        serve_firmata(world) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        for phase in range(256):
            board.apply([(5, phase)])
            assert world.codes == ((5, phase),)


def test_without_pull_downs_a_restart_spoils_the_codes_until_they_are_written_again():
    world = world_of()
    with serve_firmata(world, pulled_down=False) as arduino:
        for _ in range(2):
            with closing(connect(world, "firmata", arduino.options)) as board:
                assert world.codes != CODES
                board.apply(CODES)
                assert world.codes == CODES


def test_the_wrong_baud_rate_is_suspected():
    world = world_of()
    with (
        serve_firmata(world) as arduino,
        pytest.raises(HardwareError, match=r"only garbled bytes .* baud = 57600"),
    ):
        connect(world, "firmata", arduino.options | {"baud": 57600, "boot_timeout_s": 0.5})


def test_firmware_without_spi_is_named(monkeypatch):
    monkeypatch.setattr(
        emulation._Firmware, "_sysex", lambda _, body: emulation._FIRMWARE * (body == b"\x79")
    )
    world = world_of()
    with (
        serve_firmata(world) as arduino,
        pytest.raises(HardwareError, match="Its firmware, ConfigurableFirmata, said"),
    ):
        connect(world, "firmata", arduino.options | {"reply_timeout_s": 0.5})


def test_reports_of_inputs_are_passed_over():
    world = world_of()
    with (
        serve_firmata(world) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        arduino.terminal.write(bytes.fromhex("e0 12 03 90 01 00"))
        board.apply(CODES)
    assert world.codes == CODES


def test_stock_firmware_draws_a_warning_for_another_mode(caplog):
    world = world_of()
    with serve_firmata(world) as arduino:
        connect(world, "firmata", arduino.options | {"spi_mode": 1}).close()
    assert "ConfigurableFirmata ignores spi_mode" in caplog.text


def test_stock_firmware_draws_a_warning_for_a_clock_that_it_cannot_make(caplog):
    world = world_of()
    with serve_firmata(world, boot_s=0) as arduino:
        connect(world, "firmata", arduino.options | {"clock_hz": 1e4}).close()
    assert "runs the clock at 125000 Hz" in caplog.text


@pytest.mark.parametrize(
    ("model", "parts", "settings", "reason"),
    [
        ("due", {}, {}, "is an Arduino Due"),
        ("uno", {}, {"pa_enable_pin": 20}, "pin 20 .* cannot be an output"),
        ("uno", {}, {"pa_enable_pin": 22}, "pin 22 .* cannot be an output"),
        ("uno", {"vector_modulator": MODULATOR}, {"spi_mode": 1}, "I needs SPI mode 1.*Flash"),
    ],
)
def test_what_stock_firmware_would_get_wrong_in_silence_is_refused(model, parts, settings, reason):
    world = world_of(**parts)
    with (
        serve_firmata(world, boot_s=0, model=model) as arduino,
        pytest.raises(HardwareError, match=reason),
    ):
        connect(world, "firmata", arduino.options | settings)


def test_a_board_that_does_not_restart_is_taken_as_a_killed_program_left_it():
    world = world_of()
    with serve_firmata(world, model="leonardo") as arduino:
        assert arduino.board.pa_enabled
        with closing(connect(world, "firmata", arduino.options)) as board:
            assert not arduino.board.pa_enabled
            board.apply(CODES)
    assert world.codes == CODES


def test_a_port_that_is_missing_or_forbidden_says_what_to_do():
    world = world_of()
    with serve_firmata(world) as arduino:
        pass
    with pytest.raises(HardwareError, match="there is no serial port"):
        connect(world, "firmata", arduino.options)
    denied = serial.SerialException(errno.EACCES, "could not open port")
    with (
        mock.patch.object(serial.Serial, "open", side_effect=denied),
        pytest.raises(HardwareError, match="dialout"),
    ):
        connect(world, "firmata", arduino.options)


def test_a_port_behind_a_socket():
    world = world_of()
    wiring = usual_wiring(world, UNO_FREE_PINS)
    firmware = emulation._Firmware(ChipBoard(world, wiring))

    def answer(server):
        with server.accept()[0] as client:
            while data := client.recv(64):
                client.sendall(b"".join(map(firmware.take, data)))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        port = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with closing(connect(world, "firmata", {"port": port, **wiring})) as board:
            board.apply(CODES)
    assert world.codes == CODES


def test_two_names_of_one_port_share_a_lock():
    world = world_of()
    with serve_firmata(world) as arduino:
        Path("by-id").symlink_to(arduino.options["port"])
        benches = [
            load_bench(tables_for(world, "firmata", arduino.options | {"port": port}))
            for port in ("by-id", arduino.options["port"])
        ]
        assert len({driver_options(bench, "board").device_name() for bench in benches}) == 1
