import sys
from contextlib import closing
from unittest import mock

import pytest
from pyftdi.ftdi import Ftdi
from pyftdi.usbtools import UsbTools

from fdsic_common.errors import HardwareError, InputError
from fdsic_sim.emulators.chips import usual_wiring
from fdsic_sim.emulators.ftdi import serve_ftdi
from tests.drivers.buses.benches import CODES, connect, world_of


@pytest.mark.parametrize(("spi_mode", "arrives"), [(0, True), (2, False)])
def test_the_buss_mode_serves_parts_with_none_of_their_own(spi_mode, arrives):
    world = world_of()  # these sample on the rising edge, at which mode 2 changes the data
    with serve_ftdi(world) as chip:
        with closing(connect(world, "ftdi", chip.options | {"spi_mode": spi_mode})) as board:
            board.apply(CODES)
        assert (world.codes == CODES) == arrives


@pytest.mark.parametrize("clock_hz", [1e6, 990e3, 123e3, 1e3])
def test_the_clock_is_never_faster_than_asked(clock_hz):
    world = world_of()
    with serve_ftdi(world) as chip:
        connect(world, "ftdi", chip.options | {"clock_hz": clock_hz}).close()
    assert 0.8 * clock_hz < chip.engine.clock_hz <= clock_hz


def test_closing_keeps_the_latch_lines_driven():
    world = world_of()
    with serve_ftdi(world, pulled_down=False) as chip:
        with closing(connect(world, "ftdi", chip.options)) as board:
            board.apply(CODES)
        assert world.codes == CODES


def test_another_url_of_an_open_chip_is_refused_before_it_resets_the_chip():
    world = world_of()
    with serve_ftdi(world) as chip, closing(connect(world, "ftdi", chip.options)) as board:
        board.set_pa_enable(True)
        with pytest.raises(HardwareError, match="is in use"):
            connect(world, "ftdi", chip.options | {"url": "ftdi://0x403:0x6014/1"})
        assert chip.board.pa_enabled


def test_pin_4_goes_high_by_itself_so_it_cannot_enable_the_pa():
    world = world_of()
    wiring = usual_wiring(world, [4, *range(5, 16)])
    with serve_ftdi(world, wiring) as chip:
        assert chip.board.pa_enabled
        with pytest.raises(InputError, match="pa_enable_pin would turn the PA on"):
            connect(world, "ftdi", chip.options)
    assert chip.engine is None


@pytest.mark.parametrize(("attenuator", "warned"), [("pe43713", True), ("adrf5720", False)])
def test_pin_4_draws_a_warning_as_a_latch_that_should_rest_low(caplog, attenuator, warned):
    world = world_of(attenuator=attenuator)
    with serve_ftdi(world, usual_wiring(world, list(range(3, 16)))) as chip:
        connect(world, "ftdi", chip.options).close()
    assert ("drives pin 4 high" in caplog.text) == warned


def test_a_chip_that_is_not_there():
    world = world_of()
    with serve_ftdi(world) as chip, pytest.raises(HardwareError, match="No USB device with S/N X"):
        connect(world, "ftdi", chip.options | {"url": "ftdi://ftdi:232h:X/1"})


def test_a_pin_that_a_narrow_chip_lacks():
    world = world_of()
    with (
        serve_ftdi(world) as chip,
        mock.patch.object(Ftdi, "port_width", 8),
        pytest.raises(HardwareError, match="Use pins 3 to 7"),
    ):
        connect(world, "ftdi", chip.options)


def test_a_missing_library_gives_its_install_command(monkeypatch):
    world = world_of()
    with serve_ftdi(world) as chip:
        pass
    monkeypatch.setattr(UsbTools, "BACKENDS", ())
    with pytest.raises(HardwareError, match=r"^[^\n]*sudo apt install libusb-1\.0-0$"):
        connect(world, "ftdi", chip.options)
    monkeypatch.setitem(sys.modules, "pyftdi.usbtools", None)
    with pytest.raises(HardwareError, match=r"^[^\n]*pip install 'fdsic-hw\[ftdi\]'$"):
        connect(world, "ftdi", chip.options)
