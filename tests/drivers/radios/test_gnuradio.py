"""The GNU Radio driver, against two publishers written from gr-zeromq's wire format."""

import struct
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from pydantic import ValidationError

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import HardwareError
from fdsic_drivers.radios.gnuradio import Options, connect

SAMPLES = 8192
SIGNAL = complex_normal(np.random.default_rng(0), 2**18).astype(np.complex64)
# An index, then big-endian PMTs: the symbol "rx_time", a tuple of uint64 and double, and false.
TAG = struct.pack("<Q", 0) + b"\2\0\7rx_time" + struct.pack(">BIBQBd", 12, 2, 11, 5, 4, 0.5) + b"\1"


class Flowgraph(threading.Thread):
    """RX item n is `gain` times TX item n - `lag`. Messages vary in size, and some have tags."""

    def __init__(self, lag, has_headers=True):
        super().__init__(daemon=True)
        self.lag, self.has_headers, self.gain, self.is_over = lag, has_headers, 1, False
        self.context = zmq.Context()
        self.sinks = [self.context.socket(zmq.PUB) for _ in range(2)]
        self.ports = [sink.bind_to_random_port("tcp://127.0.0.1") for sink in self.sinks]

    def run(self):
        rng, index = np.random.default_rng(1), 0
        while not self.is_over:
            items, tags = index + np.arange(rng.integers(500, 4096)), rng.integers(3)
            header = (struct.pack("<HBQQ", 0x5FF0, 1, index, tags) + TAG * tags) * self.has_headers
            sent, heard = (
                SIGNAL.take(items, mode="wrap"),
                SIGNAL.take(items - self.lag, mode="wrap"),
            )
            self.sinks[0].send(header + sent.tobytes())
            self.sinks[1].send_multipart([b"key", header + (self.gain * heard).tobytes()])
            index += items.size
            time.sleep(0.0005)
        self.context.destroy(linger=0)


@contextmanager
def listening(graph):
    tx, rx = (f"tcp://127.0.0.1:{port}" for port in graph.ports)
    radio = connect(Options(tx_address=tx, rx_address=rx, stale_samples=65536), 2e9, 1e6)
    graph.start()
    try:
        yield radio
    finally:
        graph.is_over = True
        graph.join()
        radio.close()


def lag_and_gain(radio):
    """Listen until samples come, which on a busy machine may take a few tries."""
    tx, rx = next(pair for _ in range(20) if (pair := radio.listen(SAMPLES))[0].any())
    lag = np.abs(np.fft.ifft(np.fft.fft(rx) * np.fft.fft(tx).conj())).argmax()
    gains = rx[lag:] / tx[: SAMPLES - lag]
    assert np.ptp(np.abs(gains)) < 1e-5
    return lag, round(float(np.abs(gains).mean()), 3)


@pytest.mark.parametrize("lag", [700, 30_000, -9_000])
def test_any_offset_between_the_streams_becomes_a_steady_lag_and_no_sample_is_stale(lag):
    with listening(graph := Flowgraph(lag)) as radio:
        found, gain = lag_and_gain(radio)
        assert (0 < found < 4096, gain) == (True, 1)
        time.sleep(0.05)
        graph.gain = 0.5
        assert lag_and_gain(radio) == (found, 0.5)


def test_a_sink_without_pass_tags_is_named():
    with listening(Flowgraph(0, False)) as radio, pytest.raises(HardwareError, match="Pass Tags"):
        lag_and_gain(radio)


def test_a_flowgraph_that_has_stopped_is_heard_as_silence():
    with listening(graph := Flowgraph(700)) as radio:
        graph.is_over = True
        graph.join()
        assert not np.any(radio.listen(SAMPLES))


def test_a_sinks_own_wildcard_address_is_refused():
    with pytest.raises(ValidationError, match="tx_address"):
        Options(tx_address="tcp://*:5555", rx_address="tcp://127.0.0.1:5556")
