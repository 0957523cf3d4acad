"""What the emulated links share: staged faults, a thread that serves, and a TCP server."""

import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from socketserver import ThreadingTCPServer
from typing import Any

POLL_S = 0.01


class Faults:
    """A fault that strikes one exchange: "late", "short", "garbled", "restart" or a link's own.

    Attributes:
        outage: "unplugged" or "silent" once it has struck, since those last.
    """

    def __init__(self) -> None:
        self.outage: str | None = None
        self._coming: deque[str | None] = deque()

    def stage(self, fault: str, after: int = 0) -> None:
        """Let `after` more exchanges go well, and spoil the next."""
        self._coming = deque([None] * after + [fault])

    def strike(self) -> str | None:
        """Count one exchange, and return what goes wrong with it."""
        fault = self.outage or (self._coming.popleft() if self._coming else None)
        if fault in ("unplugged", "silent"):
            self.outage = fault
        return fault


@contextmanager
def serving(serve: Callable[[], object], stop: Callable[[], object]) -> Iterator[None]:
    """Run `serve` in a thread, until `stop` makes it return."""
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()


@contextmanager
def listening(converse: Callable[[socket.socket], Any]) -> Iterator[int]:
    """Yield a free port of 127.0.0.1, each of whose clients gets `converse` in a thread."""
    with ThreadingTCPServer(("127.0.0.1", 0), lambda client, *_: converse(client)) as server:
        server.daemon_threads = True
        with serving(lambda: server.serve_forever(POLL_S), server.shutdown):
            yield server.server_address[1]
