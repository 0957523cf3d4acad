"""`fdsic set`: put given codes on the board."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import AttenuationDb, BenchFile, CodesText, FromRun, PhaseDeg
from fdsic_hw.cli.output import emit, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.jobs.set_codes import Write


def command(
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
    from fdsic_hw.jobs.set_codes import planned_writes, requested_codes, set_codes
    from fdsic_hw.runs.results import tap_table

    bench = chosen_bench(bench_file, needs_addresses=False)  # the board's is checked as it opens
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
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
    emit({"codes": wanted, "applied": not dry_run, "writes": [asdict(write) for write in writes]})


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
