"""One suite that holds any radio, board or sounder to its contract.

Each `check_` function returns the rules that held, or raises a ConformanceError that lists those
that did not, so it serves in a script and as the body of a test. Every call has a deadline.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.timing import circular_correlation
from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_common.errors import FdsicError, HardwareError, InputError
from fdsic_drivers.guards import GuardedBoard, GuardedRadio, guarded_power_dbm, silence_radio
from fdsic_drivers.interfaces import Board, Code, Codes, Detector, Radio
from fdsic_drivers.layout import BoardLayout, with_taps
from fdsic_drivers.parts.model import bit_codes
from fdsic_drivers.taps import FreeControl, TapKind
from fdsic_drivers.worker import DeviceWorker
from fdsic_hw.bench.cleanup import cleaning_up
from fdsic_hw.bench.drivers import sensor_kind
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.rig import Rig, Silence, connect_bench, open_device

__all__ = ["ConformanceError", "check_board", "check_detector", "check_radio", "check_sounder"]

_PERIOD = 1024
_PERIODS = 8
_HEARD = 0.35  # of correlation, which noise alone takes to about 0.12
_GAIN_STEP_DB = 6.0
_GAIN_TOLERANCE_DB = 2.5
_TIMING_TOLERANCE = 0.25  # samples
_UPSAMPLING = 16


class ConformanceError(FdsicError, AssertionError):
    """A driver breaks its contract. The message has a line for each rule that it broke."""


class _Verdict:
    """The rules that held, and what broke the others."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._held: list[str] = []
        self._broken: list[str] = []

    @contextmanager
    def judging(self, rule: str) -> Iterator[None]:
        try:
            yield
        except (ConformanceError, HardwareError) as error:
            self._broken.append(" ".join([f"{rule}: {error}", *getattr(error, "__notes__", [])]))
        else:
            self._held.append(rule)

    def apply(self, rules: dict[str, Callable[[], None]]) -> bool:
        """Try each rule, and return whether all of them held."""
        for rule, check in rules.items():
            with self.judging(rule):
                check()
        return rules.keys() <= {*self._held}

    def result(self) -> list[str]:
        if self._broken:
            raise ConformanceError("\n- ".join([f"{self._subject} fails:", *self._broken]))
        return self._held


def _require(condition: object, finding: str) -> None:
    if not condition:
        raise ConformanceError(finding)


@contextmanager
def _opened(
    connect: Callable[[], Any], name: str, timeout_s: float, silence: Silence | None = None
) -> Iterator[tuple[Any, DeviceWorker]]:
    worker = DeviceWorker(name, timeout_s, built_in=False)
    with cleaning_up() as cleanup:
        yield open_device(worker, connect, cleanup, silence), worker


def _reopen(connect: Callable[[], Any], timeout_s: float, silence: Silence | None = None) -> None:
    with _opened(connect, "the device", timeout_s, silence):
        pass


def check_radio(
    connect: Callable[[], Radio], *, tx_gain_db: float, timeout_s: float = 15
) -> list[str]:
    """Check a radio whose transmitter reaches its receiver, as through a cable and a pad.

    Args:
        connect: Opens the radio. It is called twice, to see that `close` let go.
        tx_gain_db: The most that the check may transmit with. It always ends with `stop`.
    """
    verdict = _Verdict("the radio")
    with verdict.judging("connects and reports its settings"):
        with _opened(connect, "the radio", timeout_s, silence_radio) as (device, worker):
            radio = GuardedRadio(device, worker, tx_gain_db)
            for name in ("sample_rate_hz", "center_hz"):
                _require(1e4 <= getattr(radio, name) <= 1e12, f"{name} is {getattr(radio, name):g}")
            low, high = radio.tx_gain_range_db
            if not low <= radio.tx_ceiling_db <= high:
                raise InputError(
                    f"tx_gain_db is outside this radio's range. Use {low:g} to {high:g}."
                )
            trial = _RadioTrial(radio)
            if verdict.apply({"hears what it transmits": trial.start}):
                verdict.apply(trial.rules())
        with verdict.judging("close releases the device"):
            _reopen(connect, timeout_s, silence_radio)
    return verdict.result()


class _RadioTrial:
    """Sends two unrelated waveforms, and finds them in the captures by correlation."""

    def __init__(self, radio: GuardedRadio) -> None:
        self._radio = radio
        self._waveform = make_preamble(_PERIOD, _PERIOD // 2, 0, "qpsk").waveform
        self._other = self._waveform.conj()[::-1].copy()
        self._tx_db = self._rx_db = 0.0

    def rules(self) -> dict[str, Callable[[], None]]:
        radio = self._radio
        tx = radio.set_tx_gain, self._tx_db, radio.tx_gain_range_db[0]
        rx = radio.set_rx_gain, self._rx_db, radio.rx_gain_range_db[0]
        return {
            "captures any length, at full scale 1": self._captures_any_length,
            "repeats the waveform without a gap": self._repeats_without_a_gap,
            "keeps the timing that it claims": self._keeps_its_timing,
            "captures nothing from before the call": self._captures_afresh,
            "returns the TX gain really set": partial(self._gain_is_true, *tx),
            "returns the RX gain really set": partial(self._gain_is_true, *rx),
            "stop silences the transmitter": self._falls_silent,
        }

    def start(self) -> None:
        radio = self._radio
        low_db, high_db = radio.rx_gain_range_db
        self._rx_db = radio.set_rx_gain(low_db)
        radio.stop()
        self._tx_db = radio.set_tx_gain(radio.tx_ceiling_db)
        radio.transmit(self._waveform)
        for rx_db in np.arange(low_db + _GAIN_STEP_DB, high_db, _GAIN_STEP_DB):
            if rx_db > low_db + _GAIN_STEP_DB and np.std(self._capture()) > 0.03:
                break
            self._rx_db = radio.set_rx_gain(float(rx_db))
        received = self._capture()
        mirrored = _match(received, self._waveform.conj()) > _HEARD
        _require(not mirrored, "the spectrum is mirrored: I and Q are swapped, or Q is missing")
        _require(
            _match(received, self._waveform) > _HEARD,
            "the waveform is not in the capture. Connect TX to RX through an attenuator",
        )

    def _captures_any_length(self) -> None:
        for samples in (1, 1001, 40 * _PERIOD + 1):
            peak = np.abs(self._radio.capture(samples).view(float)).max()
            _require(peak <= 1, f"a sample reaches {peak:g}; divide by the ADC's full scale")

    def _repeats_without_a_gap(self) -> None:
        periods = self._radio.capture(4 * _PERIODS * _PERIOD).reshape(4, -1)
        self._require_aligned(list(periods), "the waveform slips or ends within one capture")

    def _keeps_its_timing(self) -> None:
        if self._radio.timing == "fixed":
            captures = [self._capture(), self._radio.capture(_PERIOD + 37)[:_PERIOD]]
            captures.append(self._capture())
            self._send(self._waveform)
            captures.append(self._capture())
            self._require_aligned(captures, 'captures start at different points; say "free"')

    def _captures_afresh(self) -> None:
        for waveform in (self._other, self._waveform):
            self._capture()
            self._send(waveform)
            first_period = self._capture()[:_PERIOD]
            if _match(first_period, waveform) < _HEARD:
                self._send(self._waveform)
                raise ConformanceError("a capture lacks the new waveform; drop queued buffers")

    def _gain_is_true(self, set_gain: Callable[[float], float], now_db: float, low: float) -> None:
        before_db = self._level_db()
        said_db = set_gain(max(now_db - _GAIN_STEP_DB, low)) - now_db
        seen_db = self._level_db() - before_db
        set_gain(now_db)
        _require(
            abs(seen_db - said_db) < _GAIN_TOLERANCE_DB,
            f"it reports a step of {said_db:g} dB, and the level moves by {seen_db:.1f} dB",
        )

    def _falls_silent(self) -> None:
        self._radio.stop()
        self._radio.stop()
        _require(_match(self._capture(), self._waveform) < _HEARD, "the waveform is still heard")

    def _send(self, waveform: Complex) -> None:
        self._radio.stop()
        self._radio.transmit(waveform)

    def _capture(self) -> Complex:
        return self._radio.capture(_PERIODS * _PERIOD)

    def _level_db(self) -> float:
        return to_db(np.abs(_correlation(self._capture(), self._waveform)).max() ** 2)

    def _require_aligned(self, captures: Sequence[Complex], finding: str) -> None:
        peaks = [np.abs(_correlation(part, self._waveform)).argmax() for part in captures]
        lags = np.array(peaks) / _UPSAMPLING
        slips = (lags - lags[0] + _PERIOD / 2) % _PERIOD - _PERIOD / 2
        _require(np.abs(slips).max() <= _TIMING_TOLERANCE, finding)


def _folded(received: Complex) -> Complex:
    return np.asarray((received - received.mean()).reshape(-1, _PERIOD).mean(axis=0))


def _correlation(received: Complex, waveform: Complex) -> Complex:
    return circular_correlation(waveform, _folded(received), _UPSAMPLING)


def _match(received: Complex, waveform: Complex) -> float:
    """Return the correlation coefficient at the best delay: 1 for a clean copy."""
    scale = np.sqrt(mean_power(_folded(received)) * mean_power(waveform))
    return float(np.abs(_correlation(received, waveform)).max() / scale) if scale else 0.0


def check_detector(connect: Callable[[], Detector], *, timeout_s: float = 15) -> list[str]:
    """Check a detector alone, with a steady source on. `check_sounder` shows a stale reading."""
    verdict = _Verdict("the detector")
    with verdict.judging("connects and reads a power"):
        with _opened(connect, "the detector", timeout_s) as (device, worker):
            levels_dbm = [guarded_power_dbm(device, worker, None) for _ in range(5)]
            with verdict.judging("is told from a radio by its methods"):
                _require(sensor_kind(device) == "detector", "it can transmit or listen too")
            with verdict.judging("repeats a reading"):
                spread_db = np.ptp(levels_dbm)
                _require(spread_db < 3, f"its readings differ by {spread_db:.1f} dB")
        with verdict.judging("close releases the device"):
            _reopen(connect, timeout_s)
    return verdict.result()


def check_board(
    connect: Callable[[], Board],
    layout: BoardLayout,
    *,
    read_back: Callable[[], Sequence[Code]] | None = None,
    timeout_s: float = 15,
) -> list[str]:
    """Check a board, with the RF off: it is taken through its strongest codes, and left parked.

    Args:
        connect: Opens the board. It is called twice, to see that `close` let go.
        layout: The board's taps and parts, as in `load_bench(path).layout`.
        read_back: Returns the codes that the parts hold now. Without it, only `check_sounder`
            can tell whether the codes arrive.
    """

    def require_held(codes: Codes) -> None:
        if read_back is not None:
            held = tuple(map(tuple, read_back()))
            _require(held == codes, f"the parts hold {held}, not {codes}")

    verdict = _Verdict("the board")
    with verdict.judging("connects and closes"):
        with _opened(connect, "the board", timeout_s) as (device, worker):
            board, walked = GuardedBoard(device, worker, layout), False
            with verdict.judging("takes each bit of each part"):
                for codes in [*_walking_bits(layout), layout.parked]:
                    board.apply(codes)
                    require_held(codes)
                walked = True
        if walked and read_back is not None:
            with verdict.judging("keeps its codes after close"):
                require_held(layout.parked)
        with verdict.judging("close releases the device"):
            _reopen(connect, timeout_s)
    return verdict.result()


def _walking_bits(layout: BoardLayout) -> Iterator[Codes]:
    """Yield each control bit alone, one tap at a time, and then all taps changing at once."""
    levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
    for tap, counts in enumerate(levels):
        zeros = (0,) * len(counts)
        codes = [zeros, tuple(count - 1 for count in counts)]
        for position, count in enumerate(counts):
            codes += [(*zeros[:position], bit, *zeros[position + 1 :]) for bit in bit_codes(count)]
        yield from (with_taps(layout.parked, {tap: code}) for code in codes)
    rng = np.random.default_rng(0)
    for _ in range(4):
        yield layout.checked([rng.integers(counts).tolist() for counts in levels])


def check_sounder(bench: BenchSource = None) -> list[str]:
    """Check a bench's radio or network analyser together with its board, within its limits."""
    checked = load_bench(bench)
    verdict = _Verdict("the sounder")
    with verdict.judging("connects, starts and stops"), connect_bench(checked) as rig:
        rig.sounder.start()
        for rule, check in {
            "covers the occupied band": _covers_the_band,
            "gives a response and its noise": _gives_a_sounding,
            "repeats a measurement": _repeats,
            "sees each tap as soon as it is set": _sees_each_tap,
        }.items():
            with verdict.judging(rule):
                check(rig)
    return verdict.result()


def _covers_the_band(rig: Rig) -> None:
    freq_hz, width_hz = rig.sounder.freq_hz, rig.bench.bandwidth_hz
    if not rig.sounder.abilities.phase:
        return  # it gives one power for the whole band
    _require((np.diff(freq_hz) > 0).all(), "its frequencies do not rise")
    _require(
        np.allclose([freq_hz[0], freq_hz[-1]], [-width_hz / 2, width_hz / 2], rtol=0.25),
        f"its offsets run from {freq_hz[0]:g} to {freq_hz[-1]:g} Hz in a band of {width_hz:g} Hz",
    )


def _gives_a_sounding(rig: Rig) -> None:
    before = rig.sounder.captures
    sounding, shape = rig.sounder.measure(), rig.sounder.freq_hz.shape
    _require(rig.sounder.captures > before, "it does not count its captures")
    _require(sounding.response.shape == sounding.noise.shape == shape, "their lengths differ")
    _require(np.isfinite(sounding.response).all(), "the response has NaN or infinity")
    _require((sounding.noise >= 0).all(), "the noise is not a variance")
    _require(sounding.has_signal and not sounding.clipped, "it has no signal, or it clips")


def _sound(rig: Rig, codes: Codes) -> Complex:
    rig.board.apply(codes)
    response = rig.sounder.measure().response
    # Free timing leaves the phase slope of a raw sounding open, but not its magnitude.
    return np.abs(response) if rig.sounder.slip_s else response


def _repeats(rig: Rig) -> None:
    first, second = (_sound(rig, rig.bench.layout.parked) for _ in range(2))
    change_db = to_db(mean_power(second - first) / mean_power(first))
    _require(change_db < -15, f"two soundings of one state differ by {change_db:.0f} dB")


def _sees_each_tap(rig: Rig) -> None:
    layout = rig.bench.layout
    for tap, kind in enumerate(layout.kinds):
        noun = "control" if isinstance(kind, FreeControl) else "tap"
        states = [layout.parked, *(with_taps(layout.parked, {tap: c}) for c in _far_codes(kind))]
        # Each state is sounded twice. If the first lags behind the board, the second shows it.
        pairs = np.array([[_sound(rig, codes) for _ in range(2)] for codes in states])
        rig.board.apply(layout.parked)
        _require(
            mean_power(pairs[1:, 0] - pairs[0, 1]) > 4 * mean_power(pairs[:, 0] - pairs[:, 1]),
            f"{noun} {tap} changes nothing, or does so late",
        )


def _far_codes(kind: TapKind) -> list[Code]:
    """Return a tap at full gain, both ways round if it can turn, or a control at its ends."""
    if isinstance(kind, FreeControl):
        codes: list[Code] = [(0,), (kind.actuator.levels - 1,)]
    else:
        codes = [kind.reference, kind.rounded(-1)]
    return [code for code in codes if code != kind.parked]
