"""Silencing a transmitter that a killed process left on."""

from functools import partial

from fdsic_common.errors import HardwareError
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import Cleanup, cleaning_up
from fdsic_hw.bench.loading import BenchSource, driver_options, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_analyser, connect_radio, lock_devices, may_still_transmit
from fdsic_hw.bench.simulation import build_world

_NOT_SILENCED = (
    "THE TRANSMITTER MAY STILL BE ON. If need be, cut the power to the radio and the PA."
)


def off(bench: BenchSource) -> None:
    """Silence the bench's radio or network analyser. The board is not opened.

    A built-in radio is not tuned first, so a Pluto sends no calibration tones.
    """
    checked = load_bench(bench)
    try:
        with cleaning_up() as cleanup:
            lock_devices(checked, ("radio",), cleanup)
            _silence(checked, cleanup)
    except HardwareError as error:
        if not may_still_transmit(error):
            error.add_note(_NOT_SILENCED)
        raise


def _silence(bench: Bench, cleanup: Cleanup) -> None:
    driver, options = bench.radio.driver, driver_options(bench, "radio")
    if driver == "nanovna":
        raise HardwareError("a NanoVNA has no command that turns its source off. Switch it off.")
    if driver in drivers.RADIOS:
        worker = DeviceWorker(f"the radio ({driver})", bench.radio.timeout_s, built_in=True)
        cleanup.add(worker.retire)
        worker.call("being silenced", partial(drivers.built_in(driver).silence, options))
    elif driver in drivers.ANALYSERS:
        connect_analyser(bench, cleanup)  # which turns its source off
    else:
        # The contract has no way in but the factory, after which this calls `stop`.
        connect_radio(bench, build_world(bench) if bench.simulated else None, cleanup)
