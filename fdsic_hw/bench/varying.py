"""The benches of a sweep: one key at each of its values."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fdsic_common.errors import InputError
from fdsic_common.units import DBM, DECIBELS, DEGREES, HERTZ, NANOSECONDS, RATES, quantity
from fdsic_common.wording import plain
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.bench.board_table import NONE
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import check_budget, safe_tx_gain_db
from fdsic_hw.bench.simulation import build_world

TX_GAIN = "radio.tx_gain_db"
_UNITS = {"hz": HERTZ | RATES, "db": DECIBELS, "dbm": DBM, "ns": NANOSECONDS, "deg": DEGREES}
_VALUE = re.compile(r'(?:"[^"]*"|\[[^\]]*\]|\{[^}]*\}|[^,])+')  # up to a comma outside brackets


def key_and_values(vary: str | Mapping[str, Any]) -> tuple[str, list[Any]]:
    """Read "KEY=V1,V2" or {KEY: values}. A number's unit is the one that its key ends in."""
    if isinstance(vary, str):
        vary = dict([vary.partition("=")[::2]])
    key, values = next(iter(vary.items()), ("", ""))
    key = key.strip()
    if isinstance(values, str):
        values = [each for text in _VALUE.findall(values) for each in _typed(text.strip())]
    values = plain(values)
    tables = tuple(f"{name}." for name in Bench.model_fields if name != "version")
    if len(vary) > 1 or not key.startswith(tables):
        raise InputError(
            f"cannot vary {' and '.join(vary)!r:.80}. Name one key with its table, such as "
            f"{TX_GAIN}, radio.bandwidth_hz, board.attenuator.step_db or sim.seed."
        )
    if not values or not isinstance(values, list):
        raise InputError(f"{key} needs a list of values, as in {TX_GAIN}=-30,-20.")
    for index, value in enumerate(values):
        with suppress(ValueError):  # the bench's own check explains what is left as text
            values[index] = quantity(value, _UNITS.get(key.rpartition("_")[2], {}), "")
    return key, values


def _typed(text: str) -> list[Any]:
    """Return a value as a bench file would hold it, or each of a range such as 1-8."""
    if span := re.fullmatch(r"(\d{1,4})-(\d{1,4})", text):
        return [*range(int(span[1]), int(span[2]) + 1)] or [text]
    with suppress(tomllib.TOMLDecodeError):
        return [tomllib.loads(f"value = {text}")["value"]]
    return [text] * bool(text)


def varied(bench: Bench, key: str, value: Any) -> Bench:
    """Return the bench with one key changed, or say why it could not be tuned as that states."""
    table, name, *inner = key.split(".")
    if table == "sim" and not bench.simulated:
        raise InputError(f"{key} does nothing on a real bench. To simulate, add --simulate.")
    try:
        given = (bench.real.model_dump()[table] or {}).get(name)
        change: dict[str, Any] = {table: {name: _replaced(given, inner, value)}}
        changed = load_bench(bench, **change)
        if key == TX_GAIN:
            changed = _driven_harder(bench, changed)
        check_budget(changed)
        # A tune would lower the gain and go on, and its point would then be mislabelled.
        safe_db = safe_tx_gain_db(changed)
        is_cause = key == TX_GAIN or safe_tx_gain_db(bench) == bench.radio.tx_gain_db
        if safe_db < changed.radio.tx_gain_db and is_cause:
            raise InputError(f"the power budget allows a TX gain of only {safe_db:g} dB.")
        if changed.simulated:
            build_world(changed)  # which reads the files that it names
    except InputError as error:
        raise InputError(f"at {key} = {value!r:.60}: {error}") from error
    return changed


def _replaced(given: Any, path: list[str], value: Any) -> Any:
    """Set a key within a table, a named part, one entry of a list by its number, or each entry."""
    if not path:
        return value
    name, *inner = path
    if isinstance(given, list | tuple):
        if not name.isdecimal():
            return [each if each == NONE else _replaced(each, path, value) for each in given]
        if (at := int(name)) < len(given):
            return [*given[:at], _replaced(given[at], inner, value), *given[at + 1 :]]
    given = {"part": given} if isinstance(given, str) else given
    if not isinstance(given, dict):
        raise InputError(f"this bench has no {name!r} there. Check the key.")
    return given | {name: _replaced(given.get(name), inner, value)}


def _driven_harder(bench: Bench, changed: Bench) -> Bench:
    """Move the levels that a file states at its own TX gain along with that gain."""
    if "tx_gain_db" in bench.radio.left_out:
        raise InputError("fdsic does not set this bench's transmitter.")
    rise_db, tables = changed.radio.tx_gain_db - bench.radio.tx_gain_db, dict[str, Any]()
    if pa := bench.pa or (PAPER_AMPLIFIER if bench.simulated else None):
        tables["pa"] = {"input_dbm": pa.input_dbm + rise_db, "coefficients": pa.coefficients}
    if bench.simulated and not bench.simulates_stated_power:
        tables["sim"] = {"tx_power_dbm": bench.sim.tx_power_dbm + rise_db}
    if bench.simulated and bench.safety and bench.safety.at_tx_gain_db is None:
        tables["safety"] = {"at_tx_gain_db": bench.radio.tx_gain_db}
    return load_bench(changed, **tables)
