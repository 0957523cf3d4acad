"""`fdsic watch`: see and drive a bench live, in the browser."""

import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.options import OptionalBenchFile, RunsDir, Seed, chosen_bench
from fdsic_hw.cli.output import emit, say, say_aside, wait_for_signal

_MOVING_ROOM = {"drift_deg": 0.04}  # a null that is left alone loses some dB in a minute


def command(
    bench_file: OptionalBenchFile = None,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", show_default=False, help="Default: any free port."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
) -> None:
    """See the bench live in a browser, turn its controls, and tune it. Ctrl-C ends it."""
    from fdsic_hw.bench.loading import load_bench, owns_transmitter
    from fdsic_hw.jobs.watch.bench_thread import watching
    from fdsic_hw.watch.server import serving

    bench = chosen_bench(bench_file, seed, announce=say_aside)
    if bench_file is None:
        bench = load_bench(bench, sim=_MOVING_ROOM)
    with watching(bench, out) as panel, serving(panel, port) as url:
        say(url)
        whose = "The transmitter is on only while that page is open."
        whose = whose if owns_transmitter(bench) else "fdsic cannot switch your transmitter off."
        say_aside(f"{whose} Ctrl-C ends this.")
        emit({"url": url})
        if not no_browser:  # on a thread, since opening some browsers returns only when they close
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        wait_for_signal()
