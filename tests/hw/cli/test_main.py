"""What all commands share: pipes, locales and the wording of errors."""

import os
import signal
import subprocess
import sys
import threading
from contextvars import copy_context
from pathlib import Path

import pytest
import tomli_w

from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.cli.main import COMMANDS
from fdsic_hw.cli.output import CommandVerdict, progress, verdict
from tests.hw.jobs.boards import SMALL


def run_apart(*arguments, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, "-m", "fdsic_hw", *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
        check=False,
    )


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_reader_that_has_left_is_no_error(flags):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = run_apart("parts", *flags, stdout=pipe)

    assert done.returncode == 0
    assert b"Error" not in done.stderr


def test_output_that_cannot_be_written_is_one_line():
    with Path("/dev/full").open("wb") as full:
        done = run_apart("--version", stdout=full)

    assert done.returncode == 2
    assert done.stderr.count(b"\n") == 1
    assert b"No space left" in done.stderr


def test_letters_that_the_locale_lacks_are_escaped():
    done = run_apart("init", "стенд.toml", PYTHONIOENCODING="latin-1")

    assert done.returncode == 0
    assert rb"Wrote \u0441" in done.stdout


@pytest.mark.parametrize("command", ["init", "report", "compare", "parts", "tune"])
def test_a_path_that_the_system_refuses_is_bad_input(fdsic, command):
    done = fdsic(command, "x" * 300, "--json")

    assert done.exit_code == done.json["exit_code"] == 2
    assert "bug" not in done.err


def test_a_usage_error_is_whole_sentences(fdsic):
    assert fdsic("tune", "--seed", -1).err.endswith(". See --help.\n")
    assert fdsic("tun").err.endswith("? See --help.\n")


def test_doctor_gives_a_fault_the_keys_of_every_other_failure(fdsic):
    fdsic("init")
    with Path("bench.toml").open("a") as bench:
        bench.write('fault = "unplugged"\n')

    done = fdsic("doctor", "bench.toml", "--json")

    assert done.exit_code == done.json["exit_code"] == 3
    assert done.json["findings"][-1]["detail"] in done.json["error"]


def test_a_signal_while_the_command_loads_has_its_exit_code(fdsic, monkeypatch):
    monkeypatch.setattr(
        "fdsic_hw.cli.main.import_module", lambda _: signal.raise_signal(signal.SIGTERM)
    )

    assert fdsic("tune").exit_code == 128 + signal.SIGTERM


def test_a_terminal_that_hangs_up_ends_a_run_as_its_signal():
    terminal, its_end = os.openpty()
    command = [sys.executable, "-m", "fdsic_hw", "track"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=its_end, stderr=its_end, env=environment) as process:
        os.close(its_end)
        shown = b""
        while b"dB" not in shown:
            shown += os.read(terminal, 4096)
        os.close(terminal)
        process.send_signal(signal.SIGHUP)

    assert process.returncode == 128 + signal.SIGHUP


def test_help_loads_no_numpy():
    done = run_apart("--help", PYTHONPROFILEIMPORTTIME="1")
    assert "typer" in str(done.stderr) and "numpy" not in str(done.stderr)


@pytest.mark.parametrize("words", [["parts"], ["runs", "."], ["compare", "nowhere"], ["tun"]])
def test_every_json_object_has_warnings(fdsic, words):
    assert fdsic(*words, "--json").json["warnings"] == []


def test_help_leads_with_five_commands_and_ends_with_the_studies(fdsic):
    listed = [line.split()[0] for line in fdsic("--help").out.splitlines() if line[2:3].islower()]
    commands = [word for word in listed if word in COMMANDS]
    assert commands[:5] == ["init", "doctor", "tune", "track", "report"]
    assert commands[-4:] == ["theory", "paper", "network", "trace"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_or_in_a_log_and_not_in_the_result(
    fdsic, monkeypatch, is_terminal
):
    Path("bench.toml").write_text(tomli_w.dumps(bench_tables(load_bench(waveform=SMALL))))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    done = fdsic("doctor", "bench.toml")
    assert "Checking: capture" in done.err if is_terminal else done.err == "Checking ...\n"
    assert "it follows its codes" in done.out and "Checking" not in done.out


def test_progress_starts_no_thread_beside_a_block_that_forks(monkeypatch, capsys):
    def draw():
        verdict.set(CommandVerdict())
        with progress("Drawing", forks=True) as report:
            report("Drawing: 1 of 2")
            assert {*threading.enumerate()} <= before
            assert "Drawing: 1 of 2" in capsys.readouterr().err

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    before = {*threading.enumerate()}
    copy_context().run(draw)
