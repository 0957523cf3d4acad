"""A VISA address in a bench file, and opening it or saying why that failed."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from pydantic import Field, field_validator

from fdsic_common.errors import HardwareError
from fdsic_drivers.options import DriverOptions

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

CHECK_THE_CABLE = "Check its cable, power and address, and that no other program is using it."

_USUAL_PORT = "5025"


class VisaOptions(DriverOptions):
    address: str
    visa_library: str = "@py"
    reply_timeout_s: float = Field(default=10, gt=0, le=3600)

    @field_validator("address")
    @classmethod
    def _is_visa_address(cls, address: str) -> str:
        from pyvisa import rname

        # VISA is blind to case, but pyvisa is not.
        spelt = re.sub(r"(?i)::(socket|instr)$", lambda found: found[0].upper(), address.strip())
        with suppress(ValueError):
            name = rname.parse_resource_name(spelt)
            if not isinstance(name, rname.TCPIPSocket) or 0 < int(name.port) < 2**16:
                return str(name)
        raise ValueError(
            f'{address!r} is not a VISA address; write "TCPIP::HOST::5025::SOCKET" or '
            '"TCPIP::HOST::INSTR" with the host name of the instrument'
        )

    def device_name(self) -> str:
        """Name a networked instrument by its host, whichever protocol reaches it."""
        from pyvisa import rname

        name = rname.parse_resource_name(self.address)
        if not isinstance(name, rname.TCPIPSocket | rname.TCPIPInstr):
            return f"the instrument at {self.address.upper()}"
        host = name.host_address.lower().replace("localhost", "127.0.0.1")
        port = getattr(name, "port", _USUAL_PORT)
        return f"the instrument at {host}" + ("" if port == _USUAL_PORT else f":{port}")


def open_session(
    options: VisaOptions, name: str, timeout_s: float, **attributes: Any
) -> "MessageBasedResource":
    """Return a session of lines of text. `name` is what errors call the device."""
    from pyvisa import ResourceManager

    timeout_ms = round(1000 * timeout_s)
    try:
        manager = ResourceManager(options.visa_library)
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"the VISA library {options.visa_library!r} does not load. "
            'Install it, or use visa_library = "@py", which comes with fdsic.'
        ) from error
    try:
        session = manager.open_resource(
            options.address,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
            encoding="latin-1",
            **attributes,
        )
    except Exception as error:  # pyvisa-py raises the base class itself
        reason = " ".join(str(error).split()).rstrip(".")
        raise HardwareError(f"cannot open {name}: {reason}. {CHECK_THE_CABLE}") from error
    return cast("MessageBasedResource", session)
