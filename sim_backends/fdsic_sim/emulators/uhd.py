"""A strict double of UHD's Python API. It has only names that the real one has."""

import re
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_sim.emulators import uhd_types as types
from fdsic_sim.emulators.uhd_types import RXMetadataErrorCode as RxError
from fdsic_sim.emulators.uhd_types import TXMetadataEventCode as TxEvent
from fdsic_sim.emulators.uhd_types import require_type
from fdsic_sim.emulators.usrp_hardware import ALL_CHANNELS, Burst, Claim, Frontend, UsrpHardware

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
            vars(metadata).update(error_code=packet)
            return 0
        tick, samples = packet
        count = min(np_array.size, samples.size, _MOST_PER_CALL)
        np_array[:count] = samples[:count]
        if count < samples.size:
            self._packets.appendleft((tick + count, samples[count:]))
        vars(metadata).update(error_code=RxError.none, time_spec=hardware.stamp(tick))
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
        heard = hardware.receive(tick, count + 1)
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
        vars(async_metadata).update(event_code=events.popleft())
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


@contextmanager
def uhd_double(hardware: UsrpHardware) -> Iterator[ModuleType]:
    """Make `import uhd` give the double, and let any args open this one device."""
    module = ModuleType("uhd")
    usrp = SimpleNamespace(MultiUSRP=partial(MultiUSRP, hardware), StreamArgs=types.StreamArgs)
    vars(module).update(usrp=usrp, types=types, find_image_path=partial(_find_image, hardware))
    real = sys.modules.get("uhd")
    sys.modules["uhd"] = module
    try:
        yield module
    finally:
        del sys.modules["uhd"]
        if real is not None:
            sys.modules["uhd"] = real


class MultiUSRP:
    """Its paired methods are a Direction's: `set_rx_gain` is `set_gain` of the receiving one."""

    __slots__ = ("_claim", "_directions")

    def __init__(self, hardware: UsrpHardware, /, args: str = "") -> None:
        if not args:
            hardware.misuses.append("searched the network")
        self._claim = Claim(hardware)
        self._directions = {name: Direction(self._claim, name == "tx") for name in ("rx", "tx")}

    def __getattr__(self, name: str) -> Any:
        if not (paired := re.fullmatch(r"([gs]et)_([rt]x)(_\w+)", name)):
            raise AttributeError(name)
        return getattr(self._directions[paired[2]], paired[1] + paired[3])

    def get_mboard_name(self, mboard: int = 0) -> str:
        return self._claim.reach(mboard).model.name

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return self._claim.reach(mboard).clock_hz

    def get_time_now(self, mboard: int = 0) -> types.TimeSpec:
        return self._claim.reach(mboard).read_clock()

    def set_rx_agc(self, enable: bool, chan: int = 0) -> None:
        if enable or self._claim.reach(chan).model.clock_hz:
            raise RuntimeError("NotImplementedError: no AGC here")

    def set_rx_dc_offset(self, enb: bool, chan: int = 0) -> None:
        require_type(enb, bool)  # the real one takes a number for a correction
        self._claim.reach(chan).tracking["dc_offset"] = enb

    def set_rx_iq_balance(self, enb: bool, chan: int = 0) -> None:
        require_type(enb, bool)
        self._claim.reach(chan).switch_iq_loop(enb)


class Direction:
    """The calls that RX and TX each have, less the "rx" or "tx" in their names."""

    def __init__(self, claim: Claim, is_tx: bool) -> None:
        self._claim, self._is_tx, self._has_streamer = claim, is_tx, False

    def get_num_channels(self) -> int:
        return 1

    def set_rate(self, rate: float, chan: int = ALL_CHANNELS) -> None:
        self._claim.reach().set_rate(self._side(chan), rate)

    def get_rate(self, chan: int = 0) -> float:
        return self._side(chan).rate_hz

    def set_freq(self, tune_request: types.TuneRequest, chan: int = 0) -> types.TuneResult:
        self._claim.reach().tune(self._side(chan), tune_request.target_freq)
        return types.TuneResult(self._side(chan).lo_hz)

    def get_freq(self, chan: int = 0) -> float:
        return self._side(chan).freq_hz

    def get_freq_range(self, chan: int = 0) -> types.MetaRange:
        return self._claim.reach(chan).model.freq_hz

    def set_gain(self, gain: float, chan: int = 0) -> None:
        if self._is_tx and not (hardware := self._claim.reach()).idle:
            hardware.misuses.append("changed TX gain in mid-burst")
        self._side(chan).gain_db = self.get_gain_range().clip(gain, True)

    def get_gain(self, chan: int = 0) -> float:
        return self._side(chan).gain_db

    def get_gain_range(self, chan: int = 0) -> types.MetaRange:
        return self._side(chan).gain_range_db

    def set_antenna(self, ant: str, chan: int = 0) -> None:
        if ant not in self.get_antennas(chan):
            raise RuntimeError(f"ValueError: invalid antenna {ant}")
        self._side(chan).antenna = ant

    def get_antennas(self, chan: int = 0) -> list[str]:
        return list(self._side(chan).antennas)

    def set_bandwidth(self, bandwidth: float, chan: int = 0) -> None:
        self._side(chan).bandwidth_hz = bandwidth

    def get_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_sensor(self, name: str, chan: int = 0) -> types.SensorValue:
        if name != "lo_locked":
            raise RuntimeError(f"LookupError: no sensor {name}")
        side = self._side(chan)
        side.polls_until_locked = max(side.polls_until_locked - 1, 0)
        return types.SensorValue(not side.polls_until_locked)

    def get_stream(self, stream_args: types.StreamArgs, /) -> RXStreamer | TXStreamer:
        if self._has_streamer:
            raise RuntimeError("RuntimeError: the streamer is taken")
        if (stream_args.cpu_format, stream_args.otw_format) != ("fc32", "sc16"):
            raise RuntimeError("LookupError: KeyError: no conversion routine for these formats")
        self._has_streamer = True
        self._claim.reach(max(stream_args.channels, default=0)).has_rx_streamer |= not self._is_tx
        return (TXStreamer if self._is_tx else RXStreamer)(self._claim)

    def _side(self, chan: int) -> Frontend:
        hardware = self._claim.reach(chan)
        return hardware.tx if self._is_tx else hardware.rx


def _find_image(hardware: UsrpHardware, image_name: str, search_paths: str, /) -> str:
    if not hardware.has_images:
        raise RuntimeError(
            f"EnvironmentError: IOError: Could not find path for image: {image_name}"
        )
    return f"/usr/share/uhd/images/{image_name}"
