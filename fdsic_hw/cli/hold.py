"""`fdsic hold`: hand a tuned board over to the user's own radio program."""

import time

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import BenchFile, CodesText, FromRun
from fdsic_hw.cli.output import emit, say

_POLL_S = 0.2


def command(bench_file: BenchFile, from_run: FromRun = None, codes: CodesText = None) -> None:
    """Apply a run's codes and enable the PA until Ctrl-C, for your own radio program."""
    from fdsic_common.errors import InputError
    from fdsic_hw.bench.loading import switches_pa
    from fdsic_hw.jobs.set_codes import hold, requested_codes

    if (codes is None) == (from_run is None):
        raise InputError("give one of --from-run and --codes.")
    bench = chosen_bench(bench_file, needs_addresses=False)
    typed = None if codes is None else requested_codes(bench, codes=codes)
    with hold(bench, typed, from_run=from_run) as held:
        pa_enabled, gain_db = switches_pa(bench.real), bench.radio.tx_gain_db
        pa = "the PA is enabled" if pa_enabled else "this bench has no PA-enable line to raise"
        say(f"The codes are set, and {pa}. The radio is free.")
        say(f"Keep its TX gain at {gain_db:g} dB or less, and its peaks within the preamble's.")
        say("Ctrl-C ends the hold. That does not stop your program's transmitter.")
        emit({"codes": held, "pa_enabled": pa_enabled, "tx_gain_db": gain_db})
        while True:  # a signal that lands on the board's thread would not end one long wait
            time.sleep(_POLL_S)
