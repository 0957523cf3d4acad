"""SCPI spectrum analysers on the receiver's input, with a noise floor of their own.

Each starts in its plain spectrum view, sweeping on and on, with levels in dBmV.
"""

import numpy as np

from fdsic_common.arrays import db_to_power, to_db
from fdsic_sim.emulators.scpi import Handler, ScpiError, ScpiInstrument, choice
from fdsic_sim.world import Clock, World

_BAND_HZ = (10.0, 7e9)
_DBMV_AT_0_DBM = 46.99
_SCATTER_DB = 0.03
_RANDOM_STREAM = 22


class EmulatedSpectrumAnalyser(ScpiInstrument):
    """Reads the power inside both the channel and the span.

    Args:
        coupling_db: How much weaker its input is than the receiver's.
        noise_dbm_per_hz: Its own noise. The default suits 10 dB of attenuation and no preamp.
    """

    def __init__(
        self, world: World, coupling_db: float = 0, noise_dbm_per_hz: float = -143
    ) -> None:
        self._world, self._clock = world, Clock(world)
        self._rng = np.random.default_rng([world.sim.seed, _RANDOM_STREAM])
        self._coupling_db, self._noise_dbm_per_hz = coupling_db, noise_dbm_per_hz
        self._center_hz, self._span_hz, self._width_hz = 1e9, 3e6, 2e6
        self._unit = "DBMV"
        self._continuous = True
        self._measuring_channel = self._sweeping = False
        self._level = 0.0
        super().__init__()

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "[:SENSe]:FREQuency:CENTer": self.stores_number("_center_hz", *_BAND_HZ),
            "INITiate:CONTinuous": self.stores("_continuous"),
            "UNIT:POWer": self.stores("_unit", "DBM", "DBMV"),
        }

    def finish(self) -> None:
        if not self._sweeping:
            return
        self._sweeping = False
        self._clock.catch_up()
        offsets_hz, power_mw = self._world.input_spectrum()
        width_hz = min(self._width_hz, self._span_hz)
        inside = np.abs(offsets_hz + self._world.point.center_hz - self._center_hz) <= width_hz / 2
        total_mw = power_mw[inside].sum() * db_to_power(-self._coupling_db)
        total_mw += db_to_power(self._noise_dbm_per_hz) * width_hz
        self._level = to_db(total_mw) + _SCATTER_DB * self._rng.standard_normal()

    def _report(self) -> str:
        if not self._measuring_channel:
            raise ScpiError(-221, "Settings conflict")
        self.readings += 1
        return f"{self._reading():.9E}"

    def _reading(self) -> float:
        return self._level + (_DBMV_AT_0_DBM if self._unit == "DBMV" else 0)


class XSeries(EmulatedSpectrumAnalyser):
    identity = "Keysight Technologies,N9020B,EMULATED,A.25"

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "INSTrument[:SELect]": self.stores("_mode", "SA"),
            "CONFigure:CHPower": self._configure,
            "[:SENSe]:CHPower:BANDwidth:INTegration": self.stores_number("_width_hz", *_BAND_HZ),
            "[:SENSe]:CHPower:FREQuency:SPAN": self.stores_number("_span_hz", *_BAND_HZ),
            "READ:CHPower:CHPower?": self._read,
        }

    def _configure(self, _: str) -> None:
        self._measuring_channel = True
        self._span_hz, self._width_hz = 3e6, 2e6  # the measurement's presets

    def _read(self, _: str) -> str:
        self._sweeping = True
        self.finish()
        return self._report()


class Fsv(EmulatedSpectrumAnalyser):
    """Its trace and its power result start on maximum hold, behind a peak detector, per hertz.

    It is left in its I/Q analyser, and on a linear scale, where a power comes in watts.
    """

    identity = "Rohde&Schwarz,FSV-7,EMULATED,3.40"
    _PEAK_DETECTOR_DB = 6.0
    _detector, _trace, _result, _per_hertz = "APEak", "MAXHold", "MAXHold", True
    _mode, _scale = "IQ", "LINear"

    def _reading(self) -> float:
        return db_to_power(self._level - 30) if self._scale == "LINear" else super()._reading()

    def finish(self) -> None:
        held, swept = self._level, self._sweeping
        super().finish()
        if swept and self._detector != "RMS":
            self._level += self._PEAK_DETECTOR_DB
        if swept and self._per_hertz:
            self._level -= to_db(self._width_hz)
        if "MAXHold" in (self._trace, self._result):
            self._level = max(self._level, held)

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "CALCulate#:MARKer#:FUNCtion:POWer:SELect": self._select_function,
            "CALCulate#:MARKer#:FUNCtion:POWer:RESult?": lambda _: self._report(),
            "CALCulate#:MARKer#:FUNCtion:POWer:RESult:PHZ": self.stores("_per_hertz"),
            "CALCulate#:MARKer#:FUNCtion:POWer:MODE": self.stores("_result", "MAXHold", "WRITe"),
            "[:SENSe]:POWer:ACHannel:BWIDth[:CHANnel#]": self.stores_number("_width_hz", *_BAND_HZ),
            "[:SENSe]:FREQuency:SPAN": self.stores_number("_span_hz", *_BAND_HZ),
            "[:SENSe]:DETector": self.stores("_detector", "APEak", "RMS"),
            "DISPlay:TRACe#:MODE": self.stores("_trace", "MAXHold", "WRITe"),
            "INSTrument[:SELect]": self.stores("_mode", "SANalyzer"),
            "DISPlay:TRACe#:Y:SPACing": self.stores("_scale", "LINear", "LOGarithmic"),
            "INITiate[:IMMediate]": self._initiate,
        }

    def _select_function(self, text: str) -> None:
        if self._mode == "IQ":
            raise ScpiError(-221, "Settings conflict")
        self._measuring_channel = choice(text, "CPOWer", "ACPower") == "CPOWer"

    def _initiate(self, _: str) -> None:
        self._sweeping = not self._continuous  # else there is no end to wait for


SPECTRUM_ANALYSERS = {"x_series": XSeries, "fsv": Fsv}
