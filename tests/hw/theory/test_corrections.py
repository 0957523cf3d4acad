"""Each misprint that docs/theory.md lists gives a value that a simulation contradicts."""

import itertools

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import constellation
from fdsic_common.arrays import delay_responses, mean_power, to_db
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.theory import (
    Scenario,
    matched_residual_with_pa,
    pa_moments,
    rounding_moments,
    simulate,
)
from fdsic_hw.theory.scenario import covariance_of
from fdsic_hw.tuning.wiener import wiener_weights

QAM = constellation("64qam")
PSI3, P1 = PAPER_AMPLIFIER.coefficients[0], 10**-0.7
FLOOR = Scenario(12, 10, 0.01, -np.inf, PAPER_AMPLIFIER)


def drawn_moments(symbols):
    sent = PAPER_AMPLIFIER.polynomial(np.fft.ifft(symbols, norm="ortho"))
    error = np.fft.fft(sent, norm="ortho") / symbols - 1
    return error.mean().real, mean_power(error), np.mean(error[:, 1:] * error[:, :-1].conj()).real


def test_lemma_1():
    m1, _, m3 = drawn_moments(np.random.default_rng(0).choice(QAM, (4000, 64)))
    p2 = P1**2 * np.mean(np.abs(QAM) ** 4)
    printed_m1 = PSI3 * P1 * 127 * 64
    printed_m3 = (PSI3 / 64) ** 2 * ((4 * 64**2 - 6 * 64) * P1 + 4 * 63 * p2)
    assert (m1, printed_m1) == pytest.approx((-0.0247, -101), rel=0.01)
    assert (m3, printed_m3) == pytest.approx((0.00062, 0.00305), rel=0.01)


def test_m2_is_approximate_for_few_subcarriers():
    qpsk = constellation("qpsk")
    _, exact, _ = drawn_moments(np.array(list(itertools.product(qpsk, repeat=4))))
    assert 0.01 < abs(pa_moments(PAPER_AMPLIFIER, qpsk, 4).m2 / exact - 1) < 0.12


def test_corollary_3_and_appendix_d():
    channel, rounding = covariance_of(FLOOR), rounding_moments(10, 0.01)
    pa = pa_moments(PAPER_AMPLIFIER, QAM, 64)
    corrected = matched_residual_with_pa(channel, 12, rounding, pa)
    middle = -channel.power * (
        2 * pa.m1 * (rounding.mean - rounding.power) - pa.m3 * rounding.power
    )
    with_minus_2_m1 = corrected - 4 * pa.m1 * rounding.power * channel.power
    assert simulate(FLOOR, 4000).cancellation_db == pytest.approx(-to_db(corrected), abs=0.1)
    assert -to_db(corrected - middle + middle / 64) == pytest.approx(37.89, abs=0.01)
    assert -to_db(with_minus_2_m1) == pytest.approx(10.0, abs=0.1)


def test_the_variance_in_appendices_a_and_c():
    factors = 10 ** (np.linspace(-0.25, 0.25, 2001) / 20)
    rounding = rounding_moments(step_db=0.5)
    assert rounding.variance == pytest.approx(factors.var(), rel=0.01)
    assert rounding.power - rounding.power**2 < 0


@pytest.mark.parametrize(("taps", "holds"), [(4, True), ((5, 16.667, 28.333, 40), False)])
def test_omega_with_unsigned_frequencies_holds_only_on_the_sample_grid(taps, holds):
    scenario = Scenario(taps)
    channel = delay_responses(scenario.freq_hz, [0])[:, 0]
    unsigned = delay_responses(scenario.freq_hz % scenario.sample_rate_hz, scenario.delays_s)

    def depth_db(omega):
        return -to_db(mean_power(channel - scenario.responses @ wiener_weights(omega, channel)))

    assert depth_db(scenario.responses) > 30
    assert (depth_db(unsigned) > 10) == holds
