import numpy as np

from fdsic_calibration.estimation.process_noise import ChannelDrift
from fdsic_calibration.estimation.sparse_gaussian import SparseGaussian
from fdsic_common.arrays import complex_normal


def measure(state, unknowns, jacobian, values, noise):
    state.use(unknowns)
    covariance = jacobian @ state.covariance(unknowns)(jacobian.conj().T) + noise * np.eye(
        len(values)
    )
    state.update(unknowns, jacobian, values - jacobian @ state.mean[unknowns], covariance)


def test_updates_agree_with_least_squares_on_all_measurements_at_once():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.5, 2, 12)
    state = SparseGaussian(np.zeros(12), variances, np.zeros(12, bool), capacity=12)
    jacobians, values = np.zeros((8, 2, 12), complex), complex_normal(rng, (8, 2))
    for jacobian, value in zip(jacobians, values, strict=True):
        unknowns = rng.choice(12, 4, replace=False)
        jacobian[:, unknowns] = complex_normal(rng, (2, 4))
        measure(state, unknowns, jacobian[:, unknowns], value, 0.1)
    whole = jacobians.reshape(-1, 12)
    normal = whole.conj().T @ whole + np.diag(0.1 / variances)
    assert np.allclose(state.mean, np.linalg.solve(normal, whole.conj().T @ values.ravel()))


def test_memory_stays_flat_and_released_unknowns_keep_what_was_learnt():
    state = SparseGaussian(np.zeros(500), np.ones(500), np.zeros(500, bool), capacity=20)
    for index in range(500):
        measure(state, np.array([index]), np.eye(1), np.array([index + 0j]), 1e-6)
        assert state.held <= 21
    state.use(np.array([3]))
    assert np.allclose(state.mean, np.arange(500), atol=1e-3)
    assert np.allclose(state.covariance(np.array([3]))(np.eye(1)), 1e-6)


def test_drift_learns_its_rate_and_one_jump_does_not_change_it():
    rng, drift = np.random.default_rng(0), ChannelDrift(np.eye(4), np.array([1, 0, 0, 0]))
    for _ in range(40):
        drift.explain(complex_normal(rng, (1, 4)) * np.sqrt(1e-6 / 4), 1e-10 * np.eye(4), 0.0)
    rate = drift.rate
    assert 0.4e-6 < rate < 2.5e-6
    drift.explain(np.full((1, 4), 0.1), 1e-10 * np.eye(4), 0.0)
    assert drift.last_jump > 0.01
    assert drift.rate == rate
