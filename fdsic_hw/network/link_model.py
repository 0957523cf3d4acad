"""The paper's link-level chain on any channel: PA, four-tap board, ADC and digital canceller.

The radio is that of the paper's Table 1, with or without the two limits that a board is built
for. Both stages learn from one preamble symbol and are judged on data symbols. Powers are those in
the occupied band.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import (
    Complex,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
    delay_responses,
    mean_power,
    to_db,
)
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import PolarTap, weights_at
from fdsic_hw.digital.bursts import random_burst, read_burst
from fdsic_hw.digital.methods import bin_gains, hammerstein_canceller
from fdsic_hw.digital.training import Training
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights
from fdsic_sim.front_end import quantise

LABELS = {
    "no_board": "No board, digital only",
    "no_digital": "Code search, board only",
    "ideal_linear": "Ideal parts, linear",
    "ideal_nonlinear": "Ideal parts, nonlinear",
    "practical_linear": "Practical parts, linear",
    "practical_nonlinear": "Practical parts, nonlinear",
    "practical_search": "Code search, nonlinear",
}
SCENARIOS = tuple(key for key in LABELS if not key.startswith("no_"))
"""Those with both stages, as in the paper."""
TX_POWER_DBM = 23.0  # the PA's output, were it linear
NOISE_FLOOR_DBM = -90.0
SAMPLE_RATE_HZ = 30.72e6
PAPER_TAP_DELAYS_NS = (5.0, 50 / 3, 85 / 3, 40.0)

_TAP = PolarTap(Attenuator(0.1, 401), PhaseShifter(8))
_TAP_HEADROOM = 2.0
_WEAKEST_TAP = 0.1  # of the channel's amplitude
_ADC_BITS, _ADC_PEAK = 14, 0.5
_DATA_SYMBOLS = 8
_ROW_BINS = 128  # divides a symbol, and is near the square root of the burst's length


@dataclass(frozen=True)
class RadioLimits:
    """What no digital canceller can undo.

    Attributes:
        tx_noise_dbc: White noise at the PA's output, over the sampled band.
        rx_full_scale_dbm: The input at which the ADC clips, at the gain that users are heard at.
    """

    tx_noise_dbc: float
    rx_full_scale_dbm: float


# The simulated radio's noise, and the most that a USRP B200's input is rated for.
REAL_RADIO = RadioLimits(tx_noise_dbc=-50.0, rx_full_scale_dbm=-15.0)


@dataclass(frozen=True)
class Outcome:
    """Where one scenario's chain ends.

    Attributes:
        leakage_dbm: The self-interference at the RX port, without the board.
        analog_db: What the board takes from that.
        interference_dbm: What is left of it after both stages, without the receiver's noise.
        residual_dbm: The same with the noise, as a receiver would read it.
        analog_spectrum_mw: The power on each subcarrier after the board, noise included.
        residual_spectrum_mw: The same after the digital stage.
    """

    leakage_dbm: float
    analog_db: float
    interference_dbm: float
    residual_dbm: float
    analog_spectrum_mw: Real
    residual_spectrum_mw: Real

    @property
    def digital_db(self) -> float:
        """What the digital stage takes from the self-interference. Below 0, it adds to it."""
        return self.leakage_dbm - self.analog_db - self.interference_dbm


def run_scenarios(
    delays_s: Real,
    gains: Complex,
    seed: int = 0,
    tap_delays_ns: Sequence[float] = PAPER_TAP_DELAYS_NS,
    *,
    limits: RadioLimits | None = None,
    names: Container[str] = LABELS,
) -> dict[str, Outcome]:
    """Run the named scenarios on one self-interference channel.

    `ideal` is a linear PA and exact weights. `practical` is the paper's PA, and Wiener weights
    rounded to 0.1 dB and 8 bits. `practical_search` has those parts, code search on taps that
    were sounded through the PA, and the nonlinear canceller. `no_board` and `no_digital` each
    leave one of its stages out.

    Args:
        delays_s: The paths' delays from the PA's output to the receiver's input.
        gains: Their complex amplitudes, isolation and carrier phase included.
        seed: Draws the data and the noise.
        tap_delays_ns: The board's delays. Each tap's gain suits the channel.
        limits: None is the paper's radio, which has no TX noise and never clips.
    """

    def response(freq_hz: Real) -> Complex:
        # On an even grid each row is the first one shifted, which saves most of the exponentials.
        rows_hz = np.fft.fftshift(freq_hz).reshape(-1, _ROW_BINS)
        shifts = delay_responses(rows_hz[:, 0] - rows_hz[0, 0], delays_s)
        return np.fft.ifftshift((shifts * gains @ delay_responses(rows_hz[0], delays_s).T).ravel())

    ideal, practical = (_Radio(response, seed, limits, nonlinear) for nonlinear in (False, True))
    taps_s, tables = np.array(tap_delays_ns) * 1e-9, [_TAP.nominal] * len(tap_delays_ns)
    taps, nominal = (delay_responses(f, taps_s) for f in (ideal.freq_hz, ideal.subcarrier_hz))
    exact = wiener_weights(nominal, ideal.sound(ideal.channel))

    sounded = practical.sound(practical.channel)
    wanted = wiener_weights(nominal, sounded)
    gain = _TAP_HEADROOM * np.maximum(np.abs(wanted), _WEAKEST_TAP * np.sqrt(mean_power(sounded)))
    rounded = gain * weights_at(round_weights(wanted / gain, [_TAP] * wanted.size), tables)
    measured = np.column_stack([practical.sound(tap) for tap in (gain * taps).T])
    searched = gain * weights_at(search_codes(measured, sounded, tables), tables)

    chains = {
        "ideal_linear": (ideal, "linear", exact),
        "ideal_nonlinear": (ideal, "nonlinear", exact),
        "practical_linear": (practical, "linear", rounded),
        "practical_nonlinear": (practical, "nonlinear", rounded),
        "practical_search": (practical, "nonlinear", searched),
        "no_board": (practical, "nonlinear", 0 * searched),
        "no_digital": (practical, "none", searched),
    }
    return {
        name: radio.cancel(digital, taps @ weights)
        for name, (radio, digital, weights) in chains.items()
        if name in names
    }


def run_digital_stage(
    residual: Callable[[Real], Complex], seed: int = 0, limits: RadioLimits | None = None
) -> dict[str, Outcome]:
    """Run the cancellers `none`, `linear` and `nonlinear` behind the paper's PA and a board.

    Args:
        residual: Gives what that board leaves, from the PA's output to the receiver's input,
            at offsets from the carrier as far as half of SAMPLE_RATE_HZ.
    """
    radio = _Radio(residual, seed, limits, nonlinear=True)
    return {name: radio.cancel(name) for name in ("none", "linear", "nonlinear")}


class _Radio:
    """Sends a preamble and data, over and over. A sample's squared magnitude is in mW."""

    def __init__(
        self,
        channel: Callable[[Real], Complex],
        seed: int,
        limits: RadioLimits | None,
        nonlinear: bool,
    ) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self._preamble = preamble = make_preamble()
        self._tx = np.append(preamble.waveform, random_burst(preamble, _DATA_SYMBOLS, rng))
        self._symbols = partial(read_burst, preamble)
        self._sent = self._symbols(self._tx)
        rms = np.sqrt(mean_power(self._tx))
        drive, self._linear_gain = self._tx / rms, db_to_amplitude(TX_POWER_DBM) / rms
        output = PAPER_AMPLIFIER.saturating(drive) if nonlinear else drive
        if limits:
            output = output + db_to_amplitude(limits.tx_noise_dbc) * complex_normal(rng, drive.size)
        self._full_scale = db_to_amplitude(limits.rx_full_scale_dbm) if limits else None
        self._spectrum = np.fft.fft(output) * db_to_amplitude(TX_POWER_DBM)
        self.freq_hz = np.fft.fftfreq(self._tx.size, 1 / SAMPLE_RATE_HZ)
        self.subcarrier_hz = preamble.subcarriers * SAMPLE_RATE_HZ / preamble.fft_size
        self.channel = channel(self.freq_hz)
        self._leakage_dbm = self._power_dbm(self._symbols(self._through(self.channel)))

    def sound(self, response: Complex) -> Complex:
        """Return Y / X on the preamble, over the PA's small-signal gain, as the paper does."""
        received = self._symbols(self._digitised(self._through(response), None))
        return np.asarray(bin_gains(self._sent[:1], received[:1]) / self._linear_gain)

    def cancel(self, digital: str, board: Complex | float = 0) -> Outcome:
        """Receive what the board leaves, and cancel it with what the preamble teaches."""
        arriving, scale = self._through(self.channel - board), self._full_scale
        rx = self._digitised(arriving, scale)
        clipped = scale * quantise(arriving / scale, bits=0) if scale else arriving
        analog, converted, received = map(self._symbols, (arriving, clipped, rx))
        predicted = np.zeros_like(received)
        if digital == "linear":
            predicted = self._sent * bin_gains(self._sent[:1], received[:1])
        elif digital == "nonlinear":
            training = slice(self._preamble.waveform.size)
            canceller = hammerstein_canceller(Training.align(self._tx[training], rx[training], 0))
            predicted = received - self._symbols(canceller.cancel(self._tx, rx))
        return Outcome(
            self._leakage_dbm,
            self._leakage_dbm - self._power_dbm(analog),
            self._power_dbm(converted - predicted),
            self._power_dbm(received - predicted),
            self._spectrum_mw(received),
            self._spectrum_mw(received - predicted),
        )

    def _through(self, response: Complex) -> Complex:
        return np.fft.ifft(self._spectrum * response)

    def _digitised(self, signal: Complex, full_scale: float | None) -> Complex:
        """Add the noise, and convert. With no full scale, the gain fills half of the range."""
        occupied = self._preamble.subcarriers.size / self._preamble.fft_size
        noise_mw = db_to_power(NOISE_FLOOR_DBM) / occupied
        noisy = signal + np.sqrt(noise_mw) * complex_normal(self._rng, signal.size)
        gain = 1 / full_scale if full_scale else _ADC_PEAK / np.abs(noisy).max()
        return np.asarray(quantise(gain * noisy, _ADC_BITS) / gain)

    def _spectrum_mw(self, symbols: Complex) -> Real:
        """Return the mean power on each subcarrier of the data symbols."""
        return np.asarray(np.mean(np.abs(symbols[1:] / self._preamble.fft_size) ** 2, axis=0))

    def _power_dbm(self, symbols: Complex) -> float:
        return to_db(self._spectrum_mw(symbols).sum())
