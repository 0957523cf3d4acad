"""Spectrum analysers as meters of channel power. Their input attenuation is left alone."""

from dataclasses import dataclass

from pydantic import Field

from fdsic_drivers.instruments.scpi import ScpiLink
from fdsic_drivers.ports import VisaOptions

_SPAN_PER_BANDWIDTH = 1.5
_LEAST_BAND_HZ = 100e3  # holds a tone from a source that is 20 ppm off at 2.5 GHz


class Options(VisaOptions):
    offset_db: float = Field(default=0, ge=-100, le=100)
    """How much weaker the signal is at the analyser than at the receiver, as behind a coupler."""


@dataclass(frozen=True)
class Dialect:
    """The commands in which families differ. With no `trigger`, `read` itself sweeps.

    Attributes:
        undo: Clear what another user may have left. A model that refuses one lacks the feature.
    """

    setup: tuple[str, ...]
    bandwidth: str
    span: str
    read: str
    undo: tuple[str, ...]
    trigger: str | None = None


DIALECTS = {
    "x_series": Dialect(
        setup=("INST:SEL SA", "CONF:CHP"),
        bandwidth="CHP:BAND:INT",
        span="CHP:FREQ:SPAN",
        read="READ:CHP:CHP?",
        undo=("TRIG:CHP:SOUR IMM",),
    ),
    "fsv": Dialect(
        setup=("INST SAN", "CALC:MARK:FUNC:POW:SEL CPOW", "DET RMS", "DISP:TRAC:MODE WRIT"),
        bandwidth="SENS:POW:ACH:BWID:CHAN1",
        span="FREQ:SPAN",
        trigger="INIT",
        read="CALC:MARK:FUNC:POW:RES? CPOW",
        undo=(
            "TRIG:SOUR IMM",
            "DISP:TRAC:Y:SPAC LOG",  # on a linear scale, the power comes in watts
            "CALC:MARK:FUNC:POW:MODE WRIT",
            "CALC:MARK:FUNC:POW:RES:PHZ OFF",
        ),
    ),
}


class SpectrumAnalyser:
    def __init__(self, options: Options, family: str, center_hz: float, band_hz: float) -> None:
        self._link, self._dialect = ScpiLink(options, "spectrum analyser"), DIALECTS[family]
        self._offset_db, band_hz = options.offset_db, max(band_hz, _LEAST_BAND_HZ)
        self._tuning = (
            f"FREQ:CENT {center_hz:.0f}",
            f"{self._dialect.bandwidth} {band_hz:.0f}",
            f"{self._dialect.span} {_SPAN_PER_BANDWIDTH * band_hz:.0f}",
        )
        try:
            self._link.send("*CLS", *self._dialect.setup, "UNIT:POW DBM", "INIT:CONT OFF")
            self._link.send_unchecked(*self._dialect.undo)
        except BaseException:
            self.close()
            raise

    def power_dbm(self) -> float:
        self._link.send(*self._tuning)
        if self._dialect.trigger:
            self._link.run(self._dialect.trigger)
        return self._link.ask_number(self._dialect.read) + self._offset_db

    def close(self) -> None:
        self._link.close()


connect = SpectrumAnalyser
