"""Silencing a Pluto, and tuning it with as few writes as will do. It keeps what others left."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import note, warn
from fdsic_drivers.radios.pluto_link import RX_CORE, TX_CORE, Attribute, Link

LEAST_TX_GAIN_DB = -89.75

TX_GAIN = Attribute("hardwaregain", "voltage0", output=True)
RX_GAIN = Attribute("hardwaregain", "voltage0")
TX_LO_OFF = Attribute("powerdown", "altvoltage1", output=True)
GAIN_MODE = Attribute("gain_control_mode", "voltage0")
SAMPLE_RATE = Attribute("sampling_frequency", "voltage0")
RX_LO = Attribute("frequency", "altvoltage0", output=True)
_TX_LO = Attribute("frequency", "altvoltage1", output=True)
_SECOND_TX_GAIN = Attribute("hardwaregain", "voltage1", output=True)
_STATE = Attribute("ensm_mode")
_CALIBRATION = Attribute("calib_mode")
_FIR = Attribute("filter_fir_config")
_FIR_ON = Attribute("voltage_filter_fir_en", "out")
_BANDWIDTHS = [Attribute("rf_bandwidth", "voltage0", output) for output in (False, True)]
_DDS = [
    Attribute(name, f"altvoltage{tone}", output=True, device=TX_CORE)
    for name in ("scale", "raw")
    for tone in range(8)  # the last four are the second transmitter's
]
_CORE_RATES = [
    Attribute("sampling_frequency", "voltage0", output=False, device=RX_CORE),
    Attribute("sampling_frequency", "voltage0", output=True, device=TX_CORE),
]
_MODES = {
    _STATE: "fdd",
    Attribute("loopback", debug=True): "0",
    Attribute("bist_prbs", debug=True): "0",
    Attribute("bist_tone", debug=True): "0 0 0 0",  # it reads back as its first word
    Attribute("powerdown", "altvoltage0", output=True): "0",
    GAIN_MODE: "manual",
}

_READBACK_HZ = 5  # the LO moves in steps of 2 Hz, and the rate can read 1 Hz low
_FIR_HALVES_TX_UP_TO_HZ = 20e6
_HOP_HZ = 1000


def silence(link: Link) -> Link:
    """Silence the transmitter and confirm it. Return the link that did so, perhaps a new one."""
    link = link.usable()
    steps = _silencing_steps(link)
    for _ in range(2):
        for step in steps:
            link = link.usable()
            with suppress(HardwareError):  # the other steps still help, and the readback tells
                step(link)
        link = link.usable()
        try:
            still_on = _still_on(link)
        except HardwareError as error:
            finding = str(error)
        else:
            if not still_on:
                return link
            finding = f"its {still_on[0].name} does not take the value. Power-cycle it."
    raise HardwareError(f"cannot confirm that the Pluto at {link.uri} is silent: {finding}")


def configure(link: Link, center_hz: int, sample_rate_hz: int, bandwidth_hz: int) -> None:
    """Set what differs, since a new rate, bandwidth or TX LO makes it send full-power tones."""
    _require_within_reach(link, center_hz, sample_rate_hz)
    for mode, value in _MODES.items():
        if link.has(mode) and link.read(mode) != value.split()[0]:
            link.write(mode, value)
    bandwidths = [key for key in _BANDWIDTHS if _differs(link, key, bandwidth_hz)]
    new_rate = _needs_new_rate(link, sample_rate_hz)
    if new_rate or bandwidths or _differs(link, _TX_LO, center_hz):
        note(
            "retuning the Pluto, which sends full-power calibration tones whatever its gain. "
            "Any PA should be off meanwhile, as it is on the board's pa_enable_pin."
        )
        if link.has(TX_LO_OFF):
            link.write(TX_LO_OFF, 0)  # not every AD9361 board does so itself, to calibrate
    if new_rate:
        link.run("setting its sample rate", lambda sdr: setattr(sdr, "sample_rate", sample_rate_hz))
    for key in bandwidths:
        link.write(key, bandwidth_hz)
    _tune_oscillators(link, center_hz)
    _bypass_fpga_filters(link)
    wanted = {SAMPLE_RATE: sample_rate_hz, RX_LO: center_hz, _TX_LO: center_hz}
    _confirm(link, wanted | dict.fromkeys(_BANDWIDTHS, bandwidth_hz))


def limits(link: Link, attribute: Attribute, default: tuple[float, float]) -> tuple[float, float]:
    """Return an attribute's range, or the default where old firmware does not state one."""
    available = attribute._replace(name=f"{attribute.name}_available")
    return link.span(available) if link.has(available) else default


def _require_within_reach(link: Link, center_hz: int, sample_rate_hz: int) -> None:
    for oscillator in (RX_LO, _TX_LO):
        low_hz, high_hz = limits(link, oscillator, default=(center_hz, center_hz))
        if not low_hz <= center_hz <= high_hz:
            raise InputError(
                f"radio.center_hz = {center_hz:g} is outside this Pluto's range. "
                f"Use {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz."
            )
    # The least rate that it states is the present FIR's, and a slower one is loaded as needed.
    _, most_hz = limits(link, SAMPLE_RATE, default=(0, sample_rate_hz))
    if sample_rate_hz > most_hz:
        raise InputError(
            f"radio.sample_rate_hz = {sample_rate_hz:g} is too fast for this Pluto, as it is for "
            f"any with two channels on. Use {most_hz / 1e6:g} MHz or less."
        )


def _tune_oscillators(link: Link, center_hz: int) -> None:
    """Put both LOs on one PLL word. One step apart, 1 to 5 Hz, their carriers would not hold.

    Neighbouring words can read alike, and Linux ignores a write of what a clock already reads.
    So both hop away first, with the calibration that a move can start held off.
    """
    lowest_hz = max(limits(link, lo, default=(center_hz, center_hz))[0] for lo in (RX_LO, _TX_LO))
    away_hz = center_hz + (_HOP_HZ if center_hz - _HOP_HZ < lowest_hz else -_HOP_HZ)
    automatic = link.has(_CALIBRATION) and link.read(_CALIBRATION) == "auto"
    hop = [(RX_LO, away_hz), (_TX_LO, away_hz)]
    writes = [(_CALIBRATION, "manual"), *hop, (_CALIBRATION, "auto")] if automatic else hop
    for attribute, value in [*writes, (RX_LO, center_hz), (_TX_LO, center_hz)]:
        link.write(attribute, value)


def _wake(link: Link) -> None:
    """Asleep, it takes no setting. On alert it does, and still sends nothing."""
    if link.has(_STATE) and link.read(_STATE) == "sleep":
        link.write(_STATE, "alert")


def _silent_values(link: Link) -> dict[Attribute, float]:
    # The DAC falls back to the DDS when a buffer closes, and zero samples still leak the LO.
    gains = dict.fromkeys((TX_GAIN, _SECOND_TX_GAIN), LEAST_TX_GAIN_DB)
    values = {**gains, **dict.fromkeys(_DDS, 0), TX_LO_OFF: 1}
    return {attribute: value for attribute, value in values.items() if link.has(attribute)}


def _silencing_steps(link: Link) -> list[Callable[[Link], None]]:
    attenuate, *others = (
        partial(Link.write, attribute=attribute, value=value)
        for attribute, value in _silent_values(link).items()
    )
    return [_wake, attenuate, Link.destroy_buffers, *others]


def _still_on(link: Link) -> list[Attribute]:
    return [key for key, value in _silent_values(link).items() if link.number(key) != value]


def _differs(link: Link, attribute: Attribute, wanted_hz: int) -> bool:
    return abs(link.number(attribute) - wanted_hz) > _READBACK_HZ


def _needs_new_rate(link: Link, sample_rate_hz: int) -> bool:
    """Only a FIR that interpolates by 4 halves TX, so another program's would move it by 6 dB."""
    halved = bool(link.number(_FIR_ON)) and link.read(_FIR).strip().endswith(",4")
    wrong_fir = halved != (sample_rate_hz <= _FIR_HALVES_TX_UP_TO_HZ)
    return wrong_fir or _differs(link, SAMPLE_RATE, sample_rate_hz)


def _bypass_fpga_filters(link: Link) -> None:
    """Undo the resampling by 8 that GNU Radio and others leave on after a low rate."""
    rate_hz = round(link.number(SAMPLE_RATE))
    for core_rate in _CORE_RATES:
        if link.has(core_rate) and _differs(link, core_rate, rate_hz):
            link.write(core_rate, rate_hz)


def _confirm(link: Link, wanted: dict[Attribute, int]) -> None:
    for attribute, wanted_hz in wanted.items():
        if _differs(link, attribute, wanted_hz):
            finding = (
                f"the Pluto set {attribute.name} to {link.number(attribute):.0f} Hz, "
                f"not {wanted_hz} Hz."
            )
            if attribute in _BANDWIDTHS:
                warn("radio_setting", f"{finding} Lower bandwidth_hz, or each start retunes it.")
            else:
                raise HardwareError(f"{finding} Choose a value that it can take.")
