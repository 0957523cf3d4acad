"""Every failure that fdsic reports. A message names the cause and the cure."""

from typing import Any


class Portable(BaseException):
    """Reaches a process pool's caller whole. Python would rebuild it by calling `__init__`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self), *self.args), vars(self)


class FdsicError(Portable, Exception):
    """The base of fdsic's errors."""


class InputError(FdsicError, ValueError):
    """A file, setting or argument is wrong. The command line exits with 2."""


class HardwareError(FdsicError):
    """A device failed or the bench is miswired. The command line exits with 3."""


class StillTransmittingError(HardwareError):
    """The transmitter or the PA could not be confirmed off. It takes any other error's place."""
