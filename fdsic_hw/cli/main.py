"""The entry point: finds the command, adds the shared flags and turns errors into exit codes."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import Notice
from fdsic_hw.cli.output import (
    BAD_INPUT,
    BUG,
    HARDWARE_FAULT,
    TARGET_MISSED,
    CommandVerdict,
    emit,
    json_mode,
    say,
    say_aside,
    show,
    verdict,
)
from fdsic_hw.signals import Interrupted, signals_raise

# A command imports the heavy libraries only when it runs, so that help stays quick.
_GROUPS = {
    "Start with these": ("init", "doctor", "tune", "track", "report"),
    "More on a bench": ("calibrate", "link", "watch", "measure", "set", "hold", "off", "emulate"),
    "Runs and recordings": ("runs", "compare", "digital", "pa"),
    "Design a board": ("parts", "design", "solve"),
    "Studies": ("sweep", "theory", "paper", "network", "trace"),
}
COMMANDS = tuple(name for names in _GROUPS.values() for name in names)
# These are functions of their own name. Any other is `command`, in the module of its name.
_HOMES = {
    **dict.fromkeys(("tune", "track", "calibrate", "link", "measure", "sweep"), "bench_jobs"),
    **dict.fromkeys(("doctor", "watch", "set", "hold", "off"), "by_hand"),
    **dict.fromkeys(("init", "emulate"), "setup"),
    **dict.fromkeys(("runs", "report", "compare", "design", "solve"), "offline"),
    **dict.fromkeys(("theory", "paper", "network", "trace"), "studies"),
}
_SHARED_FLAGS = {
    "--json": "Print the result as one JSON object, and all else on stderr.",
    "--debug": "Show the traceback of an error.",
}
_REMEMBERED_LINES = 200
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # imports make some 200,000, and hardly any are garbage
_READERS_LOG = logging.getLogger("fdsic_hw.files")
_BENCH_FLAGS = {
    "--simulate": "Put the simulator in place of the bench's devices.",
    "--strict": "Exit with 3 if there is any warning.",
}


def main() -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are too small for more
    if isinstance(sys.stdout, io.TextIOWrapper):  # a path may hold letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    exit_code = run(sys.argv[1:])
    gc.freeze()  # or Python would go through all of them again as it exits
    sys.exit(exit_code)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    words = [word for word in arguments if word not in _SHARED_FLAGS]
    current = CommandVerdict()
    warnings = _WarningPrinter(current)
    logging.getLogger().addHandler(warnings)
    _READERS_LOG.setLevel(logging.INFO)  # they say how they understood a table
    token = verdict.set(current)
    with json_mode(current) if "--json" in arguments else nullcontext():
        try:
            with signals_raise():
                return _run_command(words, current)
        except (Exception, KeyboardInterrupt) as error:
            return _report(error, debug="--debug" in arguments)
        finally:
            logging.getLogger().removeHandler(warnings)
            _READERS_LOG.setLevel(logging.NOTSET)
            verdict.reset(token)


def _run_command(words: list[str], current: CommandVerdict) -> int:
    named = next((word for word in words if word not in _BENCH_FLAGS), None)
    if named in COMMANDS and _opens_a_bench(_module(named)):
        current.strict = "--strict" in words
        current.simulated = current.simulate = "--simulate" in words
        words = [word for word in words if word not in _BENCH_FLAGS]
    group = typer.main.get_command(_build_app([named] if named in COMMANDS else COMMANDS))
    exit_code = 0
    try:  # not through Typer's own main, which would report every signal as SIGINT
        with group.make_context("fdsic", words or ["--help"]) as context:
            group.invoke(context)
    except typer.Exit as ending:
        exit_code = ending.exit_code
    if current.objection and exit_code in (0, TARGET_MISSED):
        raise HardwareError(current.objection)
    return exit_code


def _module(name: str) -> ModuleType:
    return import_module(f"fdsic_hw.cli.{_HOMES.get(name, name)}")


def _opens_a_bench(module: ModuleType) -> bool:
    """Tell by the one function that obeys --simulate, so that no command takes it in vain."""
    return hasattr(module, "chosen_bench")


class _WarningPrinter(logging.Handler):
    """Prints each of fdsic's warnings and notes once, and keeps the warnings for the verdict."""

    def __init__(self, current: CommandVerdict) -> None:
        super().__init__()
        self.verdict = current
        self._printed: deque[str] = deque(maxlen=_REMEMBERED_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        if not record.name.startswith("fdsic"):
            return
        if kind := getattr(record, "kind", None):
            self.verdict.warnings.add(Notice(kind, record.getMessage()))
            if not self.verdict.prints_warnings:
                return
        line = f"{'warning' if kind else 'note'}: {record.getMessage()}"
        if line not in self._printed:
            self._printed.append(line)
            say_aside(line)


def _report(error: BaseException, debug: bool) -> int:
    message = str(error)
    if isinstance(error, InputError):
        exit_code = BAD_INPUT
    elif isinstance(error, HardwareError):
        exit_code = HARDWARE_FAULT
    elif isinstance(error, KeyboardInterrupt):
        exit_code = 128 + (error.number if isinstance(error, Interrupted) else signal.SIGINT)
        message = message or "interrupted"
    elif hasattr(error, "format_message"):  # a usage error, whose class Typer keeps private
        problem = error.format_message().rstrip(".")
        ending = "" if problem.endswith("?") else "."
        exit_code, message = BAD_INPUT, f"{problem}{ending} See --help."
    elif isinstance(error, OSError):  # a device's are HardwareErrors by now
        exit_code = BAD_INPUT
        place = error.filename or "a file"
        message = f"cannot use {place}: {error.strerror or error}. Check the path and the disk."
    elif isinstance(error, MemoryError):
        exit_code = BAD_INPUT
        message = "the memory ran out. Close other programs, or give a smaller input."
    else:
        exit_code = BUG
        message = f"{type(error).__name__}: {error}. That is a bug in fdsic; --debug shows where."
    if debug:
        traceback.print_exception(error)
    notes, result = getattr(error, "__notes__", []), getattr(error, "result", None)
    result = result if hasattr(result, "facts") else None
    message = "\n".join([message, *notes])
    if result is not None:  # what a job had found when it failed or was stopped
        with suppress(OSError):  # after a hang-up there is no terminal
            show(result)
    is_by_hand = exit_code == 128 + signal.SIGINT and not notes
    say_aside("Stopped by Ctrl-C." if is_by_hand else f"error: {message}")
    with suppress(OSError):
        emit((result.figures() if result else {}) | {"error": message, "exit_code": exit_code})
    return exit_code


class _GroupedByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for title, names in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{n:{width}}", self.commands[n].short_help) for n in names])


def _build_app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_GroupedByJob,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(invoke_without_command=True)(_root)
    for name in names:
        module = _module(name)
        flags = (_BENCH_FLAGS if _opens_a_bench(module) else {}) | _SHARED_FLAGS
        command = getattr(module, name if name in _HOMES else "command")
        # `run` acts on these wherever they stand, so Typer only lists them. \b keeps the lines.
        listed = "".join(f"\n{flag:<12}{text}" for flag, text in flags.items())
        app.command(name, short_help=command.__doc__.splitlines()[0], epilog=f"\b{listed}")(command)
    return app


def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Tune and study the self-interference canceller of a full-duplex radio.

    Exit codes: 0 done, 2 bad input, 3 hardware fault, 4 target missed, 128+N on signal N.
    """
    if version:
        from importlib.metadata import version as installed

        say(f"fdsic {installed('fdsic-hw')}")
        emit({"version": installed("fdsic-hw")})
        raise typer.Exit
