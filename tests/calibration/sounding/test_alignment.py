import numpy as np
import pytest

from fdsic_calibration.sounding.timing import align_phases, align_slips, off_line_share, slip_ramps
from fdsic_common.arrays import complex_normal, delay_responses
from fdsic_sim.channels import office_channel

FREQ_HZ = np.linspace(-9e6, 9e6, 1200)
SAMPLE_S = 1 / 30.72e6
RAMPS = slip_ramps(FREQ_HZ, SAMPLE_S, 35e-9)


def one_tap(rng, weights):
    """Return the parked channel and a tap's soundings, behind a radio's latency."""
    latency = delay_responses(FREQ_HZ, np.array([rng.uniform(0, 2e-6)]))[:, 0]
    parked = office_channel(rng).response(FREQ_HZ)
    tap = 0.02 * delay_responses(FREQ_HZ, np.array([rng.uniform(15e-9, 40e-9)]))[:, 0]
    tap *= np.exp(2j * np.pi * rng.random())
    return latency * parked, latency * (parked - np.outer(weights, tap))


@pytest.mark.parametrize("ripple", [0, 0.05], ids=["linear", "compressing"])
def test_slips_are_undone(ripple):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        parked, soundings = one_tap(rng, [1, 1j])
        soundings *= 1 + ripple * complex_normal(rng, soundings.shape)
        slips = delay_responses(FREQ_HZ, SAMPLE_S * rng.integers(-1, 2, 2)).T
        assert np.allclose(align_slips(parked, soundings * slips, RAMPS, True), soundings)


def test_unknown_phases_are_found_from_three_soundings():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        parked, soundings = one_tap(rng, [1, 1j, -1])
        turned = soundings * np.exp(2j * np.pi * np.array([[0.1], [0.5], [0.8]]))
        assert off_line_share(parked, turned) > 0.05 > 1e-6 > off_line_share(parked, soundings)
        assert np.allclose(align_phases(parked, turned), soundings, atol=1e-6)
