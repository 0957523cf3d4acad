"""Small state spaces, with no radio and no simulator."""

import numpy as np

from fdsic_calibration.estimation.state_space import FirstGuess, StateSpace
from fdsic_common.arrays import delay_responses
from fdsic_hw import load_bench

FREQ_HZ = np.linspace(-9e6, 9e6, 6)
STEPPED = {"attenuator": {"step_db": 1, "range_db": 15}, "phase_shifter": {"bits": 5}}
KINDS = {
    "stepped": STEPPED,
    "analog": {
        "attenuator": {"dac_bits": 8, "range_db": 30},
        "phase_shifter": {"dac_bits": 8, "span_deg": 400},
    },
    "modulator": {"vector_modulator": {"dac_bits": 8}},
    "attenuator": STEPPED | {"phase_shifter": "none"},
}


def layout_of(parts, delays_ns=(5, 40)):
    radio = {"driver": "sim", "center_hz": 2e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20}
    board = {"driver": "sim", "delays_ns": delays_ns, "tap_gain_db": -34, **parts}
    return load_bench({"radio": radio, "board": board}).layout


def space_of(layout):
    """The coordinates are the response at six frequencies."""
    responses = delay_responses(FREQ_HZ, np.array(layout.delays_ns) * 1e-9).T
    kinds = dict(enumerate(layout.kinds))
    guess = FirstGuess(
        0.5 * delay_responses(FREQ_HZ, np.array([12e-9]))[:, 0],
        responses,
        {tap: kind.nominal for tap, kind in kinds.items()},
        {tap: tuple(c.part.is_analog for c in kind.controls) for tap, kind in kinds.items()},
    )
    return StateSpace(guess, np.diag(-2j * np.pi * FREQ_HZ))


def any_codes(layout, rng):
    return tuple(tuple(int(rng.integers(c.levels)) for c in kind.controls) for kind in layout.kinds)
