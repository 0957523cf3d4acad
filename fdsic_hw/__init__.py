"""Hardware-in-the-loop self-interference cancellation for full-duplex radio testbeds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fdsic_hw._api import *  # noqa: F403
else:
    # The API loads on first use, since `fdsic --help` passes through here and must stay quick.

    def __getattr__(name: str) -> Any:
        api = import_module("fdsic_hw._api")
        if name != "__all__" and name not in api.__all__:
            raise AttributeError(f"module 'fdsic_hw' has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return __getattr__("__all__")
