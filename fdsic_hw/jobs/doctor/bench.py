"""Checks of all but the board: the file, the libraries, the power and the leakage's level."""

import math
from collections.abc import Iterator

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.wording import counted
from fdsic_drivers.parts import Attenuator, PhaseShifter, VectorModulator
from fdsic_hw.bench import drivers
from fdsic_hw.bench.doubts import band_doubt, band_text, parts_with_bands, unlikely_values
from fdsic_hw.bench.loading import owns_transmitter
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import check_budget, safe_tx_gain_db, worst_input_dbm
from fdsic_hw.jobs.doctor.findings import Finding

_NOUNS = {Attenuator: "attenuator", PhaseShifter: "phase shifter", VectorModulator: "modulator"}
AMPLE_SNR_DB = 40.0  # the depth of a good null
_LOADS_OFF_CHANGE = 0.2  # of the level: more than drift, and less than a useful board makes
_CROSSTALK_SWEEPS = 16
_CROSSTALK_TERMS = 5  # enough for a turn of phase across the band


def check_file(bench: Bench) -> Iterator[Finding]:
    radio, layout = bench.radio, bench.layout
    noun = "simulated " * bench.simulated + ("control" if layout.is_controls else "tap")
    band = f"over {bench.band_text} at {radio.center_hz / 1e6:g} MHz"
    yield Finding("bench file", "ok", f"{counted(layout.taps, noun)}, {band}.")
    for value in unlikely_values(bench):
        yield Finding("bench file", "warning", value.message, value.kind)
    yield from _libraries(bench)
    for part in parts_with_bands(bench):
        check = _NOUNS.get(type(part), "part")
        if doubt := band_doubt(bench, part):
            yield Finding(check, "warning", doubt.message, doubt.kind)
        else:
            yield Finding(check, "ok", f"{band_text(part)}.")


def _libraries(bench: Bench) -> Iterator[Finding]:
    """Try the bench's own libraries, or with no bench file all that a real one might need."""
    wanted = (bench.radio.driver, bench.board.driver)
    for driver in (*drivers.RADIOS, *drivers.BOARDS):
        if not (driver in wanted or (bench.simulated and bench.path is None)):
            continue
        if (load := getattr(drivers.built_in(driver), "import_library", None)) is None:
            continue
        try:
            load()
        except HardwareError as error:
            yield Finding("library", "fault" if driver in wanted else "note", str(error))
        else:
            yield Finding("library", "ok", f"what {driver} needs is installed.")


def check_power(bench: Bench) -> Iterator[Finding]:
    """Make the checks that opening the bench will. They log what is wrong."""
    check_budget(bench)
    if bench.safety is None:
        return
    limit, output = f"{bench.safety.rx_limit_dbm:g} dBm", f"{bench.pa_output_dbm:g} dBm"
    if not owns_transmitter(bench):
        detail = f"no codes are tried that could pass {limit}, if the PA gives {output}."
        yield Finding("power budget", "ok", detail)
    elif safe_tx_gain_db(bench) >= (gain_db := bench.radio.tx_gain_db):
        peaks = f"peaks of {worst_input_dbm(bench):.1f} dBm at worst, against a limit of {limit}"
        detail = f"{peaks}, if the PA gives {output} at TX gain {gain_db:g} dB."
        yield Finding("power budget", "ok", detail)


def snr_db(reading: Reading) -> float:
    return to_db(mean_power(reading.response)) - to_db(float(reading.raw.noise.mean()))


def check_signal(meter: Meter, bench: Bench) -> Iterator[Finding]:
    parked = meter.parked
    heard = f"the leakage is {_level(meter, bench)}, and {snr_db(parked):.0f} dB over the noise."
    if snr_db(parked) >= AMPLE_SNR_DB or not meter.sounder.abilities.phase:
        yield Finding("signal", "ok", heard)
    else:
        longer = "narrow the IF bandwidth" if bench.has_analyser else "raise waveform.averages"
        cure = f"Noise will limit the depth: raise tx_gain_db, or {longer}."
        if not meter.sounder.abilities.own_signal:
            cure = "Noise or a far end will limit the depth: send more power, or more of the time."
        yield Finding("signal", "warning", f"{heard} {cure}", "weak_signal")
    if not meter.sounder.abilities.gain:
        return
    peak = (
        f"peaks of {to_db(parked.raw.peak**2):.0f} dBFS at TX gain {parked.gains.tx_db:g} dB and "
        f"RX gain {parked.gains.rx_db:g} dB."
    )
    # A radio's own gain steps may leave it up to a dB under its ceiling.
    if parked.gains.tx_db < meter.sounder.tx_ceiling_db - 1:
        cure = "Any more would clip: lower tx_gain_db, or put an attenuator before the receiver."
        yield Finding("clipping", "warning", f"{peak} {cure}", "tx_gain_cut")
    else:
        yield Finding("clipping", "ok", peak)


def check_own_leakage(meter: Meter, bench: Bench) -> Finding:
    """Judge what is heard with loads on the ports."""
    check, is_heard = "own leakage", meter.parked.raw.has_signal
    if is_heard and all(_board_responds(meter) for _ in range(2)):
        detail = (
            "the board's codes change what the receiver hears, so the board is still wired in. "
            "Put 50 ohm loads on the TX and RX ports, or leave out --terminated."
        )
        return Finding(check, "warning", detail, "not_terminated")
    if bench.has_analyser:
        stated_db = math.ceil(_crosstalk_db(meter))
        detail = (
            f"the analyser's crosstalk is {stated_db} dB or less. Write crosstalk_db = {stated_db} "
            "under [radio.options], and no figure will count it as cancellation."
        )
        return Finding(check, "note", detail, "analyser_crosstalk")
    if not is_heard:
        return Finding(check, "ok", f"it is lost in the noise, at most {_level(meter, bench)}.")
    detail = (
        f"it is {_level(meter, bench)}. Compare that with the leakage that `fdsic doctor` shows on "
        "the wired bench. A cancellation deeper than their difference is partly that of the radio."
    )
    return Finding(check, "note", detail)


def _board_responds(meter: Meter) -> bool:
    # A tap at full gain, and each control of a `controls` board at the far end of its range.
    moved = tuple(
        kind.reference
        if kind.reference != kind.parked
        else (0 if 2 * kind.parked[0] >= kind.controls[0].levels else kind.controls[0].levels - 1,)
        for kind in meter.layout.kinds
    )
    parked = meter.read(meter.layout.parked)
    return meter.responds(parked, moved, _LOADS_OFF_CHANGE * math.sqrt(parked.power))


def _crosstalk_db(meter: Meter) -> float:
    """Crosstalk is smooth across the band, so a polynomial holds it and little of the noise."""
    sweeps = [meter.read(meter.layout.parked).response for _ in range(_CROSSTALK_SWEEPS)]
    smooth, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, meter.freq_hz.size), _CROSSTALK_TERMS))
    return to_db(mean_power(smooth @ (smooth.T @ np.mean(sweeps, axis=0))))


def _level(meter: Meter, bench: Bench) -> str:
    """Refer the parked level to gains that are the same on a wired bench and a terminated one."""
    level_db = meter.level_db(meter.parked)
    if not meter.sounder.abilities.gain:
        unit = "dB from TX samples to RX samples" if meter.sounder.abilities.phase else "dBm"
        return f"{level_db:.1f} {'dB as S21' if bench.has_analyser else unit}"
    sent_dbfs = to_db(bench.waveform.rms**2) + bench.radio.tx_gain_db
    return f"{level_db + sent_dbfs:.1f} dBFS when referred to RX gain 0 dB"
