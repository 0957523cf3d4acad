"""The channels that a design is chosen on, and the others that score it."""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_hw.files.responses import Response
from fdsic_sim.channels import office_channel, paper_channel
from fdsic_sim.settings import SimSettings

_FOLDS = 4
_LEAST_POINTS = 6
_MOST_POINTS = 1024
_MODEL_POINTS = 64
_PLACING_ROOMS, _CHOOSING_ROOMS, _SCORING_ROOMS = 32, 6, 16
_CHOOSING_BUILDS, _SCORING_BUILDS = 2, 4
_WIDEST_TOLERANCE = 0.01  # in units of 1/bandwidth: a wide band needs better cables


@dataclass(frozen=True)
class Trial:
    """One built board on one channel. `seed` draws the errors of building it."""

    channel: Complex
    seed: int


@dataclass(frozen=True)
class Evidence:
    """What is known of the channel.

    Attributes:
        channels: Those that delays and gains are placed for, shape (draws, n_freq).
        choosing, scoring: The trials that pick among finalists, and those that give the depths.
        folds: Pairs of the points that codes are fitted to, and the points that score them.
        trace: The measured band. None if the channels are a model's rooms.
    """

    freq_hz: Real
    channels: Complex
    choosing: tuple[Trial, ...]
    scoring: tuple[Trial, ...]
    folds: tuple[tuple[Integers, Integers], ...]
    trace: Response | None = None

    @property
    def most_taps(self) -> int:
        """More than this would leave too few points for each weight."""
        return min(fitted.size for fitted, _ in self.folds) // 2

    @property
    def tolerance_ns(self) -> float:
        """How far a built tap's delay may be off: as on the simulator, or less in a wide band."""
        widest_ns = _WIDEST_TOLERANCE * 1e9 / np.ptp(self.freq_hz)
        return min(SimSettings().delay_error_ns, float(f"{widest_ns:.1g}"))


def from_response(response: Response, center_hz: float, bandwidth_hz: float) -> Evidence:
    """Hold out each point in turn, but for the band's edges, which would be extrapolated."""
    band = response.in_band(center_hz, bandwidth_hz, _LEAST_POINTS)
    kept = np.linspace(0, band.values.size - 1, min(band.values.size, _MOST_POINTS)).astype(int)
    channel, points = band.values[kept], np.arange(kept.size)
    scored = [points[1 + fold : -1 : _FOLDS] for fold in range(_FOLDS)]
    folds = tuple((np.setdiff1d(points, fold), fold) for fold in scored)
    trials = tuple(Trial(channel, seed) for seed in range(_CHOOSING_BUILDS + _SCORING_BUILDS))
    choosing, scoring = trials[:_CHOOSING_BUILDS], trials[_CHOOSING_BUILDS:]
    return Evidence(band.freq_hz[kept], channel[None], choosing, scoring, folds, band)


def from_model(name: str, bandwidth_hz: float, sample_rate_hz: float, seed: int) -> Evidence:
    """Draw rooms of the simulator's "office" or "paper" model. No room serves twice."""
    rng = np.random.default_rng(seed)
    freq_hz, points = np.linspace(-0.5, 0.5, _MODEL_POINTS) * bandwidth_hz, np.arange(_MODEL_POINTS)

    def draw() -> Complex:
        room = office_channel(rng) if name == "office" else paper_channel(rng, sample_rate_hz)
        return room.response(freq_hz)

    channels = np.array([draw() for _ in range(_PLACING_ROOMS)])
    trials = tuple(Trial(draw(), seed) for seed in range(_CHOOSING_ROOMS + _SCORING_ROOMS))
    choosing, scoring = trials[:_CHOOSING_ROOMS], trials[_CHOOSING_ROOMS:]
    return Evidence(freq_hz, channels, choosing, scoring, ((points, points),))
