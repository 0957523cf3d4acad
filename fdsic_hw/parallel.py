"""Independent computations on several cores. Nothing that opens a real device belongs here.

Workers are forked. They so have the caller's modules and settings at no cost, take any closure,
and do not run the user's script again. Only Linux forks safely, so elsewhere tasks run in turn.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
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
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    workers, pool, results = min(cores, len(tasks), _MOST_WORKERS), None, []
    outcomes: Iterator[tuple[_Result, list[Notice]]] = ((task(), []) for task in tasks)
    try:
        if workers > 1 and not multiprocessing.current_process().daemon:  # which may not fork
            context = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(workers, context, _start_worker, (tasks,))
            outcomes = pool.map(_run, range(len(tasks)))
        for number in range(1, len(tasks) + 1):
            progress(f"{stage}: {number} of {len(tasks)}")
            result, notices = next(outcomes)
            results.append(result)
            for notice in notices:
                warn(notice.kind, notice.message)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results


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
