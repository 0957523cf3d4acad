"""What commands print: text for people, or with --json one object on stdout."""

import json
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from fdsic_common.warnings import Notice, Notices
from fdsic_common.wording import on_one_line, plain

if TYPE_CHECKING:
    from fdsic_hw.runs.results import Result

BUG, BAD_INPUT, HARDWARE_FAULT, TARGET_MISSED = 1, 2, 3, 4  # exit codes
_FRAMES_PER_S = 10
_POLL_S = 0.2


@dataclass
class CommandVerdict:
    """What a command adds to its JSON object, and the flags that govern it.

    Attributes:
        simulated: None for a command that opens no bench.
    """

    strict: bool = False
    simulate: bool = False
    simulated: bool | None = None
    warnings: Notices = field(default_factory=Notices)
    prints_warnings: bool = True
    json_stream: TextIO | None = None

    @property
    def objection(self) -> str | None:
        """Why --strict fails this command, if it does."""
        if not (self.strict and self.warnings):
            return None
        kinds = ", ".join(dict.fromkeys(notice.kind for notice in self.warnings))
        return f"--strict allows no warning, and this run has some: {kinds}."

    def completed(self, result: Mapping[str, Any]) -> dict[str, Any]:
        for warning in result.get("warnings", ()):
            self.warnings.add(Notice(**warning))
        keys: dict[str, Any] = {"warnings": [*self.warnings]}
        if self.simulated is not None:
            keys["simulated"] = self.simulated
        if self.objection and "error" not in result:
            keys |= {"error": self.objection, "exit_code": HARDWARE_FAULT}
        return {**result, **keys}


verdict: ContextVar[CommandVerdict] = ContextVar("verdict")


def emit(result: Mapping[str, Any]) -> None:
    """Give the command's result as JSON, if --json asked for it. Only the first call counts."""
    if (current := verdict.get()).json_stream is not None:
        _write(current.json_stream, json.dumps(plain(current.completed(plain(result)))))
        current.json_stream = None


def wait_for_signal() -> NoReturn:
    while True:  # a signal that lands on another thread would not end one long wait
        time.sleep(_POLL_S)


def say(text: str = "") -> None:
    _write(sys.stdout, text)


def say_aside(text: str) -> None:
    """Print on stderr. It never fails, since after a hang-up there is no terminal."""
    with suppress(OSError):
        _write(sys.stderr, text)


def show(result: "Result") -> None:
    """Print a result for people."""
    for table in result.tables():
        show_table(*table)
    lines = [(fact.label, str(fact)) for fact in result.facts()]
    lines[0] = lines[0][0], lines[0][1] + ", simulated" * getattr(result, "simulated", False)
    if run_dir := getattr(result, "run_dir", None):
        lines.append(("Run folder", str(run_dir)))
    width = max(len(label) for label, _ in lines)
    say("\n".join(f"{label:{width}}  {text}" for label, text in lines))


def finish(result: "Result") -> None:
    show(result)
    emit(result.figures())


def show_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table. Columns of numbers are set to the right, and no cell is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[on_one_line(str(cell)) for cell in row] for row in rows]
    table = Table(title=Text(title) if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    for index, column in enumerate(columns):
        numeric = all(row[index].lstrip("+-[")[:1] in "0123456789" for row in cells)
        table.add_column(Text(column), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 120)
    with console.capture() as drawn:
        console.print(table)
    say(drawn.get().removesuffix("\n"))


@contextmanager
def progress(
    title: str, below: Callable[[], str] = str, forks: bool = False
) -> Iterator[Callable[[str], None]]:
    """Yield a function that says what is happening now.

    A terminal shows that as one live line on stderr, over `below`. A log gets one line for each
    stage, which is the text before a colon. A block that `forks` can have no thread beside it, so
    its line moves only when it reports.
    """
    if not sys.stderr.isatty():
        say_once = cache(say_aside)
        yield lambda text: say_once(f"{text.partition(':')[0]} ...")
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner, latest = Spinner("dots", style="green"), deque([title], maxlen=1)

    def drawn() -> Spinner:
        spinner.text = Text(f"{latest[-1]}\n{below()}".rstrip())
        return spinner

    def report(text: str) -> None:
        latest.append(text)
        if forks:
            live.refresh()

    live = Live(
        console=Console(stderr=True),
        get_renderable=drawn,
        auto_refresh=not forks,
        refresh_per_second=_FRAMES_PER_S,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # or what is meant for a pipe would go to stderr
    )
    try:
        live.start(refresh=True)
        yield report
    finally:
        with suppress(OSError):  # a terminal that has hung up must not hide why the run ended
            live.stop()


@contextmanager
def json_mode(current: CommandVerdict) -> Iterator[None]:
    """Keep stdout for `emit` alone. All else goes to stderr, what C libraries print included."""
    with ExitStack() as stack:
        current.json_stream = sys.stdout
        if sys.stdout is sys.__stdout__:  # and not captured, as in a notebook or a test
            print(end="", flush=True)
            current.json_stream = stack.enter_context(os.fdopen(os.dup(1), "w"))
            os.dup2(2, 1)  # for good: a library may still print while the process exits
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _write(stream: TextIO, line: str) -> None:
    """Print a line. A reader that has left, as `head` does, does not cut the command short."""
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        with Path(os.devnull).open("wb") as nowhere:  # or the flush at exit would fail again
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise
