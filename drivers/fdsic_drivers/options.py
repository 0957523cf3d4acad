"""The base of each built-in driver's `options` table."""

from abc import abstractmethod

from pydantic import BaseModel, ConfigDict


class DriverOptions(BaseModel):
    """Checked when the bench file is read, with no device opened.

    Validators find `driver`, `layout`, `center_hz` and `sample_rate_hz` in pydantic's context.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @abstractmethod
    def device_name(self) -> str:
        """Return the port or address, spelt the same however the user wrote it, for locking."""
