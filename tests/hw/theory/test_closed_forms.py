import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_calibration.sounding.preamble import constellation
from fdsic_common.arrays import complex_normal, delay_responses, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.theory import (
    Covariance,
    PaMoments,
    Scenario,
    ideal_residual,
    matched_residual,
    matched_residual_with_pa,
    pa_moments,
    predict_db,
    quantised_residual,
    residual_terms,
    rounding_moments,
)
from fdsic_hw.theory.scenario import covariance_of
from tests.hw.theory.reference import REFERENCE_DB

MATCHED = Scenario(12)
PAPER_CHANNEL = covariance_of(MATCHED)
PAPER_PA = pa_moments(PAPER_AMPLIFIER, constellation("64qam"), 64)
FREQ_HZ = np.linspace(-9e6, 9e6, 48)


def theorem_2_as_printed(omega, e, noise, rounding, pa):
    k, m = omega.shape
    inverse = np.linalg.inv(omega.conj().T @ omega)
    solver = inverse @ omega.conj().T
    d = np.diag(np.diag(e))
    g, v, c = rounding.mean, rounding.power - rounding.mean**2, 1 + 2 * pa.m1 + pa.m3
    return (
        np.trace(e) / k
        + (c * g**2 - 2 * (pa.m1 + 1) * g) / k * np.trace(omega @ solver @ e)
        + (pa.m2 - pa.m3) * g**2 / k * np.trace(omega @ solver @ d)
        + noise / k * (g**2 * m + v * k * np.trace(inverse))
        + c * v * np.trace(solver @ e @ solver.conj().T)
        + (pa.m2 - pa.m3) * v * np.trace(solver @ d @ solver.conj().T)
    ).real


def test_every_reference_value():
    predicted = [predict_db(scenario) for scenario in REFERENCE_DB]
    assert predicted == pytest.approx(list(REFERENCE_DB.values()), abs=0.01)


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 10), st.floats(0.01, 6))
def test_the_regrouped_sum_is_theorem_2(seed, taps, bits, step_db):
    rng = np.random.default_rng(seed)
    omega = delay_responses(FREQ_HZ, (np.arange(taps) + rng.uniform(0, 0.5, taps)) * 50e-9)
    factor = complex_normal(rng, (FREQ_HZ.size, 5))
    e = factor @ factor.conj().T
    given_to_both = (0.3, rounding_moments(bits, step_db), PaMoments(-0.2, 0.09, 0.05))
    assert quantised_residual(omega, Covariance.of_matrix(e), *given_to_both) == pytest.approx(
        theorem_2_as_printed(omega, e, *given_to_both)
    )


def test_close_taps_tend_to_a_polynomial_fit_where_the_printed_form_fails():
    channel = delay_responses(FREQ_HZ, [8e-9])[:, 0]
    omega = delay_responses(FREQ_HZ, np.array([-1.5, -0.5, 0.5, 1.5]) * 0.03e-9)
    x = FREQ_HZ / 9e6
    cubic = np.polyval(np.polyfit(x, channel, 3), x)
    limit_db = to_db(np.mean(np.abs(channel - cubic) ** 2))
    ours = ideal_residual(omega, Covariance.of_channels(channel))
    printed = theorem_2_as_printed(
        omega, np.outer(channel, channel.conj()), 0, rounding_moments(), PaMoments()
    )
    assert to_db(ours) == pytest.approx(limit_db, abs=0.01)
    assert abs(to_db(printed) - limit_db) > 10


def test_taps_that_only_round_off_tells_apart_are_warned_of(caplog):
    omega = delay_responses(FREQ_HZ, np.arange(12) * 1e-10)
    assert ideal_residual(omega, Covariance.of_channels(omega[:, 3])) < 1e-25
    assert "12 taps are so close" in caplog.text


def test_a_taps_gain_does_not_matter():
    rounding = rounding_moments(6, 0.5)
    scaled = MATCHED.responses * np.logspace(-6, 2, 12) * 1j
    assert quantised_residual(scaled, PAPER_CHANNEL, 1e-3, rounding) == pytest.approx(
        quantised_residual(MATCHED.responses, PAPER_CHANNEL, 1e-3, rounding)
    )


def test_each_term_belongs_to_its_own_cause():
    terms = residual_terms(Scenario(4).responses, PAPER_CHANNEL, 1e-4)
    assert terms.delays == pytest.approx(MATCHED.path_powers[4:].sum())
    assert terms.noise == pytest.approx(4 / 64 * 1e-4)
    assert terms.pa == terms.rounding == 0


def test_corollary_1():
    fine = quantised_residual(MATCHED.responses, PAPER_CHANNEL, 1e-5, rounding_moments(20, 1e-5))
    assert fine == pytest.approx(ideal_residual(MATCHED.responses, PAPER_CHANNEL, 1e-5), rel=1e-5)


@pytest.mark.parametrize("parts", [(10, 0.01), (3, 2)])
def test_corollaries_2_and_3_are_the_theorems_with_matched_taps(parts):
    rounding = rounding_moments(*parts)
    assert matched_residual(PAPER_CHANNEL, rounding) == pytest.approx(
        quantised_residual(MATCHED.responses, PAPER_CHANNEL, 0, rounding)
    )
    assert matched_residual_with_pa(PAPER_CHANNEL, 12, rounding, PAPER_PA) == pytest.approx(
        quantised_residual(MATCHED.responses, PAPER_CHANNEL, 0, rounding, PAPER_PA)
    )


@pytest.mark.parametrize(
    ("responses", "noise", "cause"),
    [
        (np.ones((64, 2)), 0, "equal delays"),
        (np.ones((64, 65)), 0, "65 taps"),
        (np.ones((64, 0)), 0, "0 taps"),
        (np.zeros((64, 1)), 0, "zero"),
        (np.ones((32, 1)), 0, "64 subcarriers"),
        (np.ones((64, 1)), -50, "variance"),
    ],
)
def test_bad_arrays_are_refused(responses, noise, cause):
    with pytest.raises(InputError, match=cause):
        ideal_residual(responses, PAPER_CHANNEL, noise)


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [1, 2], [[np.nan]]])
def test_a_matrix_that_is_no_covariance_is_refused(matrix):
    with pytest.raises(InputError, match="covariance"):
        Covariance.of_matrix(matrix)
