"""The streamers of the UHD double: partial counts, late errors and flow control."""

from collections import deque

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_sim.emulators import uhd_types as types
from fdsic_sim.emulators.uhd_types import RXMetadataErrorCode as RxError
from fdsic_sim.emulators.uhd_types import TXMetadataEventCode as TxEvent
from fdsic_sim.emulators.usrp_hardware import Burst, Claim, UsrpHardware

_PACKET_SAMPLES = 2040
_BUFFERED_SAMPLES = 16 * _PACKET_SAMPLES
_MOST_PER_CALL = 20 * _PACKET_SAMPLES + 1  # an odd count, so that no rounding of stamps repeats
_OTHER_THREAD_S = 10.0
_ERRORS_IN_MID_BUFFER = {
    "overflow": RxError.overflow,
    "garbled": RxError.bad_packet,
    "short": RxError.timeout,
}


class RXStreamer:
    __slots__ = ("_claim", "_command", "_packets")

    def __init__(self, claim: Claim) -> None:
        self._claim = claim
        self._command: tuple[int, int] | None = None
        self._packets: deque[tuple[int, Complex] | RxError] = deque()

    def issue_stream_cmd(self, command: types.StreamCMD, /) -> None:
        hardware = self._claim.reach()
        self._command, hardware.unread = None, False
        if command._mode == types.StreamMode.stop_cont:
            return
        if command._mode != types.StreamMode.num_done or command.stream_now:
            raise RuntimeError("NotImplementedError: the double takes only timed, counted captures")
        hardware.begin_capture()
        self._command = hardware.sample_at(command.time_spec), command.num_samps
        hardware.unread = True

    def recv(self, np_array: Complex, metadata: types.RXMetadata, timeout: float = 0.1) -> int:
        hardware = self._claim.reach()
        _require_fc32(np_array)
        if not self._packets and self._command is not None:
            self._capture(hardware, *self._command, timeout)
        packet = self._packets.popleft() if self._packets else RxError.timeout
        if isinstance(packet, RxError):
            metadata._error_code = packet
            return 0
        tick, samples = packet
        count = min(np_array.size, samples.size, _MOST_PER_CALL)
        np_array[:count] = samples[:count]
        if count < samples.size:
            self._packets.appendleft((tick + count, samples[count:]))
        metadata._error_code = RxError.none
        metadata._time_spec = hardware.stamp(tick)
        return count

    def _capture(self, hardware: UsrpHardware, tick: int, count: int, timeout_s: float) -> None:
        with hardware.changed:
            hardware.unread = False
            hardware.changed.notify_all()
            hardware.changed.wait_for(lambda: hardware.idle, _OTHER_THREAD_S)
        fault, half = hardware.fault, count // 2
        if fault == "silent" or tick / hardware.rx.rate_hz > hardware.now_s + timeout_s:
            return
        self._command = None
        if fault == "late" or hardware.is_late(tick):
            self._packets.append(RxError.late)
            return
        heard = hardware.hear(tick, count + 1)
        if fault in _ERRORS_IN_MID_BUFFER:
            self._packets += [(tick, heard[:half]), _ERRORS_IN_MID_BUFFER[fault]]
        elif fault == "gap":  # with no error code at all
            self._packets += [(tick, heard[:half]), (tick + half + 1, heard[half + 1 :])]
        elif fault == "first_packet_lost":
            self._packets.append((tick + _PACKET_SAMPLES, heard[_PACKET_SAMPLES:count]))
        else:
            self._packets.append((tick, heard[:count]))


class TXStreamer:
    __slots__ = ("_claim",)

    def __init__(self, claim: Claim) -> None:
        self._claim = claim

    def get_max_num_samps(self) -> int:
        return _PACKET_SAMPLES

    def send(self, np_array: Complex, metadata: types.TXMetadata, timeout: float = 0.1) -> int:
        hardware = self._claim.reach()
        _require_fc32(np_array)
        if not len(np_array):  # wrap_send counts the first axis as channels, even of a flat array
            raise RuntimeError("Number of TX channels (1) does not match the dimensions")
        np_array = np_array.ravel()
        with hardware.changed:
            burst = _burst_for(metadata, hardware)
            count = min(np_array.size, _MOST_PER_CALL)
            # What does not fit goes out as the burst runs, so the receiver has to be read by then.
            overfull = burst.size + count > _BUFFERED_SAMPLES
            if overfull and not hardware.changed.wait_for(
                lambda: not hardware.unread, _OTHER_THREAD_S
            ):
                hardware.fault = "overflow"
            burst.parts.append(np_array[:count].astype(complex))
            if metadata.end_of_burst and count == np_array.size:
                burst.ended = True
                hardware.events += [TxEvent.underflow] * (hardware.fault == "underflow")
                hardware.events.append(TxEvent.time_error if burst.late else TxEvent.burst_ack)
                hardware.changed.notify_all()
        return count

    def recv_async_msg(self, async_metadata: types.TXAsyncMetadata, timeout: float = 0.1) -> bool:
        events = self._claim.reach().events
        if not events:
            return False
        async_metadata._event_code = events.popleft()
        return True


def _burst_for(metadata: types.TXMetadata, hardware: UsrpHardware) -> Burst:
    if hardware.burst is not None and not hardware.burst.ended:
        if metadata.has_time_spec:
            hardware.misuses.append("gave a time in mid-burst")
        return hardware.burst
    if not metadata.has_time_spec:
        raise RuntimeError("NotImplementedError: the double takes only timed bursts")
    tick = hardware.sample_at(metadata.time_spec)
    hardware.burst = Burst(tick, late=hardware.fault == "late_burst" or hardware.is_late(tick))
    return hardware.burst


def _require_fc32(array: Complex) -> None:
    """The real streamers take these without a word, and misread or lose the samples."""
    if array.dtype != np.complex64 or not (array.flags.c_contiguous and array.flags.writeable):
        raise TypeError("an fc32 streamer needs a writable, contiguous complex64 array")
