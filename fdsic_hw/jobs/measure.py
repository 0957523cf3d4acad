"""Reading the cancellation at given codes, with no tuning."""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import db_to_power, mean_power, to_db
from fdsic_common.errors import HardwareError, InputError
from fdsic_hw.bench import drivers
from fdsic_hw.bench.loading import owns_transmitter
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import ReadDbm, open_spectrum_analyser
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.resume import Resuming, codes_of_run
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, open_session
from fdsic_hw.jobs.tune import Tuning
from fdsic_hw.runs.folder import RunSource, load_run
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import AnalyserReading, Measurement
from fdsic_hw.tuning.tuner import Tracker

_LEAST_OVER_FLOOR = 0.25  # a reading 1 dB above the analyser's own noise
_PARKED_OVER_FLOOR_DB = 10.0


def measure(
    bench: BenchOrRig,
    codes: Sequence[Sequence[int]] | None = None,
    *,
    from_run: RunSource = None,
    out: PathLike | None = None,
    progress: Progress = None,
    note: str | None = None,
) -> Measurement:
    """Infer the bare channel as `tune` does, measure at the codes, and leave the board there.

    Args:
        bench: A bench file, a loaded bench or an open one. None is the simulated default.
        codes: One code for each tap.
        from_run: In their place, a run's codes, whose depth is kept beside the new one. With a
            listening radio the reference is the run's too, and the board is never parked.
        out: Where to make a run folder. None writes nothing.
        note: A line of text to keep with that run.
    """
    source, described = loaded(bench)
    if (codes is None) == (from_run is None):
        raise InputError("give measure either codes or from_run.")
    resuming, earlier = None, {}
    if codes is None:
        run = load_run(from_run)
        resuming = Resuming(run, described) if _may_listen(described) else None
        codes = codes_of_run(run, described)
        earlier["earlier_db"] = run.result["cancellation_db"]
        earlier["earlier_noise_limited"] = run.result.get("noise_limited", False)
    wanted, tuning = described.layout.checked(codes), resuming or Tuning(described, "search", None)
    with (
        recording(described, "measure", "none", out, progress, note, source.warnings) as recorder,
        open_spectrum_analyser(described) as read_dbm,  # before anything transmits
        open_session(source, recorder, resuming.start if resuming else None) as session,
    ):
        if read_dbm and session.rig.radio is None:
            raise InputError("the spectrum analyser needs a transmitter that fdsic can switch.")
        meter, tuner = session.meter, tuning.tuner(session)
        assert isinstance(tuner, Tracker)
        if resuming:
            resuming.take_up(session, tuner)
            final = meter.settle(meter.read(wanted))
        else:
            final = tuner.measure(wanted)
        analysed = None if read_dbm is None else _read_analyser(read_dbm, session, final)
        depth = session.depth(tuner, final)
        recorder.keep(Measurement(**depth, **earlier, spectrum_analyser=analysed))
    return recorder.result(Measurement)


def _may_listen(bench: Bench) -> bool:
    """Whether the sensor is a listening radio, or a plug-in that may prove to be one."""
    driver = bench.radio.driver
    kind = bench.sensor or drivers.sensor_kind(drivers.plugin_factory(driver, bench.path))
    return kind != "detector" and not owns_transmitter(bench)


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
