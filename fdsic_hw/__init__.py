"""Hardware-in-the-loop self-interference cancellation for full-duplex radio testbeds."""

from importlib import import_module

import lazy_loader

from fdsic_common.errors import FdsicError, HardwareError, InputError, StillTransmittingError

# The names in __init__.pyi load on first use: `fdsic --help` passes through here.
_load, _, _lazy_names = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["FdsicError", "HardwareError", "InputError", "StillTransmittingError", *_lazy_names]


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("fdsic-hw")
    return _load(name)


def __dir__() -> list[str]:
    return __all__
