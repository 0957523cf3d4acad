"""Checks that open no device."""

from collections.abc import Iterator

from fdsic_common.errors import HardwareError
from fdsic_common.warnings import collecting
from fdsic_common.wording import counted
from fdsic_drivers.parts import Attenuator, PhaseShifter, VectorModulator
from fdsic_hw.bench import drivers
from fdsic_hw.bench.doubts import band_doubt, band_text, parts_with_bands, unlikely_values
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import check_budget, safe_tx_gain_db, worst_input_dbm
from fdsic_hw.jobs.doctor.finding import Finding

_NOUNS = {Attenuator: "attenuator", PhaseShifter: "phase shifter", VectorModulator: "modulator"}


def check_bench(bench: Bench) -> Iterator[Finding]:
    radio, layout = bench.radio, bench.layout
    noun = "simulated " * bench.simulated + ("control" if layout.is_controls else "tap")
    band = f"over {bench.bandwidth_hz / 1e6:g} MHz at {radio.center_hz / 1e6:g} MHz"
    yield Finding("bench file", "ok", f"{counted(layout.taps, noun)}, {band}.")
    for doubt in unlikely_values(bench):
        yield Finding("bench file", "warning", doubt.message, doubt.kind)
    yield from _libraries(bench)
    yield from _part_bands(bench)
    yield from _power_budget(bench)


def _libraries(bench: Bench) -> Iterator[Finding]:
    """Try the bench's own libraries, or with no bench file all that a real one might need."""
    wanted = (bench.radio.driver, bench.board.driver)
    for driver in (*drivers.RADIOS, *drivers.BOARDS):
        if not (driver in wanted or (bench.simulated and bench.path is None)):
            continue
        if (load := getattr(drivers.built_in(driver), "import_library", None)) is None:
            continue
        try:
            load()
        except HardwareError as error:
            yield Finding("library", "fault" if driver in wanted else "note", str(error))
        else:
            yield Finding("library", "ok", f"what {driver} needs is installed.")


def _part_bands(bench: Bench) -> Iterator[Finding]:
    for part in parts_with_bands(bench):
        check = _NOUNS.get(type(part), "part")
        if doubt := band_doubt(bench, part):
            yield Finding(check, "warning", doubt.message, doubt.kind)
        else:
            yield Finding(check, "ok", f"{band_text(part)}.")


def _power_budget(bench: Bench) -> Iterator[Finding]:
    """Run the check that opening the bench will, so that its warnings are filed under one name."""
    with collecting() as warnings:
        check_budget(bench)
        is_cut = safe_tx_gain_db(bench) < bench.radio.tx_gain_db
    for warning in warnings:
        yield Finding("power budget", "warning", warning.message, warning.kind)
    if bench.safety is not None and not is_cut:
        yield Finding(
            "power budget",
            "ok",
            f"peaks of {worst_input_dbm(bench):.1f} dBm at worst, against a limit of "
            f"{bench.safety.rx_limit_dbm:g} dBm, if the PA gives {bench.pa_output_dbm:g} dBm at "
            f"TX gain {bench.radio.tx_gain_db:g} dB.",
        )
