"""One process holds a device at a time."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from fdsic_drivers.errors import HardwareError


@contextmanager
def hold(device_name: str) -> Iterator[None]:
    """Hold a device's lock. The system frees it if the process is killed."""
    digest = hashlib.sha256(device_name.encode()).hexdigest()[:24]
    path = Path(tempfile.gettempdir()) / f"fdsic-{digest}.lock"
    lock = FileLock(path, timeout=0, mode=0o666, thread_local=False)
    try:
        lock.acquire()
    except (Timeout, PermissionError) as error:
        raise HardwareError(
            f"{device_name} is in use: another fdsic process holds its lock, {path}. "
            "Stop that process or wait for it."
        ) from error
    try:
        yield
    finally:
        lock.release()
