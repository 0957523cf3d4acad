"""Our sketch, built for an Uno and run under simavr behind a pseudo-terminal."""

import shutil
import subprocess
import threading
import tomllib
from collections import defaultdict
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
import tomli_w

from fdsic_common.errors import HardwareError
from fdsic_hw import open_bench
from fdsic_hw.bench.loading import TEMPLATES
from fdsic_hw.conformance import check_board
from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.firmata import UNO_FREE_PINS
from fdsic_sim.emulators.terminal import Terminal
from tests.drivers.buses.benches import CODES, connect, tables_for, world_of

HERE = Path(__file__).parent
SKETCH = HERE.parents[2] / "drivers/firmware/fdsic_bridge/fdsic_bridge.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SIMAVR = Path("/usr/include/simavr")
CORE_CXX = ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi")  # WString does not compile
CORE = [
    *(f"{name}.cpp" for name in CORE_CXX),
    "wiring.c",
    "wiring_digital.c",
    "wiring_analog.c",
    "hooks.c",
]


@pytest.fixture(scope="module")
def uno(tmp_path_factory):
    """The command that runs the built sketch."""
    if not (
        shutil.which("avr-gcc") and shutil.which("cc") and ARDUINO.is_dir() and SIMAVR.is_dir()
    ):
        pytest.skip(
            "sudo apt install gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev"
        )
    folder = tmp_path_factory.mktemp("firmware")
    core, spi = ARDUINO / "cores/arduino", ARDUINO / "libraries/SPI/src"
    avr = ["avr-gcc", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10807", "-Os"]
    avr += ["-ffunction-sections", "-fdata-sections", "-fno-exceptions"]
    for headers in (core, spi, ARDUINO / "variants/standard"):
        avr += ["-I", headers]
    cxx = [*avr, "-std=gnu++11", "-c", "-x", "c++"]
    sources = [*(core / name for name in CORE), spi / "SPI.cpp"]
    for command in (
        [*cxx, "-Wall", "-Wextra", "-Werror", "-include", "Arduino.h", SKETCH, "-o", "sketch.o"],
        [*avr, "-std=gnu++11", "-Wl,--gc-sections", "sketch.o", *sources, "-o", "sketch.elf"],
        ["cc", "-O2", "-I", SIMAVR, HERE / "simavr_uno.c", "-lsimavr", "-o", "uno"],
    ):
        built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr
    return [folder / "uno", folder / "sketch.elf"]


@contextmanager
def running(uno, world, wiring=None):
    board = ChipBoard(world, wiring or usual_wiring(world, UNO_FREE_PINS), left_over=True)
    terminal = Terminal()
    options = {"port": str(terminal.port), "reply_timeout_s": 10, **board.wiring}
    seen = SimpleNamespace(board=board, options=options, spi_controls=set(), baud=None)
    seen.levels, stop = defaultdict(list), threading.Event()
    process = subprocess.Popen(uno, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def feed():
        with process.stdin:
            while (data := terminal.read(0.01)[1]) or not stop.is_set():
                process.stdin.write(data)
                process.stdin.flush()

    def follow():
        while record := process.stdout.read(3):
            match chr(record[0]), record[1], record[2]:
                case "U", byte, _:
                    terminal.write(bytes([byte]))
                case "S", byte, control:
                    seen.spi_controls.add(control)
                    board.shift(bytes([byte]), spi_mode=control >> 2 & 3)
                case "P", pin, level:
                    seen.levels[pin].append(level)
                    board.set_pin(pin, bool(level))
                case "B", divisor, status:
                    seen.baud = 16e6 / (8 if status & 2 else 16) / (divisor + 1)

    threads = [threading.Thread(target=job, daemon=True) for job in (feed, follow)]
    with process:
        for thread in threads:
            thread.start()
        try:
            yield seen
        finally:
            stop.set()
            for thread in threads:
                thread.join()
            terminal.unplug()


def test_the_modulator_template_is_tuned_through_dac_words(uno, fdsic):
    template = tomllib.loads((TEMPLATES / "modulator.toml").read_text())["board"]
    world = world_of(vector_modulator=template["vector_modulator"])
    wiring = {key: keys for key, keys in template["options"].items() if key != "port"}
    with running(uno, world, wiring) as arduino:
        Path("bench.toml").write_text(tomli_w.dumps(tables_for(world, "firmata", arduino.options)))
        tuned = fdsic("tune", "bench.toml", "--json")
        assert tuned.exit_code == 0, tuned.err
        depth_db = world.cancellation_db()
        assert arduino.board.pa_levels == [False, True, False]
        fdsic("set", "bench.toml", "--attenuation-db", "100")
        assert world.codes == world.layout.parked
        fdsic("set", "bench.toml", "--from-run", "runs")
    assert [list(code) for code in world.codes] == tuned.json["codes"]
    assert depth_db > 60
    assert max(map(max, arduino.board.volts.values())) <= 2.5


def test_it_conforms(uno):
    world = world_of()
    with running(uno, world) as arduino:
        held = check_board(
            lambda: connect(world, "firmata", arduino.options),
            world.layout,
            read_back=lambda: world.codes,
        )
    assert "keeps its codes after close" in held
    assert arduino.baud == pytest.approx(115200, rel=0.025)


@pytest.mark.parametrize(
    ("settings", "control"),
    [({}, 0b0101_0001), ({"spi_mode": 3, "clock_hz": 250e3}, 0b0101_1110)],
    ids=["mode 0 at 1 MHz", "mode 3 at 250 kHz"],
)
def test_the_spi_control_register_has_the_order_mode_and_clock(uno, settings, control):
    world = world_of()
    with (
        running(uno, world) as arduino,
        closing(connect(world, "firmata", arduino.options | settings)) as board,
    ):
        board.apply(CODES)
    assert arduino.spi_controls == {control}


def test_each_part_gets_its_own_mode_and_latch_polarity(uno):
    parts = [{"part": "sky12343"}, {"dac": "dac081s101"}, {"part": "pe64102"}, {"dac": "mcp4922"}]
    world = world_of(controls=[part | {"start": 0} for part in parts])
    codes = ((77,), (201,), (19,), (2748,))
    with (
        running(uno, world) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        board.apply(codes)
    assert world.codes == codes
    assert {control >> 2 & 3 for control in arduino.spi_controls} == {0, 1}
    select = arduino.options["controls"]["latch_pin"][1]
    assert arduino.levels[select] == [1, 0, 1], "a select line dipped as it became an output"


def test_a_chain_longer_than_one_message_arrives_whole(uno):
    world = world_of(attenuator="pe43713", phase_shifter="maps-010164", taps=40)
    codes = tuple((3 * tap, 63 - tap) for tap in range(40))
    with (
        running(uno, world) as arduino,
        closing(connect(world, "firmata", arduino.options)) as board,
    ):
        board.apply(codes)
    assert world.codes == codes


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"pa_enable_pin": 40}, "pin is not an output"), ({"clock_hz": 1e4}, "clock_hz is too low")],
)
def test_what_an_uno_cannot_do_is_reported(uno, settings, reason):
    world = world_of()
    with running(uno, world) as arduino, pytest.raises(HardwareError, match=reason):
        connect(world, "firmata", arduino.options | settings | {"reply_timeout_s": 1})


@pytest.mark.parametrize(
    "broken",
    [
        "f0 68 02 08 01 00 02 12 01 40 f7",
        "f0 68 02 08 01 00 7f" + " 00" * 254 + " f7",
        "f0 68 02 08 01 00 01 12",
        "f5 03",
    ],
    ids=["a byte lost", "too long", "no end", "half a pin command"],
)
def test_a_broken_message_clocks_and_latches_nothing(uno, broken):
    with (
        running(uno, world_of()) as arduino,
        serial.Serial(arduino.options["port"], timeout=10) as port,
    ):
        port.write(
            bytes.fromhex("f4 03 01 f0 68 00 00 f7 f0 68 01 08 01 40 04 3d 00 00 00 00 00 f7")
        )
        port.write(bytes.fromhex(f"{broken} f9 f0 7e f7"))
        last_word = "command".encode("utf-16-le")
        assert port.read_until(last_word).endswith(last_word)
    assert not arduino.spi_controls
    assert arduino.board.latches == 0


def test_the_sketch_reads_a_detector_on_an_analog_pin(uno):
    world = world_of()
    with running(uno, world) as arduino:
        tables = tables_for(world, "firmata", arduino.options)
        options = {"analog_pin": 2, "slope_mv_per_db": -25, "intercept_dbm": 20}
        tables["radio"] = {"driver": "detector", "center_hz": 2.1e9, "bandwidth_hz": 0}
        tables["radio"]["options"] = options
        with open_bench(tables) as rig:
            power_mw = abs(rig.sounder.measure().response[0]) ** 2
        assert power_mw == pytest.approx(1e-4, rel=0.1)  # 1.5 V is -40 dBm
        options["analog_pin"] = 9
        with pytest.raises(HardwareError, match="no such analog pin"), open_bench(tables):
            pass
