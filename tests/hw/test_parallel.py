import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

from fdsic_common.errors import InputError
from fdsic_common.warnings import collecting, warn
from fdsic_hw.parallel import in_parallel

UNGUARDED = """
import os, time
from fdsic_hw.parallel import in_parallel
os.sched_getaffinity = lambda _: {0, 1}
def progress(text):
    if text == "Waiting: 3 of 2000":
        print("running", flush=True)
try:
    in_parallel([lambda: time.sleep(0.05)] * 2000, "Waiting", progress)
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.fixture(params=[1, 2])
def cores(request, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(request.param), raising=False)
    monkeypatch.setattr(threading, "active_count", lambda: 1)  # other tests leave idle threads
    return request.param


def test_results_and_warnings_come_back_in_order_and_once(cores, caplog):
    def task(number):
        warn("odd", f"task {number}")
        return number, os.getpid()

    said = []
    with collecting() as notices:
        found = in_parallel([partial(task, n) for n in range(5)], "Counting", said.append)

    numbers, processes = zip(*found, strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert (os.getpid() not in processes) == (cores == 2 and sys.platform == "linux")
    assert caplog.messages == [each.message for each in notices] == [f"task {n}" for n in numbers]
    assert said[-1] == "Counting: 5 of 5"


def test_a_tasks_error_is_the_callers(cores):
    def refuse():
        raise InputError("no such tap")

    with pytest.raises(InputError, match="no such tap"):
        in_parallel([int, refuse, int], "Counting", print)


def test_the_tasks_of_a_killed_worker_are_done_by_the_caller(cores):
    caller = os.getpid()

    def task(number):
        if number == 2 and os.getpid() != caller:
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert in_parallel([partial(task, n) for n in range(6)], "Counting", print) == [*range(6)]


def test_a_lock_that_another_thread_holds_does_not_hang_the_tasks(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    lock, started = threading.Semaphore(0), threading.Event()
    threading.Thread(target=lambda: started.wait() and lock.release(2)).start()
    tasks = [partial(lock.acquire, timeout=2)] * 2

    assert in_parallel(tasks, "Waiting", lambda _: started.set()) == [True, True]


@pytest.mark.parametrize(("number", "said"), [(signal.SIGINT, "stopped\n"), (signal.SIGKILL, "")])
def test_no_worker_outlives_an_unguarded_script(number, said):
    Path("script.py").write_text(UNGUARDED)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    script = subprocess.Popen([sys.executable, "script.py"], text=True, process_group=0, **pipes)
    assert script.stdout.readline() == "running\n"

    os.killpg(script.pid, number)

    assert script.communicate(timeout=20)[0] == said  # a live worker would hold the pipe open
