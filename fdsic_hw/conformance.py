"""One suite that holds any radio, board or sounder to its contract.

Each `check_` function returns the rules that held, or raises a ConformanceError that lists those
that did not, so it serves in a script and as the body of a test. Every call has a deadline.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.timing import circular_correlation
from fdsic_common.arrays import Complex, Real, mean_power, to_db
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
_SAMPLES = 8 * _PERIOD  # in a usual capture
_HEARD = 0.35  # of correlation, which noise alone takes to about 0.12
_GAIN_STEP_DB = 6.0
_GAIN_TOLERANCE_DB = 2.5
_TIMING_TOLERANCE = 0.25  # samples
_UPSAMPLING = 16
_RELEASES = "close releases the device"
_WAVEFORM = make_preamble(_PERIOD, _PERIOD // 2, 0, "qpsk").waveform
_UNRELATED_WAVEFORM = _WAVEFORM.conj()[::-1]


class ConformanceError(FdsicError, AssertionError):
    """A driver breaks its contract. The message has a line for each rule that it broke."""


class _Verdict:
    """The rules that held, and what broke the others."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self.held: list[str] = []
        self._broken: list[str] = []

    @contextmanager
    def judging(self, rule: str) -> Iterator[None]:
        try:
            yield
        except (ConformanceError, HardwareError) as error:
            self._broken.append(" ".join([f"{rule}: {error}", *getattr(error, "__notes__", [])]))
        else:
            self.held.append(rule)

    def result(self) -> list[str]:
        if self._broken:
            raise ConformanceError("\n- ".join([f"{self._subject} fails:", *self._broken]))
        return self.held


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
            _try_radio(radio, verdict)
        with verdict.judging(_RELEASES), _opened(connect, "the device", timeout_s, silence_radio):
            pass
    return verdict.result()


def _try_radio(radio: GuardedRadio, verdict: _Verdict) -> None:
    """Send two unrelated waveforms, and find them in the captures by correlation."""
    with verdict.judging("hears what it transmits"):
        tx_db, rx_db = _start(radio)
    if not verdict.held:
        return
    with verdict.judging("captures any length, at full scale 1"):
        for samples in (1, 1001, 40 * _PERIOD + 1):
            peak = np.abs(radio.capture(samples).view(float)).max()
            _require(peak <= 1, f"a sample reaches {peak:g}; divide by the ADC's full scale")
    with verdict.judging("repeats the waveform without a gap"):
        quarters = radio.capture(4 * _SAMPLES).reshape(4, -1)
        _require(_are_aligned(*quarters), "the waveform slips or ends within one capture")
    with verdict.judging("keeps the timing that it claims"):
        if radio.timing == "fixed":
            first, odd = radio.capture(_SAMPLES), radio.capture(_PERIOD + 37)[:_PERIOD]
            captures = first, odd, radio.capture(_SAMPLES), _heard_after(radio, _WAVEFORM)
            _require(_are_aligned(*captures), 'captures start at different points; say "free"')
    with verdict.judging("captures nothing from before the call"):
        matches = []
        for waveform in (_UNRELATED_WAVEFORM, _WAVEFORM):
            radio.capture(_SAMPLES)
            matches.append(_match(_heard_after(radio, waveform)[:_PERIOD], waveform))
        _require(min(matches) >= _HEARD, "a capture lacks the new waveform; drop queued buffers")
    for side, set_gain, now_db, (low_db, _) in (
        ("TX", radio.set_tx_gain, tx_db, radio.tx_gain_range_db),
        ("RX", radio.set_rx_gain, rx_db, radio.rx_gain_range_db),
    ):
        with verdict.judging(f"returns the {side} gain really set"):
            before_db = _level_db(radio)
            said_db = set_gain(max(now_db - _GAIN_STEP_DB, low_db)) - now_db
            seen_db = _level_db(radio) - before_db
            set_gain(now_db)
            _require(
                abs(seen_db - said_db) < _GAIN_TOLERANCE_DB,
                f"it reports a step of {said_db:g} dB, and the level moves by {seen_db:.1f} dB",
            )
    with verdict.judging("stop silences the transmitter"):
        radio.stop()
        radio.stop()
        _require(_match(radio.capture(_SAMPLES), _WAVEFORM) < _HEARD, "the waveform is still heard")


def _start(radio: GuardedRadio) -> tuple[float, float]:
    """Transmit, and raise the RX gain until that is heard. Return the TX and RX gains in dB."""
    low_db, high_db = radio.rx_gain_range_db
    rx_db = radio.set_rx_gain(low_db)
    radio.stop()
    tx_db = radio.set_tx_gain(radio.tx_ceiling_db)
    radio.transmit(_WAVEFORM)
    for next_db in np.arange(low_db + _GAIN_STEP_DB, high_db, _GAIN_STEP_DB):
        if next_db > low_db + _GAIN_STEP_DB and np.std(radio.capture(_SAMPLES)) > 0.03:
            break
        rx_db = radio.set_rx_gain(float(next_db))
    received = radio.capture(_SAMPLES)
    mirrored = _match(received, _WAVEFORM.conj()) > _HEARD
    _require(not mirrored, "the spectrum is mirrored: I and Q are swapped, or Q is missing")
    _require(
        _match(received, _WAVEFORM) > _HEARD,
        "the waveform is not in the capture. Connect TX to RX through an attenuator",
    )
    return tx_db, rx_db


def _heard_after(radio: GuardedRadio, waveform: Complex) -> Complex:
    radio.stop()
    radio.transmit(waveform)
    return radio.capture(_SAMPLES)


def _level_db(radio: GuardedRadio) -> float:
    return to_db(_correlation(radio.capture(_SAMPLES), _WAVEFORM).max() ** 2)


def _are_aligned(*captures: Complex) -> bool:
    lags = np.array([_correlation(part, _WAVEFORM).argmax() for part in captures]) / _UPSAMPLING
    slips = (lags - lags[0] + _PERIOD / 2) % _PERIOD - _PERIOD / 2
    return bool(np.abs(slips).max() <= _TIMING_TOLERANCE)


def _folded(received: Complex) -> Complex:
    return np.asarray((received - received.mean()).reshape(-1, _PERIOD).mean(axis=0))


def _correlation(received: Complex, waveform: Complex) -> Real:
    return np.abs(circular_correlation(waveform, _folded(received), _UPSAMPLING))


def _match(received: Complex, waveform: Complex) -> float:
    """Return the correlation coefficient at the best delay: 1 for a clean copy."""
    scale = np.sqrt(mean_power(_folded(received)) * mean_power(waveform))
    return float(_correlation(received, waveform).max() / scale) if scale else 0.0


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
        with verdict.judging(_RELEASES), _opened(connect, "the device", timeout_s):
            pass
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
            board = GuardedBoard(device, worker, layout)
            with verdict.judging("takes each bit of each part"):
                for codes in [*_walking_bits(layout), layout.parked]:
                    board.apply(codes)
                    require_held(codes)
        if verdict.held and read_back is not None:
            with verdict.judging("keeps its codes after close"):
                require_held(layout.parked)
        with verdict.judging(_RELEASES), _opened(connect, "the device", timeout_s):
            pass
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
        sounder, layout, width_hz = rig.sounder, checked.layout, checked.bandwidth_hz
        sounder.start()
        with verdict.judging("covers the occupied band"):
            if sounder.abilities.phase:  # else it gives one power for the whole band
                _require((np.diff(sounder.freq_hz) > 0).all(), "its frequencies do not rise")
                low, high = sounder.freq_hz[[0, -1]]
                _require(
                    np.allclose([low, high], [-width_hz / 2, width_hz / 2], rtol=0.25),
                    f"its offsets run from {low:g} to {high:g} Hz in a band of {width_hz:g} Hz",
                )
        with verdict.judging("gives a response and its noise"):
            before = sounder.captures
            sounding, shape = sounder.measure(), sounder.freq_hz.shape
            _require(sounder.captures > before, "it does not count its captures")
            _require(
                sounding.response.shape == sounding.noise.shape == shape, "their lengths differ"
            )
            _require(np.isfinite(sounding.response).all(), "the response has NaN or infinity")
            _require((sounding.noise >= 0).all(), "the noise is not a variance")
            _require(sounding.has_signal and not sounding.clipped, "it has no signal, or it clips")
        with verdict.judging("repeats a measurement"):
            first, second = (_sound(rig, layout.parked) for _ in range(2))
            change_db = to_db(mean_power(second - first) / mean_power(first))
            _require(change_db < -15, f"two soundings of one state differ by {change_db:.0f} dB")
        with verdict.judging("sees each tap as soon as it is set"):
            _sees_each_tap(rig)
    return verdict.result()


def _sound(rig: Rig, codes: Codes) -> Complex:
    rig.board.apply(codes)
    response = rig.sounder.measure().response
    # Free timing leaves the phase slope of a raw sounding open, but not its magnitude.
    return np.abs(response) if rig.sounder.slip_s else response


def _sees_each_tap(rig: Rig) -> None:
    layout = rig.bench.layout
    for tap, kind in enumerate(layout.kinds):
        states = [layout.parked, *(with_taps(layout.parked, {tap: c}) for c in _far_codes(kind))]
        # Each state is sounded twice. If the first lags behind the board, the second shows it.
        pairs = np.array([[_sound(rig, codes) for _ in range(2)] for codes in states])
        rig.board.apply(layout.parked)
        _require(
            mean_power(pairs[1:, 0] - pairs[0, 1]) > 4 * mean_power(pairs[:, 0] - pairs[:, 1]),
            f"{kind.noun} {tap} changes nothing, or does so late",
        )


def _far_codes(kind: TapKind) -> list[Code]:
    """Return a tap at full gain, both ways round if it can turn, or a control at its ends."""
    if isinstance(kind, FreeControl):
        codes: list[Code] = [(0,), (kind.actuator.levels - 1,)]
    else:
        codes = [kind.reference, kind.rounded(-1)]
    return [code for code in codes if code != kind.parked]
