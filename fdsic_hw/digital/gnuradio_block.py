"""`AdaptiveCanceller` as a GNU Radio block. Run as a module, it prints the folder for Companion."""

import time
from pathlib import Path

import numpy as np
from gnuradio import gr

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import GENERAL, warn
from fdsic_hw.digital.stream import AdaptiveCanceller

_BYTES = np.dtype(np.complex64).itemsize
_MOST_QUEUED = 2**22  # TX samples, far more than a radio's buffers hold
_CALL_SAMPLES = 2**15  # a call into Python is dear, and the upstream buffers are sized by this
_PATIENCE_S, _POLL_S = 0.2, 1e-3


class CancellerBlock(gr.basic_block):  # type: ignore[misc]
    """Takes TX and RX, and gives RX without its self-interference, with RX's tags.

    TX is queued apart from RX. A block that took both in step would stall the transmitter while
    it waited for the receiver, which waits for the transmitter.

    Args:
        tx_delay: Samples by which to delay TX, where RX lags it by more than 4,096.
    """

    def __init__(self, tx_delay: int = 0) -> None:
        if not 0 <= tx_delay <= _MOST_QUEUED:
            raise InputError(f"the TX delay is {tx_delay} samples. Use 0 to {_MOST_QUEUED}.")
        super().__init__("fdsic_canceller", [np.complex64] * 2, [np.complex64])
        self.set_output_multiple(_CALL_SAMPLES)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.canceller = AdaptiveCanceller()
        self._queue = bytearray(_BYTES * tx_delay)
        self._overdue, self._waited_s = 0, 0.0  # TX samples that RX went on without
        self._starved, self._reported = False, set[str]()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Look at both inputs whenever the scheduler wakes, and sleep only if neither had any."""
        required = [0, int(self._starved)]
        if noutput_items <= _CALL_SAMPLES:  # the scheduler's last try before it sleeps
            self._starved = False
        return required

    def general_work(self, input_items: list[Complex], output_items: list[Complex]) -> int:
        (tx, rx), (out,) = input_items, output_items
        # While RX has work to do, a file's TX must not race ahead: a long queue is slow.
        room = max(_MOST_QUEUED - len(self._queue) // _BYTES, 0)
        tx = tx[: min(room, self._overdue + min(rx.size, out.size) if rx.size else room)]
        late = min(self._overdue, tx.size)
        self._overdue -= late
        self._queue += tx[late:].data
        rx = rx[: out.size]
        if self._queue:
            rx, self._waited_s = rx[: len(self._queue) // _BYTES], 0
        elif rx.size and self._waited_s < _PATIENCE_S:
            time.sleep(_POLL_S)
            rx, self._waited_s = rx[:0], self._waited_s + _POLL_S
        out[: rx.size] = self._cancelled(rx)
        for tag in self.get_tags_in_window(1, 0, rx.size):
            self.add_item_tag(0, tag)
        self.consume(0, tx.size)
        self.consume(1, rx.size)
        self._starved = not (tx.size or rx.size)
        return rx.size

    def _cancelled(self, rx: Complex) -> Complex:
        sent = np.frombuffer(self._queue[: _BYTES * rx.size], np.complex64)
        del self._queue[: _BYTES * rx.size]
        if sent.size < rx.size:
            self._overdue += rx.size
            self._report("idle", "TX has stopped. Send zeros between packets")
            sent = np.zeros_like(rx)
        try:
            return self.canceller.cancel(sent, rx)
        except Exception as error:  # one that left `general_work` would hang the flowgraph
            self._report(type(error).__name__, str(error))
            return rx

    def _report(self, kind: str, cause: str) -> None:
        if kind not in self._reported:
            self._reported.add(kind)
            warn(GENERAL, f"fdsic passes RX on uncancelled: {cause}")


if __name__ == "__main__":
    print(Path(__file__).parent)
