"""The whole chain on a bench: isolation, analog tuning, ADC and digital cancellation."""

import json
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.rx_gain import Capture
from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.digital.bursts import Reception, cancel_again, random_burst, receive_burst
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
from fdsic_sim.world import World

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_PEAK_DBFS = -12.0
_LEAST_FLOOR_DBM = -120.0  # places the far end if the simulated noise is switched off
_FAR_END_SNR_DB, _FAR_END_SEED = 30.0, 1  # our own data has the seed 0
_DESCRIPTIONS = {
    "parked": "Received with the board parked",
    "analog": "Received with the board tuned",
    "noise": "Received with the transmitter off",
    "full_duplex": "Received with the board tuned and the far end on",
    "far_end": "Received from the far end with the transmitter off",
}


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
            link = _Link(checked, recorder.result(TuneResult))
            recorder.begin("capturing data")
            link.capture(session, final, snr_db)
        recorder.begin("cancelling")
        recorder.keep(link.cancel())
        result = recorder.result(LinkResult)
        recorder.attach("link.png", lambda file: _draw(file, result, figures))
        recorder.attach(FILE_NAME, lambda file: link.save(file, result))
    return recorder.result(LinkResult)


class _Link:
    """A period of data over a tuned board: its captures, their cancellation and their files."""

    def __init__(self, bench: Bench, tuning: TuneResult) -> None:
        self._bench, self._tuning, self._tx = bench, tuning, data_captures.data_waveform(bench)
        self._band_cycles = bench.waveform.used_subcarriers / bench.waveform.fft_size
        self._heard: dict[str, Capture] = {}
        self._far_end: Complex | None = None  # one period at the RX port, in sqrt(mW)
        self._true_analog_mw: float | None = None
        self._true_noise_mw = db_to_power(bench.sim.noise_floor_dbm) * self._band_cycles
        # With no isolation, no level can be tied to the transmitter's.
        self._isolation_db = tuning.isolation_db or 0.0
        self._pa_output_dbm = None if tuning.isolation_db is None else bench.pa_output_dbm

    def capture(self, session: Session, null: Reading, far_end_snr_db: float) -> None:
        """Take every capture. All but `parked` share an RX gain, and the transmitter ends off."""
        radio, world, meter = session.rig.radio, session.rig.world, session.meter
        assert radio is not None
        heard, size = self._heard, self._tx.size
        self._rate_hz, self._center_hz = radio.sample_rate_hz, radio.center_hz
        # A tune may end at a TX gain that the receiver stands only at the null.
        self._parked_cut_db = null.gains.tx_db - meter.read(meter.layout.parked).gains.tx_db
        heard["parked"] = data_captures.send_data(radio, self._tx, _PEAK_DBFS)
        meter.return_to(null)
        if world:
            world.far_end = self._far_end = self._far_end_burst(far_end_snr_db)
        loudest = data_captures.ranged_capture(radio, size, _PEAK_DBFS)

        def capture(far_end: Complex | None = None) -> Capture:
            if world:
                world.far_end = far_end
            return data_captures.unclipped(Capture(radio.capture(size), loudest.rx_gain_db))

        heard["analog"] = capture()
        if world:
            self._read_truth(world)
        radio.stop()
        heard["noise"] = capture()
        if world:
            heard |= {"full_duplex": loudest, "far_end": capture(self._far_end)}

    def _far_end_burst(self, snr_db: float) -> Complex:
        preamble, rng = self._bench.waveform.preamble(), np.random.default_rng(_FAR_END_SEED)
        burst = random_burst(preamble, self._tx.size // preamble.waveform.size, rng)
        power_mw = db_to_power(max(to_db(self._true_noise_mw), _LEAST_FLOOR_DBM) + snr_db)
        return np.asarray(burst * np.sqrt(power_mw / mean_power(burst)))

    def _read_truth(self, world: World) -> None:
        """Take the levels from the simulator, which knows them."""
        freq_hz, power_mw = world.input_spectrum()
        in_band = np.abs(freq_hz) <= self._bench.bandwidth_hz / 2
        self._pa_output_dbm = world.sim.tx_power_dbm
        self._isolation_db = -to_db(mean_power(world.bare_response(freq_hz[in_band])))
        self._true_analog_mw = float(power_mw[in_band].sum()) + self._true_noise_mw

    def cancel(self) -> LinkResult:
        """Fit on the first part of `analog`, and score the rest and the far end's reception."""
        tx = self._tx = data_captures.aligned_tx(self._tx, self._heard["analog"])
        rx = {name: capture.samples for name, capture in self._heard.items()}
        split, band = int(data_captures.TRAIN_SHARE * tx.size), self._band_cycles
        cancellers = fit_each(Training.align(tx[:split], rx["analog"][:split], delay=0))
        comparison = score_cancellers(cancellers, tx, rx["analog"], rx["noise"], split)
        budget, spectra = self._account(comparison)
        receptions, before = {}, comparison.before.in_band(band)
        if self._far_end is not None:
            receive = partial(receive_burst, self._bench.waveform.preamble(), self._far_end)
            receptions = {
                "tx_off": receive(rx["far_end"]),
                "analog_only": receive(rx["full_duplex"]),
                "tx_on": receive(cancel_again(cancellers["auto"], tx, rx["full_duplex"])),
            }
        shared = ("codes", "cancellation_db", "noise_limited", "reference", "captures", "dead_taps")
        return LinkResult(
            **{name: getattr(self._tuning, name) for name in shared},
            isolation_db=budget.isolation_db,
            arrays=self._tuning.arrays,
            budget=budget,
            tuning=self._tuning,
            cancellers={
                name: (score.canceller.coefficients, to_db(before / score.spectrum.in_band(band)))
                for name, score in comparison.scores.items()
            },
            evm_db={name: reception.evm_db for name, reception in receptions.items()} or None,
            comparison=comparison,
            spectra=spectra,
            far_end=receptions,
            sample_rate_hz=self._rate_hz,
        )

    def _account(self, comparison: CancellerComparison) -> tuple[LinkBudget, dict[str, Spectrum]]:
        """Put the captures on one scale, and read the budget from their spectra."""
        band, parked, tuned = self._band_cycles, self._heard["parked"], self._heard["analog"]
        backed_off_db = self._bench.radio.tx_gain_db - self._tuning.tx_gain_db
        tx_power_dbm = 0.0 if self._pa_output_dbm is None else self._pa_output_dbm - backed_off_db
        leakage_dbm = tx_power_dbm - self._isolation_db
        sent, noise = map(power_spectrum, (self._tx, self._heard["noise"].samples))
        total, floor = comparison.before.in_band(band), noise.in_band(band)
        # A receiver's gain is not calibrated, but tuning measured how deep this residual lies.
        scale = db_to_power(leakage_dbm - self._tuning.cancellation_db) / without_noise(
            total, floor
        )
        if self._true_analog_mw is not None:
            scale = self._true_analog_mw / total
        gain_step_db = tuned.rx_gain_db - parked.rx_gain_db + self._parked_cut_db
        spectra = {
            "tx": sent.scaled(db_to_power(tx_power_dbm) / sent.in_band(band)),
            "parked": power_spectrum(parked.samples).scaled(scale * db_to_power(gain_step_db)),
            "analog": comparison.before.scaled(scale),
            "residual": comparison.scores["auto"].spectrum.scaled(scale),
            "noise": noise.scaled(scale),
        }
        budget = LinkBudget(
            relative=self._pa_output_dbm is None,
            tx_power_dbm=tx_power_dbm,
            leakage_dbm=leakage_dbm,
            analog_dbm=to_db(scale * total),
            residual_dbm=to_db(spectra["residual"].in_band(band)),
            noise_dbm=to_db(scale * floor),
            rx_gain_db=tuned.rx_gain_db,
            adc_headroom_db=-to_db(tuned.peak**2),
            parked_headroom_db=-to_db(parked.peak**2) - gain_step_db,
            reference=self._tuning.reference,
        )
        return budget, spectra

    def save(self, file: Path, result: LinkResult) -> None:
        """Write the figures to the file, and beside it the captures and the canceller."""

        def save(name: str, samples: Complex, about: str) -> None:
            radio = self._rate_hz, self._center_hz
            save_sigmf(
                file.with_name(name), samples, *radio, "Simulated. " * result.simulated + about
            )

        canceller = result.comparison.scores["auto"].canceller
        canceller.save(file.with_name("canceller.npz"))
        save("tx", self._tx, "One period of what was sent, aligned with `analog`")
        residual = canceller.cancel(self._tx, self._heard["analog"].samples)
        save("residual", residual, "`analog`, cancelled")
        for name, capture in self._heard.items():
            about = f"{_DESCRIPTIONS[name]}, at RX gain {capture.rx_gain_db:g} dB"
            if name == "parked" and self._parked_cut_db:
                about += f" and {self._parked_cut_db:g} dB less TX gain"
            save(name, capture.samples, about)
        summary = {"format": FORMAT, "version": VERSION, **result.figures()}
        write_atomically(file, json.dumps(summary, indent=1) + "\n")


def _draw(file: Path, result: LinkResult, figures: bool) -> None:
    from fdsic_hw.plot.style import save_figure, save_pictures

    save_figure(result.plot(), *map(file.with_suffix, [".png", ".csv", *[".pdf"] * figures]))
    if figures and result.far_end:
        save_pictures(result.plot("far_end"), file.with_name("far_end"), with_data=True)
