"""Reading a bench file, or its content, into a checked Bench."""

import copy
import inspect
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from fdsic_common.errors import InputError
from fdsic_common.warnings import collecting, note
from fdsic_drivers.options import DriverOptions
from fdsic_hw.bench import drivers
from fdsic_hw.bench.board_table import NONE, BoardTable
from fdsic_hw.bench.model import Bench, RadioTable, SpectrumAnalyserTable
from fdsic_hw.files.text import PathLike, typed_path
from fdsic_hw.files.toml import read_toml, validated

BenchSource: TypeAlias = Bench | PathLike | Mapping[str, Any] | None

TEMPLATES = Path(__file__).with_name("templates")
_DEVICE_TABLES = ("radio", "board", "spectrum_analyser")
_PATH_KEYS = {
    "board": ("attenuator_table", "phase_shifter_table"),
    "sim": ("channel", "analog_tap_grids", "attenuator_table", "phase_shifter_table"),
}
_POLAR_PARTS = ("attenuator", "phase_shifter")
_POLAR_KEYS = {part + suffix for part in _POLAR_PARTS for suffix in ("", "_table", "_columns")}
MODEL_CHANNELS = ("office", "paper")


def load_bench(
    source: BenchSource = None, *, simulate: bool = False, **changes: Mapping[str, Any]
) -> Bench:
    """Return a checked bench. No device is opened.

    Args:
        source: A bench file, its tables as a mapping, or None for the simulated default.
        simulate: Put the simulator in place of the devices, as `--simulate` does. Their options
            are still checked and their plug-ins imported, but an address may be missing.
        changes: Keys to replace, by table: `load_bench(sim={"seed": 3})`. Another kind of
            part or board replaces the keys that it stands in place of.
    """
    if isinstance(source, Bench):
        if not changes and not simulate:
            return source
        source, simulate = source.real, simulate or source.real is not source  # a twin stays one
    bench = load_offline(source, **changes)
    check_options(bench, needs_addresses=not simulate)
    if not simulate:
        return bench
    _check_plugins(bench)
    check_limits(bench, bench.radio.tx_gain_db)
    return bench.twin(_plugin_sensor(bench))


def load_offline(source: BenchSource, **changes: Mapping[str, Any]) -> Bench:
    """As `load_bench`, for work that needs no device. The drivers' options are not read."""
    if isinstance(source, Bench) and not changes:
        return source
    with collecting(source.warnings if isinstance(source, Bench) else ()) as warnings:
        path, content = _content_of(source)
        for table, keys in changes.items():
            gone = _replaced_by(keys) if table == "board" else ()
            if isinstance(given := content.get(table, {}), Mapping):  # else it is refused below
                content[table] = {key: given[key] for key in given if key not in gone} | {**keys}
        _anchor_paths(content, path.parent if path else Path())
        bench = validated(Bench, content, path or "the bench")
    bench._path, bench._warnings = path, tuple(warnings)
    return bench


def bench_tables(bench: Bench) -> dict[str, Any]:
    """Return the bench with its defaults filled in, as tables that `load_bench` takes back."""
    tables = bench.model_dump(exclude_none=True, exclude=None if bench.simulated else {"sim"})
    if bench.simulated and bench.simulates_stated_power:
        del tables["sim"]["tx_power_dbm"]
    for key in bench.radio.left_out:
        del tables["radio"][key]
    return tables


def check_options(bench: Bench, needs_addresses: bool = True) -> None:
    for name in _DEVICE_TABLES:
        driver_options(bench, name, needs_address=False)
    try:
        for name in _DEVICE_TABLES if needs_addresses else ():
            driver_options(bench, name)
    except InputError as error:
        error.add_note("To try the file with no hardware, add --simulate.")
        raise


def driver_options(
    bench: Bench, table_name: str, needs_address: bool = True
) -> DriverOptions | None:
    """Return the checked options of a table's driver, if that driver is a built-in real one."""
    table: RadioTable | BoardTable | SpectrumAnalyserTable | None = getattr(bench, table_name)
    if table is None or table.driver == drivers.SIMULATED or drivers.is_plugin(table.driver):
        return None
    context = {
        "driver": table.driver,
        "board_driver": bench.board.driver,
        "layout": bench.layout,
        "center_hz": bench.radio.center_hz,
        "sample_rate_hz": bench.radio.sample_rate_hz,
    }
    model: type[DriverOptions] = drivers.built_in(table.driver).Options
    given = (
        table.options if needs_address else drivers.with_any_address(table.driver, table.options)
    )
    return validated(model, given, bench.name, (table_name, "options"), context)


def switches_pa(bench: Bench) -> bool:
    """Whether the board's bus has a line or a command that enables the PA."""
    return bool(getattr(driver_options(bench, "board", needs_address=False), "switches_pa", False))


def owns_transmitter(bench: Bench) -> bool:
    """Whether fdsic starts and stops the transmitter, as far as can be told with nothing opened."""
    if bench.sensor:
        return bench.sensor in ("radio", "analyser")
    kind = drivers.sensor_kind(drivers.plugin_factory(bench.radio.driver, bench.path))
    return kind == "radio" and "tx_gain_db" not in bench.radio.left_out


def plugin_keywords(bench: Bench, table_name: str) -> dict[str, Any]:
    """Return what a plug-in's factory is called with."""
    tuning = bench.radio.model_dump(include={"center_hz", "sample_rate_hz"})
    return tuning | bench.radio.options if table_name == "radio" else bench.board.options


def check_limits(bench: Bench, power_dbm: float) -> None:
    """Refuse what the drivers would refuse only once they were in use."""
    for name in _DEVICE_TABLES:
        if options := driver_options(bench, name, needs_address=False):
            options.check_limits(bench.radio.center_hz + bench.bandwidth_hz / 2, power_dbm)


def _check_plugins(bench: Bench) -> None:
    """Import each factory, and see that it takes its options. It is not called."""
    for name, driver in (("radio", bench.radio.driver), ("board", bench.board.driver)):
        if drivers.is_plugin(driver):
            factory = drivers.plugin_factory(driver, bench.path)
            try:
                with suppress(ValueError):  # a compiled factory may have no signature
                    inspect.signature(factory).bind_partial(**plugin_keywords(bench, name))
            except TypeError as error:
                raise InputError(f"{bench.name}: {name}.options: {driver} {error}.") from error


def _plugin_sensor(bench: Bench) -> str | None:
    """Tell a plug-in sensor's kind without opening it. Only a class shows its methods."""
    if bench.sensor or "sensor" in bench.sim.model_fields_set:
        return None
    kind = drivers.sensor_kind(drivers.plugin_factory(bench.radio.driver, bench.path))
    if kind == "radio" and "tx_gain_db" in bench.radio.left_out:
        note(f"{bench.radio.driver} is simulated as a detector. sim.sensor names another kind.")
        return "detector"
    return kind


def _replaced_by(board_keys: Mapping[str, Any]) -> set[str]:
    """Return the keys that these stand in place of, so that a change can swap the kind of board."""
    given = {key for key, value in board_keys.items() if value is not None}
    if "controls" in given:
        return {"delays_ns", "tap_gain_db", "vector_modulator", *_POLAR_KEYS}
    replaced = {"controls"} if given & {"delays_ns", "vector_modulator", *_POLAR_KEYS} else set()
    # A list gives each tap its own kind, beside whatever lists the other keys hold.
    is_for_all = {key for key in given if isinstance(board_keys[key], str | Mapping)}
    is_for_all -= {key for key in is_for_all if board_keys[key] == NONE}
    if "vector_modulator" in is_for_all:
        return replaced | _POLAR_KEYS
    return replaced | ({"vector_modulator"} if "attenuator" in is_for_all else set())


def _content_of(source: BenchSource) -> tuple[Path | None, dict[str, Any]]:
    if source is None:
        return None, tomllib.loads((TEMPLATES / "sim.toml").read_text("utf-8"))
    if isinstance(source, Bench):
        return source.path, source.model_dump(exclude_unset=True, exclude_none=True)
    if isinstance(source, Mapping):
        return None, copy.deepcopy(dict(source))
    return Path(source), read_toml(Path(source))


def _anchor_paths(content: dict[str, Any], folder: Path) -> None:
    """Make the files that a bench names absolute, counting from the bench file's folder."""

    def anchored(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchored(entry) for entry in value]
        if not isinstance(value, str | Path) or value in MODEL_CHANNELS:
            return value
        return str((folder / Path(typed_path(str(value))).expanduser()).absolute())

    for name, keys in _PATH_KEYS.items():
        table = content.get(name)
        if isinstance(table, dict):
            table.update({key: anchored(table[key]) for key in keys if key in table})
