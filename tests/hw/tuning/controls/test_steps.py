import numpy as np
import pytest

from fdsic_hw.tuning.controls.steps import plan
from fdsic_hw.tuning.controls.surrogate import Kernel, Surrogate

LEVELS = np.array([8, 256, 256])
SLOPES = np.array([[0.3, 0.1], [0.01, 0.004j], [0.01j, 0.003]])  # a coarse control, two fine ones
ALL = np.ones(3, bool)


def fitted(null, turns_rad=0.0):
    """Return a surrogate of a plane. Its third coordinate is one that no control reaches."""
    codes = np.random.default_rng(0).integers(0, LEVELS, (30, 3))
    values = np.column_stack([(codes - null) @ SLOPES, np.full(30, 0.02)])
    values = values * np.exp(1j * np.reshape(turns_rad, (-1, 1)))
    kernel, noise = Kernel(LEVELS), np.full(30, 1e-8)
    for _ in range(30):
        kernel = Surrogate(kernel, codes, values, noise, values[0]).likelier_kernel()
    return Surrogate(kernel, codes, values, noise, values[0])


def test_the_quadratic_form_gives_the_cost_nearby_and_at_a_range_s_end():
    model, centres = fitted(null=(3, 90, 140)), np.array([[4.0, 100, 120], [0, 255, 30]])
    for centre, form in zip(centres, model.quadratic(centres, 1.0), strict=True):
        for step in ([0, 0, 0], [0, -1, 0], [0, -1, 1]):
            terms = np.append(1, step)
            assert terms @ form @ terms == pytest.approx(model.cost(centre[None] + step, 1), 0.01)


def test_whole_codes_have_the_covariance_of_any_others():
    codes, kernel = np.random.default_rng(2).integers(0, LEVELS, (40, 3)), fitted(null=0).kernel
    assert kernel(codes, codes) == pytest.approx(kernel(1.0 * codes, codes))


def test_the_surrogate_interpolates_within_its_own_error():
    codes = np.random.default_rng(1).integers(0, LEVELS, (50, 3)).astype(float)
    means, variances = fitted(null=0).predict(codes)
    errors = np.sum(np.abs(means[:, :2] - codes @ SLOPES) ** 2, axis=1)
    assert errors.mean() < 1e-3
    assert np.all(errors < 10 * variances)


def test_a_plan_is_the_best_point_of_the_lattice():
    null = np.array([3.4, 100, 150])
    lattice = np.mgrid[:8, :256, :256].reshape(3, -1).T
    powers = np.sum(np.abs((lattice - null) @ SLOPES) ** 2, axis=1)
    point = plan(model := fitted(null), (7, 0, 0), ALL, 0.0, (), np.inf)
    assert np.sum(np.abs((point - null) @ SLOPES) ** 2) < 1.2 * powers.min()
    assert plan(model, (7, 0, 0), ALL, 0.0, (), goal=0.0) is None


def test_a_plan_keeps_to_the_range_the_free_controls_and_untried_codes():
    model, free = fitted(np.array([3, 400, 150])), np.array([False, True, True])
    first = plan(model, (3, 0, 0), free, 0.0, (), np.inf)
    assert first[:2] == (3, 255)
    assert plan(model, (3, 0, 0), free, 0.0, {first}, np.inf) not in (first, None)


def test_a_capture_whose_phase_is_off_is_turned_back():
    turns_rad = np.zeros(30)
    turns_rad[5] = 0.2
    turns = fitted(np.array([3, 100, 150]), turns_rad).phase_corrections()
    assert np.angle(turns) == pytest.approx(-turns_rad, abs=0.08)
