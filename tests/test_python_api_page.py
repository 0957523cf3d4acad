"""The names, arguments, fields, flags and JSON keys that the manual shows are there.

Each list is read from the manual. `test_docs.py` runs its commands and snippets.
"""

import dataclasses
import inspect
import json
import re
import typing
from importlib import import_module
from pathlib import Path

import pytest

import fdsic_hw
from fdsic_hw.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md")}
PAGE, MANUAL = PAGES["python-api.md"], "\n\n".join(PAGES.values())
BENCH = ROOT / "tests" / "samples" / "bench-v1.toml"
RUN = ROOT / "tests" / "samples" / "run-v2"
FORMATS = {
    "Calibration": "runs.calibration_file",
    "Run folder": "runs.folder",
    "Part table": "files.part_states",
    "Digital canceller": "digital.canceller",
    "Link budget": "runs.link_budget",
    "Traced channels": "network.floor",
}
RESULT_COMMANDS = {
    "tune": [BENCH, "--method", "wiener"],
    "track": [BENCH, "--calibration", BENCH.with_name("calibration-v1.npz"), "--captures", "1"],
    "measure": [BENCH, "--codes", "0:0,0:0,0:0,0:0"],
    "calibrate": [BENCH, "--out", "board.npz"],
    "solve": [BENCH, "channel.s1p"],
}
COMMANDS_BY_PAGE = {
    "compare-and-design.md": [
        ["compare", RUN],
        ["design", "paper", "--max-taps", "1", "--parts", "modulator"],
    ],
    "network.md": [["network", "--draws", "100"]],
    "theory.md": [
        ["theory", "--taps", "4"],
        ["sweep", BENCH, "--phase-bits", "4", "--step-db", "2", "--draws", "4"],
    ],
}
# An earlier release's manual showed these, so they stay although only --help now does.
EARLIER_FLAGS = {
    "design": "--force --max-taps --plot --sample-rate-hz --table --table-columns "
    "--velocity-factor",
    "digital": "--loop-tx --order --residual --taps --train",
    "emulate": "--bench-out",
    "link": "--far-end-snr-db",
    "network": "--user-power-dbm",
    "parts": "--part",
    "report": "--width-in",
    "theory": "--delays-ns --fft-size --modulation --noise-db --pa --step-db --subcarriers",
    "track": "--interval-s",
}


def between(start, end):
    return PAGE.partition(start)[2].partition(end)[0]


def rows(text):
    """Return the cells of each row of the tables in `text`, but for their heads."""
    lines = re.findall(r"^\| (.*) \|$(?!\n\|-)", text, re.MULTILINE)
    return [line.split(" | ") for line in lines]


def quoted(text):
    """Return the names in backquotes, without any arguments."""
    return set(re.findall(r"`(\w+)(?:\([^`]*\))?`", text))


def keys_within(value):
    if isinstance(value, dict):
        return {*value, *keys_within([*value.values()])}
    return (
        {key for each in value for key in keys_within(each)} if isinstance(value, list) else set()
    )


NAMES = {
    module.strip("`"): quoted(names)
    for module, names in rows(between("## What stays stable", "\n#"))
}
FIELDS = {name.strip("`"): quoted(fields) for name, fields in rows(between("### Results", "\n#"))}


@pytest.mark.parametrize(("module", "names"), NAMES.items(), ids=NAMES)
def test_the_names_are_there_and_take_the_arguments_shown(module, names):
    module = import_module(module)
    assert set(module.__all__) <= quoted(PAGE)
    for name in names:
        thing = getattr(module, name)
        for arguments in re.findall(rf"`(?:[\w.]+\.)?{name}\(([^`]*)\)`", MANUAL):
            assert set(re.findall(r"(\w+)=", arguments)) <= {*inspect.signature(thing).parameters}


@pytest.mark.parametrize("function", FIELDS)
def test_a_result_has_the_fields_shown(function):
    result = inspect.signature(getattr(fdsic_hw, function)).return_annotation
    assert FIELDS[function]
    kinds = typing.get_args(result) or [result]
    names = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    assert FIELDS[function] <= names.union(*map(dir, kinds))


@pytest.mark.parametrize(("command", "arguments"), RESULT_COMMANDS.items(), ids=RESULT_COMMANDS)
def test_the_json_has_the_fields_of_the_result(fdsic, command, arguments):
    sweep = "".join(f"{2440 + step} 0.01 {step}\n" for step in range(21))
    Path("channel.s1p").write_text(f"# MHz S MA R 50\n{sweep}")
    printed = json.loads(fdsic(command, *map(str, arguments), "--json").out)
    assert FIELDS[command] | {"warnings"} <= set(printed)


@pytest.mark.parametrize(("page", "commands"), COMMANDS_BY_PAGE.items(), ids=COMMANDS_BY_PAGE)
def test_the_json_has_the_keys_shown(fdsic, page, commands):
    sentences = re.findall(r"`--json` gives([^.]*)", PAGES[page])
    tables = re.findall(r"^\| JSON key .*?\n\n", PAGES[page], re.MULTILINE | re.DOTALL)
    shown = quoted(" ".join([*sentences, *(row[0] for table in tables for row in rows(table))]))
    printed = [json.loads(fdsic(*map(str, line), "--json").out) for line in commands]
    assert shown
    assert shown <= keys_within(printed)


def test_each_flag_shown_belongs_to_a_command(fdsic):
    helps = " ".join(fdsic(command, "--help").out for command in COMMANDS) + fdsic("--help").out
    assert set(re.findall(r"`(--[\w-]+)", MANUAL)) <= set(re.findall(r"--[\w-]+", helps))


@pytest.mark.parametrize(("command", "flags"), EARLIER_FLAGS.items(), ids=EARLIER_FLAGS)
def test_the_flags_of_an_earlier_manual_stay(fdsic, command, flags):
    assert set(flags.split()) <= set(re.findall(r"--[\w-]+", fdsic(command, "--help").out))


@pytest.mark.parametrize(("name", "module"), FORMATS.items())
def test_each_version_of_a_format_is_listed(name, module):
    table = rows(between("### Stored formats", "\n#"))
    (listed,) = (versions for formats, versions in table if name.lower() in formats.lower())
    newest = import_module(f"fdsic_hw.{module}").VERSION
    assert [*map(int, listed.split(","))] == [*range(1, newest + 1)]
