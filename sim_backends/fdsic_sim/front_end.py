"""The radio's analog halves. Between them a sample's squared magnitude is its power in mW."""

from collections.abc import Callable

import numpy as np

from fdsic_common.arrays import (
    Complex,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
    mean_power,
    to_db,
)
from fdsic_drivers.amplifier import Amplifier
from fdsic_sim.settings import SimSettings, amplitude_of

_GAIN_STAGE_EDGES_DB = (3, 15, 23, 25, 30, 32, 50)
_OCCUPIED_EDGE = 0.3  # of the sample rate: where `roll_off_db` is quoted
_AGC_TARGET_DBFS = -22  # an estimate: room for an OFDM signal's peaks
_AGC_RANGE_DB = (-10, 70)  # all that the simulated radio has
_MODULUS = 8388593  # of an AD9361's fractional-N synthesisers
_LEAST_VCO_HZ = 6e9


def quantise(samples: Complex, bits: int) -> Complex:
    """Clip I and Q to full scale and round them. Zero bits only clips."""
    parts = np.ascontiguousarray(samples, complex).view(float)
    if bits == 0:
        return np.asarray(np.clip(parts, -1, 1)).view(complex)
    steps = 2 ** (bits - 1)
    return np.asarray(np.clip(np.round(parts * steps), -steps, steps - 1) / steps).view(complex)


def modulate(waveform: Complex, sim: SimSettings) -> Complex:
    """Return the waveform after the DAC and the IQ modulator."""
    analog = quantise(waveform, sim.dac_bits)
    return np.asarray(analog + db_to_amplitude(sim.iq_image_db) * analog.conj())


class Transmission:
    """A repeating drive, whose power is 1 at the operating point, and the spectra that it makes.

    Attributes:
        linear, sent: One period's FFT before and after the PA's distortion, at the PA's gain.
        tap_gain, tap_distortion: Parts that compress pass on tap_gain * sent + tap_distortion.
    """

    def __init__(
        self, drive: Complex, sample_rate_hz: float, amplifier: Amplifier, sim: SimSettings
    ) -> None:
        self.drive, self.sample_rate_hz = drive, sample_rate_hz
        self.freq_hz: Real = np.fft.fftfreq(drive.size, 1 / sample_rate_hz)
        output = amplifier.saturating(drive) if sim.nonlinear_pa else drive
        scale = db_to_amplitude(sim.tx_power_dbm)
        self.linear, self.sent = np.fft.fft(drive * scale), np.fft.fft(output * scale)
        self.noise_mw = db_to_power(sim.tx_power_dbm + sim.tx_noise_dbc) * mean_power(drive)
        self.tap_gain, self.tap_distortion = 1.0, None
        if (distortion := amplitude_of(sim.tap_distortion_dbc)) and output.any():
            # Of a Gaussian signal of unit power, x - c |x|^2 x has distortion of power 2 c^2.
            passed = np.fft.fft(_compressed(output, distortion / np.sqrt(2)) * scale)
            self.tap_gain = float(np.mean(passed * self.sent.conj()).real) / mean_power(self.sent)
            self.tap_distortion = passed - self.tap_gain * self.sent


def _compressed(signal: Complex, third_order: float) -> Complex:
    """Return x - c |x|^2 x for a small x, and saturate softly beyond."""
    return np.asarray(signal / np.sqrt(1 + 2 * third_order * np.abs(signal) ** 2))


class Receiver:
    """Everything from the RX port to the samples."""

    def __init__(self, sim: SimSettings, rng: np.random.Generator) -> None:
        self._sim = sim
        self._rng = rng
        stages = len(_GAIN_STAGE_EDGES_DB)
        errors = rng.normal(0, 0.04, stages) + 1j * rng.normal(0, np.deg2rad(20), stages)
        self._stage_errors = errors * sim.gain_stage_errors
        self._dc_offset = db_to_amplitude(sim.dc_offset_dbfs) * np.exp(2j * np.pi * rng.random())
        self.restart()

    def restart(self) -> None:
        """Lock the oscillators and the sample clock anew."""
        self._lo_phase_rad = self._rng.uniform(0, 2 * np.pi) * self._sim.random_lo_phase
        self._latency_samples = self._rng.uniform(20, 170) * self._sim.latency
        self._filters = np.zeros(0, complex)

    def response(self, period: int) -> Complex:
        """Return the latency and roll-off of the TX and RX filters, at the bins of an FFT."""
        if self._filters.size != period:
            cycles_per_sample = np.fft.fftfreq(period)
            droop_db = self._sim.roll_off_db * (cycles_per_sample / _OCCUPIED_EDGE) ** 4
            delay = np.exp(-2j * np.pi * cycles_per_sample * self._latency_samples)
            self._filters = db_to_amplitude(-droop_db) * delay
        return self._filters

    def digitise(
        self, signal: Complex, gain_db: float, added_noise_mw: float = 0.0, fault: str | None = None
    ) -> Complex:
        """Mix down, add noise, amplify and convert one capture."""
        sim, rng = self._sim, self._rng
        if iip3 := amplitude_of(sim.lna_iip3_dbm):
            signal = _compressed(signal, 1 / iip3**2)
        self._lo_phase_rad += np.deg2rad(sim.phase_drift_deg) * rng.standard_normal()
        phase_rad = self._lo_phase_rad + np.deg2rad(sim.phase_jitter_deg) * rng.standard_normal()
        noise_mw = db_to_power(sim.noise_floor_dbm) + added_noise_mw
        noise = np.sqrt(noise_mw) * complex_normal(rng, signal.size)
        if fault == "agc":
            level_dbfs = to_db(mean_power(signal + noise)) - sim.full_scale_dbm
            gain_db = round(np.clip(_AGC_TARGET_DBFS - level_dbfs, *_AGC_RANGE_DB))
        stage_error = self._stage_errors[np.less_equal(_GAIN_STAGE_EDGES_DB, gain_db)].sum()
        gain = db_to_amplitude(gain_db - sim.full_scale_dbm) * np.exp(stage_error + 1j * phase_rad)
        baseband = gain * (signal + noise)
        if image := amplitude_of(sim.rx_image_db):
            baseband += image * baseband.conj()
        if fault == "mirrored_spectrum":
            baseband = baseband.conj()
        return quantise(baseband + self._dc_offset, sim.adc_bits)


def ad9361_lo_hz(
    wanted_hz: float, rounding: Callable[[float], int], crystal_hz: float = 40e6
) -> float:
    """Return where a Pluto's or a B2xx's LO lands: 2 f_crystal (N + F / modulus) / divider.

    Args:
        rounding: How the driver makes F a whole number. Linux rounds, and UHD up to 4.9 truncates.
    """
    divider = next(2**n for n in range(1, 8) if wanted_hz * 2**n >= _LEAST_VCO_HZ)
    whole, fraction = divmod(wanted_hz * divider / (2 * crystal_hz), 1)
    return float(2 * crystal_hz * (whole + rounding(fraction * _MODULUS) / _MODULUS) / divider)
