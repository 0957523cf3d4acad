import numpy as np
import pytest

from fdsic_calibration.sounding.demodulator import compare_symbols


@pytest.mark.parametrize("offset_rad", [0.0, 0.3])
def test_a_weak_spur_does_not_pass_for_a_carrier_offset(offset_rad):
    rng, symbols = np.random.default_rng(0), np.arange(32)
    spectra = rng.normal(size=(32, 150, 2)) @ [1, 1j] / 2**0.5
    spectra += 0.5 * np.exp(1j * offset_rad * symbols)[:, None]
    spectra[:, 40] += 4 * np.exp(1.5j * symbols)

    assert compare_symbols(spectra, offset_rad).turn_rad == pytest.approx(offset_rad, abs=0.02)
