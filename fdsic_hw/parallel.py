"""Independent computations on several cores. Nothing that opens a real device belongs here.

Workers are forked. They so have the caller's modules and settings at no cost, take any closure,
and do not run the user's script again. Where forking is not safe, the tasks run in turn.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from fdsic_common.warnings import Notice, collecting, warn

_MOST_WORKERS = 8  # each may take 100 MB of its own
_Result = TypeVar("_Result")
_tasks: list[Callable[[], Any]] = []  # filled only in a worker


def in_parallel(
    tasks: Sequence[Callable[[], _Result]], stage: str, progress: Callable[[str], None]
) -> list[_Result]:
    """Return each task's result. The tasks' warnings and errors are raised here, in order."""
    cores = len(os.sched_getaffinity(0)) if _may_fork() else 1
    workers, pool, results = min(cores, len(tasks), _MOST_WORKERS), None, []
    outcomes: Iterator[tuple[_Result, list[Notice]]] = iter(())
    try:
        if workers > 1:
            context = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(workers, context, _start_worker, (tasks,))
            outcomes = pool.map(_run, range(len(tasks)))
        for number, task in enumerate(tasks, 1):
            progress(f"{stage}: {number} of {len(tasks)}")
            outcome = None
            with suppress(BrokenExecutor):  # a worker was killed, as when memory runs short
                outcome = next(outcomes, None)
            result, notices = outcome or (task(), [])
            results.append(result)
            for notice in notices:
                warn(notice.kind, notice.message)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results


def _may_fork() -> bool:
    """A lock that another thread holds, such as Matplotlib's, is never released in a worker."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return is_alone and sys.platform == "linux"


def _start_worker(tasks: Sequence[Callable[[], Any]]) -> None:
    os.setpgid(0, 0)  # Ctrl-C now reaches only the parent, which ends the workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger().handlers = [logging.NullHandler()]
    threadpool_limits(1)
    _tasks[:] = tasks


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(index: int) -> tuple[Any, list[Notice]]:
    with collecting() as notices:
        return _tasks[index](), [*notices]
