from itertools import product

import numpy as np
import pytest

from fdsic_common.arrays import delay_responses, power_ratio_db
from fdsic_hw.tuning.search import search_codes
from fdsic_sim.channels import office_channel
from tests.calibration.estimation.boards import layout_of

FREQ_HZ = np.linspace(-9e6, 9e6, 21)
COARSE = {"step_db": 3, "range_db": 21}


@pytest.mark.parametrize(
    ("parts", "taps"),
    [
        ({"attenuator": COARSE, "phase_shifter": "none"}, 5),
        ({"attenuator": COARSE, "phase_shifter": {"dac_bits": 4, "span_deg": 200}}, 2),
        ({"vector_modulator": {"dac_bits": 4}}, 2),
    ],
    ids=["attenuators alone", "a short shifter", "modulators"],
)
def test_the_search_comes_close_to_trying_every_code(parts, taps):
    layout, short_db = layout_of(parts, np.linspace(5, 40, taps).tolist()), []
    table = layout.kinds[0].nominal
    states = np.array([*product(*(range(gains.size) for gains in table.gains))])
    every = np.stack(np.meshgrid(*[table.weight(*states.T)] * taps), -1).reshape(-1, taps)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        responses = 0.02 * delay_responses(FREQ_HZ, np.array(layout.delays_ns) * 1e-9)
        responses *= np.exp(2j * np.pi * rng.random(taps))
        channel = office_channel(rng).response(FREQ_HZ)
        best = every[np.linalg.norm(channel - every @ responses.T, axis=1).argmin()]
        found = table.weight(*np.array(search_codes(responses, channel, [table] * taps)).T)
        short_db.append(power_ratio_db(channel - responses @ found, channel - responses @ best))
    assert np.median(short_db) < 0.01
    assert max(short_db) < 1.5
