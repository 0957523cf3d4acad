"""Serving the page and its socket on 127.0.0.1, to those who have the token."""

import asyncio
import json
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bokeh.util.paths import static_path
from tornado.httpserver import HTTPServer
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from fdsic_common.errors import InputError
from fdsic_hw.jobs.watch.panel import Panel
from fdsic_hw.watch.frames import Frames
from fdsic_hw.watch.page import page_html

_ADDRESS = "127.0.0.1"
_HOST_NAMES = (_ADDRESS, "localhost")
_PING_S = 2.0  # a browser that misses one has gone
_LONGEST_MESSAGE = 128  # bytes
_HEADERS = {
    # Bokeh styles its plots with elements that it makes, and draws its icons from data.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@contextmanager
def serving(panel: Panel, port: int = 0) -> Iterator[str]:
    """Serve on a thread of its own until the block ends, and yield the page's whole URL.

    Args:
        port: Zero takes any that is free.
    """
    try:
        listening = socket.create_server((_ADDRESS, port))
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from error
    listening.setblocking(False)
    site, loop = _Site(panel), asyncio.new_event_loop()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(site.serve(listening))

    thread = threading.Thread(target=run, name="the page's server", daemon=True)
    thread.start()
    try:
        yield f"http://{_ADDRESS}:{listening.getsockname()[1]}/?token={site.token}"
    finally:
        loop.call_soon_threadsafe(site.ended.set)
        thread.join()


class _Site:
    def __init__(self, panel: Panel) -> None:
        self.panel, self.frames = panel, Frames(panel.bench)
        self.token = secrets.token_urlsafe(24)
        self.sockets: set[_Socket] = set()
        self.ended = asyncio.Event()

    async def serve(self, listening: socket.socket) -> None:
        routes: list[Any] = [
            (r"/", _Page),
            (r"/socket", _Socket),
            (r"/(bokeh\.min\.js)", _Script, {"path": static_path() / "js"}),
            (r"/(watch\.js|watch\.css)", _Script, {"path": Path(__file__).with_name("static")}),
        ]
        application = Application(
            routes,
            site=self,
            log_function=lambda handler: None,  # a log of requests would hold the token
            websocket_ping_interval=_PING_S,
            websocket_ping_timeout=_PING_S,
            websocket_max_message_size=_LONGEST_MESSAGE,
        )
        server, loop = HTTPServer(application), asyncio.get_running_loop()
        server.add_socket(listening)

        self.panel.listener = lambda: loop.call_soon_threadsafe(self._offer_frames)
        await self.ended.wait()
        with self.panel.changed:
            self.panel.listener = lambda: None
        server.stop()
        for open_socket in [*self.sockets]:
            open_socket.close()
        await server.close_all_connections()

    def _offer_frames(self) -> None:
        for open_socket in self.sockets:
            open_socket.offer_frame()


class _Guarded(RequestHandler):
    """Refuses a request without the token, and one that another site had the browser make."""

    @property
    def site(self) -> _Site:
        site: _Site = self.settings["site"]
        return site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request, own_origin = self.request, f"http://{self.request.host}"
        token = self.get_query_argument("token", "")
        if not (
            request.host_name in _HOST_NAMES
            and request.headers.get("Origin", own_origin) == own_origin
            and secrets.compare_digest(token.encode(), self.site.token.encode())
        ):
            raise HTTPError(403)

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{status_code}: open the whole address that `fdsic watch` printed.\n")


class _Page(_Guarded):
    def get(self) -> None:
        self.finish(page_html(self.site.panel.bench, self.site.token))


class _Script(_Guarded, StaticFileHandler):
    pass


class _Socket(_Guarded, WebSocketHandler):
    """One page. It asks for each frame in turn, so nothing queues up for a slow or hidden one."""

    def open(self, *args: str, **kwargs: str) -> None:
        self._is_ready, self._sent = True, ""
        self.set_nodelay(True)
        self.site.sockets.add(self)
        self.site.panel.join(unasked="again" in self.request.arguments)
        self.offer_frame()

    def on_close(self) -> None:
        if self in self.site.sockets:
            self.site.sockets.remove(self)
            self.site.panel.leave()

    def on_message(self, message: str | bytes) -> None:
        try:
            self._obey(json.loads(message))
        except ValueError as error:
            self._send(json.dumps({"refused": str(error)}))

    def offer_frame(self) -> None:
        if self._is_ready and (frame := self.site.frames.of(self.site.panel.status)) != self._sent:
            self._is_ready, self._sent = False, frame
            self._send(frame)

    def _obey(self, request: object) -> None:
        match request:
            case ["next"]:
                self._is_ready = True
                self.offer_frame()
            case ["turn", int(tap), int(control), int(state)]:
                self.site.panel.turn(tap, control, state)
            case [str(button)]:
                self.site.panel.press(button)
            case _:
                raise InputError("that is no request that this page makes.")

    def _send(self, text: str) -> None:
        with suppress(WebSocketClosedError):
            sending = self.write_message(text)
            sending.add_done_callback(lambda sent: sent.cancelled() or sent.exception())
