"""The canceller's block in GNU Radio's own scheduler, and as Companion's compiler builds it."""

import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import fdsic_hw.digital.gnuradio_block as block
from fdsic_common.arrays import complex_normal, power_ratio_db

TX, NOISE = complex_normal(np.random.default_rng(0), (2, 300_001)).astype(np.complex64)


def leakage(lag):
    return np.pad(0.3j * TX, (lag, 0))[: TX.size] + 3e-4 * NOISE


def run(graph):
    """Run a flowgraph to its end, which a deadlock would never reach."""
    thread = threading.Thread(target=graph.run, daemon=True)
    thread.start()
    thread.join(120)
    assert not thread.is_alive()


def cancelled(tx, rx, tags=()):
    graph, canceller, sink = gr.top_block(), block.CancellerBlock(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(tx, False, 1, tags[:1]), (canceller, 0))
    graph.connect(blocks.vector_source_c(rx, False, 1, tags[1:]), (canceller, 1))
    graph.connect(canceller, sink)
    run(graph)
    return np.array(sink.data()), sink.tags()


def test_every_sample_comes_out_cancelled_with_the_tags_of_rx():
    tags = [gr.python_to_tag([n, pmt.intern("time"), pmt.PMT_T, pmt.PMT_F]) for n in (5, 70_000)]
    rx = leakage(700)
    clean, tags = cancelled(TX, rx, tags)
    assert clean.size == rx.size
    assert power_ratio_db(rx[100_000:], clean[100_000:]) == pytest.approx(60, abs=0.5)
    assert [tag.offset for tag in tags] == [70_000]


class SlowRadio(gr.basic_block):
    """Gives no RX until it has taken more TX than a flowgraph's buffers hold."""

    def __init__(self):
        super().__init__("slow_radio", [np.complex64], [np.complex64])
        self.rx = leakage(100)

    def forecast(self, noutput_items, ninputs):
        return [int(self.nitems_read(0) < TX.size)]

    def general_work(self, input_items, output_items):
        self.consume(0, input_items[0].size)
        if self.nitems_read(0) < 200_000:
            return 0
        part = self.rx[self.nitems_written(0) : self.nitems_read(0)][: output_items[0].size]
        output_items[0][: part.size] = part
        return part.size if self.nitems_written(0) < TX.size else -1


def test_the_transmitter_is_not_stalled_while_rx_is_on_its_way():
    graph, source, radio = gr.top_block(), blocks.vector_source_c(TX), SlowRadio()
    canceller, sink = block.CancellerBlock(), blocks.vector_sink_c()
    graph.connect(source, radio, (canceller, 1))
    graph.connect(source, canceller, sink)
    run(graph)
    assert power_ratio_db(radio.rx[100_000:], sink.data()[100_000:]) > 59


def test_rx_goes_on_when_tx_stops(caplog):
    clean, _ = cancelled(TX[:1000], NOISE)
    assert np.array_equal(clean, NOISE)
    assert "TX has stopped" in caplog.text


def test_a_nan_is_reported_and_the_flowgraph_recovers(caplog):
    rx = leakage(700)
    rx[50_000] = np.nan
    clean, _ = cancelled(TX, rx)
    assert "is NaN" in caplog.text
    assert power_ratio_db(rx[200_000:], clean[200_000:]) > 59


def test_companion_finds_the_block_and_its_flowgraph_runs(tmp_path):
    def python(*arguments, **env):
        env = os.environ | {"HOME": str(tmp_path)} | env
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True, timeout=120)

    rx = leakage(8000)
    TX.tofile(tmp_path / "tx.cf32")
    rx.tofile(tmp_path / "rx.cf32")
    folder = python("-m", "fdsic_hw.digital.gnuradio_block").strip()
    python(shutil.which("grcc"), Path(__file__).with_name("canceller.grc"), GRC_BLOCKS_PATH=folder)
    python("canceller.py")
    clean = np.fromfile(tmp_path / "clean.cf32", np.complex64)
    assert power_ratio_db(rx[100_000:], clean[100_000:]) > 59


def test_the_rate_is_a_radios(capsys):
    samples, graph, canceller = 2**25, gr.top_block(), block.CancellerBlock()
    head, sink = blocks.head(8, samples), blocks.null_sink(8)
    graph.connect(blocks.vector_source_c(TX, True), (canceller, 0))
    graph.connect(blocks.vector_source_c(np.roll(TX, 700) + 0.01 * NOISE, True), (canceller, 1))
    graph.connect(canceller, head, sink)
    start_s = time.process_time()
    run(graph)
    rate = samples / 1e6 / (time.process_time() - start_s)
    with capsys.disabled():
        print(f"\nThe whole flowgraph ran {rate:.0f} million samples in a second of CPU time.")
    assert canceller.canceller.lag == 700
    assert rate > 2
