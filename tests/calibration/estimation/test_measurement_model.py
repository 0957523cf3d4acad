from dataclasses import replace

import numpy as np
import pytest

from fdsic_calibration.estimation.priors import CAUTIOUS_PARTS
from fdsic_common.arrays import complex_normal
from tests.calibration.estimation.boards import KINDS, any_codes, layout_of, space_of


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_is_that_of_finite_differences(kind):
    rng, layout = np.random.default_rng(0), layout_of(KINDS[kind])
    space = space_of(layout)
    model = space.model(any_codes(layout, rng))
    stds = space.prior_std(replace(CAUTIOUS_PARTS, loading=0.02, irregular_loading=1))
    stds[0] = 0.1
    errors = model.sums.of(stds * complex_normal(rng, stds.size))
    point, stds = model.sums.of(space.prior_mean) + errors, np.abs(errors) + 1e-13
    jacobian = model.linearise(point)[1]
    # The model is holomorphic, so a step in any direction of the complex plane gives the slope.
    for column, step in zip(jacobian.T, np.diag(1e-4 * stds * np.exp(0.7j)), strict=True):
        change = model.linearise(point + step)[0] - model.linearise(point - step)[0]
        assert change == pytest.approx(2 * step.sum() * column, rel=1e-5, abs=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_errors_a_capture_is_the_channel_less_the_taps(kind):
    layout = layout_of(KINDS[kind])
    space, codes = space_of(layout), any_codes(layout, np.random.default_rng(1))
    model = space.model(codes)
    weights = [each.nominal.weight(*code) for each, code in zip(layout.kinds, codes, strict=True)]
    capture = model.linearise(model.sums.of(space.prior_mean))[0]
    assert capture == pytest.approx(space.guess.channel - weights @ space.guess.responses)
