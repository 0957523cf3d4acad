"""Opening a bench's devices in a safe order, and leaving them safe."""

import json
import math
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.sounding.detector import DetectorSounder
from fdsic_calibration.sounding.listening import ListeningSounder
from fdsic_calibration.sounding.sdr import SdrSounder
from fdsic_calibration.sounding.sounder import NoSignalError, RadioError, Sounder, Sounding
from fdsic_calibration.sounding.vna import Crosstalk, VnaSounder
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice, collecting, note, warn
from fdsic_drivers.guards import (
    GuardedAnalyser,
    GuardedBoard,
    GuardedRadio,
    guarded_listen,
    guarded_power_dbm,
    silence_analyser,
    silence_radio,
)
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.locks import hold
from fdsic_drivers.options import AnalyserOptions
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench import drivers
from fdsic_hw.bench.cleanup import Cleanup, cleaning_up
from fdsic_hw.bench.loading import (
    BenchSource,
    check_limits,
    driver_options,
    load_bench,
    owns_transmitter,
    plugin_keywords,
    switches_pa,
)
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import CodeBudget, check_budget, quiet_check, safe_tx_gain_db
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.devices import SimBoard, SimDetector, SimRadio
from fdsic_sim.traffic import SimListener
from fdsic_sim.world import World

Silence: TypeAlias = Callable[[Any, DeviceWorker], None]
ReadDbm: TypeAlias = Callable[[], float]

TX_ALARM = "THE TRANSMITTER MAY STILL BE ON. Cut the power to the radio and the PA."
PA_ALARM = "THE PA MAY STILL BE ENABLED. Cut its power."
_SETTING_TOLERANCE = 0.01
_CONNECTING_GRACE_S = 4.0
_NO_STEADY_SIGNAL = {
    drivers.SIMULATED: "a simulated radio sends nothing",
    "usrp": "a USRP sends only short bursts",
    **dict.fromkeys(drivers.ANALYSERS, "a network analyser sends only a swept tone"),
}


class Start(NamedTuple):
    """A run's null, at which a bench is opened in place of being parked.

    Attributes:
        tx_gain_db: What the run's quiet captures allowed this radio. They would park the board.
        louder: Codes near the null to start the sensor at, in turn, if it cannot hear the null.
    """

    codes: Codes
    depth_db: float
    tx_gain_db: float = math.inf
    louder: tuple[Codes, ...] = ()


@dataclass(frozen=True)
class Rig:
    """An open bench, with the preamble on the air.

    Attributes:
        radio: None unless the sensor is a radio that fdsic transmits with.
        world: The simulator's truth, for tests. None on a real bench.
        warnings: Those that came while it was being read and opened.
        budget: What keeps the power budget where the transmitter is not ours.
        meter: The one that a job is to read through, where its caller listens or goes on with it.
    """

    bench: Bench
    board: GuardedBoard
    sounder: Sounder
    radio: GuardedRadio | None
    world: World | None
    warnings: tuple[Notice, ...] = ()
    meter: Meter | None = None
    budget: CodeBudget | None = None
    _cleanup: Cleanup = field(default_factory=Cleanup, repr=False)

    def cut_off(self) -> None:
        """Disable the PA and stop the transmitter, at once and for good. Any thread may call it."""
        self._cleanup.cut_off()


@contextmanager
def open_bench(source: BenchSource = None, start: Start | None = None) -> Iterator[Rig]:
    """Connect and park the board, then bring the transmitter up from low gain.

    However the block ends, the board keeps its codes, and a transmitter of ours is stopped.
    """
    bench = load_bench(source)
    with ExitStack() as opened:
        with collecting(bench.warnings) as found:
            rig = opened.enter_context(connect_bench(bench, start))
            _start_sounder(rig, start)
        yield replace(rig, warnings=tuple(found))
    if switches_pa(bench):
        command = shlex.join(["fdsic", "hold", str(bench.path or "BENCH"), "--from-run", "RUN_DIR"])
        note(
            "the PA is disabled again, so your own program would hear no leakage, tuned or not. "
            f"To enable it at a run's codes:\n    {command}"
        )


def _start_sounder(rig: Rig, start: Start | None) -> None:
    try:
        for louder in start.louder if start else ():
            with suppress(NoSignalError, RadioError):
                return rig.sounder.start()
            rig.board.apply(louder)
        rig.sounder.start()
    finally:
        if start and rig.board.codes not in (start.codes, None):
            rig.board.apply(start.codes)


@contextmanager
def connect_bench(bench: Bench, start: Start | None = None) -> Iterator[Rig]:
    """As `open_bench`, but the caller starts the sounder."""
    if bench.simulated != (bench.board.driver == drivers.SIMULATED):
        raise InputError(
            f"{bench.name}: a simulated device cannot hear a real one. "
            'Set radio.driver and board.driver both to "sim", or neither.'
        )
    check_budget(bench)
    if bench.simulated and bench.real.has_analyser:  # whose source may not go as low as the budget
        check_limits(bench.real, safe_tx_gain_db(bench.real))
    world = build_world(bench) if bench.simulated else None
    first, depth_db = start[:2] if start else (bench.layout.parked, None)
    if bench.safety and not owns_transmitter(bench):
        CodeBudget(bench, first, depth_db)  # which may refuse, before the board leaves a null
    with cleaning_up(may_suspend=bench.simulated) as cleanup:
        lock_devices(bench, ("radio", "board"), cleanup)
        board = connect_board(bench, world, cleanup)
        board.apply(first)
        radio, sounder = _connect_sounder(bench, board, world, cleanup, start)
        budget = None
        if bench.safety and isinstance(sounder, ListeningSounder):
            board.admit = (budget := CodeBudget(bench, first, depth_db)).admit
        if start or budget:
            board.apply(first)  # no quiet capture will show a missed write
        # Only now: a Pluto sends full-power tones while it is being configured.
        enable_pa(bench, board, cleanup)
        yield Rig(bench, board, sounder, radio, world, budget=budget, _cleanup=cleanup)


@contextmanager
def open_spectrum_analyser(bench: Bench) -> Iterator[ReadDbm | None]:
    """Yield what reads the occupied band's power, or None if no analyser can on this bench."""
    table, obstacle = bench.spectrum_analyser, _NO_STEADY_SIGNAL.get(bench.radio.driver)
    if table is None or obstacle:
        if table is not None:
            note(f"the spectrum analyser is not used, since {obstacle}.")
        yield None
        return
    with cleaning_up() as cleanup:
        lock_devices(bench, ("spectrum_analyser",), cleanup)
        analyser, worker = connect_device(bench, "spectrum_analyser", None, cleanup)
        yield partial(worker.call, "reading the channel power", analyser.power_dbm)


def lock_devices(bench: Bench, table_names: tuple[str, ...], cleanup: Cleanup) -> None:
    """Hold the lock of each named table's device. A simulated device has none."""
    locks = ExitStack()
    cleanup.add(locks.close)
    for name in table_names:
        table = getattr(bench, name)
        if name == "radio" and _shares_port(bench):
            continue
        if options := driver_options(bench, name):
            locks.enter_context(hold(options.device_name()))
        elif drivers.is_plugin(table.driver):
            spelt = json.dumps(table.options, sort_keys=True, default=str)
            locks.enter_context(hold(f"the {name} {table.driver} {spelt}"))


def _shares_port(bench: Bench) -> bool:
    """Whether a built-in detector is read through the board's own port."""
    if bench.radio.driver != "detector":
        return False
    own, boards = (driver_options(bench, name) for name in ("radio", "board"))
    assert own is not None
    is_same = (
        boards is not None
        and bench.board.driver == "text"
        and own.device_name() == boards.device_name()
    )
    return is_same or not own.device_name()


def connect_board(bench: Bench, world: World | None, cleanup: Cleanup) -> GuardedBoard:
    return GuardedBoard(*connect_device(bench, "board", world, cleanup), bench.layout)


def switch_pa(board: GuardedBoard, on: bool) -> None:
    """Set the PA-enable line of a built-in bus."""
    bus: Any = board.device
    board.worker.call("switching the PA", lambda: bus.set_pa_enable(on))


def enable_pa(bench: Bench, board: GuardedBoard, cleanup: Cleanup) -> None:
    """Enable the PA until the clean-up, if the bench has a line for it."""
    if switches_pa(bench):
        cleanup.add(partial(switch_pa, board, False), _with_off_command(PA_ALARM, bench))
        switch_pa(board, True)


def connect_device(
    bench: Bench, table_name: str, world: World | None, cleanup: Cleanup
) -> tuple[Any, DeviceWorker]:
    """Open a table's device, or its twin in `world`, on a worker of its own.

    A radio or a network analyser ends with its source off.
    """
    table = getattr(bench, table_name)
    name = f"the {table_name.replace('_', ' ')} ({table.driver})"
    options = driver_options(bench, table_name)
    sweep_s = options.longest_sweep_s if isinstance(options, AnalyserOptions) else 0
    worker = DeviceWorker(
        name, table.timeout_s + sweep_s, built_in=not drivers.is_plugin(table.driver)
    )
    factory = _twin(bench, table_name, world) if world else _factory(bench, table_name)
    silence: Silence | None = None
    if table_name == "radio":
        silence = silence_analyser if bench.has_analyser else silence_radio
    alarm = _with_off_command(TX_ALARM, bench)
    return open_device(worker, factory, cleanup, silence, alarm), worker


def _twin(bench: Bench, table_name: str, world: World) -> partial[Any]:
    if table_name == "board":
        return partial(SimBoard, world)
    if bench.sensor == "detector":
        return partial(SimDetector, world, bench.radio.floor_dbm)
    return partial(SimListener if bench.sensor == "listening" else SimRadio, world)


def _factory(bench: Bench, table_name: str) -> partial[Any]:
    """Return what opens a table's real device."""
    driver, options = getattr(bench, table_name).driver, driver_options(bench, table_name)
    if options is None:
        factory = drivers.plugin_factory(driver, bench.path)
        return partial(factory, **plugin_keywords(bench, table_name))
    center_hz = bench.radio.center_hz
    arguments: dict[str, tuple[object, ...]] = {
        **dict.fromkeys(drivers.BOARDS, (bench.layout,)),
        **dict.fromkeys(drivers.ANALYSERS, (driver,)),
        **dict.fromkeys(drivers.SPECTRUM_ANALYSERS, (driver, center_hz, bench.bandwidth_hz)),
        "detector": (),
    }
    tuning = center_hz, bench.radio.sample_rate_hz
    return partial(drivers.built_in(driver).connect, options, *arguments.get(driver, tuning))


def open_device(
    worker: DeviceWorker,
    factory: Callable[[], Any],
    cleanup: Cleanup,
    silence: Silence | None,
    alarm: str = TX_ALARM,
) -> Any:
    """Call a driver's factory, and have the device silenced and closed on the way out.

    Args:
        alarm: What to say if the silence cannot be confirmed.
    """
    cleanup.add(worker.retire)
    opened: list[Any] = []
    try:
        worker.call("connecting", lambda: opened.append(factory()))
    except KeyboardInterrupt:
        worker.await_latest(_CONNECTING_GRACE_S)  # or it would be left half set up, and open
        raise
    finally:
        if opened:
            cleanup.add(partial(worker.call, "closing", lambda: opened[0].close()))
            if silence is not None and drivers.sensor_kind(opened[0]) == "radio":
                cleanup.add(partial(silence, opened[0], worker), alarm)
    return opened[0]


def _with_off_command(alarm: str, bench: Bench) -> str:
    """Name the bench file in full, so that the command works from any folder."""
    command = "fdsic_hw.off(bench)"
    if bench.path is not None:
        command = shlex.join(["fdsic", "off", str(bench.path.absolute())])
    return f"{alarm} Or run:\n    {command}"


def _crosstalk(bench: Bench) -> Crosstalk:
    options = driver_options(bench, "radio")
    assert isinstance(options, AnalyserOptions)
    if options.crosstalk_db is not None:
        return Crosstalk(options.crosstalk_db, measured=True)
    return Crosstalk(options.likely_crosstalk_db(bench.radio.center_hz), measured=False)


def _connect_sounder(
    bench: Bench, board: GuardedBoard, world: World | None, cleanup: Cleanup, start: Start | None
) -> tuple[GuardedRadio | None, Sounder]:
    if _shares_port(bench):
        device, worker = _factory(bench, "radio")(board.device), board.worker
    else:
        device, worker = connect_device(bench, "radio", world, cleanup)
    if bench.has_analyser:
        analyser = GuardedAnalyser(device, worker, cleanup.is_cut_off)
        power_dbm = safe_tx_gain_db(bench)
        return None, VnaSounder(
            analyser,
            bench.radio.center_hz,
            bench.bandwidth_hz,
            min(power_dbm, start.tx_gain_db) if start else power_dbm,
            _crosstalk(bench),
            None if start else quiet_check(bench, board),
        )
    match drivers.sensor_kind(device):
        case "radio":
            radio = GuardedRadio(device, worker, bench.radio.tx_gain_db, cleanup.is_cut_off)
            return radio, _radio_sounder(bench, board, radio, start)
        case "listening":
            listen, table = partial(guarded_listen, device, worker, cleanup.is_cut_off), bench.radio
            rate_hz = worker.call(
                "reporting its settings", partial(_checked_rate_hz, bench, device)
            )
            return None, ListeningSounder(listen, rate_hz, table.tx_gain_db, table.timeout_s)
        case _:  # a detector
            safe_tx_gain_db(bench, (bench.radio.tx_gain_db,) * 2)  # no gain can be cut
            read = partial(guarded_power_dbm, device, worker, cleanup.is_cut_off)
            return None, DetectorSounder(read, bench.bandwidth_hz, bench.radio.floor_dbm)


def _checked_rate_hz(bench: Bench, radio: Any) -> float:
    """Return a radio's sample rate, and warn if that or its carrier is not the file's."""
    for key in ("center_hz", "sample_rate_hz"):
        really, wanted = getattr(radio, key), getattr(bench.radio, key)
        if not abs(really - wanted) <= _SETTING_TOLERANCE * wanted:
            cure = "Write that value in the bench file, or choose one that the radio has."
            warn("radio_setting", f"the radio set {key} to {really:g}, not {wanted:g}. {cure}")
    return float(radio.sample_rate_hz)


def _radio_sounder(
    bench: Bench, board: GuardedBoard, radio: GuardedRadio, start: Start | None
) -> Sounder:
    radio.stop()  # a plug-in may be as its last user left it, and the PA is enabled next
    if bench.radio.left_out and not bench.simulated:
        raise InputError(f"{bench.name}: radio.{bench.radio.left_out[0]} is missing; add it.")
    _checked_rate_hz(bench, radio)
    radio.tx_ceiling_db = safe_tx_gain_db(bench, radio.tx_gain_range_db)
    check = quiet_check(bench, board, radio.tx_gain_range_db[0])
    if start and check:
        radio.tx_ceiling_db, check = min(radio.tx_ceiling_db, start.tx_gain_db), None

    def lower_ceiling(sounder: Sounder, parked: Sounding) -> float:
        assert check is not None
        radio.tx_ceiling_db = check(sounder, parked)  # the guard then holds every caller to it
        return radio.tx_ceiling_db

    preamble, averages = bench.waveform.preamble(), bench.waveform.symbols_per_capture
    return SdrSounder(radio, preamble, radio.tx_ceiling_db, averages, check and lower_ceiling)
