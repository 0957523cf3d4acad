"""Finding the driver that a bench file names.

A built-in driver is a module with an `Options` table and a `connect(options, ...)` function.
"""

import difflib
import pkgutil
import re
import sys
from collections.abc import Callable
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import AfterValidator

from fdsic_common.errors import HardwareError, InputError

SIMULATED = "sim"
RADIOS = ("pluto", "usrp")
ANALYSERS = ("pna", "ena", "copper_mountain", "znb", "nanovna")
BOARDS = ("firmata", "spidev", "ftdi", "text")
SPECTRUM_ANALYSERS = ("x_series", "fsv")
DETECTORS = ("detector", *SPECTRUM_ANALYSERS)
SENSORS = {
    **dict.fromkeys(RADIOS, "radio"),
    **dict.fromkeys(ANALYSERS, "analyser"),
    **dict.fromkeys(DETECTORS, "detector"),
    "gnuradio": "listening",
}

_VISA, _PORT = {"address": "TCPIP::unset.invalid::INSTR"}, {"port": "unset"}
# Each driver's module, and the address that lets its other options be checked. None is opened.
_BUILT_IN = {
    **dict.fromkeys(ANALYSERS, ("instruments.vna", _VISA)),
    **dict.fromkeys(SPECTRUM_ANALYSERS, ("instruments.spectrum", _VISA)),
    "detector": ("instruments.detector", {}),
    "nanovna": ("instruments.nanovna", _PORT),
    "pluto": ("radios.pluto", {"uri": "ip:unset.invalid"}),
    "usrp": ("radios.usrp", {"args": "addr=unset.invalid"}),
    "gnuradio": ("radios.gnuradio", dict.fromkeys(("tx_address", "rx_address"), "ipc://unset")),
    "firmata": ("buses.firmata", _PORT),
    "spidev": ("buses.linux_spi", {"device": "unset", "gpio_chip": "unset"}),
    "ftdi": ("buses.ftdi", {"url": "ftdi://unset/1"}),
    "text": ("buses.text", _PORT),
}
_KINDS = {"transmit": "radio", "listen": "listening", "power_dbm": "detector"}
_PLUGIN = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def is_plugin(driver: str) -> bool:
    return bool(_PLUGIN.fullmatch(driver))


def sensor_kind(device: object) -> str:
    """Tell a "radio", a "listening" radio and a "detector" apart by their methods."""
    kinds = (kind for method, kind in _KINDS.items() if callable(getattr(device, method, None)))
    return next(kinds, "radio")


def one_of(*names: str, plugins: bool = True) -> AfterValidator:
    """Return the check of a `driver` key, which gives the name in its one spelling."""
    return AfterValidator(lambda driver: _checked_name(driver.strip(), names, plugins))


def _checked_name(driver: str, names: tuple[str, ...], plugins: bool) -> str:
    if plugins and is_plugin(driver):
        return driver
    if driver.lower() in names:
        return driver.lower()
    close = difflib.get_close_matches(driver.lower(), names, 1)
    choices = ", ".join([*names, "package.module:factory"] if plugins else names)
    raise ValueError(
        f"{driver!r} is not a driver; "
        + (f"did you mean {close[0]}?" if close else f"use {choices}")
    )


def built_in(driver: str) -> ModuleType:
    """Return a driver's module. Only that one is imported, which keeps commands quick to start."""
    return import_module(f"fdsic_drivers.{_BUILT_IN[driver][0]}")


def with_any_address(driver: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return options that can be checked though their address is not filled in yet."""
    return options if "address" in options else _BUILT_IN[driver][1] | options


def plugin_factory(driver: str, bench_file: Path | None, key: str = "driver") -> Callable[..., Any]:
    """Import "package.module:factory". It may also lie beside the bench file, or here."""
    for folder in [*([bench_file.resolve().parent] if bench_file else []), Path.cwd()]:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    invalidate_caches()
    module, _, attribute = driver.partition(":")
    where = f"{bench_file or 'the bench'}: {key} = {driver!r}"
    try:
        factory: Callable[..., Any] = pkgutil.resolve_name(driver)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            cure = "Install it, or put it beside the bench file."
            raise InputError(f"{where}: there is no module {module}. {cure}") from error
        if isinstance(error, AttributeError) and module in sys.modules:
            raise InputError(f"{where}: {module} has no {attribute}. Check its name.") from error
        raise HardwareError(f"{where} failed to load: {type(error).__name__}: {error}") from error
    return factory
