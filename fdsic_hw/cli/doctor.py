"""`fdsic doctor`: check a bench, and say what to fix."""

import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_common.errors import HardwareError
from fdsic_common.warnings import Notices
from fdsic_hw.cli.options import OptionalBenchFile, chosen_bench
from fdsic_hw.cli.output import HARDWARE_FAULT, emit, finish, say, show, verdict

if TYPE_CHECKING:
    from fdsic_hw.jobs.doctor.findings import Finding


def command(
    bench_file: OptionalBenchFile = None,
    terminated: Annotated[
        bool,
        typer.Option(
            "--terminated",
            help="Measure the radio's own leakage. First put 50 ohm loads on its TX and RX ports.",
        ),
    ] = False,
) -> None:
    """Check libraries, power, connections, signal and each tap, and say what to fix.

    It transmits, and leaves the board parked.
    """
    from fdsic_hw.jobs.doctor.checkup import doctor

    current = verdict.get()
    current.prints_warnings = False  # they come as findings
    checkup = doctor(chosen_bench(bench_file), terminated=terminated, report=_show)
    current.warnings = Notices(checkup.warnings)
    if not (faults := checkup.faults):
        finish(checkup)
        return
    show(checkup)
    details = "\n".join(f"{fault.check}: {fault.detail}" for fault in faults)
    emit(checkup.figures() | {"error": details, "exit_code": HARDWARE_FAULT})
    checks = ", ".join(dict.fromkeys(fault.check for fault in faults))
    raise HardwareError(f"{checks} did not pass.")


def _show(finding: "Finding") -> None:
    status = finding.status if finding.status in ("ok", "note") else finding.status.upper()
    heading = f"{status:<9}{finding.check:<19}"
    width = max(shutil.get_terminal_size((120, 24)).columns - len(heading), 40)
    lines = textwrap.wrap(finding.detail, width, break_long_words=False, break_on_hyphens=False)
    say(heading + f"\n{'':{len(heading)}}".join(lines))
