"""Reading the cancellation at given codes, with no tuning."""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import db_to_power, mean_power, to_db
from fdsic_common.errors import HardwareError, InputError
from fdsic_hw.bench.rig import ReadDbm, open_spectrum_analyser
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, open_session
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import AnalyserReading, Measurement
from fdsic_hw.tuning.methods import search_for

_LEAST_OVER_FLOOR = 0.25  # a reading 1 dB above the analyser's own noise
_PARKED_OVER_FLOOR_DB = 10.0


def measure(
    bench: BenchOrRig,
    codes: Sequence[Sequence[int]],
    *,
    out: PathLike | None = None,
    progress: Progress = None,
    note: str | None = None,
    earlier_db: float | None = None,
) -> Measurement:
    """Infer the bare channel as `tune` does, measure at the codes, and leave the board there.

    Args:
        bench: A bench file, a loaded bench or an open one. None is the simulated default.
        codes: One code for each tap.
        out: Where to make a run folder. None writes nothing.
        note: A line of text to keep with that run.
        earlier_db: What these codes gave before, to keep beside the new figure.
    """
    source, described = loaded(bench)
    wanted = described.layout.checked(codes)
    make_tuner = search_for(described.layout, tap_tables(described))
    with (
        recording(described, "measure", "none", out, progress, note, source.warnings) as recorder,
        open_spectrum_analyser(described) as read_dbm,  # before anything transmits
        open_session(source, recorder) as session,
    ):
        if read_dbm and session.rig.radio is None:
            raise InputError("the spectrum analyser needs a transmitter that fdsic can switch.")
        tuner = make_tuner(session.meter, recorder.begin)
        final = tuner.measure(wanted)
        analysed = None if read_dbm is None else _read_analyser(read_dbm, session, final)
        depth = session.depth(tuner, final)
        recorder.keep(Measurement(**depth, spectrum_analyser=analysed, earlier_db=earlier_db))
    return recorder.result(Measurement)


def _read_analyser(read_dbm: ReadDbm, session: Session, final: Reading) -> AnalyserReading:
    meter, radio, preamble = session.meter, session.rig.radio, session.rig.bench.waveform.preamble()
    assert radio is not None
    tuned_dbm, parked = read_dbm(), meter.read(meter.layout.parked)
    parked_dbm = read_dbm()
    meter.return_to(final)
    radio.stop()
    floor_dbm = read_dbm()
    radio.transmit(preamble.waveform)  # as an open bench is promised
    if parked_dbm < floor_dbm + _PARKED_OVER_FLOOR_DB:
        raise HardwareError(
            f"the spectrum analyser hardly sees the transmitter: {parked_dbm:.1f} dBm with it on "
            f"and {floor_dbm:.1f} dBm with it off. Check its cable, or lower its attenuation."
        )
    floor_mw = db_to_power(floor_dbm)
    parked_mw, residual_mw = (db_to_power(dbm) - floor_mw for dbm in (parked_dbm, tuned_dbm))
    least_mw = _LEAST_OVER_FLOOR * floor_mw
    residual_dbm = to_db(max(residual_mw, least_mw))
    # The null may be read at more TX gain than the receiver stands with the board parked.
    reference_dbm = to_db(parked_mw) + final.gains.tx_db - parked.gains.tx_db + meter.parked_db
    shape = np.abs(parked.raw.response) ** 2 / mean_power(parked.raw.response)
    sent_dbfs = to_db(float(shape @ np.abs(preamble.symbols / preamble.fft_size) ** 2))
    parked_dbfs = sent_dbfs + meter.level_db(parked) + sum(parked.gains)
    return AnalyserReading(
        cancellation_db=reference_dbm - residual_dbm,
        noise_limited=residual_mw < least_mw,
        parked_dbm=to_db(parked_mw),
        residual_dbm=residual_dbm,
        floor_dbm=floor_dbm,
        full_scale_dbm=to_db(parked_mw) - parked_dbfs,
        rx_gain_db=parked.gains.rx_db,
    )
