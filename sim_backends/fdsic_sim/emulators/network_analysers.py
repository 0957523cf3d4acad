"""SCPI network analysers, each family with its own commands and no other's.

Each starts as a hurried user leaves one: sweeping at high power, on a logarithmic axis, with
averaging on, showing S11 and set to send binary. A slope, a power calibration or an offset lifts
port 1 above the power that it reads back, and a second channel sweeps at full power.
"""

import time

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_amplitude, to_db
from fdsic_sim.emulators.scpi import Handler, ScpiError, ScpiInstrument, choice, number
from fdsic_sim.world import Clock, World

_CABLE_DELAY_S = 12e-9
_CABLE_LOSS_DB = 1.2
_TRACE_NOISE = 3e-4  # about 0.002 dB and 0.01 degrees rms
_DRIFT_DEG_PER_SWEEP = 0.005
_RANDOM_STREAM = 21
_NOISE_DBM_PER_HZ = -125.0
_BAND_HZ = (300e3, 8.5e9)
_POWER_STEP_DB = 0.05
_AVERAGES = 16
_REFLECTION = 0.1
_CROSSTALK_DB = -120.0
_POWER_RANGE_DBM = (-45, 10)
_SLOPE_DB, _POWER_CALIBRATION_DB = 2.0, 3.0


class S21Receiver:
    """Two uncalibrated cables and a receiver, with trace noise and a phase that drifts.

    Args:
        crosstalk_db: What leaks from port 1 to port 2 inside the analyser.
    """

    def __init__(self, world: World, crosstalk_db: float) -> None:
        self._world, self._clock = world, Clock(world)
        self._rng = np.random.default_rng([world.sim.seed, _RANDOM_STREAM])
        self._phase_rad = self._rng.uniform(0, 2 * np.pi)
        self._crosstalk = db_to_amplitude(crosstalk_db) * np.exp(2j * np.pi * self._rng.random())

    def sweep(
        self, freq_hz: Real, floor_db: float, sweep_s: float, source_on: bool = True
    ) -> Complex:
        """Return S21 at absolute frequencies, with noise of `floor_db` in each point."""
        world, rng = self._world, self._rng
        self._clock.catch_up()
        world.advance()
        self._phase_rad += np.deg2rad(_DRIFT_DEG_PER_SWEEP) * rng.standard_normal()
        offsets_hz = freq_hz - world.point.center_hz
        lag_rad = 2 * np.pi * offsets_hz * _CABLE_DELAY_S + self._phase_rad
        world.wait(sweep_s)
        s21 = world.response(offsets_hz) * db_to_amplitude(-_CABLE_LOSS_DB) * np.exp(-1j * lag_rad)
        s21 = source_on * (s21 * (world.fault != "no_signal") + self._crosstalk)
        s21 *= 1 + _TRACE_NOISE * complex_normal(rng, s21.size)
        return np.asarray(s21 + db_to_amplitude(floor_db) * complex_normal(rng, s21.size))


class EmulatedAnalyser(ScpiInstrument):
    """A trace changes only when a sweep is triggered and then waited for.

    Attributes:
        most_power_dbm: The highest power that a triggered sweep has sent from port 1.
        in_real_time: Whether a sweep takes its time, in which no other command is heard.
    """

    def __init__(self, world: World) -> None:
        self.source_on = True
        self.most_power_dbm = -np.inf
        self.in_real_time = False
        self._receiver = S21Receiver(world, _CROSSTALK_DB)
        self._sloped, self._slope_db, self._power_calibrated = True, _SLOPE_DB, True
        self._start_hz, self._stop_hz = _BAND_HZ
        self._points = 1601
        self._if_bandwidth_hz = 1e5
        self._power_dbm: float = _POWER_RANGE_DBM[1]
        self._averaging = self._binary = self._continuous = True
        self._second_channel_runs = True
        self._trigger, self._sweep_type = "EXTernal", "LOGarithmic"
        self._parameters = {"1": "S11"}
        self._selected = "1"
        self._sweeping = False
        self._trace: Complex = np.zeros(self._points, complex)
        super().__init__()

    def finish(self) -> None:
        if not self._sweeping:
            return
        self._sweeping = False
        if self.source_on:
            other_dbm = _POWER_RANGE_DBM[1] if self._second_channel_runs else -np.inf
            self.most_power_dbm = max(self.most_power_dbm, self._port_power_dbm(), other_dbm)
        sweep_s = self._points / self._if_bandwidth_hz
        time.sleep(sweep_s * self.in_real_time)
        spacing = np.linspace if self._sweep_type == "LINear" else np.geomspace
        floor_db = _NOISE_DBM_PER_HZ + to_db(self._if_bandwidth_hz) - self._power_dbm
        freq_hz = spacing(self._start_hz, self._stop_hz, self._points)
        fresh = self._receiver.sweep(freq_hz, floor_db, sweep_s, self.source_on)
        self._trace = self._trace + (fresh - self._trace) / _AVERAGES if self._averaging else fresh

    def _port_power_dbm(self) -> float:
        lift_db = self._sloped * self._slope_db + self._power_calibrated * _POWER_CALIBRATION_DB
        return self._power_dbm + lift_db

    def _processed(self) -> Complex:
        return self._trace

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "OUTPut[:STATe]": self.stores("source_on"),
            "SOURce#:POWer": self._set_power,
            "SOURce#:POWer?": lambda _: f"{self._power_dbm:+.11E}",
            "SENSe#:FREQuency:STARt": self._set_start,
            "SENSe#:FREQuency:STARt?": lambda _: f"{self._start_hz:+.11E}",
            "SENSe#:FREQuency:STOP": self._set_stop,
            "SENSe#:FREQuency:STOP?": lambda _: f"{self._stop_hz:+.11E}",
            "SENSe#:SWEep:POINts": self._set_points,
            "SENSe#:SWEep:POINts?": lambda _: f"{self._points:+d}",
            "SENSe#:SWEep:TYPE": self.stores("_sweep_type", "LINear", "LOGarithmic"),
            "SENSe#:BWIDth": self.stores_number("_if_bandwidth_hz", 1, 1e6),
            "SENSe#:AVERage[:STATe]": self.stores("_averaging"),
            "FORMat[:DATA]": self._set_format,
        }

    def _set_power(self, text: str) -> None:
        steps = round(number(text, *_POWER_RANGE_DBM) / _POWER_STEP_DB, 6)
        self._power_dbm = _POWER_STEP_DB * np.ceil(steps)

    def _set_start(self, text: str) -> None:
        self._start_hz = float(np.clip(number(text), *_BAND_HZ))  # with no error
        self._stop_hz = max(self._stop_hz, self._start_hz)

    def _set_stop(self, text: str) -> None:
        self._stop_hz = float(np.clip(number(text), *_BAND_HZ))
        self._start_hz = min(self._start_hz, self._stop_hz)

    def _set_points(self, text: str) -> None:
        self._points = round(number(text, 2, 1601))
        self._trace = np.zeros(self._points, complex)

    def _set_format(self, text: str) -> None:
        self._binary = choice(text.partition(",")[0], "ASCii", "REAL") == "REAL"

    def _define(self, text: str) -> None:
        name, _, parameter = text.partition(",")
        self._parameters[name] = choice(parameter.strip("'"), "S11", "S21")

    def _select(self, name: str) -> None:
        if name not in self._parameters:
            raise ScpiError(-224, "Illegal parameter value; no such trace")
        self._selected = name

    def _read_trace(self, kind: str = "SDATa") -> str:
        choice(kind, "SDATa")
        self.readings += 1
        is_s21 = self._parameters.get(self._selected) == "S21"
        values = (self._processed() + (0 if is_s21 else _REFLECTION)).view(float)
        if not self._binary:
            return ",".join(f"{value:+.11E}" for value in values)
        block = values.astype(">f4").tobytes()
        return f"#6{len(block):06d}{block.decode('latin-1')}"


class Pna(EmulatedAnalyser):
    identity = "Keysight Technologies,N5222B,EMULATED,A.13"

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "CALCulate#:PARameter[:DEFine]:EXTended": self._define_anew,
            "CALCulate#:PARameter:DELete": self._delete,
            "CALCulate#:PARameter:SELect": self._select,
            "TRIGger[:SEQuence]:SOURce": self.stores("_trigger", "EXTernal", "IMMediate"),
            "SENSe#:SWEep:MODE": self._set_sweep_mode,
            "SYSTem:CHANnels:HOLD": lambda _: setattr(self, "_second_channel_runs", False),
            "SOURce#:POWer[:LEVel]:SLOPe:STATe": self.stores("_sloped"),
            "SOURce#:POWer#:CORRection[:STATe]": self.stores("_power_calibrated"),
            "CALCulate#:DATA?": self._read_trace,
        }

    def _define_anew(self, text: str) -> None:
        if text.partition(",")[0] in self._parameters:
            raise ScpiError(109, "Duplicate measurement name")
        self._define(text)

    def _delete(self, name: str) -> None:
        self._select(name)
        del self._parameters[name]

    def _set_sweep_mode(self, text: str) -> None:
        single = choice(text, "HOLD", "CONTinuous", "SINGle") == "SINGle"
        self._sweeping = single and self._trigger == "IMMediate"


class Ena(EmulatedAnalyser):
    """An E5062A with the range option: 15 dB of power, which a step attenuator places.

    Its ports start uncoupled, and each trigger takes one point. Trace 1 is gated and shown in
    time, and as in Copper Mountain's manual, its complex data has had all but the formatting.
    """

    identity = "Agilent Technologies,E5062A,EMULATED,A.03"
    _attenuation_db, _coupled, _point_trigger = 0.0, False, True
    _gated = _in_time = True

    def _processed(self) -> Complex:
        trace = self._trace
        if self._gated:
            trace = np.full_like(trace, trace.mean())
        return np.fft.ifft(trace) if self._in_time else trace

    def _port_power_dbm(self) -> float:
        return super()._port_power_dbm() if self._coupled else _POWER_RANGE_DBM[1]

    def _set_power(self, text: str) -> None:
        """Take the nearest limit in place of a value beyond it, with no error."""
        super()._set_power(str(np.clip(number(text), *self._present_range_dbm())))

    def _present_range_dbm(self) -> tuple[float, float]:
        return -5 - self._attenuation_db, 10 - self._attenuation_db

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "SOURce#:POWer:ATTenuation": self.stores_number("_attenuation_db", 0, 40),
            "SOURce#:POWer:PORT:COUPle": self.stores("_coupled"),
            "SOURce#:POWer[:LEVel]:SLOPe:STATe": self.stores("_sloped"),
            "SOURce#:POWer:PORT#:CORRection[:STATe]": self.stores("_power_calibrated"),
            "TRIGger[:SEQuence]:POINt": self.stores("_point_trigger"),
            "CALCulate#:PARameter#:DEFine": lambda text: self._define(f"1,{text}"),
            "CALCulate#:PARameter#:SELect": lambda _: self._select("1"),
            "CALCulate#[:SELected]:FILTer[:GATE]:TIME:STATe": self.stores("_gated"),
            "CALCulate#[:SELected]:TRANsform:TIME:STATe": self.stores("_in_time"),
            "INITiate#:CONTinuous": self.stores("_continuous"),
            "TRIGger[:SEQuence]:SOURce": self.stores("_trigger", "EXTernal", "INTernal", "BUS"),
            "INITiate2:CONTinuous": self.stores("_second_channel_runs"),
            "TRIGger[:SEQuence]:SINGle": self._trigger_once,
            "CALCulate#[:SELected]:DATA:SDATa?": lambda _: self._read_trace(),
        }

    def _trigger_once(self, _: str) -> None:
        if self._trigger != "BUS" or not self._continuous:
            raise ScpiError(-211, "Trigger ignored")
        self._sweeping = not self._point_trigger


class CopperMountain(Ena):
    identity = "CMT,S5085,EMULATED,22.4"

    def _present_range_dbm(self) -> tuple[float, float]:
        return _POWER_RANGE_DBM


class Znb(EmulatedAnalyser):
    identity = "Rohde-Schwarz,ZNB8-2Port,EMULATED,3.45"
    _offset_db, _offset_alone, _scope = 15.0, False, "ALL"

    def _port_power_dbm(self) -> float:
        return self._offset_db + (0 if self._offset_alone else super()._port_power_dbm())

    def _set_offset(self, text: str) -> None:
        offset, _, mode = text.partition(",")
        self._offset_alone = choice(mode.strip(), "ONLY", "CPADd") == "ONLY"
        self._offset_db = number(offset)

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "SOURce#:POWer#[:LEVel][:IMMediate]:OFFSet": self._set_offset,
            "SOURce#:POWer#[:LEVel][:IMMediate]:SLOPe": self.stores_number("_slope_db"),
            "SOURce#:POWer#:CORRection:STATe": self.stores("_power_calibrated"),
            "CALCulate#:PARameter:SDEFine": self._define,
            "CALCulate#:PARameter:SELect": self._select,
            "TRIGger#[:SEQuence]:SOURce": self.stores("_trigger", "EXTernal", "IMMediate"),
            "INITiate#:CONTinuous": self.stores("_continuous"),
            "INITiate:CONTinuous:ALL": self.stores("_second_channel_runs"),
            "INITiate#[:IMMediate]": self._initiate,
            "INITiate#[:IMMediate]:SCOPe": self.stores("_scope", "ALL", "SINGle"),
            "CALCulate#:DATA?": self._read_trace,
        }

    def _initiate(self, _: str) -> None:
        if self._continuous:
            raise ScpiError(-213, "Init ignored")
        self._second_channel_runs |= self._scope == "ALL"
        self._sweeping = self._trigger == "IMMediate"


NETWORK_ANALYSERS = {"pna": Pna, "ena": Ena, "copper_mountain": CopperMountain, "znb": Znb}
