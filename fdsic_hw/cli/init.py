"""`fdsic init`: write a commented bench file."""

import os
import re
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.output import emit, say

_USUAL_FILE = Path("bench.toml")
_ADDRESS_LINE = re.compile(r"^((\w+) = .*?) +# your address$", re.MULTILINE)


class Template(StrEnum):
    SIM = "sim"
    PLUTO = "pluto"
    USRP = "usrp"
    VNA = "vna"
    MODULATOR = "modulator"
    CONTROLS = "controls"


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The file to write, which must not exist; or a template's name."
        ),
    ] = _USUAL_FILE,
    template: Annotated[
        Template | None,
        typer.Option(
            case_sensitive=False,
            help="The simulator (the default), Pluto + Arduino, USRP + FTDI, network analyser + "
            "Raspberry Pi, vector modulators on a DAC, or a board of tunable capacitors.",
        ),
    ] = None,
) -> None:
    """Write a commented bench file."""
    from fdsic_hw.bench.loading import TEMPLATES
    from fdsic_hw.files.storage import check_writable, write_atomically

    if template is None and str(file).lower() in list(Template):
        file, template = _USUAL_FILE, Template(str(file).lower())
    check_writable(file)
    if os.path.lexists(file):
        raise InputError(f"{file} exists already. Name another file, or delete that one.")
    text = (TEMPLATES / f"{template or Template.SIM}.toml").read_text("utf-8")
    # Commented out, so that no device is ever opened at an address that the user did not give.
    to_fill_in = [key for _, key in _ADDRESS_LINE.findall(text)]
    write_atomically(file, _ADDRESS_LINE.sub(r"# \1   # <- FILL IN, and remove the first #", text))
    quoted = shlex.quote(str(file))
    if to_fill_in:
        say(f"Wrote {file}. Fill in {' and '.join(to_fill_in)}, and check [safety] and [board].")
        say(f"Then run: fdsic doctor {quoted}")
        say(f"To try it with no hardware: fdsic tune {quoted} --simulate")
    else:
        say(f"Wrote {file}, a simulated bench. Tune it with: fdsic tune {quoted}")
    emit({"bench": file, "fill_in": to_fill_in})
