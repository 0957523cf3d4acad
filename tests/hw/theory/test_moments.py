import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import constellation, make_preamble
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import PAPER_AMPLIFIER, Amplifier
from fdsic_hw.theory import pa_moments, preamble_moments, rounding_moments


def test_rounding_moments_are_those_of_uniform_errors():
    spread = (np.arange(2000) + 0.5) / 2000 - 0.5
    factors = np.outer(10 ** (3 * spread / 20), np.exp(2j * np.pi * spread / 2**2))
    moments = rounding_moments(phase_bits=2, step_db=3)
    assert moments.mean == pytest.approx(factors.mean())
    assert moments.power == pytest.approx(np.mean(np.abs(factors) ** 2))


def test_lemma_1_for_the_papers_pa():
    moments = pa_moments(PAPER_AMPLIFIER, constellation("64qam"), 64)
    expected = (-0.024711, 0.0014126, 0.00061895)
    assert (moments.m1, moments.m2, moments.m3) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("points", [constellation("64qam"), np.exp(2j * np.pi * np.arange(8) / 8)])
def test_lemma_1_against_random_symbols(points):
    amplifier = Amplifier((-0.05 + 0.03j,), input_dbm=-5)
    symbols = np.random.default_rng(0).choice(points, (8000, 64))
    sent = amplifier.polynomial(np.fft.ifft(symbols, norm="ortho"))
    error = np.fft.fft(sent, norm="ortho") / symbols - 1
    drawn = (
        error.mean(),
        np.mean(np.abs(error) ** 2),
        np.mean(error[:, 1:] * error[:, :-1].conj()),
    )
    moments = pa_moments(amplifier, 7 * points, 64)
    assert (moments.m1, moments.m2, moments.m3) == pytest.approx(drawn, rel=0.02)


def test_guard_bands_take_a_third_of_the_distortion_out_of_band():
    lemma = pa_moments(PAPER_AMPLIFIER, constellation("qpsk"), 1200)
    real = preamble_moments(PAPER_AMPLIFIER, make_preamble(modulation="qpsk"))
    assert real.m1 == pytest.approx(lemma.m1, rel=0.05)
    assert (real.m2 - real.m3) / (lemma.m2 - lemma.m3) == pytest.approx(2 / 3, abs=0.15)


def test_lemma_1_refuses_what_it_does_not_cover():
    with pytest.raises(InputError, match="third-order"):
        pa_moments(Amplifier((-0.06, 0.01), -7), constellation("qpsk"), 64)
    with pytest.raises(InputError, match="carries 0"):
        pa_moments(PAPER_AMPLIFIER, np.array([0, 1, -1, 1j, -1j]), 64)
