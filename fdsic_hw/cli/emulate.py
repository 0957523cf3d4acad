"""`fdsic emulate`: serve emulated hardware for the real drivers to talk to."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.options import Seed
from fdsic_hw.cli.output import emit, say
from fdsic_sim.emulators.iiod import Fault

_POLL_S = 0.2


def command(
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
    from fdsic_hw.jobs.emulate import emulate_pluto

    with emulate_pluto(bench_out, seed, fault, like) as bench:
        uri, port = bench.iiod.uri, bench.arduino.options["port"]
        say(f"A Pluto is at {uri}, and its board at {port}. Ctrl-C ends both.")
        say(f"In another terminal: fdsic tune {shlex.quote(str(bench_out))}")
        emit({"bench": bench_out, "uri": uri, "port": port})
        while True:  # a signal that lands on a server's thread would not end one long wait
            time.sleep(_POLL_S)
