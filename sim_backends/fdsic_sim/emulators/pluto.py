"""A Pluto behind iiod: its attributes, their values at boot, and the habits that trip drivers."""

import errno
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from fdsic_common.arrays import Complex, to_db
from fdsic_sim.front_end import ad9361_lo_hz, quantise
from fdsic_sim.world import Clock, World

Place = tuple[str, ...]
"""The words that name an attribute: the device's id, a channel or "DEBUG" if any, and its name."""

PHY, TX_CORE, RX_CORE = "iio:device0", "iio:device2", "iio:device3"
RX, TX = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
FIR = (PHY, "INPUT", "out")
RX_STREAM, TX_STREAM = (RX_CORE, "INPUT", "voltage0"), (TX_CORE, "OUTPUT", "voltage0")
DDS_TONES = [(TX_CORE, "OUTPUT", f"altvoltage{tone}") for tone in range(4)]
SECOND_TX = (PHY, "OUTPUT", "voltage1")
SECOND_DDS_TONES = [(TX_CORE, "OUTPUT", f"altvoltage{tone}") for tone in range(4, 8)]
DEBUG = (PHY, "DEBUG")
TRACKING = [(*RX, f"{loop}_tracking_en") for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")]

_DEVICE_NAMES = {PHY: "ad9361-phy", TX_CORE: "cf-ad9361-dds-core-lpc", RX_CORE: "cf-ad9361-lpc"}
_SAMPLE_FORMATS = {RX_CORE: ("INPUT", "le:S12/16>>0"), TX_CORE: ("OUTPUT", "le:S16/16>>0")}
_LO_RANGE = "[325000000 1 3800000000]"
_AT_BOOT: dict[Place, dict[str, str]] = {
    (PHY,): {
        "calib_mode": "auto",
        "ensm_mode": "fdd",
        "xo_correction": "40000000",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "tx_path_rates": (
            "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
        ),
    },
    DEBUG: {"loopback": "0", "bist_prbs": "0", "bist_tone": "0"},
    RX: {
        "sampling_frequency": "30720000",
        "sampling_frequency_available": "[2083333 1 61440000]",
        "rf_bandwidth": "18000000",
        "gain_control_mode": "slow_attack",
        "hardwaregain": "71.000000 dB",
        "hardwaregain_available": "[-3 1 71]",
        "quadrature_tracking_en": "1",
        "rf_dc_offset_tracking_en": "1",
        "bb_dc_offset_tracking_en": "1",
    },
    TX: {"rf_bandwidth": "18000000", "hardwaregain": "-10.000000 dB"},
    RX_LO: {"frequency": "2400000000", "frequency_available": _LO_RANGE, "powerdown": "0"},
    TX_LO: {"frequency": "2450000000", "frequency_available": _LO_RANGE, "powerdown": "0"},
    FIR: {"voltage_filter_fir_en": "0"},
    RX_STREAM: {"sampling_frequency": "30720000"},
    TX_STREAM: {"sampling_frequency": "30720000"},
    **{tone: {"raw": "1", "scale": "0.000000"} for tone in DDS_TONES},
}
_WITH_TWO_CHANNELS: dict[Place, dict[str, str]] = {
    RX: {"sampling_frequency_available": "[2083333 1 30720000]"},
    SECOND_TX: {"hardwaregain": "-10.000000 dB"},
    **{tone: {"raw": "1", "scale": "0.000000"} for tone in SECOND_DDS_TONES},
}

PLUTO_SIM = {"timing": "free", "adc_bits": 12, "phase_jitter_deg": 1.0}
"""The `[sim]` settings that make a World's receiver a Pluto's."""

_DAC_FULL_SCALE = 2**15
_CUSTOMARY_BACKOFF_DB = to_db(4)  # the World's operating point is for samples scaled by 2**14
_ADC_FULL_SCALE = 2048
_LO_LEAKAGE = 1e-3 * np.exp(1j)  # of the DAC's full scale, however small the samples are
_PA_OFF_DB = -60
_TONE = np.exp(2j * np.pi * np.arange(64) / 32)
_MOST_SAMPLES = 2**24
_RECALIBRATION_HZ = 100e6
_LEAST_RATE_WITHOUT_FIR_HZ = 25e6 / 12
_RX_GAIN_TABLES = {1.3e9: (-1, 73), 4e9: (-3, 71), 6e9: (-10, 62)}


class Burst(NamedTuple):
    """A calibration tone at full power, and whether a PA was on to amplify it."""

    cause: str
    pa_enabled: bool


class EmulatedPluto:
    """The chip and the kernel of an AD9363 Pluto. It boots with its TX LO on, as they do.

    What the kernel would refuse raises OSError, or ValueError in place of EINVAL.

    Args:
        pa_enabled: Reads the PA-enable line. By default the PA is always on.
        two_channels: Whether it is a Rev C or D in 2r2t mode. TX2 is not wired to the room.

    Attributes:
        values: Every attribute. A test may delete one, as old firmware would lack it.
        writes: Each attribute that a client has written, and the value.
        bursts: The set-up tones that it has sent.
        lo_hz: Where each LO really is. Its attribute reads up to 2 Hz lower.
        manages_tx_lo: Whether it powers the TX LO up to calibrate, as the stock device tree asks.
    """

    def __init__(
        self,
        world: World,
        pa_enabled: Callable[[], bool] = lambda: True,
        two_channels: bool = False,
    ) -> None:
        self.world = world
        self.values = {
            (*owner, name): value
            for table in (_AT_BOOT, _WITH_TWO_CHANNELS if two_channels else {})
            for owner, values in table.items()
            for name, value in values.items()
        }
        self.writes: list[tuple[Place, str]] = []
        self.bursts: list[Burst] = []
        self.lo_hz: dict[Place, float] = {lo: self.number(lo, "frequency") for lo in (RX_LO, TX_LO)}
        self.manages_tx_lo = True
        self.kernel_buffers = 4
        self._pa_enabled = pa_enabled
        self._clock = Clock(world)
        self._calibrated_hz = self.number(TX_LO, "frequency")
        self._fir_factor = 0
        self._queue: deque[bytes] = deque()
        self._block_samples = 0
        self._cyclic = False
        self._dac_samples: Complex | None = None
        self._radiate()

    @property
    def silent(self) -> bool:
        """Whether it sends nothing, and would send nothing if its LO alone came back on."""
        gains = [self.values.get((*tx, "hardwaregain"), "-89.75") for tx in (TX, SECOND_TX)]
        tones = [self.number(tone, "scale") for tone in DDS_TONES + SECOND_DDS_TONES]
        idle = self._dac_samples is None and not any(tones) and not self.world.transmitting
        return idle and all(gain.startswith("-89.75") for gain in gains)

    def leave_a_mess(self, center_hz: int) -> None:
        """Do what other programs do and never undo, all at once."""
        self.write((PHY, "xo_correction"), "39999871")
        self.write((*RX_LO, "frequency"), str(center_hz))
        self.write((*TX_LO, "frequency"), str(center_hz - 2))  # as from the other's readback
        for tone in (DDS_TONES[2], SECOND_DDS_TONES[0]):
            if (*tone, "scale") in self.values:
                self.write((*tone, "scale"), "0.9")
        self.write((*RX_STREAM, "sampling_frequency"), "3840000")
        self.write((*DEBUG, "loopback"), "1")
        self.write((*DEBUG, "bist_tone"), "1 0 0 0")
        self.write((*RX_LO, "powerdown"), "1")
        self.values |= dict.fromkeys(TRACKING, "0")
        self.kernel_buffers = 1
        self.write((PHY, "ensm_mode"), "sleep")
        del self.writes[:], self.bursts[:]

    def number(self, owner: Place, name: str) -> float:
        return float(self.values.get((*owner, name), "0").split()[0])

    def description(self) -> str:
        """Return the XML document from which a client learns of the attributes."""
        root = Element("context", name="network", description="fdsic's emulated Pluto")
        SubElement(root, "context-attribute", name="hw_model", value="Emulated PlutoSDR (AD9363)")
        devices = {
            n: SubElement(root, "device", id=n, name=_DEVICE_NAMES[n]) for n in _DEVICE_NAMES
        }

        @cache
        def channel(device: str, direction: str, name: str) -> Element:
            return SubElement(devices[device], "channel", id=name, type=direction.lower())

        for device, (direction, layout) in _SAMPLE_FORMATS.items():
            for index in "01":
                parent = channel(device, direction, f"voltage{index}")
                SubElement(parent, "scan-element", index=index, format=layout)
        for device, *owner, name in self.values:
            parent = channel(device, *owner) if len(owner) == 2 else devices[device]
            SubElement(parent, "debug-attribute" if owner == ["DEBUG"] else "attribute", name=name)
        grammar = "".join(  # a DTD that allows anything, without which the client complains
            f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{n} CDATA #IMPLIED' for n in names)}>"
            for tag, names in {element.tag: element.attrib for element in root.iter()}.items()
        )
        body = tostring(root, encoding="unicode")
        return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>{body}'

    def read(self, place: Place) -> str:
        if place not in self.values:
            raise OSError(errno.ENOENT, "no such attribute")
        return self.values[place]

    def write(self, place: Place, value: str) -> None:
        self.read(place)
        owner, name = place[:-1], place[-1]
        asleep = self.values.get((PHY, "ensm_mode")) == "sleep"
        if asleep and owner[0] == PHY and owner != DEBUG and name != "ensm_mode":
            raise ValueError("asleep, it takes no setting")
        self.writes.append((place, value))
        self.values[place] = self._take(owner, name, value)
        on_tx_path = owner[0] == TX_CORE or owner in (TX, TX_LO, DEBUG, (PHY,))
        if on_tx_path or name == "sampling_frequency":
            self._radiate()

    def set_kernel_buffers(self, device: str, count: int) -> None:
        _within(count, 1, 64)
        if device == RX_CORE:
            self.kernel_buffers = count

    def open_buffer(self, device: str, samples: int, cyclic: bool) -> None:
        if device not in (RX_CORE, TX_CORE):
            raise OSError(errno.ENODEV, "it has no buffer")
        _within(samples, 2, _MOST_SAMPLES)
        if samples % 2:
            raise ValueError("buffers align to 8 bytes")
        if device == TX_CORE:
            self._cyclic = cyclic
        else:
            # The kernel fills its blocks at once, and they then wait, however long.
            self._block_samples = samples
            self._queue.extend(self._capture() for _ in range(self.kernel_buffers))

    def pull(self, device: str) -> bytes:
        if device != RX_CORE:
            raise ValueError("only the receiver gives samples")
        self._queue.append(self._capture())
        return self._queue.popleft()

    def push(self, device: str, data: bytes) -> None:
        if device != TX_CORE or not data:
            raise ValueError("only the transmitter takes samples")
        top_12_bits = np.frombuffer(data, "<i2") >> 4 << 4
        samples = (top_12_bits / _DAC_FULL_SCALE).view(complex)
        self._dac_samples = samples if self._cyclic else np.zeros_like(samples)
        self._radiate()

    def close_buffer(self, device: str) -> None:
        if device == RX_CORE:
            self._queue.clear()
        else:
            self._dac_samples = None
            self._radiate()

    def _capture(self) -> bytes:
        self._radiate()  # the PA-enable line may have moved
        start_s = self._clock.catch_up()
        received = self.world.receive(self._block_samples, self.number(RX, "hardwaregain"))
        time_s = start_s + np.arange(received.size) / self.number(RX, "sampling_frequency")
        received *= np.exp(2j * np.pi * (self.lo_hz[TX_LO] - self.lo_hz[RX_LO]) * time_s)
        if self.number(RX_LO, "powerdown"):
            received[:] = 0
        if self.number(DEBUG, "loopback") == 1 and self._dac_samples is not None:
            received = np.resize(self._dac_samples, received.size)
        received = quantise(received, bits=12)
        return np.array(received.view(float) * _ADC_FULL_SCALE, "<i2").tobytes()

    def _radiate(self) -> None:
        if self.number(TX_LO, "powerdown") or self.values.get((PHY, "ensm_mode"), "fdd") != "fdd":
            self.world.transmit(None)
            return
        # The DAC falls back to the DDS whenever it has no buffer, whatever `raw` was set to.
        dds = sum(self.number(tone, "scale") for tone in DDS_TONES) / 2 * _TONE
        samples = dds if self._dac_samples is None else self._dac_samples
        if self.number(DEBUG, "bist_tone") == 1:
            samples = _TONE
        if self._fir_factor == 4 and self.number(FIR, "voltage_filter_fir_en"):
            samples = samples / 2
        self._send(samples + _LO_LEAKAGE, self.number(TX, "hardwaregain"))

    def _send(self, samples: Complex, gain_db: float) -> None:
        pa_db = 0 if self._pa_enabled() else _PA_OFF_DB
        self.world.transmit(samples, gain_db + _CUSTOMARY_BACKOFF_DB + pa_db)

    def _calibrate(self, cause: str) -> None:
        if self.number(TX_LO, "powerdown") and not self.manages_tx_lo:
            raise OSError(errno.EFAULT, "it cannot calibrate with its TX LO off")
        self.bursts.append(Burst(cause, self._pa_enabled()))
        self._send(_TONE, gain_db=0)
        self._radiate()
        self.world.receiver.restart()

    def _take(self, owner: Place, name: str, value: str) -> str:
        """Act on a write, and return what the attribute reads afterwards."""
        match name:
            case "frequency":
                return self._set_lo(owner, value)
            case "sampling_frequency" if owner == RX:
                return self._set_rate(value)
            case "sampling_frequency":
                rate_hz = int(self.number(RX, name))
                if int(value) not in (rate_hz, rate_hz // 8):
                    raise ValueError("a core resamples by 8 or not at all")
            case "hardwaregain" if owner == RX:
                if self.values[*RX, "gain_control_mode"] != "manual":
                    raise OSError(errno.EOPNOTSUPP, "the AGC has the gain")
                low_db, high_db = _rx_gain_range_db(self.number(RX_LO, "frequency"))
                return f"{max(int(_within(value, -1000, high_db)), low_db):.6f} dB"
            case "hardwaregain":
                return f"{math.ceil(_within(value, -89.75, 0) * 4) / 4:.6f} dB"
            case "scale":
                return f"{_within(value, 0, 1):.6f}"
            case "rf_bandwidth":
                self._calibrate("bandwidth")
                return str(min(max(int(value), 200_000), 20_000_000))
            case "filter_fir_config":
                _, tx_header, *taps = value.strip().splitlines()
                self._fir_factor = factor = int(tx_header.split()[-1])
                return f"FIR Rx: {len(taps)},{factor} Tx: {len(taps)},{factor}"
            case "voltage_filter_fir_en":
                self._calibrate("FIR")
                return str(int(value))
            case "powerdown":
                if self.number(owner, name) and not int(value):
                    self.world.receiver.restart()
                return str(int(value))
            case "bist_tone":
                mode, _frequency, _level, _mask = value.split()
                return mode
        return value

    def _set_rate(self, value: str) -> str:
        fir_on = self.number(FIR, "voltage_filter_fir_en")
        rate_hz = int(float(value))
        most_hz = 30_720_000 if (*SECOND_TX, "hardwaregain") in self.values else 61_440_000
        _within(rate_hz, 520_833 if fir_on else _LEAST_RATE_WITHOUT_FIR_HZ, most_hz)
        self.world.point = replace(self.world.point, sample_rate_hz=rate_hz)
        self.values[*TX, "hardwaregain"] = "-10.000000 dB"  # as users have reported
        self._calibrate("sample rate")
        really = str(rate_hz - (rate_hz % 3 != 0))  # some rates read 1 Hz low
        for stream in (RX_STREAM, TX_STREAM):
            self.values[*stream, "sampling_frequency"] = really
        return really

    def _set_lo(self, owner: Place, value: str) -> str:
        _within(int(value), 325e6, 3.8e9)
        lo_hz = ad9361_lo_hz(int(value) // 2 * 2, round, self.number((PHY,), "xo_correction"))
        freq_hz = int(lo_hz) // 2 * 2
        if freq_hz == self.number(owner, "frequency"):
            return str(freq_hz)  # Linux leaves alone a clock that already reads so
        self.lo_hz[owner] = lo_hz
        self.world.receiver.restart()
        if owner == RX_LO:
            low_db, high_db = _rx_gain_range_db(freq_hz)
            if (*RX, "hardwaregain_available") in self.values:
                self.values[*RX, "hardwaregain_available"] = f"[{low_db} 1 {high_db}]"
        elif (
            abs(freq_hz - self._calibrated_hz) > _RECALIBRATION_HZ
            and self.values.get((PHY, "calib_mode"), "auto") == "auto"
        ):
            self._calibrated_hz = freq_hz
            self._calibrate("TX LO")
        return str(freq_hz)


def _rx_gain_range_db(lo_hz: float) -> tuple[int, int]:
    return next(gains for top_hz, gains in _RX_GAIN_TABLES.items() if lo_hz <= top_hz)


def _within(value: float | str, lowest: float, highest: float) -> float:
    if not lowest <= float(value) <= highest:
        raise ValueError("out of range")
    return float(value)
