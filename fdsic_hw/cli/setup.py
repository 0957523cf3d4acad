"""The commands that give a new user a bench file: a commented one, or an emulator's."""

import os
import re
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import fdsic_hw
from fdsic_common.errors import InputError
from fdsic_hw.cli.options import USUAL_FILE, Seed
from fdsic_hw.cli.output import emit, say, wait_for_signal
from fdsic_sim.emulators.iiod import Fault

_ADDRESS_LINE = re.compile(r"^((\w+) = .*?) +# your address$", re.MULTILINE)


class Template(StrEnum):
    SIM = "sim"
    PLUTO = "pluto"
    USRP = "usrp"
    VNA = "vna"
    MODULATOR = "modulator"
    CONTROLS = "controls"


def init(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="The file to write, which must not exist; or a template's name."
        ),
    ] = USUAL_FILE,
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
        file, template = USUAL_FILE, Template(str(file).lower())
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


def emulate(
    device: Annotated[str, typer.Argument(metavar="pluto", help="The radio to emulate.")],
    bench_out: Annotated[
        Path, typer.Option(metavar="FILE", help="The bench file to write, once all is ready.")
    ] = Path("emulated.toml"),
    seed: Seed = None,
    fault: Annotated[
        Fault | None, typer.Option(help="What goes wrong with the link after 10 captures.")
    ] = None,
    like: Annotated[
        Path | None,
        typer.Option(metavar="BENCH", help="Emulate this bench file's board, band and room."),
    ] = None,
) -> None:
    """Serve an emulated Pluto and serial board on 127.0.0.1, until interrupted."""
    if device.lower() != "pluto":
        raise InputError(f"there is no emulator of {device!r}. Use `fdsic emulate pluto`.")
    with fdsic_hw.emulate_pluto(bench_out, seed, fault, like) as bench:
        uri, port = bench.iiod.uri, bench.arduino.options["port"]
        say(f"A Pluto is at {uri}, and its board at {port}. Ctrl-C ends both.")
        if like:
            say(f"The pins, TX gain and [safety] are the emulator's own, not those of {like}.")
        say(f"In another terminal: fdsic tune {shlex.quote(str(bench_out))}")
        emit({"bench": bench_out, "uri": uri, "port": port})
        wait_for_signal()
