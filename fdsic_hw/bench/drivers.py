"""Finding the driver that a bench file names.

A built-in driver is a module with an `Options` table and a `connect(options, ...)` function.
"""

import difflib
import re
import sys
from collections.abc import Callable, Iterable
from functools import reduce
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from fdsic_common.errors import HardwareError, InputError

SIMULATED = "sim"
RADIOS = ("pluto", "usrp")
ANALYSERS = ("pna", "ena", "copper_mountain", "znb", "nanovna")
BOARDS = ("firmata", "spidev", "ftdi", "text")
SPECTRUM_ANALYSERS = ("x_series", "fsv")

_PLUGIN = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def is_plugin(driver: str) -> bool:
    return bool(_PLUGIN.fullmatch(driver))


def checked_name(driver: str, known: Iterable[str], plugins: bool = True) -> str:
    """Return the driver's name in its one spelling."""
    names, driver = list(known), driver.strip()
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
    module: ModuleType
    if driver == "pluto":
        import fdsic_drivers.radios.pluto as module
    elif driver == "usrp":
        import fdsic_drivers.radios.usrp as module
    elif driver == "nanovna":
        import fdsic_drivers.instruments.nanovna as module
    elif driver in ANALYSERS:
        import fdsic_drivers.instruments.vna as module
    elif driver in SPECTRUM_ANALYSERS:
        import fdsic_drivers.instruments.spectrum as module
    elif driver == "firmata":
        import fdsic_drivers.buses.firmata as module
    elif driver == "spidev":
        import fdsic_drivers.buses.linux_spi as module
    elif driver == "ftdi":
        import fdsic_drivers.buses.ftdi as module
    elif driver == "text":
        import fdsic_drivers.buses.text as module
    else:
        raise KeyError(driver)
    return module


def plugin_factory(driver: str, bench_file: Path | None) -> Callable[..., Any]:
    """Import "package.module:factory". It may also lie beside the bench file, or here."""
    for folder in [*([bench_file.resolve().parent] if bench_file else []), Path.cwd()]:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    invalidate_caches()
    module_name, _, attribute = driver.partition(":")
    where = f"{bench_file or 'the bench'}: driver = {driver!r}"
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            raise InputError(
                f"{where}: there is no module {module_name}. "
                "Install it, or put it beside the bench file."
            ) from error
        raise HardwareError(f"{where} failed to load: {type(error).__name__}: {error}") from error
    try:
        factory: Callable[..., Any] = reduce(getattr, attribute.split("."), module)  # type: ignore[assignment]
    except AttributeError as error:
        raise InputError(f"{where}: {module_name} has no {attribute}. Check its name.") from error
    return factory
