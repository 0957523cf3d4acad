"""The sounder's start names a radio's faults, with a radio that owes nothing to the simulator."""

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.radio_faults import carrier_fault, find_carrier
from fdsic_calibration.sounding.sdr import SdrSounder
from fdsic_calibration.sounding.sounder import RadioError
from fdsic_common.arrays import complex_normal, db_to_amplitude, mean_power, to_db
from fdsic_common.warnings import collecting

RATE_HZ = 30.72e6
SHORT, LONG = make_preamble(64, 52, 16), make_preamble(1024, 600, 256)
everywhere = pytest.mark.parametrize(
    ("preamble", "timing"), [(SHORT, "fixed"), (LONG, "free")], ids=["short", "long"]
)


class Radio:
    """Two paths. Each keyword replaces a stage, and `agc` gives the next gain from the error."""

    sample_rate_hz, tx_gain_range_db, rx_gain_range_db = RATE_HZ, (-60, 0), (0, 60)
    loss_db, noise, bits, gain_slope, late, agc = 30, 1e-5, 14, 1, (), None
    tx = air = rx = staticmethod(lambda samples: samples)

    def __init__(self, timing, **stages):
        self.timing, self.rng, self.gain_db, self.count = timing, np.random.default_rng(2), 20, 0
        vars(self).update(stages)

    def set_tx_gain(self, db):
        self.tx_db = db
        return db

    def set_rx_gain(self, db):
        self.gain_db = self.gain_db if self.agc else self.gain_slope * db
        return db

    def transmit(self, waveform):
        self.waveform = waveform

    def capture(self, samples):
        sent = np.fft.fft(self.tx(self.waveform * db_to_amplitude(self.tx_db)))
        lag = self.rng.integers(sent.size) if self.timing == "free" else 30
        lag, self.count = lag - 25 * (self.count in self.late), self.count + 1
        paths = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(sent.size), [lag + 0.4, lag + 1.7]))
        heard = np.resize(np.fft.ifft(sent * (paths @ [1j, 0.4])), samples)
        heard = self.air(heard * db_to_amplitude(-self.loss_db))
        heard = heard + self.noise * complex_normal(self.rng, samples)
        if self.agc:
            self.gain_db += self.agc(-22 - to_db(mean_power(heard)) - self.gain_db)
        steps, parts = 2 ** (self.bits - 1), (heard * db_to_amplitude(self.gain_db)).view(float)
        return self.rx(np.clip(np.round(parts * steps) / steps, -1, 1).view(complex))

    def stop(self):
        pass


def first_sounding(preamble, timing, **stages):
    sounder = SdrSounder(Radio(timing, **stages), preamble, 0, max(4, 2048 // preamble.fft_size))
    sounder.start()
    return sounder, sounder.measure()


def fault_of(preamble, timing, **stages):
    with collecting() as warnings, pytest.raises(RadioError) as raised:
        first_sounding(preamble, timing, **stages)
    assert not list(warnings)
    return raised.value


def tone(hz, samples):
    return np.exp(2j * np.pi * hz / RATE_HZ * np.arange(samples.size))


@everywhere
@pytest.mark.parametrize(
    "stages",
    [
        {"rx": np.conj},
        {"rx": lambda y: y.imag + 1j * y.real},
        {"tx": np.conj},
        {"tx": np.conj, "air": lambda y: y * tone(1e6, y), "loss_db": 65},
    ],
)
def test_a_mirrored_spectrum_is_named(preamble, timing, stages):
    assert fault_of(preamble, timing, **stages).kind == "mirrored_spectrum"


@pytest.mark.parametrize("seed", range(8))
def test_a_signal_that_is_all_in_i_is_not_called_mirrored(seed):
    sent, rng = np.tile(LONG.waveform, 5), np.random.default_rng(seed)
    received = np.round(6 * sent.real + 0.2 * complex_normal(rng, sent.size) + 0.1j)
    found = find_carrier(received, LONG.waveform)
    assert found.score and carrier_fault(received, LONG.waveform, RATE_HZ, found) is None


@everywhere
@pytest.mark.parametrize("offset_hz", [3.072e6, -5e6, 9.87e6])
def test_carriers_far_apart_are_named_with_their_offset(preamble, timing, offset_hz):
    fault = fault_of(preamble, timing, air=lambda y: y * tone(offset_hz, y))
    assert fault.kind == "carrier_offset" and f"{abs(offset_hz) / 1e6:.3f} MHz" in str(fault)
    assert ("above" in str(fault)) == (offset_hz > 0)


@everywhere
@pytest.mark.parametrize("loss_db", [15, 30, 50])
@pytest.mark.parametrize(
    "agc",
    [round, lambda db: db / 2, lambda db: db / 25, lambda db: np.clip(db, -1, 1)],
    ids=["fast", "halving", "slow", "slewing"],
)
def test_an_agc_is_named(preamble, timing, loss_db, agc):
    with pytest.raises(RadioError, match="AGC"):
        first_sounding(preamble, timing, agc=agc, loss_db=loss_db)


def test_an_agc_is_not_taken_for_a_receiver_that_would_clip():
    assert fault_of(LONG, "fixed", agc=round).kind == "agc"


@everywhere
@pytest.mark.parametrize(
    ("stages", "most_captures"),
    [
        ({}, 3),
        ({"noise": 3e-3}, 4),
        ({"air": lambda y: y + 0.003 * tone(3.1e6, y)}, 5),
        ({"gain_slope": 0.85}, 3),
        ({"bits": 7}, 4),
        ({"tx": lambda x: x / np.sqrt(1 + np.abs(x / 0.25) ** 2)}, 4),
        ({"tx": lambda x: x / np.sqrt(1 + np.abs(x / 0.02) ** 2), "loss_db": 20}, 12),
    ],
    ids=["clean", "weak", "spur", "gain table", "coarse", "compressed", "saturated"],
)
def test_a_poor_but_sound_radio_raises_no_alarm(preamble, timing, stages, most_captures):
    sounder, sounding = first_sounding(preamble, timing, **stages)
    assert sounding.has_signal and sounder.captures <= most_captures


@pytest.mark.parametrize("late", [[0], [1], [2], [0, 1], [1, 2], [1, 3]])
def test_late_captures_at_the_start_are_outvoted(late):
    sounder, first = first_sounding(LONG, "fixed", late=late)
    captures, later = sounder.captures, sounder.measure()
    assert mean_power(later.response - first.response) < 1e-4 * mean_power(first.response)
    assert sounder.captures == captures + 1
