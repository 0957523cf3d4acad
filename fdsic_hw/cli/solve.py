"""`fdsic solve`: codes for a measured channel, offline."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.options import BenchFile, Columns, Param
from fdsic_hw.cli.output import finish


def command(
    bench_file: BenchFile,
    channel: Annotated[
        Path, typer.Argument(metavar="CHANNEL", help="A Touchstone file or a VNA's CSV export.")
    ],
    param: Param = None,
    columns: Columns = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="search or wiener.")] = "search",
) -> None:
    """Find codes for a measured channel. No device is opened."""
    from fdsic_hw.jobs.solve import solve

    finish(solve(bench_file, channel, param=param, method=method.lower(), columns=columns))
