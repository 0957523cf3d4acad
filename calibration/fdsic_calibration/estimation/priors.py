"""What the filter assumes before it has measured anything.

Sizes are rms. An error of a weight is relative and complex: 0.01 is 0.09 dB or 0.6 degrees.
Where boards differ too much for one value, several are listed and the captures choose.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class PartPrior:
    """How far a board's parts miss a simple model of them.

    Attributes:
        attenuator_state, phase_state: What a stepped part's state adds to the product of its bits.
        region: Mismatch between a tap's two parts, which changes slowly with both codes.
        pair: What is peculiar to one pair of codes.
        ripple: Scales the fine terms of an analog law.
        loading: The share by which each bit of an attenuator scales the other taps.
        irregular_loading: What each of its states adds to the sum of its bits, over `loading`.
    """

    attenuator_state: float
    phase_state: float
    region: float
    pair: float
    ripple: float = 1.0
    loading: float = 0.0
    irregular_loading: float = 0.0

    @property
    def state_loading(self) -> float:
        return self.loading * self.irregular_loading

    @property
    def is_rough(self) -> bool:
        """Whether a state misses the product of its bits by well over 1 %."""
        return bool(np.linalg.norm([self.attenuator_state, self.phase_state, self.pair]) > 0.012)

    @property
    def cost(self) -> float:
        """Its negative log probability. Loading takes captures to learn, so a tie goes to none."""
        return 1.0 * bool(self.loading) + 3.0 * bool(self.state_loading)

    def loaded_as(self, other: "PartPrior") -> Self:
        return replace(self, loading=other.loading, irregular_loading=other.irregular_loading)

    def other_loadings(self) -> list[Self]:
        """Return the priors that are one step away in LOADINGS or in IRREGULAR_LOADINGS."""
        shares = _beside(self.irregular_loading, IRREGULAR_LOADINGS) if self.loading else []
        return [replace(self, loading=size) for size in _beside(self.loading, LOADINGS)] + [
            replace(self, irregular_loading=share) for share in shares
        ]


def _beside(value: float, steps: tuple[float, ...]) -> list[float]:
    return [step for at, step in enumerate(steps) if abs(at - steps.index(value)) == 1]


# From good parts to the worst that still cancel. The first is the size of the states' errors on a
# measured PE43711, which the simulator also takes. The fourth is a measured PE44820.
PART_PRIORS = (
    PartPrior(0.002, 0.004, region=0.005, pair=0.0007),
    PartPrior(0.003, 0.005, region=0.003, pair=0.009),
    PartPrior(0.003, 0.013, region=0.007, pair=0.001, ripple=2.5),
    PartPrior(0.003, 0.03, region=0.007, pair=0.002, ripple=2.5),
    PartPrior(0.02, 0.03, region=0.015, pair=0.02, ripple=6.0),
)
# A bit moves an attenuator's reflection by about 0.05, and a splitter isolates by 34, 22 or 10 dB.
LOADINGS = (0.0, 0.001, 0.004, 0.016)
IRREGULAR_LOADINGS = (0.0, 0.3, 1.5)  # from a match that follows the bits to one that does not
USUAL_PARTS, CAUTIOUS_PARTS = PART_PRIORS[0], PART_PRIORS[-1]
FREE_STATES = PartPrior(0.03, 0.05, region=0, pair=0)
"""For measuring every state: each may lie far from the product of its bits."""


@dataclass(frozen=True)
class CaptureNoise:
    """How far a capture strays from the model, beyond the receiver's thermal noise.

    Attributes:
        jitter_deg, walk_deg: The radio's phase at each capture: afresh, and as a random walk.
        distortion: The share of a capture that no term explains, as when the receiver
            compresses. It fades with the residual.
        coherent: Whether the phase holds at all. If not, each capture's is estimated afresh.
    """

    jitter_deg: float
    walk_deg: float
    distortion: float
    coherent: bool = True

    def worse(self) -> Self:
        """Return the next model to try when this one trusts the captures too much."""
        return type(self)(
            4 * self.jitter_deg, 2 * self.walk_deg, 4 * self.distortion, self.coherent
        )


# Jitter and walk, from a radio whose LOs share a reference and hold it, to one that barely does.
PHASE_WANDERS_DEG = ((0.1, 0.03), (1.0, 0.1), (0.5, 1.0), (4.0, 2.0))
DISTORTIONS = (0.0, 0.002, 0.01, 0.05)  # none, to about 1 dB of compression
CAUTIOUS_NOISE = CaptureNoise(0.5, 1.0, 0.01)
INCOHERENT_NOISE = CaptureNoise(0.1, 0.03, 0.01, coherent=False)  # jitter is then in size alone

# The channel, the taps' responses and the radio.
FIRST_GUESS_STD = 0.05  # of the largest response: a survey errs by a few degrees of jitter
GAIN_STEP_STD = 0.005  # left after a change of RX gain has been measured on both sides
AGEING_STD = 0.01  # of a tap's gain between sessions: 0.6 degrees, or some 10 K on a cable
LATENCY_STD_S = 200e-12  # left after the radio's latency has been fitted from one tap
WHITE_DISTORTION = 5e-5  # of a capture, in any shape: the receiver's image and the ADC's errors
DISTORTION_OFF_TAPS = 3e-3  # the power of distortion in any shape, over that in the taps' shapes
ROUND_OFF = 1e-13  # of the largest response's power: keeps a noiseless covariance invertible

# The room. A rate is the share of the channel's power by which it changes at each capture.
DRIFT_RATES = 4.0 ** np.arange(-17, 1)  # from under any noise floor to a whole new channel
STILL_RATE = 2  # the place among them that is first assumed: -90 dB, a room with nobody in it
QUIET_RATE = 2e-8  # the least of LOADINGS, if it is not learnt, passes for ten times this
FASTEST_STEADY_RATE = 1e-4  # a faster change leaves no null to track, and counts as a jump
DRIFT_OFF_TAPS = 1e-4  # the power of a change in any shape, over that in the taps' shapes
JUMP_COST = 8.0  # negative log probability: a jump is expected once in 3000 captures
DRIFT_MEMORY = 0.95  # the rate is judged on about the last 20 captures

# Stepped parts. A bit's error is a floor plus a share of its size, in nepers or radians.
ATTENUATOR_BIT_STD = (0.005, 0.2)  # a PE43711 turns the phase by 1 degree a dB: 0.15 a neper
PHASE_BIT_STD = (0.02, 0.02)  # data sheets allow a few degrees and some tenths of a dB
ATTENUATOR_DELAY_STDS_S = (7.5e-12, 15e-12)  # of the top bits, as measured on a PE43711
PHASE_DELAY_STDS_S = (15e-12, 30e-12, 60e-12)  # a MAPS-010144's half turn shows 50 ps
SECTOR_OVER_REGION = 1.5  # the part of the mismatch that follows the phase alone
STUCK_BIT_STD = 1.0  # a bit that is stuck or swapped is wrong by its whole size

# Analog parts. Each law is a sum of splines, given as (intervals along the control, size).
# The first sizes cover what the survey's few points miss of a JSPHS-51+ pair and of a varactor
# shifter, whose slopes vary twelvefold. The finer ones fall as those parts' own laws do.
ANALOG_LAW_STDS = ((4, 0.1), (14, 0.04))
FAINT_END_GROWTH = 5.0  # at its far end an attenuator has only the user's rough range_db to go by
ANALOG_RIPPLE_STDS = ((48, 0.002), (160, 0.0003))
ANALOG_DELAY_STDS_S = {"attenuator": ((3, 60e-12),), "phase_shifter": ((5, 400e-12), (20, 40e-12))}
ANALOG_MISMATCH_STDS = ((4, 0.015), (16, 0.0015))  # a product of two laws fits to -41 dB
ANALOG_LOADING = (6, 2.0)  # over a bit's. An estimate: the match dips once or twice along the law
# A modulator's errors are shares of full scale. An affine model of an HMC500 leaves -35 dB.
MODULATOR_LAW_STDS = ((2, 0.06), (8, 0.004))
MODULATOR_RIPPLE_STDS = ((32, 0.0004),)
MODULATOR_DELAY_STDS_S = ((1, 60e-12),)
MODULATOR_CROSS_STDS = ((2, 0.06), (8, 0.003))
DAC_STEP_STD = 0.3  # of a step: a DAC's differential non-linearity is held to 1 step at most
