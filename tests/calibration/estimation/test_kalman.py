"""The filter alone, with a case for each mechanism that fails without it."""

import numpy as np
import pytest

from fdsic_calibration.estimation.calibration import FilterBank
from fdsic_calibration.estimation.kalman import BoardFilter, Observation
from fdsic_calibration.estimation.priors import (
    PART_PRIORS,
    USUAL_PARTS,
    WHITE_DISTORTION,
    CaptureNoise,
)
from fdsic_common.arrays import complex_normal, power_ratio_db
from tests.calibration.estimation.boards import (
    FREQ_HZ,
    KINDS,
    STEPPED,
    any_codes,
    layout_of,
    space_of,
)

STEADY = CaptureNoise(jitter_deg=0.01, walk_deg=0.001, distortion=0)
NOISE = np.full(FREQ_HZ.size, 1e-7)
LAYOUT = layout_of(STEPPED)


def drawn_from_the_prior(space, prior, rng):
    stds = space.prior_std(prior)
    state = space.prior_mean + stds * complex_normal(rng, stds.size)

    def capture(codes):
        model = space.model(codes)
        clean = model.linearise(model.sums.of(state))[0]
        jitter = np.deg2rad(STEADY.jitter_deg) * complex_normal(rng, 1)
        white = WHITE_DISTORTION * np.linalg.norm(clean) * complex_normal(rng, clean.size)
        return clean * (1 + jitter) + white

    return capture, state


def written_out(space, changed):
    """Return captures of the nominal board, but for what `changed` does to tap 0's share."""

    def capture(codes):
        first, second = (
            table.weight(*code) * response
            for table, code, response in zip(
                space.guess.tables.values(), codes, space.guess.responses, strict=True
            )
        )
        return space.guess.channel - changed(first, *codes[0]) - second

    return capture


def feed(learner, capture, states, rng, about=None):
    def heard(codes):
        return capture(codes) + np.sqrt(NOISE) * complex_normal(rng, NOISE.size)

    return [
        learner.observe(Observation(codes, heard(codes), NOISE), about=about) for codes in states
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_innovations_have_the_covariance_that_the_filter_expects(kind):
    layout, whitened = layout_of(KINDS[kind]), []
    for seed in range(4):
        rng, space = np.random.default_rng(seed), space_of(layout)
        capture, state = drawn_from_the_prior(space, USUAL_PARTS, rng)
        states = [any_codes(layout, rng) for _ in range(50)]
        for found in feed(BoardFilter(space, USUAL_PARTS, STEADY), capture, states, rng, state):
            whitened.append(np.linalg.solve(np.linalg.cholesky(found.covariance), found.values))
    assert np.mean(np.abs(whitened) ** 2) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("truth", [PART_PRIORS[0], PART_PRIORS[-1]], ids=["smooth", "irregular"])
def test_the_bank_finds_the_prior_that_the_parts_were_drawn_from(truth):
    rng, space = np.random.default_rng(0), space_of(LAYOUT)
    bank = FilterBank(BoardFilter(space, prior, STEADY) for prior in PART_PRIORS)
    states = [any_codes(LAYOUT, rng) for _ in range(60)]
    capture, state = drawn_from_the_prior(space, truth, rng)
    feed(bank, capture, states, rng, about=state)
    assert bank.best.part_prior == truth
    assert len(bank.filters) < len(PART_PRIORS)


def test_one_capture_is_fitted_though_a_weight_is_far_from_its_table():
    """An update that is not iterated leaves the square of the error."""
    rng, space = np.random.default_rng(0), space_of(LAYOUT)
    capture = written_out(space, lambda share, a, p: share * np.exp(0.3j * (a >= 8)))
    learner, turned = BoardFilter(space, USUAL_PARTS, STEADY), ((8, 0), (15, 0))
    feed(learner, capture, [((7, 0), (15, 0)), ((0, 0), (15, 0)), turned], rng)
    predicted = learner.gain * learner.residual(turned)
    assert power_ratio_db(space.guess.responses[0], predicted - capture(turned)) > 60


def test_a_stuck_bit_is_put_down_to_the_part_and_not_to_the_room():
    rng, space = np.random.default_rng(0), space_of(LAYOUT)
    capture = written_out(space, lambda share, a, p: share * np.exp(2j * np.pi * (p & 4) / 32))
    learner = BoardFilter(space, USUAL_PARTS, STEADY)
    healthy = [((a, p), (a, p)) for a in (0, 15) for p in (0, 8, 16)]
    feed(learner, capture, [*healthy, ((0, 4), (15, 0))], rng)
    assert learner.drift.last_jump == 0
    assert power_ratio_db(learner.channel, learner.channel - space.guess.channel) > 30
    assert learner.table(0).phase_shifter[4] == pytest.approx(1, abs=0.05)


def test_the_delay_that_a_bit_adds_is_learnt():
    rng, space = np.random.default_rng(0), space_of(LAYOUT)
    later = np.exp(-2j * np.pi * FREQ_HZ * 100e-12)
    capture = written_out(space, lambda share, a, p: share * later ** (p >= 16))
    learner = BoardFilter(space, PART_PRIORS[0], STEADY)
    feed(learner, capture, [((0, p), (15, 0)) for p in (0, 16, 8, 24) * 3], rng)
    ratio = learner.contribution(0, (0, 16)) / learner.contribution(0, (0, 0))
    delay_s = -np.polyfit(2 * np.pi * FREQ_HZ, np.angle(-ratio), 1)[0]
    assert delay_s == pytest.approx(100e-12, abs=15e-12)


def test_an_incoherent_radios_phase_is_found_at_each_capture():
    rng, space = np.random.default_rng(0), space_of(LAYOUT)
    capture = written_out(space, lambda share, a, p: share)
    learner = BoardFilter(space, USUAL_PARTS, CaptureNoise(0.1, 0.03, 0, coherent=False))
    for turn in np.exp(2j * np.pi * rng.random(10)):
        codes = any_codes(LAYOUT, rng)
        found = learner.observe(Observation(codes, turn * capture(codes), NOISE))
        assert found.turn * turn == pytest.approx(1, abs=0.02)


def test_a_null_that_decays_is_put_down_to_the_room_and_not_to_the_radios_gain():
    rng, space, codes = np.random.default_rng(0), space_of(LAYOUT), ((3, 0), (15, 0))
    taken = space.guess.channel - written_out(space, lambda share, a, p: share)(codes)
    learner = BoardFilter(space, USUAL_PARTS, CaptureNoise(0.5, 1.0, 0.01))
    learner.restart(taken, coherent=True)
    for left in np.geomspace(0.001, 0.01, 100):
        feed(learner, lambda codes, left=left: left * taken, [codes], rng)
    assert learner.residual(codes) == pytest.approx(0.01 * taken, rel=0.15)
