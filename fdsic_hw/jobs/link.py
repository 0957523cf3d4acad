"""The whole chain on a bench: isolation, analog tuning, ADC and digital cancellation."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.rx_gain import Capture
from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.guards import GuardedRadio
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.rig import Rig
from fdsic_hw.digital.bursts import FarEnd, Reception, cancel_again
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.comparison import (
    CancellerComparison,
    Spectrum,
    power_spectrum,
    score_cancellers,
)
from fdsic_hw.digital.methods import fit_each
from fdsic_hw.digital.training import Training
from fdsic_hw.files.samples import save_sigmf
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs import data_captures
from fdsic_hw.jobs.session import Progress, Session, open_session
from fdsic_hw.jobs.tune import Tuning
from fdsic_hw.runs.link_budget import FILE_NAME, FORMAT, VERSION, LinkBudget, without_noise
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import TuneResult
from fdsic_hw.runs.stored_results import LinkFigures
from fdsic_hw.tuning.custom import Method

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_PEAK_DBFS = -12.0
_LEAST_FLOOR_DBM = -120.0  # places the far end if the simulated noise is switched off

_FAR_END_SNR_DB = 30.0
_DESCRIPTIONS = {
    "parked": "Received with the board parked",
    "analog": "Received with the board tuned",
    "noise": "Received with the transmitter off",
    "full_duplex": "Received with the board tuned and the far end on",
    "far_end": "Received from the far end with the transmitter off",
}


@dataclass(frozen=True)
class LinkCaptures:
    """A bench's captures by name, and what is known of their absolute level.

    Attributes:
        parked_cut_db: How much less TX gain the capture `parked` has than the others.
        analog_mw: The true power in band of the capture `analog`, on the simulator.
    """

    waveform: Complex
    far_end: FarEnd | None
    captures: dict[str, Capture]
    parked_cut_db: float
    band_cycles: float
    tx_power_dbm: float | None
    isolation_db: float
    analog_mw: float | None


def capture_link(
    session: Session, radio: GuardedRadio, null: Reading, tuning: TuneResult, far_end_snr_db: float
) -> LinkCaptures:
    """Take every capture. All but `parked` share an RX gain, and the transmitter ends off."""
    rig, meter = session.rig, session.meter
    waveform = data_captures.data_waveform(rig.bench)
    size, far_end = waveform.size, None
    if rig.world is not None:
        power_dbm = max(to_db(_true_noise_mw(rig)), _LEAST_FLOOR_DBM) + far_end_snr_db
        far_end = FarEnd(rig.bench.waveform.preamble(), size, power_dbm)
    # A tune may end at a TX gain that the receiver stands only at the null.
    parked_cut_db = null.gains.tx_db - meter.read(meter.layout.parked).gains.tx_db
    taken = {"parked": data_captures.send_data(radio, waveform, _PEAK_DBFS)}
    meter.return_to(null)

    def add_far_end(on: bool) -> None:
        if rig.world is not None and far_end is not None:
            rig.world.far_end = far_end.signal if on else None

    def capture() -> Capture:
        return data_captures.unclipped(Capture(radio.capture(size), loudest.rx_gain_db))

    add_far_end(True)
    loudest = data_captures.ranged_capture(radio, size, _PEAK_DBFS)
    add_far_end(False)
    taken["analog"] = capture()
    levels = _known_levels(rig, tuning)
    radio.stop()
    taken["noise"] = capture()
    if far_end is not None:
        add_far_end(True)
        taken |= {"full_duplex": loudest, "far_end": capture()}
    return LinkCaptures(waveform, far_end, taken, parked_cut_db, _band_cycles(rig), *levels)


def _known_levels(rig: Rig, tuning: TuneResult) -> tuple[float | None, float, float | None]:
    """Return the TX power, the isolation, and the power now at the RX port, as far as known."""
    bench, world = rig.bench, rig.world
    backed_off_db = bench.radio.tx_gain_db - tuning.tx_gain_db
    if world is None:
        if tuning.isolation_db is None:  # so no level can be tied to the transmitter's
            return None, 0.0, None
        stated_dbm = None if bench.pa_output_dbm is None else bench.pa_output_dbm - backed_off_db
        return stated_dbm, tuning.isolation_db, None
    freq_hz, power_mw = world.input_spectrum()
    in_band = np.abs(freq_hz) <= bench.bandwidth_hz / 2
    isolation_db = -to_db(mean_power(world.bare_response(freq_hz[in_band])))
    arriving_mw = float(power_mw[in_band].sum()) + _true_noise_mw(rig)
    return world.sim.tx_power_dbm - backed_off_db, isolation_db, arriving_mw


def _true_noise_mw(rig: Rig) -> float:
    return float(db_to_power(rig.bench.sim.noise_floor_dbm) * _band_cycles(rig))


def _band_cycles(rig: Rig) -> float:
    return rig.bench.waveform.used_subcarriers / rig.bench.waveform.fft_size


@dataclass(frozen=True, kw_only=True, repr=False)
class LinkResult(LinkFigures):
    """The outcome of `run_link`, with what its run's summary does not hold.

    Attributes:
        comparison: Each digital canceller's score, over the whole sampled band.
        spectra: At each stage, in mW a bin, or relative as the budget is.
        far_end: Its reception, under the keys of `evm_db`. Empty on a real bench.
    """

    comparison: CancellerComparison = field(compare=False)
    spectra: dict[str, Spectrum] = field(compare=False)
    far_end: dict[str, Reception] = field(compare=False)
    sample_rate_hz: float = field(compare=False)

    def plot(self, name: str | None = None) -> "Plot":
        """Return the budget and each stage's spectrum, or by name "far_end" or a run's figure."""
        from fdsic_hw.digital.figures import far_end_figure, link_figure

        if name == "far_end" and self.far_end:
            return far_end_figure(self.far_end)
        if name is not None:
            return super().plot(name)
        return link_figure(self.budget, self.spectra, self.sample_rate_hz, self.simulated)


def run_link(
    bench: BenchSource = None,
    *,
    method: str | Method = "search",
    calibration: PathLike | None = None,
    far_end_snr_db: float | None = None,
    figures: bool = False,
    out: PathLike | None = "runs",
    progress: Progress = None,
    note: str | None = None,
) -> LinkResult:
    """Tune the board, send data, cancel it digitally, and account for every stage.

    Args:
        bench: A bench file or a loaded bench, with a radio. None is the simulated default.
        method: How to tune, as for `tune`.
        calibration: A file from `calibrate`.
        far_end_snr_db: How far above the noise the simulator puts a far-end signal. Default: 30.
        figures: Whether the run also gets PDFs and the far end's constellation, which are slow.
        out: Where to make the run folder, which also gets the captures. None writes nothing.
        note: A line of text to keep with the run.
    """
    checked = load_bench(bench)
    snr_db = _FAR_END_SNR_DB if far_end_snr_db is None else far_end_snr_db
    if not -10 <= snr_db <= 80:
        raise InputError(f"the far end's SNR is {snr_db:g} dB. Use -10 to 80 dB.")
    if far_end_snr_db is not None and not checked.simulated:
        raise InputError("only the simulator has a far end. Leave out --far-end-snr-db.")
    plan = Tuning(checked, method, calibration)
    data_captures.require_radio(checked)
    with recording(checked, "link", plan.method, out, progress, note) as recorder:
        with open_session(checked, recorder) as session:
            final = plan.run(session, plan.tuner(session))
            recorder.save()
            tuning, radio = recorder.result(TuneResult), session.rig.radio
            assert radio is not None
            recorder.begin("capturing data")
            heard = capture_link(session, radio, final, tuning, snr_db)
        recorder.begin("cancelling")
        tx = data_captures.aligned_tx(heard.waveform, heard.captures["analog"])
        recorder.keep(_cancelled(heard, tx, tuning, radio.sample_rate_hz))
        result = recorder.result(LinkResult)
        recorder.attach("link.png", lambda file: _draw(file, result, figures))
        recorder.attach(FILE_NAME, lambda file: _save(file, result, heard, tx, radio.center_hz))
    return recorder.result(LinkResult)


def _cancelled(
    heard: LinkCaptures, tx: Complex, tuning: TuneResult, sample_rate_hz: float
) -> LinkResult:
    analog, noise = heard.captures["analog"], heard.captures["noise"]
    split = int(data_captures.TRAIN_SHARE * tx.size)
    cancellers = fit_each(Training.align(tx[:split], analog.samples[:split], delay=0))
    comparison = score_cancellers(cancellers, tx, analog.samples, noise.samples, split)
    receptions = _far_end_receptions(heard, cancellers["auto"], tx)
    budget, spectra = _account(heard, tuning, comparison)
    before = comparison.before.in_band(heard.band_cycles)
    in_band = {
        name: (
            score.canceller.coefficients,
            to_db(before / score.spectrum.in_band(heard.band_cycles)),
        )
        for name, score in comparison.scores.items()
    }
    shared = ("codes", "cancellation_db", "noise_limited", "reference", "captures", "dead_taps")
    return LinkResult(
        **{name: getattr(tuning, name) for name in shared},
        isolation_db=budget.isolation_db,
        arrays=tuning.arrays,
        budget=budget,
        tuning=tuning,
        cancellers=in_band,
        evm_db={name: reception.evm_db for name, reception in receptions.items()} or None,
        comparison=comparison,
        spectra=spectra,
        far_end=receptions,
        sample_rate_hz=sample_rate_hz,
    )


def _far_end_receptions(
    heard: LinkCaptures, canceller: Canceller, tx: Complex
) -> dict[str, Reception]:
    if heard.far_end is None:
        return {}
    alone, both = (heard.captures[name].samples for name in ("far_end", "full_duplex"))
    signals = {"tx_off": alone, "analog_only": both, "tx_on": cancel_again(canceller, tx, both)}
    return {name: heard.far_end.receive(samples) for name, samples in signals.items()}


def _account(
    heard: LinkCaptures, tuning: TuneResult, comparison: CancellerComparison
) -> tuple[LinkBudget, dict[str, Spectrum]]:
    """Put the captures on one scale, and read the budget from their spectra."""
    band, parked, tuned = heard.band_cycles, heard.captures["parked"], heard.captures["analog"]
    tx_power_dbm = heard.tx_power_dbm or 0.0
    leakage_dbm = tx_power_dbm - heard.isolation_db
    analog, noise = comparison.before, power_spectrum(heard.captures["noise"].samples)
    total, floor = analog.in_band(band), noise.in_band(band)
    if heard.analog_mw is None:
        # A receiver's gain is not calibrated, but tuning measured how deep this residual lies.
        scale = db_to_power(leakage_dbm - tuning.cancellation_db) / without_noise(total, floor)
    else:
        scale = heard.analog_mw / total
    gain_step_db = tuned.rx_gain_db - parked.rx_gain_db + heard.parked_cut_db
    sent = power_spectrum(heard.waveform)
    spectra = {
        "tx": sent.scaled(db_to_power(tx_power_dbm) / sent.in_band(band)),
        "parked": power_spectrum(parked.samples).scaled(scale * db_to_power(gain_step_db)),
        "analog": analog.scaled(scale),
        "residual": comparison.scores["auto"].spectrum.scaled(scale),
        "noise": noise.scaled(scale),
    }
    budget = LinkBudget(
        relative=heard.tx_power_dbm is None,
        tx_power_dbm=tx_power_dbm,
        leakage_dbm=leakage_dbm,
        analog_dbm=to_db(spectra["analog"].in_band(band)),
        residual_dbm=to_db(spectra["residual"].in_band(band)),
        noise_dbm=to_db(spectra["noise"].in_band(band)),
        rx_gain_db=tuned.rx_gain_db,
        adc_headroom_db=-to_db(tuned.peak**2),
        parked_headroom_db=-to_db(parked.peak**2) - gain_step_db,
        reference=tuning.reference,
    )
    return budget, spectra


def _save(
    file: Path, result: LinkResult, heard: LinkCaptures, tx: Complex, center_hz: float
) -> None:
    folder, canceller = file.parent, result.comparison.scores["auto"].canceller
    recordings = {
        "tx": (tx, "One period of what was sent, aligned with `analog`"),
        "residual": (canceller.cancel(tx, heard.captures["analog"].samples), "`analog`, cancelled"),
    }
    for name, capture in heard.captures.items():
        about = f"{_DESCRIPTIONS[name]}, at RX gain {capture.rx_gain_db:g} dB"
        if name == "parked" and heard.parked_cut_db:
            about += f" and {heard.parked_cut_db:g} dB less TX gain"
        recordings[name] = capture.samples, about
    for name, (samples, about) in recordings.items():
        description = "Simulated. " * result.simulated + about
        save_sigmf(folder / name, samples, result.sample_rate_hz, center_hz, description)
    canceller.save(folder / "canceller.npz")
    summary = {"format": FORMAT, "version": VERSION, **result.figures()}
    write_atomically(file, json.dumps(summary, indent=1) + "\n")


def _draw(file: Path, result: LinkResult, figures: bool) -> None:
    from fdsic_hw.plot.style import save_figure, save_pictures

    save_figure(result.plot(), *map(file.with_suffix, [".png", ".csv", *[".pdf"] * figures]))
    if figures and result.far_end:
        save_pictures(result.plot("far_end"), file.with_name("far_end"), with_data=True)
