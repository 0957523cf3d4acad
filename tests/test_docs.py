"""The manual's commands and snippets run, and its links lead somewhere."""

import ast
import inspect
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from fdsic_common.warnings import GENERAL
from fdsic_hw import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.cli.main import COMMANDS
from fdsic_hw.files.toml import Table
from fdsic_sim.settings import LAB, SimSettings

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = ("fdsic_hw", "calibration", "common", "drivers", "sim_backends")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def save_whole_file(text):
    """Write a block that starts with a file's name, or hold it to the example of that name."""
    if not (named := re.match(r"# (\S+\.toml)\n", text)):
        return
    file = Path(named[1])
    if file.parts[0] == "examples":
        assert file.read_text() == text
    file.write_text(text)
    load_bench(file)


def would_open_a_device(words):
    if {"--simulate", "--dry-run"} & set(words):
        return False
    benches = [Path(word) for word in words if word.endswith(".toml") and Path(word).exists()]
    drivers = {tomllib.loads(bench.read_text())["radio"]["driver"] for bench in benches}
    return not drivers <= {"sim", "acme_drivers:Radio"}


@each_page
def test_commands_and_snippets_run(page, fdsic, request, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.syspath_prepend(Path.cwd())
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "toml":
            tomllib.loads(text)
            save_whole_file(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ fdsic (.*)", text, re.MULTILINE):
                words = shlex.split(line, comments=True)
                assert not would_open_a_device(words), line
                done = fdsic(*words)
                assert done.exit_code == 0, f"{line}: {done.err}"
    for file in re.findall(r"`(figures/\S+)`", page.read_text()):
        assert Path(file).is_file()
    for name, test in names.items():
        if name.startswith("test_"):
            test(*map(request.getfixturevalue, inspect.signature(test).parameters))


@each_page
def test_commands_that_need_hardware_use_real_flags(page, fdsic):
    lines = re.findall(r"fdsic ([a-z]+)\b([^`#\n]*)", page.read_text())
    for command in {command for command, _ in lines} & set(COMMANDS):
        known = set(re.findall(r"--[\w-]+", fdsic(command, "--help").out))
        used = {f for c, rest in lines if c == command for f in re.findall(r"--[\w-]+", rest)}
        assert used <= known, command


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target


def test_the_readme_lists_every_page_and_command():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [command for command in COMMANDS if f"`{command}`" not in readme] == []


def kinds_of_warning(source):
    """Yield each kind given to warn, Notice, Finding, or any function of a kind and a message."""
    places = {"warn": 0, "Notice": 0}
    nodes = list(ast.walk(ast.parse(source))) if re.search(r"warn\(|Notice\(", source) else []
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            names = [argument.arg for argument in node.args.args if argument.arg != "self"]
            if {"kind", "message"} <= set(names):
                places[node.name] = names.index("kind")
    for node in nodes:
        if isinstance(node, ast.Call) and node.args:
            name = ast.unparse(node.func).rpartition(".")[2]
            if name in places:
                yield from re.findall(r"^'(\w+)'$", ast.unparse(node.args[places[name]]))
    if "Finding(" in source:
        yield from re.findall(r'kind="(\w+)"', source)


def test_troubleshooting_lists_just_the_kinds_of_warning_that_there_are():
    sources = [file.read_text() for name in SOURCES for file in (ROOT / name).rglob("*.py")]
    kinds = {GENERAL, *(kind for source in sources for kind in kinds_of_warning(source))}
    warnings = (ROOT / "docs/troubleshooting.md").read_text().partition("## Warnings")[2]
    first_cells = " ".join(re.findall(r"^\| ([^|]*)", warnings, re.MULTILINE))
    listed = set(re.findall(r"`(\w+)`", first_cells))
    assert kinds - listed == set()
    assert [kind for kind in listed if not any(f'"{kind}"' in text for text in sources)] == []


def test_every_key_of_a_bench_file_is_described():
    tables = [t for t in Table.__subclasses__() if t.__module__.startswith("fdsic_hw.bench.")]
    assert Bench in tables
    words = set(re.findall(r"\w+", (ROOT / "docs/bench-file.md").read_text()))
    assert {key for table in tables for key in table.model_fields} - words == set()


def test_the_simulators_example_has_every_key_at_its_default():
    text = (ROOT / "examples/simulator.toml").read_text().partition("\n[sim]\n")[2]
    assert SimSettings(**tomllib.loads(text)) == SimSettings()
    every_key = tomllib.loads(re.sub(r"^# (?=\w+ = )", "", text, flags=re.MULTILINE))
    assert set(every_key) == set(SimSettings.model_fields)
    SimSettings(**every_key)
    lab = re.findall(r"^(?:# )?(\w+) = (\S+) .*\(lab(?:: (\S+))?\)", text, re.MULTILINE)
    assert {key: float(stated or shown) for key, shown, stated in lab} == LAB


def test_every_example_bench_loads():
    benches = sorted((ROOT / "examples").rglob("*.toml"))
    assert len(benches) > 5
    for bench in benches:
        load_bench(bench)
