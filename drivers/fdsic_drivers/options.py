"""The bases of the built-in drivers' `options` tables."""

from abc import abstractmethod

from pydantic import BaseModel, ConfigDict, Field


class DriverOptions(BaseModel):
    """Checked when the bench file is read, with no device opened.

    Validators find `driver`, `layout`, `center_hz` and `sample_rate_hz` in pydantic's context.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @abstractmethod
    def device_name(self) -> str:
        """Return the port or address, spelt the same however the user wrote it, for locking."""

    def check_limits(self, highest_hz: float, power_dbm: float) -> None:
        """Refuse what the driver refuses only in use, so that a simulated run can as well."""


class AnalyserOptions(DriverOptions):
    crosstalk_db: float | None = Field(default=None, ge=-200, lt=0)
    """Its S21 with both ports terminated, if that has been measured."""

    @abstractmethod
    def likely_crosstalk_db(self, center_hz: float) -> float:
        """Return what an analyser of this kind may leak."""

    @property
    def longest_sweep_s(self) -> float:
        """How much is added to each time-out, since any command may wait behind a sweep."""
        return 0.0
