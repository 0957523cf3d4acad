"""Who may reach the page and its socket, and what the socket takes."""

import asyncio
import json
import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from fdsic_common.errors import InputError
from fdsic_hw.jobs.watch.panel import Panel
from fdsic_hw.watch.server import serving
from tests.hw.jobs.watch.benches import small_bench

PATHS = ("/", "/watch.js", "/watch.css", "/bokeh.min.js")


@pytest.fixture
def panel():
    return Panel(small_bench())


@pytest.fixture
def url(panel):
    with serving(panel) as url:
        yield urlsplit(url)


def status_of(url, path, query, headers=None):
    connection = HTTPConnection(url.netloc)
    connection.request("GET", f"{path}?{query}", headers=headers or {})
    with connection.getresponse() as response:
        response.read()
    connection.close()
    return response.status


def connect(url, query, headers=None):
    return websocket_connect(HTTPRequest(f"ws://{url.netloc}/socket?{query}", headers=headers))


def test_everything_needs_the_token_and_the_right_host_and_origin(url, panel):
    assert url.hostname == "127.0.0.1"
    assert [status_of(url, path, url.query) for path in PATHS] == [200] * len(PATHS)
    assert status_of(url, "/", url.query, {"Host": "localhost:9000"}) == 200  # through a tunnel
    refused = [
        *((query, None) for query in ("", "token=", url.query[:-1], "token=%C3%A9")),
        (url.query, {"Host": f"rebound.invalid:{url.port}"}),
        (url.query, {"Origin": "http://other.invalid"}),
        (url.query, {"Origin": f"http://127.0.0.1:{url.port + 1}"}),
        (url.query, {"Origin": "null"}),
    ]

    async def knock(query, headers):
        with pytest.raises(HTTPClientError, match="403"):
            await connect(url, query, headers)

    for query, headers in refused:
        assert {status_of(url, path, query, headers) for path in PATHS} == {403}
        asyncio.run(knock(query, headers))
    assert panel.viewers == 0


def test_the_socket_refuses_what_no_page_sends(url, panel):
    panel.update(activity="watching")
    wrong = ["", "{", "7", '["close"]', '["update"]', '["tune", 1]', '[["tune"]]', "[" * 100]
    wrong += [f'["turn", 0, 0, {state}]' for state in ("128", "-1", "1.5", '"1"', "NaN", "null")]

    async def talk():
        page = await connect(url, url.query)
        await page.read_message()
        for message in wrong:
            await page.write_message(message)
            assert "refused" in json.loads(await page.read_message()), message
        for message in ('["turn", 1, 1, 5]', '["next"]'):
            await page.write_message(message)
        frame = json.loads(await page.read_message())
        page.close()
        return frame

    assert asyncio.run(talk())["codes"] == [[127, 0], [127, 5]]


def test_a_port_that_is_taken_is_named(panel):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}.*--port"), serving(panel, port):
            pass
