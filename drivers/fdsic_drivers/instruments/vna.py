"""Network analysers that speak SCPI. Channel 1 measures S21; its correction is left alone."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_drivers.instruments.scpi import ScpiLink
from fdsic_drivers.interfaces import NetworkAnalyser
from fdsic_drivers.options import AnalyserOptions
from fdsic_drivers.ports import VisaOptions

_SPAN_TOLERANCE = 1e-3
_POWER_TOLERANCE_DB = 1e-3
_LARGEST_S21 = 1e4  # 80 dB of gain: nonsense, which a PNA has been seen to send
_POWER_STEP_DB = 0.1  # every family can set this without rounding it up
_POINTS = 201  # as many as a sounding asks for
_SWEEP_MARGIN = 3  # for the IF filter's settling, and the reverse sweep of a two-port correction
_LIKELY_CROSSTALK_DB = -110.0  # about a bench analyser's dynamic range at a narrow IF


class Options(VisaOptions, AnalyserOptions):
    if_bandwidth_hz: float = Field(default=1000, ge=1, le=1e7)

    def likely_crosstalk_db(self, center_hz: float) -> float:
        return _LIKELY_CROSSTALK_DB

    @property
    def longest_sweep_s(self) -> float:
        return _SWEEP_MARGIN * _POINTS / self.if_bandwidth_hz


@dataclass(frozen=True)
class Dialect:
    """The commands in which families differ.

    Attributes:
        setup: Select an S21 trace, send it as text, and sweep only when told to.
        trigger: Start one sweep, for which *OPC? then waits.
        read: Ask for the complex data, which the display format does not touch.
        undo: Clear what another user may have left, above all other channels and whatever lifts
            port 1 over the power that is read back. A model that refuses one lacks the feature.
        has_power_ranges: Whether a step attenuator may have to be set, to reach a power.
    """

    setup: tuple[str, ...]
    trigger: str
    read: str
    undo: tuple[str, ...]
    has_power_ranges: bool = False


_ENA_SETUP = (
    "CALC1:PAR1:DEF S21",
    "CALC1:PAR1:SEL",
    "FORM:DATA ASC",
    "TRIG:SOUR BUS",
    "INIT1:CONT ON",
)
_ENA_UNDO = (
    "SOUR1:POW:PORT:COUP ON",
    "SOUR1:POW:SLOP:STAT OFF",
    "SOUR1:POW:PORT1:CORR OFF",
    "TRIG:POIN OFF",
    "CALC1:PAR1:SEL",  # the trace is the last user's, and its data comes with these applied
    "CALC1:TRAN:TIME:STAT OFF",
    "CALC1:FILT:TIME:STAT OFF",
    "CALC1:CONV:STAT OFF",
    "CALC1:MATH:FUNC NORM",
    *(f"INIT{channel}:CONT OFF" for channel in range(2, 17)),
)
DIALECTS = {
    "pna": Dialect(
        undo=(
            "CALC1:PAR:DEL 'fdsic'",  # defining it twice is an error
            "SYST:CHAN:HOLD",
            "SOUR1:POW:COUP ON",
            "SOUR1:POW:SLOP:STAT OFF",
            "SOUR1:POW1:CORR OFF",
        ),
        setup=(
            "CALC1:PAR:EXT 'fdsic',S21",
            "CALC1:PAR:SEL 'fdsic'",
            "FORM ASC,0",
            "TRIG:SOUR IMM",
            "SENS1:SWE:MODE HOLD",
        ),
        trigger="SENS1:SWE:MODE SING",
        read="CALC1:DATA? SDATA",
    ),
    "ena": Dialect(_ENA_SETUP, "TRIG:SING", "CALC1:DATA:SDAT?", _ENA_UNDO, has_power_ranges=True),
    "copper_mountain": Dialect(_ENA_SETUP, "TRIG:SING", "CALC1:SEL:DATA:SDAT?", _ENA_UNDO),
    "znb": Dialect(
        undo=(
            "INIT:CONT:ALL OFF",
            "INIT:SCOP SING",  # or a trigger sweeps every channel, each at its own power
            "SOUR1:POW1:OFFS 0,CPAD",
            "SOUR1:POW2:OFFS 0,CPAD",
            "SOUR1:POW1:SLOP 0",
            "SOUR1:POW1:CORR:STAT OFF",
            "SENS1:SWE:COUN 1",
        ),
        setup=(
            "CALC1:PAR:SDEF 'fdsic','S21'",
            "CALC1:PAR:SEL 'fdsic'",
            "FORM ASC,0",
            "TRIG1:SEQ:SOUR IMM",
            "INIT1:CONT OFF",
        ),
        trigger="INIT1:IMM",
        read="CALC1:DATA? SDAT",
    ),
}


def connect(options: Options, driver_name: str) -> NetworkAnalyser:
    """Return the analyser with its source off."""
    analyser = ScpiAnalyser(options, DIALECTS[driver_name])
    try:
        analyser.stop()
    except BaseException:
        analyser.close()
        raise
    return analyser


class ScpiAnalyser:
    def __init__(self, options: Options, dialect: Dialect) -> None:
        self._link = ScpiLink(options, "network analyser", options.longest_sweep_s)
        self._dialect = dialect
        self._if_bandwidth_hz = options.if_bandwidth_hz
        self._points = 0
        self._stopped = True

    def configure(self, start_hz: float, stop_hz: float, points: int, power_dbm: float) -> Real:
        """Turn the source on only when its power and band have been read back."""
        link, dialect = self._link, self._dialect
        self.stop()
        self._stopped = False
        link.send_unchecked(*dialect.undo, "SENS1:SWE:TIME:AUTO ON")
        link.send(
            *dialect.setup,
            "SENS1:AVER OFF",  # it would mix in the board's earlier states
            "SENS1:SWE:TYPE LIN",
            f"SENS1:BWID {self._if_bandwidth_hz:g}",
        )
        freq_hz = self._set_band(start_hz, stop_hz, points)
        self._set_power(power_dbm)
        if not self._stopped:  # after an interruption, clean-up may have overtaken this call
            link.send("OUTP ON")
        if self._stopped:  # or it may have done so just now
            self.stop()
        return freq_hz

    def sweep(self) -> Complex:
        self._link.run(self._dialect.trigger)
        values = self._link.ask_numbers(self._dialect.read, 2 * self._points).view(complex)
        if np.abs(values).max() > _LARGEST_S21:
            raise HardwareError(
                f"{self._link.name} sent a garbled trace, in which |S21| reaches "
                f"{np.abs(values).max():.3g}. Check its calibration, or try a ::SOCKET address."
            )
        return values

    def stop(self) -> None:
        self._stopped = True
        self._link.send("*CLS\nOUTP OFF")

    def close(self) -> None:
        self._link.close()

    def _set_band(self, start_hz: float, stop_hz: float, points: int) -> Real:
        link = self._link
        link.send(
            f"SENS1:FREQ:STAR {start_hz:.0f}",
            f"SENS1:FREQ:STOP {stop_hz:.0f}",
            f"SENS1:SWE:POIN {points}",
        )
        low_hz, high_hz = link.ask_number("SENS1:FREQ:STAR?"), link.ask_number("SENS1:FREQ:STOP?")
        if abs(low_hz - start_hz) + abs(high_hz - stop_hz) > _SPAN_TOLERANCE * (stop_hz - start_hz):
            raise InputError(
                f"{link.name} sweeps {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz when asked for "
                f"{start_hz / 1e6:g} to {stop_hz / 1e6:g} MHz. Move center_hz into its range."
            )
        self._points = round(link.ask_number("SENS1:SWE:POIN?"))
        return np.linspace(low_hz, high_hz, self._points)

    def _set_power(self, power_dbm: float) -> None:
        link = self._link
        command = (
            f"SOUR1:POW {_POWER_STEP_DB * math.floor(round(power_dbm / _POWER_STEP_DB, 6)):.1f}"
        )
        if self._dialect.has_power_ranges:
            link.send_unchecked(command)
            if abs(link.ask_number("SOUR1:POW?") - power_dbm) > _POWER_STEP_DB:
                link.send_unchecked(f"SOUR1:POW:ATT {_ena_attenuation_db(power_dbm)}")
        link.send(command)
        really_dbm = link.ask_number("SOUR1:POW?")
        finding = f"{link.name} sets {really_dbm:g} dBm when asked for {power_dbm:g} dBm"
        if really_dbm > power_dbm + _POWER_TOLERANCE_DB:
            raise InputError(
                f"{finding}, so its source stays off. "
                "Put an attenuator on port 1 and raise tx_gain_db."
            )
        if really_dbm < power_dbm - 2 * _POWER_STEP_DB:
            warn("radio_setting", f"{finding}. Lower tx_gain_db to that.")


def _ena_attenuation_db(power_dbm: float) -> int:
    """An E5061A or E5062A spans -5 to +10 dBm, less 0 to 40 dB in steps of 10."""
    return min(max(10 * math.ceil((-5 - power_dbm) / 10), 0), 40)
