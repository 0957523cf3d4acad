from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.arrays import complex_normal, delay_responses, mean_power, to_db
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import PolarTable, PolarTap
from fdsic_hw.tuning.search import TapChoices, rank_codes, search_codes
from fdsic_hw.tuning.wiener import range_problems, round_weights, wiener_weights
from fdsic_sim.channels import office_channel

FREQ_HZ = np.linspace(-9e6, 9e6, 41)
PARTS = Attenuator(0.25, 128), PhaseShifter(8)
seeds = st.integers(0, 2**32 - 1)


def board(taps):
    return 0.02 * delay_responses(FREQ_HZ, np.linspace(5e-9, 40e-9, taps))


def cost(responses, channel, tables, codes):
    weights = [table.weight(*code) for table, code in zip(tables, codes, strict=True)]
    return mean_power(channel - responses @ weights)


def scrambled(table, rng):
    """A measured table with errors, and with states in no order."""
    parts = (table.attenuator, table.phase_shifter)
    return PolarTable(
        *(rng.permutation(g * (1 + 0.03 * complex_normal(rng, g.size))) for g in parts)
    )


@pytest.mark.parametrize(("taps", "levels", "bits"), [(1, 32, 5), (2, 12, 4), (3, 6, 3)])
@pytest.mark.parametrize("measured", [False, True])
def test_search_matches_exhaustive_enumeration(taps, levels, bits, measured):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        table = PolarTap(Attenuator(24 / levels, levels), PhaseShifter(bits)).nominal
        tables = [scrambled(table, rng) if measured else table for _ in range(taps)]
        responses, channel = board(taps), office_channel(rng).response(FREQ_HZ)
        every = [np.outer(t.attenuator, t.phase_shifter).ravel() for t in tables]
        weights = np.stack(np.meshgrid(*every), -1).reshape(-1, taps)
        triangle = np.linalg.qr(np.column_stack([responses, channel]), mode="r")
        least = np.min(np.sum(np.abs(triangle[:, -1] - weights @ triangle[:, :-1].T) ** 2, axis=1))
        found = cost(responses, channel, tables, search_codes(responses, channel, tables))
        assert found == pytest.approx(least / FREQ_HZ.size, rel=1e-6)


@given(seeds, st.integers(1, 6))
def test_search_lies_between_rounding_and_perfect_parts(seed, taps):
    responses = board(taps)
    channel = office_channel(np.random.default_rng(seed)).response(FREQ_HZ)
    tables, weights = [PolarTap(*PARTS).nominal] * taps, wiener_weights(responses, channel)
    searched = cost(responses, channel, tables, search_codes(responses, channel, tables))
    rounded = cost(
        responses, channel, tables, round_weights(weights, [PolarTap(*PARTS)] * len(weights))
    )
    assert mean_power(channel - responses @ weights) <= searched <= rounded * (1 + 1e-9)


@given(seeds, st.floats(-8, 8))
def test_a_channel_that_the_board_can_make_is_found_at_any_scale(seed, decades):
    codes = np.random.default_rng(seed).integers((60, 256), size=(3, 2))
    table, responses = PolarTap(*PARTS).nominal, board(3) * 10**decades
    channel = responses @ table.weight(*codes.T)
    assert np.array_equal(search_codes(responses, channel, [table] * 3), codes)


def test_many_cheap_taps_beat_rounding_by_far():
    parts, gains_db = (Attenuator(0.5, 64), PhaseShifter(6)), []
    responses, tables = board(8), [PolarTap(*parts).nominal] * 8
    for seed in range(9):
        channel = office_channel(np.random.default_rng(seed)).response(FREQ_HZ)
        searched = cost(responses, channel, tables, search_codes(responses, channel, tables))
        gains_db.append(to_db(mean_power(channel) / searched))
    assert np.median(gains_db) > 62


def test_a_delay_that_a_state_adds_is_part_of_the_cost():
    class Delaying(TapChoices):
        def moment(self, weights, a, p):
            return weights * 1e-10 * (p >= 128)

    table, responses = PolarTap(*PARTS).nominal, board(3)
    slopes = -2j * np.pi * FREQ_HZ[:, None] * responses
    codes = np.array([[10, 200], [40, 30], [50, 150]])
    channel = (responses + slopes * [1e-10, 0, 1e-10]) @ table.weight(*codes.T)
    found, costs = rank_codes(responses, channel, [Delaying(table)] * 3, slopes)
    assert np.array_equal(found[0], codes)
    assert costs[0] < 1e-20


def test_the_loading_that_a_state_puts_on_the_other_taps_is_part_of_the_cost():
    table, responses = PolarTap(*PARTS).nominal, board(3)
    codes = np.array([[10, 200], [40, 30], [50, 150]])
    loadings = np.zeros((3, 128), complex)
    loadings[2] = 0.01 * np.exp(1j * np.arange(128))
    weights = table.weight(*codes.T) * (1 + loadings[2, 50] * np.array([1, 1, 0]))
    choices = [TapChoices(table, loading) for loading in loadings]
    found, costs = rank_codes(responses, responses @ weights, choices)
    assert np.array_equal(found[0], codes)
    assert costs[0] < 1e-7 * np.linalg.norm(responses @ weights) ** 2  # the loading, squared


def test_rounding_follows_the_contract():
    wanted = list(product([0, 37, 127], [0, 1, 200]))
    weights = [10 ** (-a * 0.25 / 20) * np.exp(-2j * np.pi * p / 256) * 1.004 for a, p in wanted]
    assert list(round_weights(np.array(weights), [PolarTap(*PARTS)] * len(weights))) == wanted


def test_weights_out_of_range_are_described_and_take_the_nearest_end():
    weights = np.array([2, 0.5, 0.01, 0])
    assert [a for a, _ in round_weights(weights, [PolarTap(*PARTS)] * len(weights))] == [
        0,
        24,
        127,
        127,
    ]
    problems = range_problems(weights, [PolarTap(*PARTS)] * 4)
    assert list(problems) == [0, 2, 3]
    assert problems[0] == "needs 6.0 dB more gain"
