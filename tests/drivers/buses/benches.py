"""Simulated worlds, and bench tables whose board is on an emulated bus."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from fdsic_hw.bench import drivers
from fdsic_hw.bench.loading import driver_options, load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.devices import SimRadio
from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.firmata import serve_firmata
from fdsic_sim.emulators.links import Faults

BUSES = ("firmata", "ftdi", "spidev")
CODES = ((1, 1), (50, 64), (95, 146), (127, 255))
MODULATOR = {"dac": "ad5668", "dac_bits": 12, "control_v": [0.5, 2.5], "full_scale_v": 5}
RADIO = {"center_hz": 2.1e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20}

_worlds = {}


def tables(driver="sim", options=None, taps=4, **parts):
    """Return a bench of PE43711s and PE44820s, or of the parts given in their place."""
    board = {"driver": driver, "options": options or {}}
    if "controls" not in parts:
        board |= {"delays_ns": [5 + 35 * tap / 3 for tap in range(taps)], "tap_gain_db": -34}
    if not parts.keys() & {"controls", "vector_modulator"}:
        board |= {"attenuator": "pe43711", "phase_shifter": "pe44820"}
    return {"radio": {"driver": "sim", **RADIO}, "board": board | parts}


def world_of(**parts):
    world = build_world(load_bench(tables(**parts)))
    world.parts = parts
    return world


def tables_for(world, driver, options):
    """Return a bench with this board, and a plug-in radio that hears the same world."""
    key = f"{os.getpid()}-{id(world)}"
    _worlds[key] = world
    bench = tables(driver, options, **world.parts)
    bench["radio"] |= {"driver": f"{__name__}:radio", "options": {"world": key}}
    return bench


def radio(center_hz, sample_rate_hz, world):
    return SimRadio(_worlds[world])


def connect(world, driver, options):
    bench = load_bench(tables_for(world, driver, options))
    return drivers.built_in(driver).connect(driver_options(bench, "board"), bench.layout)


def serve(bus, world, wiring=None):
    if bus == "ftdi":
        from fdsic_sim.emulators.ftdi import serve_ftdi

        return serve_ftdi(world, wiring)
    return (
        serve_firmata(world, wiring, boot_s=0) if bus == "firmata" else serve_spidev(world, wiring)
    )


@contextmanager
def serve_spidev(world, wiring=None):
    """Stand in for the two libraries' devices. Each double has only the real one's attributes."""
    gpiod, spidev = pytest.importorskip("gpiod"), pytest.importorskip("spidev")
    board = ChipBoard(world, wiring or usual_wiring(world, list(range(12, 28))), left_over=True)
    paths = {"device": str(Path.cwd() / "spidev0.0"), "gpio_chip": str(Path.cwd() / "gpiochip0")}
    bus = SimpleNamespace(board=board, options=paths | board.wiring, faults=Faults(), busy=False)
    bus.label = "pinctrl-bcm2711"
    chip = mock.create_autospec(gpiod.Chip, spec_set=True, instance=True)
    chip.__enter__.return_value, chip.__exit__.return_value = chip, None
    chip.get_info.side_effect = lambda: gpiod.ChipInfo("gpiochip0", bus.label, 58)
    board.set_clock(True)  # the last program used mode 3, and only a transfer moves the clock
    spi = mock.create_autospec(spidev.SpiDev, spec_set=True, instance=True)
    spi.mode, spi.lsbfirst, spi.threewire, spi.loop = 3, False, False, True
    lines = mock.create_autospec(gpiod.LineRequest, spec_set=True, instance=True)

    def transfer(data):
        if fault := bus.faults.strike():
            number = errno.ESHUTDOWN if fault == "unplugged" else errno.ETIMEDOUT
            raise OSError(number, os.strerror(number))
        if not spi.loop:
            board.shift(bytes(data), spi.mode)

    def set_value(line, value):
        if bus.label.startswith("pinctrl"):
            board.set_pin(line, value is gpiod.line.Value.ACTIVE)

    def request_lines(path, config, consumer):
        if bus.busy:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        bus.busy = True
        for line, settings in config.items():
            set_value(line, settings.output_value)
        return lines

    spi.xfer2.side_effect = transfer
    lines.set_value.side_effect = set_value
    lines.release.side_effect = lambda: setattr(bus, "busy", False)
    with (
        mock.patch.object(spidev, "SpiDev", return_value=spi),
        mock.patch.object(gpiod, "Chip", return_value=chip),
        mock.patch.object(gpiod, "request_lines", autospec=True, side_effect=request_lines),
    ):
        yield bus
