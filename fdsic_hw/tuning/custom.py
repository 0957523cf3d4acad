"""A user's own tuner: a function that reads codes through the meter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from fdsic_calibration.metering.meter import CLOSING_CAPTURES, Meter
from fdsic_calibration.metering.ranging import OutOfCaptures
from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import Complex
from fdsic_common.errors import FdsicError, InputError
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.tuner import TARGET_MARGIN_DB, Tuner


class UsersReading(NamedTuple):
    """One capture.

    Attributes:
        power: The residual's mean power, less the noise: linear, on one scale whatever the gains.
        response: H(f) on that scale, or None from a detector.
        cancellation_db: The parked board's power over `power`.
    """

    power: float
    response: Complex | None
    cancellation_db: float


class UsersMeter:
    """What a user's tuner is given.

    Attributes:
        levels: For each tap, the number of levels of each of its controls.
        parked: For each tap, the code at which it adds least.
        freq_hz: The offsets from the carrier that a response is given at.
        layout: The board as its bench file describes it.
        parked_reading: The capture of the parked board that every tune begins with.
    """

    def __init__(self, meter: Meter, target_db: float | None) -> None:
        self._meter, self._target_db, self.layout = meter, target_db, meter.layout
        self.levels = tuple(tuple(c.levels for c in kind.controls) for kind in self.layout.kinds)
        self.parked, self.freq_hz = self.layout.parked, meter.freq_hz.copy()
        self.parked_reading = self._shown(meter.parked)

    def read(self, codes: Sequence[Sequence[int]]) -> UsersReading:
        """Apply one code for each tap, and take a capture.

        Near the limit on captures, or once the target is met, it ends the tuner's function.
        """
        meter, target_db = self._meter, self._target_db
        if target_db is not None and meter.best.cancellation_db >= target_db + TARGET_MARGIN_DB:
            raise OutOfCaptures
        return self._shown(meter.read(self.layout.checked(codes)))

    def _shown(self, reading: Reading) -> UsersReading:
        response = reading.response.copy() if self._meter.sounder.abilities.phase else None
        return UsersReading(reading.power, response, reading.cancellation_db)


Method: TypeAlias = Callable[[UsersMeter], Sequence[Sequence[int]] | None]


class UsersTuner(Tuner):
    def __init__(self, meter: Meter, announce: Callable[[str], None], method: Method) -> None:
        super().__init__(meter, announce)
        self._method = method

    def tune(self, target_db: float | None) -> Reading:
        meter, codes = self.meter, None
        self.announce("tuning")
        meter.begin()
        self.is_cut_short = True
        with meter.within_limit(CLOSING_CAPTURES + 1):
            codes = self._call(UsersMeter(meter, target_db))
            self.is_cut_short = False
        return meter.confirm(
            meter.read(codes) if codes and codes != meter.best.codes else meter.best
        )

    def _call(self, meter: UsersMeter) -> Codes | None:
        try:
            codes = self._method(meter)
            return None if codes is None else meter.layout.checked(codes)
        except FdsicError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the method failed with {type(error).__name__}: {error}. "
                "Its traceback is shown by --debug."
            ) from error
