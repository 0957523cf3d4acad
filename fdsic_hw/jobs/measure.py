"""Reading the cancellation at given codes, with no tuning."""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.procedures.nulls import auto_range, settle
from fdsic_common.arrays import db_to_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.rig import ReadDbm, Rig, open_spectrum_analyser
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.controls import measure_controls
from fdsic_hw.jobs.learnt import dead_taps_of, learnt_spectra, parked_depth_db
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, bench_of, loaded, open_session
from fdsic_hw.jobs.tuned import tune_result
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import AnalyserReading, Measurement, TuneResult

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
    bench = loaded(bench)
    checked = bench_of(bench)
    wanted = checked.layout.checked(codes)
    tables, earlier = tap_tables(checked), bench.warnings
    with (
        recording(checked, "measure", "none", out, progress, note, earlier) as recorder,
        open_spectrum_analyser(checked) as read_dbm,  # before anything transmits
        open_session(bench, recorder, tables) as session,
    ):
        read = _measure_controls if checked.layout.is_controls else _measure_taps
        stored = read(session, wanted)
        analysed = None
        if read_dbm is not None:
            analysed = _read_analyser(read_dbm, session, wanted, stored.parked_db)
        result = Measurement(
            codes=wanted,
            cancellation_db=stored.cancellation_db,
            noise_limited=stored.noise_limited,
            isolation_db=stored.isolation_db,
            captures=session.rig.sounder.captures,
            dead_taps=stored.dead_taps,
            spectrum_analyser=analysed,
            earlier_db=earlier_db,
            reference=stored.reference,
            arrays=stored.arrays,
        )
        recorder.keep(result)
    return recorder.result(Measurement)


def _measure_taps(session: Session, codes: Codes) -> TuneResult:
    calibrator = session.survey()
    calibrator.learn_leaks()
    estimator = calibrator.estimator
    session.recorder.begin("measuring")
    final = settle(estimator, auto_range(estimator, estimator.measure(codes)))
    spectra, parked_db = learnt_spectra(estimator, final), parked_depth_db(estimator)
    return tune_result(session, final, spectra, "none", parked_db, dead_taps_of(estimator))


def _measure_controls(session: Session, codes: Codes) -> TuneResult:
    session.recorder.begin("measuring")
    return tune_result(session, *measure_controls(session, codes), "none")


def _read_analyser(
    read_dbm: ReadDbm, session: Session, codes: Codes, parked_db: float
) -> AnalyserReading:
    rig = session.rig
    assert rig.radio is not None
    tuned_dbm = read_dbm()
    session.prober.measure(rig.bench.layout.parked)  # which lowers the RX gain if it clips
    parked_dbfs = _received_dbfs(rig)
    parked_dbm = read_dbm()
    rig.board.apply(codes)
    rig.radio.stop()
    floor_dbm = read_dbm()
    rig.radio.transmit(rig.bench.waveform.preamble().waveform)  # as an open bench is promised
    if parked_dbm < floor_dbm + _PARKED_OVER_FLOOR_DB:
        raise HardwareError(
            f"the spectrum analyser hardly sees the transmitter: {parked_dbm:.1f} dBm with it on "
            f"and {floor_dbm:.1f} dBm with it off. Check its cable, or lower its attenuation."
        )
    floor_mw = db_to_power(floor_dbm)
    parked_mw, residual_mw = (db_to_power(dbm) - floor_mw for dbm in (parked_dbm, tuned_dbm))
    least_mw = _LEAST_OVER_FLOOR * floor_mw
    residual_dbm = to_db(max(residual_mw, least_mw))
    return AnalyserReading(
        cancellation_db=to_db(parked_mw) - residual_dbm + parked_db,
        noise_limited=residual_mw < least_mw,
        parked_dbm=to_db(parked_mw),
        residual_dbm=residual_dbm,
        floor_dbm=floor_dbm,
        full_scale_dbm=to_db(parked_mw) - parked_dbfs,
        rx_gain_db=rig.sounder.rx_gain_db,
    )


def _received_dbfs(rig: Rig) -> float:
    """Return the power that the radio sees on the used subcarriers."""
    preamble = rig.bench.waveform.preamble()
    spectrum = rig.sounder.measure().response * preamble.symbols / preamble.fft_size
    return to_db(float(np.sum(np.abs(spectrum) ** 2)))
