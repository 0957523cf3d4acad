"""The real spidev and gpiod libraries, over a stand-in for the kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from fdsic_common.errors import HardwareError
from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.terminal import Terminal
from tests.drivers.buses.benches import connect, serve_spidev, tables_for, world_of


@pytest.fixture
def world():
    pytest.importorskip("spidev")
    pytest.importorskip("gpiod")
    return world_of(attenuator="adrf5720")


@pytest.fixture
def wiring(world):
    return usual_wiring(world, list(range(12, 28)))


def test_codes_reach_the_wire_through_the_real_libraries(world, wiring):
    if not shutil.which("cc"):
        pytest.skip("sudo apt install gcc")
    source, kernel = Path(__file__).with_name("linux_ioctls.c"), Path.cwd() / "kernel.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", kernel, "-ldl"], check=True)
    terminal = Terminal()  # gpiod opens only a character device
    options = {"device": str(terminal.port), "gpio_chip": str(terminal.port), **wiring}
    Path("bench.toml").write_text(tomli_w.dumps(tables_for(world, "spidev", options)))
    finished = subprocess.run(
        [
            sys.executable,
            "-m",
            "fdsic_hw",
            "set",
            "bench.toml",
            "--codes",
            "1,1 31,64 5,146 63,255",
        ],
        env=os.environ | {"LD_PRELOAD": str(kernel), "WIRE_LOG": "wire.log"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    terminal.unplug()
    assert finished.returncode == 0, finished.stderr

    board = ChipBoard(world, wiring)
    for line in Path("wire.log").read_text().splitlines():
        kind, *fields = line.split()
        if kind == "pin":
            board.set_pin(int(fields[0]), fields[1] == "1")
        else:
            assert fields[:3] == ["0", "1000000", "8"], "mode, clock and word size"
            board.shift(bytes.fromhex(fields[3]))
    assert world.codes == ((1, 1), (31, 64), (5, 146), (63, 255))
    assert board.pa_levels == [False]


@pytest.mark.parametrize(("path", "cure"), [("absent", "raspi-config"), ("file", "another kind")])
def test_a_path_that_is_no_gpio_chip(world, wiring, path, cure):
    Path("file").touch()
    with pytest.raises(HardwareError, match=f"{path}: .*{cure}"):
        connect(world, "spidev", {"device": path, "gpio_chip": path, **wiring})


def test_an_internal_gpio_chip_of_a_pi_5_is_refused_before_its_lines_are_driven(world):
    with serve_spidev(world) as pi:
        pi.label = "gpio-brcmstb@107d508500"
        with pytest.raises(HardwareError, match=r"is gpio-brcmstb.*/dev/gpiochip4"):
            connect(world, "spidev", pi.options)
    assert not pi.busy


@pytest.mark.parametrize("module", ["spidev", "gpiod.line"])
def test_a_missing_library_gives_its_install_command(world, wiring, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(HardwareError, match=r"^[^\n]*pip install 'fdsic-hw\[spidev\]'$"):
        connect(world, "spidev", {"device": "absent", "gpio_chip": "absent", **wiring})
