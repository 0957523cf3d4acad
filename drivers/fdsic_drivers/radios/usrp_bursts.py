"""Sending and receiving at one device time, and telling a spoilt capture from a good one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import HardwareError

_TRIES = 4
_REPLY_S = 1.0
_DRAIN_S = 0.1
_CHUNK_SAMPLES = 2**20
_MOST_STALE_PACKETS = 100_000
# A B2xx stamps its first sample as it leaves the down-converter, some 7 samples after the start.
# A lost packet would be 363 or more.
_LATEST_STAMP_SAMPLES = 256
_TOO_SLOW = "Lower sample_rate_hz, or use a faster link, such as USB 3."
_TOO_LATE = "Raise lead_s, or close what loads this computer."


class _CorruptCapture(HardwareError):
    """This burst is of no use, and the next may be."""


class _Late(_CorruptCapture):
    def __init__(self) -> None:
        super().__init__(f"it was told too late when to start. {_TOO_LATE}")


class Bursts:
    """The device's one pair of streamers. Making new ones for each burst exhausts an X310.

    Attributes:
        cancelled: Set it from any thread to end the burst that is under way.
        started_s: When the latest burst began, on the device's clock, since this was made.
    """

    def __init__(self, uhd: Any, device: Any, channel: int, lead_s: float) -> None:
        self._types, self.device, self._lead_s = uhd.types, device, lead_s
        stream_args = uhd.usrp.StreamArgs("fc32", "sc16")
        stream_args.channels = [channel]
        self._rx, self._tx = device.get_rx_stream(stream_args), device.get_tx_stream(stream_args)
        self._clock_hz = device.get_master_clock_rate()
        self._sample_ticks = self._clock_hz / device.get_rx_rate(channel)
        self._first_tick = device.get_time_now().to_ticks(self._clock_hz)
        self.cancelled = threading.Event()
        self.started_s = 0.0

    def exchange(self, burst: Complex | None, samples: int) -> Complex:
        """Return `samples` that start as the complex64 burst does. Try again if they are spoilt."""
        for _ in range(_TRIES):
            try:
                return self._try_once(burst, samples)
            except _CorruptCapture as error:
                cause = str(error)
                if isinstance(error, _Late):
                    self._lead_s = min(2 * self._lead_s, max(self._lead_s, _REPLY_S))
        raise HardwareError(f"the USRP spoilt {_TRIES} captures in a row: {cause}")

    def close(self) -> None:
        """Drop the streamers and then the device, whoever still holds this object."""
        self.cancelled.set()
        self._rx = self._tx = self.device = None

    def _try_once(self, burst: Complex | None, samples: int) -> Complex:
        # Both start on the same whole sample, so delay and digital mixer phase repeat.
        tick = self.device.get_time_now().to_ticks(self._clock_hz)
        tick += round(self._lead_s * self._clock_hz)
        tick -= tick % max(round(self._sample_ticks), 1)
        self.started_s = (tick - self._first_tick) / self._clock_hz
        command = self._types.StreamCMD(self._types.StreamMode.num_done)
        command.num_samps, command.stream_now = samples, False
        command.time_spec = self._types.TimeSpec.from_ticks(tick, self._clock_hz)
        self._rx.issue_stream_cmd(command)
        try:
            if burst is None:
                return self._receive(samples, tick)
            return self._send_and_receive(burst, samples, tick)
        except HardwareError:
            self._drain()
            raise

    def _send_and_receive(self, burst: Complex, samples: int, tick: int) -> Complex:
        opening = self._types.TXMetadata()
        opening.start_of_burst = opening.has_time_spec = True
        opening.time_spec = self._types.TimeSpec.from_ticks(tick, self._clock_hz)
        first_packet = burst[: min(self._tx.get_max_num_samps(), burst.size - 1)]
        sent = self._send(first_packet, opening)
        # The rest may not fit in the device until the burst is under way, and RX cannot wait.
        with ThreadPoolExecutor(1, "USRP receiver") as pool:
            receiving = pool.submit(self._receive, samples, tick)
            self._finish_burst(burst[sent:])
            received = receiving.result()
        self._require_acknowledgement()
        return received

    def _finish_burst(self, rest: Complex) -> None:
        metadata = self._types.TXMetadata()
        try:
            while rest.size:
                metadata.end_of_burst = rest.size <= _CHUNK_SAMPLES
                rest = rest[self._send(rest[:_CHUNK_SAMPLES], metadata) :]
        except HardwareError:
            metadata.end_of_burst = True
            self._tx.send(rest[None, :0], metadata, _DRAIN_S)  # UHD refuses a flat empty array
            raise

    def _send(self, samples: Complex, metadata: Any) -> int:
        self._require_not_cancelled()
        sent = int(self._tx.send(samples, metadata, self._lead_s + _REPLY_S))
        if not sent:
            raise HardwareError(
                "the USRP timed out: it takes no samples. Check its cable and power."
            )
        return sent

    def _receive(self, samples: int, tick: int) -> Complex:
        codes, metadata = self._types.RXMetadataErrorCode, self._types.RXMetadata()
        received, count = np.zeros(samples, np.complex64), 0
        # An error in mid-buffer shows as a short count first, and as a code at the next call.
        while count < samples:
            self._require_not_cancelled()
            space = received[count : count + _CHUNK_SAMPLES]
            more = self._rx.recv(space, metadata, self._lead_s + _REPLY_S)
            if metadata.error_code == codes.late:
                raise _Late
            if metadata.error_code == codes.overflow:
                raise _CorruptCapture(f"its receiver overflowed. {_TOO_SLOW}")
            if metadata.error_code not in (codes.none, codes.timeout):
                raise _CorruptCapture(
                    f"its packets are garbled ({metadata.strerror()}). Check its cable."
                )
            if not more:
                raise HardwareError(
                    f"the USRP timed out after {count} of {samples} samples. "
                    "Check its cable and power."
                )
            stamp = metadata.time_spec.to_ticks(self._clock_hz)
            late_samples = (stamp - tick) / self._sample_ticks - count
            if abs(late_samples) > (0.5 if count else _LATEST_STAMP_SAMPLES):
                raise _CorruptCapture(f"its time stamps show a gap. {_TOO_SLOW}")
            if not count:
                tick = stamp  # the later stamps count from the first
            count += more
        return received

    def _require_acknowledgement(self) -> None:
        """A late or broken burst shows only here, never in what `send` returns."""
        codes, message = self._types.TXMetadataEventCode, self._types.TXAsyncMetadata()
        if not self._tx.recv_async_msg(message, _REPLY_S):
            raise _CorruptCapture("it did not acknowledge the burst. Check its cable.")
        if message.event_code == codes.time_error:
            raise _Late
        if message.event_code != codes.burst_ack:
            raise _CorruptCapture(f"its transmitter ran out of samples. {_TOO_SLOW}")

    def _drain(self) -> None:
        """Drop what is left of a spoilt burst, so that the next does not take it for its own."""
        types = self._types
        self._rx.issue_stream_cmd(types.StreamCMD(types.StreamMode.stop_cont))
        space, metadata = np.zeros(_CHUNK_SAMPLES, np.complex64), types.RXMetadata()
        for _ in range(_MOST_STALE_PACKETS):
            self._rx.recv(space, metadata, _DRAIN_S)
            if metadata.error_code == types.RXMetadataErrorCode.timeout:
                break
        for _ in range(_MOST_STALE_PACKETS):
            if not self._tx.recv_async_msg(types.TXAsyncMetadata(), _DRAIN_S):
                break

    def _require_not_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise HardwareError("the USRP was stopped during a capture.")
