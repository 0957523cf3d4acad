"""Measure areas, and print their tables. With no argument, measure those of the page."""

import argparse
import importlib
import logging
import os
import time

from benchmarks.page import AREAS, PAGE, describe_setup, updated
from tests import public_data

PRINTED_AREAS = (
    "other_methods",
    "troubles",
    "parts",
    "recordings",
    "commands",
    "files",
    "emulated",
    "theory",
    "network",
    "watch",
)


def main() -> None:
    known = (*AREAS, *PRINTED_AREAS)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "areas",
        nargs="*",
        metavar="AREA",
        help=f"These rewrite their sections of docs/performance.md: {', '.join(AREAS)}. "
        f"These only print: {', '.join(PRINTED_AREAS)}.",
    )
    parser.add_argument("--all", action="store_true", help="Measure every area.")
    given = parser.parse_args()
    if unknown := [area for area in given.areas if area not in known]:
        parser.error(f"{', '.join(unknown)}: no such area. Choose from {', '.join(known)}.")
    if not public_data.folder().is_dir():
        print("The public measurements are missing, and some areas will fail. Run `make data`.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: each process gets one core
    logging.disable(logging.WARNING)
    for area in known if given.all else given.areas or AREAS:
        start_s = time.monotonic()
        text = importlib.import_module(f"benchmarks.{area}").measure()
        print(f"{text}\n\n{area} took {time.monotonic() - start_s:.0f} s.\n", flush=True)
        if area in AREAS:
            PAGE.write_text(updated(PAGE.read_text("utf-8"), area, text, describe_setup()), "utf-8")


if __name__ == "__main__":
    main()
