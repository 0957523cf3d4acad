"""Silencing a transmitter that a killed process left on."""

from functools import partial

from fdsic_common.errors import HardwareError
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench import drivers, rig
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import BenchSource, driver_options, load_bench, switches_pa
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.simulation import build_world

_NOT_OURS = "fdsic does not own this transmitter. Switch it off yourself."


def off(bench: BenchSource) -> None:
    """Disable the PA, if the bench has a line for it, and silence the radio or network analyser.

    Each is tried whatever becomes of the other. The board keeps its codes. A built-in radio is not
    tuned first, so a Pluto sends no set-up tones.
    """
    checked = load_bench(bench)
    with cleaning_up() as cleanup:
        cleanup.add(partial(_silence, checked), rig.TX_ALARM)
        if switches_pa(checked):
            cleanup.add(partial(_disable_pa, checked), rig.PA_ALARM)


def _disable_pa(bench: Bench) -> None:
    with cleaning_up() as cleanup:
        rig.lock_devices(bench, ("board",), cleanup)
        rig.switch_pa(rig.connect_board(bench, None, cleanup), False)


def _silence(bench: Bench) -> None:
    driver, options = bench.radio.driver, driver_options(bench, "radio")
    if driver == "nanovna":
        raise HardwareError("a NanoVNA has no command that turns its source off. Switch it off.")
    if driver in drivers.DETECTORS:
        raise HardwareError(_NOT_OURS)
    with cleaning_up() as cleanup:
        rig.lock_devices(bench, ("radio",), cleanup)
        if driver in drivers.RADIOS:
            worker = DeviceWorker(f"the radio ({driver})", bench.radio.timeout_s, built_in=True)
            cleanup.add(worker.retire)
            worker.call("being silenced", partial(drivers.built_in(driver).silence, options))
        else:
            # There is no way in but to connect, after which the clean-up silences it.
            world = build_world(bench) if bench.simulated else None
            device, _ = rig.connect_device(bench, "radio", world, cleanup)
            if drivers.sensor_kind(device) != "radio":
                raise HardwareError(_NOT_OURS)
