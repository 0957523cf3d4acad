import numpy as np
import pytest

from fdsic_common.arrays import complex_normal, mean_power
from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.digital import fit_amplifier, measure_amplifier
from tests.hw.digital.signals import band_limited, through_paths

PSI = (-0.05 + 0.02j, 0.004 - 0.001j)


def amplified(input_dbm):
    rng = np.random.default_rng(0)
    x = band_limited(rng, 8000, 6) * 10 ** (input_dbm / 20)
    y = x + PSI[0] * x * abs(x) ** 2 + PSI[1] * x * abs(x) ** 4
    return x, through_paths(y, [40.4, 43], [30j, 6]) + 2 + 1e-3 * complex_normal(rng, x.size)


def test_a_known_pa_is_recovered_behind_a_filter_a_delay_and_any_scale():
    x, y = amplified(-3)
    fit = fit_amplifier(x * 1e3, y[:7000] * 1e-3, input_dbm=-3)
    assert fit.amplifier.coefficients == pytest.approx(PSI, rel=0.05)
    assert fit.nmse_db < -60 < -40 < fit.linear_nmse_db
    assert mean_power(fit.output - fit.amplifier.polynomial(fit.drive)) < 1e-5


def test_a_backed_off_recording_gives_the_same_curve():
    fit = fit_amplifier(*amplified(-6), input_dbm=0, backed_off_db=6)
    assert fit.amplifier.coefficients == pytest.approx(PSI, rel=0.05)
    assert fit.amplifier.input_dbm == 0


def test_a_linear_pa_is_said_to_be_so(caplog):
    x, _ = amplified(0)
    fit_amplifier(x, x + 0.01 * complex_normal(np.random.default_rng(1), x.size))
    assert "lost in the noise" in caplog.text


def test_a_polynomial_that_folds_back_is_said_to():
    x, _ = amplified(0)
    limited = x / np.maximum(abs(x), 1)
    assert "folds back" in fit_amplifier(x, limited, order=3).warnings[0].message
    assert not fit_amplifier(*amplified(-3)).warnings


def test_a_carrier_offset_does_not_change_the_fit():
    x, y = amplified(-3)
    fit = fit_amplifier(x, (y - 2) * np.exp(0.003j * np.arange(y.size)), input_dbm=-3)
    assert fit.amplifier.coefficients == pytest.approx(PSI, rel=0.05)
    assert mean_power(fit.output - fit.amplifier.polynomial(fit.drive)) < 1e-5


def test_the_bench_measurement_finds_the_simulated_pa():
    bench = load_bench(pa={"coefficients": [[-0.08, 0.03]]}, sim={"timing": "free"})
    fit = measure_amplifier(bench, order=3)
    assert fit.amplifier.coefficients == pytest.approx([-0.08 + 0.03j], rel=0.03)


@pytest.mark.parametrize("settings", [{"order": 4}, {"order": 1}, {"input_dbm": float("nan")}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match="Use"):
        fit_amplifier(*amplified(0), **settings)
