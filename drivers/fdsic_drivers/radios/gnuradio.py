"""Listening to a GNU Radio flowgraph through two stock ZMQ PUB sinks, with Pass Tags on.

A message is an optional key frame, and then one frame: a header, its tags, and complex64 items.
Tags have no length field, so a message's item count is taken from the next one's first index.

Each capture subscribes anew. A PUB sink queues nothing for a reader that is not there, so no
capture holds older messages, and the flowgraph never waits.
"""

import struct
import time
from contextlib import ExitStack
from typing import Annotated

import numpy as np
import zmq
from numpy.typing import NDArray
from pydantic import Field
from scipy.signal import correlate

from fdsic_common.errors import HardwareError
from fdsic_drivers.options import DriverOptions

_HEADER, _MAGIC = struct.Struct("<HBQQ"), 0x5FF0  # then a version, the first index, and tags
_ITEM_BYTES = 8
_SILENCE_S = 0.5  # with no message for this long, the flowgraph is idle or has stopped
_POLL_MS = 50
_LAG, _LAGS = 1024, range(64, 4032)  # where a lag is put, and where one is left alone
_DETECTION = 60.0  # a correlation's power over its mean, which a million lags of noise never reach

Samples = NDArray[np.complex64]
Address = Annotated[str, Field(pattern=r"^(tcp://[^\s*]+:\d+|ipc://.+)$")]


class Options(DriverOptions):
    tx_address: Address
    rx_address: Address
    stale_samples: int = Field(default=131072, ge=0, le=2**24)
    """How many the radio and the flowgraph may buffer. Each capture passes over that many."""

    def device_name(self) -> str:
        return self.rx_address


def connect(options: Options, center_hz: float, sample_rate_hz: float) -> "Flowgraph":
    return Flowgraph(options, center_hz, sample_rate_hz)


class _Stream:
    """The latest unbroken run of one sink's items, from the index `first` up to `end`."""

    def __init__(self, address: str) -> None:
        self._address, self._frame = address, b""
        self._blocks: list[Samples] = []
        self.first = self.end = 0

    def add(self, frame: bytes) -> None:
        if len(frame) < _HEADER.size or _HEADER.unpack_from(frame)[:2] != (_MAGIC, 1):
            raise HardwareError(f"{self._address} sends no header. Set Pass Tags to Yes there.")
        index, earlier, self._frame = _HEADER.unpack_from(frame)[2], self._frame, frame
        tag_bytes = len(earlier) - _HEADER.size - (index - self.end) * _ITEM_BYTES
        has_tags = bool(earlier) and _HEADER.unpack_from(earlier)[3] > 0
        if index > self.end and (tag_bytes > 0 if has_tags else tag_bytes == 0):
            self._blocks.append(np.frombuffer(earlier[_HEADER.size + tag_bytes :], np.complex64))
        else:  # the first message, one after a gap, or one of a new start
            self._blocks, self.first = [], index
        self.end = index

    def samples(self) -> Samples:
        return np.concatenate([np.zeros(0, np.complex64), *self._blocks])


class Flowgraph:
    """A listening radio. It returns silence while the flowgraph sends nothing."""

    def __init__(self, options: Options, center_hz: float, sample_rate_hz: float) -> None:
        self._options, self.center_hz, self.sample_rate_hz = options, center_hz, sample_rate_hz
        self._context = zmq.Context()
        self._offset = 0  # an RX item's index, less that of the TX item that is set beside it

    def listen(self, samples: int) -> tuple[Samples, Samples]:
        stale = self._options.stale_samples
        tx, rx = self._receive(stale + 3 * samples)  # since either sink may publish late
        sent, received = tx.samples(), rx.samples()[stale : stale + samples]
        if min(sent.size, received.size) < samples:
            return np.zeros(samples, np.complex64), np.zeros(samples, np.complex64)
        start = rx.first + stale - self._offset - tx.first
        # Radios start their streams at different times, and lose samples without a trace.
        powers = np.abs(correlate(sent, received - received.mean(), "valid", "fft")) ** 2
        near = powers[max(start - _LAGS.stop, 0) : max(start - _LAGS.start, 0)].max(initial=0)
        if powers.max() > max(_DETECTION * powers.mean(), 4 * near):
            moved = start - int(powers.argmax()) - _LAG
            start, self._offset = start - moved, self._offset + moved
        if not 0 <= start <= sent.size - samples:
            return np.zeros_like(received), received
        return sent[start : start + samples], received

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _receive(self, wanted: int) -> list[_Stream]:
        """Read until both streams have that many items, or one of them falls silent."""
        poller, streams, heard_s = zmq.Poller(), {}, {}
        with ExitStack() as sockets:
            for address in (self._options.tx_address, self._options.rx_address):
                socket = sockets.enter_context(self._context.socket(zmq.SUB))
                socket.linger = 0
                socket.subscribe(b"")
                socket.connect(address)
                poller.register(socket, zmq.POLLIN)
                streams[socket], heard_s[socket] = _Stream(address), time.monotonic()
            while min(stream.end - stream.first for stream in streams.values()) < wanted:
                for socket, _ in poller.poll(_POLL_MS):
                    streams[socket].add(socket.recv_multipart()[-1])
                    heard_s[socket] = time.monotonic()
                if time.monotonic() > min(heard_s.values()) + _SILENCE_S:
                    break
        return [*streams.values()]
