"""A power detector that answers a text query, or that drives an analog pin of our sketch."""

import time
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from fdsic_common.arrays import to_db
from fdsic_drivers.buses.board import BusBoard
from fdsic_drivers.buses.text import Line, TextOptions, TextPort


class Options(TextOptions):
    """With no port or address of its own, it is read through the board's."""

    query: Line | None = None
    unit: Literal["dBm", "W", "V", "mV"] | None = None
    analog_pin: int | None = Field(None, ge=0, le=15)
    reference_v: float = Field(5, gt=0, le=10)
    slope_mv_per_db: float | None = None
    intercept_dbm: float = Field(0, ge=-200, le=200)
    settle_s: float = Field(0, ge=0, le=600)

    @model_validator(mode="after")
    def _is_complete(self, info: ValidationInfo) -> Self:
        context: Any = info.context
        if (self.query is None) == (self.analog_pin is None):
            raise ValueError("give one of query, for a line of text, and analog_pin")
        if (self.query is None) != (self.unit is None):
            raise ValueError('query and unit go together; the unit is "dBm", "W", "V" or "mV"')
        if self.unit in ("dBm", "W"):
            if self.slope_mv_per_db is not None:
                raise ValueError(f"an answer in {self.unit} needs no slope_mv_per_db; remove it")
        elif not 1 <= abs(self.slope_mv_per_db or 0) <= 1000:
            raise ValueError("a voltage needs slope_mv_per_db, such as -25 for an AD8318")
        if self.query is None and (context["board_driver"] != "firmata" or self.device_name()):
            raise ValueError('analog_pin is a pin of a "firmata" board, and takes no port')
        if self.query and not self.device_name() and context["board_driver"] != "text":
            raise ValueError('give port or address, since only a "text" board can share its own')
        return self

    def dbm(self, answer: float) -> float:
        """Convert an answer, or a share of the ADC's range. Volts are slope (dBm - intercept)."""
        if self.slope_mv_per_db is None:
            # Near its floor a zeroed sensor may read under 0 W, by the size of its noise.
            return answer if self.unit == "dBm" else to_db(1e3 * abs(answer))
        scale_mv = {"V": 1e3, "mV": 1, None: 1e3 * self.reference_v}[self.unit]
        return answer * scale_mv / self.slope_mv_per_db + self.intercept_dbm


def connect(options: Options, board: BusBoard | None = None) -> "Detector":
    return Detector(options, board or TextPort(options, options.setup_commands))


class Detector:
    """Has a port of its own, or borrows a board's link for each reading."""

    def __init__(self, options: Options, source: TextPort | BusBoard) -> None:
        self._options, self._source = options, source
        self._unsent = list(options.setup_commands)

    def power_dbm(self) -> float:
        options = self._options
        time.sleep(options.settle_s)
        if isinstance(self._source, TextPort):
            return options.dbm(self._source.ask_number(options.query or ""))
        link: Any
        with self._source.connected() as link:
            if options.query is None:
                return options.dbm(link.read_analog(options.analog_pin))
            while self._unsent:
                link.port.send(self._unsent.pop(0))
            return options.dbm(link.port.ask_number(options.query))

    def close(self) -> None:
        if isinstance(self._source, TextPort):
            self._source.close()
