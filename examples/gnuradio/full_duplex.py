"""Receive a far end's OFDM packets while sending our own: first parked, and then with fdsic.

Run it with `make full-duplex`. It needs no hardware, and fails unless tracking saves the link.
"""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, digital, gr, zeromq
from simulated_radio import TX_RMS, SimulatedRadio

import fdsic_hw

BENCH = Path(__file__).with_name("bench.toml")
FAR_END_DBM, FAR_END_OFFSET_HZ = -50, 4100
RATE = 1.5e6  # samples a second: what a slow computer keeps up with
OURS, THEIRS, NUMBERS = 1, 2, 4096
FAR_END_BYTES, FAR_END_SAMPLES, GAP = 56, 840, 200
COUNTED, IN_FLIGHT = 1000, 100  # packets


class FullDuplex(gr.top_block):
    def __init__(self, bench):
        super().__init__()
        tx, far_end = self._sender(OURS, 152), self._sender(THEIRS, FAR_END_BYTES)
        offset = blocks.rotator_cc(2 * np.pi * FAR_END_OFFSET_HZ / bench.radio.sample_rate_hz)

        # A real radio goes here: `tx` feeds its sink, and `rx` is its source.
        self.radio = rx = SimulatedRadio(bench, FAR_END_DBM)
        self.connect(tx, blocks.throttle(gr.sizeof_gr_complex, RATE), (rx, 0))
        self.connect(far_end, offset, (rx, 1))

        # These two sinks are all that fdsic needs. Port 0 takes any that is free.
        self.addresses = {}
        for key, stream in (("tx_address", tx), ("rx_address", rx)):
            sink = zeromq.pub_sink(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:0", 100, True, -1)
            self.connect(stream, sink)
            self.addresses[key] = sink.last_endpoint()

        # The stock receiver is slow, so it runs only while packets are counted.
        self._valve, self._bytes = blocks.copy(gr.sizeof_gr_complex), blocks.vector_sink_b()
        self._valve.set_enabled(False)
        self._first = None
        self.connect(rx, self._valve, digital.ofdm_rx(bps_payload=2), self._bytes)

    def _sender(self, name, length):
        """Return endless stock OFDM packets, each with a name and a number, and zeros between."""
        packets = np.random.default_rng(name).integers(256, size=(NUMBERS, length), dtype=np.uint8)
        packets[:, 0], (packets[:, 1], packets[:, 2]) = name, divmod(np.arange(NUMBERS), 256)
        self.connect(
            blocks.vector_source_b(packets.ravel(), repeat=True),
            blocks.stream_to_tagged_stream(gr.sizeof_char, 1, length, "packet_length"),
            digital.ofdm_tx(bps_payload=2),
            blocks.multiply_const_cc(TX_RMS / 12),
            gaps := digital.burst_shaper_cc([], 0, GAP, False, "packet_length"),
        )
        return gaps

    def has_counted(self):
        """Begin to count, at the first call. Say whether all of those packets have gone by."""
        now = self.radio.samples // FAR_END_SAMPLES
        if self._first is None:
            self._valve.set_enabled(True)
            self._first = now + IN_FLIGHT
        return now > self._first + COUNTED + IN_FLIGHT

    def arrived(self):
        """End the count. Return how many of the far end's packets passed their CRC."""
        self._valve.set_enabled(False)
        starts = {tag.offset for tag in self._bytes.tags()}
        data, first, self._first = self._bytes.data(), self._first, None
        heads = [data[start : start + 3] for start in starts if start + 3 <= len(data)]
        numbers = {256 * high + low for name, high, low in heads if name == THEIRS}
        return sum((number - first) % NUMBERS < COUNTED for number in numbers)


def main():
    gr.logging().set_default_level(gr.log_levels.warn)  # the stock receiver logs each bad header
    bench = fdsic_hw.load_bench(BENCH)
    graph = FullDuplex(fdsic_hw.load_bench(bench, simulate=True))
    bench = fdsic_hw.load_bench(bench, radio={"options": bench.radio.options | graph.addresses})
    graph.start()
    try:
        while not graph.has_counted():
            time.sleep(0.05)
        parked = graph.arrived()
        print(f"With the board parked:  {parked} of {COUNTED} packets arrived.", flush=True)
        result = fdsic_hw.track(bench, until=graph.has_counted, out=None)
        true_db, tracked = graph.radio.world.cancellation_db(), graph.arrived()
    finally:
        graph.stop()
        graph.wait()
    print(f"With fdsic tracking:    {tracked} of {COUNTED} packets arrived.")
    depth = f"{'at least ' * result.noise_limited}{result.cancellation_db:.1f} dB"
    print(f"fdsic measured {depth}. The simulator's truth is {true_db:.1f} dB.")
    return 0 if parked < 0.1 * COUNTED and tracked > 0.5 * COUNTED else 1


if __name__ == "__main__":
    sys.exit(main())
