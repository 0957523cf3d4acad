"""Opening the bench's spectrum analyser."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeAlias

from fdsic_common.warnings import warn
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.loading import driver_options
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_device, lock_devices

ReadDbm: TypeAlias = Callable[[], float]

_TABLE = "spectrum_analyser"
_NO_STEADY_SIGNAL = {
    drivers.SIMULATED: "a simulated radio sends nothing",
    "usrp": "a USRP sends only short bursts",
    **dict.fromkeys(drivers.ANALYSERS, "a network analyser sends only a swept tone"),
}


@contextmanager
def open_spectrum_analyser(bench: Bench) -> Iterator[ReadDbm | None]:
    """Yield what reads the occupied band's power, or None if no analyser can on this bench."""
    table, obstacle = bench.spectrum_analyser, _NO_STEADY_SIGNAL.get(bench.radio.driver)
    if table is None or obstacle:
        if table is not None:
            warn(
                "spectrum_analyser_unused", f"the spectrum analyser is not used, since {obstacle}."
            )
        yield None
        return
    connect = partial(
        drivers.built_in(table.driver).connect, driver_options(bench, _TABLE), table.driver
    )
    with cleaning_up() as cleanup:
        lock_devices(bench, (_TABLE,), cleanup)
        analyser, worker = connect_device(bench, _TABLE, connect, cleanup)
        read = partial(analyser.channel_power_dbm, bench.radio.center_hz, bench.bandwidth_hz)
        yield partial(worker.call, "reading the channel power", read)
