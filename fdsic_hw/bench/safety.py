"""The power budget that protects the receiver: from the bench file, then from quiet captures.

    peak = PA output + PAPR + 20 log10(leakage + board)

Both terms are amplitude gains from the PA's output to the RX port, and they add in phase.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.sounder import Sounder, Sounding
from fdsic_calibration.sounding.timing import align_to, slip_ramps
from fdsic_common.arrays import Complex, Real, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.guards import OverBudget
from fdsic_drivers.interfaces import Board, Codes
from fdsic_drivers.taps import ModulatorTap
from fdsic_hw.bench import drivers
from fdsic_hw.bench.loading import switches_pa
from fdsic_hw.bench.model import Bench, SafetyTable

_TOLERANCE_DB = 1.0  # of a stated gain. Analog parts differ by as much again from unit to unit
_NULL_OFFSET = 0.12  # of a modulator's radius, on each axis: the most that users have measured
_PLUTO_TONE = 2.0  # at TX gain 0 dB: the DAC's end, of which the driver's full scale is half
_BARE_PLUTO_DBM = 13.0  # 6 dB over what a Pluto gives, so any more is a PA's doing
_OVERSTATED_DB = 3.0  # taps differ from their stated gain by a dB or two
_TRIED_TAPS = 4  # one capture each. The others are taken to be like them
_HIGHEST_FULL_SCALE_DBM = 20.0  # assumed of any receiver at its lowest gain, or over its limit
_TRAFFIC_PAPR_DB = 12.0  # Gaussian samples, as OFDM's are, pass this once in ten million
_STATE_ERROR = 0.04  # of a weight, between two states: as on a measured PE44820
_ANALOG_SLOPE = 4.0  # an analog law's steepest slope, over its mean
_MOST_UNREAD = 64  # writes, after which the last reading no longer counts


class _Paths(NamedTuple):
    """The two terms at the worst codes, and where the larger one's size comes from."""

    leakage: float
    board: float
    cause: str


def worst_input_dbm(bench: Bench) -> float | None:
    """Return the peak at the RX port at `tx_gain_db`, at the worst codes that there are."""
    return _peak_dbm(bench, _stated_paths(bench)) if bench.safety else None


def check_budget(bench: Bench) -> None:
    """Warn of what the file leaves unprotected. If that forbids transmitting, raise InputError.

    A simulated twin only warns of what its real bench would refuse.
    """
    real = bench.real
    if real.simulated:
        return
    if real.radio.driver == "pluto":
        _check_range(real, drivers.built_in("pluto").Pluto.tx_gain_range_db)
    if real.safety is None:
        if not bench.simulated:
            gain = ", at_tx_gain_db" * ("tx_gain_db" not in real.radio.left_out)
            cure = f"Add a [safety] table with pa_output_dbm{gain} and rx_limit_dbm."
            warn("no_power_budget", f"nothing protects the receiver. {cure}")
        return
    try:
        if real.safety.at_tx_gain_db is None and "tx_gain_db" not in real.radio.left_out:
            raise InputError(
                f"{real.name}: [safety] does not say at which TX gain the PA gives "
                f"{real.safety.pa_output_dbm:g} dBm. If you measured that at the present gain, "
                f"add this line to it, or else put in the gain that you used:\n"
                f"    at_tx_gain_db = {real.radio.tx_gain_db:g}"
            )
        if real.radio.driver == "pluto" and not switches_pa(real):
            _check_setup_tones(real)
    except InputError as refusal:
        if not bench.simulated:
            raise
        warn("power_budget", f"the real bench would be refused. {refusal}")


def safe_tx_gain_db(
    bench: Bench, gain_range_db: tuple[float, float] = (-math.inf, math.inf)
) -> float:
    """Return the highest TX gain, up to the bench's, at which the file says any codes are safe."""
    _check_range(bench, gain_range_db)
    if bench.safety is None:
        return bench.radio.tx_gain_db
    return _ceiling_db(bench, _stated_paths(bench), bench.radio.tx_gain_db, gain_range_db[0])


class CodeBudget:
    """Keeps the budget by the choice of codes, where fdsic cannot lower the TX gain.

    A write may be missed, so each control may hold any state of the last few writes. Codes are
    admitted if either bound on the amplitude at the RX port is within the limit:

        leakage + sum of each tap's largest possible weight
        the last reading + sum of how far each tap's possible weights lie apart

    Args:
        depth_db: That of the first codes, which a run has measured. None where they are parked.
    """

    def __init__(self, bench: Bench, first: Codes, depth_db: float | None) -> None:
        self._bench, stated = bench, _stated_paths(bench)
        papr_db = max(_TRAFFIC_PAPR_DB, bench.waveform.preamble().papr_db)
        self._sent_dbm, self._leakage = _output_dbm(bench) + papr_db, stated.leakage
        self._limit = db_to_amplitude(_safety(bench).rx_limit_dbm - self._sent_dbm)
        self._is_ample = stated.leakage + stated.board <= self._limit
        self._level, self._written = math.inf, [first]
        if bench.layout.is_controls and not self._is_ample:  # no codes can be told to be safe
            self._refuse(stated.leakage + stated.board, "this board's worst codes")
        if self._is_ample:
            return
        self._parked = stated.leakage + _tap_sum(bench, parked=True)
        if depth_db is not None:
            self._level = self._parked * db_to_amplitude(-depth_db)
        if (level := min(self._level, self._parked)) > self._limit:
            self._refuse(level, "the parked board" if depth_db is None else "the run's codes")

    def note(self, reading: Reading) -> None:
        if not self._is_ample and reading.codes == self._written[-1]:
            self._level = self._parked * db_to_amplitude(-reading.cancellation_db)
            del self._written[:-2]

    def admit(self, codes: Codes) -> None:
        if self._is_ample:
            return
        if codes not in self._written[-2:]:  # the way back is always open
            largest = self._reach([*self._written[-2:], codes])[0]
            apart = self._reach([*self._written, codes])[1]
            if (level := min(self._leakage + largest, self._level + apart)) > self._limit:
                self._refuse(level, "the next codes")
        self._written.append(codes)
        if len(self._written) > _MOST_UNREAD:
            self._level, self._written = math.inf, self._written[-2:]

    def _reach(self, written: list[Codes]) -> tuple[float, float]:
        """Return the two sums, over every mix of these codes' states."""
        layout, largest, apart = self._bench.layout, 0.0, 0.0
        for tap, (kind, gain_db) in enumerate(zip(layout.kinds, layout.tap_gains_db, strict=True)):
            states = (np.unique(each) for each in zip(*(c[tap] for c in written), strict=True))
            weights = kind.nominal.weight(*np.ix_(*states)).ravel()
            is_analog = any(control.part.is_analog for control in kind.controls)
            gain = db_to_amplitude(gain_db + _TOLERANCE_DB * (1 + is_analog))
            most, way = np.abs(weights).max(), np.abs(weights - weights[:, None]).max()
            if isinstance(kind, ModulatorTap):
                most += kind.peak_weight * _NULL_OFFSET
            elif is_analog:  # whose law is not known
                most, way = min(_ANALOG_SLOPE * most, kind.peak_weight), _ANALOG_SLOPE * way
            largest += gain * most
            apart += gain * min(way + _STATE_ERROR * most * (weights.size > 1), 2 * most)
        return largest, apart

    def _refuse(self, level: float, what: str) -> None:
        peak_dbm = self._sent_dbm + to_db(level**2)
        limit_dbm = _safety(self._bench).rx_limit_dbm
        raise OverBudget(
            f"{self._bench.name}: with {what}, peaks of {peak_dbm:.1f} dBm could reach a receiver "
            f"that stands {limit_dbm:g} dBm, and fdsic cannot lower this transmitter's gain. Tune "
            "at a lower power, and go on with `fdsic track --from-run`. "
            + _pad(peak_dbm - limit_dbm)
        )


def _check_range(bench: Bench, gain_range_db: tuple[float, float]) -> None:
    (lowest_db, highest_db), wanted_db = gain_range_db, bench.radio.tx_gain_db
    if not lowest_db <= wanted_db <= highest_db:
        raise InputError(
            f"{bench.name}: radio.tx_gain_db = {wanted_db:g} is outside this radio's range. "
            f"Use {lowest_db:g} to {highest_db:g} dB."
        )


def quiet_check(
    bench: Bench, board: Board, lowest_db: float = -math.inf
) -> Callable[[Sounder, Sounding], float] | None:
    """Return what a sounder calls with its first, quiet sounding, to get its TX ceiling.

    That is None where no capture could lower the ceiling.
    """
    if bench.safety is None:
        return None
    stated, is_absolute = _stated_paths(bench), bench.has_analyser
    if not is_absolute and (bench.layout.is_controls or stated.leakage + stated.board >= 1):
        return None

    def check(sounder: Sounder, parked: Sounding) -> float:
        paths = _measured_paths(bench, board, sounder, parked)
        if _peak_dbm(bench, paths) < _peak_dbm(bench, stated) + _TOLERANCE_DB:
            return sounder.tx_ceiling_db
        return _ceiling_db(bench, paths, sounder.tx_ceiling_db, lowest_db)

    return check


def _measured_paths(bench: Bench, board: Board, sounder: Sounder, parked: Sounding) -> _Paths:
    """Open a few taps in turn, and set them and the parked channel against the file.

    An analyser's S21 is absolute. A radio gives only the ratio of leakage to taps, so its scale
    comes from one stated figure or the other, whichever makes the worse case.
    """
    safety, layout, stated = _safety(bench), bench.layout, _stated_paths(bench)
    # From a response to a path's gain: exact for an analyser, and for a radio at its highest.
    scale = db_to_amplitude(bench.radio.tx_gain_db - _output_dbm(bench) - sounder.tx_gain_db)
    leakage, leakage_floor = _rms(parked.response, parked.noise)
    if is_absolute := bench.has_analyser:
        scale *= db_to_amplitude(sounder.tx_gain_db)
        alone = _Paths(scale * leakage, 0, _measured_leakage(bench, scale * leakage))
        if layout.is_controls:
            return alone
        if _peak_dbm(bench, alone, sounder.tx_gain_db) > safety.rx_limit_dbm:
            raise InputError(f"{bench.name}: {_excess(bench, alone)}")  # so open no tap
    else:
        full_scale_dbm = _HIGHEST_FULL_SCALE_DBM + max(safety.rx_limit_dbm, 0)
        full_scale_dbm -= sounder.rx_gain_db - sounder.rx_gain_range_db[0]
        scale *= db_to_amplitude(full_scale_dbm) * bench.waveform.rms

    tried = np.unique(np.linspace(0, layout.taps - 1, _TRIED_TAPS).round().astype(int))
    heard, floors = np.transpose([_open_tap(bench, board, sounder, parked, tap) for tap in tried])
    gains = db_to_amplitude(np.array(layout.tap_gains_db))
    ratios = np.maximum(heard, floors) / gains[tried]
    usual = float(np.median(ratios[ratios >= ratios.max() / 10]))  # dead taps left out
    if not is_absolute:
        by_taps = 1 / usual if heard.any() else min(1 / usual, scale)
        by_leakage = min(stated.leakage / max(leakage, leakage_floor), scale)
        # isolation_db is a least value, so it may be prudent by as much as the budget can bear:
        # that counts all taps in phase, where a tune opens them one at a time.
        is_prudent = by_leakage < by_taps * np.clip(layout.taps, 2, 4) or not heard.any()
        scale = by_taps if is_prudent else by_leakage
    errors = np.full(layout.taps, scale * usual * heard.any())
    errors[tried] = scale * heard / gains[tried]
    leakage *= scale
    taps = float(np.sum(errors * gains * [kind.peak_weight for kind in layout.kinds]))

    cause = _measured_leakage(bench, leakage)
    if leakage - _tap_sum(bench, parked=True) > stated.leakage * db_to_amplitude(_OVERSTATED_DB):
        warn(
            "isolation_overstated", f"{cause}. The power budget now uses that. Lower isolation_db."
        )
    if taps - stated.board > leakage - stated.leakage:
        cause = f"the taps measure up to {to_db(errors.max() ** 2):.0f} dB over board.tap_gain_db"
        cause += ", unless safety.isolation_db is that much too low" * (not is_absolute)
        cause += ", so measure and correct the file"
    passive = 1 if is_absolute else max(leakage + taps, 1)  # no more comes back than was sent
    return _Paths(leakage / passive, taps / passive, cause)


def _open_tap(
    bench: Bench, board: Board, sounder: Sounder, parked: Sounding, tap: int
) -> tuple[float, float]:
    """Return the `_rms` of what one tap adds at its stated gain."""
    layout = bench.layout
    try:
        board.apply([*layout.parked[:tap], layout.kinds[tap].reference, *layout.parked[tap + 1 :]])
        opened = sounder.measure()
    finally:
        board.apply(layout.parked)
    if opened.clipped and sounder.rx_gain_db < sounder.rx_gain_range_db[0] + 1:
        raise InputError(
            f"{bench.name}: tap {tap} clips the receiver at its lowest gain, with TX gain "
            f"{sounder.tx_gain_db:g} dB. Check board.tap_gain_db, and lower radio.tx_gain_db."
        )
    ramps = slip_ramps(sounder.freq_hz, sounder.slip_s, 1e-9 * float(np.ptp(layout.delays_ns)))
    added = align_to(parked.response, opened.response, ramps) - parked.response
    return _rms(added, parked.noise + opened.noise)


def _rms(response: Complex, noise: Real) -> tuple[float, float]:
    """Return the rms apart from noise, or 0 if that is under the noise, and the noise's rms."""
    floor = float(np.median(noise)) + 1e-30
    power = mean_power(response[noise <= 100 * floor]) - floor  # a spur's subcarriers left out
    return math.sqrt(power) if power > floor else 0.0, math.sqrt(floor)


def _measured_leakage(bench: Bench, leakage: float) -> str:
    trusting = "if board.tap_gain_db is right, " * (bench.radio.driver not in drivers.ANALYSERS)
    return (
        f"{trusting}the isolation is about {-to_db(leakage**2):.0f} dB, and safety.isolation_db "
        f"states {_safety(bench).isolation_db:g} dB"
    )


def _stated_paths(bench: Bench) -> _Paths:
    safety = _safety(bench)
    leakage = db_to_amplitude(-safety.isolation_db)
    if bench.layout.is_controls:
        # It states no gains, so it may pass everything, but only an active board passes more.
        board = db_to_amplitude(-(safety.board_loss_db or 0.0))
        cause = "that rests on safety.isolation_db and safety.board_loss_db, which you can measure"
        return _Paths(leakage, board if board > 1 else min(board, 1 - leakage), cause)
    board, cause = _tap_sum(bench), "most of that comes through the taps, all open and in phase"
    if leakage > board:
        cause = f"most of that is leakage, at safety.isolation_db = {safety.isolation_db:g}"
        cause += ", so state more if you measure more"
    return _Paths(leakage, board, cause)


def _tap_sum(bench: Bench, parked: bool = False) -> float:
    """Return the gain of all taps in phase, each at its most or parked, with its tolerances."""
    total = 0.0
    for kind, gain_db in zip(bench.layout.kinds, bench.layout.tap_gains_db, strict=True):
        is_analog = any(control.part.is_analog for control in kind.controls)
        weight = float(abs(kind.nominal.weight(*kind.parked))) if parked else kind.peak_weight
        weight += kind.peak_weight * _NULL_OFFSET * isinstance(kind, ModulatorTap)
        total += weight * db_to_amplitude(gain_db + _TOLERANCE_DB * (1 + is_analog))
    return total


def _check_setup_tones(bench: Bench) -> None:
    """A Pluto calibrates with tones at full power, which meet a parked board."""
    stated, limit_dbm = _stated_paths(bench), _safety(bench).rx_limit_dbm
    tone_dbm = _output_dbm(bench) - bench.radio.tx_gain_db
    tone_dbm += to_db((_PLUTO_TONE / bench.waveform.rms) ** 2)
    board = stated.board if bench.layout.is_controls else _tap_sum(bench, parked=True)
    peak_dbm = tone_dbm + to_db((stated.leakage + board) ** 2)
    tones = f"a Pluto sends full-power tones while it is set up, here of up to {tone_dbm:.0f} dBm"
    cure = "Let the board's bus switch the PA, as with pa_enable_pin."
    if peak_dbm > limit_dbm:
        raise InputError(
            f"{bench.name}: {tones}. With safety.isolation_db = "
            f"{_safety(bench).isolation_db:g}, {peak_dbm:.1f} dBm could reach a receiver that "
            f"stands {limit_dbm:g} dBm, whatever tx_gain_db is. "
            + (cure if tone_dbm > _BARE_PLUTO_DBM else _pad(peak_dbm - limit_dbm))
        )
    if tone_dbm > _BARE_PLUTO_DBM:
        warn("no_pa_enable", f"{tones}. The receiver stands them; the PA may not. {cure}")


def _ceiling_db(bench: Bench, paths: _Paths, ceiling_db: float, lowest_db: float) -> float:
    """Lower a ceiling by whole dB until the peak is within the limit, and warn of that."""
    excess_db = _peak_dbm(bench, paths, ceiling_db) - _safety(bench).rx_limit_dbm
    if excess_db <= 0:
        return ceiling_db
    safe_db = ceiling_db - math.ceil(excess_db)
    if safe_db < lowest_db:
        cure = f"TX gain must be {safe_db:g} dB or less"
        if "tx_gain_db" in bench.radio.left_out:
            cure = "lower your source's power by as much"
        raise InputError(f"{bench.name}: {_excess(bench, paths)} Without that, {cure}.")
    cut = f"so TX gain is {safe_db:g} dB, not {bench.radio.tx_gain_db:g} dB"
    warn("power_budget", f"the power budget is passed, {cut}: {_excess(bench, paths)}")
    return safe_db


def _excess(bench: Bench, paths: _Paths) -> str:
    peak_dbm, limit_dbm = _peak_dbm(bench, paths), _safety(bench).rx_limit_dbm
    return (
        f"at the worst codes, peaks of {peak_dbm:.1f} dBm could reach a receiver that stands "
        f"{limit_dbm:g} dBm; {paths.cause}. {_pad(peak_dbm - limit_dbm)}"
    )


def _pad(excess_db: float) -> str:
    return (
        f"An attenuator of {math.ceil(excess_db)} dB before the receiver will do, with "
        "safety.rx_limit_dbm raised by as much."
    )


def _peak_dbm(bench: Bench, paths: _Paths, tx_gain_db: float | None = None) -> float:
    rise_db = 0 if tx_gain_db is None else tx_gain_db - bench.radio.tx_gain_db
    is_tone = bench.radio.bandwidth_hz == 0 and "tx_gain_db" in bench.radio.left_out
    sent_dbm = _output_dbm(bench) + rise_db + (0 if is_tone else bench.waveform.preamble().papr_db)
    return sent_dbm + to_db((paths.leakage + paths.board) ** 2)


def _safety(bench: Bench) -> SafetyTable:
    assert bench.safety is not None
    return bench.safety


def _output_dbm(bench: Bench) -> float:
    assert bench.pa_output_dbm is not None
    return bench.pa_output_dbm
