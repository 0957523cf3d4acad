import numpy as np

from fdsic_calibration.estimation.process_noise import ChannelDrift
from fdsic_calibration.estimation.sparse_gaussian import SparseGaussian, Sums
from fdsic_common.arrays import complex_normal


def measure(state, sums, jacobian, values, noise):
    state.use(sums.terms)
    marginal = state.marginal(sums)
    covariance = jacobian @ marginal.covariance @ jacobian.conj().T + noise * np.eye(len(values))
    state.update(marginal, jacobian, values - jacobian @ sums.of(state.mean), covariance)


def test_updates_agree_with_least_squares_on_all_measurements_at_once():
    rng = np.random.default_rng(0)
    variances, values = rng.uniform(0.5, 2, 12), complex_normal(rng, (50, 2))
    state = SparseGaussian(np.zeros(12), variances, np.arange(12) < 3, capacity=12)
    state.use(np.arange(3))
    jacobians = []
    for value in values:
        sums = Sums(3, 3 + rng.choice(9, 5, replace=False), rng.normal(size=5), np.array([2]))
        measure(state, sums, jacobian := complex_normal(rng, (2, 5)), value, 0.1)
        jacobians.append(jacobian @ sums.of(np.eye(12)).T)
    whole = np.vstack(jacobians)
    normal = whole.conj().T @ whole + np.diag(0.1 / variances)
    assert np.allclose(state.mean, np.linalg.solve(normal, whole.conj().T @ values.ravel()))


def test_memory_stays_flat_and_released_unknowns_keep_what_was_learnt():
    def only(index):
        return Sums(0, np.array([index]), np.ones(1), np.zeros(0, int))

    state = SparseGaussian(np.zeros(500), np.ones(500), np.zeros(500, bool), capacity=20)
    for index in range(500):
        measure(state, only(index), np.eye(1), np.array([index + 0j]), 1e-6)
        assert state.held <= 21
    state.use(np.array([3]))
    assert np.allclose(state.mean, np.arange(500), atol=1e-3)
    assert np.allclose(state.marginal(only(3)).covariance, 1e-6)


def test_drift_learns_its_rate_and_one_jump_does_not_change_it():
    rng, drift = np.random.default_rng(0), ChannelDrift(np.eye(4), np.array([1, 0, 0, 0]))
    for _ in range(40):
        drift.explain(complex_normal(rng, (1, 4)) * np.sqrt(1e-6 / 4), 1e-10 * np.eye(4), 0.0)
    rate = drift.rate
    assert 0.4e-6 < rate < 2.5e-6
    drift.explain(np.full((1, 4), 0.1), 1e-10 * np.eye(4), 0.0)
    assert drift.last_jump > 0.01
    assert drift.rate == rate
