"""One process holds a device at a time, among all the accounts of a computer."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fdsic_common.errors import HardwareError


@contextmanager
def hold(device_name: str) -> Iterator[None]:
    """Hold a device's lock. The system frees it if the process is killed."""
    path = lock_path(device_name)
    with ExitStack() as held:
        try:
            held.enter_context(_locked(path))
        except (BlockingIOError, TimeoutError) as error:
            raise HardwareError(
                f"{device_name} is in use: another fdsic process holds its lock, {path}. "
                "Stop that process or wait for it."
            ) from error
        except OSError as error:
            raise HardwareError(
                f"cannot lock {device_name}: {error.strerror}. "
                f"Delete {path}, and check that you can write to its folder."
            ) from error
        yield


def lock_path(device_name: str) -> Path:
    """Not in the temporary folder, which differs between accounts and even between shells."""
    folder = os.environ.get("PUBLIC", r"C:\Users\Public") if sys.platform == "win32" else "/tmp"
    return Path(folder, f"fdsic-{hashlib.sha256(device_name.encode()).hexdigest()[:24]}.lock")


if sys.platform == "win32":
    from filelock import FileLock

    def _locked(path: Path) -> FileLock:
        return FileLock(path, timeout=0, thread_local=False)

else:
    import fcntl

    @contextmanager
    def _locked(path: Path) -> Iterator[None]:
        """Lock the file by reading it: Linux lets no account create or write another's in /tmp."""
        with suppress(FileExistsError), path.open("x") as new:
            os.fchmod(new.fileno(), 0o666)  # whatever the umask
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
        finally:
            os.close(descriptor)
