"""Checks of how loud the leakage is: over the noise, against full scale, and with loads on."""

import math
from collections.abc import Iterator

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.vna import VnaSounder
from fdsic_common.arrays import mean_power, to_db
from fdsic_hw.bench.rig import Rig
from fdsic_hw.jobs.doctor.finding import Finding

AMPLE_SNR_DB = 40.0  # the depth of a good null
_LOADS_OFF_CHANGE = 0.2  # of the level: more than drift, and less than a useful board makes


def level_db(rig: Rig, sounding: Sounding) -> float:
    """Return the gain from TX to RX, or the noise if that is more. An analyser's is its S21."""
    noise = float(sounding.noise.mean())
    gains_db = rig.sounder.tx_gain_db + rig.sounder.rx_gain_db if rig.radio else 0
    return to_db(max(mean_power(sounding.response) - noise, noise)) - gains_db


def snr_db(sounding: Sounding) -> float:
    return to_db(mean_power(sounding.response)) - to_db(float(sounding.noise.mean()))


def check_signal(rig: Rig, parked: Sounding) -> Iterator[Finding]:
    over_db = snr_db(parked)
    heard = f"the leakage is {_level_text(rig, parked)}, and {over_db:.0f} dB over the noise."
    if over_db >= AMPLE_SNR_DB:
        yield Finding("signal", "ok", heard)
    else:
        longer = "raise waveform.averages" if rig.radio else "narrow the IF bandwidth"
        cure = f"Noise will limit the depth: raise tx_gain_db, or {longer}."
        yield Finding("signal", "warning", f"{heard} {cure}", kind="weak_signal")
    if rig.radio is None:
        return
    sounder = rig.sounder
    peak = (
        f"peaks of {to_db(parked.peak**2):.0f} dBFS at TX gain {sounder.tx_gain_db:g} dB and "
        f"RX gain {sounder.rx_gain_db:g} dB."
    )
    # A radio's own gain steps may leave it up to a dB under its ceiling.
    if sounder.tx_gain_db < rig.radio.tx_ceiling_db - 1 or parked.clipped:
        cure = "Any more would clip: lower tx_gain_db, or put an attenuator before the receiver."
        yield Finding("clipping", "warning", f"{peak} {cure}", kind="tx_gain_cut")
    else:
        yield Finding("clipping", "ok", peak)


def check_own_leakage(rig: Rig, terminated: Sounding) -> Finding:
    if terminated.has_signal and all(_board_is_heard(rig) for _ in range(2)):
        return Finding(
            "own leakage",
            "warning",
            "the board's codes change what the receiver hears, so the board is still wired in. "
            "Put 50 ohm loads on the TX and RX ports, or leave out --terminated.",
            kind="not_terminated",
        )
    if isinstance(rig.sounder, VnaSounder):
        stated_db = math.ceil(rig.sounder.measure_crosstalk_db())
        return Finding(
            "own leakage",
            "note",
            f"the analyser's crosstalk is {stated_db} dB or less. Write crosstalk_db = {stated_db} "
            "under [radio.options], and no figure will count it as cancellation.",
            kind="analyser_crosstalk",
        )
    level = _level_text(rig, terminated)
    if not terminated.has_signal:
        return Finding("own leakage", "ok", f"none stands out of the noise, which is {level}.")
    return Finding(
        "own leakage",
        "note",
        f"it is {level}. Compare that with the leakage that `fdsic doctor` shows on the wired "
        "bench. A cancellation deeper than their difference is partly that of the radio itself.",
    )


def _board_is_heard(rig: Rig) -> bool:
    layout = rig.bench.layout
    meter = Meter(rig.sounder, rig.board, layout)
    before = meter.begin()
    # A tap at full gain, and each control of a `controls` board at the far end of its range.
    moved = [
        kind.reference
        if kind.reference != kind.parked
        else tuple(
            0 if 2 * state >= control.levels else control.levels - 1
            for state, control in zip(kind.parked, kind.controls, strict=True)
        )
        for kind in layout.kinds
    ]
    try:
        return meter.change(before, meter.read(tuple(moved))) > _LOADS_OFF_CHANGE * math.sqrt(
            before.power
        )
    finally:
        meter.return_to(before)


def _level_text(rig: Rig, sounding: Sounding) -> str:
    """Refer a level to gains that are the same on a wired bench and on a terminated one."""
    if rig.radio is None:
        return f"{level_db(rig, sounding):.1f} dB as S21"
    sent_dbfs = to_db(rig.bench.waveform.rms**2) + rig.bench.radio.tx_gain_db
    return f"{level_db(rig, sounding) + sent_dbfs:.1f} dBFS when referred to RX gain 0 dB"
