"""The commands that check a bench, and that work it by hand."""

import shutil
import textwrap
import threading
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fdsic_hw
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import Notices
from fdsic_hw.cli.options import (
    AttenuationDb,
    BenchFile,
    CodesText,
    FromRun,
    OptionalBenchFile,
    PhaseDeg,
    RunsDir,
    Seed,
    chosen_bench,
)
from fdsic_hw.cli.output import (
    HARDWARE_FAULT,
    emit,
    progress,
    say,
    say_aside,
    show,
    show_table,
    verdict,
    wait_for_signal,
)

if TYPE_CHECKING:
    from fdsic_hw.jobs.doctor.findings import Finding
    from fdsic_hw.jobs.set_codes import Write

_MOVING_ROOM = {"drift_deg": 0.04}  # a null that is left alone loses some dB in a minute


def doctor(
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
    current = verdict.get()
    current.prints_warnings = False  # they come as findings
    bench = chosen_bench(bench_file)
    with progress("Checking") as report:
        checkup = fdsic_hw.doctor(
            bench, terminated=terminated, report=_show_finding, progress=report
        )
    current.warnings = Notices(checkup.warnings)
    show(checkup)
    if faults := checkup.faults:
        details = "\n".join(f"{fault.check}: {fault.detail}" for fault in faults)
        emit(checkup.figures() | {"error": details, "exit_code": HARDWARE_FAULT})
        checks = ", ".join(dict.fromkeys(fault.check for fault in faults))
        raise HardwareError(f"{checks} did not pass.")
    emit(checkup.figures())


def _show_finding(finding: "Finding") -> None:
    status = finding.status if finding.status in ("ok", "note") else finding.status.upper()
    heading = f"{status:<9}{finding.check:<19}"
    width = max(shutil.get_terminal_size((120, 24)).columns - len(heading), 40)
    lines = textwrap.wrap(finding.detail, width, break_long_words=False, break_on_hyphens=False)
    say(heading + f"\n{'':{len(heading)}}".join(lines))


def watch(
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


def set(
    bench_file: BenchFile,
    codes: CodesText = None,
    attenuation_db: AttenuationDb = None,
    phase_deg: PhaseDeg = None,
    from_run: FromRun = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would be sent, and open nothing.")
    ] = False,
) -> None:
    """Put codes on the board, which keeps them. The radio is not opened."""
    from fdsic_hw.bench.drivers import SIMULATED
    from fdsic_hw.jobs.resume import codes_of_run
    from fdsic_hw.jobs.set_codes import planned_writes, set_codes, typed_codes
    from fdsic_hw.runs.results import tap_table

    bench = chosen_bench(bench_file, needs_addresses=False)  # the board's is checked as it opens
    typed = typed_codes(bench, codes, attenuation_db, phase_deg, from_run)
    wanted = typed or codes_of_run(fdsic_hw.load_run(from_run), bench)
    writes = planned_writes(bench, wanted)
    if not dry_run:
        set_codes(bench, wanted)
    show_table(*tap_table(bench.layout, wanted))
    if dry_run:
        _show_writes(writes)
    elif bench.board.driver == SIMULATED:
        say("Set on the simulated board, which ends with this command.")
    else:
        say("Sent. The parts are not read back: `fdsic measure` shows the effect.")
    emit({"codes": wanted, "applied": not dry_run, "writes": writes})


def _show_writes(writes: "list[Write]") -> None:
    if not writes:
        say("These parts have no serial word, so there are no bytes to show.")
    elif writes[0].text is not None:
        rows = [("\n".join(write.parts), write.text) for write in writes]
        show_table(("Part", "Command"), rows, "In sending order")
    elif writes[0].latch_pin is None:
        show_table(("Part", "Bytes"), [(write.parts[0], write.hex) for write in writes])
        say("This board is on no built-in bus, so these are the parts' own words, at address 0.")
    else:
        frames = [("\n".join(write.parts), write.hex, write.latch_pin) for write in writes]
        show_table(("Part", "Bytes", "Latch pin"), frames, "In sending order")
    say("Nothing was opened or sent.")


def hold(bench_file: BenchFile, from_run: FromRun = None, codes: CodesText = None) -> None:
    """Apply a run's codes and enable the PA until Ctrl-C, for your own radio program."""
    from fdsic_hw.bench.loading import switches_pa
    from fdsic_hw.jobs.set_codes import typed_codes

    if (codes is None) == (from_run is None):
        raise InputError("give one of --from-run and --codes.")
    bench = chosen_bench(bench_file, needs_addresses=False)
    typed = typed_codes(bench, codes, from_run=from_run)
    with fdsic_hw.hold(bench, typed, from_run=from_run) as held:
        if objection := verdict.get().objection:  # now, since only a signal ends a hold
            raise HardwareError(objection)
        pa_enabled, radio = switches_pa(bench.real), bench.real.radio
        gain_db = None if "tx_gain_db" in radio.left_out else radio.tx_gain_db
        pa = "the PA is enabled" if pa_enabled else "this bench has no PA-enable line to raise"
        say(f"The codes are set, and {pa}. The radio is free.")
        if gain_db is not None:
            say(f"Keep its TX gain at {gain_db:g} dB or less.")
        if bench.safety:
            peak_db = bench.waveform.preamble().papr_db
            power = f"a mean of {bench.pa_output_dbm:g} dBm from the PA"
            say(f"The receiver is protected up to {power}, with peaks {peak_db:.1f} dB over that.")
        ends = "ends the hold" + " and disables the PA" * pa_enabled
        say(f"Ctrl-C {ends}. That does not stop your program's transmitter.")
        emit({"codes": held, "pa_enabled": pa_enabled, "tx_gain_db": gain_db})
        wait_for_signal()


def off(bench_file: BenchFile) -> None:
    """Silence a radio and PA that a killed process left on. The board keeps its codes."""
    from fdsic_hw.bench.loading import switches_pa

    bench = chosen_bench(bench_file)
    fdsic_hw.off(bench)
    pa_disabled = switches_pa(bench)
    also = ", and the PA is disabled" * pa_disabled
    say(f"The transmitter ({bench.radio.driver}) is off{also}. The board keeps its codes.")
    emit({"silenced": True, "pa_disabled": pa_disabled, "driver": bench.radio.driver})
