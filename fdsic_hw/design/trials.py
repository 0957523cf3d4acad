"""Scoring a board by really rounding and searching, on channels that did not choose it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, delay_responses, power_ratio_db
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.bench.loading import MODEL_CHANNELS, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.design.delays import Taps
from fdsic_hw.design.parts import TapParts
from fdsic_hw.files.responses import Response, as_response
from fdsic_hw.runs.folder import BARE_FILE, SUMMARY_FILE, Run, load_run
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights
from fdsic_sim.channels import office_channel, paper_channel
from fdsic_sim.settings import SimSettings

_FOLDS = 4
_LEAST_POINTS = 6
_MOST_POINTS = 1024
_MODEL_POINTS = 64
_PLACING_ROOMS, _CHOOSING_ROOMS, _SCORING_ROOMS = 32, 6, 16
_CHOOSING_BUILDS, _SCORING_BUILDS = 2, 4
_WIDEST_TOLERANCE = 0.01  # in units of 1/bandwidth: a wide band needs better cables
_GAIN_ERROR = 0.06  # 0.5 dB

Trials: TypeAlias = list[tuple[int, Complex]]
"""For each trial: the seed of the errors that its board is built with, and its channel."""


@dataclass(frozen=True)
class Evidence:
    """What is known of the channel.

    Attributes:
        bench: A simulated bench with the band, and with the channel unless that is in no file.
        channels: Those that delays and gains are placed for, shape (draws, n_freq).
        choosing, scoring: The trials that pick among finalists, and those that give the depths.
        folds: Pairs of the points that codes are fitted to, and the points that score them.
        trace: The measured band. None if the channels are a model's rooms.
        run: The run that measured it, if one did.
    """

    bench: Bench
    freq_hz: Real
    channels: Complex
    choosing: Trials
    scoring: Trials
    folds: list[tuple[Integers, Integers]]
    trace: Response | None = None
    run: Run | None = None

    @property
    def tolerance_ns(self) -> float:
        """How far a built tap's delay may be off: as on the simulator, or less in a wide band."""
        widest_ns = _WIDEST_TOLERANCE * 1e9 / np.ptp(self.freq_hz)
        return min(SimSettings().delay_error_ns, float(f"{widest_ns:.1g}"))


def read_evidence(
    source: Any, radio: dict[str, float | str], param: str | None, columns: str | None
) -> Evidence:
    """Read any source that `design_board` takes. `radio` has the keys that the user gave."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    is_folder = name and (Path(name).is_dir() or Path(name).name == SUMMARY_FILE)
    if name in MODEL_CHANNELS or is_folder or isinstance(source, Run) or hasattr(source, "run_dir"):
        if param or columns:
            raise InputError("a run or a model has one channel. Leave out --param and --columns.")
        if name in MODEL_CHANNELS:
            return _of_model(load_bench(radio=radio, sim={"channel": name}))
        return _of_run(load_run(source), radio)
    if "center_hz" not in radio:
        if name is None:
            raise InputError("a response needs the carrier: add center_hz, such as 2.45e9.")
        raise InputError(
            f"{source} is neither a run folder nor a model ({', '.join(MODEL_CHANNELS)}), "
            "and a file needs the carrier: add --center-hz, such as 2.45e9."
        )
    named = {"channel": name, "channel_param": param, "channel_columns": columns}
    bench = load_bench(radio=radio, sim={key: v for key, v in named.items() if name and v})
    return _of_response(bench, as_response(source, param, columns=columns), bench.bandwidth_hz)


def _of_model(bench: Bench) -> Evidence:
    """Draw rooms of the simulator's "office" or "paper" model. No room serves twice."""
    rng, points = np.random.default_rng(bench.sim.seed), np.arange(_MODEL_POINTS)
    freq_hz = np.linspace(-0.5, 0.5, _MODEL_POINTS) * bench.bandwidth_hz

    def draw() -> Complex:
        if bench.sim.channel == "office":
            return office_channel(rng).response(freq_hz)
        return paper_channel(rng, bench.radio.sample_rate_hz).response(freq_hz)

    channels = np.array([draw() for _ in range(_PLACING_ROOMS)])
    trials = [(seed, draw()) for seed in range(_CHOOSING_ROOMS + _SCORING_ROOMS)]
    choosing, scoring = trials[:_CHOOSING_ROOMS], trials[_CHOOSING_ROOMS:]
    return Evidence(bench, freq_hz, channels, choosing, scoring, [(points, points)])


def _of_response(bench: Bench, response: Response, bandwidth_hz: float) -> Evidence:
    """Hold out each point in turn, but for the band's edges, which would be extrapolated."""
    band = response.in_band(bench.radio.center_hz, bandwidth_hz, _LEAST_POINTS)
    kept = np.linspace(0, band.values.size - 1, min(band.values.size, _MOST_POINTS)).astype(int)
    channel, points = band.values[kept], np.arange(kept.size)
    scored = [points[1 + fold : -1 : _FOLDS] for fold in range(_FOLDS)]
    folds = [(np.setdiff1d(points, fold), fold) for fold in scored]
    trials = [(seed, channel) for seed in range(_CHOOSING_BUILDS + _SCORING_BUILDS)]
    choosing, scoring = trials[:_CHOOSING_BUILDS], trials[_CHOOSING_BUILDS:]
    return Evidence(bench, band.freq_hz[kept], channel[None], choosing, scoring, folds, band)


def _of_run(run: Run, radio: dict[str, float | str]) -> Evidence:
    spectra, tuned = run.finished_spectra(), run.checked_bench
    if not spectra.tap_responses.any():
        raise InputError(
            f"{run.folder} is of a `controls` board, which cannot be taken out of the channel. "
            "Measure the leakage without it, and name that file."
        )
    own = {"center_hz": tuned.radio.center_hz, "sample_rate_hz": tuned.radio.sample_rate_hz}
    file = run.folder / BARE_FILE
    bench = load_bench(
        radio=own | radio,
        waveform=tuned.waveform.model_dump(exclude_none=True),
        sim={"channel": str(file)} if run.saved and file.is_file() else {},
    )
    bare = Response(tuned.radio.center_hz + spectra.freq_hz, spectra.bare, str(run.folder))
    # An odd or full set of subcarriers is not quite symmetric about the carrier.
    sounded_hz = 2 * min(-spectra.freq_hz[0], spectra.freq_hz[-1])
    band_hz = sounded_hz if bench.bandwidth_hz == tuned.bandwidth_hz else bench.bandwidth_hz
    return replace(_of_response(bench, bare, band_hz), run=run)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A board, and the cancellation that each method gets from it."""

    evidence: Evidence
    taps: Taps
    parts: TapParts

    def merit_db(self) -> float:
        """Return a mean depth to choose by, on trials that do not give the design's figures."""
        return float(self._depths_db(self.evidence.choosing, self._search).mean())

    @cached_property
    def rounding_db(self) -> float:
        """The median for the paper's method, which goes by the nominal steps."""
        return float(np.median(self._depths_db(self.evidence.scoring, self._round)))

    @cached_property
    def depths_db(self) -> list[float]:
        """Code search in each trial. On a trace, its median is at most what `solve` finds."""
        depths_db = self._depths_db(self.evidence.scoring, self._search)
        if (trace := self.evidence.trace) is not None:
            responses = self._layout.responses(trace.freq_hz)
            left = trace.values - responses @ self._weights(self._search(responses, trace.values))
            depths_db -= max(float(np.median(depths_db)) - power_ratio_db(trace.values, left), 0)
        return [*map(float, depths_db)]

    @property
    def search_db(self) -> float:
        return float(np.median(self.depths_db))

    @property
    def in_band(self) -> bool:
        return not any(self.parts.out_of_band)

    def mostly_meets(self, target_db: float) -> bool:
        """Whether three trials in four meet a target. With a median alone, half would miss."""
        return bool(np.percentile(self.depths_db, 25) >= target_db)

    @cached_property
    def _layout(self) -> BoardLayout:
        return BoardLayout(*self.taps, (self.parts.kind,) * len(self.taps.delays_ns))

    def _search(self, responses: Complex, channel: Complex) -> Codes:
        return search_codes(responses, channel, [self.parts.table] * responses.shape[1])

    def _round(self, responses: Complex, channel: Complex) -> Codes:
        return round_weights(wiener_weights(responses, channel), self._layout.kinds)

    def _weights(self, codes: Codes) -> Complex:
        return self.parts.table.weight(*np.transpose(codes))

    def _depths_db(self, trials: Trials, solve: Callable[[Complex, Complex], Codes]) -> Real:
        """Build each tap with any phase, and its gain and delay a little off, so none has luck."""
        evidence, depths_db = self.evidence, []
        nominal = self._layout.responses(evidence.freq_hz)
        for seed, channel in trials:
            gain, turn, late = np.random.default_rng(seed).uniform(-1, 1, (self._layout.taps, 3)).T
            errors = delay_responses(evidence.freq_hz, late * evidence.tolerance_ns * 1e-9)
            responses = nominal * errors * np.exp(_GAIN_ERROR * gain + 1j * np.pi * turn)
            bare, left = [], []
            for fitted, scored in evidence.folds:
                weights = self._weights(solve(responses[fitted], channel[fitted]))
                bare.append(channel[scored])
                left.append(channel[scored] - responses[scored] @ weights)
            depths_db.append(power_ratio_db(np.concatenate(bare), np.concatenate(left)))
        return np.array(depths_db)
