"""The value types of UHD's Python API, with the same names and the same traps."""

import enum
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

StreamMode = enum.Enum("StreamMode", {"start_cont": 97, "stop_cont": 111, "num_done": 100})


class RXMetadataErrorCode(enum.Enum):
    """Every member is truthy, `none` too."""

    none = 0
    timeout = 1
    late = 2
    broken_chain = 4
    overflow = 8
    alignment = 12
    bad_packet = 15


class TXMetadataEventCode(enum.Enum):
    burst_ack = 1
    underflow = 2
    seq_error = 4
    time_error = 8


class TimeSpec:
    """Has no order, and equal times are not equal."""

    __slots__ = ("_seconds",)

    def __init__(self, seconds: float, /) -> None:
        self._seconds = Fraction(seconds)  # the real one keeps whole seconds apart, and loses none

    @staticmethod
    def from_ticks(ticks: int, rate: float, /) -> "TimeSpec":
        require_type(ticks, int)
        time_spec = TimeSpec(0)
        time_spec._seconds = ticks / Fraction(rate)
        return time_spec

    def to_ticks(self, rate: float, /) -> int:
        return round(self._seconds * Fraction(rate))


class _Typed:
    """Takes no unknown name, and no value of another type than the one that it has."""

    def __setattr__(self, name: str, value: Any) -> None:
        require_type(value, type(getattr(self, name)))
        super().__setattr__(name, value)


class StreamCMD(_Typed):
    num_samps = 0
    stream_now = True
    time_spec = TimeSpec(0)
    _mode = StreamMode.num_done

    def __init__(self, mode: StreamMode, /) -> None:
        self._mode = mode


class TXMetadata(_Typed):
    start_of_burst = end_of_burst = has_time_spec = False
    time_spec = TimeSpec(0)


class _ReadOnly:
    """Only a streamer writes one, through `vars`."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}")


class RXMetadata(_ReadOnly):
    error_code, time_spec = RXMetadataErrorCode.none, TimeSpec(0)

    def strerror(self) -> str:
        return f"ERROR_CODE_{self.error_code.name.upper()}"


class TXAsyncMetadata(_ReadOnly):
    event_code = TXMetadataEventCode.burst_ack


class StreamArgs:
    __slots__ = ("_channels", "cpu_format", "otw_format")

    def __init__(self, cpu: str, otw: str, /) -> None:
        self.cpu_format, self.otw_format = cpu, otw
        self._channels: list[int] = []

    @property
    def channels(self) -> list[int]:
        """A copy, so appending to it does nothing."""
        return list(self._channels)

    @channels.setter
    def channels(self, channels: list[int]) -> None:
        self._channels = list(channels)


@dataclass(slots=True, eq=False)
class TuneRequest:
    target_freq: float = 0.0


@dataclass(slots=True, eq=False)
class TuneResult:
    actual_rf_freq: float = 0.0


@dataclass(slots=True, eq=False)
class SensorValue:
    """Truthy even when it reads false."""

    _value: bool = field(repr=False)

    def to_bool(self) -> bool:
        return self._value


@dataclass(frozen=True, slots=True)
class MetaRange:
    _start: float
    _stop: float
    _step: float = 0

    def start(self) -> float:
        return self._start

    def stop(self) -> float:
        return self._stop

    def clip(self, value: float, clip_step: bool = False) -> float:
        if clip_step and self._step:
            value = self._start + round((value - self._start) / self._step) * self._step
        return float(min(max(value, self._start), self._stop))


def require_type(value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"incompatible function arguments: {value!r} is not a {kind.__name__}")
