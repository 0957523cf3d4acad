"""The `gnuradio` driver, against GNU Radio's own ZMQ PUB sinks."""

import time
from contextlib import contextmanager

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, zeromq

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import HardwareError
from fdsic_drivers.radios.gnuradio import Options, connect

SAMPLES, ITEM = 16384, gr.sizeof_gr_complex
SIGNAL = complex_normal(np.random.default_rng(0), 300_007).astype(np.complex64)
TIME = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.5))


@contextmanager
def flowgraph(lag, pass_tags=True):
    """Yield the gain from TX to RX, and the sinks' addresses. RX has a key, and tags."""
    graph, gain = gr.top_block(), blocks.multiply_const_cc(1)
    tx, tagger = blocks.throttle(ITEM, 2e6), blocks.tags_strobe(ITEM, TIME, 5000, pmt.intern("t"))
    sinks = [
        zeromq.pub_sink(ITEM, 1, "tcp://127.0.0.1:0", 100, pass_tags, -1, key) for key in ("", "rx")
    ]
    graph.connect(blocks.vector_source_c(SIGNAL, True), tx, sinks[0])
    graph.connect(tx, blocks.delay(ITEM, lag), gain, (rx := blocks.add_cc()), sinks[1])
    graph.connect(tagger, (rx, 1))
    graph.start()
    try:
        yield gain, [sink.last_endpoint() for sink in sinks]
    finally:
        graph.stop()
        graph.wait()


def radio_at(addresses):
    return connect(Options(tx_address=addresses[0], rx_address=addresses[1]), 2e9, 2e6)


def lag_and_gain(radio):
    tx, rx = next(pair for _ in range(20) if (pair := radio.listen(SAMPLES))[0].any())
    lag = np.abs(np.fft.ifft(np.fft.fft(rx) * np.fft.fft(tx).conj())).argmax()
    gains = np.abs(rx[lag:] / tx[: SAMPLES - lag])
    assert np.ptp(gains) < 1e-5
    return lag, round(float(gains.mean()), 3)


@pytest.mark.parametrize("lag", [500, 20_000])
def test_the_lag_is_steady_and_no_sample_is_from_before_the_call(lag):
    with flowgraph(lag) as (gain, addresses):
        radio = radio_at(addresses)
        found, _ = lag_and_gain(radio)
        assert 0 < found < 4096
        time.sleep(0.5)  # a reader that stayed subscribed would now have a million old samples
        gain.set_k(0.5)
        assert lag_and_gain(radio) == (found, 0.5)
    assert not np.any(radio.listen(SAMPLES))
    radio.close()


def test_a_sink_without_pass_tags_is_named():
    with flowgraph(0, pass_tags=False) as (_, addresses):
        radio = radio_at(addresses)
        with pytest.raises(HardwareError, match="Pass Tags"):
            lag_and_gain(radio)
        radio.close()
