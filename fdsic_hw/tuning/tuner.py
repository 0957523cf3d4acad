"""The seam between the meter and a way of choosing codes, and the verdict on what it finds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.procedures.rejoin import Move
from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable

TARGET_MARGIN_DB = 1.0
"""A search goes this far past its target, so that the final reading meets it too."""
CLEAR_DB = 1.0
"""More than a reading's error."""
LEAST_DB = 3.0
"""A board that cannot halve the power does not cancel."""
GOOD_DB = 40.0
"""A null this deep is never found fault with."""
_FAR_SHORT_DB = 15.0  # a healthy bench ends within about 5 dB of what its model promises


class Learnt(NamedTuple):
    """A board of taps, as a tuner has come to know it.

    Attributes:
        bare: The channel with no tap contributing, (n_freq,).
        responses: What each tap takes away at weight 1, (n_freq, taps). Zero if it is dead.
    """

    bare: Complex
    responses: Complex
    tables: tuple[TapTable, ...]
    calibration: Calibration
    is_reused: bool


class Earlier(NamedTuple):
    """What a run left: its codes, and its readings in turn, (steps, n_freq), at `freq_hz`."""

    codes: Codes
    parked: Complex
    steps: list[Codes]
    responses: Complex
    freq_hz: Real

    def amplitudes(self, parked: Codes) -> dict[Codes, float]:
        """Return the rms of each state's last reading, over the parked board's."""
        powers = dict(zip(self.steps, map(mean_power, self.responses), strict=True))
        unit = powers.get(parked, mean_power(self.parked))
        return {codes: (power / unit) ** 0.5 for codes, power in powers.items()}


class Tuner(ABC):
    """Chooses codes, and leaves all else to the meter.

    Attributes:
        announce: Called with the name of each stage of the work.
        is_cut_short: The user's target or limit on captures ended the last tune.
        dead_taps: Those that do not respond.
        learnt: None for a tuner with no model of taps.
    """

    def __init__(self, meter: Meter, announce: Callable[[str], None]) -> None:
        self.meter, self.announce = meter, announce
        self.is_cut_short = False
        self.dead_taps: tuple[int, ...] = ()
        self.learnt: Learnt | None = None

    @abstractmethod
    def tune(self, target_db: float | None) -> Reading:
        """Return the meter's confirmed reading at the best codes, which the board then holds."""

    def broken_promise(self, final: Reading) -> str | None:
        """Say how a tune has ended far short of what this method had reason to expect."""
        return None

    def fault(self, final: Reading, target_db: float | None) -> str | None:
        """Say why a tune has failed, if it has. This is the verdict on every method."""
        depth_db, parked_db = final.apparent_db, self.meter.parked_db
        if depth_db < parked_db - CLEAR_DB:
            excess_db = parked_db - depth_db
            return f"the tuned board let {excess_db:.1f} dB more through than the parked one"
        if depth_db < max(LEAST_DB, parked_db + CLEAR_DB):
            return f"the best codes cancel only {depth_db:z.1f} dB"
        if final.cancellation_db < LEAST_DB:
            return "the leakage is too near the analyser's crosstalk for any null to be certain"
        is_enough = depth_db >= min(GOOD_DB, math.inf if target_db is None else target_db)
        return None if is_enough or final.in_noise else self.broken_promise(final)


class Tracker(Tuner):
    """A tuner that can also hold its null, in the loop of `tracking`."""

    @abstractmethod
    def measure(self, codes: Codes) -> Reading:
        """Learn as much as the reference needs, and return the confirmed reading at these codes."""

    @abstractmethod
    def follow(self, held: Reading) -> "Follower":
        """Begin to track from a tuned state."""

    def take_up(self, earlier: Earlier) -> Reading:
        """In place of a tune, go on from a run's codes. Return a reading near them."""
        raise InputError("this sensor cannot go on from a run. Leave out --from-run.")

    def recover(self, held: Reading) -> Reading:
        """In place of a new tune, learn the board again without leaving its null."""
        return held

    def moves(self, codes: Codes, share: float) -> Sequence[Move]:
        """Return small moves whose effect is known, as `rejoin` needs them."""
        return []


class Follower(ABC):
    """What a tracker adds to the loop. Any method may raise BoardChanged, for a new tune."""

    @abstractmethod
    def propose(self, held: Reading, has_decayed: bool) -> Codes | None:
        """Return the codes to read next, or None if it has found none that are better."""

    @abstractmethod
    def read(self, codes: Codes, held: Reading) -> Reading:
        """Read codes, and learn from that."""

    @abstractmethod
    def blames_room(self, reading: Reading, held: Reading) -> bool:
        """Whether a much worse reading shows a change of the channel, and not a bad step."""

    @abstractmethod
    def note(self, reading: Reading, action: str) -> None:
        """Hear what the loop made of a reading."""

    @abstractmethod
    def check(self, held: Reading, every_tap: bool) -> Reading:
        """See that one tap still responds, or that each does. Return the reading that stands."""


def is_far_short(meter: Meter, reading: Reading, promised_db: float) -> bool:
    """Whether a null falls far short of a promise, which a moving room cuts to what it allows."""
    promised_db = min(promised_db, meter.trackable_db or math.inf)
    return reading.apparent_db < min(promised_db - _FAR_SHORT_DB, GOOD_DB)
